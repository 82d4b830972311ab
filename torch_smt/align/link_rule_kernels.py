"""The fused CPU loop behind `LinkRule.log_odds`."""

import numpy as np
from numpy import ndarray

from torch_smt.align.link_inputs import (
    CELL_INPUTS,
    IN_LINE,
    LIKELY_ITSELF,
    LIKELY_NEIGHBOR,
    NEIGHBORS,
    REACH,
    WORD_INPUTS,
)
from torch_smt.models.kernels import read_block, rows_of_lanes, write_block
from torch_smt.runtime.compiler import kernel
from torch_smt.runtime.lanes import LANES, at_least, every_lane, larger, load, square_root, store

_IN_LINE = len(IN_LINE)
_STEPS = np.array(NEIGHBORS)


@kernel
def _weigh_words(inputs: ndarray, hidden: ndarray, first_input: int, sums: ndarray) -> None:
    """Each word's part of each unit, with half the unit's bias."""
    units = len(hidden)
    for word in range(len(inputs) // WORD_INPUTS):
        for unit in range(units):
            total = every_lane(hidden[unit, -1] / 2)
            for n in range(WORD_INPUTS):
                total += load(inputs, word * WORD_INPUTS + n) * hidden[unit, first_input + n]
            store(sums, word * units + unit, total)


@kernel
def link_log_odds(
    all_by_src: ndarray,
    all_by_tgt: ndarray,
    all_similarity: ndarray,
    all_src: ndarray,
    all_tgt: ndarray,
    hidden: ndarray,
    output: ndarray,
) -> ndarray:
    (area, size), units = all_by_src.shape, len(hidden)
    width, height = len(all_src) // WORD_INPUTS, len(all_tgt) // WORD_INPUTS
    stride, result = height + 2 * REACH, np.empty_like(all_by_src)
    by_src, by_tgt, similarity, odds = (
        rows_of_lanes(area),
        rows_of_lanes(area),
        rows_of_lanes(area),
        rows_of_lanes(area),
    )
    src, tgt, inputs = rows_of_lanes(len(all_src)), rows_of_lanes(len(all_tgt)), rows_of_lanes(CELL_INPUTS + 1)
    src_sums, tgt_sums = rows_of_lanes(width * units), rows_of_lanes(height * units)
    framed = rows_of_lanes((width + 2 * REACH) * stride)
    for first in range(0, size, LANES):
        read_block(all_by_src, first, by_src)
        read_block(all_by_tgt, first, by_tgt)
        read_block(all_similarity, first, similarity)
        read_block(all_src, first, src)
        read_block(all_tgt, first, tgt)
        _weigh_words(src, hidden, CELL_INPUTS, src_sums)
        _weigh_words(tgt, hidden, CELL_INPUTS + WORD_INPUTS, tgt_sums)
        for j in range(width):
            for i in range(height):
                mean = (load(by_src, j * height + i) + load(by_tgt, j * height + i)) * 0.5
                store(framed, (j + REACH) * stride + i + REACH, mean)
        for j in range(width):
            for i in range(height):
                cell, center = j * height + i, (j + REACH) * stride + i + REACH
                candidate = at_least(load(framed, center), LIKELY_ITSELF)
                for n in range(len(_STEPS)):
                    neighbor = load(framed, center + _STEPS[n, 0] * stride + _STEPS[n, 1])
                    store(inputs, 4 + n, neighbor)
                    if n < _IN_LINE:
                        candidate = larger(candidate, at_least(neighbor, LIKELY_NEIGHBOR))
                store(inputs, CELL_INPUTS, candidate)
                candidates = np.float32(0)
                for lane in range(LANES):
                    candidates += inputs[CELL_INPUTS, lane]
                total = every_lane(output[units])
                if candidates:
                    store(inputs, 0, square_root(load(by_src, cell)))
                    store(inputs, 1, square_root(load(by_tgt, cell)))
                    store(inputs, 2, load(similarity, cell))
                    store(inputs, 3, load(framed, center))
                    for unit in range(units):
                        activity = load(src_sums, j * units + unit) + load(tgt_sums, i * units + unit)
                        for n in range(CELL_INPUTS):
                            activity += load(inputs, n) * hidden[unit, n]
                        total += larger(activity, 0) * output[unit]
                store(odds, cell, total * candidate - 100 * (1 - candidate))
        write_block(odds, first, result)
    return result
