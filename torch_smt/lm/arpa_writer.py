"""Writing ARPA files."""

import math
import re
from functools import partial
from typing import IO

import torch
from torch import Tensor

from torch_smt.lm.ngrams import NgramModel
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


def write_arpa(stream: IO[bytes], model: NgramModel, spellings: list[str]) -> None:
    pieces = Pieces()
    tab = pieces.add(["\t", "\n", "-"])
    newline, minus = tab + 1, tab + 2
    wholes = pieces.add([f"{number // 100}.{number % 100:02}" for number in range(10_000)])
    decimals = pieces.add([f"{number:05}" for number in range(100_000)])
    last_word, earlier_word = pieces.add(spellings), pieces.add([f"{word} " for word in spellings])

    def log10(values: Tensor) -> list[Tensor]:
        digits = (values.double().abs() * (1e7 / math.log(10))).round().clamp(max=99e7).long()
        return [(values < 0) * minus, digits // 100_000 + wholes, digits % 100_000 + decimals]

    keys, log_probabilities, backoffs = model.keys.cpu(), model.log_probabilities.cpu(), model.backoffs.cpu()
    starts = [2, *model.starts[1:]]  # past the padding's unigram
    sizes = "".join(f"ngram {order}={starts[order] - starts[order - 1]}\n" for order in range(1, model.order + 1))
    stream.write(f"\\data\\\n{sizes}".encode())

    def lines(order: int, start: int) -> bytes:
        nodes = slice(start, min(start + _LINES_PER_STEP, starts[order]))
        history, word = split_keys(keys[nodes])
        ones = torch.ones_like(word)
        spelled = [word + last_word]
        for _ in range(order - 1):
            history, word = split_keys(keys.index_select(0, history))
            spelled = [word + earlier_word, *spelled]
        ending = [ones * tab, *log10(backoffs[nodes])] if order < model.order else []
        return pieces.join(
            torch.stack([*log10(log_probabilities[nodes]), ones * tab, *spelled, *ending, ones * newline]).T
        )

    for order in range(1, model.order + 1):
        stream.write(f"\n\\{order}-grams:\n".encode())
        steps = range(starts[order - 1], starts[order], _LINES_PER_STEP)
        stream.writelines(map_batches(partial(lines, order), steps, keys.device))
    stream.write(b"\n\\end\\\n")
