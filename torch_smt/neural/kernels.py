"""The fused CPU loops behind `NetworkScorer`. Here the lanes hold 16 hidden units."""

from typing import Any

import numpy as np
from numpy import ndarray

from torch_smt.neural.context import HISTORY, HISTORY_MASK, TOKEN_BITS, TOKEN_MASK
from torch_smt.runtime.compiler import bare_kernel, inner
from torch_smt.runtime.lanes import LANES, every_lane, lane_sum, larger, load


@inner
def score_row(
    tables: Any, windows: ndarray, state: int, tokens: ndarray, centers: ndarray, row: int
) -> tuple[Any, int]:
    """Returns its score, and the state after. `tables` are `NetworkScorer.kernel_tables`."""
    history, output, bias = tables
    size = len(output)
    blocks = output.shape[1] // LANES
    biases = np.float32(0)
    total = every_lane(0)
    for place in range(tokens.shape[1]):
        token = tokens[row, place]
        if token == 0:
            break
        for block in range(blocks):
            activity = load(windows, centers[row, place] * blocks + block)
            for back in range(HISTORY):
                activity += load(history, (back * size + ((state >> TOKEN_BITS * back) & TOKEN_MASK)) * blocks + block)
            total += larger(activity, 0) * load(output, token * blocks + block)
        biases += bias[token]
        state = ((state << TOKEN_BITS) | token) & HISTORY_MASK
    return biases + lane_sum(total), state


@bare_kernel
def advance(tables: Any, windows: ndarray, states: ndarray, tokens: ndarray, centers: ndarray, scores: ndarray) -> None:
    """Changes `states`."""
    for row in range(len(states)):
        scores[row], states[row] = score_row(tables, windows, states[row], tokens, centers, row)
