"""The points that a search may pass through, for many document pairs at once.

Sentences are numbered through all documents of a side. The point (i, j) lies before src sentence i and tgt sentence j.
A bead leads from one point to a later one, and an alignment is a path of beads from a document pair's first point to
its last. A document of n src sentences has n + 1 rows of points, so a row's i is its number less its document's.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.tensors.ragged import offsets_of, spread


class Borders(NamedTuple):
    """For each side, [parts + 1] where each document or block starts, and where the last one ends."""

    src: Tensor
    tgt: Tensor


class Points(NamedTuple):
    i: Tensor
    j: Tensor


@dataclass(frozen=True)
class BeadPath:
    """The beads of all document pairs, in order. Every field is [beads]."""

    document: Tensor
    i: Tensor  # the bead ends at the point (i, j)
    j: Tensor
    src_size: Tensor  # in sentences
    tgt_size: Tensor
    probability: Tensor

    def __len__(self) -> int:
        return len(self.document)

    @property
    def starts(self) -> Points:
        return Points(self.i - self.src_size, self.j - self.tgt_size)

    @property
    def ends(self) -> Points:
        return Points(self.i, self.j)

    @property
    def is_pair(self) -> Tensor:
        """Says which beads have sentences on both sides."""
        return (self.src_size > 0) & (self.tgt_size > 0)

    @property
    def _continues_document(self) -> Tensor:
        return self.document.diff(prepend=self.document[:1] - 1) == 0

    @property
    def runs_of_pairs(self) -> Tensor:
        """Numbers the runs of beads that have two sides, and follow each other on both. A gap is a run by itself."""
        follows = (self.starts.i == self.i.roll(1)) & (self.starts.j == self.j.roll(1)) & self._continues_document
        return (~(follows & self.is_pair & self.is_pair.roll(1))).cumsum(0) - 1

    @property
    def repeats_shape(self) -> Tensor:
        """Says which beads have the shape of the one before them in their document."""
        has_same_shape = (self.src_size == self.src_size.roll(1)) & (self.tgt_size == self.tgt_size.roll(1))
        return has_same_shape & self._continues_document

    def plus(self, other: "BeadPath") -> "BeadPath":
        return BeadPath(**{name: torch.cat([column, getattr(other, name)]) for name, column in vars(self).items()})

    def select(self, mask: Tensor) -> "BeadPath":
        kept = mask.nonzero()[:, 0]
        return BeadPath(**{name: column[kept] for name, column in vars(self).items()})


def _first_rows(borders: Borders) -> Tensor:
    return offsets_of(borders.src.diff() + 1)


@dataclass(frozen=True)
class Band:
    """One run of points in each row. The points are numbered row by row."""

    borders: Borders
    low: Tensor  # [rows] the first j, which never falls from one row to the next
    high: Tensor  # [rows] the last j, likewise

    @cached_property
    def first_rows(self) -> Tensor:
        """[documents + 1] each document's first row."""
        return _first_rows(self.borders)

    @cached_property
    def document(self) -> Tensor:
        """[rows] each row's document."""
        return torch.repeat_interleave(self.first_rows.diff())

    @cached_property
    def offsets(self) -> Tensor:
        """[rows + 1] each row's first point."""
        return offsets_of(self.high - self.low + 1)

    @property
    def last_points(self) -> Tensor:
        """[documents] the point at which each document's path ends."""
        return self.offsets[self.first_rows[1:]] - 1

    def __len__(self) -> int:
        return int(self.offsets[-1])

    def points(self, rows: slice = slice(0, None)) -> tuple[Tensor, Tensor, Tensor]:
        """Returns the row, i and j of each point in those rows."""
        row, place = spread((self.high - self.low + 1)[rows])
        row += rows.start
        return row, row - self.document[row], self.low[row] + place

    def rows_of(self, points: Tensor) -> Tensor:
        """Returns the row of each of these points, which are given by number."""
        return torch.searchsorted(self.offsets, points, right=True) - 1

    @classmethod
    def around(cls, borders: Borders, document: Tensor, starts: Points, ends: Points, radius: Tensor | int) -> "Band":
        """Returns the least band that holds some boxes, each grown by `radius` within its document.

        Box n lies in `document[n]`, and has the opposite corners `starts[n]` and `ends[n]`.
        """
        # 1. Find the range of j that each row's document allows: [rows].
        row_document = torch.repeat_interleave(_first_rows(borders).diff())
        least = borders.tgt[row_document]
        most = borders.tgt[row_document + 1]

        # 2. Find each grown box's edges: [boxes].
        top = (starts.i - radius).clamp(min=borders.src[document]) + document
        bottom = (ends.i + radius).clamp(max=borders.src[document + 1]) + document
        left = (starts.j - radius).clamp(min=least[top])
        right = (ends.j + radius).clamp(max=most[top])

        # 3. Since edges never fall, a box's left edge binds its bottom row and all above, and its right edge binds its
        # top row and all below.
        low = most.scatter_reduce(0, bottom, left, "amin").flip(0).cummin(0).values.flip(0)
        high = least.scatter_reduce(0, top, right, "amax").cummax(0).values
        return cls(borders, low, high)

    @classmethod
    def along(cls, borders: Borders, path: BeadPath, radius: Tensor | int) -> "Band":
        """Returns the band within `radius` of a path. A tensor gives one radius for each bead."""
        return cls.around(borders, path.document, path.starts, path.ends, radius)

    @classmethod
    def diagonal(cls, borders: Borders, radius: Tensor) -> "Band":
        """Returns the band within `radius` [documents] of each document pair's diagonal."""
        steps = borders.src.diff().clamp(min=1)
        document, step = spread(steps)

        def after(taken: Tensor) -> Points:
            i, j = (side[document] + side.diff()[document] * taken // steps[document] for side in borders)
            return Points(i, j)

        return cls.around(borders, document, after(step), after(step + 1), radius[document])

    def joined(self, other: "Band") -> "Band":
        """Returns the least band that holds both."""
        return Band(self.borders, torch.minimum(self.low, other.low), torch.maximum(self.high, other.high))

    def near_edge(self, path: BeadPath, margin: int) -> Tensor:
        """Says which beads end within `margin` of an edge that is not the document's own."""
        row = path.i + path.document
        low, high = self.low[row], self.high[row]
        near_low = (path.j - low < margin) & (low > self.borders.tgt[path.document])
        near_high = (high - path.j < margin) & (high < self.borders.tgt[path.document + 1])
        return near_low | near_high
