"""Interpolated modified Kneser-Ney smoothing (Chen and Goodman 1998).

P(w | h) = (c(h w) - D(c(h w))) / c(h ·) + left_over(h) P(w | shorter h)

The discount D is one of three numbers an order, for counts of 1, 2, and more. left_over(h) is the sum of the discounts
after h, over c(h ·). Below the highest order, an n-gram's count is the number of different words before it.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_smt.lm.counting import Level, Smoothed, count_levels, history_count, interpolate
from torch_smt.lm.ngrams import NgramModel
from torch_smt.lm.pruning import pruned
from torch_smt.lm.spilled_counting import BYTES_PER_NGRAM, count_spilled
from torch_smt.runtime.memory import working_bytes
from torch_smt.runtime.progress import log
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import END, START

FIXED_DISCOUNTS = [0.5, 1.0, 1.5]


def counts_of_counts(counts: Tensor) -> Tensor:
    """Returns how many are 0, 1, 2, 3, 4, and more."""
    return torch.bincount(counts.clamp(max=5), minlength=6)


def estimate_discounts(sizes: Tensor) -> list[float] | None:
    """Returns the three discounts for these `counts_of_counts`, or None if they cannot be estimated."""
    n = sizes.tolist()
    if not all(n[1:5]):
        return None
    discounts = [k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k] for k in (1, 2, 3)]
    return discounts if min(discounts) > 0 else None


def fits_in_memory(text: Ragged, order: int, budget: int) -> bool:
    """Tells whether a text can be counted in one go. About three fifths of its tokens end a new n-gram of an order."""
    tokens = len(text.values) + 2 * len(text)
    return tokens * (BYTES_PER_NGRAM * (1 + 3 * order) // 5) <= budget


def _adjusted_counts(levels: list[Level], number: int) -> Tensor:
    """Occurrences after the same word count once. Those that open a sentence have no word before them."""
    counts = levels[number].counts
    if number + 1 == len(levels):
        return counts
    longer = levels[number + 1]
    return counts - sum_by(longer.suffixes, longer.counts - 1, len(counts)).long()


def _pruned_followers(levels: list[Level], number: int) -> Tensor:
    """Returns for each history of that level the occurrences after it whose n-gram was pruned."""
    below, level = levels[number - 1], levels[number]
    seen = below.counts * (below.words != END)
    if number == 1:
        seen[START] = below.counts[END]
    return seen - sum_by(level.histories, level.counts, len(seen))


def kneser_ney(
    text: Ragged,
    vocabulary_size: int,
    order: int,
    device: torch.device,
    share: float = 1.0,
    warn: bool = True,
    prune: Sequence[int] = (),
) -> NgramModel:
    """Returns the model, within that `share` of the memory. `prune` is from `pruning_thresholds`.

    If n-grams had to be pruned to fit, each of their occurrences counts as a new n-gram, and backs off whole.
    """
    budget = int(working_bytes(device) * share)
    if fits_in_memory(text, order, budget):
        levels = [level for level, _ in count_levels(text.to(device), vocabulary_size, order)]
        is_pruned = False
    else:
        levels, is_pruned = count_spilled(text, vocabulary_size, order, budget, device)

    own = []
    left_over = []
    orders_with_fixed_discounts = []
    for number, level in enumerate(levels):
        # 1. The order's discounts, and what they take from each n-gram: [n-grams].
        counts = _adjusted_counts(levels, number)
        sizes = counts_of_counts(counts)
        if is_pruned:
            occurrences = int((text.lengths + 2 - max(number, 1)).clamp(min=0).sum())
            sizes[1] += occurrences - int(level.counts.sum())
        discounts = estimate_discounts(sizes)
        if discounts is None and not is_pruned:
            orders_with_fixed_discounts.append(str(number + 1))
        by_count = torch.tensor([0, *(discounts or FIXED_DISCOUNTS)], dtype=torch.float64, device=device)
        taken = by_count[counts.clamp(max=3)]

        # 2. What follows each history, and how much of that is left to the shorter one: [histories].
        histories = history_count(levels, number)
        lost = _pruned_followers(levels, number) if is_pruned and number else 0
        totals = sum_by(level.histories, counts.double(), histories) + lost
        freed = sum_by(level.histories, taken, histories) + lost
        own.append((counts - taken) / totals[level.histories])
        left_over.append(torch.where(totals > 0, freed / totals, 1.0))

    if orders_with_fixed_discounts and warn:
        orders = ", ".join(orders_with_fixed_discounts)
        log.warning(
            f"the text is too small or repetitive to estimate Kneser-Ney discounts of order {orders}: "
            f"using the fixed discounts {', '.join(map(str, FIXED_DISCOUNTS))}"
        )
    return interpolate(pruned(Smoothed(levels, own, left_over), prune))
