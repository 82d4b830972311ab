"""The fused CPU loops behind `count_levels`. Two counting sorts, by word and then by history, order a level."""

import numpy as np
from numpy import ndarray

from torch_smt.runtime.compiler import kernel


@kernel
def places_by_word(tokens: ndarray, vocabulary_size: int) -> ndarray:
    starts, places = np.zeros(vocabulary_size + 1, np.int32), np.empty(len(tokens), np.int32)
    for token in tokens:
        starts[token + 1] += 1
    for word in range(vocabulary_size):
        starts[word + 1] += starts[word]
    for place, token in enumerate(tokens):
        places[starts[token]] = place
        starts[token] += 1
    return places


@kernel
def count_longer(
    tokens: ndarray, by_word: ndarray, shorter: ndarray, size: int, start: int, level: ndarray, ending: ndarray
) -> int:
    """Fills the rows of `level` and `ending`, from the `size` n-grams of `shorter`. Returns how many there are."""
    ends, order = np.zeros(size + 1, np.int32), np.empty((len(tokens), 3), np.int32)
    for place in range(1, len(tokens)):
        if tokens[place] != start and shorter[place - 1] >= 0:
            ends[shorter[place - 1] + 1] += 1
    for history in range(size):
        ends[history + 1] += ends[history]
    for place in by_word:
        if tokens[place] != start and shorter[place - 1] >= 0:
            rank = ends[shorter[place - 1]]
            order[rank, 0], order[rank, 1], order[rank, 2] = place, tokens[place], shorter[place]
            ends[shorter[place - 1]] += 1
    count = first = 0
    for history in range(size):
        for rank in range(first, ends[history]):
            if rank == first or order[rank, 1] != order[rank - 1, 1]:
                level[0, count], level[1, count], level[2, count] = history, order[rank, 1], order[rank, 2]
                level[3, count] = 0
                count += 1
            level[3, count - 1] += 1
            ending[order[rank, 0]] = count - 1
        first = ends[history]
    return count
