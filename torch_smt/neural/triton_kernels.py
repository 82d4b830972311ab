"""The Triton kernel behind `NetworkScorer.advance`. A program takes a few rows whole, and writes only their results."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from torch_smt.neural.context import HISTORY, TOKEN_BITS
from torch_smt.runtime.gpu_kernels import gpu_kernels

_TILE = 1024
"""Six tiles are read at once. At 4096 they took all of a thread's registers."""


@triton.jit(do_not_specialize=["rows", "length", "size"])
def _advance(
    history: tl.tensor,
    output: tl.tensor,
    bias: tl.tensor,
    windows: tl.tensor,
    states: tl.tensor,
    tokens: tl.tensor,
    centers: tl.tensor,
    scores: tl.tensor,
    after: tl.tensor,
    rows: tl.tensor,
    length: tl.tensor,
    size: tl.tensor,
    units: tl.tensor,
    HISTORY: tl.constexpr,
    BITS: tl.constexpr,
    ROWS: tl.constexpr,
    UNITS: tl.constexpr,
) -> None:
    row = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)
    unit = tl.arange(0, UNITS)[None, :]
    inside = row < rows
    state = tl.load(states + row, inside, 0)
    total = tl.zeros([ROWS], tl.float32)
    place = 0
    while place < length:
        token = tl.load(tokens + row * length + place, inside, 0)
        center = tl.load(centers + row * length + place, inside, 0)
        read = (token != 0)[:, None] & (unit < units)  # [ROWS, UNITS]
        activity = tl.load(windows + center[:, None] * units + unit, read, 0.0)
        for back in tl.static_range(HISTORY):
            earlier = back * size + ((state >> (BITS * back)) & (2**BITS - 1))
            activity += tl.load(history + earlier[:, None] * units + unit, read, 0.0)
        total += tl.sum(tl.maximum(activity, 0.0) * tl.load(output + token[:, None] * units + unit, read, 0.0), 1)
        total += tl.load(bias + token, token != 0, 0.0)
        state = tl.where(token != 0, ((state << BITS) | token) & (2 ** (BITS * HISTORY) - 1), state)
        place += 1
    tl.store(scores + row, total, inside)
    tl.store(after + row, state, inside)


def advance(
    tables: tuple[Tensor, Tensor, Tensor], windows: Tensor, states: Tensor, tokens: Tensor, centers: Tensor
) -> tuple[Tensor, Tensor]:
    """`tables` are the scorer's history rows, output rows and biases."""
    _, output, _ = tables
    scores = states.new_empty(len(states), dtype=torch.float32)
    after = states.new_empty(len(states))
    units = triton.next_power_of_2(output.shape[1])
    sizes = {"HISTORY": HISTORY, "BITS": TOKEN_BITS, "ROWS": max(1, _TILE // units), "UNITS": units}
    inputs = (tensor.contiguous() for tensor in (*tables, windows, states, tokens, centers))
    arguments = *inputs, scores, after, *tokens.shape, *output.shape
    gpu_kernels.launch(_advance, triton.cdiv(len(states), sizes["ROWS"]), *arguments, **sizes)
    return scores, after
