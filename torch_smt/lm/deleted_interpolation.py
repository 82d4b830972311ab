"""Deleted interpolation (Jelinek and Mercer 1980): P(w | h) = λ f(w | h) + (1 - λ) P(w | shorter h).

λ is shared by histories with a like count, and fitted by EM to sentences deleted from the counts.
"""

import torch
from torch import Tensor

from torch_smt.lm.counting import count_levels, interpolate, predictable
from torch_smt.lm.ngrams import NgramModel
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.ragged import Ragged, spread

HELD_OUT_EVERY = 10
_BUCKETS = 40
_PASSES = 20


def _bucket(history_counts: Tensor) -> Tensor:
    """0 for a history never seen; then two buckets for each doubling."""
    return (2 * (history_counts + 1).log2() + 1e-9).long().clamp(max=_BUCKETS - 1)


def _fit_weights(frequencies: list[Tensor], buckets: list[Tensor], uniform: float) -> list[Tensor]:
    seen = (torch.arange(_BUCKETS, device=buckets[0].device) > 0).double()
    weights = [seen / 2 for _ in buckets]
    for _ in range(_PASSES):
        mixed = [torch.full_like(frequencies[0], uniform)]
        for weight, frequency, bucket in zip(weights, frequencies, buckets):
            mixed.append(torch.lerp(mixed[-1], frequency, weight[bucket]))
        reached = torch.ones_like(mixed[0])  # the posterior that a word came from this order or a lower one
        for order in reversed(range(len(weights))):
            bucket = buckets[order]
            chosen = reached * weights[order][bucket] * frequencies[order] / mixed[order + 1]
            weights[order] = seen * (sum_by(bucket, chosen, _BUCKETS) + 0.5) / (sum_by(bucket, reached, _BUCKETS) + 1)
            reached = reached - chosen
    return weights


def deleted_interpolation(text: Ragged, vocabulary_size: int, order: int) -> NgramModel:
    sentences, places = spread(text.lengths + 2)
    deleted = ((sentences % HELD_OUT_EVERY == HELD_OUT_EVERY - 1) & (places > 0)).nonzero()[:, 0]
    levels, totals, frequencies, buckets = [], [], [], []
    histories = 1
    for level, ending in count_levels(text, vocabulary_size, order):
        nodes = ending[deleted]
        kept = level.counts - torch.bincount(nodes[nodes >= 0], minlength=len(level.counts))
        # The extra last entry is what -1, no n-gram, reads.
        kept_totals = sum_by(level.histories, kept.double(), histories)[level.histories]
        kept, kept_totals = (torch.cat([column, column.new_zeros(1)])[nodes] for column in (kept, kept_totals))
        frequencies.append(kept / kept_totals.clamp(min=1))
        buckets.append(_bucket(kept_totals))
        totals.append(sum_by(level.histories, level.counts.double(), histories))
        levels.append(level)
        histories = len(level.counts)
    weights = _fit_weights(frequencies, buckets, 1 / int(predictable(vocabulary_size, text.device).sum()))
    shares = [weight[_bucket(total)] for weight, total in zip(weights, totals)]
    own = [(share / total)[level.histories] * level.counts for level, share, total in zip(levels, shares, totals)]
    return interpolate(levels, own, [1 - share for share in shares])
