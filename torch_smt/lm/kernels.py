"""The fused CPU loops behind `NgramModel`."""

from typing import Any

import numpy as np
from numpy import ndarray

from torch_smt.runtime.compiler import bare_kernel, inner
from torch_smt.tensors.kernels import bucket_of
from torch_smt.text.vocabulary import END, PAD, UNKNOWN


@inner
def score_word(tables: Any, state: int, word: int) -> tuple[Any, int]:
    """Returns its log probability, and the state after. `tables` are `NgramModel.kernel_tables`."""
    buckets, keys, log_probabilities, backoffs, suffixes, node_states, vocabulary_size = tables
    word = word if word < vocabulary_size else UNKNOWN
    node = word + 1  # the unigram, if no history has been seen before the word
    score = np.float32(0)
    while state != 0:
        found = buckets[bucket_of(buckets, keys, (state << 32) | word)]
        if found >= 0:
            node = found
            break
        score += backoffs[state]
        state = suffixes[state]
    return score + log_probabilities[node], node_states[node]


@inner
def score_row(tables: Any, state: int, words: ndarray, row: int) -> tuple[Any, int]:
    total = np.float32(0)
    for place in range(words.shape[1]):
        if words[row, place] == PAD:
            break
        score, state = score_word(tables, state, words[row, place])
        total += score
    return total, state


@bare_kernel
def advance(tables: Any, states: ndarray, words: ndarray, scores: ndarray) -> None:
    """Changes `states`."""
    for row in range(len(states)):
        scores[row], states[row] = score_row(tables, states[row], words, row)


@bare_kernel
def score_text(tables: Any, start: int, eos: bool, words: ndarray, offsets: ndarray, totals: ndarray) -> None:
    """Adds each sentence's log probability to `totals`, from the state `start`, and with its end if `eos`."""
    for row in range(len(totals)):
        state = start
        for place in range(offsets[row], offsets[row + 1]):
            score, state = score_word(tables, state, words[place])
            totals[row] += score
        if eos:
            score, state = score_word(tables, state, END)
            totals[row] += score
