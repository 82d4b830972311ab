"""What every format is read into: blocks of pieces, each piece with the styles that it stands in.

A block is a paragraph, a heading, a list item, a cell or a cue. No sentence runs from one block into the next.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, NamedTuple

from torch_smt.formats.documents.document import SavedText
from torch_smt.text.language_tags import base_language

_RIGHT_TO_LEFT = re.compile("Adlm|Arab|Hebr|Mand|Nkoo|Rohg|Samr|Syrc|Thaa")
_DEEPEST_STYLE = 50
LINK = "a"
"""The name of a link's tags."""


class Kind(Enum):
    TEXT = auto()
    WORD = auto()  # stands in a sentence as a word does, and is copied: inline code, a field, a formula
    POINT = auto()  # stands beside a word: a footnote's mark, a bookmark, a picture
    LINE_BREAK = auto()  # ends a sentence, unless the sentence plainly goes on
    WALL = auto()  # ends a sentence, and stays where it is


@dataclass(frozen=True, eq=False)
class Style:
    """Something that goes round text, such as bold type or a link. Only its format knows what the two ends are."""

    opening: Any
    closing: Any = None


@dataclass(frozen=True)
class Piece:
    text: str  # as a reader sees it
    place: int = 0  # the line, paragraph or cue, from 1
    kind: Kind = Kind.TEXT
    native: Any = None  # what the format writes for a piece that is not text
    styles: tuple[Style, ...] = ()  # the outermost first


Block = list[Piece]


class Tag(NamedTuple):
    """One end of a style, in a format that marks the two ends apart."""

    name: str
    opens: bool
    native: Any
    place: int = 0


class Edge(NamedTuple):
    """A place where a style starts or stops."""

    style: Style
    opens: bool


class Prose(ABC):
    """A document that has been read, and can be written again with other words."""

    name: str
    blocks: list[Block]
    saved: SavedText = SavedText("")  # the file's text, if it is a text file

    @abstractmethod
    def written(self, blocks: Sequence[Block], language: str | None) -> bytes:
        """Returns the file with those blocks, which are in that language, in place of its own."""


def text_of(block: Iterable[Piece]) -> str:
    return "".join(piece.text for piece in block)


def has_wording(block: Iterable[Piece]) -> bool:
    return any(piece.kind is Kind.TEXT and piece.text.strip() for piece in block)


def is_right_to_left(language: str) -> bool:
    from babel.core import get_global

    likely = get_global("likely_subtags").get(base_language(language), "")
    scripts = re.findall(r"[-_]([A-Z][a-z]{3})(?![a-z])", f"{language} {likely}")
    return bool(scripts) and bool(_RIGHT_TO_LEFT.match(scripts[0]))


def _partners(items: Sequence[Piece | Tag]) -> dict[int, int]:
    """Returns the position of each tag's closing one. Of two styles that cross, only the first to close counts."""
    partners = {}
    waiting: list[tuple[str, int]] = []
    for position, item in enumerate(items):
        if isinstance(item, Piece):
            continue
        if item.opens:
            waiting = [*waiting[-_DEEPEST_STYLE:], (item.name, position)]
        elif any(name == item.name for name, _ in waiting):
            while waiting[-1][0] != item.name:
                waiting.pop()
            partners[waiting.pop()[1]] = position
    return partners


def _menu_links(items: Sequence[Piece | Tag], partners: dict[int, int]) -> list[int]:
    """Returns the positions of the links if all the words stand in them. They are then labels, and no sentence."""
    links = [
        first for first, item in enumerate(items) if first in partners and isinstance(item, Tag) and item.name == LINK
    ]
    linked = {position for first in links for position in range(first, partners[first])}
    outside = (item for position, item in enumerate(items) if isinstance(item, Piece) and position not in linked)
    return links if len(links) > 1 and not any(map(str.isalpha, text_of(outside))) else []


def styled(items: Sequence[Piece | Tag]) -> Block:
    """Turns tags into the styles of the pieces between them. A tag that has no partner here is a wall."""
    partners = _partners(items)
    for first in _menu_links(items, partners):
        del partners[first]
    closing = set(partners.values())
    block: Block = []
    styles: tuple[Style, ...] = ()
    for position, item in enumerate(items):
        if isinstance(item, Piece):
            block.append(replace(item, styles=styles + item.styles))
        elif position in partners:
            styles = (*styles, Style(item.native, items[partners[position]].native))
            if partners[position] == position + 1:  # an anchor or an icon, which must not be lost
                block.append(Piece("", item.place, Kind.POINT, None, styles))
        elif position in closing:
            styles = styles[:-1]
        else:
            block.append(Piece("", item.place, Kind.WALL, item.native, styles))
    return block


def shared_depth(first: Sequence[Style], second: Sequence[Style]) -> int:
    """Returns how many of their outermost styles two pieces have in common."""
    unlike = (depth for depth, (one, other) in enumerate(zip(first, second)) if one is not other)
    return next(unlike, min(len(first), len(second)))


def with_edges(block: Iterable[Piece]) -> Iterator[Piece | Edge]:
    """Yields the pieces, and between them the edges of their styles, properly nested."""
    current: tuple[Style, ...] = ()
    for piece in block:
        kept = shared_depth(current, piece.styles)
        yield from (Edge(style, False) for style in reversed(current[kept:]))
        yield from (Edge(style, True) for style in piece.styles[kept:])
        yield piece
        current = piece.styles
    yield from (Edge(style, False) for style in reversed(current))
