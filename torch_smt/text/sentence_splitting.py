"""Running text to sentences, through pysbd."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from typing import Any

from torch_smt.runtime.progress import log
from torch_smt.text.tokenizer import is_unspaced
from torch_smt.text.vocabulary import as_lines

_WINDOW = 3000
"""pysbd's time grows faster than a paragraph's length."""


def _paragraphs(lines: list[str]) -> list[str]:
    """Empty lines part them. In a text with none, each line is one, unless the lines look wrapped."""
    space = "" if is_unspaced(lines) else " "
    groups = [
        [line.strip() for line in group] for filled, group in groupby(lines, lambda line: bool(line.strip())) if filled
    ]
    if len(groups) == 1 and 2 * sum(bool(re.search(r"[.!?。！？:]\W{0,3}$", line)) for line in groups[0]) > len(
        groups[0]
    ):
        return groups[0]
    return [space.join(group) for group in groups]


def _sentences(segmenter: Any, text: str) -> Iterator[str]:
    """Only the places of pysbd's cuts are used, so no text can be lost."""
    start = 0
    while start < len(text):
        window, cuts, place = text[start : start + _WINDOW], [0], 0
        for sentence in segmenter.segment(window):
            position = window.find(sentence.strip(), place)
            if position >= 0 and sentence.strip():
                cuts += [position] if place else []
                place = position + len(sentence.strip())
        if start + _WINDOW >= len(text):
            cuts.append(len(window))
        elif len(cuts) == 1:
            cuts.append(window.rfind(" ") + 1 or len(window))
        yield from filter(None, (window[first:last].strip() for first, last in pairwise(cuts)))
        start += cuts[-1]


def split_sentences(lines: Iterable[str], language: str = "en") -> list[str]:
    """One sentence a line, with an empty line between paragraphs. `language` is a code such as `fr`."""
    from pysbd import Segmenter
    from pysbd.languages import LANGUAGE_CODES

    code = language.lower()[:2]
    if code not in LANGUAGE_CODES:
        log.warning(f"there are no rules for splitting {language!r}: using those of English")
    segmenter = Segmenter(code if code in LANGUAGE_CODES else "en", clean=False)
    return [line for paragraph in _paragraphs(as_lines(lines)) for line in (*_sentences(segmenter, paragraph), "")][:-1]
