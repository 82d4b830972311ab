"""A passage is what is translated as one line: a verse, a heading, a note or a caption.

The translator sees its markers as tags, which it puts back beside the right words. A character style is `<g1>…</g1>`. A
note or a reference is `<g2/>`. A break, such as a new line of poetry, has no number, since breaks keep their order.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import regex

from torch_smt.formats.documents.document import Span

BLANKS = " \t\r\n"
_HARD_BREAK = "<hr/>"
"""No sentence runs over it, so what stands before it and what stands after it are translated apart."""
_SOFT_BREAK = "<line/>"
_TAG = re.compile(rf"(</?g\d+/?>|{_HARD_BREAK}|{_SOFT_BREAK})")
_RUN_OF_BLANKS = re.compile(f"[{BLANKS}]+")
_ENDS_IN_MARKER = re.compile(r"\\\+?[\w-]+\Z")
_ENDS_A_CLAUSE = regex.compile(r"[\p{Terminal_Punctuation}—][\p{Pe}\p{Pf}\p{Pi}\s'\"]*\Z")
_LAST_CHARACTERS = 10
_ANGLE_QUOTES = {"<<": "«", ">>": "»", "<": "‹", ">": "›"}
"""Many teams type their quotation marks so. The translator would take them for tags, and copy what they hold."""


class Kind(Enum):
    TEXT = auto()
    OPENING = auto()  # of a character style, or a milestone such as \qt-s
    CLOSING = auto()
    ATTACHED = auto()  # a note, a figure or a reference, which goes with its word
    MARK = auto()  # any other marker, which only keeps its order
    PARAGRAPH = auto()
    PART = auto()  # starts a table's cell, or a part of a note


_BY_STRENGTH = (Kind.ATTACHED, Kind.MARK, Kind.PARAGRAPH, Kind.PART)


class Piece(NamedTuple):
    """Some characters of a book."""

    kind: Kind
    start: int
    end: int
    style: str = ""  # the same for an opening and its closing
    alone: Kind = Kind.MARK  # what an opening is if nothing closes it


def _partners(pieces: Sequence[Piece]) -> dict[int, int]:
    """Returns the place of each opening that is closed, with that of its closing. No two pairs cross."""
    partners = {}
    opened: list[int] = []
    open_styles: Counter[str] = Counter()
    for place, piece in enumerate(pieces):
        if piece.kind is Kind.OPENING:
            opened.append(place)
            open_styles[piece.style] += 1
        elif piece.kind is Kind.CLOSING and open_styles[piece.style]:
            while pieces[opened[-1]].style != piece.style:
                open_styles[pieces[opened.pop()].style] -= 1
            open_styles[piece.style] -= 1
            partners[opened.pop()] = place
    return partners


def _trimmed(pieces: Sequence[Piece], text: str) -> list[Piece]:
    """Returns the pieces from the first word to the last, with the styles round those. Unpaired ones become marks."""
    worded = [place for place, one in enumerate(pieces) if one.kind is Kind.TEXT and text[one.start : one.end].strip()]
    if not worded:
        return []
    partners = _partners(pieces)
    first = min([worded[0], *(opening for opening, closing in partners.items() if closing > worded[0])])
    last = max([worded[-1], *(closing for opening, closing in partners.items() if opening < worded[-1])])
    paired = {*partners, *partners.values()}
    kept = []
    for place in range(first, last + 1):
        piece = pieces[place]
        is_unpaired = piece.kind in (Kind.OPENING, Kind.CLOSING) and place not in paired
        kept.append(piece._replace(kind=piece.alone) if is_unpaired else piece)
    start, end = stripped(text, kept[0].start, kept[-1].end)
    kept[0] = kept[0]._replace(start=start)
    kept[-1] = kept[-1]._replace(end=end)
    return kept


def _joined(pieces: Sequence[Piece], text: str) -> list[Piece]:
    """Makes one piece of all the markers between two words, other than styles. A break takes the blanks round it."""
    joined: list[Piece] = []
    for piece in pieces:
        last = joined[-1] if joined else None
        if last and piece.kind in _BY_STRENGTH:
            if len(joined) > 1 and joined[-2].kind in _BY_STRENGTH and not text[last.start : last.end].strip(BLANKS):
                joined.pop()
                last = joined[-1]
            if last.kind in _BY_STRENGTH:
                piece = Piece(max(last.kind, piece.kind, key=_BY_STRENGTH.index), joined.pop().start, piece.end)
        joined.append(piece)

    for place, piece in enumerate(joined):
        if piece.kind not in (Kind.MARK, Kind.PARAGRAPH, Kind.PART):
            continue
        before, after = joined[place - 1], joined[place + 1]  # a passage neither starts nor ends with a break
        if before.kind is Kind.TEXT:
            piece = piece._replace(start=before.start + len(text[before.start : before.end].rstrip(BLANKS)))
            joined[place - 1] = before._replace(end=piece.start)
        if after.kind is Kind.TEXT:
            piece = piece._replace(end=after.end - len(text[after.start : after.end].lstrip(BLANKS)))
            joined[place + 1] = after._replace(start=piece.end)
        joined[place] = piece
    return joined


def stripped(text: str, start: int, end: int) -> Span:
    """Returns the span without the white space at its ends."""
    end = start + len(text[start:end].rstrip())
    return end - len(text[start:end].lstrip()), end


def _as_read(typed: str) -> str:
    for angles, mark in _ANGLE_QUOTES.items():
        typed = typed.replace(angles, mark)
    return typed.replace("~", "\xa0")


def _with_angle_quotes(text: str) -> str:
    for angles, mark in _ANGLE_QUOTES.items():
        text = text.replace(mark, angles)
    return text


def without_tags(line: str) -> str:
    """Returns the wording of a passage's line, or of its translation."""
    return _RUN_OF_BLANKS.sub(" ", _TAG.sub("", line)).strip(" ")


