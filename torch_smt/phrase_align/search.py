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
    """Returns the `count` best ways to cut the src into phrases and give each a candidate. Tgt phrases may overlap."""
    size, width, longest, options = scores.shape
    device = scores.device

    # 1. No path among the best uses a candidate that is not among its phrase's best.
    kept = min(count, options)
    top, candidates = scores.topk(kept)  # [batch, src start, src length - 1, kept]

    # 2. The best paths that end at a place are the best of: a path that ends up to `longest` words earlier, and one
    #    phrase. `totals` is [batch, end, path], with room in front for the ends before 0 that do not exist.
    totals = scores.new_full((size, longest + width + 1, count), NEVER)
    totals[:, longest, 0] = 0
    choices = torch.zeros(size, width + 1, count, dtype=torch.long, device=device)
    steps = torch.arange(longest, device=device)
    for place in range(1, width + 1):
        starts = place - 1 - steps
        # [batch, src length - 1, earlier path, kept]
        extended = totals[:, longest + starts, :, None] + top[:, starts.clamp(min=0), steps, None]
        totals[:, longest + place], choices[:, place] = extended.flatten(1).topk(count)

    # 3. Follow the choices back from each sentence's end. A finished path writes to a spare last column.
    rows = torch.arange(size, device=device)[:, None]
    lengths = torch.zeros(size, count, width + 1, dtype=torch.long, device=device)
    chosen = torch.zeros_like(lengths)
    end = src_lengths[:, None].repeat(1, count)  # [batch, path]
    path = torch.arange(count, device=device).repeat(size, 1)
    for _ in range(width):
        choice = choices[rows, end, path]
        length = choice // (count * kept) + 1
        path = choice // kept % count
        start = (end - length).clamp(min=0)
        column = torch.where(end > 0, start, width)[..., None]
        lengths.scatter_(2, column, length[..., None])
        chosen.scatter_(2, column, candidates[rows, start, length - 1, choice % kept][..., None])
        end = start
    return Paths(lengths[..., :-1], chosen[..., :-1], totals[rows[:, 0], longest + src_lengths])


def preempt(scores: Tensor, paths: Paths) -> Paths:
    """Keeps each path's cuts, and lets no two src phrases share a tgt word.

    In the paper a better claim takes a tgt phrase from its holder, who tries its next. That ends where granting
    the claims from the strongest down does. A claim's strength is its gain over going without.
    """
    size, width, longest, options = scores.shape
    device = scores.device
    no_phrase = options - 1
    rows = torch.arange(size, device=device)[:, None, None]
    places = torch.arange(width, device=device)
    phrases = rows, places, (paths.lengths - 1).clamp(min=0)  # an index that gives [batch, path, src]

    # 1. Each src phrase lists its claims. The columns below are [batch, path, src and claim].
    without = scores[..., no_phrase].clamp(min=NEVER / 1e6)
    claims = min(CLAIMS, no_phrase)
    best = (scores[..., :no_phrase] - without[..., None]).topk(claims)
    gains = best.values[phrases].masked_fill_((paths.lengths == 0)[..., None], 0).flatten(2)
    claimed = best.indices[phrases].flatten(2)
    starts = claimed // longest
    ends = starts + claimed % longest + 1
    owners = places.repeat_interleave(claims)

    # 2. Grant the strongest claim that is left, and strike out its owner's others and those that overlap it.
    #    A path with none left writes to a spare last column.
    chosen = torch.full((size, paths.lengths.shape[1], width + 1), no_phrase, device=device)
    for _ in range(width):
        gain, claim = gains.max(2, keepdim=True)
        chosen.scatter_(2, torch.where(gain > 0, owners[claim], width), claimed.gather(2, claim))
        overlaps = (starts < ends.gather(2, claim)) & (ends > starts.gather(2, claim))
        gains.masked_fill_(overlaps | (owners == owners[claim]), 0)
    chosen = chosen[..., :-1]

    # 3. Score the paths again.
    totals = (scores[(*phrases, chosen)] * (paths.lengths > 0)).sum(2)
    return Paths(paths.lengths, chosen, torch.where(paths.scores > NEVER / 2, totals, NEVER))
