"""Cuts a document's blocks into sentences."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import regex

from torch_smt.formats.prose.blocks import Block, Kind, Piece, text_of
from torch_smt.text.sentence_splitting import Splitter

_GOES_ON = regex.compile(r"\s*\p{Ll}(?![.)])")
_CLOSED = regex.compile(r"[\p{Sentence_Terminal}:>]\W{0,3}$")
_NEAR = 8
"""So many pieces on each side of a line break are looked at."""


class Stretch(NamedTuple):
    """A sentence, or what lies between two: white space, walls, and the marks of lists."""

    pieces: Block
    is_sentence: bool

    @property
    def text(self) -> str:
        return " ".join(filter(None, text_of(self.pieces).replace("\n", " ").replace("\t", " ").split(" ")))


def _is_wall(block: Block, position: int) -> bool:
    piece = block[position]
    if piece.kind is not Kind.LINE_BREAK:
        return piece.kind is Kind.WALL
    before = text_of(block[max(0, position - _NEAR) : position]).rstrip()
    after = text_of(block[position + 1 : position + _NEAR])
    is_doubled = any(near.kind is Kind.LINE_BREAK for near in block[max(0, position - 1) : position + 2 : 2])
    return is_doubled or not before or bool(_CLOSED.search(before[-8:])) or not _GOES_ON.match(after)


def _shown(pieces: Block) -> list[str]:
    """Returns the texts that the splitter sees. It must find no end inside code, and may find one before it."""
    texts = []
    for before, piece in pairwise([Piece(""), *pieces]):
        if piece.kind is Kind.WORD:
            texts.append("Xx")
        elif piece.text.isdecimal() and piece.styles and _CLOSED.search(before.text[-8:].replace(" ", "x")):
            texts.append("¹" * len(piece.text))  # a note's number, in a style of its own after the full stop
        else:
            texts.append(piece.text)
    return texts


def _cut(pieces: Block, splitter: Splitter) -> Iterator[Stretch]:
    """Yields the stretches of pieces that have no wall among them."""
    texts = _shown(pieces)
    edges = [edge for span in splitter.spans("".join(texts)) for edge in span]
    # The stretches lie between the edges, so every second one is a sentence.
    stretches: list[Block] = [[] for _ in range(len(edges) + 1)]
    for piece, start in zip(pieces, accumulate(map(len, texts), initial=0)):
        number = bisect_right(edges, start)
        if piece.kind is not Kind.TEXT:
            is_before_sentence = (
                not piece.text and piece.kind is Kind.POINT and number % 2 and edges[number - 1] == start
            )
            stretches[number - is_before_sentence].append(piece)
            continue
        done = 0
        while done < len(piece.text):
            end = edges[number] - start if number < len(edges) else len(piece.text)
            if end > done:
                stretches[number].append(replace(piece, text=piece.text[done:end]))
            done = end
            number += 1
    for number, own in enumerate(stretches):
        wording = "".join(piece.text for piece in own if piece.kind is Kind.TEXT)
        if own:
            yield Stretch(own, number % 2 == 1 and any(map(str.isalnum, wording)))


def _stretches(block: Block, splitter: Splitter) -> Iterator[Stretch]:
    start = 0
    for position in range(len(block)):
        if _is_wall(block, position):
            yield from _cut(block[start:position], splitter)
            yield Stretch([block[position]], False)
            start = position + 1
    yield from _cut(block[start:], splitter)


def cut_blocks(blocks: Sequence[Block], language: str | None) -> list[list[Stretch]]:
    """Returns each block's stretches, which together hold all of its pieces."""
    splitter = Splitter(["".join(_shown(block)) for block in blocks], language)
    return [list(_stretches(block, splitter)) for block in blocks]
