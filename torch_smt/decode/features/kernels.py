"""Each built-in context's `extend`, `finish` and `preview`, for the fused search.

`nodes` are the candidates' states, which start as their parents'. The tables are each context's `kernel_tables`.
"""

from typing import Any

import numpy as np
from numpy import ndarray

from torch_smt.decode.features import slots
from torch_smt.lm import kernels as ngram_kernels
from torch_smt.neural import kernels as network_kernels
from torch_smt.phrases.expected_words import GROUPS
from torch_smt.phrases.extraction import DISCONTINUOUS, MONOTONE, SWAP
from torch_smt.phrases.table import MAX_PHRASE_LENGTH
from torch_smt.runtime.compiler import bare_kernel, inner, vector_kernel
from torch_smt.tensors.kernels import bucket_of
from torch_smt.text.vocabulary import END, UNKNOWN


@inner
def _reordering(tables: Any, chosen: ndarray, nodes: ndarray, values: ndarray) -> None:
    before, after, spans = tables
    for n, option in enumerate(chosen):
        last = nodes[n, slots.REORDERING]
        is_swap = spans[option + 1, 1] == spans[last, 0]
        turn = MONOTONE if spans[option + 1, 0] == spans[last, 1] else SWAP if is_swap else DISCONTINUOUS
        values[n, slots.REORDERING_VALUES + turn] = before[option, turn]
        values[n, slots.REORDERING_VALUES + 3 + turn] = after[last, turn]
        nodes[n, slots.REORDERING] = option + 1


