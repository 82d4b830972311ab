"""The Triton kernel behind `NgramModel.advance`. A lane follows one query, and writes only that query's results."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from torch_smt.runtime.gpu_kernels import gpu_kernels
from torch_smt.text.vocabulary import UNKNOWN

_QUERIES = 128


@triton.jit(do_not_specialize=["queries", "length", "vocabulary_size"])
def _advance(
    keys: tl.tensor,
    first_children: tl.tensor,
    log_probabilities: tl.tensor,
    backoffs: tl.tensor,
    suffixes: tl.tensor,
    node_states: tl.tensor,
    states: tl.tensor,
    words: tl.tensor,
    scores: tl.tensor,
    after: tl.tensor,
    queries: tl.tensor,
    length: tl.tensor,
    vocabulary_size: tl.tensor,
    UNKNOWN: tl.constexpr,
    QUERIES: tl.constexpr,
) -> None:
    query = tl.program_id(0).to(tl.int64) * QUERIES + tl.arange(0, QUERIES)
    inside = query < queries
    state = tl.load(states + query, inside, 0)
    total = tl.zeros([QUERIES], tl.float32)
    place = 0
    while place < length:
        word = tl.load(words + query * length + place, inside, 0)
        word = tl.where(word < vocabulary_size, word, UNKNOWN)
        node = word + 1  # the unigram, unless a longer n-gram is found
        history = tl.where(word != 0, state, 0)  # 0 in the lanes that are done
        while tl.max(history) > 0:
            # 1. Look for the word among the history's children, by bisection.
            key = (history << 32) | word
            low = tl.load(first_children + history, history > 0, 0)
            end = tl.load(first_children + history + 1, history > 0, 0)
            high = end
            while tl.max(high - low) > 0:
                middle = low + (high - low) // 2
                is_later = tl.load(keys + middle, low < high, 2**62) < key
                low = tl.where(is_later, middle + 1, low)
                high = tl.where(is_later, high, middle)
            found = tl.load(keys + low, low < end, -1) == key
            node = tl.where(found, low.to(tl.int64), node)

            # 2. A lane that has not found it pays the back-off weight, and tries the shorter history.
            backs_off = (history > 0) & ~found
            total += tl.load(backoffs + history, backs_off, 0.0)
            history = tl.load(suffixes + history, backs_off, 0).to(tl.int64)
        total += tl.load(log_probabilities + node, word != 0, 0.0)
        state = tl.where(word != 0, tl.load(node_states + node, word != 0, 0).to(tl.int64), state)
        place += 1
    tl.store(scores + query, total, inside)
    tl.store(after + query, state, inside)


def advance(tables: tuple[Tensor, ...], vocabulary_size: int, states: Tensor, words: Tensor) -> tuple[Tensor, Tensor]:
    """`tables` are the kernel's first six arguments."""
    states, words = states.long().contiguous(), words.long().contiguous()
    scores, after = torch.empty_like(states, dtype=torch.float32), torch.empty_like(states)
    arguments = *tables, states, words, scores, after, *words.shape, vocabulary_size
    gpu_kernels.launch(_advance, triton.cdiv(len(states), _QUERIES), *arguments, UNKNOWN=UNKNOWN, QUERIES=_QUERIES)
    return scores, after
