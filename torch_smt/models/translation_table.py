"""t(src word | tgt word), sparse over the word pairs that share a sentence pair."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.models.base import FLOOR, TINY, Emissions
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.errors import require
from torch_smt.runtime.movable import Movable
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.lookup import KeyIndex, SparseTable, pair_keys, split_keys
from torch_smt.text.vocabulary import PAD, RESERVED, Vocabulary, as_lines, known_ids


@dataclass(frozen=True, eq=False, repr=False)
class TranslationTable(Movable):
    """t(src word | tgt word), sparse over the word pairs that share a sentence pair.

    Attributes:
        null: [src words] t(src word | the null word).
        src_vocabulary: the `Vocabulary` that numbers the rows.
        tgt_vocabulary: the one that numbers the columns.
        perplexities: for each pass of `EM` that made it, the model's name and the perplexity.
    """

    words: SparseTable  # by (src word, tgt word); in training, key 0 serves the padding and has the value 0
    null: Tensor  # [src words]
    tgt_counts: Tensor  # [tgt words] how many src words each generated
    src_vocabulary: Vocabulary
    tgt_vocabulary: Vocabulary
    perplexities: tuple[tuple[str, float], ...] = ()
    smoothing: float = 0.0  # each tgt word's pseudo-counts, of which the src words with no entry have a share too
    settings: dict[str, Any] = field(default_factory=dict)  # how `EM` made it, for a system's provenance

    @classmethod
    def uniform(cls, keys: Tensor, src: Vocabulary, tgt: Vocabulary) -> "TranslationTable":
        """Returns the table in which every tgt word gives all src words alike, with entries for those keys."""
        probability = 1 / (len(src) - RESERVED)
        is_word = torch.arange(len(src), device=keys.device) != PAD
        words = SparseTable(keys, (keys != 0).float() * probability)
        return cls(words, is_word.float() * probability, words.values.new_ones(len(tgt)), src, tgt)

    @classmethod
    def from_tensor(cls, table: Tensor, src_vocabulary: Vocabulary, tgt_vocabulary: Vocabulary) -> "TranslationTable":
        """Makes a table of your own, such as one for `EM` to start from. The null word gives all src words alike.

        Args:
            table: [src words, tgt words], dense or sparse.

        Raises:
            SmtError: if the shape is not the vocabularies', or a value is not from 0 to 1.
        """
        shape = [len(src_vocabulary), len(tgt_vocabulary)]
        require(
            list(table.shape) == shape, f"the table must be {shape}, as the vocabularies are, not {list(table.shape)}"
        )
        entries = table.detach().to_sparse_coo().coalesce()
        values = entries.values().float()
        require(bool(((values >= 0) & (values <= 1)).all()), "the table's probabilities must be from 0 to 1")
        src, tgt = entries.indices()
        words = SparseTable(pair_keys(src, tgt), values).filtered((src >= RESERVED) & (tgt >= RESERVED))
        return replace(cls.uniform(words.keys, src_vocabulary, tgt_vocabulary), words=words)

    def __repr__(self) -> str:
        src_words, tgt_words = len(self.src_vocabulary) - RESERVED, len(self.tgt_vocabulary) - RESERVED
        entries = int((self.words.keys != 0).sum())
        return f"<TranslationTable of {src_words:,} src and {tgt_words:,} tgt words, with {entries:,} entries>"

    @property
    def tensor(self) -> Tensor:
        """A sparse COO copy [src words, tgt words]. A column sums to 1, less what smoothing gave other src words."""
        entries = self.words.filtered(self.words.keys != 0)
        shape = len(self.src_vocabulary), len(self.tgt_vocabulary)
        indices = torch.stack(split_keys(entries.keys))
        return torch.sparse_coo_tensor(indices, entries.values, shape, is_coalesced=True, check_invariants=False)

    @cached_property
    def _unlisted(self) -> Tensor:
        """[tgt words] the probability of a src word that has no entry."""
        share = self.smoothing / (len(self.src_vocabulary) - RESERVED)
        return share / (self.tgt_counts + self.smoothing).clamp(min=TINY)

    def probabilities(self, src: Iterable[str], tgt: Iterable[str]) -> Tensor:
        """Gives a dense block [src, tgt] for those tokens. Over all src words, each column sums to 1."""
        rows = self.src_vocabulary.ids(as_lines(src)).to(self.null.device)[:, None]
        columns = self.tgt_vocabulary.ids(as_lines(tgt)).to(self.null.device)
        is_known = (rows >= RESERVED) & (columns >= RESERVED)
        return torch.maximum(self.words.get(rows, columns), self._unlisted[columns]) * is_known

    def renumbered(self, src: Vocabulary, tgt: Vocabulary) -> "TranslationTable":
        """Returns the table under other vocabularies, without the words that they lack."""
        if src.words == self.src_vocabulary.words and tgt.words == self.tgt_vocabulary.words:
            return self
        device = self.null.device
        old_rows, old_columns = split_keys(self.words.keys)
        rows = src.ids(self.src_vocabulary.words).to(device)[old_rows]
        columns = tgt.ids(self.tgt_vocabulary.words).to(device)[old_columns]
        known = (rows >= RESERVED) & (columns >= RESERVED)
        words = SparseTable.summed(pair_keys(rows, columns)[known], self.words.values[known])
        null = self.null[self.src_vocabulary.ids(src.words).to(device)]
        null[PAD] = 0
        counts = self.tgt_counts[self.tgt_vocabulary.ids(tgt.words).to(device)]
        return replace(self, words=words, null=null, tgt_counts=counts, src_vocabulary=src, tgt_vocabulary=tgt)

    def reestimated(self, counts: Tensor, null_counts: Tensor, smoothing: float) -> "TranslationTable":
        """The M-step. Each tgt word gets `smoothing` pseudo-counts, spread evenly over all src words."""
        _, tgt = split_keys(self.words.keys)
        totals = sum_by(tgt, counts, len(self.tgt_counts))  # [tgt words]
        scales = (1 / (totals + smoothing).clamp(min=TINY)).float()
        values = counts.float() + smoothing / (len(self.null) - RESERVED)
        values.mul_(scales.index_select(0, tgt)).clamp_(min=FLOOR)
        null = (null_counts / null_counts.sum().clamp(min=TINY)).float().clamp(min=FLOOR)
        values[0] = null[PAD] = 0
        words = SparseTable(self.words.keys, values)
        return replace(self, words=words, null=null, tgt_counts=totals.float(), smoothing=smoothing)

    def pruned(self, threshold: float) -> "TranslationTable":
        """Gives the table without the entries that are below `threshold` in both directions. They then count as 0."""
        keep = (self.words.values >= threshold) | (self.inverse.values >= threshold)
        return replace(self, words=self.words.filtered(keep & (self.words.keys != 0)), smoothing=0.0)

    @cached_property
    def inverse(self) -> SparseTable:
        """P(tgt word | src word) by Bayes' rule, under the same keys."""
        src, tgt = split_keys(self.words.keys)
        joint = self.words.values * self.tgt_counts[tgt]
        return SparseTable(self.words.keys, joint / sum_by(src, joint, len(self.null)).float().clamp(min=TINY)[src])

    def of_null(self, src: Tensor) -> Tensor:
        """Returns t(src | the null word) for a tensor of ids."""
        return self.null.take(known_ids(src, len(self.null)))

    @cached_property
    def _index(self) -> KeyIndex:
        return KeyIndex(self.words.keys)

    def _look_up(self, batch: PairBatch) -> Tensor:
        """Returns [src, tgt, batch] t(src | tgt), with 0 on padding."""
        least = self._unlisted.take(known_ids(batch.tgt, len(self.tgt_counts))).clamp(min=FLOOR)  # [tgt, batch]
        if uses_kernels(least.device) and len(self.words.keys):
            from torch_smt.models import kernels

            tensors = self.words.keys, self.words.values, batch.src_ids, batch.tgt_ids, least
            return torch.from_numpy(kernels.look_up_cells(self._index.buckets, *arrays(*tensors)))
        words = torch.maximum(self.words.get(batch.src[:, None], batch.tgt[None]), least)
        return words.mul_(batch.src_mask[:, None] & batch.tgt_mask[None])

    def emissions(self, batch: PairBatch, entries: Tensor | None = None) -> Emissions:
        """Looks up each cell of a batch. Training gives [src, tgt, batch] the `entries` that it found beforehand."""
        if entries is not None:
            words = self.words.values.index_select(0, entries.view(-1)).view(entries.shape)
        else:
            words = self._look_up(batch)
        return Emissions(words, self.of_null(batch.src))

    def state(self) -> State:
        return {"keys": self.words.keys, "values": self.words.values, "null": self.null, "tgt_counts": self.tgt_counts}

    @classmethod
    def from_state(cls, state: State, src: Vocabulary, tgt: Vocabulary) -> "TranslationTable":
        return cls(SparseTable(state["keys"], state["values"]), state["null"], state["tgt_counts"], src, tgt)
