"""The fused CPU loops behind `JointModel.expect` and `spelling.similarity`."""

from typing import Any

import numpy as np
from numpy import ndarray

from torch_smt.align import word_columns
from torch_smt.models.base import TINY
from torch_smt.models.kernels import (
    count_jumps,
    fill_transitions,
    forward_backward,
    read_block,
    rows_of_lanes,
    write_block,
)
from torch_smt.runtime.compiler import kernel
from torch_smt.runtime.lanes import LANES, at_least, every_lane, larger, load, smaller, store

_COLUMNS = word_columns.COLUMNS


@kernel
def similarity(
    src: ndarray,
    src_sizes: ndarray,
    src_lengths: ndarray,
    tgt: ndarray,
    tgt_sizes: ndarray,
    tgt_lengths: ndarray,
    keys: ndarray,
    shortest: int,
) -> ndarray:
    dice = np.zeros(len(keys), np.float32)
    for n in range(len(keys)):
        s, t, shared = keys[n] >> 32, keys[n] & 0xFFFFFFFF, 0
        for part in range(4):
            bits = src[s, part] & tgt[t, part]
            while bits:  # compiles to one instruction
                bits &= bits - np.uint64(1)
                shared += 1
        size = max(1, src_sizes[s] + tgt_sizes[t])
        if min(src_lengths[s], tgt_lengths[t]) >= shortest or 2 * shared == size:
            dice[n] = np.float32(2 * shared) / np.float32(size)
    return dice


@kernel
def read_rows(table: ndarray, index: ndarray, first: int, block: ndarray) -> None:
    """block[place * columns + column, lane] = table[index[place, first + lane], column]"""
    columns, last = table.shape[1], index.shape[1] - 1
    for place in range(len(index)):
        for lane in range(LANES):
            row = np.uint64(index[place, min(first + lane, last)])
            for column in range(columns):
                block[place * columns + column, lane] = table[row, column]


@kernel
def _read_cells(cells: ndarray, slots: ndarray, block: ndarray) -> None:
    for cell in range(len(slots)):
        for lane in range(LANES):
            slot = np.uint64(slots[cell, lane])
            block[2 * cell, lane], block[2 * cell + 1, lane] = cells[slot, 0], cells[slot, 1]


@kernel
def _present(words: ndarray, place: int) -> Any:
    return at_least(load(words, place * _COLUMNS + word_columns.UNIFORM), TINY)


@kernel
def _fill_emissions(
    cells: ndarray,
    last: ndarray,
    steps: tuple[int, int],
    generated: ndarray,
    conditioning: ndarray,
    leave_out: bool,
    null_probability: float,
    words: ndarray,
    null: ndarray,
) -> None:
    """As `Hmm.step_weights` gives them. `steps` lead from the generated and conditioning words' places to a cell."""
    width, height = len(generated) // _COLUMNS, len(conditioning) // _COLUMNS
    for j in range(width):
        unigram = load(generated, j * _COLUMNS + word_columns.UNIGRAM) * null_probability
        store(null, j, unigram * _present(generated, j) + (1 - _present(generated, j)))
    for i in range(height):
        row, fertility = i * _COLUMNS, every_lane(0)
        for j in range(width if len(last) else 0):
            fertility += load(last, j * steps[0] + i * steps[1])
        linking = _present(conditioning, i) * (1 - null_probability)
        fertility_zero, fertility_one = (
            load(conditioning, row + word_columns.FERTILITY_ZERO),
            load(conditioning, row + word_columns.FERTILITY_ONE),
        )
        for j in range(width):
            cell = j * steps[0] + i * steps[1]
            own = load(last, cell) if leave_out and len(last) else every_lane(0)
            stem = larger(load(cells, 2 * cell + 1) - own, 0) * load(generated, j * _COLUMNS + word_columns.STEM_SHARE)
            stem += load(generated, j * _COLUMNS + word_columns.UNIFORM) * word_columns.STEM_SMOOTHING
            stem /= larger(load(conditioning, row + word_columns.STEM_LINKS) - own, 0) + word_columns.STEM_SMOOTHING
            above = larger(load(cells, 2 * cell) - own, 0) + stem * word_columns.WORD_SMOOTHING
            below = larger(load(conditioning, row + word_columns.LINKS) - own, 0) + word_columns.WORD_SMOOTHING
            if len(last):
                taken = smaller(larger(fertility - load(last, cell), 0), 1)
                above *= fertility_one + taken * (
                    2 * load(conditioning, row + word_columns.FERTILITY_MORE) - fertility_one
                )
                below *= fertility_zero + taken * (fertility_one - fertility_zero)
            store(words, j * height + i, above / below * linking * _present(generated, j))


