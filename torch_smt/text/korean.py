"""Korean morphemes, through kiwipiepy."""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.util import find_spec
from itertools import pairwise
from typing import Any

import regex
import torch

from torch_smt.runtime.errors import require
from torch_smt.runtime.progress import log
from torch_smt.text.pipeline.tokens import RawToken
from torch_smt.text.tagged import Token
from torch_smt.text.vocabulary import normalize, sample_lines

_HANGUL = re.compile("[가-힣\u1100-\u11ff]")
_HOW_TO_INSTALL = "install the extra `korean`, as in pip install '.[korean]'"
_LONGEST = 5000


def is_korean(lines: Sequence[str]) -> bool:
    sample = "".join(line[:500] for line in sample_lines(lines, 1000))
    return 3 * len(_HANGUL.findall(sample)) > sum(map(str.isalpha, sample))


def wants_morphemes(lines: Sequence[str], kind: str) -> bool:
    """Whether that kind of tokeniser splits this text into morphemes. `auto` does only if it can."""
    korean = kind in ("auto", "morphemes") and is_korean(lines)
    if korean and kind == "auto" and not find_spec("kiwipiepy"):
        log.warning(f"Korean does better split into morphemes, which needs kiwipiepy: {_HOW_TO_INSTALL}")
        return False
    return korean


@cache
def _kiwi() -> Any:
    require(find_spec("kiwipiepy") is not None, f"Korean morphemes need kiwipiepy: {_HOW_TO_INSTALL}")
    from kiwipiepy import Kiwi

    return Kiwi(num_workers=torch.get_num_threads(), load_multi_dict=False)


def _composed(line: str) -> tuple[str, Sequence[int]]:
    """Returns the line with its letters composed, and where its characters and its end stand in the original."""
    if normalize(line) == line:
        return line, range(len(line) + 1)
    letters = []
    places = []
    for cluster in regex.finditer(r"\X", line):
        letter = normalize(cluster[0])
        letters.append(letter)
        places += [cluster.start()] * len(letter)
    return "".join(letters), [*places, len(line)]


def analyze_korean(lines: Sequence[str]) -> Iterator[list[Token]]:
    """Yields each line's morphemes, with Sejong's tags."""
    composed = [_composed(line) for line in lines]
    # Kiwi's time grows faster than a line's length, so a long line goes in parts.
    parts = [text[start : start + _LONGEST] for text, _ in composed for start in range(0, len(text), _LONGEST)]
    analyses = iter(_kiwi().tokenize(parts))
    for text, places in composed:
        morphemes = []
        for shift in range(0, len(text), _LONGEST):
            for found in next(analyses):
                if found.form.strip():
                    form = found.form.replace(" ", "\u00a0")
                    tag = found.tag.partition("-")[0]
                    end = min(shift + found.end, len(text))
                    morphemes.append(Token(form, tag, places[shift + found.start], places[end]))
        yield morphemes


def morphemes_of(word: RawToken, morphemes: Sequence[Token], reversible: bool) -> list[Token] | None:
    """Returns a word's parts, given the morphemes of its line, or None if they do not fill it exactly.

    Only a `reversible` cut can be joined again: it leaves a syllable that holds two morphemes whole.
    """
    first = bisect_left(morphemes, word.start, key=lambda morpheme: morpheme.start)
    last = bisect_left(morphemes, word.end, key=lambda morpheme: morpheme.start)
    inside = list(morphemes[first:last])
    if not inside or not _HANGUL.search(word.text):
        return None
    if inside[0].start != word.start or max(morpheme.end for morpheme in inside) != word.end:
        return None
    if not reversible:
        return inside
    cuts = [after.start for before, after in pairwise(inside) if word.start < before.end <= after.start < word.end]
    edges = [word.start, *dict.fromkeys(cuts), word.end]
    return [Token(word.text[start - word.start : end - word.start], "", start, end) for start, end in pairwise(edges)]
