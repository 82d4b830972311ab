"""The fused CPU loops behind `JointModel.expect` and `spelling.similarity`.

The E-step takes a batch's pairs 16 at a time, one in each lane of a vector. A block is an array [rows, LANES] of such
vectors, and the shapes below give its rows: [generated × given] has a row for each cell, in that order.
"""

from typing import Any

import numpy as np
from numpy import ndarray

from torch_smt.align.word_columns import (
    CLASS,
    COLUMNS,
    FERTILITY_MORE,
    FERTILITY_ONE,
    FERTILITY_ZERO,
    LINKS,
    STEM_LINKS,
    STEM_SHARE,
    STEM_SMOOTHING,
    UNIFORM,
    UNIGRAM,
    WORD_SMOOTHING,
)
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


@kernel
def similarity(src: Any, tgt: Any, keys: ndarray, shortest: int) -> ndarray:
    """Returns the Dice share [keys]. Each side is its `Spelling`'s signatures as uint64, bigrams and lengths."""
    src_signatures, src_bigrams, src_lengths = src
    tgt_signatures, tgt_bigrams, tgt_lengths = tgt
    dice = np.zeros(len(keys), np.float32)
    for slot in range(len(keys)):
        src_word = keys[slot] >> 32
        tgt_word = keys[slot] & 0xFFFFFFFF
        shared = 0
        for part in range(4):  # a signature's 256 bits
            bits = src_signatures[src_word, part] & tgt_signatures[tgt_word, part]
            while bits:  # this count of bits compiles to one instruction
                bits &= bits - np.uint64(1)
                shared += 1
        bigrams = max(1, src_bigrams[src_word] + tgt_bigrams[tgt_word])
        if min(src_lengths[src_word], tgt_lengths[tgt_word]) >= shortest or 2 * shared == bigrams:
            dice[slot] = np.float32(2 * shared) / np.float32(bigrams)
    return dice


@kernel
def _read_slot_counts(slot_counts: ndarray, slots: ndarray, counts: ndarray) -> None:
    """Fills `counts` [cells × 2] from `slots` [cells]."""
    for cell in range(len(slots)):
        for lane in range(LANES):
            slot = np.uint64(slots[cell, lane])  # an unsigned index needs no test for counting from the end
            counts[2 * cell, lane] = slot_counts[slot, 0]
            counts[2 * cell + 1, lane] = slot_counts[slot, 1]


@kernel
def _read_words(word_table: ndarray, ids: ndarray, first_pair: int, words: ndarray) -> None:
    """Fills `words` [places × COLUMNS] from `ids` [places, batch]. Lanes past the last pair repeat it."""
    last_pair = ids.shape[1] - 1
    for place in range(len(ids)):
        for lane in range(LANES):
            word = np.uint64(ids[place, min(first_pair + lane, last_pair)])
            for column in range(COLUMNS):
                words[place * COLUMNS + column, lane] = word_table[word, column]


@kernel
def _column(words: ndarray, place: int, column: int) -> Any:
    return load(words, place * COLUMNS + column)


@kernel
def _is_word(words: ndarray, place: int) -> Any:
    """Returns 1 in each lane whose sentence reaches that place, and 0 on padding."""
    return at_least(_column(words, place, UNIFORM), TINY)


