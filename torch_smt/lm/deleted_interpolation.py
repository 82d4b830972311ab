"""Deleted interpolation (Jelinek and Mercer 1980): P(w | h) = λ f(w | h) + (1 - λ) P(w | shorter h).

λ is shared by histories with a like count, and fitted by EM to sentences deleted from the counts.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.lm.counting import Level, Smoothed, count_levels, history_count, interpolate, predictable
from torch_smt.lm.ngrams import NgramModel
from torch_smt.lm.pruning import pruned
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.ragged import Ragged, spread

HELD_OUT_EVERY = 10
_BUCKETS = 40
_PASSES = 20


def _bucket(history_counts: Tensor) -> Tensor:
    """Returns 0 for a history that was never seen. After that, each doubling of the count has two buckets."""
    return (2 * (history_counts + 1).log2() + 1e-9).long().clamp(max=_BUCKETS - 1)


def _fit_weights(frequencies: list[Tensor], buckets: list[Tensor], uniform: float) -> list[Tensor]:
    """Returns each order's λ [buckets]. For each order, the arguments are [deleted tokens]."""
    is_seen = (torch.arange(_BUCKETS, device=buckets[0].device) > 0).double()
    weights = [is_seen / 2 for _ in buckets]
    for _ in range(_PASSES):
        # 1. Each token's probability up to each order, from the lowest.
        mixed = [torch.full_like(frequencies[0], uniform)]
        for weight, frequency, bucket in zip(weights, frequencies, buckets):
            mixed.append(torch.lerp(mixed[-1], frequency, weight[bucket]))

        # 2. From the highest order down, λ is the share of the tokens that reach the order and come from it.
        reached = torch.ones_like(mixed[0])  # the posterior that a token came from this order or a lower one
        for number in reversed(range(len(weights))):
            bucket = buckets[number]
            chosen = reached * weights[number][bucket] * frequencies[number] / mixed[number + 1]
            share = (sum_by(bucket, chosen, _BUCKETS) + 0.5) / (sum_by(bucket, reached, _BUCKETS) + 1)
            weights[number] = is_seen * share
            reached = reached - chosen
    return weights


def _counts_without(level: Level, histories: int, deleted: Tensor) -> tuple[Tensor, Tensor]:
    """Returns how often the rest of the text has the `deleted` n-grams, and their histories. For -1 that is 0."""
    counts = level.counts - torch.bincount(deleted[deleted >= 0], minlength=len(level))
    history_counts = sum_by(level.histories, counts.double(), histories)[level.histories]
    return pad(counts, (0, 1))[deleted], pad(history_counts, (0, 1))[deleted]


def deleted_interpolation(text: Ragged, vocabulary_size: int, order: int, prune: Sequence[int] = ()) -> NgramModel:
    """Returns the model. `prune` is from `pruning_thresholds`."""
    sentences, places = spread(text.lengths + 2)
    deleted_tokens = ((sentences % HELD_OUT_EVERY == HELD_OUT_EVERY - 1) & (places > 0)).nonzero()[:, 0]

    # 1. Count, and see how the rest of the text predicts each deleted token.
    levels = []
    frequencies = []
    buckets = []
    for number, (level, ending) in enumerate(count_levels(text, vocabulary_size, order)):
        levels.append(level)
        counts, history_counts = _counts_without(level, history_count(levels, number), ending[deleted_tokens])
        frequencies.append(counts / history_counts.clamp(min=1))
        buckets.append(_bucket(history_counts))

    # 2. Fit λ, and mix the frequencies of the whole text by it.
    weights = _fit_weights(frequencies, buckets, 1 / int(predictable(vocabulary_size, text.device).sum()))
    own = []
    left_over = []
    for number, level in enumerate(levels):
        totals = sum_by(level.histories, level.counts.double(), history_count(levels, number))
        shares = weights[number][_bucket(totals)]
        own.append((shares / totals)[level.histories] * level.counts)
        left_over.append(1 - shares)
    return interpolate(pruned(Smoothed(levels, own, left_over), prune))
