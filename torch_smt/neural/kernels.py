"""The fused CPU loop behind `NetworkScorer.advance`. Here the lanes hold 16 hidden units."""

import numpy as np
from numpy import ndarray

from torch_smt.neural.context import HISTORY, TOKEN_BITS, TOKEN_MASK
from torch_smt.runtime.compiler import kernel
from torch_smt.runtime.lanes import LANES, every_lane, larger, load, store


@kernel
def advance(
    history: ndarray,
    output: ndarray,
    bias: ndarray,
    windows: ndarray,
    states: ndarray,
    tokens: ndarray,
    centers: ndarray,
) -> tuple[ndarray, ndarray]:
    size, blocks = len(output), output.shape[1] // LANES
    scores, after, lanes = np.zeros(len(states), np.float32), np.empty_like(states), np.empty(LANES, np.float32)
    for row in range(len(states)):
        state, total = states[row], every_lane(0)
        for place in range(tokens.shape[1]):
            token = tokens[row, place]
            if token == 0:
                break
            for block in range(blocks):
                activity = load(windows, centers[row, place] * blocks + block)
                for back in range(HISTORY):
                    activity += load(
                        history, (back * size + ((state >> TOKEN_BITS * back) & TOKEN_MASK)) * blocks + block
                    )
                total += larger(activity, 0) * load(output, token * blocks + block)
            scores[row] += bias[token]
            state = ((state << TOKEN_BITS) | token) & ((1 << TOKEN_BITS * HISTORY) - 1)
        store(lanes, 0, total)
        scores[row] += lanes.sum()
        after[row] = state
    return scores, after
