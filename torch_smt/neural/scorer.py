"""A trained network inside the beam.

Training keeps the scores normalised, so that decoding needs no softmax. With one hidden layer, every product
with its weights can be made beforehand, and scoring a word is a few sums of rows.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.neural.context import HISTORY, REACH, TOKEN_BITS, TOKEN_MASK, WINDOW
from torch_smt.runtime.device import uses_kernels
from torch_smt.runtime.gpu_kernels import gpu_kernels
from torch_smt.text.vocabulary import END, PAD, START, UNKNOWN

_TRITON_KERNEL = "the networks' kernel"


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
        return self.tgt_tokens.take(torch.where(words < len(self.tgt_tokens), words, UNKNOWN))

    def window_rows(self, words: Tensor) -> Tensor:
        """[sentences (src + 1), units] for padded sentences, with a place past the last word for the sentence's end."""
        tokens = pad(pad(self.src_tokens.take(words), (0, REACH + 1)), (REACH, 0), value=START)
        windows = self.src_embeddings[tokens.masked_fill_(tokens == PAD, END).unfold(1, WINDOW, 1)].flatten(2)
        # In float64, so that rounding does not depend on the shape of the batch.
        rows = windows.flatten(0, 1).double() @ self.hidden[: windows.shape[2]].double()
        return rows.float() + self.hidden_bias

    def distribution(self, words: Tensor, tokens: Tensor) -> Tensor:
        """float64 [sentences (src + 1), tokens] over those few tokens, with no history."""
        active = (self.window_rows(words) + self.history_rows[:, PAD].sum(0)).relu_()
        return (active.double() @ self.output[tokens].double().T + self.output_bias[tokens]).softmax(1)

    def advance(self, windows: Tensor, states: Tensor, tokens: Tensor, centers: Tensor) -> tuple[Tensor, Tensor]:
        """The score of each row of `tokens`, padded with 0, and the states after. `centers` index `windows`."""
        arrays = self.history_rows, self.output, self.output_bias, windows, states, tokens, centers
        if uses_kernels(states.device):
            from torch_smt.neural import kernels

            scores, after = kernels.advance(*(array.contiguous().numpy() for array in arrays))
            return torch.from_numpy(scores), torch.from_numpy(after)
        if not gpu_kernels.is_on(_TRITON_KERNEL, states.device):
            return self._advance_by_tensors(*arrays[3:])

        def fused() -> tuple[Tensor, Tensor]:
            from torch_smt.neural import triton_kernels

            return triton_kernels.advance(*arrays)

        scores, after = gpu_kernels.run(
            _TRITON_KERNEL, fused, partial(self._advance_by_tensors, *arrays[3:]), str(self.output.shape[1])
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
