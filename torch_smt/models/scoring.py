"""Scoring and aligning new sentence pairs with a trained model, which stays as it is."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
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

    @collector_paused()
    def links(self) -> list[list[Link]]:
        """Returns each line's best alignment, as (src place, tgt place) pairs in the order of the src."""
        # 1. The tgt place of every src token of the text. Padding writes to one spare place at the end.
        tokens = len(self.src.values)
        tgt_places = self.rows.new_full((tokens + 1,), NULL)
        for batch, best in self._sweep(self.model.best, "aligning"):
            token = self.src.offsets[batch.rows] + torch.arange(len(best), device=best.device)[:, None]  # [src, batch]
            tgt_places[torch.where(batch.src_mask, token, tokens)] = best

        # 2. The tokens that have a link, cut into lines.
        linked = (tgt_places[:tokens] != NULL).nonzero()[:, 0]
        pairs, src_places = spread(self.src.lengths)
        links = list(zip(src_places[linked].tolist(), tgt_places[linked].tolist()))
        starts = torch.searchsorted(self.rows[pairs[linked]], torch.arange(self.lines + 1, device=linked.device))
        return [links[start:end] for start, end in pairwise(starts.tolist())]
