"""Forward-backward over a band, and the path with the most sentences expected to be in the right bead.

`scores` [points, shapes] are the log weights of the beads that end at each point. The first two shapes are 1-0 and
0-1; one of these that follows its like gains `run_bonus`, which is what makes a long gap cheap.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from torch_smt.runtime.device import uses_kernels
from torch_smt.sentences.band import Band, Path
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.ragged import steps_of

Shapes = Sequence[tuple[int, int]]
_POINTS_PER_STEP = 2**18


def _predecessors(band: Band, shapes: Tensor) -> tuple[Tensor, tuple[Tensor, ...]]:
    """[points, shapes] where each bead starts, or -1; and the points of each anti-diagonal of all documents."""
    row, i, j = band.points()
    document = band.document[row]
    earlier, column = row[:, None] - shapes[:, 0], j[:, None] - shapes[:, 1]
    inside, earlier = earlier >= band.first_rows[document, None], earlier.clamp(min=0)
    inside &= (column >= band.low[earlier]) & (column <= band.high[earlier])
    levels, order = (i - band.borders[0][document] + j - band.borders[1][document]).sort()
    return torch.where(inside, band.offsets[earlier] + column - band.low[earlier], -1), order.split(
        levels.bincount().tolist()
    )


def _arrays(band: Band, shapes: Tensor, values: Tensor) -> list[object]:
    return [part.numpy() for part in (band.first_rows, band.low, band.high, band.offsets, shapes, values)]


def bead_posteriors(band: Band, shapes: Tensor, scores: Tensor, run_bonus: float) -> Tensor:
    """Like `scores`, which it may overwrite."""
    if uses_kernels(scores.device):
        from torch_smt.sentences import kernels

        kernels.to_posteriors(*_arrays(band, shapes, scores), run_bonus)
        return scores
    starts, levels = _predecessors(band, shapes)
    scores, count = scores.double().masked_fill(starts < 0, -torch.inf), len(shapes)
    shape = torch.arange(count, device=scores.device)
    bonus = torch.diag(run_bonus * (shape < 2).double())  # [last shape, next shape]
    forward, backward = torch.full_like(scores, -torch.inf), torch.full_like(scores, -torch.inf)
    forward[levels[0], -1] = 0
    for points in levels[1:]:
        forward[points] = (forward[starts[points]] + bonus).logsumexp(2) + scores[points]
    follows = torch.full((len(scores) + 1, count), -1, device=scores.device)  # where each bead from a point ends
    follows[starts, shape] = torch.arange(len(scores), device=scores.device)[:, None]
    ends = band.offsets[band.first_rows[1:]] - 1
    is_end = torch.zeros_like(starts[:, :1], dtype=torch.bool).index_fill_(0, ends, True)
    for points in reversed(levels):
        later = follows[points]
        onward = (scores[later, shape] + backward[later, shape]).masked_fill_(later < 0, -torch.inf)
        backward[points] = (onward[:, None] + bonus).logsumexp(2).masked_fill_(is_end[points], 0)
    totals = forward[ends].logsumexp(1)[band.document[band.points()[0]], None]
    return (forward + backward - totals).exp().float().masked_fill_(starts < 0, 0)


def _best_beads(band: Band, shapes: Tensor, gains: Tensor) -> tuple[Tensor, Tensor]:
    """The end points and shapes of each document's path with the greatest sum, in order."""
    if uses_kernels(gains.device):
        from torch_smt.sentences import kernels

        points, chosen = kernels.best_beads(*_arrays(band, shapes, gains))
        return torch.from_numpy(points), torch.from_numpy(chosen)
    starts, levels = _predecessors(band, shapes)
    best = gains.new_full((len(gains) + 1,), -torch.inf, dtype=torch.float64).index_fill_(0, levels[0], 0)
    choices = torch.zeros_like(starts[:, 0])
    for points in levels[1:]:
        best[points], choices[points] = (best[starts[points]] + gains[points]).max(1)
    back = starts.gather(1, choices[:, None])[:, 0]
    trail = [band.offsets[band.first_rows[1:]] - 1]
    for _ in levels[1:]:
        trail.append(torch.where(back[trail[-1]] < 0, trail[-1], back[trail[-1]]))
    points = torch.cat(trail).unique()
    points = points[back[points] >= 0]
    return points, choices[points]


def row_steps(band: Band) -> list[slice]:
    """Runs of rows with a bounded number of points."""
    return steps_of(band.offsets.diff(), _POINTS_PER_STEP)


def score_band(band: Band, shapes: Shapes, score: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
    """`score(i, j)` gives [points, shapes]. What it gives for a bead that leaves its document is never read."""
    scores = torch.empty(len(band), len(shapes), device=band.low.device)
    for rows in row_steps(band):
        scores[band.offsets[rows.start] : band.offsets[rows.stop]] = score(*band.points(rows)[1:])
    return scores


def best_path(band: Band, shapes: Shapes, posteriors: Tensor) -> Path:
    """Overwrites `posteriors`. A lone sentence's probability is that of its having no translation, at any point."""
    sizes, (_, i, j) = band.low.new_tensor(shapes), band.points()
    alone = [
        sum_by(ends, posteriors[:, side], int(band.borders[side][-1]) + 1).float() for side, ends in enumerate((i, j))
    ]
    gains = posteriors.mul_(sizes.sum(1))
    for side, ends in enumerate((i, j)):
        gains[:, side].lerp_(alone[side].index_select(0, ends), 0.99)
    points, chosen = _best_beads(band, sizes, gains)
    i, j, size = i[points], j[points], sizes[chosen]
    probability = torch.where(
        chosen == 0, alone[0][i], torch.where(chosen == 1, alone[1][j], gains[points, chosen] / size.sum(1))
    )
    document = band.document[torch.searchsorted(band.offsets, points, right=True) - 1]
    return Path(document, i, j, size[:, 0], size[:, 1], probability.clamp(0, 1))


def search(band: Band, shapes: Shapes, score: Callable[[Tensor, Tensor], Tensor], run_bonus: float = 0.0) -> Path:
    posteriors = bead_posteriors(band, band.low.new_tensor(shapes), score_band(band, shapes, score), run_bonus)
    return best_path(band, shapes, posteriors)
