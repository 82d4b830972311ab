"""t(src word | tgt word), sparse over the word pairs that share a sentence pair."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.models.base import TINY, Emissions
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.movable import Movable
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.lookup import SparseTable, pair_keys, split_keys
from torch_smt.text.vocabulary import PAD, RESERVED, UNKNOWN, Vocabulary, as_lines

FLOOR = 1e-9
"""The probability of a pair of words with no entry."""


@dataclass(frozen=True, eq=False, repr=False)
class TranslationTable(Movable):
    """t(src word | tgt word), sparse over the word pairs that share a sentence pair.

    Attributes:
        null: [src words] t(src word | the null word).
        src_vocabulary: the `Vocabulary` that numbers the rows.
        tgt_vocabulary: the one that numbers the columns.
    """

    words: SparseTable  # by (src word, tgt word)
    null: Tensor  # [src words]
    tgt_counts: Tensor  # [tgt words] how many src words each generated
    src_vocabulary: Vocabulary
    tgt_vocabulary: Vocabulary
    perplexities: tuple[tuple[str, float], ...] = ()  # of the passes that made it

    @classmethod
    def uniform(cls, keys: Tensor, src: Vocabulary, tgt: Vocabulary) -> "TranslationTable":
        probability = 1 / (len(src) - RESERVED)
        null = (torch.arange(len(src), device=keys.device) != PAD) * probability
        return cls(
            SparseTable(keys, (keys != 0) * probability), null, torch.ones(len(tgt), device=keys.device), src, tgt
        )

    @classmethod
    def from_tensor(cls, table: Tensor, src_vocabulary: Vocabulary, tgt_vocabulary: Vocabulary) -> "TranslationTable":
        """A table of your own, such as one for `EM` to start from. The null word gives all src words alike.

        Args:
            table: [src words, tgt words], dense or sparse.

        Raises:
            SmtError: if the shape is not the vocabularies', or a value is not from 0 to 1.
        """
        shape = len(src_vocabulary), len(tgt_vocabulary)
        require(
            table.shape == shape, f"the table must be {list(shape)}, as the vocabularies are, not {list(table.shape)}"
        )
        entries = table.detach().to_sparse_coo().coalesce()
        values, (src, tgt) = entries.values().float(), entries.indices()
        require(bool(((values >= 0) & (values <= 1)).all()), "the table's probabilities must be from 0 to 1")
        words = SparseTable(pair_keys(src, tgt), values).filtered((src >= RESERVED) & (tgt >= RESERVED))
        return replace(cls.uniform(words.keys, src_vocabulary, tgt_vocabulary), words=words)

    @property
    def tensor(self) -> Tensor:
        """A sparse COO copy [src words, tgt words]. Each column is a distribution, less what smoothing set aside."""
        entries = self.words.filtered(self.words.keys != 0)
        shape = len(self.src_vocabulary), len(self.tgt_vocabulary)
        indices = torch.stack(split_keys(entries.keys))
        return torch.sparse_coo_tensor(indices, entries.values, shape, is_coalesced=True, check_invariants=False)

    def probabilities(self, src: Iterable[str], tgt: Iterable[str]) -> Tensor:
        """Dense [src, tgt] for those tokens; 0 where there is no entry."""
        rows, columns = self.src_vocabulary.ids(as_lines(src)), self.tgt_vocabulary.ids(as_lines(tgt))
        return self.words.get(rows.to(self.null.device)[:, None], columns.to(self.null.device))

    def renumbered(self, src: Vocabulary, tgt: Vocabulary) -> "TranslationTable":
        """Under other vocabularies, without the words that they lack."""
        if (src.words, tgt.words) == (self.src_vocabulary.words, self.tgt_vocabulary.words):
            return self
        device, (rows, columns) = self.null.device, split_keys(self.words.keys)
        rows, columns = (
            src.ids(self.src_vocabulary.words).to(device)[rows],
            tgt.ids(self.tgt_vocabulary.words).to(device)[columns],
        )
        known = (rows >= RESERVED) & (columns >= RESERVED)
        words = SparseTable.summed(pair_keys(rows, columns)[known], self.words.values[known])
        null = self.null[self.src_vocabulary.ids(src.words).to(device)]
        null[PAD] = 0
        counts = self.tgt_counts[self.tgt_vocabulary.ids(tgt.words).to(device)]
        return TranslationTable(words, null, counts, src, tgt, self.perplexities)

    def reestimated(self, counts: Tensor, null_counts: Tensor, smoothing: float = 0.0) -> "TranslationTable":
        """Internal. `smoothing` pseudo-counts a tgt word, over all src words, keep rare ones from claiming too much."""
        keys = self.words.keys
        tgt = split_keys(keys)[1]
        totals = sum_by(tgt, counts, len(self.tgt_counts))
        shares = (1 / (totals + smoothing).clamp(min=TINY)).float()
        values = (counts.float() + smoothing / len(self.null)).mul_(shares.index_select(0, tgt)).clamp_(min=FLOOR)
        null = (null_counts / null_counts.sum().clamp(min=TINY)).float().clamp(min=FLOOR)
        values[0] = null[PAD] = 0
        return replace(self, words=SparseTable(keys, values), null=null, tgt_counts=totals.float())

    def pruned(self, threshold: float) -> "TranslationTable":
        """Without the entries that are below `threshold` in both directions."""
        keep = (self.words.values >= threshold) | (self.inverse.values >= threshold)
        return replace(self, words=self.words.filtered(keep & (self.words.keys != 0)))

    @cached_property
    def inverse(self) -> SparseTable:
        """Internal. P(tgt word | src word) by Bayes' rule, under the same keys."""
        src, tgt = split_keys(self.words.keys)
        joint = self.words.values * self.tgt_counts[tgt]
        return SparseTable(self.words.keys, joint / sum_by(src, joint, len(self.null)).float().clamp(min=TINY)[src])

    def of_null(self, src: Tensor) -> Tensor:
        return self.null.take(torch.where(src < len(self.null), src, UNKNOWN))

    def emissions(self, batch: PairBatch, slots: Tensor | None = None) -> Emissions:
        """Internal. With the slots of a training batch, or else by key lookup."""
        if slots is not None:
            words = self.words.values.index_select(0, slots.view(-1)).view(slots.shape)
        else:
            words = self.words.get(batch.src[:, None], batch.tgt[None]).clamp(min=FLOOR)
            words *= batch.src_mask[:, None] & batch.tgt_mask[None]
        return Emissions(words, self.of_null(batch.src))

    def state(self) -> State:
        return {"keys": self.words.keys, "values": self.words.values, "null": self.null, "tgt_counts": self.tgt_counts}

    @classmethod
    def from_state(cls, state: State, src: Vocabulary, tgt: Vocabulary) -> "TranslationTable":
        return cls(SparseTable(state["keys"], state["values"]), state["null"], state["tgt_counts"], src, tgt)
