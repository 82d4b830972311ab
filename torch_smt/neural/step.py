"""One training step of a network: sampled softmax, with a penalty that keeps its normaliser at 1."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from torch_smt.neural.adagrad import RowAdagrad
from torch_smt.neural.network import WindowNetwork

NORMALIZER_PENALTY = 0.1
_MASK_STRIDE = 7919
_TABLE_RATE, _DENSE_RATE = 0.1, 0.002
_LEAST_LOG_SHARE = -30.0
"""Lower ones give denormal numbers, which a CPU multiplies very slowly."""


@dataclass(frozen=True)
class Batch:
    windows: Tensor  # [batch, WINDOW]
    histories: Tensor  # [batch, HISTORY]
    wanted: Tensor  # [batch]
    negative_samples: Tensor  # [samples] shared by the batch
    log_weights: Tensor  # [samples] their importance weights


def _product_precision(device: torch.device) -> torch.dtype:
    """On a CPU with instructions for bfloat16, products in it are several times as fast."""
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    return torch.bfloat16 if device.type == "cpu" and native() else torch.float32


def sampled_loss(network: WindowNetwork, batch: Batch, mask: Tensor, precision: torch.dtype) -> Tensor:
    """Summed over the batch. `mask` is the dropout's."""
    tokens, size = torch.cat([batch.wanted, batch.negative_samples]), len(batch.wanted)
    own, others = nn.functional.embedding(tokens, network.output, sparse=True).split([size, len(tokens) - size])
    biases = network.output_bias.gather(0, tokens, sparse_grad=True)
    inputs = network.embed(batch.windows, batch.histories, sparse=True).mul_(mask).to(precision)
    active = torch.addmm(network.hidden_bias.to(precision), inputs, network.hidden.to(precision)).relu_()
    right = torch.linalg.vecdot(active.float(), own) + biases[:size]
    wrong = (active @ others.to(precision).T).float().add_(biases[size:] + batch.log_weights)
    scores = torch.cat([right[:, None], wrong], 1)
    with torch.no_grad():  # a score this low gets next to no gradient, so autograd need not follow these
        scores[:, 1:].masked_fill_(batch.negative_samples == batch.wanted[:, None], -1e4)
        scores.clamp_(min=scores.amax(1, keepdim=True) + _LEAST_LOG_SHARE)
    log_normalizer = right - scores.log_softmax(1)[:, 0]
    return (log_normalizer - right + NORMALIZER_PENALTY * log_normalizer**2).sum()


class Stepper:
    """Adagrad for the tables, and Adam for the hidden layer."""

    def __init__(self, network: WindowNetwork, generator: torch.Generator, dropout: float) -> None:
        self.network, device = network, network.hidden.device
        self.precision, self._steps = _product_precision(device), 0
        # Drawing a dropout mask costs more than a product, so each step takes another window of one long mask.
        self._masks = ((torch.rand(2**21, generator=generator) >= dropout) / (1 - dropout)).to(device)
        tables = network.src_embeddings, network.tgt_embeddings, network.output, network.output_bias
        self._by_row = RowAdagrad(tables, _TABLE_RATE)
        self._dense = torch.optim.Adam([network.hidden, network.hidden_bias], betas=(0.9, 0.99), eps=1e-6, fused=True)

    def step(self, batch: Batch, pace: float) -> Tensor:
        """At that share of the full learning rates. Returns the loss."""
        shape = len(batch.wanted), len(self.network.hidden)
        mask = self._masks[self._steps * _MASK_STRIDE % 2**20 :][: math.prod(shape)].view(shape)
        self._by_row.param_groups[0]["lr"], self._dense.param_groups[0]["lr"] = _TABLE_RATE * pace, _DENSE_RATE * pace
        self._steps += 1
        with torch.enable_grad():
            loss = sampled_loss(self.network, batch, mask, self.precision)
            loss.backward()
        self._by_row.step()
        self._dense.step()
        self.network.zero_grad()
        return loss.detach()
