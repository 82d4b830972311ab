"""Pruning by count, as KenLM's `lmplz --prune` does it.

The model is smoothed from all counts. Then each n-gram that the text has too seldom is dropped, and its own share of
the probability joins what its history leaves to the shorter history. So every distribution still sums to one.
"""

from collections.abc import Sequence
from itertools import pairwise

import torch

from torch_smt.lm.counting import Level, Smoothed
from torch_smt.runtime.errors import require
from torch_smt.tensors.groups import sum_by
from torch_smt.text.vocabulary import RESERVED


def pruning_thresholds(prune: Sequence[int], order: int) -> list[int]:
    """Returns a threshold for each order, or none if nothing is to be pruned. The last given serves the rest."""
    are_counts = isinstance(prune, Sequence) and all(isinstance(count, int) and count >= 0 for count in prune)
    require(are_counts, f"prune takes a list of counts from 0 up, such as 0 0 1, not {prune!r}")
    require(len(prune) <= order, f"prune has {len(prune)} counts, but the model's order is {order}")
    require(
        all(lower <= higher for lower, higher in pairwise(prune)),
        "the counts of prune must not fall, since an n-gram cannot stay without its shorter parts",
    )
    if not any(prune):
        return []
    return [*prune, *[prune[-1]] * (order - len(prune))]


def pruned(smoothed: Smoothed, thresholds: Sequence[int]) -> Smoothed:
    """Drops the n-grams that were seen at most as often as their order's threshold.

    The words must be numbered commonest first. Those that are dropped are then the last, and the rest keep their ids.
    """
    if not thresholds:
        return smoothed
    result = Smoothed(levels=[], own=[], left_over=[])
    is_kept_below = torch.ones(1, dtype=torch.bool, device=smoothed.own[0].device)  # the empty history
    for number, level in enumerate(smoothed.levels):
        # 1. Choose the n-grams that stay: [n-grams]. The thresholds never fall, so their histories and suffixes did.
        is_kept = level.counts > thresholds[number]
        if number == 0:
            is_kept[:RESERVED] = True

        # 2. Hand the others' shares to their histories: [histories]. One with no n-gram left hands on exactly all.
        own = smoothed.own[number]
        histories = len(is_kept_below)
        left_over = smoothed.left_over[number] + sum_by(level.histories, own * ~is_kept, histories)
        has_ngrams = torch.bincount(level.histories[is_kept], minlength=histories) > 0
        left_over = torch.where(has_ngrams, left_over, 1.0)

        # 3. Point at the level below as it is now.
        places_below = is_kept_below.cumsum(0) - 1
        kept = Level(
            histories=places_below[level.histories[is_kept]],
            words=level.words[is_kept],
            suffixes=places_below[level.suffixes[is_kept]],
            counts=level.counts[is_kept],
        )
        result.levels.append(kept)
        result.own.append(own[is_kept])
        result.left_over.append(left_over[is_kept_below])
        is_kept_below = is_kept
    return result
