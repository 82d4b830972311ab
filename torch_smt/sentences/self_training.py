"""The default method: find the band from coarse to fine, align, learn from the sure beads, and align again."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.runtime.parallel import map_batches
from torch_smt.runtime.progress import log
from torch_smt.sentences.band import Band, BeadPath, Borders, Points
from torch_smt.sentences.bead_model import RUN_BONUS, SHAPES, BeadModel
from torch_smt.sentences.documents import Documents
from torch_smt.sentences.lattice import GAP_SHAPES, search
from torch_smt.sentences.shared_lexicon import Evidence, KnownPair, SharedLexicon
from torch_smt.sentences.word_evidence import WordEvidence
from torch_smt.tensors.ragged import offsets_of, spread

_WORD_WEIGHT = 0.5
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

# The rounds of learning.
_SURE = 0.8
_FEWEST_TO_LEARN_FROM = 15
_NEGLIGIBLE_DOUBT = 0.003
"""Learning stops once no greater share of the beads is unsure."""
_ROUNDS = 5
_ROUNDS_WHEN_LARGE = 3
_LARGE = 3000
"""From this many src sentences on, the first round already teaches most of the words."""


def _word_scores(evidence: Evidence, shapes: Tensor, i: Tensor, j: Tensor) -> Tensor:
    """Returns [points, shapes] what the words say for each bead. The two directions run side by side."""
    directions = [(evidence.tgt_given_src, i, j, shapes), (evidence.src_given_tgt, j, i, shapes.flip(1))]
    forward, reverse = map_batches(lambda arguments: WordEvidence.gains(*arguments), directions, i.device)
    return _WORD_WEIGHT * (forward + reverse)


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


def _align_blocks(band: Band, blocks: _Blocks, evidence: Evidence) -> BeadPath:
    """Aligns blocks by their words alone."""
    block_evidence = Evidence(
        tgt_given_src=evidence.tgt_given_src.in_blocks(blocks.cuts.src, blocks.cuts.tgt),
        src_given_tgt=evidence.src_given_tgt.in_blocks(blocks.cuts.tgt, blocks.cuts.src),
    )
    shapes = band.low.new_tensor(_BLOCK_SHAPES)
    penalties = _BLOCK_GAP_PENALTY * (shapes == 0).any(1)
    return search(band, _BLOCK_SHAPES, lambda i, j: _word_scores(block_evidence, shapes, i, j) - penalties)


def _find_band(borders: Borders, evidence: Evidence) -> Band:
    """Aligns long blocks in full, and then ever shorter ones near the path before, so that the work stays linear."""
    longest_document = int(torch.maximum(borders.src.diff(), borders.tgt.diff()).max())
    size = 1
    while longest_document > _MOST_BLOCKS * size:
        size *= _BRANCHING
    blocks = _Blocks.of(borders, size)
    band = Band.diagonal(blocks.borders, torch.full_like(borders.src[1:], _MOST_BLOCKS))
    while size > 1:
        path = _align_blocks(band, blocks, evidence)
        size //= _BRANCHING
        finer = _Blocks.of(borders, size)
        starts = finer.points_from(blocks, path.starts, path.document)
        ends = finer.points_from(blocks, path.ends, path.document)
        band = Band.around(finer.borders, path.document, starts, ends, _RADIUS)
        blocks = finer
    return band


def _search_widening(band: Band, model: BeadModel, evidence: Evidence) -> BeadPath:
    """Aligns sentences, and again with ever more room round the beads that come near the band's edge."""
    shapes = band.low.new_tensor(SHAPES)
    rows = len(band.low)
    most_points = _MOST_POINTS_A_ROW * rows + min(_SPARE_POINTS_A_ROW * rows, _MOST_SPARE_POINTS)
    radius = _RADIUS
    for _ in range(_MOST_SEARCHES):
        path = search(band, SHAPES, lambda i, j: model.scores(i, j) + _word_scores(evidence, shapes, i, j), RUN_BONUS)
        is_cramped = band.near_edge(path, _MARGIN) & path.is_pair
        if not bool(is_cramped.any()) or len(band) > most_points:
            break
        radius *= 2
        band = band.joined(Band.along(band.borders, path, torch.where(is_cramped, radius, _MARGIN)))
    return path


def _holes(borders: Borders, path: BeadPath) -> Band:
    """Returns a wider band where both sides have many sentences between anchors: the path may have missed the way."""
    # 1. An anchor is a bead that ends a run of sure ones. The corners of the documents count as anchors too.
    sure_so_far = pad((path.is_pair & (path.probability > _SURE)).cumsum(0), (_ANCHOR_RUN, 0))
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


def _bead_scores(path: BeadPath, model: BeadModel, evidence: Evidence) -> Tensor:
    """Returns [beads] the log of how much likelier each is as a translation than as unrelated sentences.

    A run of gaps pays only for its first, so that an excerpt is not blamed for the length of the other document.
    """
    shapes = path.i.new_tensor(SHAPES)
    sizes = torch.stack([path.src_size, path.tgt_size], 1)
    shape = (sizes[:, None] == shapes).all(2).long().argmax(1)
    scores = model.scores(path.i, path.j) + _word_scores(evidence, shapes, path.i, path.j)  # [beads, shapes]
    continues_gap = ~path.is_pair & (shape.diff(prepend=shape[:1] - 1) == 0) & (path.document == path.document.roll(1))
    return scores.gather(1, shape[:, None])[:, 0].masked_fill(continues_gap, 0)


def align_by_self_training(src: Documents, tgt: Documents, known: Iterable[KnownPair]) -> tuple[BeadPath, Tensor]:
    """Aligns by what the two sides spell alike and by the `known` pairs, then learns from that and aligns again.

    It returns the path, and the scores of its beads.
    """
    borders = Borders(src.borders, tgt.borders)
    model = BeadModel(src, tgt)
    lexicon = SharedLexicon(src, tgt, known)
    evidence = lexicon.evidence()
    path = _search_widening(_find_band(borders, evidence), model, evidence)

    rounds = _ROUNDS if len(src.endings) < _LARGE else _ROUNDS_WHEN_LARGE
    for number in range(1, rounds):
        if number > 1 and int((path.probability < _SURE).sum()) < _NEGLIGIBLE_DOUBT * len(path):
            break
        sure = path.select(path.is_pair & (path.probability > _SURE))
        can_learn = len(sure) >= _FEWEST_TO_LEARN_FROM
        if number > 1 and not can_learn:
            break
        if can_learn:
            log.info(f"aligning sentences, round {number}: learning from {len(sure):,} beads")
            model.refit(sure)
            lexicon.learn(sure)
            evidence = lexicon.evidence()
        # The first words that are learned may show a quite different way, so the band is found afresh once.
        band = _find_band(borders, evidence) if number == 1 else Band.along(borders, path, _RADIUS)
        path = _search_widening(band.joined(_holes(borders, path)), model, evidence)
    return path, _bead_scores(path, model, evidence)
