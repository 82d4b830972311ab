"""Interpolated modified Kneser-Ney smoothing (Chen and Goodman 1998)."""

import torch
from torch import Tensor

from torch_smt.core.groups import sum_by
from torch_smt.core.progress import log
from torch_smt.core.ragged import Ragged
from torch_smt.lm.counting import count_levels, interpolate
from torch_smt.lm.ngrams import NgramModel

FIXED_DISCOUNTS = [0.5, 1.0, 1.5]


def estimate_discounts(counts: Tensor) -> list[float] | None:
    """For counts of 1, 2, and 3 or more; None where the counts of counts cannot give them."""
    n = torch.bincount(counts.clamp(max=5), minlength=6).tolist()
    if not all(n[1:5]):
        return None
    discounts = [k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k] for k in (1, 2, 3)]
    return discounts if min(discounts) > 0 else None


def kneser_ney(text: Ragged, vocabulary_size: int, order: int, warn: bool = True) -> NgramModel:
    levels = [level for level, _ in count_levels(text, vocabulary_size, order)]
    own, left_over, fixed = [], [], []
    for number, level in enumerate(levels):
        counts = level.counts
        if number + 1 < order:
            # An n-gram that opens a sentence has no word before it, and keeps its plain count.
            predecessors = torch.bincount(levels[number + 1].suffixes, minlength=len(counts))
            counts = torch.where(predecessors > 0, predecessors, counts)
        discounts = estimate_discounts(counts)
        if discounts is None:
            fixed.append(str(number + 1))
        by_count = torch.tensor([0, *(discounts or FIXED_DISCOUNTS)], dtype=torch.float64, device=text.device)
        taken = by_count[counts.clamp(max=3)]
        histories = len(levels[number - 1].words) if number else 1
        totals = sum_by(level.histories, counts.double(), histories)
        own.append((counts - taken) / totals[level.histories])
        left_over.append(torch.where(totals > 0, sum_by(level.histories, taken, histories) / totals, 1.0))
    if fixed and warn:
        log.warning(
            f"the text is too small or repetitive to estimate Kneser-Ney discounts of order {', '.join(fixed)}: "
            f"using the fixed discounts {', '.join(map(str, FIXED_DISCOUNTS))}"
        )
    return interpolate(levels, own, left_over)
