"""The likeliest generation pattern: each tgt word is the primary word of its own src word, or depends on a primary.

A beam decides one tgt word at a time, the surest first. Nothing merges, so a wide enough beam is exact.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

NEVER = -1e9


@dataclass(frozen=True)
class Gains:
    """Log probabilities, against the pattern in which every src word gives the null word. NEVER on padding."""

    primary: Tensor  # [batch, tgt, src]
    secondary: Tensor  # [batch, tgt, tgt of the primary]
    sides: Tensor  # [batch, tgt, tgt of the primary] which of its primary's counts a secondary word adds to
    numbers: Tensor  # [batch, tgt, sides, tgt + 1] for a primary with so many secondary words
    lengths: Tensor  # [batch] of tgt


def best_patterns(gains: Gains, beam: int) -> tuple[Tensor, Tensor]:
    """[batch, tgt] each word's src position, or else the src width plus its primary's position; and each gain."""
    (size, height, width), sides = gains.primary.shape, gains.numbers.shape[2]
    device, pairs = gains.primary.device, torch.arange(size, device=gains.primary.device)
    primary = gains.primary + gains.numbers[..., 0].sum(2, keepdim=True)
    one_more = gains.numbers.diff(dim=3).flatten(1)
    as_primary = primary.amax(2)
    as_secondary = (gains.secondary + one_more[:, ::height].view(size, 1, -1).amax(2, keepdim=True)).amax(2)
    order = (
        (as_primary - as_secondary)
        .masked_fill_(as_primary < NEVER / 2, 2 * NEVER)
        .argsort(dim=1, descending=True, stable=True)
    )
    # Depending on an undecided word binds it to be a primary. Its cost is charged at once, and given back later.
    regret = (as_primary - as_secondary).clamp(NEVER / 1e6, 0)

    scores, unbound = primary.new_zeros(size, 1), (gains.primary[:, 0] > NEVER / 2).sum(1, keepdim=True)
    taken = torch.zeros(size, 1, width, dtype=torch.bool, device=device)
    heads = torch.zeros(size, 1, height, dtype=torch.bool, device=device)  # the primaries, decided or bound
    counts = torch.zeros(size, 1, height * sides, dtype=torch.long, device=device)
    undecided = torch.ones(size, height, dtype=torch.bool, device=device)
    places, history = torch.arange(height, device=device), []
    for step in range(height):
        word, done = order[:, step], (gains.lengths <= step)[:, None]
        undecided[pairs, word] = False
        bound = heads[pairs, :, word]
        own = primary[pairs, word][:, None] + (taken | (~bound & (unbound == 0))[..., None]) * NEVER
        own -= (bound * regret[pairs, word, None])[..., None]
        counters = (places * sides + gains.sides[pairs, word])[:, None].expand(-1, scores.shape[1], -1)
        growth = one_more.gather(1, (counters * height + counts.gather(2, counters)).flatten(1)).view_as(counters)
        binding = torch.where(undecided[:, None] & (unbound > 0)[..., None], regret[:, None], NEVER)
        other = gains.secondary[pairs, word][:, None] + growth + binding * ~heads + bound[..., None] * NEVER
        options = torch.cat([own, other], 2)
        options = torch.where(done[..., None], (torch.arange(width + height, device=device) > 0) * NEVER, options)
        scores, cells = (options + scores[..., None]).flatten(1).topk(min(beam, options[0].numel()))
        parent, choice = cells // (width + height), cells % (width + height)
        taken, heads, counts, unbound = (state[pairs[:, None], parent] for state in (taken, heads, counts, unbound))
        is_primary, head = choice < width, torch.where(choice < width, word[:, None], choice - width)
        unbound = unbound - (~heads.gather(2, head[..., None])[..., 0]).long()
        heads.scatter_(2, head[..., None], True)
        taken |= choice[..., None] == torch.arange(width, device=device)
        counts.scatter_add_(2, counters[:, 0].gather(1, head)[..., None], (~is_primary & ~done).long()[..., None])
        counts.clamp_(max=height - 1)
        history.append((parent, choice))

    pattern, best = torch.zeros_like(order), torch.zeros_like(pairs)
    for step in reversed(range(height)):
        pattern[pairs, order[:, step]], best = history[step][1][pairs, best], history[step][0][pairs, best]
    return pattern, scores[:, 0]
