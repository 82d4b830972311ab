"""A trained network inside the beam.

Training keeps the scores normalised, so that decoding needs no softmax. With one hidden layer, every product
with its weights can be made beforehand, and scoring a word is a few sums of rows.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.neural.context import HISTORY, REACH, TOKEN_BITS, TOKEN_MASK, WINDOW
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.gpu_kernels import gpu_kernels
from torch_smt.text.vocabulary import END, PAD, START, known_ids

_TRITON_KERNEL = "the networks' kernel"
UNITS_AT_ONCE = 16


class SteadyLinear:
    """A layer whose rounding does not depend on the shape of the batch, as that of a matrix product would."""

    def __init__(self, weights: Tensor, bias: Tensor) -> None:
        self.weights, self.bias = weights, bias

    @cached_property
    def _by_block(self) -> tuple[np.ndarray, ...]:
        weights, bias = (pad(table, (0, -len(self.bias) % UNITS_AT_ONCE)) for table in (self.weights, self.bias))
        return arrays(weights.unflatten(1, (-1, UNITS_AT_ONCE)).transpose(0, 1), bias)

    def __call__(self, inputs: Tensor) -> Tensor:
        if not uses_kernels(inputs.device):
            return (inputs.double() @ self.weights.double()).float() + self.bias
        from torch_smt.neural import kernels

        outputs = inputs.new_empty(len(inputs), len(self._by_block[1]))
        kernels.linear(*arrays(inputs), *self._by_block, outputs.numpy())
        return outputs[:, : len(self.bias)]


@dataclass(frozen=True)
class NetworkScorer:
    src_tokens: Tensor  # [src words] rare words share the token of their class
    tgt_tokens: Tensor
    src_embeddings: Tensor  # [src tokens, size]
    tgt_embeddings: Tensor
    hidden: Tensor  # [(WINDOW + HISTORY) size, units]
    hidden_bias: Tensor
    output: Tensor  # [tgt tokens, units]
    output_bias: Tensor

    @cached_property
    def history_rows(self) -> Tensor:
        """[HISTORY, tgt tokens, units]"""
        size = self.tgt_embeddings.shape[1]
        return self.tgt_embeddings @ self.hidden[WINDOW * size :].view(HISTORY, size, -1)

    def tokens(self, words: Tensor) -> Tensor:
        return self.tgt_tokens.take(known_ids(words, len(self.tgt_tokens)))

    @cached_property
    def kernel_tables(self) -> tuple[np.ndarray, ...]:
        return arrays(self.history_rows, self.output, self.output_bias)

    @cached_property
    def _window_layer(self) -> SteadyLinear:
        return SteadyLinear(self.hidden[: WINDOW * self.src_embeddings.shape[1]], self.hidden_bias)

    @cached_property
    def _label_layers(self) -> dict[range, tuple[Tensor, SteadyLinear]]:
        return {}

    def window_rows(self, words: Tensor) -> Tensor:
        """[sentences (src + 1), units] for padded sentences, with a place past the last word for the sentence's end."""
        tokens = self.src_tokens.take(known_ids(words, len(self.src_tokens)))
        tokens = pad(pad(tokens, (0, REACH + 1)), (REACH, 0), value=START)
        windows = tokens.masked_fill_(tokens == PAD, END).unfold(1, WINDOW, 1).flatten(0, 1)
        return self._window_layer(torch.embedding(self.src_embeddings, windows).flatten(1))

    def distribution(self, words: Tensor, labels: range) -> Tensor:
        """[sentences (src + 1), labels] over those few tgt ids, with no history."""
        if labels not in self._label_layers:
            tokens = self.tgt_tokens[labels.start : labels.stop]
            layer = SteadyLinear(self.output[tokens].T, self.output_bias[tokens])
            self._label_layers[labels] = self.history_rows[:, PAD].sum(0), layer
        no_history, layer = self._label_layers[labels]
        return layer(self.window_rows(words).add_(no_history).relu_()).softmax(1)

    def advance(self, windows: Tensor, states: Tensor, tokens: Tensor, centers: Tensor) -> tuple[Tensor, Tensor]:
        """The score of each row of `tokens`, padded with 0, and the states after. `centers` index `windows`."""
        tables = self.history_rows, self.output, self.output_bias, windows, states, tokens, centers
        if uses_kernels(states.device):
            from torch_smt.neural import kernels

            scores, after = torch.empty(len(states)), states.clone(memory_format=torch.contiguous_format)
            kernels.advance(self.kernel_tables, *arrays(windows, after, tokens, centers, scores))
            return scores, after
        if not gpu_kernels.is_on(_TRITON_KERNEL, states.device):
            return self._advance_by_tensors(*tables[3:])

        def fused() -> tuple[Tensor, Tensor]:
            from torch_smt.neural import triton_kernels

            return triton_kernels.advance(*tables)

        scores, after = gpu_kernels.run(
            _TRITON_KERNEL, fused, partial(self._advance_by_tensors, *tables[3:]), str(self.output.shape[1])
        )
        return scores, after

    def _advance_by_tensors(
        self, windows: Tensor, states: Tensor, tokens: Tensor, centers: Tensor
    ) -> tuple[Tensor, Tensor]:
        total = windows.new_zeros(len(states))
        for token, center in zip(tokens.T, centers.T):
            activity = windows[center]
            for place, rows in enumerate(self.history_rows):
                activity += rows[(states >> TOKEN_BITS * place) & TOKEN_MASK]
            total += ((activity.relu_() * self.output[token]).sum(1) + self.output_bias[token]) * (token != PAD)
            shifted = ((states << TOKEN_BITS) | token) & (2 ** (TOKEN_BITS * HISTORY) - 1)
            states = torch.where(token != PAD, shifted, states)
        return total, states
