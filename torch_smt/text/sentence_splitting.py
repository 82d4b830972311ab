"""Running text to sentences, through sentencex."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise

import regex

from torch_smt.text.language_tags import base_language, checked_tag
from torch_smt.text.pipeline.boundaries import Boundaries
from torch_smt.text.tokenizer import is_unspaced
from torch_smt.text.vocabulary import as_lines

_WINDOW = 3000
"""Characters shown to the splitter at once, so that its time is linear whatever the text."""
_QUOTES = regex.compile(r"[\"«»“”„]|(?<!\p{L})['‘’]|['‘’](?!\p{L})")
_CLOSERS = regex.compile(r"[\"«»“”'’)\]]*(?:\s[»”)](?=\s))*")
_ENDING = regex.compile(r"[\p{Sentence_Terminal}…;][\P{L}--\p{N}]{0,4}$", regex.V1)
_LAST_WORD, _LIST_NUMBER = regex.compile(r"(\p{L}+) ?\.$"), regex.compile(r"[.!?]\W{0,3}\s(\d{1,2} ?)\.$")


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


def _cuts(text: str, language: str) -> Iterator[int]:
    """The splitter's, mended. It never cuts between quotation marks, and often pairs them wrongly, so it sees none."""
    from sentencex import segment

    shown, place, last = _QUOTES.sub(" ", text.encode(errors="replace").decode()), 0, 0
    for sentence in filter(None, map(str.strip, segment(language, shown))):
        start = shown.find(sentence, place)
        if start < 0:
            continue
        end, place, before = place, start + len(sentence), text[max(last, place - 30) : place]
        word, closers = _LAST_WORD.search(before), _CLOSERS.match(text, end)
        if number := _LIST_NUMBER.search(before):
            cut = end - len(number[1]) - 1
        elif (
            (sentence[0].islower() and text[end:start].strip())
            or not _ENDING.search(before)
            or (word and Boundaries().is_abbreviation(word[1]))
        ):  # “Yes!” she said.
            continue
        else:
            cut = closers.end() if closers else end
        if any(map(str.isalpha, text[last:cut])):
            yield (last := cut)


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


def split_sentences(lines: Iterable[str], language: str = "en") -> list[str]:
    """One sentence a line, with an empty line between paragraphs. `language` is a code or a name."""
    code = base_language(checked_tag(language) or "und")
    return [line for paragraph in _paragraphs(as_lines(lines)) for line in (*_sentences(paragraph, code), "")][:-1]
