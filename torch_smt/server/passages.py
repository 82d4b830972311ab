"""A request's text as pieces to translate, and the way to put their translations together again."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

import regex

from torch_smt.server.settings import MAX_PIECE_CHARACTERS
from torch_smt.text.pipeline.protected import TAG

_PLACES_TO_CUT = [
    regex.compile(rf"{TAG}(*SKIP)(*FAIL)|{place}", regex.V1)
    for place in (
        r"\n\s*\n\s*",
        r"(?<=\p{Sentence_Terminal}[\p{Pe}\p{Pf}\"']?)\s++(?!\p{Ll})|(?<=[。！？])(?![\p{Pe}\p{Pf}])",
        r"\n\s*",
        r"\s+",
    )
]
"""The best first: between paragraphs, sentences, lines and words. None lies inside a tag."""

_WEBLATE_CODE = re.compile(r"\[X(\d{1,7})X\]")
_STAND_IN = re.compile(r"\{:(\d{1,7})X\}")


@dataclass(frozen=True)
class Stretch:
    """Some wording of a text, with what stands before it.

    Attributes:
        before: goes into the result as it is.
        pieces: what is translated. Their translations are joined with nothing between.
        written: turns those into what goes into the result.
    """

    before: str
    pieces: Sequence[str] = ()
    written: Callable[[str], str] = str


@dataclass(frozen=True)
class Passage:
    stretches: Sequence[Stretch]

    @property
    def pieces(self) -> list[str]:
        return [piece for stretch in self.stretches for piece in stretch.pieces]

    def joined(self, translations: Sequence[str]) -> str:
        """Returns the whole text's translation, given one for each of its pieces."""
        waiting = iter(translations)
        parts = []
        for stretch in self.stretches:
            parts.append(stretch.before)
            parts.append(stretch.written("".join(islice(waiting, len(stretch.pieces)))))
        return "".join(parts)


def _first_cut(text: str) -> int:
    """Returns the last of the best places to cut, in the later half of the longest piece that the text could give."""
    for pattern in _PLACES_TO_CUT:
        ends = [match.end() for match in pattern.finditer(text)]
        fitting = [end for end in ends if MAX_PIECE_CHARACTERS // 2 <= end <= MAX_PIECE_CHARACTERS]
        if fitting:
            return fitting[-1]
    return MAX_PIECE_CHARACTERS


def cut_into_pieces(text: str) -> list[str]:
    """Returns pieces that add up to the text. Nearly every text is one piece."""
    pieces = []
    start = 0
    while len(text) - start > MAX_PIECE_CHARACTERS:
        end = start + _first_cut(text[start : start + 2 * MAX_PIECE_CHARACTERS])
        pieces.append(text[start:end])
        start = end
    return [*pieces, text[start:]]


def has_weblate_codes(text: str) -> bool:
    return bool(_WEBLATE_CODE.search(text)) and not _STAND_IN.search(text)


def with_stand_ins(text: str) -> str:
    """Weblate sends `[X6X]` for each placeholder and tag, which would pass for a word in brackets.

    A system knows `{:6X}` as a placeholder that must keep its turn. It is just as long, so no place in the text moves.
    """
    return _WEBLATE_CODE.sub(r"{:\1X}", text)


def without_stand_ins(text: str) -> str:
    return _STAND_IN.sub(r"[X\1X]", text)


def plain_passage(text: str, is_tokenized: bool) -> Passage:
    """A system of raw text keeps line breaks by itself. One of tokenised text must be given a line at a time."""
    if not is_tokenized:
        return Passage([Stretch("", cut_into_pieces(text))])
    parts = ["", *re.split(r"(\r?\n)", text)]
    return Passage(
        [
            Stretch(" " if number else line_break, [piece])
            for line_break, line in zip(parts[::2], parts[1::2])
            for number, piece in enumerate(cut_into_pieces(line))
        ]
    )
