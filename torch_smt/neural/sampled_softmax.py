"""Softmax over a sample of the vocabulary. A penalty keeps its normaliser at 1, so that scoring needs none.

loss = log Z - score of the wanted word + penalty (log Z)², where Z sums exp(score) over the wanted word and the sample.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

NORMALIZER_PENALTY = 0.1
_ALWAYS_TRIED = 96
_DRAWN = 288
_FLATTENING = 0.6
"""A token is drawn by this power of its frequency."""
_BARRED = -1e4
_LEAST_LOG_SHARE = -30.0
"""Lower ones give denormal numbers, which a CPU multiplies very slowly."""


class NegativeSamples(NamedTuple):
    """The wrong tokens that a whole batch is compared with."""

    tokens: Tensor  # [steps, samples], or [samples] for one step
    log_weights: Tensor  # likewise: the log of how many tokens each stands for

    def at(self, step: int) -> "NegativeSamples":
        return NegativeSamples(self.tokens[step], self.log_weights[step])


def draw_negative_samples(frequencies: Tensor, steps: int, generator: torch.Generator) -> NegativeSamples:
    """Gives each step the commonest tokens and a sample of the rest; or all tokens, if that is no more."""
    device = frequencies.device
    if len(frequencies) <= _ALWAYS_TRIED + _DRAWN:
        tokens = torch.arange(len(frequencies), device=device).expand(steps, -1)
        return NegativeSamples(tokens, frequencies.new_zeros(tokens.shape))
    frequencies = frequencies.cpu()
    common = frequencies.topk(_ALWAYS_TRIED).indices
    chances = frequencies.pow(_FLATTENING).index_fill_(0, common, 0)
    drawn = torch.multinomial(chances, steps * _DRAWN, replacement=True, generator=generator).view(steps, -1)
    log_weights = -(chances / chances.sum() * _DRAWN).log().index_fill_(0, common, 0)
    tokens = torch.cat([common.expand(steps, -1), drawn], 1)
    return NegativeSamples(tokens.to(device), log_weights[tokens].to(device))


class _LogSumExp(torch.autograd.Function):
    """`logsumexp` over each row. It makes no denormal numbers, and keeps its exponentials for the way back."""

    @staticmethod
    def forward(context: Any, scores: Tensor) -> Tensor:
        tops = scores.amax(1)
        shares = (scores - tops[:, None]).clamp_(min=_LEAST_LOG_SHARE).exp_()
        totals = shares.sum(1)
        context.save_for_backward(shares, totals)
        return tops + totals.log()

    @staticmethod
    def backward(context: Any, gradients: Tensor) -> Tensor:
        shares, totals = context.saved_tensors
        return shares.mul_((gradients / totals)[:, None])


def log_normalizers(scores: Tensor) -> Tensor:
    """Returns log Z [batch] for scores [batch, words]. Its gradient can be taken once."""
    return _LogSumExp.apply(scores)


def self_normalized_loss(
    wanted_scores: Tensor, sample_scores: Tensor, wanted: Tensor, samples: Tensor, penalty: float
) -> Tensor:
    """Returns the loss [batch].

    Args:
        wanted_scores: [batch].
        sample_scores: [batch, samples], with the samples' log weights added. They are changed.
        wanted: [batch] tokens.
        samples: [samples] tokens.
    """
    with torch.no_grad():  # a score this low gets next to no gradient, so autograd need not follow it
        sample_scores.masked_fill_(samples == wanted[:, None], _BARRED)
    of_samples = log_normalizers(sample_scores)
    log_normalizer = log_normalizers(torch.stack([wanted_scores, of_samples], 1))
    return log_normalizer - wanted_scores + penalty * log_normalizer.square()
