"""The fused CPU loop behind `NgramModel`."""

import numpy as np
from numpy import ndarray

from torch_smt.runtime.compiler import kernel
from torch_smt.tensors.kernels import first_bucket
from torch_smt.text.vocabulary import PAD, UNKNOWN


@kernel
def advance(
    buckets: ndarray,
    vocabulary_size: int,
    keys: ndarray,
    log_probabilities: ndarray,
    backoffs: ndarray,
    suffixes: ndarray,
    node_states: ndarray,
    states: ndarray,
    words: ndarray,
    offsets: ndarray,
) -> tuple[ndarray, ndarray]:
    """Each word's log probability, and each row's last state."""
    mask = len(buckets) - 1
    scores, after = np.zeros(len(words), np.float32), np.empty(len(states), np.int64)
    for row in range(len(states)):
        state = states[row]
        for place in range(offsets[row], offsets[row + 1]):
            word = words[place] if words[place] < vocabulary_size else UNKNOWN
            if word == PAD:
                break
            node, score = word + 1, np.float32(0)
            while state != 0:
                key = (state << 32) | word
                bucket = first_bucket(key, mask)
                while buckets[bucket] >= 0 and keys[buckets[bucket]] != key:
                    bucket = (bucket + 1) & mask
                if buckets[bucket] >= 0:
                    node = buckets[bucket]
                    break
                score += backoffs[state]
                state = suffixes[state]
            scores[place] = score + log_probabilities[node]
            state = node_states[node]
        after[row] = state
    return scores, after
