"""The fused CPU loop behind `slots`."""

import numpy as np
from numpy import ndarray

from torch_smt.runtime.compiler import kernel

_LENGTH_BITS = 20
_LENGTH_MASK = 2**_LENGTH_BITS - 1


@kernel
def resolve_slots(
    src: ndarray,
    src_offsets: ndarray,
    tgt: ndarray,
    tgt_offsets: ndarray,
    first_cell: ndarray,
    row_width: ndarray,
    slots: ndarray,
) -> ndarray:
    """Fills `slots` and returns the keys. Taking one src word at a time needs only an array over tgt words.

    A pair's cells start at `first_cell`, and each of its src tokens has a row of `row_width` of them.
    """
    src_words = src.max() + 1
    tgt_words = tgt.max() + 1

    # 1. Sort the src tokens by word. An occurrence has its row's first cell, and its tgt sentence's start and length
    # in one number. `SlottedCorpus.of` checks that they fit.
    starts = np.zeros(src_words + 1, np.int64)
    for word in src:
        starts[word + 1] += 1
    for word in range(src_words):
        starts[word + 1] += starts[word]
    filled = starts.copy()
    occurrences = np.empty((len(src), 2), np.int64)
    for pair in range(len(first_cell)):
        for place in range(src_offsets[pair], src_offsets[pair + 1]):
            n = filled[src[place]]
            filled[src[place]] += 1
            occurrences[n, 0] = first_cell[pair] + (place - src_offsets[pair]) * row_width[pair]
            occurrences[n, 1] = (tgt_offsets[pair] << _LENGTH_BITS) + tgt_offsets[pair + 1] - tgt_offsets[pair]

    keys = np.empty(len(slots) + 1, np.int64)  # only the pages that get written take memory
    keys[0] = 0
    used = 1
    slot_of = np.zeros(tgt_words, np.int32)
    seen = np.zeros(tgt_words // 32 + 1, np.int64)
    for word in range(src_words):
        # 2. Set a bit for each tgt word that this one meets.
        for n in range(starts[word], starts[word + 1]):
            start = occurrences[n, 1] >> _LENGTH_BITS
            for place in range(start, start + (occurrences[n, 1] & _LENGTH_MASK)):
                seen[tgt[place] >> 5] |= 1 << (tgt[place] & 31)

        # 3. Read and clear the bits, which gives those words in order, and give each the next slot.
        for block in range(len(seen)):
            while seen[block]:
                lowest_bit = seen[block] & -seen[block]
                seen[block] ^= lowest_bit
                bit_number = (np.float64(lowest_bit).view(np.int64) >> 52) - 1023  # the exponent of a power of two
                partner = 32 * block + bit_number
                keys[used] = (word << 32) | partner
                slot_of[partner] = used
                used += 1

        # 4. Fill in the word's rows.
        for n in range(starts[word], starts[word + 1]):
            cell = occurrences[n, 0]
            start = occurrences[n, 1] >> _LENGTH_BITS
            for step in range(occurrences[n, 1] & _LENGTH_MASK):
                slots[cell + step] = slot_of[tgt[start + step]]
    return keys[:used].copy()
