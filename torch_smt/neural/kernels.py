"""The fused CPU loops behind `NetworkScorer`. Here the lanes hold 16 hidden units."""

from typing import Any

import numpy as np
from numpy import ndarray

from torch_smt.neural.context import HISTORY, TOKEN_BITS, TOKEN_MASK
from torch_smt.runtime.compiler import bare_kernel, inner
from torch_smt.runtime.lanes import LANES, every_lane, lane_sum, larger, load, store


@inner
def score_row(
    tables: Any, windows: ndarray, state: int, tokens: ndarray, centers: ndarray, row: int
) -> tuple[Any, int]:
    """Its score, and the state after. `tables` are `NetworkScorer.kernel_tables`."""
    history, output, bias = tables
    size, blocks, score, total = len(output), output.shape[1] // LANES, np.float32(0), every_lane(0)
    for place in range(tokens.shape[1]):
        token = tokens[row, place]
        if token == 0:
            break
        for block in range(blocks):
            activity = load(windows, centers[row, place] * blocks + block)
            for back in range(HISTORY):
                activity += load(history, (back * size + ((state >> TOKEN_BITS * back) & TOKEN_MASK)) * blocks + block)
            total += larger(activity, 0) * load(output, token * blocks + block)
        score += bias[token]
        state = ((state << TOKEN_BITS) | token) & ((1 << TOKEN_BITS * HISTORY) - 1)
    return score + lane_sum(total), state


@bare_kernel
def advance(tables: Any, windows: ndarray, states: ndarray, tokens: ndarray, centers: ndarray, scores: ndarray) -> None:
    """Changes `states`."""
    for row in range(len(states)):
        scores[row], states[row] = score_row(tables, windows, states[row], tokens, centers, row)


@bare_kernel
def linear(inputs: ndarray, weights: ndarray, bias: ndarray, outputs: ndarray) -> None:
    """`weights` are [blocks, inputs, LANES]. Eight rows at a time keep the multipliers busy."""
    (blocks, size, _), last = weights.shape, len(inputs) - 1
    for first in range(0, len(inputs), 8):
        r = first, min(first + 1, last), min(first + 2, last), min(first + 3, last)
        s = min(first + 4, last), min(first + 5, last), min(first + 6, last), min(first + 7, last)
        for block in range(blocks):
            a = b = c = d = e = f = g = h = load(bias, block)
            for n in range(size):
                row = load(weights, block * size + n)
                a, b, c, d = (
                    a + row * inputs[r[0], n],
                    b + row * inputs[r[1], n],
                    c + row * inputs[r[2], n],
                    d + row * inputs[r[3], n],
                )
                e, f, g, h = (
                    e + row * inputs[s[0], n],
                    f + row * inputs[s[1], n],
                    g + row * inputs[s[2], n],
                    h + row * inputs[s[3], n],
                )
            for step, total in enumerate((a, b, c, d, e, f, g, h)):
                store(outputs, min(first + step, last) * blocks + block, total)