@kernel
def _fill_lengths(words: ndarray, lengths: ndarray) -> None:
    length = every_lane(0)
    for place in range(len(words) // COLUMNS):
        length += _is_word(words, place)
    store(lengths, 0, length)


@kernel
def _fill_null_weights(generated: ndarray, null_probability: float, null: ndarray) -> None:
    """Fills `null` [generated] with the weight of each word's coming from the null word. It is 1 on padding."""
    for j in range(len(null)):
        is_word = _is_word(generated, j)
        store(null, j, _column(generated, j, UNIGRAM) * null_probability * is_word + (1 - is_word))


@kernel
def _fill_link_weights(
    counts: ndarray,
    last_links: ndarray,
    prior: ndarray,
    strides: tuple[int, int],
    generated: ndarray,
    given: ndarray,
    leave_out: bool,
    null_probability: float,
    weights: ndarray,
) -> None:
    """Fills `weights` [generated × given] with (1 - null_probability) t(s | t), by the steps of `JointModel.emissions`.

    `counts`, `last_links` and `prior` have the src axis first. `strides` lead from a generated and a given place to
    their cell.
    """
    generated_length = len(generated) // COLUMNS
    given_length = len(given) // COLUMNS
    has_last_links = len(last_links) > 0
    has_prior = len(prior) > 0
    for i in range(given_length):
        # 1. What belongs to the given word alone.
        fertility = every_lane(0)
        if has_last_links:
            for j in range(generated_length):
                fertility += load(last_links, j * strides[0] + i * strides[1])
        linking = _is_word(given, i) * (1 - null_probability)
        zero = _column(given, i, FERTILITY_ZERO)
        one = _column(given, i, FERTILITY_ONE)
        more = _column(given, i, FERTILITY_MORE)

        for j in range(generated_length):
            cell = j * strides[0] + i * strides[1]
            own_link = load(last_links, cell) if leave_out and has_last_links else every_lane(0)

            # 2. stem(s | t).
            by_stem = larger(load(counts, 2 * cell + 1) - own_link, 0) * _column(generated, j, STEM_SHARE)
            by_stem += _column(generated, j, UNIFORM) * STEM_SMOOTHING
            by_stem /= larger(_column(given, i, STEM_LINKS) - own_link, 0) + STEM_SMOOTHING

            # 3. t(s | t), as a fraction, so that it takes one division with the next step.
            numerator = larger(load(counts, 2 * cell) - own_link, 0) + by_stem * WORD_SMOOTHING
            denominator = larger(_column(given, i, LINKS) - own_link, 0) + WORD_SMOOTHING

            # 4. The price of one more link.
            if has_last_links:
                taken = smaller(larger(fertility - load(last_links, cell), 0), 1)
                numerator *= one + taken * (2 * more - one)
                denominator *= zero + taken * (one - zero)

            # 5. The prior.
            if has_prior:
                numerator *= load(prior, cell)
            store(weights, j * given_length + i, numerator / denominator * linking * _is_word(generated, j))


@kernel
def _fill_slope(words: ndarray, lengths: ndarray, tension: float, slope: ndarray) -> None:
    """Fills `slope` [places] with exp(tension (place + 1) / length). It is level past a sentence's end."""
    for lane in range(LANES):
        slope[0, lane] = np.exp(tension / lengths[0, lane])
    growth = load(slope, 0) - 1
    for place in range(1, len(words) // COLUMNS):
        store(slope, place, load(slope, place - 1) * (1 + growth * _is_word(words, place)))


@kernel
def _diagonal_posteriors(
    weights: ndarray,
    null: ndarray,
    given: ndarray,
    generated_slope: ndarray,
    given_slope: ndarray,
    links: ndarray,
    scales: ndarray,
) -> None:
    """Fills `links` [generated × given] and `scales` [generated + 1], whose product is the likelihood.

    A cell's prior, exp(-tension |j / m - i / n|), is the lesser of its two slopes' ratios, and so needs no `exp`.
    """
    given_length = len(given) // COLUMNS
    for j in range(len(null)):
        first_cell = j * given_length
        priors = every_lane(0)
        total = every_lane(0)
        for i in range(given_length):
            ratio = load(generated_slope, j) / load(given_slope, i)
            prior = smaller(ratio, 1 / ratio) * _is_word(given, i)
            store(links, first_cell + i, prior * load(weights, first_cell + i))
            priors += prior
            total += load(links, first_cell + i)
        store(scales, j, larger(total / priors + load(null, j), TINY))
        share = 1 / (priors * load(scales, j))
        for cell in range(first_cell, first_cell + given_length):
            store(links, cell, load(links, cell) * share)
    store(scales, len(null), 1)


@kernel
def _fill_classes(given: ndarray, classes: ndarray) -> None:
    """Fills `classes` [start + given]. The start keeps its class, 0."""
    for place in range(len(classes) - 1):
        for lane in range(LANES):
            classes[place + 1, lane] = given[place * COLUMNS + CLASS, lane]


@kernel
def expect_both(
    slot_counts: ndarray,
    slots: ndarray,
    last_links: ndarray,
    prior: ndarray,
    ids: tuple[ndarray, ndarray],
    word_tables: tuple[ndarray, ndarray],
    jumps: tuple[ndarray, ndarray],
    null_probability: float,
    tension: float,
    leave_out: bool,
    learn: bool,
) -> tuple[ndarray, tuple[ndarray, ndarray], tuple[ndarray, ndarray]]:
    """Returns each direction's links [src × tgt, batch], scales [generated + 1, batch] and counts of jumps.

    Args:
        slots: [src × tgt, batch].
        last_links: likewise; empty in the first pass.
        prior: likewise; empty if there is none.
        ids: [places, batch] for each side.
        jumps: each direction's table; empty for the diagonal model.
    """
    cells, pairs = slots.shape
    widths = len(ids[0]), len(ids[1])  # the longest sentence of each side
    states = max(widths) + 1
    is_hmm = len(jumps[0]) > 0

    all_links = np.empty((2, cells, pairs), np.float32)
    all_scales = np.empty((widths[0] + 1, pairs), np.float32), np.empty((widths[1] + 1, pairs), np.float32)
    jump_counts = np.zeros(jumps[0].shape), np.zeros(jumps[1].shape)

    # The blocks that both directions read. The tuples have one for each side.
    block_slots = np.empty((cells, LANES), np.int32)
    counts = rows_of_lanes(2 * cells)
    block_last_links = rows_of_lanes(len(last_links))
    block_prior = rows_of_lanes(len(prior))
    words = rows_of_lanes(widths[0] * COLUMNS), rows_of_lanes(widths[1] * COLUMNS)
    lengths = rows_of_lanes(1), rows_of_lanes(1)
    slopes = rows_of_lanes(states), rows_of_lanes(states)

    # The blocks that each direction works in, in its turn.
    weights = rows_of_lanes(cells)
    links = rows_of_lanes(cells)
    room_for_null = rows_of_lanes(states)
    room_for_scales = rows_of_lanes(states)
    room_for_classes = np.zeros((states, LANES), np.int64)
    moves = rows_of_lanes(states**2)
    forward = rows_of_lanes((states + 1) * states)

    for first_pair in range(0, pairs, LANES):
        # 1. Gather what the model knows of these pairs' cells and words.
        read_block(slots, first_pair, block_slots)
        _read_slot_counts(slot_counts, block_slots, counts)
        read_block(last_links, first_pair, block_last_links)
        read_block(prior, first_pair, block_prior)
        for side in range(2):
            _read_words(word_tables[side], ids[side], first_pair, words[side])
            _fill_lengths(words[side], lengths[side])
            if not is_hmm:
                _fill_slope(words[side], lengths[side], tension, slopes[side])

        for side in range(2):  # the one that is generated
            other = 1 - side
            generated, given = words[side], words[other]
            strides = (widths[1], 1) if side == 0 else (1, widths[1])
            null = room_for_null[: widths[side]]
            scales = room_for_scales[: widths[side] + 1]

            # 2. The emissions.
            _fill_null_weights(generated, null_probability, null)
            _fill_link_weights(
                counts, block_last_links, block_prior, strides, generated, given, leave_out, null_probability, weights
            )

            # 3. The posteriors [generated × given].
            if is_hmm:
                classes = room_for_classes[: widths[other] + 1]
                _fill_classes(given, classes)
                fill_transitions(jumps[side], classes, lengths[other], moves)
                forward_backward(weights, null, moves, lengths[other], links, scales, forward)
                if learn:
                    real_lanes = min(LANES, pairs - first_pair)
                    count_jumps(weights, moves, lengths[other], scales, forward, classes, real_lanes, jump_counts[side])
            else:
                _diagonal_posteriors(weights, null, given, slopes[side], slopes[other], links, scales)

            # 4. Write them with the src axis first. The block of weights is free for turning them.
            for j in range(widths[side]):
                for i in range(widths[other]):
                    store(weights, j * strides[0] + i * strides[1], load(links, j * widths[other] + i))
            write_block(weights, first_pair, all_links[side])
            write_block(scales, first_pair, all_scales[side])
    return all_links, all_scales, jump_counts
