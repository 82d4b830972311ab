"""The fused CPU loop behind `LinkRule.log_odds`. It takes 16 pairs at a time, in blocks as `joint_kernels` does."""

from typing import Any

import numpy as np
from numpy import ndarray

from torch_smt.align.link_evidence import (
    BY_SRC,
    BY_TGT,
    CELL_INPUTS,
    FIRST_NEIGHBOR,
    IN_LINE,
    LIKELY_ITSELF,
    LIKELY_NEIGHBOR,
    MEAN,
    NEIGHBORS,
    NO_CANDIDATE,
    REACH,
    SIMILARITY,
    WORD_INPUTS,
)
from torch_smt.models.kernels import read_block, rows_of_lanes, write_block
from torch_smt.runtime.compiler import inner, kernel
from torch_smt.runtime.lanes import LANES, at_least, every_lane, lane_sum, larger, load, square_root, store

_NEIGHBORS_IN_LINE = len(IN_LINE)
_STEPS = np.array(NEIGHBORS)


@kernel
def _weigh_words(inputs: ndarray, hidden: ndarray, first_input: int, sums: ndarray) -> None:
    """Fills `sums` [words × units] with each word's part of each unit, and half the unit's bias."""
    units = len(hidden)
    for word in range(len(inputs) // WORD_INPUTS):
        for unit in range(units):
            total = every_lane(hidden[unit, -1] / 2)
            for n in range(WORD_INPUTS):
                total += load(inputs, word * WORD_INPUTS + n) * hidden[unit, first_input + n]
            store(sums, word * units + unit, total)


@inner
def _read_neighbors(means: ndarray, center: int, stride: int, inputs: ndarray) -> Any:
    """Copies a cell's neighbours into `inputs`, and returns 1 in each lane where the cell is a candidate."""
    is_candidate = at_least(load(means, center), LIKELY_ITSELF)
    for n in range(len(_STEPS)):
        neighbor = load(means, center + _STEPS[n, 0] * stride + _STEPS[n, 1])
        store(inputs, FIRST_NEIGHBOR + n, neighbor)
        if n < _NEIGHBORS_IN_LINE:
            is_candidate = larger(is_candidate, at_least(neighbor, LIKELY_NEIGHBOR))
    return is_candidate


@kernel
def link_log_odds(
    all_by_src: ndarray,
    all_by_tgt: ndarray,
    all_similarity: ndarray,
    all_src_inputs: ndarray,
    all_tgt_inputs: ndarray,
    hidden: ndarray,
    output: ndarray,
) -> ndarray:
    """Returns [src × tgt, batch], as the first three arguments are.

    The words' inputs are [words × WORD_INPUTS, batch], and `hidden` is [units, inputs + 1].
    """
    cells, pairs = all_by_src.shape
    units = len(hidden)
    src_length = len(all_src_inputs) // WORD_INPUTS
    tgt_length = len(all_tgt_inputs) // WORD_INPUTS
    all_odds = np.empty_like(all_by_src)

    by_src = rows_of_lanes(cells)
    by_tgt = rows_of_lanes(cells)
    similarity = rows_of_lanes(cells)
    src_inputs = rows_of_lanes(len(all_src_inputs))
    tgt_inputs = rows_of_lanes(len(all_tgt_inputs))
    src_sums = rows_of_lanes(src_length * units)
    tgt_sums = rows_of_lanes(tgt_length * units)
    stride = tgt_length + 2 * REACH
    means = rows_of_lanes((src_length + 2 * REACH) * stride)  # in a frame of zeros
    inputs = rows_of_lanes(CELL_INPUTS)
    odds = rows_of_lanes(cells)

    for first_pair in range(0, pairs, LANES):
        read_block(all_by_src, first_pair, by_src)
        read_block(all_by_tgt, first_pair, by_tgt)
        read_block(all_similarity, first_pair, similarity)
        read_block(all_src_inputs, first_pair, src_inputs)
        read_block(all_tgt_inputs, first_pair, tgt_inputs)

        # 1. A word's part of the hidden layer is the same in all its cells.
        _weigh_words(src_inputs, hidden, CELL_INPUTS, src_sums)
        _weigh_words(tgt_inputs, hidden, CELL_INPUTS + WORD_INPUTS, tgt_sums)

        # 2. The mean posteriors.
        for j in range(src_length):
            for i in range(tgt_length):
                cell = j * tgt_length + i
                store(means, (j + REACH) * stride + i + REACH, (load(by_src, cell) + load(by_tgt, cell)) * 0.5)

        # 3. The network, for each cell that is a candidate in any lane.
        for j in range(src_length):
            for i in range(tgt_length):
                cell = j * tgt_length + i
                center = (j + REACH) * stride + i + REACH
                is_candidate = _read_neighbors(means, center, stride, inputs)
                total = every_lane(output[units])
                if lane_sum(is_candidate) > 0:
                    store(inputs, BY_SRC, square_root(load(by_src, cell)))
                    store(inputs, BY_TGT, square_root(load(by_tgt, cell)))
                    store(inputs, SIMILARITY, load(similarity, cell))
                    store(inputs, MEAN, load(means, center))
                    for unit in range(units):
                        activity = load(src_sums, j * units + unit) + load(tgt_sums, i * units + unit)
                        for n in range(CELL_INPUTS):
                            activity += load(inputs, n) * hidden[unit, n]
                        total += larger(activity, 0) * output[unit]
                store(odds, cell, total * is_candidate + NO_CANDIDATE * (1 - is_candidate))
        write_block(odds, first_pair, all_odds)
    return all_odds
