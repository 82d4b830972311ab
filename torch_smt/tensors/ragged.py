"""Rows of different lengths in one flat tensor."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, pairwise

import torch
from torch import Tensor

from torch_smt.runtime.scratch import chunks, stored
from torch_smt.runtime.transfer import sent

_VALUES_PER_STEP = 2**20


def offsets_of(lengths: Tensor) -> Tensor:
    return torch.cat([lengths.new_zeros(1, dtype=torch.long), lengths.cumsum(0)])


def spread(lengths: Tensor) -> tuple[Tensor, Tensor]:
    """Returns for rows of these lengths each element's row and its place in that row."""
    lengths = lengths.long()
    rows = torch.repeat_interleave(lengths)
    return rows, torch.arange(len(rows), device=rows.device) - (lengths.cumsum(0) - lengths).index_select(0, rows)


def steps_of(sizes: Tensor, limit: int) -> list[slice]:
    """Returns runs of rows whose sizes add up to about `limit`. Each ends with the row that passes a multiple of it."""
    starts = sizes.cumsum(0) - sizes
    _, counts = (starts // limit).unique_consecutive(return_counts=True)
    return [slice(start, end) for start, end in pairwise(offsets_of(counts).tolist())]


@dataclass(frozen=True)
class Ragged:
    values: Tensor  # [elements]
    offsets: Tensor  # [rows + 1]

    @classmethod
    def from_lengths(cls, values: Tensor, lengths: Tensor) -> "Ragged":
        return cls(values, offsets_of(lengths))

    @classmethod
    def from_lists(cls, rows: Sequence[Sequence[int]]) -> "Ragged":
        values = torch.tensor(list(chain.from_iterable(rows)), dtype=torch.long)
        return cls.from_lengths(values, torch.tensor([len(row) for row in rows], dtype=torch.long))

    @classmethod
    def from_mask(cls, padded: Tensor, mask: Tensor) -> "Ragged":
        return cls.from_lengths(padded[mask], mask.flatten(1).sum(1))

    @classmethod
    def cat(cls, parts: Sequence["Ragged"]) -> "Ragged":
        return cls.from_lengths(torch.cat([part.values for part in parts]), torch.cat([part.lengths for part in parts]))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def lengths(self) -> Tensor:
        return self.offsets.diff()

    @property
    def device(self) -> torch.device:
        return self.values.device

    def to(self, device: torch.device | str) -> "Ragged":
        return Ragged(sent(self.values, device), sent(self.offsets, device))

    def with_values(self, values: Tensor) -> "Ragged":
        return Ragged(values, self.offsets)

    def mapped(self, table: Tensor) -> "Ragged":
        return self.with_values(table.index_select(0, self.values))

    def slices(self, starts: Tensor, lengths: Tensor) -> "Ragged":
        """Returns a row for each of those runs of `values`."""
        offsets = offsets_of(lengths)
        shifts = (starts - offsets[:-1]).repeat_interleave(lengths.long())
        index = shifts.add_(torch.arange(len(shifts), device=shifts.device))
        return Ragged(self.values.index_select(0, index), offsets)

    def select(self, rows: Tensor) -> "Ragged":
        return self.slices(self.offsets[rows], self.offsets[rows + 1] - self.offsets[rows])

    def run(self, rows: slice) -> "Ragged":
        """Returns rows that follow each other, as a view."""
        offsets = self.offsets[rows.start : rows.stop + 1]
        first, last = offsets[[0, -1]].tolist()
        return Ragged(self.values[first:last], offsets - first)

    def stored(self, rows: Tensor | None = None, table: Tensor | None = None) -> "Ragged":
        """Does `select` and `mapped` a step at a time, for rows on the host. A big result is memory-mapped."""
        if rows is None:
            lengths = self.lengths
            parts = chunks(self.values)
        else:
            lengths = self.lengths[rows]
            parts = (self.select(rows[step]).values for step in steps_of(lengths, _VALUES_PER_STEP))
        if table is not None:
            parts = (table.index_select(0, part) for part in parts)
        return Ragged.from_lengths(stored(parts, (self.values if table is None else table).dtype), lengths)

    def padded(self, rows: Tensor | None = None, width: int | None = None) -> Tensor:
        """Returns [rows, width], filled out with zeros. Giving `width` saves a host sync."""
        starts, ends = self.offsets[:-1], self.offsets[1:]
        if rows is not None:
            starts, ends = starts[rows], ends[rows]
        if width is None:
            width = int((ends - starts).max()) if len(starts) else 0
        index = starts[:, None] + torch.arange(width, device=self.device)
        if not len(self.values):
            return self.values.new_zeros(index.shape)
        return self.values.take(index.clamp(max=len(self.values) - 1)) * (index < ends[:, None])

    def sums(self) -> Tensor:
        totals = self.values.new_zeros((len(self), *self.values.shape[1:]))
        return totals.index_add_(0, torch.repeat_interleave(self.lengths, output_size=len(self.values)), self.values)

    def tolist(self) -> list[list[int]]:
        values = self.values.tolist()
        return [values[start:end] for start, end in pairwise(self.offsets.tolist())]
