"""Scoring and aligning new sentence pairs with a trained model, which stays as it is."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch, make_batches
from torch_smt.corpus.encoded import trainable_rows
from torch_smt.formats.link_files import Link
from torch_smt.models.base import NULL, AlignmentModel, Emissions
from torch_smt.models.translation_table import TranslationTable
from torch_smt.runtime.errors import require
from torch_smt.runtime.parallel import collector_paused, map_parts
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged, spread
from torch_smt.text.vocabulary import IndexedText

R = TypeVar("R")


def perplexity_of(log_likelihood: float, words: float) -> float:
    return math.exp(min(-log_likelihood / words, 700))  # more would overflow


@dataclass(frozen=True)
class NewPairs:
    """Sentence pairs as the ids of a table's vocabularies, on its device, and the model to apply to them.

    As in training, a pair with an empty side or too many tokens is left out: it has no links and no likelihood.
    """

    model: AlignmentModel
    table: TranslationTable
    src: Ragged  # the pairs that are not left out
    tgt: Ragged
    rows: Tensor  # [pairs] the input line of each
    lines: int  # in the input

    @classmethod
    def of(
        cls, model: AlignmentModel, table: TranslationTable, src: IndexedText, tgt: IndexedText, max_length: int
    ) -> "NewPairs":
        lines = len(src.lines)
        rows = trainable_rows(src, tgt, max_length, left_out_of="scoring and aligning")
        if len(rows) < lines:
            src, tgt = src.select(rows), tgt.select(rows)
        device = table.null.device
        src_ids = table.src_vocabulary.encode(src).to(device)
        tgt_ids = table.tgt_vocabulary.encode(tgt).to(device)
        return cls(model, table, src_ids, tgt_ids, rows.to(device), lines)

    def _sweep(self, step: Callable[[PairBatch, Emissions], R], label: str) -> Iterator[tuple[PairBatch, R]]:
        """Yields each batch with what `step` gives for it."""
        batches = make_batches(self.src, self.tgt)

        @torch.no_grad()
        def one_step(number: int, pairs: slice) -> tuple[PairBatch, R]:
            batch = batches[number].part(pairs)
            return batch, step(batch, self.table.emissions(batch))

        return map_parts(one_step, [len(batch.rows) for batch in batches], self.rows.device, label)

    def log_likelihoods(self) -> Tensor:
        """Returns [lines] log P(src | tgt), with nan for a pair that is left out."""
        logs = self.table.null.new_full((self.lines,), math.nan)
        for batch, expectation in self._sweep(self.model.expect, "scoring"):
            logs[self.rows[batch.rows]] = expectation.log_likelihood.float()
        return logs

    def perplexity(self) -> float:
        require(len(self.rows) > 0, "nothing to score: no pair has a fitting number of tokens on both sides")
        total = self.log_likelihoods()[self.rows].sum(dtype=torch.float64)
        return perplexity_of(float(total), len(self.src.values))

    def posteriors(self) -> Tensor:
        """Returns [lines, src, tgt] the probability of each link, padded with 0."""
        width, height = (max(side.lengths.tolist(), default=0) for side in (self.src, self.tgt))
        posteriors = self.table.null.new_zeros(self.lines, width, height)
        for batch, expectation in self._sweep(self.model.expect, "aligning"):
            links = expectation.links.permute(2, 0, 1).float()
            posteriors[self.rows[batch.rows], : links.shape[1], : links.shape[2]] = links
        return posteriors

    def _token_numbers(self, batch: PairBatch) -> Tensor:
        """Returns [src, batch] each src token's number in the text. Padding gets one spare number after the last."""
        places = torch.arange(batch.shape[0], device=self.rows.device)[:, None]
        return torch.where(batch.src_mask, self.src.offsets[batch.rows] + places, len(self.src.values))

    @cached_property
    def _tgt_places(self) -> Tensor:
        """[src tokens + 1] the tgt place that the best alignment gives each token."""
        tgt_places = self.rows.new_full((len(self.src.values) + 1,), NULL)
        for batch, best in self._sweep(self.model.best, "aligning"):
            tgt_places[self._token_numbers(batch)] = best
        tgt_places[-1] = NULL
        return tgt_places

    @cached_property
    def _linked(self) -> Tensor:
        """[links] the numbers of the src tokens that have a link."""
        return (self._tgt_places != NULL).nonzero()[:, 0]

    def _by_line(self, items: list[R]) -> list[list[R]]:
        """Cuts a list with an item for each link into the input's lines."""
        pairs, _ = spread(self.src.lengths)
        lines = torch.arange(self.lines + 1, device=pairs.device)
        starts = torch.searchsorted(self.rows[pairs[self._linked]], lines)
        return [items[start:end] for start, end in pairwise(starts.tolist())]

    @collector_paused()
    def links(self) -> list[list[Link]]:
        """Returns each line's best alignment, as (src place, tgt place) pairs in the order of the src."""
        _, src_places = spread(self.src.lengths)
        # Few links are distinct, and making a tuple for each of the others would take as long as finding it did.
        keys, numbers = pair_keys(src_places[self._linked], self._tgt_places[self._linked]).unique(return_inverse=True)
        distinct = list(zip(*(places.tolist() for places in split_keys(keys))))
        return self._by_line([distinct[number] for number in numbers.tolist()])

    def link_probabilities(self) -> list[list[float]]:
        """Returns the posterior of each of `links`."""
        tgt_places = self._tgt_places.clamp(min=0)
        probabilities = self.table.null.new_zeros(len(tgt_places))
        for batch, expectation in self._sweep(self.model.expect, "scoring"):
            tokens = self._token_numbers(batch)
            probabilities[tokens] = expectation.links.gather(1, tgt_places[tokens][:, None])[:, 0].float()
        return self._by_line(probabilities[self._linked].tolist())
