"""Interpolated modified Kneser-Ney smoothing (Chen and Goodman 1998)."""

import torch
from torch import Tensor

from torch_smt.lm.counting import Level, count_levels, interpolate
from torch_smt.lm.ngrams import NgramModel
from torch_smt.lm.spilled_counting import BYTES_PER_NGRAM, count_spilled
from torch_smt.runtime.memory import working_bytes
from torch_smt.runtime.progress import log
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import END, START

FIXED_DISCOUNTS = [0.5, 1.0, 1.5]


def counts_of_counts(counts: Tensor) -> Tensor:
    """How many are 0, 1, 2, 3, 4, and more."""
    return torch.bincount(counts.clamp(max=5), minlength=6)


def estimate_discounts(sizes: Tensor) -> list[float] | None:
    """From `counts_of_counts`: for counts of 1, 2, and 3 or more; None where they cannot be estimated."""
    n = sizes.tolist()
    if not all(n[1:5]):
        return None
    discounts = [k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k] for k in (1, 2, 3)]
    return discounts if min(discounts) > 0 else None


def fits_in_memory(text: Ragged, order: int, budget: int) -> bool:
    return (len(text.values) + 2 * len(text)) * (BYTES_PER_NGRAM * (1 + 3 * order) // 5) <= budget


def _pruned_followers(levels: list[Level], number: int) -> Tensor:
    """For each history of that level, the occurrences after it whose n-gram was pruned."""
    below, level = levels[number - 1], levels[number]
    seen = below.counts * (below.words != END)
    if number == 1:
        seen[START] = below.counts[END]
    return seen - sum_by(level.histories, level.counts, len(seen))


def kneser_ney(
    text: Ragged, vocabulary_size: int, order: int, device: torch.device, share: float = 1.0, warn: bool = True
) -> NgramModel:
    """Within that `share` of the memory. Each occurrence of a pruned n-gram counts as new, and backs off whole."""
    budget, pruned = int(working_bytes(device) * share), False
    if fits_in_memory(text, order, budget):
        levels = [level for level, _ in count_levels(text.to(device), vocabulary_size, order)]
    else:
        levels, pruned = count_spilled(text, vocabulary_size, order, budget, device)
    own, left_over, fixed = [], [], []
    for number, level in enumerate(levels):
        counts = level.counts
        if number + 1 < order:
            # Occurrences after the same word count once. Those that open a sentence have no word before them.
            longer = levels[number + 1]
            counts = counts - sum_by(longer.suffixes, longer.counts - 1, len(counts)).long()
        sizes = counts_of_counts(counts)
        if pruned:
            sizes[1] += int((text.lengths + 2 - max(number, 1)).clamp(min=0).sum()) - int(level.counts.sum())
        discounts = estimate_discounts(sizes)
        if discounts is None and not pruned:
            fixed.append(str(number + 1))
        by_count = torch.tensor([0, *(discounts or FIXED_DISCOUNTS)], dtype=torch.float64, device=device)
        taken = by_count[counts.clamp(max=3)]
        histories = len(levels[number - 1].words) if number else 1
        lost = _pruned_followers(levels, number) if pruned and number else 0
        totals = sum_by(level.histories, counts.double(), histories) + lost
        own.append((counts - taken) / totals[level.histories])
        left_over.append(torch.where(totals > 0, (sum_by(level.histories, taken, histories) + lost) / totals, 1.0))
    if fixed and warn:
        log.warning(
            f"the text is too small or repetitive to estimate Kneser-Ney discounts of order {', '.join(fixed)}: "
            f"using the fixed discounts {', '.join(map(str, FIXED_DISCOUNTS))}"
        )
    return interpolate(levels, own, left_over)
