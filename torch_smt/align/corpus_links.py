"""The links of a corpus of any size, a shard at a time. A shard is a run of the input's lines."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torch_smt.align.links import BatchLinks, Links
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


def line_offsets(sides: Sequence[Ragged], lines: slice, device: torch.device) -> tuple[Tensor, Tensor]:
    return sides[0].run(lines).offsets.to(device), sides[1].run(lines).offsets.to(device)


@dataclass(frozen=True)
class CorpusLinks:
    shards: Shelf[list[BatchLinks]]  # tokens are numbered from each one's first line
    lines: list[slice]  # each one's
    offsets: Shelf[tuple[Tensor, Tensor]]  # each one's [lines + 1] first tokens, on each side
    device: torch.device
    voted: Shelf[Links] | None = None  # the symmetric links, if several aligners chose them

    @classmethod
    def collect(
        cls, own_shards: Iterator[list[BatchLinks]], lines: list[slice], sides: Sequence[Ragged], device: torch.device
    ) -> "CorpusLinks":
        """From each worker's shards."""
        offsets: Shelf[tuple[Tensor, Tensor]] = Shelf(len(lines) > 1)
        for number, run in enumerate(lines):
            offsets.put(number, line_offsets(sides, run, device))
        return cls(shared_results(len(lines), own_shards, device), lines, offsets, device)

    def links(self, shard: int, kind: str = "symmetric") -> Links:
        if kind not in ("symmetric", "forward", "reverse"):
            directed = self.links(shard, "forward"), self.links(shard, "reverse")
            return merge_directions(*directed, self.offsets.get(shard, self.device), kind)
        if kind == "symmetric" and self.voted is not None:
            return self.voted.get(shard, self.device)
        batches = self.shards.get(shard, self.device)
        parts = [batch.links if kind == "symmetric" else batch.directed(int(kind == "forward")) for batch in batches]
        return Links.joined(parts, self.device)

    def by_line(self, shard: int, kind: str = "symmetric", least: float | None = None) -> tuple[Ragged, Ragged, Ragged]:
        """On the host: src places, tgt places and probabilities; only those above `least`, if it is given."""
        links = self.links(shard, kind) if least is None else self.links(shard, kind).above(least)
        src, tgt = (places.to("cpu") for places in links.by_line(*self.offsets.get(shard, self.device)))
        return src, tgt, src.with_values(links.probabilities.cpu())

    def _summed(self, shard: int, column: Callable[[BatchLinks], Tensor]) -> Tensor:
        """[2, lines] over each line's pieces."""
        firsts = self.offsets.get(shard, self.device)[0]
        totals = firsts.new_zeros(2, len(firsts) - 1, dtype=torch.float32)
        for batch in self.shards.get(shard, self.device):
            totals.index_add_(1, torch.searchsorted(firsts, batch.starts[0], right=True) - 1, column(batch))
        return totals.cpu()

    @cached_property
    def log_likelihoods(self) -> Tensor:
        """[2, lines] of each side given the other."""
        return torch.cat([self._summed(n, lambda batch: batch.log_likelihoods) for n in range(len(self.lines))], 1)

    @cached_property
    def lengths(self) -> Tensor:
        """[2, lines]"""
        return torch.stack(
            [torch.cat([side.diff().cpu() for side in parts]) for parts in zip(*self.offsets.each(self.device))]
        )

    @property
    def has_empty_side(self) -> Tensor:
        return (self.lengths == 0).any(0)

    @cached_property
    def scores(self) -> Tensor:
        """[lines] nats a word that each side gains from knowing the other."""
        baselines = torch.cat([self._summed(n, lambda batch: batch.baselines) for n in range(len(self.lines))], 1)
        return torch.where(
            self.has_empty_side, NO_SCORE, (self.log_likelihoods - baselines).sum(0) / self.lengths.sum(0)
        )

    def joined(self) -> Links:
        """The symmetric links, with tokens numbered through the whole text."""
        keys, probabilities, firsts = [], [], torch.zeros(2, dtype=torch.long, device=self.device)
        for shard, offsets in enumerate(self.offsets.each(self.device)):
            links = self.links(shard)
            keys.append(links.keys + pair_keys(firsts[0], firsts[1]))
            probabilities.append(links.probabilities)
            firsts += torch.stack([side[-1] for side in offsets])
        require(int(firsts.max()) < MOST_KEYED, f"this job takes at most {MOST_KEYED:,} tokens a side")
        return Links(torch.cat(keys), torch.cat(probabilities))

    def places(self, least: float | None = None) -> Ragged:
        """As `LinkedCorpus` holds them; only those above `least`, if it is given."""
        lengths: list[Tensor] = []

        def packed(shard: int) -> Tensor:
            src, tgt, _ = self.by_line(shard, least=least)
            lengths.append(src.lengths)
            return LINK_PLACES.pack(src.values, tgt.values)

        return Ragged.from_lengths(stored(map(packed, range(len(self.lines))), torch.int32), torch.cat(lengths))
