"""A sentence as the translator sees it, with tags for its styles, and the way back from a draft to pieces.

The codes are those of a memory's segments, so a corrected TMX or XLIFF teaches the system this very text.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import regex

from torch_smt.formats.inline_codes import Code, Part, coded_text, name_codes, parts_of_draft
from torch_smt.formats.prose.blocks import Block, Edge, Kind, Piece, Style, shared_depth, with_edges
from torch_smt.formats.xml_units import Node
from torch_smt.text.words import LETTER

_SPACES = regex.compile(r"[ \t\r\n]+")
_REST_OF_WORD = regex.compile(rf"(?:{LETTER}|\p{{M}})+", regex.V1)


def _is_point(piece: Piece) -> bool:
    return piece.kind is Kind.POINT


def _with_whole_words(pieces: Block) -> Iterator[Piece]:
    """Moves each point that stands inside a word, as Word's bookmark of the last edit does, to the word's end."""
    waiting: Block = []
    word: Piece | None = None  # the latest text, if it ends in a letter
    for piece in pieces:
        if _is_point(piece) and word and piece.styles == word.styles:
            waiting.append(piece)
            continue
        may_go_on = waiting and word and piece.kind is Kind.TEXT and piece.styles == word.styles
        if may_go_on and (rest := _REST_OF_WORD.match(piece.text)):
            yield replace(piece, text=rest[0])
            piece = replace(piece, text=piece.text[rest.end() :])
            if not piece.text:
                continue
        yield from waiting
        waiting = []
        yield piece
        word = piece if piece.kind is Kind.TEXT and _REST_OF_WORD.match(piece.text[-1:]) else None
    yield from waiting


def _with_bare_spaces(pieces: Block) -> Iterator[Piece]:
    """Takes the spaces at the edges of a style out of it, since only a style's words can be followed."""
    split: Block = []
    for piece in pieces:
        words = piece.text.strip(" ")
        texts = piece.text.partition(words) if piece.kind is Kind.TEXT and words else None
        split += [replace(piece, text=text) for text in texts if text] if texts else [piece]
    runs = [list(run) for _, run in groupby(split, _is_space)]
    for position, run in enumerate(runs):
        if _is_space(run[0]) and 0 < position < len(runs) - 1:
            before = runs[position - 1][-1].styles
            yield replace(run[0], text=" ", styles=before[: shared_depth(before, runs[position + 1][0].styles)])
        else:
            yield from run


def _is_space(piece: Piece) -> bool:
    return piece.kind is Kind.TEXT and not piece.text.strip(" ")


def _node(tag: str, shown: str = "") -> Node:
    return Node(tag, tag, {}, None, [shown], 0, 0)


class CodedSentence:
    """A style is a pair of tags, a point is a pair with nothing in it, and a word to copy is a placeholder.

    Styles that cover the whole sentence, and the points at its two ends, are kept back from the translator.
    """

    def __init__(self, pieces: Block) -> None:
        pieces = list(_with_whole_words(pieces))
        seen = [position for position, piece in enumerate(pieces) if not _is_point(piece)]
        self._before = pieces[: seen[0]]
        self._after = pieces[seen[-1] + 1 :]
        inner = list(_with_bare_spaces(pieces[seen[0] : seen[-1] + 1]))
        depth = min(shared_depth(inner[0].styles, piece.styles) for piece in inner)
        self._styles = inner[0].styles[:depth]
        self.place = inner[0].place
        self.parts: list[Part] = []
        self._meanings: dict[Node, Style | Piece] = {}
        opened: list[Node] = []
        for item in with_edges(replace(piece, styles=piece.styles[depth:]) for piece in inner):
            if not isinstance(item, Edge):
                self._add(item)
            elif item.opens:
                opened.append(_node("g"))
                self._meanings[opened[-1]] = item.style
                self.parts.append(Code(opened[-1], "opening"))
            else:
                self.parts.append(Code(opened.pop(), "closing"))
        self.text = coded_text(self.parts, name_codes(self.parts))

    def _add(self, piece: Piece) -> None:
        if piece.kind is Kind.TEXT:
            self.parts.append(_SPACES.sub(" ", piece.text))
            return
        node = _node("ph", piece.text) if piece.kind is Kind.WORD else _node("g")
        self._meanings[node] = piece
        if piece.kind is Kind.WORD:
            self.parts.append(Code(node, "whole"))
            return
        self.parts += [Code(node, "opening"), Code(node, "closing")]
        if piece.kind is Kind.LINE_BREAK:
            self.parts.append(" ")

    def pieces_of(self, draft: str) -> Block:
        """Returns a draft's pieces. Each style and each piece that is not text comes once, whatever the draft does."""
        pieces: Block = []
        styles = self._styles
        for part in parts_of_draft(draft.strip(), self.parts):
            if isinstance(part, str):
                pieces += [Piece(_SPACES.sub(" ", part), self.place, styles=styles)] if part else []
                continue
            meaning = self._meanings[part.node]
            if isinstance(meaning, Piece):
                pieces += [replace(meaning, styles=styles)] if part.part != "closing" else []
            elif part.opens:
                styles = (*styles, meaning)
                pieces.append(Piece("", self.place, styles=styles))  # so that a link that got no words is not lost
            else:
                styles = styles[:-1]
        return [*self._before, *_tidied(pieces), *self._after]


def _tidied(pieces: Block) -> Iterator[Piece]:
    """Drops the empty texts of the styles that hold something else, and the space after a line break."""
    for position, piece in enumerate(pieces):
        following = pieces[position + 1].styles if position + 1 < len(pieces) else ()
        if piece.kind is not Kind.TEXT:
            yield piece
        elif position and pieces[position - 1].kind is Kind.LINE_BREAK and piece.text:
            yield replace(piece, text=piece.text.lstrip(" "))
        elif piece.text or shared_depth(piece.styles, following) < len(piece.styles):
            yield piece
