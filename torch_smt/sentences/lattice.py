"""Forward-backward over a band, and the path with the most sentences expected to be in the right bead.

A bead's shape is its numbers of src and tgt sentences. `scores` [points, shapes] are the log weights of the beads that
end at each point. The first two shapes are the gaps, 1-0 and 0-1. A gap that follows one of the same shape gains
`run_bonus`, which is what makes a long run of them cheap.

The tensor code takes one step for each anti-diagonal, whose points depend only on earlier anti-diagonals.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.runtime.device import uses_kernels
from torch_smt.sentences.band import Band, BeadPath
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.ragged import steps_of

Shapes = Sequence[tuple[int, int]]
BeadScorer = Callable[[Tensor, Tensor], Tensor]
"""Given the i and j of some points, it returns the scores [points, shapes] of the beads that end there."""

GAP_SHAPES = ((1, 0), (0, 1))
_POINTS_PER_STEP = 2**18
_SENTENCE_SHARE = 0.99
"""How much a gap's merit rests on its sentence being alone anywhere. The rest picks the likeliest place for it."""


def _bead_starts(band: Band, shapes: Tensor) -> Tensor:
    """Returns [points, shapes] the point at which each bead starts, or -1 if that lies outside the band."""
    row, _, j = band.points()
    start_row = row[:, None] - shapes[:, 0]
    start_j = j[:, None] - shapes[:, 1]
    is_inside = start_row >= band.first_rows[band.document[row], None]
    start_row = start_row.clamp(min=0)
    is_inside &= (start_j >= band.low[start_row]) & (start_j <= band.high[start_row])
    return torch.where(is_inside, band.offsets[start_row] + start_j - band.low[start_row], -1)


def _anti_diagonals(band: Band) -> tuple[Tensor, ...]:
    """Returns the points of all documents, grouped by the number of their document's sentences that lie before them."""
    row, i, j = band.points()
    document = band.document[row]
    sentences_before = (i - band.borders.src[document]) + (j - band.borders.tgt[document])
    return sentences_before.argsort().split(sentences_before.bincount().tolist())


def _kernel_arguments(band: Band, shapes: Tensor, values: Tensor) -> list[object]:
    return [part.numpy() for part in (band.first_rows, band.low, band.high, band.offsets, shapes, values)]


class Posteriors(NamedTuple):
    beads: Tensor  # [points, shapes] the probability that each bead is on the path
    log_totals: Tensor  # [documents] the log of the summed weights of all paths


def bead_posteriors(band: Band, shapes: Tensor, scores: Tensor, run_bonus: float) -> Posteriors:
    """Sums over all paths. It may overwrite `scores`."""
    if uses_kernels(scores.device):
        from torch_smt.sentences import kernels

        log_totals = kernels.to_posteriors(*_kernel_arguments(band, shapes, scores), run_bonus)
        return Posteriors(scores, torch.from_numpy(log_totals))

    device = scores.device
    starts = _bead_starts(band, shapes)
    diagonals = _anti_diagonals(band)
    scores = scores.double().masked_fill(starts < 0, -torch.inf)
    shape = torch.arange(len(shapes), device=device)
    bonus = torch.diag(run_bonus * (shape < len(GAP_SHAPES)).double())  # [shapes, shapes], for one bead after another

    # 1. forward[point, shape] sums the paths from the document's start that end with that bead.
    forward = torch.full_like(scores, -torch.inf)
    forward[diagonals[0], -1] = 0  # a document starts as if after a bead that is no gap
    for points in diagonals[1:]:
        before = forward[starts[points]]  # [points, shape, the shape before it]
        forward[points] = (before + bonus).logsumexp(2) + scores[points]

    # 2. ends[point, shape] is where the bead that starts at the point ends. The spare row takes the starts of -1.
    ends = torch.full((len(scores) + 1, len(shapes)), -1, device=device)
    ends[starts, shape] = torch.arange(len(scores), device=device)[:, None]

    # 3. backward[point, shape] sums the paths that go on from that bead to the document's end.
    backward = torch.full_like(scores, -torch.inf)
    is_last = torch.zeros_like(starts[:, :1], dtype=torch.bool).index_fill_(0, band.last_points, True)
    for points in reversed(diagonals):
        later = ends[points]  # [points, the next shape]
        onward = (scores[later, shape] + backward[later, shape]).masked_fill_(later < 0, -torch.inf)
        backward[points] = (onward[:, None] + bonus).logsumexp(2).masked_fill_(is_last[points], 0)

    # 4. Divide by the sum over all paths of the bead's document.
    row, _, _ = band.points()
    log_totals = forward[band.last_points].logsumexp(1)
    posteriors = (forward + backward - log_totals[band.document[row], None]).exp().float()
    return Posteriors(posteriors.masked_fill_(starts < 0, 0), log_totals)


