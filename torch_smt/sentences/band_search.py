"""Searches pairs of passages in about linear time, by keeping to a band round the likely path."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.sentences.band import Band, BeadPath, Borders, Points
from torch_smt.sentences.comparison import Comparison
from torch_smt.sentences.lattice import GAP_SHAPES, alone_probabilities, bead_posteriors, score_band, search
from torch_smt.tensors.ragged import offsets_of, spread

SURE = 0.8
"""A bead with this probability is an anchor for the next search, and is learned from."""
_RADIUS = 4
"""A search covers the points within this many sentences, or blocks, of the path before it."""

# The search over blocks of sentences.
_BLOCK_SHAPES = (*GAP_SHAPES, (1, 1))
_MOST_BLOCKS = 64
_BRANCHING = 4
_BLOCK_GAP_PENALTY = 2.0
"""Where there is no word to go by, this keeps the path on the diagonal."""

# Widening a band whose edge the path comes near.
_MARGIN = 2
_MOST_SEARCHES = 5
_MOST_POINTS_A_ROW = 20
_SPARE_POINTS_A_ROW = 40
_MOST_SPARE_POINTS = 2**18

# The holes that a path leaves between its anchors, which are runs of sure beads.
_ANCHOR_RUN = 5
_SMALLEST_HOLE = 8
_HOLE_POINTS_A_ROW = 200
"""This is for each src sentence of the job. Unrelated documents are all one hole, and must still take linear time."""
_MOST_HOLE_POINTS = 2**20
_LEAST_HOLE_RADIUS = 32


@dataclass(frozen=True)
class _Blocks:
    """The documents cut into runs of sentences, which a coarse search takes for sentences."""

    borders: Borders  # each document's first block
    cuts: Borders  # each block's first sentence

    @classmethod
    def of(cls, borders: Borders, size: int) -> "_Blocks":
        """Cuts both documents of a pair into as many blocks, so that the longer one's have about `size` sentences."""
        if size == 1:
            return cls(borders, Borders(*(torch.arange(int(side[-1]) + 1, device=side.device) for side in borders)))
        counts = (torch.maximum(borders.src.diff(), borders.tgt.diff()) + size - 1) // size
        document, block = spread(counts)

        def cuts(side: Tensor) -> Tensor:
            return torch.cat([side[document] + side.diff()[document] * block // counts[document], side[-1:]])

        return cls(Borders(offsets_of(counts), offsets_of(counts)), Borders(cuts(borders.src), cuts(borders.tgt)))

    def points_from(self, coarser: "_Blocks", points: Points, document: Tensor) -> Points:
        """Returns the points between these blocks that stand for some points between coarser ones."""

        def converted(sentences: Tensor, cuts: Tensor, borders: Tensor) -> Tensor:
            return torch.searchsorted(cuts, sentences).clamp(borders[document], borders[document + 1])

        return Points(
            i=converted(coarser.cuts.src[points.i], self.cuts.src, self.borders.src),
            j=converted(coarser.cuts.tgt[points.j], self.cuts.tgt, self.borders.tgt),
        )


def _align_blocks(band: Band, blocks: _Blocks, comparison: Comparison) -> BeadPath:
    """Aligns blocks by their content alone."""
    content = comparison.content.in_blocks(blocks.cuts)
    shapes = band.low.new_tensor(_BLOCK_SHAPES)
    penalties = _BLOCK_GAP_PENALTY * (shapes == 0).any(1)
    return search(band, _BLOCK_SHAPES, lambda i, j: content.gains(i, j, shapes) - penalties)


def find_band(comparison: Comparison) -> Band:
    """Aligns long blocks in full, and then ever shorter ones near the path before, so that the work stays linear."""
    borders = comparison.borders
    longest_document = int(torch.maximum(borders.src.diff(), borders.tgt.diff()).max())
    size = 1
    while longest_document > _MOST_BLOCKS * size:
        size *= _BRANCHING
    blocks = _Blocks.of(borders, size)
    band = Band.diagonal(blocks.borders, torch.full_like(borders.src[1:], _MOST_BLOCKS))
    while size > 1:
        path = _align_blocks(band, blocks, comparison)
        size //= _BRANCHING
        finer = _Blocks.of(borders, size)
        starts = finer.points_from(blocks, path.starts, path.document)
        ends = finer.points_from(blocks, path.ends, path.document)
        band = Band.around(finer.borders, path.document, starts, ends, _RADIUS)
        blocks = finer
    return band


def search_widening(band: Band, comparison: Comparison) -> BeadPath:
    """Aligns sentences, and again with ever more room round the beads that come near the band's edge."""
    rows = len(band.low)
    most_points = _MOST_POINTS_A_ROW * rows + min(_SPARE_POINTS_A_ROW * rows, _MOST_SPARE_POINTS)
    radius = _RADIUS
    for _ in range(_MOST_SEARCHES):
        path = search(band, comparison.shapes, comparison.scores, comparison.run_bonus)
        is_cramped = band.near_edge(path, _MARGIN) & path.is_pair
        if not bool(is_cramped.any()) or len(band) > most_points:
            break
        radius *= 2
        band = band.joined(Band.along(band.borders, path, torch.where(is_cramped, radius, _MARGIN)))
    return path


def _holes(borders: Borders, path: BeadPath) -> Band:
    """Returns a wider band where both sides have many sentences between anchors: the path may have missed the way."""
    # 1. An anchor is a bead that ends a run of sure ones. The corners of the documents count as anchors too.
    sure_so_far = pad((path.is_pair & (path.probability > SURE)).cumsum(0), (_ANCHOR_RUN, 0))
    anchors = path.select(sure_so_far[_ANCHOR_RUN:] - sure_so_far[:-_ANCHOR_RUN] == _ANCHOR_RUN)
    i = torch.cat([anchors.i, borders.src]).sort().values
    j = torch.cat([anchors.j, borders.tgt]).sort().values

    # 2. Box n lies between the anchors n and n + 1. The points that the holes may have set one radius for them all.
    heights, widths = i.diff(), j.diff()
    is_hole = torch.minimum(heights, widths) >= _SMALLEST_HOLE
    most_points = min(_HOLE_POINTS_A_ROW * int(borders.src[-1]), _MOST_HOLE_POINTS)
    radius = max(_LEAST_HOLE_RADIUS, most_points // (2 * int(heights[is_hole].sum()) + 1))
    areas, order = torch.where(is_hole, heights * widths.clamp(max=2 * radius), 0).sort()
    holes = order[(areas > 0) & (areas.cumsum(0) <= most_points)]  # the smallest first, if not all fit even so

    # 3. In each row of a hole, take the points near the hole's diagonal: [rows of holes].
    number, step = spread(heights[holes])
    hole = holes[number]
    row = i[hole] + step
    on_diagonal = j[hole] + widths[hole] * step // heights[hole]
    next_on_diagonal = j[hole] + widths[hole] * (step + 1) // heights[hole]
    starts = Points(row, (on_diagonal - radius).clamp(min=j[hole]))
    ends = Points(row + 1, (next_on_diagonal + radius).clamp(max=j[hole + 1]))
    document = torch.searchsorted(borders.src, row, right=True) - 1
    return Band.around(borders, document, starts, ends, _ANCHOR_RUN)


def search_first(comparison: Comparison) -> BeadPath:
    """Aligns passages for which no path is known."""
    return search_widening(find_band(comparison), comparison)


def search_again(path: BeadPath, comparison: Comparison, *, afresh: bool = False) -> BeadPath:
    """Aligns near an earlier path, and more widely where that was lost. `afresh` finds the whole band anew."""
    borders = comparison.borders
    band = find_band(comparison) if afresh else Band.along(borders, path, _RADIUS)
    return search_widening(band.joined(_holes(borders, path)), comparison)


class Fit(NamedTuple):
    """How well some pairs of passages fit each other, over all the paths of a band."""

    log_ratios: Tensor  # [passages] how much likelier the text is as a translation than as two unrelated texts
    src_alone: Tensor  # [src sentences] the probability that each one is in a gap
    tgt_alone: Tensor  # [tgt sentences]


def fit_within(band: Band, comparison: Comparison) -> Fit:
    scores = score_band(band, comparison.shapes, comparison.scores)
    posteriors = bead_posteriors(band, band.low.new_tensor(comparison.shapes), scores, comparison.run_bonus)
    src_alone, tgt_alone = alone_probabilities(band, posteriors.beads)
    return Fit(posteriors.log_totals, src_alone[1:], tgt_alone[1:])


def fit_near(path: BeadPath, comparison: Comparison) -> Fit:
    return fit_within(Band.along(comparison.borders, path, _MARGIN), comparison)
