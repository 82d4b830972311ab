"""One training step of a window network."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from torch_smt.neural.adagrad import RowAdagrad
from torch_smt.neural.layers import Dropout
from torch_smt.neural.network import WindowNetwork
from torch_smt.neural.sampled_softmax import self_normalized_loss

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
        self._dense = torch.optim.Adam([network.hidden, network.hidden_bias], betas=(0.9, 0.99), eps=1e-6, fused=True)

    def step(self, batch: Batch, pace: float) -> Tensor:
        """At that share of the full learning rates. Returns the loss."""
        mask = self._dropout.mask((len(batch.wanted), len(self.network.hidden)), batch.wanted.device)
        self._by_row.param_groups[0]["lr"], self._dense.param_groups[0]["lr"] = _TABLE_RATE * pace, _DENSE_RATE * pace
        with torch.enable_grad():
            loss = sampled_loss(self.network, batch, mask, self.precision)
            loss.backward()
        self._by_row.step()
        self._dense.step()
        self.network.zero_grad()
        return loss.detach()
