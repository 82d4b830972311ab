"""Softmax over a sample of the vocabulary. A penalty keeps its normaliser at 1, so that scoring needs none."""

import torch
from torch import Tensor

_ALWAYS_TRIED, _SAMPLED = 96, 288
LEAST_LOG_SHARE = -30.0
"""Lower ones give denormal numbers, which a CPU multiplies very slowly."""


def draw_negative_samples(frequencies: Tensor, steps: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """[steps, samples] the commonest tokens and a sample of the rest, and each token's log importance weight."""
    common = frequencies.topk(min(_ALWAYS_TRIED, len(frequencies) - 1)).indices
    chances = frequencies.pow(0.6).index_fill_(0, common, 0)
    drawn = torch.multinomial(chances, steps * _SAMPLED, replacement=True, generator=generator).view(steps, -1)
    log_weights = -(chances / chances.sum() * _SAMPLED).log().index_fill_(0, common, 0)
    return torch.cat([common.expand(steps, -1), drawn], 1), log_weights


def self_normalized_loss(right: Tensor, wrong: Tensor, wanted: Tensor, samples: Tensor, penalty: float) -> Tensor:
    """[batch] from the scores of the `wanted` tokens, and the weighted ones [batch, samples] of the `samples`."""
    scores = torch.cat([right[:, None], wrong], 1)
    with torch.no_grad():  # a score this low gets next to no gradient, so autograd need not follow these
        scores[:, 1:].masked_fill_(samples == wanted[:, None], -1e4)
        scores.clamp_(min=scores.amax(1, keepdim=True) + LEAST_LOG_SHARE)
    log_normalizer = right - scores.log_softmax(1)[:, 0]
    return torch.addcmul(log_normalizer - right, log_normalizer, log_normalizer, value=penalty)
