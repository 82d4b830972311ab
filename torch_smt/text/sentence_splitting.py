"""Running text to sentences, through sentencex."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise

import regex

from torch_smt.text.language_tags import base_language, checked_tag
from torch_smt.text.pipeline.boundaries import Boundaries
from torch_smt.text.unspaced import is_unspaced
from torch_smt.text.vocabulary import as_lines

_WINDOW = 3000
"""Characters shown to the splitter at once, so that its time is linear whatever the text."""
_QUOTES = regex.compile(r"[\"«»“”„]|(?<!\p{L})['‘’]|['‘’](?!\p{L})")
_CLOSERS = regex.compile(r"[\"«»“”'’)\]]*(?:\s[»”)](?=\s))*")
_ENDING = regex.compile(r"[\p{Sentence_Terminal}…;][\P{L}--\p{N}]{0,4}$", regex.V1)
_LAST_WORD = regex.compile(r"(\p{L}+) ?\.$")
_LIST_NUMBER = regex.compile(r"[.!?]\W{0,3}\s(\d{1,2} ?)\.$")
_ENDS_LINE = re.compile(r"[.!?。！？:]\W{0,3}$")


def _paragraphs(lines: list[str]) -> list[str]:
    """Empty lines part them. In a text with none, each line is one, unless the lines look wrapped."""
    groups = [list(group) for is_filled, group in groupby(map(str.strip, lines), bool) if is_filled]
    if len(groups) == 1:
        ended = sum(bool(_ENDS_LINE.search(line)) for line in groups[0])
        if 2 * ended > len(groups[0]):
            return groups[0]
    space = "" if is_unspaced(lines) else " "
    return [space.join(group) for group in groups]


def _is_true_end(before: str, between: str, sentence: str) -> bool:
    """Whether a sentence ends where the splitter says, given the text before it and that up to the next one."""
    goes_on_after_quote = sentence[0].islower() and between.strip()  # as in: “Yes!” she said.
    word = _LAST_WORD.search(before)
    is_abbreviation = word and Boundaries().is_abbreviation(word[1])
    return bool(_ENDING.search(before)) and not goes_on_after_quote and not is_abbreviation


def _cuts(text: str, language: str) -> Iterator[int]:
    """Yields the splitter's cuts, mended.

    It never cuts between quotation marks, and often pairs them wrongly, so it is shown none.
    """
    from sentencex import segment

    shown = _QUOTES.sub(" ", text.encode(errors="replace").decode())
    place = 0  # where the splitter's last sentence ends
    last_cut = 0
    for sentence in filter(None, map(str.strip, segment(language, shown))):
        start = shown.find(sentence, place)
        if start < 0:
            continue
        end = place
        place = start + len(sentence)
        before = text[max(last_cut, end - 30) : end]
        if number := _LIST_NUMBER.search(before):  # the next item's number goes with that item
            cut = end - len(number[1]) - 1
        elif _is_true_end(before, text[end:start], sentence):
            closers = _CLOSERS.match(text, end)
            cut = closers.end() if closers else end
        else:
            continue
        if any(map(str.isalpha, text[last_cut:cut])):
            last_cut = cut
            yield cut


def _sentences(text: str, language: str) -> Iterator[str]:
    """Only the places of cuts are used, so no text can be lost."""
    start = 0
    while start < len(text):
        window = text[start : start + _WINDOW]
        cuts = [0, *_cuts(window, language)]
        if start + _WINDOW >= len(text):
            cuts.append(len(window))
        elif len(cuts) == 1:
            cuts.append(window.rfind(" ", _WINDOW // 2) + 1 or len(window))
        yield from filter(None, (window[first:last].strip() for first, last in pairwise(cuts)))
        start += cuts[-1]


class Splitter:
    def __init__(self, language: str) -> None:
        self._language = language

    @classmethod
    def learn(cls, paragraphs: list[str], language: str | None) -> "Splitter":
        return cls(base_language(checked_tag(language) or "en"))

    def spans(self, text: str) -> Iterator[tuple[int, int]]:
        end = 0
        for sentence in _sentences(text, self._language):
            start = text.index(sentence, end)
            end = start + len(sentence)
            yield start, end


def split_sentences(lines: Iterable[str], language: str = "en") -> list[str]:
    """One sentence a line, with an empty line between paragraphs. `language` is a code or a name."""
    code = base_language(checked_tag(language) or "und")
    return [line for paragraph in _paragraphs(as_lines(lines)) for line in (*_sentences(paragraph, code), "")][:-1]
