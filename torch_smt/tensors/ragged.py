"""Rows of different lengths in one flat tensor."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, pairwise

import torch
from torch import Tensor

from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.scratch import chunks, stored
from torch_smt.runtime.transfer import sent

_KERNEL_TYPES = (torch.uint8, torch.int32, torch.int64)


def offsets_of(lengths: Tensor) -> Tensor:
    return torch.cat([lengths.new_zeros(1, dtype=torch.long), lengths.cumsum(0)])


def spread(lengths: Tensor) -> tuple[Tensor, Tensor]:
    """For rows of these lengths, each element's row and its place in that row."""
    lengths = lengths.long()
    rows = torch.repeat_interleave(lengths)
    return rows, torch.arange(len(rows), device=rows.device) - (lengths.cumsum(0) - lengths).index_select(0, rows)


def steps_of(sizes: Tensor, limit: int) -> list[slice]:
    """Runs of rows whose sizes add up to about `limit`: a run ends with the row that passes a multiple of it."""
    counts = ((sizes.cumsum(0) - sizes) // limit).unique_consecutive(return_counts=True)[1]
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

    @property
    def _suits_kernels(self) -> bool:
        return uses_kernels(self.device) and self.values.dtype in _KERNEL_TYPES and self.values.dim() == 1

    def to(self, device: torch.device | str) -> "Ragged":
        return Ragged(sent(self.values, device), sent(self.offsets, device))

    def with_values(self, values: Tensor) -> "Ragged":
        return Ragged(values, self.offsets)

    def mapped(self, table: Tensor) -> "Ragged":
        return self.with_values(table.index_select(0, self.values))

    def slices(self, starts: Tensor, lengths: Tensor) -> "Ragged":
        """One row for each run of `values`."""
        if self._suits_kernels:
            from torch_smt.tensors import kernels

            offsets = offsets_of(lengths)
            joined = self.values.new_empty(int(offsets[-1]))
            kernels.join_runs(*arrays(self.values, starts.long(), offsets, joined))
            return Ragged(joined, offsets)
        rows, places = spread(lengths)
        return Ragged.from_lengths(self.values[starts[rows] + places], lengths)

    def select(self, rows: Tensor) -> "Ragged":
        return self.slices(self.offsets[rows], self.offsets[rows + 1] - self.offsets[rows])

    def run(self, rows: slice) -> "Ragged":
        """Rows that follow each other, as a view."""
        offsets = self.offsets[rows.start : rows.stop + 1]
        first, last = offsets[[0, -1]].tolist()
        return Ragged(self.values[first:last], offsets - first)

    def stored(self, rows: Tensor | None = None, table: Tensor | None = None) -> "Ragged":
        """`select` and `mapped` a step at a time, for rows on the host. A big result is memory-mapped."""
        lengths = self.lengths if rows is None else self.lengths[rows]
        parts = (
            chunks(self.values)
            if rows is None
            else (self.select(rows[step]).values for step in steps_of(lengths, 2**20))
        )
        if table is not None:
            parts = (table.index_select(0, part) for part in parts)
        return Ragged.from_lengths(stored(parts, (self.values if table is None else table).dtype), lengths)

    def padded(self, rows: Tensor | None = None, width: int | None = None) -> Tensor:
        """[rows, width], filled out with zeros. Giving `width` saves a host sync."""
        starts, ends = self.offsets[:-1], self.offsets[1:]
        if rows is not None:
            starts, ends = starts[rows], ends[rows]
        if width is None:
            width = int((ends - starts).max()) if len(starts) else 0
        if self._suits_kernels:
            from torch_smt.tensors import kernels

            padded = self.values.new_empty(len(starts), width)
            kernels.pad_rows(*arrays(self.values, starts, ends, padded))
            return padded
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
