"""Writing ARPA files."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import IO

import numpy as np
import torch
from torch import Tensor

from torch_smt.lm.ngrams import NgramModel
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.parallel import map_batches
from torch_smt.tensors.lookup import split_keys
from torch_smt.tensors.pieces import Pieces
from torch_smt.text.escapes import escape
from torch_smt.text.vocabulary import END, RESERVED, START, UNKNOWN, Vocabulary

MARKERS = {"<unk>": UNKNOWN, "<s>": START, "</s>": END}
_MARKER_START = re.compile(r"^<(?=(?:/?s|unk|UNK)>$)")
_LINES_PER_STEP = 2**14


def spell_words(vocabulary: Vocabulary, reserved: re.Pattern[str] = _MARKER_START) -> list[str]:
    return ["", *MARKERS, *(escape(word, reserved) for word in vocabulary.words[RESERVED:])]


Lines = Callable[[int, int, Tensor, Tensor], bytes]
"""The text of some n-grams, from the first one's node, their order, their log probabilities and any back-offs."""


def _lines_of_pieces(keys: Tensor, spellings: list[str]) -> Lines:
    pieces = Pieces()
    tab = pieces.add(["\t", "\n", "-"])
    newline, minus = tab + 1, tab + 2
    wholes = pieces.add([f"{number // 100}.{number % 100:02}" for number in range(10_000)])
    decimals = pieces.add([f"{number:05}" for number in range(100_000)])
    last_word, earlier_word = pieces.add(spellings), pieces.add([f"{word} " for word in spellings])

    def log10(values: Tensor) -> list[Tensor]:
        digits = (values.double().abs() * (1e7 / math.log(10))).round().clamp(max=99e7).long()
        return [(values < 0) * minus, digits // 100_000 + wholes, digits % 100_000 + decimals]

    def lines(first: int, order: int, logs: Tensor, backoffs: Tensor) -> bytes:
        history, word = split_keys(keys[first : first + len(logs)])
        ones = torch.ones_like(word)
        spelled = [word + last_word]
        for _ in range(order - 1):
            history, word = split_keys(keys.index_select(0, history))
            spelled = [word + earlier_word, *spelled]
        ending = [ones * tab, *log10(backoffs)] if len(backoffs) else []
        return pieces.join(torch.stack([*log10(logs), ones * tab, *spelled, *ending, ones * newline]).T)

    return lines


def _lines_fused(keys: Tensor, spellings: list[str]) -> Lines:
    from torch_smt.lm.arpa_kernels import ngram_lines

    encoded = [word.encode() for word in spellings]
    words = np.frombuffer(b"".join(encoded), np.uint8), np.cumsum([0, *map(len, encoded)])

    def lines(first: int, order: int, logs: Tensor, backoffs: Tensor) -> bytes:
        return bytes(ngram_lines(keys.numpy(), first, order, *arrays(logs, backoffs), *words).data)

    return lines


def write_arpa(stream: IO[bytes], model: NgramModel, spellings: list[str]) -> None:
    keys, log_probabilities, backoffs = model.keys.cpu(), model.log_probabilities.cpu(), model.backoffs.cpu()
    starts = [2, *model.starts[1:]]  # past the padding's unigram
    sizes = "".join(f"ngram {order}={starts[order] - starts[order - 1]}\n" for order in range(1, model.order + 1))
    stream.write(f"\\data\\\n{sizes}".encode())
    lines = (_lines_fused if uses_kernels(keys.device) else _lines_of_pieces)(keys, spellings)

    def step(order: int, first: int) -> bytes:
        nodes = slice(first, min(first + _LINES_PER_STEP, starts[order]))
        return lines(first, order, log_probabilities[nodes], backoffs[nodes if order < model.order else slice(0)])

    for order in range(1, model.order + 1):
        stream.write(f"\n\\{order}-grams:\n".encode())
        firsts = range(starts[order - 1], starts[order], _LINES_PER_STEP)
        stream.writelines(map_batches(partial(step, order), firsts, keys.device))
    stream.write(b"\n\\end\\\n")
