"""Hill climbing over the alignments one move or one swap away, for models with fertility.

A move links one src word to another tgt word, and a swap exchanges the links of two src words. Here the batch is the
first axis, since converged pairs drop out, and position 0 is the null word.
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
        return AlignmentScores(
            links=self.links.index_select(0, rows),
            fertilities=self.fertilities.index_select(0, rows),
            src_mask=self.src_mask.index_select(0, rows),
            tgt_mask=self.tgt_mask.index_select(0, rows),
        )

    def fertility(self, alignment: Tensor) -> Tensor:
        """Returns [batch, null + tgt] how many src words each position has in `alignment` [batch, src]."""
        return torch.zeros_like(self.tgt_mask, dtype=torch.long).scatter_add_(1, alignment, self.src_mask.long())

    def _fertility_scores(self, fertility: Tensor) -> Tensor:
        return self.fertilities.gather(2, fertility[:, :, None])[:, :, 0]

    def score(self, alignment: Tensor) -> Tensor:
        """Returns [batch] log P(src, alignment | tgt)."""
        links = self.links.gather(2, alignment[:, :, None])[:, :, 0] * self.src_mask
        fertilities = self._fertility_scores(self.fertility(alignment)) * self.tgt_mask
        return links.sum(1) + fertilities.sum(1)

    def gains(self, alignment: Tensor) -> tuple[Tensor, Tensor]:
        """Returns log ratios to `alignment`: of moves [batch, src, null + tgt], and of swaps [batch, src, src].

        The swaps are symmetric. A step that changes nothing, or touches padding, gains -inf.
        """
        # 1. What the link's own term gains if src word j goes to position i: [batch, src, null + tgt].
        own = self.links.gather(2, alignment[:, :, None]).masked_fill_(~self.src_mask[:, :, None], torch.inf)
        relinked = (self.links - own).scatter_(2, alignment[:, :, None], -torch.inf)

        # 2. A swap is two such changes, and leaves every fertility as it is.
        taking = relinked.gather(2, alignment[:, None].expand(-1, alignment.shape[1], -1))  # j takes the link of k
        swaps = taking + taking.transpose(1, 2)

        # 3. A move also gives one position a word more, and another a word less.
        fertility = self.fertility(alignment)
        now = self._fertility_scores(fertility)
        joining = (self._fertility_scores(fertility + 1) - now).masked_fill_(~self.tgt_mask, -torch.inf)
        leaving = (self._fertility_scores((fertility - 1).clamp(min=0)) - now).gather(1, alignment)  # [batch, src]
        moves = relinked.add_(joining[:, None]).add_(leaving[:, :, None])
        return moves, swaps

    def neighbors(self, alignment: Tensor, steps: Tensor) -> Tensor:
        """Returns [batch, steps, src]. `steps` [batch, steps] index the flattened moves, then the flattened swaps."""
        _, width, height = self.links.shape
        is_move = steps < width * height
        swap = (steps - width * height).clamp(min=0)
        # A step changes the links of two src words. In a move they are the same word, and the later write wins.
        first = torch.where(is_move, steps // height, swap // width)
        second = torch.where(is_move, first, swap % width)
        link_of_first = torch.where(is_move, steps % height, alignment.gather(1, second))
        changed = alignment[:, None].repeat(1, steps.shape[1], 1)
        changed.scatter_(2, second[:, :, None], alignment.gather(1, first)[:, :, None])
        return changed.scatter_(2, first[:, :, None], link_of_first[:, :, None])


def climb(scores: AlignmentScores, start: Tensor) -> Tensor:
    """Takes each pair's best step until none gains. It waits for the device once a step, and at most twice a word."""
    alignment = start.clone()
    climbing = torch.arange(len(start), device=start.device)
    for _ in range(2 * start.shape[1]):
        current = alignment[climbing]
        moves, swaps = scores.gains(current)
        gain, step = torch.cat([moves.flatten(1), swaps.flatten(1)], 1).max(1)
        rising = (gain > _MIN_GAIN).nonzero()[:, 0]
        if not len(rising):
            break
        climbing = climbing[rising]
        scores = scores.select(rising)
        alignment[climbing] = scores.neighbors(current[rising], step[rising, None])[:, 0]
    return alignment


@dataclass(frozen=True)
class NeighborhoodPosterior:
    """What is expected of an alignment that is drawn from a neighbourhood."""

    links: Tensor  # [batch, src, null + tgt]
    fertilities: Tensor  # [3, batch, null + tgt] one below, at and one above the centre's
    fertility_weights: Tensor  # the posterior of each of those
    log_likelihood: Tensor  # [batch]


def neighborhood_posterior(scores: AlignmentScores, center: Tensor) -> NeighborhoodPosterior:
    """Returns exact posteriors over `center`, its moves and its swaps."""
    # 1. Each neighbour's probability over the centre's, and then its share of all. Each swap is listed twice.
    # The clamp only acts on a climb that ran out of steps.
    moves, swaps = (gains.clamp_(max=60).exp_() for gains in scores.gains(center))
    total = 1 + moves.sum((1, 2)) + swaps.sum((1, 2)) / 2  # [batch]
    moves.div_(total[:, None, None])
    swaps.div_(total[:, None, None])

    # 2. A position has a word more if a move goes to it, and a word less if a move leaves it: [batch, null + tgt].
    more = moves.sum(1)
    fewer = torch.zeros_like(more).scatter_add_(1, center, moves.sum(2))
    same = (1 - fewer - more).clamp(min=0)
    fertility = scores.fertility(center)

    # 3. A link comes from a move or from a swap. The centre's own link has what is left.
    links = moves.scatter_add_(2, center[:, None].expand_as(swaps), swaps)
    unchanged = (1 - links.sum(2)).clamp(min=0) * scores.src_mask
    links.scatter_(2, center[:, :, None], unchanged[:, :, None])
    return NeighborhoodPosterior(
        links=links,
        fertilities=torch.stack([(fertility - 1).clamp(min=0), fertility, fertility + 1]),
        fertility_weights=torch.stack([fewer, same, more]) * scores.tgt_mask,
        log_likelihood=scores.score(center) + total.log(),
    )
