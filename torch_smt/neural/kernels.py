"""The fused CPU loops behind `NetworkScorer`. Here the lanes hold 16 hidden units."""

from typing import Any

import numpy as np
from numpy import ndarray

from torch_smt.neural.context import HISTORY, HISTORY_MASK, TOKEN_BITS, TOKEN_MASK
from torch_smt.runtime.compiler import bare_kernel, inner
from torch_smt.runtime.lanes import LANES, every_lane, lane_sum, larger, load, store


@bare_kernel
def multiply(inputs: ndarray, weights: ndarray, outputs: ndarray) -> None:
    """Writes `outputs` [rows, blocks × LANES], for `inputs` [rows, size] and `weights` [blocks, size, LANES].

    Four rows share each read of the weights. Where fewer are left, the last stands in for the missing ones.
    """
    blocks, size, _ = weights.shape
    for first in range(0, len(inputs), 4):
        second = min(first + 1, len(inputs) - 1)
        third = min(first + 2, len(inputs) - 1)
        fourth = min(first + 3, len(inputs) - 1)
        for block in range(blocks):
            first_sum = second_sum = third_sum = fourth_sum = every_lane(0)
            for column in range(size):
                weight = load(weights, block * size + column)
                first_sum += weight * inputs[first, column]
                second_sum += weight * inputs[second, column]
                third_sum += weight * inputs[third, column]
                fourth_sum += weight * inputs[fourth, column]
            store(outputs, first * blocks + block, first_sum)
            store(outputs, second * blocks + block, second_sum)
            store(outputs, third * blocks + block, third_sum)
            store(outputs, fourth * blocks + block, fourth_sum)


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
