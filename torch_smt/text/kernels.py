"""The fused CPU loop behind `IndexedText.of`."""

import numpy as np
from numpy import ndarray

from torch_smt.runtime.compiler import kernel
from torch_smt.tensors.kernels import empty_buckets, first_bucket

_SPACE, _TAB, _LINE_FEED = b" \t\n"


@kernel
def number_tokens(text: ndarray) -> tuple[ndarray, ndarray, ndarray]:
    """Returns each token's number, each line's length, and the distinct words with a space after each.

    `text` is UTF-8, and each of its lines ends in a line feed.
    """
    gaps = lines = 0
    for letter in text:
        gaps += letter <= _SPACE
        lines += letter == _LINE_FEED
    numbers = np.empty(gaps, np.int32)
    lengths = np.zeros(lines, np.int64)
    words = np.empty(len(text), np.uint8)
    starts = np.zeros(gaps + 1, np.int64)  # of each distinct word in `words`
    buckets = empty_buckets(gaps)  # a hash table of the words' numbers
    line = tokens = distinct = size = key = 0
    for letter in text:
        # A token is spelled after the known words, and stays there if it is new.
        start = starts[distinct]
        if letter not in (_SPACE, _TAB, _LINE_FEED):
            words[start + size] = letter
            size += 1
            key = key * 1_000_003 + letter
            continue
        if size:
            words[start + size] = _SPACE
            # Probe until a bucket is empty, or holds a word with the same letters.
            bucket = first_bucket(key, len(buckets) - 1)
            while buckets[bucket] >= 0:
                known = starts[buckets[bucket]]
                same = 0
                while same <= size and words[known + same] == words[start + same]:
                    same += 1
                if same > size:
                    break
                bucket = (bucket + 1) & (len(buckets) - 1)
            if buckets[bucket] < 0:
                buckets[bucket] = distinct
                distinct += 1
                starts[distinct] = start + size + 1
            numbers[tokens] = buckets[bucket]
            lengths[line] += 1
            tokens += 1
            size = key = 0
        line += letter == _LINE_FEED
    return numbers[:tokens], lengths, words[: starts[distinct]]