def _best_beads(band: Band, shapes: Tensor, merits: Tensor) -> tuple[Tensor, Tensor]:
    """Returns the end points and shapes, in order, of each document's path with the greatest sum of `merits`."""
    if uses_kernels(merits.device):
        from torch_smt.sentences import kernels

        points, chosen = kernels.best_beads(*_kernel_arguments(band, shapes, merits))
        return torch.from_numpy(points), torch.from_numpy(chosen)

    starts = _bead_starts(band, shapes)
    diagonals = _anti_diagonals(band)

    # 1. Find the best path to each point, and its last shape. The spare last element serves the starts of -1.
    best = merits.new_full((len(merits) + 1,), -torch.inf, dtype=torch.float64).index_fill_(0, diagonals[0], 0)
    last_shapes = torch.zeros_like(starts[:, 0])
    for points in diagonals[1:]:
        best[points], last_shapes[points] = (best[starts[points]] + merits[points]).max(1)

    # 2. Walk back through all documents at once. One that has reached its first point stays there.
    previous = starts.gather(1, last_shapes[:, None])[:, 0]
    trail = [band.last_points]
    for _ in diagonals[1:]:
        step = previous[trail[-1]]
        trail.append(torch.where(step < 0, trail[-1], step))
    points = torch.cat(trail).unique()
    points = points[previous[points] >= 0]
    return points, last_shapes[points]


def score_band(band: Band, shapes: Shapes, score: BeadScorer) -> Tensor:
    """Returns the scores of all beads, made a few rows at a time. That of a bead that leaves the band is never read."""
    scores = torch.empty(len(band), len(shapes), dtype=torch.float32, device=band.low.device)
    for rows in steps_of(band.offsets.diff(), _POINTS_PER_STEP):
        _, i, j = band.points(rows)
        scores[band.offsets[rows.start] : band.offsets[rows.stop]] = score(i, j)
    return scores


def alone_probabilities(band: Band, posteriors: Tensor) -> tuple[Tensor, Tensor]:
    """Returns for each side [sentences + 1] the probability that the sentence before each point is in a gap."""
    _, i, j = band.points()
    src_alone = sum_by(i, posteriors[:, 0], int(band.borders.src[-1]) + 1)
    tgt_alone = sum_by(j, posteriors[:, 1], int(band.borders.tgt[-1]) + 1)
    return src_alone.float(), tgt_alone.float()


def best_path(band: Band, shapes: Shapes, posteriors: Tensor) -> BeadPath:
    """Returns the path with the most sentences expected to be in the right bead. It overwrites `posteriors`.

    A gap is right if its sentence has no translation, at whichever point the path passes that sentence.
    """
    sizes = band.low.new_tensor(shapes)  # [shapes, 2]
    _, i, j = band.points()

    # 1. Sum the probability that the sentence before each i, and before each j, is alone: [sentences + 1].
    src_alone, tgt_alone = alone_probabilities(band, posteriors)

    # 2. A bead's merit is the number of sentences that it is expected to get right: [points, shapes].
    merits = posteriors.mul_(sizes.sum(1))
    merits[:, 0].lerp_(src_alone.index_select(0, i), _SENTENCE_SHARE)
    merits[:, 1].lerp_(tgt_alone.index_select(0, j), _SENTENCE_SHARE)

    # 3. Take the best path, and recover its beads' probabilities: [beads].
    points, chosen = _best_beads(band, sizes, merits)
    i, j = i[points], j[points]
    probability = merits[points, chosen] / sizes[chosen].sum(1)
    probability = torch.where(chosen == 0, src_alone[i], probability)
    probability = torch.where(chosen == 1, tgt_alone[j], probability)
    return BeadPath(
        document=band.document[band.rows_of(points)],
        i=i,
        j=j,
        src_size=sizes[chosen, 0],
        tgt_size=sizes[chosen, 1],
        probability=probability.clamp(0, 1),
    )


def search(band: Band, shapes: Shapes, score: BeadScorer, run_bonus: float = 0.0) -> BeadPath:
    """Scores the band's beads, and returns the best path through it."""
    scores = score_band(band, shapes, score)
    posteriors = bead_posteriors(band, band.low.new_tensor(shapes), scores, run_bonus)
    return best_path(band, shapes, posteriors.beads)
