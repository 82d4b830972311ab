"""The points that a search may pass through, for many document pairs at once.

Sentences are numbered through all documents of a side. The point (i, j) lies before src sentence i and tgt sentence j.
A document of n src sentences has n + 1 rows of points, so a row's i is its number less its document's.
"""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torch_smt.tensors.ragged import offsets_of, spread

Borders = tuple[Tensor, Tensor]
"""[documents + 1] each document's first sentence, on each side."""


@dataclass(frozen=True)
class Path:
    """Beads in order. Each ends at the point (i, j)."""

    document: Tensor
    i: Tensor
    j: Tensor
    src_size: Tensor
    tgt_size: Tensor
    probability: Tensor

    @property
    def is_pair(self) -> Tensor:
        return (self.src_size > 0) & (self.tgt_size > 0)

    def select(self, mask: Tensor) -> "Path":
        rows = mask.nonzero()[:, 0]
        return Path(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True)
class Band:
    borders: Borders
    low: Tensor  # [rows] the first j and the last; neither ever falls
    high: Tensor

    @cached_property
    def first_rows(self) -> Tensor:
        return offsets_of(self.borders[0].diff() + 1)

    @cached_property
    def document(self) -> Tensor:
        """[rows]"""
        return torch.repeat_interleave(self.first_rows.diff())

    @cached_property
    def offsets(self) -> Tensor:
        """[rows + 1] each row's first point."""
        return offsets_of(self.high - self.low + 1)

    def __len__(self) -> int:
        return int(self.offsets[-1])

    def points(self, rows: slice = slice(0, None)) -> tuple[Tensor, Tensor, Tensor]:
        """The row, i and j of each point in those rows."""
        row, place = spread((self.high - self.low + 1)[rows])
        row += rows.start
        return row, row - self.document[row], self.low[row] + place

    @classmethod
    def around(cls, borders: Borders, document: Tensor, starts: Borders, ends: Borders, radius: Tensor | int) -> "Band":
        """The boxes from the points `starts` to `ends`, which run from corner to corner, grown by `radius`."""
        whole = cls(borders, borders[0], borders[0])
        least, most = borders[1][whole.document], borders[1][whole.document + 1]
        top = (starts[0] - radius).clamp(min=borders[0][document]) + document
        bottom = (ends[0] + radius).clamp(max=borders[0][document + 1]) + document
        low = most.scatter_reduce(0, bottom, (starts[1] - radius).clamp(min=least[top]), "amin")
        high = least.scatter_reduce(0, top, (ends[1] + radius).clamp(max=most[top]), "amax")
        return cls(borders, low.flip(0).cummin(0).values.flip(0), high.cummax(0).values)

    @classmethod
    def along(cls, borders: Borders, path: Path, radius: Tensor | int) -> "Band":
        return cls.around(
            borders, path.document, (path.i - path.src_size, path.j - path.tgt_size), (path.i, path.j), radius
        )

    @classmethod
    def diagonal(cls, borders: Borders, radius: Tensor) -> "Band":
        """`radius` is by document."""
        steps = borders[0].diff().clamp(min=1)
        document, step = spread(steps)
        starts, ends = (
            [side[document] + side.diff()[document] * (step + n) // steps[document] for side in borders] for n in (0, 1)
        )
        return cls.around(borders, document, (starts[0], starts[1]), (ends[0], ends[1]), radius[document])

    def joined(self, other: "Band") -> "Band":
        return Band(self.borders, torch.minimum(self.low, other.low), torch.maximum(self.high, other.high))

    def near_edge(self, path: Path, margin: int) -> Tensor:
        """Which beads end within `margin` of an edge that is not the document's own."""
        row = path.i + path.document
        low, high = self.low[row], self.high[row]
        near_low = (path.j - low < margin) & (low > self.borders[1][path.document])
        return near_low | ((high - path.j < margin) & (high < self.borders[1][path.document + 1]))
