"""The searches of Shin, Han and Choi (1996), over scores [batch, src start, src length - 1, candidate].

A candidate is a tgt phrase, numbered start * L + length - 1. The last one is no phrase at all.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

NEVER = -1e9
CLAIMS = 8
"""How many tgt phrases a src phrase may try in turn, when it is pre-empted."""


@dataclass(frozen=True)
class Paths:
    """Alignments as [batch, path, src] columns, filled in where a src phrase starts."""

    lengths: Tensor  # 0 where none starts
    candidates: Tensor
    scores: Tensor  # [batch, path], about NEVER for a path that does not exist


def best_paths(scores: Tensor, src_lengths: Tensor, count: int) -> Paths:
    """The `count` best ways to cut the src into phrases and give each a candidate. Tgt phrases may overlap."""
    size, width, longest, _ = scores.shape
    top, candidates = scores.topk(min(count, scores.shape[3]))
    kept = top.shape[3]
    totals = scores.new_full((size, longest + width + 1, count), NEVER)  # by end, after room for starts before 0
    totals[:, longest, 0] = 0
    back = torch.zeros(size, width + 1, count, dtype=torch.long, device=scores.device)
    steps = torch.arange(longest, device=scores.device)
    for place in range(1, width + 1):
        starts = place - 1 - steps
        joined = totals[:, longest + starts, :, None] + top[:, starts.clamp(min=0), steps, None]
        totals[:, longest + place], back[:, place] = joined.flatten(1).topk(count)

    pairs = torch.arange(size, device=scores.device)[:, None]
    lengths, chosen = torch.zeros(2, size, count, width + 1, dtype=torch.long, device=scores.device)
    end, rank = src_lengths[:, None].repeat(1, count), torch.arange(count, device=scores.device).repeat(size, 1)
    for _ in range(width):
        cell = back[pairs, end, rank]
        length, rank = cell // (count * kept) + 1, cell // kept % count
        start = (end - length).clamp(min=0)
        column = torch.where(end > 0, start, width)[..., None]  # finished paths write to a spare column
        lengths.scatter_(2, column, length[..., None])
        chosen.scatter_(2, column, candidates[pairs, start, length - 1, cell % kept][..., None])
        end = start
    return Paths(lengths[..., :-1], chosen[..., :-1], totals[pairs[:, 0], longest + src_lengths])


def preempt(scores: Tensor, paths: Paths) -> Paths:
    """Keeps each path's cuts, and lets no two src phrases share a tgt word.

    In the paper a better claim takes a tgt phrase from its holder, who tries its next. That ends where granting
    the claims from the strongest down does. A claim's strength is its gain over going without.
    """
    size, width, longest, options = scores.shape
    pairs, places = torch.arange(size, device=scores.device)[:, None, None], torch.arange(width, device=scores.device)
    own = pairs, places, (paths.lengths - 1).clamp(min=0)
    without = scores[..., -1].clamp(min=NEVER / 1e6)
    gains, claimed = (column[own] for column in (scores[..., :-1] - without[..., None]).topk(min(CLAIMS, options - 1)))
    gains = gains.masked_fill_((paths.lengths == 0)[..., None], 0).flatten(2)  # [batch, path, src and claim]
    owners, claimed = places.repeat_interleave(claimed.shape[3]), claimed.flatten(2)
    starts, ends = claimed // longest, claimed // longest + claimed % longest + 1
    chosen = torch.full((size, paths.lengths.shape[1], width + 1), options - 1, device=scores.device)
    for _ in range(width):
        gain, claim = gains.max(2, keepdim=True)
        chosen.scatter_(2, torch.where(gain > 0, owners[claim], width), claimed.gather(2, claim))
        gains.masked_fill_(
            (owners == owners[claim]) | ((starts < ends.gather(2, claim)) & (ends > starts.gather(2, claim))), 0
        )
    chosen = chosen[..., :-1]
    totals = (scores[(*own, chosen)] * (paths.lengths > 0)).sum(2)
    return Paths(paths.lengths, chosen, torch.where(paths.scores > NEVER / 2, totals, NEVER))
