"""The fused CPU loop behind `write_arpa`."""

import math

import numpy as np
from numpy import ndarray

from torch_smt.runtime.compiler import inner, kernel

_TAB, _LINE_FEED, _SPACE, _MINUS, _POINT, _ZERO = b"\t\n -.0"
_MOST_BESIDES_WORDS = 26


@inner
def _write_log10(value: float, text: ndarray, end: int) -> int:
    """Writes a natural logarithm in base 10, with 7 decimals, from `end` on. Returns the new end."""
    digits = np.uint32(min(np.rint(abs(np.float64(value)) * (1e7 / math.log(10))), 99e7))
    text[end] = _MINUS  # a number that is not negative overwrites it
    end += value < 0
    size = 9 + (digits >= 100_000_000)
    for place in range(size - 1, -1, -1):
        if place == size - 8:
            text[end + place] = _POINT
        else:
            text[end + place] = _ZERO + digits % np.uint32(10)
            digits = np.uint32(digits // np.uint32(10))
    return end + int(size)


@kernel
def ngram_lines(
    keys: ndarray, first: int, order: int, logs: ndarray, backoffs: ndarray, letters: ndarray, offsets: ndarray
) -> ndarray:
    """Returns the lines of the nodes from `first` that have those `logs`. `backoffs` is empty for the highest order."""
    # 1. Find each n-gram's words, and how many bytes the text can take.
    words = np.empty((len(logs), order), np.int32)
    size = len(logs) * (order + _MOST_BESIDES_WORDS)
    for row in range(len(logs)):
        node = first + row
        for place in range(order - 1, -1, -1):
            words[row, place] = keys[node] & 0xFFFFFFFF
            node = keys[node] >> 32
            size += offsets[words[row, place] + 1] - offsets[words[row, place]]

    # 2. Write them. An unsigned index spares the check for a negative one.
    text = np.empty(size, np.uint8)
    end = 0
    for row in range(len(logs)):
        end = _write_log10(logs[row], text, end)
        for place in range(order):
            text[end] = _SPACE if place else _TAB
            end += 1
            for letter in range(offsets[words[row, place]], offsets[words[row, place] + 1]):
                text[np.uint64(end)] = letters[np.uint64(letter)]
                end += 1
        if len(backoffs):
            text[end] = _TAB
            end = _write_log10(backoffs[row], text, end + 1)
        text[end] = _LINE_FEED
        end += 1
    return text[:end]
