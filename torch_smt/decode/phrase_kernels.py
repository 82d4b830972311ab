"""The fused CPU loops behind `PhraseOptions.gather`."""

from typing import Any

import numpy as np
from numpy import ndarray

from torch_smt.runtime.compiler import kernel
from torch_smt.tensors.kernels import bucket_of, mixed
from torch_smt.tensors.packing import HASH_MULTIPLIER


@kernel
def find_entries(
    buckets: ndarray, keys: ndarray, first_entries: ndarray, words: ndarray, shapes: int, limit: int
) -> Any:
    """Returns [4, options]: the sentence, start, shape and entry of each span's first `limit` entries."""
    # 1. Look up each span: its first entry, and how many to take.
    sentences, width = words.shape
    firsts = np.zeros((sentences, width, shapes), np.int64)
    counts = np.zeros((sentences, width, shapes), np.int64)
    for sentence in range(sentences):
        for start in range(width):
            key = 0
            for shape in range(min(shapes, width - start)):
                if not words[sentence, start + shape]:
                    break
                key = mixed(key * HASH_MULTIPLIER, words[sentence, start + shape])  # as `longer_keys` does
                phrase = buckets[bucket_of(buckets, keys, key)]
                if phrase >= 0:
                    firsts[sentence, start, shape] = first_entries[phrase]
                    counts[sentence, start, shape] = min(limit, first_entries[phrase + 1] - first_entries[phrase])

    # 2. List them.
    columns = np.empty((4, counts.sum()), np.int64)
    option = 0
    for sentence, start, shape in np.ndindex(counts.shape):
        for rank in range(counts[sentence, start, shape]):
            columns[0, option] = sentence
            columns[1, option] = start
            columns[2, option] = shape
            columns[3, option] = firsts[sentence, start, shape] + rank
            option += 1
    return columns


@kernel
def read_entries(offsets: ndarray, all_words: ndarray, all_links: ndarray, entries: ndarray) -> Any:
    """Returns the entries' tgt words and their links. Both are [entries, tgt], padded with 0, and at least 1 wide."""
    width = 1
    for entry in entries:
        width = max(width, offsets[entry + 1] - offsets[entry])
    words = np.zeros((len(entries), width), np.int64)
    links = np.zeros((len(entries), width), np.int64)
    for option, entry in enumerate(entries):
        for place in range(offsets[entry + 1] - offsets[entry]):
            words[option, place] = all_words[offsets[entry] + place]
            links[option, place] = all_links[offsets[entry] + place]
    return words, links
