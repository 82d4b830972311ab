"""Running text to sentences, through sentencex."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise

from torch_smt.text.tokenizer import is_unspaced
from torch_smt.text.vocabulary import as_lines

_WINDOW = 3000
"""Characters shown to the splitter at once, so that its time is linear whatever the text."""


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


def _sentences(text: str, language: str) -> Iterator[str]:
    """Only the places of the splitter's cuts are used, so no text can be lost."""
    from sentencex import segment

    start = 0
    while start < len(text):
        window, cuts, place = text[start : start + _WINDOW], [0], 0
        for sentence in filter(None, map(str.strip, segment(language, window.encode(errors="replace").decode()))):
            position = window.find(sentence, place)
            if position >= 0:
                cuts += [position] if place else []
                place = position + len(sentence)
        if start + _WINDOW >= len(text):
            cuts.append(len(window))
        elif cuts[-1] < _WINDOW // 10:
            space = window.rfind(" ", _WINDOW // 2)
            cuts.append(space + 1 or len(window))
        yield from filter(None, (window[first:last].strip() for first, last in pairwise(cuts)))
        start += cuts[-1]


def split_sentences(lines: Iterable[str], language: str = "en") -> list[str]:
    """One sentence a line, with an empty line between paragraphs. `language` is a code such as `fr`."""
    code = re.split("[-_@]", language.lower())[0]
    return [line for paragraph in _paragraphs(as_lines(lines)) for line in (*_sentences(paragraph, code), "")][:-1]
