"""How the fused search calls the kernels of its contexts, which stand beside each context's tensor code.

numba unrolls a loop over `Contexts.kernels`, and compiles each kernel's own method into its turn of the loop.
"""
# ruff: noqa: SIM113  # numba cannot unroll a loop over `enumerate`

from typing import Any

import numpy as np
from numba import literal_unroll
from numba.extending import overload
from numpy import ndarray

from torch_smt.decode.search.beam import GAP
from torch_smt.decode.search.fused_arrays import UNUSED, Contexts
from torch_smt.runtime.compiler import STEP_OPTIONS, bare_kernel


def _extend(kernel: Any, sentence: int, state: int, option: int, values: ndarray) -> int:
    raise NotImplementedError  # Python never runs these three: the overloads below replace them


def _finish(kernel: Any, sentence: int, state: int, values: ndarray) -> None:
    raise NotImplementedError


def _preview(kernel: Any, sentence: int, state: int, start: int) -> Any:
    raise NotImplementedError


@overload(_extend, jit_options=STEP_OPTIONS, strict=False)
def _own_extend(kernel: Any, sentence: Any, state: Any, option: Any, values: Any) -> Any:
    return kernel.instance_class.extend


@overload(_finish, jit_options=STEP_OPTIONS, strict=False)
def _own_finish(kernel: Any, sentence: Any, state: Any, values: Any) -> Any:
    return getattr(kernel.instance_class, "finish", lambda kernel, sentence, state, values: None)


@overload(_preview, jit_options=STEP_OPTIONS, strict=False)
def _own_preview(kernel: Any, sentence: Any, state: Any, start: Any) -> Any:
    return getattr(kernel.instance_class, "preview", lambda kernel, sentence, state, start: np.float32(0))


@bare_kernel
def extend_all(contexts: Contexts, sentence: int, chosen: ndarray, nodes: ndarray, values: ndarray) -> None:
    """Adds the `chosen` options to `nodes` [candidates, columns], in place, and writes their context `values`."""
    kernels = contexts.kernels
    slot = 0
    for kernel in literal_unroll(kernels):
        column = contexts.state_columns[slot]
        first = contexts.value_columns[slot]
        slot += 1
        if column != UNUSED:
            for n in range(len(chosen)):
                nodes[n, column] = _extend(kernel, sentence, nodes[n, column], chosen[n], values[n, first:])


@bare_kernel
def finish_all(contexts: Contexts, sentence: int, nodes: ndarray, values: ndarray) -> None:
    """Writes the context `values` of ending the translation at each of the `nodes`."""
    kernels = contexts.kernels
    slot = 0
    for kernel in literal_unroll(kernels):
        column = contexts.state_columns[slot]
        first = contexts.value_columns[slot]
        slot += 1
        if column != UNUSED:
            for n in range(len(nodes)):
                _finish(kernel, sentence, nodes[n, column], values[n, first:])


@bare_kernel
def preview_all(contexts: Contexts, weights: ndarray, sentence: int, nodes: ndarray, previews: ndarray) -> None:
    """Writes `previews` [nodes, offsets]: the weighted corrections for a move at each offset from each node's gap."""
    for n in range(len(nodes)):
        for offset in range(previews.shape[1]):
            previews[n, offset] = 0
    kernels = contexts.kernels
    slot = 0
    for kernel in literal_unroll(kernels):
        column = contexts.state_columns[slot]
        weight = weights[contexts.value_columns[slot]]
        slot += 1
        if column != UNUSED:
            for n in range(len(nodes)):
                for offset in range(previews.shape[1]):
                    previews[n, offset] += weight * _preview(kernel, sentence, nodes[n, column], nodes[n, GAP] + offset)
