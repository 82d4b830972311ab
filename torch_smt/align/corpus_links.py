"""The links of a corpus of any size, a shard at a time. A shard is a run of the input's lines."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.align.links import BatchLinks, Links
from torch_smt.align.settings import HEURISTICS
from torch_smt.align.symmetrize import merge_directions
from torch_smt.corpus.linked_corpus import LINK_PLACES
from torch_smt.corpus.shards import shared_results
from torch_smt.runtime.errors import require
from torch_smt.runtime.scratch import stored
from torch_smt.runtime.shelf import Shelf
from torch_smt.tensors.lookup import MOST_KEYED, pair_keys
from torch_smt.tensors.ragged import Ragged

NO_SCORE = -99.0
"""The score of a pair with an empty side."""
_SIDE_LINKED_ONCE = {"reverse": 0, "forward": 1}


def line_offsets(sides: Sequence[Ragged], lines: slice, device: torch.device) -> tuple[Tensor, Tensor]:
    """Returns [lines + 1] each line's first token on each side, counted from the start of that run."""
    return sides[0].run(lines).offsets.to(device), sides[1].run(lines).offsets.to(device)


class LineLinks(NamedTuple):
    """A shard's links on the host, with a row for each line."""

    src_places: Ragged
    tgt_places: Ragged
    probabilities: Ragged


@dataclass(frozen=True)
class CorpusLinks:
    shards: Shelf[list[BatchLinks]]  # tokens are numbered from each shard's first line
    lines: list[slice]  # each shard's
    offsets: Shelf[tuple[Tensor, Tensor]]  # each shard's `line_offsets`
    device: torch.device
    voted: Shelf[Links] | None = None  # the symmetric links, if several aligners chose them

    @classmethod
    def collect(
        cls, own_shards: Iterator[list[BatchLinks]], lines: list[slice], sides: Sequence[Ragged], device: torch.device
    ) -> "CorpusLinks":
        """Takes this worker's shards, and gets the others from their workers."""
        offsets: Shelf[tuple[Tensor, Tensor]] = Shelf(spills=len(lines) > 1)
        for shard, run in enumerate(lines):
            offsets.put(shard, line_offsets(sides, run, device))
        return cls(shared_results(len(lines), own_shards, device), lines, offsets, device)

    def links(self, shard: int, kind: str = "symmetric") -> Links:
        if kind in HEURISTICS:
            forward, reverse = self.links(shard, "forward"), self.links(shard, "reverse")
            return merge_directions(forward, reverse, self.offsets.get(shard, self.device), kind)
        if kind == "symmetric" and self.voted is not None:
            return self.voted.get(shard, self.device)
        batches = self.shards.get(shard, self.device)
        if kind == "symmetric":
            return Links.joined([batch.links for batch in batches], self.device)
        return Links.joined([batch.directed(_SIDE_LINKED_ONCE[kind]) for batch in batches], self.device)

    def by_line(self, shard: int, kind: str = "symmetric", threshold: float | None = None) -> LineLinks:
        links = self.links(shard, kind)
        if threshold is not None:
            links = links.above(threshold)
        src, tgt = (places.to("cpu") for places in links.by_line(*self.offsets.get(shard, self.device)))
        return LineLinks(src, tgt, src.with_values(links.probabilities.cpu()))

    def _summed_by_line(self, column: Callable[[BatchLinks], Tensor]) -> Tensor:
        """Returns [2, lines] on the host. A long line was linked in several parts, whose figures are summed."""
        by_shard = []
        for shard in range(len(self.lines)):
            first_tokens, _ = self.offsets.get(shard, self.device)
            totals = first_tokens.new_zeros(2, len(first_tokens) - 1, dtype=torch.float32)
            for batch in self.shards.get(shard, self.device):
                lines = torch.searchsorted(first_tokens, batch.starts[0], right=True) - 1
                totals.index_add_(1, lines, column(batch))
            by_shard.append(totals.cpu())
        return torch.cat(by_shard, 1)

    @cached_property
    def log_likelihoods(self) -> Tensor:
        """[2, lines] of each side given the other."""
        return self._summed_by_line(lambda batch: batch.log_likelihoods)

    @cached_property
    def lengths(self) -> Tensor:
        """[2, lines] the tokens of each side."""
        return torch.cat([torch.stack(offsets).diff().cpu() for offsets in self.offsets.each(self.device)], 1)

    @property
    def has_empty_side(self) -> Tensor:
        return (self.lengths == 0).any(0)

    @cached_property
    def _gains(self) -> Tensor:
        """[2, lines] nats that each side gains from knowing the other."""
        return self.log_likelihoods - self._summed_by_line(lambda batch: batch.baselines)

    @cached_property
    def scores(self) -> Tensor:
        """[lines] nats a word that each side gains from knowing the other."""
        return torch.where(self.has_empty_side, NO_SCORE, self._gains.sum(0) / self.lengths.sum(0))

    @cached_property
    def direction_scores(self) -> Tensor:
        """[lines, 2] nats a word: forward, which tgt gains from knowing src, and then reverse."""
        reverse, forward = torch.where(self.has_empty_side, NO_SCORE, self._gains / self.lengths)
        return torch.stack([forward, reverse], 1)

    def joined(self) -> Links:
        """Returns the symmetric links, with tokens numbered through the whole text."""
        keys, probabilities = [], []
        tokens_before = torch.zeros(2, dtype=torch.long, device=self.device)
        for shard, offsets in enumerate(self.offsets.each(self.device)):
            links = self.links(shard)
            keys.append(links.keys + pair_keys(tokens_before[0], tokens_before[1]))
            probabilities.append(links.probabilities)
            tokens_before += torch.stack([side[-1] for side in offsets])
        require(int(tokens_before.max()) < MOST_KEYED, f"this job takes at most {MOST_KEYED:,} tokens a side")
        return Links(torch.cat(keys), torch.cat(probabilities))

    def places(self, threshold: float | None = None) -> Ragged:
        """Returns the symmetric links as a `LinkedCorpus` holds them; only those above a threshold, if one is given."""
        lengths: list[Tensor] = []

        def packed(shard: int) -> Tensor:
            links = self.by_line(shard, threshold=threshold)
            lengths.append(links.src_places.lengths)
            return LINK_PLACES.pack(links.src_places.values, links.tgt_places.values)

        values = stored(map(packed, range(len(self.lines))), torch.int32)
        return Ragged.from_lengths(values, torch.cat(lengths))
