"""Hill climbing over the alignments one move or one swap away, for models with fertility.

Here the batch is the first axis, since converged pairs drop out, and position 0 is the null word.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

IMPOSSIBLE = -1e4
"""A finite log probability, so that a climb can compare two impossible alignments and leave them."""
_MIN_GAIN = 1e-4


@dataclass(frozen=True)
class AlignmentScores:
    """log P(src, a | tgt) = sum_j links[j, a_j] + sum_i fertilities[i, number of j with a_j = i]"""

    links: Tensor  # [batch, src, null + tgt]
    fertilities: Tensor  # [batch, null + tgt, src + 2]
    src_mask: Tensor  # [batch, src]
    tgt_mask: Tensor  # [batch, null + tgt]

    def select(self, rows: Tensor) -> "AlignmentScores":
        return AlignmentScores(*(field.index_select(0, rows) for field in vars(self).values()))

    def fertility(self, alignment: Tensor) -> Tensor:
        return torch.zeros_like(self.tgt_mask, dtype=torch.long).scatter_add_(1, alignment, self.src_mask.long())

    def _fertility_scores(self, fertility: Tensor) -> Tensor:
        return self.fertilities.gather(2, fertility[:, :, None])[:, :, 0]

    def score(self, alignment: Tensor) -> Tensor:
        links = self.links.gather(2, alignment[:, :, None])[:, :, 0] * self.src_mask
        return links.sum(1) + (self._fertility_scores(self.fertility(alignment)) * self.tgt_mask).sum(1)

    def gains(self, alignment: Tensor) -> tuple[Tensor, Tensor]:
        """Log ratios to `alignment` of moves [batch, src, null + tgt] and of swaps, symmetric [batch, src, src]."""
        fertility = self.fertility(alignment)
        now = self._fertility_scores(fertility)
        joining = (self._fertility_scores(fertility + 1) - now).masked_fill_(~self.tgt_mask, -torch.inf)
        leaving = (self._fertility_scores((fertility - 1).clamp(min=0)) - now).gather(1, alignment)
        own = self.links.gather(2, alignment[:, :, None]).masked_fill_(~self.src_mask[:, :, None], torch.inf)
        relinked = (self.links - own).scatter_(2, alignment[:, :, None], -torch.inf)
        taking = relinked.gather(2, alignment[:, None].expand(-1, alignment.shape[1], -1))
        return relinked.add_(joining[:, None]).add_(leaving[:, :, None]), taking + taking.transpose(1, 2)

    def neighbors(self, alignment: Tensor, steps: Tensor) -> Tensor:
        """[batch, steps, src]. `steps` [batch, steps] index the flattened moves followed by the flattened swaps."""
        _, width, height = self.links.shape
        is_move, swap = steps < width * height, (steps - width * height).clamp(min=0)
        first = torch.where(is_move, steps // height, swap // width)
        second = torch.where(is_move, first, swap % width)
        for_first = torch.where(is_move, steps % height, alignment.gather(1, second))
        changed = alignment[:, None].repeat(1, steps.shape[1], 1)
        changed.scatter_(2, second[:, :, None], alignment.gather(1, first)[:, :, None])
        return changed.scatter_(2, first[:, :, None], for_first[:, :, None])


def climb(scores: AlignmentScores, start: Tensor) -> Tensor:
    """Take each pair's best step until none gains. One host sync a step, and at most two steps a word."""
    alignment = start.clone()
    rows = torch.arange(len(start), device=start.device)
    for _ in range(2 * start.shape[1]):
        current = alignment[rows]
        gain, step = torch.cat([gains.flatten(1) for gains in scores.gains(current)], 1).max(1)
        rising = (gain > _MIN_GAIN).nonzero()[:, 0]
        if not len(rising):
            break
        rows, scores = rows[rising], scores.select(rising)
        alignment[rows] = scores.neighbors(current[rising], step[rising, None])[:, 0]
    return alignment


@dataclass(frozen=True)
class NeighborhoodPosterior:
    links: Tensor  # [batch, src, null + tgt]
    fertilities: Tensor  # [3, batch, null + tgt] one below, at and one above the centre's
    fertility_weights: Tensor  # the posterior of each of those
    log_likelihood: Tensor  # [batch]


def neighborhood_posterior(scores: AlignmentScores, center: Tensor) -> NeighborhoodPosterior:
    """Exact posteriors over `center`, its moves and its swaps."""
    # The clamp only acts on a climb that ran out of steps.
    moves, swaps = (gains.clamp_(max=60).exp_() for gains in scores.gains(center))
    total = 1 + moves.sum((1, 2)) + swaps.sum((1, 2)) / 2
    moves, swaps = moves.div_(total[:, None, None]), swaps.div_(total[:, None, None])
    more = moves.sum(1)
    fewer = torch.zeros_like(more).scatter_add_(1, center, moves.sum(2))
    links = moves.scatter_add_(2, center[:, None].expand_as(swaps), swaps)
    links.scatter_(2, center[:, :, None], ((1 - links.sum(2)).clamp(min=0) * scores.src_mask)[:, :, None])
    fertility = scores.fertility(center)
    return NeighborhoodPosterior(
        links,
        torch.stack([(fertility - 1).clamp(min=0), fertility, fertility + 1]),
        torch.stack([fewer, (1 - fewer - more).clamp(min=0), more]) * scores.tgt_mask,
        scores.score(center) + total.log(),
    )