@inner
def _jumps(tables: Any, chosen: ndarray, nodes: ndarray, values: ndarray) -> None:
    arriving, leaving, _, buckets, firsts, starts, ends = tables
    for n, option in enumerate(chosen):
        last, first = nodes[n, slots.JUMPS], firsts[option]
        bucket = buckets[starts[option] - last + len(buckets) // 2]
        values[n, slots.JUMPS_VALUES] = arriving[first + starts[option], bucket]
        values[n, slots.JUMPS_VALUES + 1] = leaving[first + last - 1, bucket] if last else 0
        nodes[n, slots.JUMPS] = ends[option]


@inner
def preview_jump(tables: Any, sentence: int, last: int, start: int) -> Any:
    gaps, buckets = tables[2], tables[3]
    width = len(buckets) // 2
    return gaps[sentence * (width + 1) + min(start, width), buckets[min(start, width) - last + width]]


@inner
def _cost_of_bits(by_bit: ndarray, sentence: int, bits: int) -> Any:
    cost, place = np.float32(0), 0
    while bits >> place:
        cost += by_bit[sentence, place] if (bits >> place) & 1 else np.float32(0)
        place += 1
    return cost


@inner
def _new_words(tables: Any, chosen: ndarray, nodes: ndarray, values: ndarray) -> None:
    buckets, known, options = tables
    for n, option in enumerate(chosen):
        state = nodes[n, slots.NEW_WORDS]
        head, factor, has_head = options[option, 0], options[option, 1], options[option, 2]
        opens, tail, tail_is_new = options[option, 3], options[option, 4], options[option, 5]
        joined = ((state >> 1) * factor + head) & slots.HASH_MASK
        is_new = np.int64(buckets[bucket_of(buckets, known, joined)] < 0) if has_head else state & 1
        values[n, slots.NEW_WORDS_VALUE] = is_new - (state & 1) + tail_is_new
        nodes[n, slots.NEW_WORDS] = (tail << 1) + tail_is_new if opens else (joined << 1) + is_new


@bare_kernel
def extend(contexts: Any, used: ndarray, sentence: int, chosen: ndarray, nodes: ndarray, values: ndarray) -> None:
    ngrams, reordering, words, jumps, missing, new_words = contexts
    for number in range(slots.MOST_NGRAMS):
        if used[slots.NGRAMS + number]:
            (model, ids), slot = ngrams[number], slots.NGRAMS + number
            for n, option in enumerate(chosen):
                values[n, number], nodes[n, slot] = ngram_kernels.score_row(model, nodes[n, slot], ids, option)
    if used[slots.REORDERING]:
        _reordering(reordering, chosen, nodes, values)
    if used[slots.WORDS]:
        network, windows, tokens, centers, _, _ = words
        for n, option in enumerate(chosen):
            values[n, slots.WORDS_VALUE], nodes[n, slots.WORDS] = network_kernels.score_row(
                network, windows, nodes[n, slots.WORDS], tokens, centers, option
            )
    if used[slots.JUMPS]:
        _jumps(jumps, chosen, nodes, values)
    if used[slots.MISSING]:
        meets, by_bit, _ = missing
        for n, option in enumerate(chosen):
            values[n, slots.MISSING_VALUE] = -_cost_of_bits(by_bit, sentence, meets[option] & ~nodes[n, slots.MISSING])
            nodes[n, slots.MISSING] |= meets[option]
    if used[slots.NEW_WORDS]:
        _new_words(new_words, chosen, nodes, values)


@bare_kernel
def finish(contexts: Any, used: ndarray, sentence: int, node: ndarray, values: ndarray) -> None:
    ngrams, _, words, _, missing, _ = contexts
    for number in range(slots.MOST_NGRAMS):
        if used[slots.NGRAMS + number]:
            values[number] = ngram_kernels.score_word(ngrams[number][0], node[slots.NGRAMS + number], END)[0]
    if used[slots.WORDS]:
        network, windows, _, _, endings, ends = words
        values[slots.WORDS_VALUE] = network_kernels.score_row(
            network, windows, node[slots.WORDS], endings, ends, sentence
        )[0]
    if used[slots.MISSING]:
        values[slots.MISSING_VALUE] = missing[2][sentence]


@bare_kernel
def meet_expected(
    groups: ndarray, bits: ndarray, options: Any, by_word: ndarray, by_bit: ndarray, meets: ndarray, estimates: ndarray
) -> None:
    """Behind `_MissingContext`. `by_word` starts as zeros, and holds one sentence's bits at a time."""
    order, sentences, starts, covers, words = options
    current, width = -1, groups.shape[1] // bits.shape[1]
    for option in order:
        sentence = sentences[option]
        for side in range(2 if sentence != current else 0):
            row = sentence if side else current
            for group in range(bits.shape[1] if row >= 0 else 0):
                for word in groups[row, group * width : (group + 1) * width] if bits[row, group] else groups[row, :0]:
                    by_word[word] = (by_word[word] | bits[row, group]) * side
        current, met, own = sentence, 0, 0
        for word in words[option]:
            met |= by_word[word] if 0 < word < len(by_word) else 0
        for step in range(GROUPS * MAX_PHRASE_LENGTH if met else 0):
            own |= bits[sentence, GROUPS * starts[option] + step] if (covers[option] >> step // GROUPS) & 1 else 0
        meets[option], estimates[option] = met, -_cost_of_bits(by_bit, sentence, met & own)


@bare_kernel
def sum_gains(cells: ndarray, translations: ndarray, choices: ndarray, gains: ndarray, sums: ndarray) -> None:
    """Behind `WordContext`."""
    for option, first in enumerate(cells):
        sums[option] = 0
        for step in range(translations.shape[1]):
            if translations[option, step]:
                column = 0
                while column < choices.shape[1] and choices[first + step, column] != translations[option, step]:
                    column += 1
                sums[option] += gains[first + step, column]


@vector_kernel
def sum_word_gains(
    vectors: ndarray, bias: ndarray, by_sentence: ndarray, sentences: ndarray, words: ndarray, sums: ndarray
) -> None:
    """Behind `SentenceWords`."""
    for option, sentence in enumerate(sentences):
        for word in words[option]:
            if UNKNOWN < word < len(bias):
                gain = bias[word]
                for column in range(vectors.shape[1]):
                    gain += by_sentence[sentence, column] * vectors[word, column]
                sums[option] += gain
