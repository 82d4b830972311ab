"""The features that the phrase table gives."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torch_smt.decode.features import slots
from torch_smt.decode.features.base import Context, ContextFeature, Feature, FusedContext
from torch_smt.decode.options import NO_ENTRY, Options
from torch_smt.phrases.extraction import DISCONTINUOUS, MONOTONE, SWAP
from torch_smt.phrases.table import PhraseTable
from torch_smt.runtime.device import arrays


def _rows(table: Tensor, options: Options) -> Tensor:
    """Zeros for an option that is not from the table."""
    if not len(table):
        return table.new_zeros(len(options), table.shape[1]).float()
    return table.index_select(0, options.entry.clamp(min=0)).float() * (options.entry >= 0)[:, None]


class TableScores(Feature):
    def __init__(self, name: str, table: PhraseTable, first: int, weights: Sequence[float]) -> None:
        self.name, self.table, self.first, self.initial_weights = name, table, first, tuple(weights)

    def score(self, options: Options) -> Tensor:
        return _rows(self.table.scores, options)[:, self.first : self.first + len(self.initial_weights)]


class PhraseCount(Feature):
    name = "phrases"

    def __init__(self, weight: float = 0.0) -> None:
        self.initial_weights = (weight,)

    def score(self, options: Options) -> Tensor:
        return torch.ones_like(options.start, dtype=torch.float32)[:, None]


class CopyCount(Feature):
    """Words that pass through because the table cannot translate them alone."""

    name = "copies"
    initial_weights = (-1.5,)

    def score(self, options: Options) -> Tensor:
        return (options.entry == NO_ENTRY).float()[:, None]


class UnlinkedWords(Feature):
    """How many src words a phrase pair drops, and how many tgt words it makes up."""

    name = "unlinked"
    initial_weights = (0.0, 0.0)

    def score(self, options: Options) -> Tensor:
        dropped = options.cover.clone()
        for column in options.links.T:
            dropped &= ~column
        bits = (dropped[:, None] >> torch.arange(len(options.shapes), device=dropped.device)) & 1
        return torch.stack([bits.sum(1), options.length - (options.links != 0).sum(1)], 1).float()


class Reordering(ContextFeature):
    """log P(monotone, swap or discontinuous), by each phrase towards the one before it, and towards the next."""

    name = "reordering"
    initial_weights = (0.55, 0.0, 0.02, 0.25, 0.12, 0.14)

    def __init__(self, table: PhraseTable) -> None:
        self.table = table

    def bind(self, options: Options) -> Context:
        return _ReorderingContext(_rows(self.table.reordering, options), options)


class _ReorderingContext(FusedContext):
    """The state is the last option, counted from 1."""

    slot = slots.REORDERING

    def __init__(self, logs: Tensor, options: Options) -> None:
        self.before, self.after = logs[:, :3].contiguous(), torch.nn.functional.pad(logs[:, 3:], (0, 0, 1, 0))
        self.spans = torch.nn.functional.pad(torch.stack([options.start, options.end], 1), (0, 0, 1, 0))
        self.masks = torch.eye(3, device=logs.device).repeat(1, 2)
        self.estimate = logs * self.masks[MONOTONE]

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        (last_start, last_end), (start, end) = (self.spans.index_select(0, rows).T for rows in (states, chosen + 1))
        orientation = torch.where(start == last_end, MONOTONE, torch.where(end == last_start, SWAP, DISCONTINUOUS))
        logs = torch.cat([self.before.index_select(0, chosen), self.after.index_select(0, states)], 1)
        return logs.mul_(self.masks.index_select(0, orientation)), chosen + 1

    def kernel_tables(self) -> tuple[Any, ...]:
        return arrays(self.before, self.after, self.spans)