@kernel
def _fill_slope(words: ndarray, lengths: ndarray, tension: float, slope: ndarray) -> None:
    """exp(tension (place + 1) / length), level past the end."""
    for lane in range(LANES):
        slope[0, lane] = np.exp(tension / lengths[0, lane])
    step = load(slope, 0) - 1
    for place in range(1, len(words) // _COLUMNS):
        store(slope, place, load(slope, place - 1) * (1 + step * _present(words, place)))


@kernel
def _diagonal(
    words: ndarray,
    null: ndarray,
    conditioning: ndarray,
    slopes: tuple[ndarray, ndarray],
    links: ndarray,
    scales: ndarray,
) -> None:
    height = len(conditioning) // _COLUMNS
    for j in range(len(null)):
        weights, total = every_lane(0), every_lane(0)
        for i in range(height):
            ratio = load(slopes[0], j) / load(slopes[1], i)
            weight = smaller(ratio, 1 / ratio) * _present(conditioning, i)
            store(links, j * height + i, weight * load(words, j * height + i))
            weights += weight
            total += load(links, j * height + i)
        store(scales, j, larger(total / weights + load(null, j), TINY))
        share = 1 / (weights * load(scales, j))
        for cell in range(j * height, (j + 1) * height):
            store(links, cell, load(links, cell) * share)
    store(scales, len(null), 1)


@kernel
def expect_both(
    table: ndarray,
    all_slots: ndarray,
    all_last: ndarray,
    ids: tuple[ndarray, ndarray],
    word_tables: tuple[ndarray, ndarray],
    jumps: tuple[ndarray, ndarray],
    null_probability: float,
    tension: float,
    leave_out: bool,
    learn: bool,
) -> tuple[ndarray, tuple[ndarray, ndarray], tuple[ndarray, ndarray]]:
    """Links [2, src tgt, batch], scales and jump counts. Without `jumps`, the model is the diagonal one."""
    (area, size), sizes = all_slots.shape, (len(ids[0]), len(ids[1]))
    longer = max(sizes) + 1
    all_links = np.empty((2, area, size), np.float32)
    all_scales = np.empty((sizes[0] + 1, size), np.float32), np.empty((sizes[1] + 1, size), np.float32)
    counts = np.zeros(jumps[0].shape), np.zeros(jumps[1].shape)
    slots, cells, last = np.empty((area, LANES), np.int32), rows_of_lanes(2 * area), rows_of_lanes(len(all_last))
    sides = rows_of_lanes(sizes[0] * _COLUMNS), rows_of_lanes(sizes[1] * _COLUMNS)
    lengths, slopes = (rows_of_lanes(1), rows_of_lanes(1)), (rows_of_lanes(longer), rows_of_lanes(longer))
    words, links, null, scales = rows_of_lanes(area), rows_of_lanes(area), rows_of_lanes(longer), rows_of_lanes(longer)
    moves, work = rows_of_lanes(longer**2), rows_of_lanes((longer + 1) * longer)
    classes = np.zeros((longer, LANES), np.int64)
    for first in range(0, size, LANES):
        read_block(all_slots, first, slots)
        _read_cells(table, slots, cells)
        read_block(all_last, first, last)
        for side in range(2):
            read_rows(word_tables[side], ids[side], first, sides[side])
            length = every_lane(0)
            for place in range(sizes[side]):
                length += _present(sides[side], place)
            store(lengths[side], 0, length)
            if not len(jumps[0]):
                _fill_slope(sides[side], lengths[side], tension, slopes[side])
        for side in range(2):
            width, height, conditioning = sizes[side], sizes[1 - side], sides[1 - side]
            steps = (1, width) if side else (height, 1)
            staying, scaling, states = null[:width], scales[: width + 1], classes[: height + 1]
            _fill_emissions(cells, last, steps, sides[side], conditioning, leave_out, null_probability, words, staying)
            if len(jumps[side]):
                for place in range(height):
                    for lane in range(LANES):
                        states[place + 1, lane] = conditioning[place * _COLUMNS + word_columns.CLASS, lane]
                fill_transitions(jumps[side], states, lengths[1 - side], moves)
                forward_backward(words, staying, moves, lengths[1 - side], links, scaling, work)
                if learn:
                    pairs = min(LANES, size - first)
                    count_jumps(words, moves, lengths[1 - side], scaling, work, states, pairs, counts[side])
            else:
                _diagonal(words, staying, conditioning, (slopes[side], slopes[1 - side]), links, scaling)
            for j in range(width):
                for i in range(height):
                    store(words, j * steps[0] + i * steps[1], load(links, j * height + i))
            write_block(words, first, all_links[side])
            write_block(scaling, first, all_scales[side])
    return all_links, all_scales, counts
