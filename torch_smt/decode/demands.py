"""The context of a feature that charges for what the src demands and the translation lacks, wherever it may stand."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from torch_smt.decode.features import FusedContext
from torch_smt.decode.options import Options
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.late import late_kernel

DEMANDS = 56
"""A sentence with more demands lets some share a bit."""
_BYTE = 8


@late_kernel
def _subtract_costs(costs: ndarray, sentences: ndarray, bits: ndarray, values: ndarray) -> None:
    for option in range(len(bits)):
        place = 0
        while bits[option] >> place:
            if (bits[option] >> place) & 1:
                values[option, 0] -= costs[sentences[option], place]
            place += 1


class _DemandsKernel(NamedTuple):
    meets: ndarray
    costs: ndarray
    totals: ndarray

    def extend(self, sentence: int, state: int, option: int, values: ndarray) -> int:
        newly_met = self.meets[option] & ~state
        place = 0
        while newly_met >> place:
            if (newly_met >> place) & 1:
                values[0] -= self.costs[sentence, place]
            place += 1
        return state | newly_met

    def finish(self, sentence: int, state: int, values: ndarray) -> None:
        values[0] = self.totals[sentence]


class Demands(FusedContext):
    """The state has a bit for each demand that has been met. Each takes its cost off, and the end adds all costs.

    Args:
        costs: [sentences, DEMANDS] of leaving each demand unmet.
        meets: [options] the bits of the demands that each meets.
        own: [options] of those, the ones that its own src words make. Its estimate counts only these.
    """

    most_in_a_system = 2

    def __init__(self, options: Options, costs: Tensor, meets: Tensor, own: Tensor) -> None:
        self.costs = costs
        self.totals = costs.sum(1)
        self.sentence = options.sentence
        self.meets = meets
        if uses_kernels(costs.device):
            self.estimate = costs.new_zeros(len(options), 1)
            _subtract_costs(*arrays(costs, options.sentence, own, self.estimate))
        else:
            self.estimate = -self._cost_of(own, options.sentence)

    @classmethod
    def none(cls, options: Options) -> "Demands":
        """Returns the context of a batch that demands nothing."""
        no_bits = torch.zeros_like(options.start)
        no_costs = no_bits.new_zeros(len(options.source.words), DEMANDS, dtype=torch.float32)
        return cls(options, no_costs, meets=no_bits, own=no_bits)

    @cached_property
    def _costs_by_byte(self) -> Tensor:
        """[sentences, bytes of a state, 256] the summed cost of the bits of each value of each byte."""
        numbers = torch.arange(2**_BYTE, device=self.costs.device)
        has_bit = (numbers[:, None] >> numbers[:_BYTE]) & 1
        return (self.costs.view(len(self.costs), -1, 1, _BYTE) * has_bit).sum(3)

    def _cost_of(self, bits: Tensor, sentences: Tensor) -> Tensor:
        """Returns [rows, 1] the summed cost of each row's demands."""
        steps = torch.arange(DEMANDS // _BYTE, device=bits.device)
        byte_values = (bits[:, None] >> steps * _BYTE) & (2**_BYTE - 1)
        cells = (sentences[:, None] * len(steps) + steps) * 2**_BYTE + byte_values
        return self._costs_by_byte.take(cells).sum(1, keepdim=True)

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        after = states | self.meets.take(chosen)
        return -self._cost_of(after ^ states, self.sentence.take(chosen)), after

    def finish(self, states: Tensor, sentences: Tensor) -> Tensor:
        return self.totals[sentences, None]

    def kernel(self) -> _DemandsKernel:
        return _DemandsKernel(*arrays(self.meets, self.costs, self.totals))

    @classmethod
    def empty_kernel(cls) -> _DemandsKernel:
        return _DemandsKernel(np.zeros(0, np.int64), np.zeros((0, 0), np.float32), np.zeros(0, np.float32))
