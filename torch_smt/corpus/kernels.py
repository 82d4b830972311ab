"""The fused CPU loop behind `slots`."""

import numpy as np
from numpy import ndarray

from torch_smt.runtime.compiler import kernel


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
    """Fills `slots` and returns the keys. Taking one src word at a time needs only an array over tgt words."""
    src_words, tgt_words = src.max() + 1, tgt.max() + 1
    starts = np.zeros(src_words + 1, np.int64)
    for word in src:
        starts[word + 1] += 1
    for word in range(src_words):
        starts[word + 1] += starts[word]
    filled = starts.copy()
    # Each one's first cell, and its tgt start and length in one number: `SlottedCorpus.of` checks that they fit.
    occurrences = np.empty((len(src), 2), np.int64)
    for pair in range(len(first_cell)):
        for place in range(src_offsets[pair], src_offsets[pair + 1]):
            n = filled[src[place]]
            filled[src[place]] += 1
            occurrences[n, 0] = first_cell[pair] + (place - src_offsets[pair]) * row_width[pair]
            occurrences[n, 1] = (tgt_offsets[pair] << 20) + tgt_offsets[pair + 1] - tgt_offsets[pair]
    keys = np.empty(len(slots) + 1, np.int64)  # only the pages that get written take memory
    keys[0], used = 0, 1
    slot_of = np.zeros(tgt_words, np.int32)
    seen = np.zeros(tgt_words // 32 + 1, np.int64)  # reading a bit set gives the partners in order
    for word in range(src_words):
        for n in range(starts[word], starts[word + 1]):
            start = occurrences[n, 1] >> 20
            for place in range(start, start + (occurrences[n, 1] & 0xFFFFF)):
                seen[tgt[place] >> 5] |= 1 << (tgt[place] & 31)
        for block in range(len(seen)):
            while seen[block]:
                lowest = seen[block] & -seen[block]
                seen[block] ^= lowest
                partner = 32 * block + (np.float64(lowest).view(np.int64) >> 52) - 1023
                keys[used], slot_of[partner] = (word << 32) | partner, used
                used += 1
        for n in range(starts[word], starts[word + 1]):
            cell, start = occurrences[n, 0], occurrences[n, 1] >> 20
            for step in range(occurrences[n, 1] & 0xFFFFF):
                slots[cell + step] = slot_of[tgt[start + step]]
    return keys[:used].copy()
