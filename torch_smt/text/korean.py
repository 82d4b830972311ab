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
    """The line with its letters composed, and where each of its characters and its end stand in the original."""
    if normalize(line) == line:
        return line, range(len(line) + 1)
    clusters = [(normalize(cluster[0]), cluster.start()) for cluster in regex.finditer(r"\X", line)]
    return "".join(text for text, _ in clusters), [*(start for text, start in clusters for _ in text), len(line)]


def analyze_korean(lines: Sequence[str]) -> Iterator[list[Token]]:
    """With Sejong's tags. Kiwi's time grows faster than a line's length, so long lines go in parts."""
    composed = list(map(_composed, lines))
    parts = iter(
        _kiwi().tokenize([line[n : n + _LONGEST] for line, _ in composed for n in range(0, len(line), _LONGEST)])
    )
    for line, places in composed:
        yield [
            Token(
                token.form.replace(" ", "\u00a0"),
                token.tag.partition("-")[0],
                places[shift + token.start],
                places[min(shift + token.end, len(line))],
            )
            for shift in range(0, len(line), _LONGEST)
            for token in next(parts)
            if token.form.strip()
        ]


def morphemes_of(token: RawToken, morphemes: Sequence[Token], reversible: bool) -> list[str]:
    """A word's parts, given those of its line.

    Only a `reversible` cut can be joined again: it leaves a syllable that holds two morphemes whole.
    """
    start, end = token.start, token.end
    first, last = (bisect_left(morphemes, place, key=lambda morpheme: morpheme.start) for place in (start, end))
    inside = morphemes[first:last]
    if not (inside and inside[0].start == start and max(m.end for m in inside) == end and _HANGUL.search(token.text)):
        return [token.form]
    cuts = [after.start - start for before, after in pairwise(inside) if start < before.end <= after.start < end]
    written = [token.text[first:last] for first, last in pairwise([0, *dict.fromkeys(cuts), end - start])]
    return written if reversible else [morpheme.form for morpheme in inside]
