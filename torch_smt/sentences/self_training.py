"""The default method: find the band from coarse to fine, align, learn from the sure beads, and again."""

from collections.abc import Iterable

import torch
from torch import Tensor

from torch_smt.runtime.parallel import map_batches
from torch_smt.runtime.progress import log
from torch_smt.sentences.band import Band, Borders, Path
from torch_smt.sentences.bead_model import RUN_BONUS, SHAPES, BeadModel
from torch_smt.sentences.documents import Documents
from torch_smt.sentences.lattice import search
from torch_smt.sentences.shared_lexicon import SharedLexicon
from torch_smt.sentences.word_evidence import WordEvidence
from torch_smt.tensors.ragged import offsets_of, spread

Evidence = tuple[WordEvidence, WordEvidence]
_BLOCK_SHAPES = ((1, 0), (0, 1), (1, 1))
_BRANCHING, _MOST_BLOCKS = 4, 64
_RADIUS, _LATER_RADIUS, _MARGIN, _WIDENINGS = 4, 2, 2, 4
_WORD_WEIGHT = 0.5
_SURE, _ANCHOR_RUN = 0.8, 5
_FEWEST_TO_LEARN_FROM = 15
_MOST_POINTS_A_ROW = 20
_NEGLIGIBLE_DOUBT = 0.003
_SMALLEST_HOLE, _POINTS_FOR_HOLES = 8, 2**20
_ROUNDS, _ROUNDS_WHEN_LARGE, _LARGE = 5, 3, 3000


def _word_scores(evidence: Evidence, shapes: Tensor, i: Tensor, j: Tensor) -> Tensor:
    views = [(evidence[0], i, j, shapes), (evidence[1], j, i, shapes.flip(1))]
    forward, reverse = map_batches(lambda view: WordEvidence.gains(*view), views, i.device)
    return _WORD_WEIGHT * (forward + reverse)


def _blocks(borders: Borders, size: int) -> tuple[Borders, Borders]:
    """Each document's first block, and each block's first sentence. Both sides get as many blocks."""
    if size == 1:
        src, tgt = (torch.arange(int(side[-1]) + 1, device=side.device) for side in borders)
        return borders, (src, tgt)
    counts = (torch.maximum(borders[0].diff(), borders[1].diff()) + size - 1) // size
    document, block = spread(counts)
    src, tgt = (
        torch.cat([side[document] + side.diff()[document] * block // counts[document], side[-1:]]) for side in borders
    )
    return (offsets_of(counts), offsets_of(counts)), (src, tgt)


def _find_band(borders: Borders, evidence: Evidence) -> Band:
    """Aligns long runs of sentences by their words, then shorter ones near that path, so that work stays linear."""
    size, longest = 1, int(torch.maximum(borders[0].diff(), borders[1].diff()).max())
    while longest > _MOST_BLOCKS * size:
        size *= _BRANCHING
    blocks, cuts = _blocks(borders, size)
    band = Band.diagonal(blocks, torch.full_like(borders[0][1:], _MOST_BLOCKS))
    shapes = borders[0].new_tensor(_BLOCK_SHAPES)
    while size > 1:
        coarse = evidence[0].in_blocks(*cuts), evidence[1].in_blocks(*cuts[::-1])
        # With no word to go by, the penalty keeps the path on the diagonal.
        penalty = 2.0 * (shapes.prod(1) == 0)
        path = search(band, _BLOCK_SHAPES, lambda i, j, c=coarse, p=penalty: _word_scores(c, shapes, i, j) - p)  # type: ignore[misc]
        size //= _BRANCHING
        blocks, finer = _blocks(borders, size)
        starts, ends = (
            [
                torch.searchsorted(new, old[at]).clamp(side[path.document], side[path.document + 1])
                for new, old, at, side in zip(finer, cuts, point, blocks)
            ]
            for point in ((path.i - path.src_size, path.j - path.tgt_size), (path.i, path.j))
        )
        band, cuts = Band.around(blocks, path.document, (starts[0], starts[1]), (ends[0], ends[1]), _RADIUS), finer
    return band


def _search_widening(band: Band, model: BeadModel, evidence: Evidence) -> Path:
    """Searches again with more room around the beads that come near the edge."""
    shapes = band.low.new_tensor(SHAPES)
    for widening in range(1, _WIDENINGS + 2):
        path = search(band, SHAPES, lambda i, j: model(i, j) + _word_scores(evidence, shapes, i, j), RUN_BONUS)
        cramped = band.near_edge(path, _MARGIN) & path.is_pair
        if not bool(cramped.any()) or len(band) > _POINTS_FOR_HOLES // 4 + _MOST_POINTS_A_ROW * len(band.low):
            break
        band = band.joined(Band.along(band.borders, path, torch.where(cramped, _RADIUS << widening, _LATER_RADIUS)))
    return path


def _holes(borders: Borders, path: Path) -> Band:
    """The boxes between runs of sure beads where both sides went unmatched, since the band may have missed the way.

    The smallest come first, within a fixed number of points.
    """
    sure = torch.nn.functional.pad((path.is_pair & (path.probability > _SURE)).cumsum(0), (_ANCHOR_RUN, 0))
    anchors = path.select(sure[_ANCHOR_RUN:] - sure[:-_ANCHOR_RUN] == _ANCHOR_RUN)
    i, j = (torch.cat([ends, side]).sort().values for ends, side in zip((anchors.i, anchors.j), borders))
    areas, order = (i.diff() * j.diff() * (torch.minimum(i.diff(), j.diff()) >= _SMALLEST_HOLE)).sort()
    holes = order[(areas > 0) & (areas.cumsum(0) <= _POINTS_FOR_HOLES)]
    document = torch.searchsorted(borders[0], i[holes], right=True) - 1
    return Band.around(borders, document, (i[holes], j[holes]), (i[holes + 1], j[holes + 1]), _ANCHOR_RUN)


def align_by_self_training(src: Documents, tgt: Documents, entries: Iterable[tuple[str, str, float]]) -> Path:
    borders, model, lexicon = (src.borders, tgt.borders), BeadModel(src, tgt), SharedLexicon(src, tgt, entries)
    rounds, evidence = _ROUNDS if len(src.endings) < _LARGE else _ROUNDS_WHEN_LARGE, lexicon.evidence()
    path = _search_widening(_find_band(borders, evidence), model, evidence)
    for number in range(1, rounds):
        sure = path.select(path.is_pair & (path.probability > _SURE))
        if number > 1 and int((path.probability < _SURE).sum()) < _NEGLIGIBLE_DOUBT * len(path.i):
            break
        log.info(f"aligning sentences, round {number}: learning from {len(sure.i):,} beads")
        if len(sure.i) >= _FEWEST_TO_LEARN_FROM:
            model.refit(sure)
            lexicon.learn(sure)
            evidence = lexicon.evidence()
        band = _find_band(borders, evidence) if number == 1 else Band.along(borders, path, _RADIUS)
        path = _search_widening(band.joined(_holes(borders, path)), model, evidence)
    return path
