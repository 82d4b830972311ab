"""Plain running text. A translation keeps its paragraphs, indents and list marks, and is wrapped to the same width."""

import unicodedata
from collections.abc import Iterator, Sequence
from itertools import pairwise

from torch_smt.formats.documents.document import Edit, SavedText, spliced
from torch_smt.formats.prose.blocks import Block, Kind, Piece, Prose, text_of
from torch_smt.text.wrapping import LIST_MARK, Passage, Unwrapped, line_openings


def _columns(text: str) -> int:
    """Returns a text's width on a terminal."""
    shown = [letter for letter in text.expandtabs() if unicodedata.category(letter) not in ("Mn", "Cf")]
    return len(shown) + sum(unicodedata.east_asian_width(letter) in "WF" for letter in shown)


def _margin(line: str) -> str:
    return line[: len(line) - len(line.lstrip())]


def _wrapped(text: str, width: int, first_margin: str, margin: str) -> Iterator[str]:
    line = first_margin
    for start, end in pairwise([0, *line_openings(text), len(text)]):
        word = text[start:end]
        if start and _columns(line + word.rstrip()) > width:
            yield line.rstrip()
            line = margin
        line += word
    yield line


def _block(passage: Passage) -> Block:
    block = [Piece(text, number) for text, number in zip(passage.texts, passage.numbers)]
    if mark := LIST_MARK.match(passage.texts[0]):
        first = passage.numbers[0]
        block[:1] = [Piece(mark[0], first, Kind.WALL), Piece(passage.texts[0][mark.end() :], first)]
    return block


class PlainText(Prose):
    """With `joins_lines`, the lines may be wrapped. Without it, each is a block."""

    def __init__(self, saved: SavedText, name: str, joins_lines: bool) -> None:
        self.name = name
        self.saved = saved
        self._lines = ["", *saved.lines(name)]  # by their numbers
        unwrapped = Unwrapped(self._lines[1:] if joins_lines else [])
        # Page numbers and running heads stay where they are, each as a block.
        taken = {number for passage in unwrapped.passages for number in passage.numbers}
        rest = [(number, line.strip()) for number, line in enumerate(self._lines) if number not in taken]
        passages = unwrapped.passages + [Passage(True, [number], [text]) for number, text in rest if text]
        self._passages = sorted(passages, key=lambda passage: passage.numbers[0])
        self.blocks = list(map(_block, self._passages))
        full = [self._lines[number] for passage in passages for number in passage.numbers[:-1]]
        self._width = max(_columns(line.rstrip()) for line in full) if full and unwrapped.width else None

    def _edits(self, passage: Passage, block: Block) -> Iterator[Edit]:
        first, *others = passage.numbers
        first_margin = _margin(self._lines[first])
        lines = [first_margin + text_of(block)]
        if self._width:
            hanging = first_margin + " " * (_columns(block[0].text) if block[0].kind is Kind.WALL else 0)
            margin = _margin(self._lines[others[0]]) if others else hanging
            lines = list(_wrapped(text_of(block), self._width, first_margin, margin.replace("\f", "")))
        yield *self.saved.span(first, first), self.saved.line_end.join(lines)
        for number in others:
            yield *self.saved.whole_lines(number, number), "\f" * self._lines[number].count("\f")

    def written(self, blocks: Sequence[Block], language: str | None) -> bytes:
        changed = [(passage, block) for passage, block, own in zip(self._passages, blocks, self.blocks) if block != own]
        edits = [edit for passage, block in changed for edit in self._edits(passage, block)]
        return self.saved.encoded(spliced(self.saved.text, edits), self.name)
