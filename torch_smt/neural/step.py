"""One training step of a window network."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from torch_smt.neural.adagrad import RowAdagrad
from torch_smt.neural.layers import Dropout
from torch_smt.neural.network import WindowNetwork
from torch_smt.neural.sampled_softmax import LEAST_LOG_SHARE, self_normalized_loss
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.tensors.adam import Adam

NORMALIZER_PENALTY = 0.1
_TABLE_RATE, _DENSE_RATE = 0.1, 0.002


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
    return self_normalized_loss(right, wrong, batch.wanted, batch.negative_samples, NORMALIZER_PENALTY).sum()


class Stepper:
    """Adagrad for the tables, and Adam for the hidden layer."""

    def __init__(self, network: WindowNetwork, generator: torch.Generator, dropout: float) -> None:
        self.network, device = network, network.hidden.device
        self.precision, self._dropout = _product_precision(device), Dropout(dropout, generator)
        tables = network.src_embeddings, network.tgt_embeddings, network.output, network.output_bias
        self._by_row = RowAdagrad(tables, _TABLE_RATE)
        self._dense = Adam([network.hidden, network.hidden_bias], betas=(0.9, 0.99), eps=1e-6)

    def _product(self, left: Tensor, right: Tensor) -> Tensor:
        return (left.to(self.precision) @ right.to(self.precision)).float()

    @torch.no_grad()
    def _fused_step(self, batch: Batch, mask: Tensor) -> Tensor:
        """`sampled_loss` and its gradients by hand. It updates the tables, and leaves the hidden layer's gradients."""
        from torch_smt.neural import step_kernels as kernels

        network, by_row, wanted, samples = self.network, self._by_row, batch.wanted, batch.negative_samples
        output, bias, inputs = network.output.detach(), network.output_bias.detach(), torch.empty_like(mask)
        split = batch.windows.shape[1] * network.src_embeddings.shape[1]
        sides = (network.src_embeddings, batch.windows, 0), (network.tgt_embeddings, batch.histories, split)
        for table, tokens, first in sides:
            kernels.embed(*arrays(table.detach(), tokens, mask), first, inputs.numpy())
        active = self._product(inputs, network.hidden).add_(network.hidden_bias).relu_()
        others, (right, tops) = output.index_select(0, samples), torch.empty(2, len(wanted))
        kernels.dot_wanted(*arrays(active, output, bias, wanted, right))
        shares, offsets = self._product(active, others.T), bias[samples] + batch.log_weights
        kernels.shift_scores(
            *arrays(shares, offsets, samples.int(), wanted.int(), right), LEAST_LOG_SHARE, tops.numpy()
        )
        own = (right - tops).clamp_(min=LEAST_LOG_SHARE).exp_()
        totals = shares.exp_().sum(1) + own
        log_normalizer = tops + totals.log()
        scale = (1 + 2 * NORMALIZER_PENALTY * log_normalizer) / totals
        slopes, shares = own * scale - 1, shares.mul_(scale[:, None])

        gradients = self._product(shares, others)
        kernels.back_through_wanted(*arrays(active, output, wanted, slopes, gradients, by_row.summed[network.output]))
        by_row.add(network.output, samples, self._product(shares.T, active))
        tokens = torch.cat([wanted, samples])
        by_row.apply(network.output, tokens)
        by_row.update(network.output_bias, tokens, torch.cat([slopes, shares.sum(0)]))
        network.hidden.grad, network.hidden_bias.grad = self._product(inputs.T, gradients), gradients.sum(0)
        gradients = self._product(gradients, network.hidden.T)
        for table, tokens, first in sides:
            kernels.add_masked(*arrays(gradients, tokens, mask), first, by_row.summed[table].numpy())
            by_row.apply(table, tokens.flatten())
        return (log_normalizer - right + NORMALIZER_PENALTY * log_normalizer**2).sum()

    def step(self, batch: Batch, pace: float) -> Tensor:
        """At that share of the full learning rates. Returns the loss."""
        mask = self._dropout.mask((len(batch.wanted), len(self.network.hidden)), batch.wanted.device)
        self._by_row.rate = _TABLE_RATE * pace
        if uses_kernels(mask.device):
            loss = self._fused_step(batch, mask)
        else:
            with torch.enable_grad():
                loss = sampled_loss(self.network, batch, mask, self.precision)
                loss.backward()
            self._by_row.step()
        self._dense.step(_DENSE_RATE * pace)
        return loss.detach()
