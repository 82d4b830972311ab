"""One training step of the neural model: sampled softmax, with a penalty that keeps its normaliser at 1.

Gradients are written out, so that rows of the big tables are updated only where a batch touches them.
"""

import math

import torch
from torch import Tensor

from torch_smt.neural.context import HISTORY, WINDOW
from torch_smt.runtime.device import uses_kernels

EMBEDDING, UNITS = 48, 256
NORMALIZER_PENALTY = 0.1
_MASK_STRIDE = 7919
_EMBEDDING_RATE, _OUTPUT_RATE, _DENSE_RATE = 0.1, 0.1, 0.002


class RowAdagrad:
    """Adagrad with one rate for each row of a table."""

    def __init__(self, table: Tensor) -> None:
        self.table, self._summed, self._squares = table, torch.zeros_like(table), table.new_full((len(table),), 1e-4)

    def step(self, rows: Tensor, gradients: Tensor, rate: float) -> None:
        if uses_kernels(rows.device):
            from torch_smt.neural import step_kernels

            step_kernels.adagrad(
                *(part.numpy() for part in (self.table, self._summed, self._squares, rows, gradients)), rate
            )
            return
        summed = self._summed.index_add_(0, rows, gradients)[rows]  # a repeated row writes the same values again
        self._squares[rows] += summed.square().mean(1)
        self.table[rows] -= rate * summed * self._squares[rows, None].rsqrt()
        self._summed.index_fill_(0, rows, 0)


def _product_precision(device: torch.device) -> torch.dtype:
    """On a CPU with instructions for bfloat16, products in it are several times as fast."""
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    return torch.bfloat16 if device.type == "cpu" and native() else torch.float32


class Network:
    """The weights while they are trained. The last row of `hidden` and the last column of `output` are biases."""

    def __init__(self, rows: int, frequencies: Tensor, generator: torch.Generator, dropout: float = 0.0) -> None:
        def random(height: int, width: int, scale: float) -> Tensor:
            return (torch.randn(height, width, generator=generator) * scale).to(frequencies.device)

        inputs = (WINDOW + HISTORY) * EMBEDDING
        self.embeddings, self.hidden = random(rows, EMBEDDING, 0.1), random(inputs + 1, UNITS, inputs**-0.5)
        self.output = torch.cat([random(len(frequencies), UNITS, 0.01), frequencies.log()[:, None]], 1)
        self.precision = _product_precision(frequencies.device)
        # Drawing a dropout mask costs more than a product, so each step takes another window of one long mask.
        kept = torch.rand(2**21, generator=generator) >= dropout
        self._masks = (kept / (1 - dropout)).to(frequencies.device)
        self._by_row = RowAdagrad(self.embeddings), RowAdagrad(self.output)
        self._mean, self._square, self._steps = torch.zeros_like(self.hidden), torch.zeros_like(self.hidden), 0

    def gradients(self, inputs: Tensor, wanted: Tensor, rivals: Tensor, log_weights: Tensor) -> tuple[Tensor, ...]:
        """The summed loss, and its gradients: by the embeddings of `inputs`, by `hidden`, and by output rows."""
        own, others = self.output.index_select(0, wanted), self.output.index_select(0, rivals)
        joined = self.embeddings.index_select(0, inputs.view(-1)).view(len(inputs), -1)
        mask = self._masks[self._steps * _MASK_STRIDE % 2**20 :][: joined.numel()].view_as(joined)
        joined *= mask
        joined, hidden, rival_rows = (part.to(self.precision) for part in (joined, self.hidden, others[:, :-1]))
        active = torch.addmm(hidden[-1], joined, hidden[:-1]).relu_()
        extended = torch.nn.functional.pad(active.float(), (0, 1), value=1)
        right = (extended * own).sum(1, keepdim=True)
        wrong = (active @ rival_rows.T).float().add_(others[:, -1] + log_weights)
        wrong.masked_fill_(rivals == wanted[:, None], -1e4)
        top = torch.maximum(right, wrong.amax(1, keepdim=True))
        wrong, right_share = wrong.sub_(top).clamp_(min=-30).exp_(), (right - top).exp()
        total = wrong.sum(1, keepdim=True) + right_share
        log_normalizer = total.log() + top
        loss = (log_normalizer - right + NORMALIZER_PENALTY * log_normalizer**2).sum()
        scale = (1 + 2 * NORMALIZER_PENALTY * log_normalizer) / total
        by_right, by_wrong = right_share * scale - 1, wrong.mul_(scale).to(self.precision)
        back = (by_wrong @ rival_rows).float().addcmul_(by_right, own[:, :-1]).mul_(extended[:, :-1].sign())
        by_rivals = torch.cat([(by_wrong.T @ active).float(), wrong.sum(0)[:, None]], 1)
        by_bias, back = back.sum(0), back.to(self.precision)
        by_hidden = torch.cat([(joined.T @ back).float(), by_bias[None]])
        by_embedding = (back @ hidden[:-1].T).float().mul_(mask).view(-1, EMBEDDING)
        return loss, by_embedding, by_hidden, torch.cat([by_right * extended, by_rivals])

    def step(self, inputs: Tensor, wanted: Tensor, rivals: Tensor, log_weights: Tensor, pace: float) -> Tensor:
        """Adagrad for the tables, and Adam for the hidden layer. Returns the loss."""
        loss, by_embedding, by_hidden, by_output = self.gradients(inputs, wanted, rivals, log_weights)
        self._by_row[0].step(inputs.view(-1), by_embedding, _EMBEDDING_RATE * pace)
        self._by_row[1].step(torch.cat([wanted, rivals]), by_output, _OUTPUT_RATE * pace)
        self._steps += 1
        self._mean.lerp_(by_hidden, 0.1)
        self._square.lerp_(by_hidden.square_(), 0.01)
        rate = _DENSE_RATE * pace * math.sqrt(1 - 0.99**self._steps) / (1 - 0.9**self._steps)
        self.hidden.addcdiv_(self._mean, self._square.sqrt().add_(1e-6), value=-rate)
        return loss
