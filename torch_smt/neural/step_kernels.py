"""The fused CPU loops between the matrix products of `Stepper`'s fused step."""

import numpy as np
from numpy import ndarray

from torch_smt.runtime.compiler import vector_kernel


@vector_kernel
def embed(table: ndarray, tokens: ndarray, mask: ndarray, first: int, inputs: ndarray) -> None:
    """Into the columns of `inputs` from `first`, with dropout."""
    size = table.shape[1]
    for row in range(len(tokens)):
        for place in range(tokens.shape[1]):
            source, start = table[tokens[row, place]], first + place * size
            kept, target = mask[row, start : start + size], inputs[row, start : start + size]
            for column in range(size):
                target[column] = source[column] * kept[column]


@vector_kernel
def add_masked(gradients: ndarray, tokens: ndarray, mask: ndarray, first: int, summed: ndarray) -> None:
    """The way back of `embed`."""
    size = summed.shape[1]
    for row in range(len(tokens)):
        for place in range(tokens.shape[1]):
            target, start = summed[tokens[row, place]], first + place * size
            kept, source = mask[row, start : start + size], gradients[row, start : start + size]
            for column in range(size):
                target[column] += source[column] * kept[column]


@vector_kernel
def shift_scores(
    scores: ndarray, offsets: ndarray, samples: ndarray, wanted: ndarray, right: ndarray, least: float, tops: ndarray
) -> None:
    """Adds the samples' offsets, bars the wanted token, and takes off each row's best score."""
    for row in range(len(scores)):
        own, top = scores[row], right[row]
        for column in range(len(own)):
            own[column] = np.float32(-1e4) if samples[column] == wanted[row] else own[column] + offsets[column]
            top = max(top, own[column])
        for column in range(len(own)):
            own[column] = max(own[column] - top, np.float32(least))
        tops[row] = top


@vector_kernel
def dot_wanted(active: ndarray, output: ndarray, bias: ndarray, wanted: ndarray, right: ndarray) -> None:
    for row, token in enumerate(wanted):
        total, own, weights = bias[token], active[row], output[token]
        for column in range(len(own)):
            total += own[column] * weights[column]
        right[row] = total


@vector_kernel
def back_through_wanted(
    active: ndarray, output: ndarray, wanted: ndarray, slopes: ndarray, gradients: ndarray, summed: ndarray
) -> None:
    """Adds the wanted token's part to the units' `gradients` and to its own, and goes back through the relu."""
    for row, token in enumerate(wanted):
        own, weights, target, total, slope = active[row], output[token], gradients[row], summed[token], slopes[row]
        for column in range(len(own)):
            total[column] += slope * own[column]
            target[column] = target[column] + slope * weights[column] if own[column] > 0 else np.float32(0)
