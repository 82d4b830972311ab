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

from torch_smt.neural.context import HISTORY, HISTORY_MASK, REACH, TOKEN_BITS, TOKEN_MASK, WINDOW
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.gpu_kernels import gpu_kernels
from torch_smt.text.vocabulary import END, PAD, START, known_ids

_TRITON_KERNEL = "the networks' kernel"
UNITS_AT_ONCE = 16


class SteadyLinear:
    """A layer whose float32 result does not depend on the shape of the batch, as that of a matrix product does.

    The tensor code multiplies in float64. The CPU kernel takes each row's terms in one fixed order.
    """

    def __init__(self, weights: Tensor, bias: Tensor) -> None:
        self._weights = weights  # [inputs, outputs]
        self._bias = bias

    @cached_property
    def _doubles(self) -> Tensor:
        return self._weights.double()

    @cached_property
    def _blocks(self) -> np.ndarray:
        """[blocks, inputs, UNITS_AT_ONCE] the weights, with the last block filled out."""
        filled_out = pad(self._weights, (0, -len(self._bias) % UNITS_AT_ONCE))
        return torch.stack(filled_out.split(UNITS_AT_ONCE, 1)).numpy()

    def __call__(self, inputs: Tensor) -> Tensor:
        if not uses_kernels(inputs.device):
            return (inputs.double() @ self._doubles).float() + self._bias
        from torch_smt.neural import kernels

        outputs = np.empty((len(inputs), len(self._blocks) * UNITS_AT_ONCE), np.float32)
        kernels.multiply(*arrays(inputs), self._blocks, outputs)
        return torch.from_numpy(outputs[:, : len(self._bias)]) + self._bias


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
        """[HISTORY, tgt tokens, units] what each token adds to the hidden layer, at each place in the history."""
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
        """Returns [sentences × (src + 1), units] what each window adds to the hidden layer.

        `words` [sentences, src] is padded with 0. The window past a sentence's last word is for its end.
        """
        tokens = self.src_tokens.take(known_ids(words, len(self.src_tokens)))
        tokens = pad(pad(tokens, (0, REACH + 1)), (REACH, 0), value=START)
        windows = tokens.masked_fill_(tokens == PAD, END).unfold(1, WINDOW, 1).flatten(0, 1)
        return self._window_layer(torch.embedding(self.src_embeddings, windows).flatten(1))

    def distribution(self, words: Tensor, labels: range) -> Tensor:
        """Returns [sentences × (src + 1), labels] each window's softmax over those few tgt ids, with no history."""
        if labels not in self._label_layers:
            tokens = self.tgt_tokens[labels.start : labels.stop]
            layer = SteadyLinear(self.output[tokens].T, self.output_bias[tokens])
            self._label_layers[labels] = self.history_rows[:, PAD].sum(0), layer
        no_history, layer = self._label_layers[labels]
        return layer(self.window_rows(words).add_(no_history).relu_()).softmax(1)

    def advance(self, windows: Tensor, states: Tensor, tokens: Tensor, centers: Tensor) -> tuple[Tensor, Tensor]:
        """Returns [rows] the score of each row of `tokens`, and the states after it.

        Args:
            windows: from `window_rows`.
            states: [rows] packed histories.
            tokens: [rows, length], padded with 0.
            centers: like `tokens`, each one's row of `windows`.
        """
        if uses_kernels(states.device, tokens.numel()):
            from torch_smt.neural import kernels

            scores = torch.empty(len(states), dtype=torch.float32)
            after = states.clone(memory_format=torch.contiguous_format)
            kernels.advance(self.kernel_tables, *arrays(windows, after, tokens, centers, scores))
            return scores, after
        by_tensors = partial(self._advance_by_tensors, windows, states, tokens, centers)
        if not gpu_kernels.is_on(_TRITON_KERNEL, states.device):
            return by_tensors()

        def by_triton() -> tuple[Tensor, Tensor]:
            from torch_smt.neural import triton_kernels

            tables = self.history_rows, self.output, self.output_bias
            return triton_kernels.advance(tables, windows, states, tokens, centers)

        scores, after = gpu_kernels.run(_TRITON_KERNEL, by_triton, by_tensors, str(self.output.shape[1]))
        return scores, after

    def _advance_by_tensors(
        self, windows: Tensor, states: Tensor, tokens: Tensor, centers: Tensor
    ) -> tuple[Tensor, Tensor]:
        total = windows.new_zeros(len(states))
        for token, center in zip(tokens.T, centers.T):
            # 1. The hidden layer [rows, units] sums the window's row, and one for each token of the history.
            activity = windows[center]
            for place, rows in enumerate(self.history_rows):
                activity += rows[(states >> TOKEN_BITS * place) & TOKEN_MASK]

            # 2. Score the token, and shift it into the history.
            is_word = token != PAD
            total += ((activity.relu_() * self.output[token]).sum(1) + self.output_bias[token]) * is_word
            states = torch.where(is_word, ((states << TOKEN_BITS) | token) & HISTORY_MASK, states)
        return total, states
