"""The fused CPU loops behind `TranslationTable.emissions`, `Hmm.expect` and `Hmm.best`, whose steps they follow.

The HMM's take the pairs of a batch 16 at a time, one in each lane of a vector. A block is [rows, LANES], so a matrix
is flattened into its rows: the move from the state `last` to `place` is row `last * states + place` of `moves`.
"""

import numpy as np
from numpy import ndarray

from torch_smt.models.base import NULL, TINY
from torch_smt.runtime.compiler import kernel
from torch_smt.runtime.lanes import LANES, at_least, copy_lanes, every_lane, larger, load, store
from torch_smt.tensors.kernels import bucket_of, first_bucket
from torch_smt.text.vocabulary import PAD


@kernel
def look_up_cells(
    buckets: ndarray, keys: ndarray, values: ndarray, src: ndarray, tgt: ndarray, least: ndarray
) -> ndarray:
    """Returns [src, tgt, batch] each cell's value in a hashed table, raised to `least` [tgt, batch]; 0 on padding."""
    width, size = src.shape
    cells = np.zeros((width, len(tgt), size), np.float32)
    wanted = np.empty(size, np.int64)
    entries = np.empty(size, np.int64)
    is_found = np.empty(size, np.bool_)
    for j in range(width):
        for i in range(len(tgt)):
            # 1. Try each key's first bucket. These loops do not branch, so their cache misses overlap.
            for pair in range(size):
                wanted[pair] = (np.int64(src[j, pair]) << 32) | tgt[i, pair]
                entries[pair] = buckets[first_bucket(wanted[pair], len(buckets) - 1)]
            for pair in range(size):
                is_found[pair] = keys[entries[pair]] == wanted[pair]
                cells[j, i, pair] = values[entries[pair]]
            # 2. Search on for the few keys that met another there.
            for pair in range(size):
                if src[j, pair] == PAD or tgt[i, pair] == PAD:
                    cells[j, i, pair] = 0
                    continue
                if not is_found[pair]:
                    entry = buckets[bucket_of(buckets, keys, wanted[pair])]
                    cells[j, i, pair] = values[entry] if entry >= 0 else 0
                cells[j, i, pair] = max(cells[j, i, pair], least[i, pair])
    return cells