@dataclass(eq=False)
class Passage:
    """Its pieces lie side by side in the book's text. A note inside it is one piece, and a passage of its own."""

    text: str  # of the whole book
    marker: str  # `v` for a verse
    pieces: list[Piece]

    @classmethod
    def of(cls, text: str, marker: str, pieces: Sequence[Piece]) -> "Passage | None":
        """Returns None if the pieces hold no text. What lies between two of them is attached to its word."""
        covering: list[Piece] = []
        for piece in pieces:
            if covering and covering[-1].end < piece.start:
                covering.append(Piece(Kind.ATTACHED, covering[-1].end, piece.start))
            covering.append(piece)
        kept = _trimmed(covering, text)
        return cls(text, marker, _joined(kept, text)) if kept else None

    @property
    def start(self) -> int:
        return self.pieces[0].start

    @property
    def end(self) -> int:
        return self.pieces[-1].end

    def _tags(self) -> Iterator[str]:
        """Yields each piece's tag, and nothing for text."""
        numbers: list[int] = []  # of the styles that are open
        words = ""  # the last of the text so far
        for number, piece in enumerate(self.pieces, 1):
            if piece.kind is Kind.TEXT:
                words = (words + self.text[piece.start : piece.end])[-_LAST_CHARACTERS:]
                yield ""
            elif piece.kind is Kind.OPENING:
                numbers.append(number)
                yield f"<g{number}>"
            elif piece.kind is Kind.CLOSING:
                yield f"</g{numbers.pop()}>"
            elif piece.kind is Kind.ATTACHED:
                yield f"<g{number}/>"
            elif piece.kind is Kind.PART or (piece.kind is Kind.PARAGRAPH and _ENDS_A_CLAUSE.search(words)):
                yield _HARD_BREAK
            else:
                yield _SOFT_BREAK

    def _parts_words(self, piece: Piece) -> bool:
        """Says whether it is a break that stands for a space."""
        if piece.kind is Kind.MARK:
            return stripped(self.text, piece.start, piece.end) != (piece.start, piece.end)
        return piece.kind in (Kind.PARAGRAPH, Kind.PART)

    @cached_property
    def line(self) -> str:
        """The text with a tag for each other piece."""
        parts = []
        for piece, tag in zip(self.pieces, self._tags()):
            if self._parts_words(piece):
                parts.append(" ")
            parts.append(tag or _as_read(self.text[piece.start : piece.end]))
        return _RUN_OF_BLANKS.sub(" ", "".join(parts))

    @property
    def wording(self) -> str:
        return without_tags(self.line)

    def has_same_tags(self, translation: str) -> bool:
        return Counter(_TAG.findall(translation)) == Counter(_TAG.findall(self.line))

    def with_tags_last(self, translation: str) -> str:
        """Returns the translation's wording, and then all the tags in their old order."""
        return without_tags(translation) + "".join(self._tags())

    def written(self, translation: str, markup: Callable[[int, int], str], types_angles: bool) -> str:
        """Returns a translation, which must have the same tags, as USFM.

        Args:
            markup: gives the new text of a span of the book.
            types_angles: whether quotation marks are typed as << and >>.
        """
        tagged = [(tag, piece) for tag, piece in zip(self._tags(), self.pieces) if tag]
        numbered = dict(tagged)
        breaks = (piece for tag, piece in tagged if tag in (_HARD_BREAK, _SOFT_BREAK))
        if "~" in self.text[self.start : self.end]:
            translation = translation.replace("\xa0", "~")

        parts = _TAG.split(translation.strip(" "))  # text and tags in turn
        if types_angles:
            parts[::2] = map(_with_angle_quotes, parts[::2])
        for place in range(1, len(parts), 2):
            piece = next(breaks) if parts[place] in (_HARD_BREAK, _SOFT_BREAK) else numbered[parts[place]]
            usfm = markup(piece.start, piece.end)
            parts[place] = usfm + " " if _ENDS_IN_MARKER.search(usfm[-40:]) else usfm
            if self._parts_words(piece):
                parts[place - 1] = parts[place - 1].rstrip(" ")
                parts[place + 1] = parts[place + 1].lstrip(" ")
            elif piece.kind is Kind.ATTACHED and self.text[piece.start - 1] == " " and parts[place - 1][-1:].isalnum():
                parts[place - 1] += " "  # a reference before a full stop keeps the space before it
            if usfm.startswith("|"):  # the attributes start at the style's first bar
                parts[place - 1] = parts[place - 1].replace("|", "")
        return "".join(parts)
