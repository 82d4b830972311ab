"""The likeliest generation pattern: each tgt word is the primary word of its own src word, or depends on a primary.

A beam decides one tgt word at a time, the surest first. A choice is a src position, or the src width plus the position
of a primary word. Depending on a word that is still undecided binds that word to be a primary. No hypotheses merge, so
a wide enough beam is exact.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

NEVER = -1e9
_MOST_REGRET = 1000.0


@dataclass(frozen=True)
class Gains:
    """Log probabilities, against the pattern in which every src word gives the null word. Padding has `NEVER`."""

    primary: Tensor  # [batch, tgt, src]
    secondary: Tensor  # [batch, tgt, tgt of the primary]
    sides: Tensor  # [batch, tgt, tgt of the primary] which of its primary's counts a secondary word adds to
    numbers: Tensor  # [batch, tgt, sides, tgt + 1] for a primary with so many secondary words
    lengths: Tensor  # [batch] of tgt


@dataclass
class _Hypotheses:
    scores: Tensor  # [batch, beam]
    is_taken: Tensor  # [batch, beam, src] the src words that have their primary word
    is_head: Tensor  # [batch, beam, tgt] the primary words, decided or bound
    spare: Tensor  # [batch, beam] the number of src words that no primary word, decided or bound, needs
    dependents: Tensor  # [batch, beam, tgt * sides] the number of secondary words on each side of each word


class _Search:
    """The beam search over one batch."""

    def __init__(self, gains: Gains) -> None:
        size, self._tgt_width, self._src_width = gains.primary.shape
        device = gains.primary.device
        self._gains = gains
        self._side_count = gains.numbers.shape[2]
        self._pairs = torch.arange(size, device=device)
        self._is_undecided = torch.ones(size, self._tgt_width, dtype=torch.bool, device=device)

        # A primary word starts with no secondary words, and each one that it gets pays the change in R.
        self._primary = gains.primary + gains.numbers[..., 0].sum(2, keepdim=True)  # [batch, tgt, src]
        self._one_more = gains.numbers.diff(dim=3).flatten(1)  # [batch, tgt * sides * secondary words so far]

        # The words that most prefer to be primaries are decided first, and padding last: [batch, tgt].
        as_primary = self._primary.amax(2)
        best_first_dependent = self._one_more[:, :: self._tgt_width].amax(1)[:, None, None]
        preference = as_primary - (gains.secondary + best_first_dependent).amax(2)
        is_padding = as_primary < NEVER / 2
        self.order = preference.masked_fill(is_padding, 2 * NEVER).argsort(dim=1, descending=True, stable=True)

        # Binding a word costs at once what it will probably lose by being a primary. That is given back at its turn.
        self._regret = preference.clamp(-_MOST_REGRET, 0)

        self.hypotheses = _Hypotheses(
            scores=self._primary.new_zeros(size, 1),
            is_taken=torch.zeros(size, 1, self._src_width, dtype=torch.bool, device=device),
            is_head=torch.zeros(size, 1, self._tgt_width, dtype=torch.bool, device=device),
            spare=(gains.primary[:, 0] > NEVER / 2).sum(1, keepdim=True),
            dependents=torch.zeros(size, 1, self._tgt_width * self._side_count, dtype=torch.long, device=device),
        )

    def _counters(self, word: Tensor) -> Tensor:
        """Returns [batch, tgt] the column of `dependents` that the word would add to, under each primary word."""
        places = torch.arange(self._tgt_width, device=word.device)
        return places * self._side_count + self._gains.sides[self._pairs, word]

    def _gains_as_primary(self, word: Tensor) -> Tensor:
        """Returns [batch, beam, src]."""
        state = self.hypotheses
        is_bound = state.is_head[self._pairs, :, word]  # [batch, beam]
        has_no_room = ~is_bound & (state.spare == 0)
        gains = self._primary[self._pairs, word][:, None] + (state.is_taken | has_no_room[..., None]) * NEVER
        return gains - (is_bound * self._regret[self._pairs, word, None])[..., None]

    def _gains_as_secondary(self, word: Tensor) -> Tensor:
        """Returns [batch, beam, tgt of the primary]."""
        state = self.hypotheses
        counters = self._counters(word)[:, None].expand_as(state.is_head)
        cells = counters * self._tgt_width + state.dependents.gather(2, counters)
        growth = self._one_more.gather(1, cells.flatten(1)).view_as(counters)
        can_bind = self._is_undecided[:, None] & (state.spare > 0)[..., None]
        binding = torch.where(can_bind, self._regret[:, None], NEVER) * ~state.is_head
        is_bound = state.is_head[self._pairs, :, word]
        return self._gains.secondary[self._pairs, word][:, None] + growth + binding + is_bound[..., None] * NEVER

    def decide(self, step: int, beam: int) -> tuple[Tensor, Tensor]:
        """Decides one more word of each pair. Returns [batch, beam] each new hypothesis's parent, and its choice."""
        word = self.order[:, step]  # [batch]
        is_finished = (self._gains.lengths <= step)[:, None]
        self._is_undecided[self._pairs, word] = False

        # 1. Score every choice: [batch, beam, src + tgt]. A finished pair has only the first, which costs nothing.
        gains = torch.cat([self._gains_as_primary(word), self._gains_as_secondary(word)], 2)
        choices = torch.arange(gains.shape[2], device=word.device)
        gains = torch.where(is_finished[..., None], (choices > 0) * NEVER, gains)

        # 2. Keep the best: [batch, beam].
        totals = (gains + self.hypotheses.scores[..., None]).flatten(1)
        scores, cells = totals.topk(min(beam, totals.shape[1]))
        parent, choice = cells // len(choices), cells % len(choices)

        # 3. Give each its parent's state, and note its choice there.
        old, kept = self.hypotheses, (self._pairs[:, None], parent)
        is_primary = choice < self._src_width
        head = torch.where(is_primary, word[:, None], choice - self._src_width)
        is_head = old.is_head[kept]
        is_new_head = ~is_head.gather(2, head[..., None])[..., 0]
        counter = self._counters(word).gather(1, head)
        is_dependent = ~is_primary & ~is_finished
        dependents = old.dependents[kept].scatter_add_(2, counter[..., None], is_dependent.long()[..., None])
        self.hypotheses = _Hypotheses(
            scores=scores,
            is_taken=old.is_taken[kept] | (choice[..., None] == choices[: self._src_width]),
            is_head=is_head.scatter_(2, head[..., None], True),
            spare=old.spare[kept] - is_new_head.long(),
            dependents=dependents.clamp_(max=self._tgt_width - 1),
        )
        return parent, choice


def best_patterns(gains: Gains, beam: int) -> tuple[Tensor, Tensor]:
    """Returns [batch, tgt] each word's choice in its pair's best pattern, and [batch] that pattern's gain."""
    search = _Search(gains)
    size, tgt_width = search.order.shape
    steps = [search.decide(step, beam) for step in range(tgt_width)]

    # Walk back from each pair's best hypothesis, which is its first.
    pairs = torch.arange(size, device=search.order.device)
    hypothesis = torch.zeros_like(pairs)
    pattern = torch.zeros_like(search.order)
    for step, (parents, choices) in reversed(list(enumerate(steps))):
        pattern[pairs, search.order[:, step]] = choices[pairs, hypothesis]
        hypothesis = parents[pairs, hypothesis]
    return pattern, search.hypotheses.scores[:, 0]