@kernel
def rows_of_lanes(count: int) -> ndarray:
    """Returns zeros [count, LANES], each row on its own cache line."""
    space = np.zeros((count + 1) * LANES, np.float32)
    skip = -(np.int64(space.ctypes.data) // 4) % LANES
    return space[skip : skip + count * LANES].reshape(count, LANES)


@kernel
def fill_transitions(table: ndarray, classes: ndarray, lengths: ndarray, moves: ndarray) -> None:
    """`classes` is [start + tgt, LANES], `lengths` [1, LANES], and `moves` [(start + tgt) (tgt + end), LANES]."""
    states = len(classes)
    reach = table.shape[1] // 2
    length = load(lengths, 0)
    # 1. Each move's entry in the table.
    for last in range(states):
        for lane in range(LANES):
            row = classes[last, lane]
            for place in range(states):
                moves[last * states + place, lane] = table[row, max(-reach, min(reach, place - last + 1)) + reach]
    # 2. Long moves share the outer entries, and the moves inside the sentence make a distribution.
    for last in range(states):
        far_back = np.float32(1 / max(1, last - reach))
        far_ahead = 1 / larger(length + (2 - reach - last), 1)
        total = every_lane(0)
        for place in range(states):
            weight = load(moves, last * states + place) * at_least(length, place)
            if place - last + 1 <= -reach:
                weight *= far_back
            elif place - last + 1 >= reach:
                weight *= far_ahead
            store(moves, last * states + place, weight)
            total += weight
        share = 1 / total
        for cell in range(last * states, (last + 1) * states):
            store(moves, cell, load(moves, cell) * share)


@kernel
def forward_backward(
    words: ndarray, null: ndarray, moves: ndarray, lengths: ndarray, links: ndarray, scales: ndarray, work: ndarray
) -> None:
    """Fills `links`, like `words` [src tgt, LANES], and `scales` [src + 1, LANES], whose product is the likelihood.

    `words` is left multiplied by the backward probabilities, and `work` [(src + 2) states, LANES] holds the
    forward ones: `count_jumps` needs both.
    """
    width, length = len(null), load(lengths, 0)
    height = len(words) // width
    states = height + 1
    backward = (width + 1) * states  # the row of `work` where the backward probabilities start
    # 1. Forward.
    for last in range(states):
        store(work, last, 1.0 if last == 0 else 0.0)
    for j in range(width):
        staying = load(null, j)
        total = staying
        for i in range(height):
            reaching = every_lane(0)
            for last in range(states):
                reaching += load(work, j * states + last) * load(moves, last * states + i)
            reaching *= load(words, j * height + i)
            store(links, j * height + i, reaching)
            total += reaching
        store(scales, j, larger(total, TINY))
        share = 1 / load(scales, j)
        store(work, (j + 1) * states, load(work, j * states) * staying * share)
        for i in range(height):
            here = load(work, j * states + i + 1) * staying + load(links, j * height + i)
            store(work, (j + 1) * states + i + 1, here * share)
    # 2. The jump to the end. Moves past a lane's end are 0, so the sum from its length on is that one move.
    closing = every_lane(0)
    for last in range(states):
        ending = every_lane(0)
        for place in range(states):
            ending += load(moves, last * states + place) * at_least(place, length)
        store(work, backward + last, ending)
        closing += load(work, width * states + last) * ending
    store(scales, width, larger(closing, TINY))
    share = 1 / load(scales, width)
    for last in range(states):
        store(work, backward + last, load(work, backward + last) * share)
    # 3. Backward, which turns `links` into posteriors.
    for j in range(width - 1, -1, -1):
        share = 1 / load(scales, j)
        for i in range(height):
            onward = load(work, backward + i + 1) * share
            store(links, j * height + i, load(links, j * height + i) * onward)
            store(words, j * height + i, load(words, j * height + i) * onward)
        staying = load(null, j) * share
        for last in range(states):
            onward = load(work, backward + last) * staying
            for i in range(height):
                onward += load(moves, last * states + i) * load(words, j * height + i)
            store(work, backward + last, onward)


@kernel
def count_jumps(
    words: ndarray,
    moves: ndarray,
    lengths: ndarray,
    scales: ndarray,
    work: ndarray,
    classes: ndarray,
    pairs: int,
    counts: ndarray,
) -> None:
    """Adds the expected jumps of the first `pairs` lanes to `counts`. Overwrites `moves`."""
    width = len(scales) - 1
    states = len(classes)
    reach = counts.shape[1] // 2
    length = load(lengths, 0)
    share = 1 / load(scales, width)
    # 1. How often each move is taken: to the end, or to a word at some src position.
    for last in range(states):
        for place in range(states):
            used = load(work, width * states + last) * share * at_least(place, length)
            if place < states - 1:
                for j in range(width):
                    used += load(work, j * states + last) * load(words, j * (states - 1) + place)
            store(moves, last * states + place, load(moves, last * states + place) * used)
    # 2. Each move adds to its entry of the table.
    for last in range(states):
        for place in range(states):
            jump = max(-reach, min(reach, place - last + 1)) + reach
            for lane in range(pairs):
                counts[classes[last, lane], jump] += moves[last * states + place, lane]


@kernel
def read_block(whole: ndarray, first: int, block: ndarray) -> None:
    """Copies the columns from `first` into the block. Lanes past the last pair get that pair again."""
    size = whole.shape[1]
    for row in range(len(block)):
        if first + LANES <= size:
            copy_lanes(whole, row * size + first, block, row * LANES)
        else:
            for lane in range(LANES):
                block[row, lane] = whole[row, min(first + lane, size - 1)]


@kernel
def write_block(block: ndarray, first: int, whole: ndarray) -> None:
    size = whole.shape[1]
    for row in range(len(block)):
        if first + LANES <= size:
            copy_lanes(block, row * LANES, whole, row * size + first)
        else:
            for lane in range(size - first):
                whole[row, first + lane] = block[row, lane]


@kernel
def hmm_expect(
    table: ndarray, all_classes: ndarray, all_lengths: ndarray, all_words: ndarray, all_null: ndarray
) -> tuple[ndarray, ndarray, ndarray]:
    """Returns links, scales and jump counts. The batch is the last of each array's two axes."""
    width, size = all_null.shape
    states = len(all_classes)
    all_links = np.empty_like(all_words)
    all_scales = np.empty((width + 1, size), np.float32)
    counts = np.zeros(table.shape)
    classes = np.empty((states, LANES), np.int64)
    lengths = rows_of_lanes(1)
    words = rows_of_lanes(len(all_words))
    null = rows_of_lanes(width)
    moves = rows_of_lanes(states**2)
    links = rows_of_lanes(len(all_words))
    scales = rows_of_lanes(width + 1)
    work = rows_of_lanes((width + 2) * states)
    for first in range(0, size, LANES):
        read_block(all_classes, first, classes)
        read_block(all_lengths, first, lengths)
        read_block(all_words, first, words)
        read_block(all_null, first, null)
        fill_transitions(table, classes, lengths, moves)
        forward_backward(words, null, moves, lengths, links, scales, work)
        count_jumps(words, moves, lengths, scales, work, classes, min(LANES, size - first), counts)
        write_block(links, first, all_links)
        write_block(scales, first, all_scales)
    return all_links, all_scales, counts


@kernel
def fill_best_paths(words: ndarray, null: ndarray, moves: ndarray, paths: ndarray) -> None:
    """Fills `paths` [(src + 1) states, LANES] with the best path's weight into each state, scaled at each word.

    `words` is left as 1 where the best path into a state makes that link, and as 0 where it takes the null word.
    """
    width = len(null)
    height = len(words) // width
    states = height + 1
    for last in range(states):
        store(paths, last, 1.0 if last == 0 else 0.0)
    for j in range(width):
        before = j * states
        after = before + states
        top = load(paths, before) * load(null, j)
        store(paths, after, top)
        for i in range(height):
            arriving = every_lane(0)
            for last in range(states):
                arriving = larger(arriving, load(paths, before + last) * load(moves, last * states + i))
            arriving *= load(words, j * height + i)
            staying = load(paths, before + i + 1) * load(null, j)
            weight = larger(arriving, staying)
            store(words, j * height + i, 1 - at_least(staying, arriving))
            store(paths, after + i + 1, weight)
            top = larger(top, weight)
        share = 1 / larger(top, TINY)
        for last in range(states):
            store(paths, after + last, load(paths, after + last) * share)


@kernel
def best_state_before(paths: ndarray, moves: ndarray, states: int, j: int, place: int, lane: int) -> int:
    """Returns the state before word j from which the move to `place` is best."""
    best = 0
    top = np.float32(-1)
    for last in range(states):
        weight = paths[j * states + last, lane] * moves[last * states + place, lane]
        if weight > top:
            best = last
            top = weight
    return best


@kernel
def hmm_best(
    table: ndarray, all_classes: ndarray, all_lengths: ndarray, all_words: ndarray, all_null: ndarray
) -> ndarray:
    """Returns [src, batch] the best alignments. It takes what `hmm_expect` takes."""
    width, size = all_null.shape
    states = len(all_classes)
    alignments = np.full((width, size), NULL, np.int64)
    classes = np.empty((states, LANES), np.int64)
    lengths = rows_of_lanes(1)
    words = rows_of_lanes(len(all_words))
    null = rows_of_lanes(width)
    moves = rows_of_lanes(states**2)
    paths = rows_of_lanes((width + 1) * states)
    for first in range(0, size, LANES):
        read_block(all_classes, first, classes)
        read_block(all_lengths, first, lengths)
        read_block(all_words, first, words)
        read_block(all_null, first, null)
        fill_transitions(table, classes, lengths, moves)
        fill_best_paths(words, null, moves, paths)
        for lane in range(min(LANES, size - first)):
            state = best_state_before(paths, moves, states, width, int(lengths[0, lane]), lane)
            for j in range(width - 1, -1, -1):
                if state > 0 and words[j * (states - 1) + state - 1, lane] > 0:
                    alignments[j, first + lane] = state - 1
                    state = best_state_before(paths, moves, states, j, state - 1, lane)
    return alignments
