"""Finds a book's chapters, verses and passages, with their places in its text.

SIL's Machine parses the USFM, as Paratext does. Its writer would change the white space, so each token keeps its
place here, and a translation is spliced into the book's own text.
"""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any

from machine.corpora import UsfmElementType, UsfmParser, UsfmTextProperties, UsfmTokenizer, UsfmTokenType as Type

from torch_smt.formats.scripture.passages import BLANKS, Kind, Passage, Piece, stripped
from torch_smt.runtime.errors import SmtError, require

_KEPT_PARAGRAPHS = frozenset(("id", "usfm", "ide", "rem", "sts", "restore", "cp", "r", "mr", "sr", "periph"))
_NUMBERS = frozenset(("ca", "va", "vp", "fr", "xo"))
"""Paratext fills these styles in by itself, so their text is nobody's work."""
_KEPT_STYLES = _NUMBERS | {"xt", "xop", "xot", "xnt", "xdc", "fv", "fm", "ior", "rq", "ref", "cat", "wg", "wh", "wa"}
_NOTE_PARTS = frozenset(("ft", "fq", "fqa", "fk", "fl", "fw", "fp", "fdc", "xk", "xq", "xta"))
_CELL = re.compile(r"t[hc][cr]?\d+(?:-\d+)?")
_OPTIONAL_BREAK = re.compile("(?<!:)//")
_STRAY_BACKSLASH = re.compile(r"\\(?![^\s\\|\u200b])")
_FIELDS_OF_AN_OLD_FIGURE = 7
_CAPTION = 5

_ONE_VERSE = r"\d{1,3}[^\W\d]?"
_VERSE_NUMBER = re.compile(rf"{_ONE_VERSE}(?:[-,]{_ONE_VERSE}){{0,20}}")
_AS_TYPED = str.maketrans("–", "-", "\u200e\u200f")


@dataclass(eq=False)
class Block:
    """A marker and the text that it has: a paragraph, a verse or a chapter's number."""

    marker: str
    start: int
    body: int  # where its text starts
    end: int  # where that ends, without blanks
    can_hold_verses: bool = False


@dataclass(eq=False)
class Division(Block):
    """A verse, the start of a chapter, or the end of the book, with the paragraphs that start just before it."""

    chapter: int = 0
    number: str = "0"  # a verse's, such as 4, 4b or 4-6
    number_end: int = 0
    lead: list[Block] = field(default_factory=list)  # such as a heading and a \p, or the book's titles
    inner: list[Block] = field(default_factory=list)  # the paragraphs that start inside it

    @property
    def is_verse(self) -> bool:
        return self.marker == "v"

    @property
    def label(self) -> str:
        return f"{self.chapter}:{self.number}"


def _tokens(text: str, stylesheet: Any) -> list[Any]:
    """Returns the library's tokens. A marker that the stylesheet lacks gets the type that its use shows."""
    tokens = UsfmTokenizer(stylesheet).tokenize(text, preserve_whitespace=True)
    closed = {token.marker for token in tokens if token.type is Type.END}
    kept: list[Any] = []
    for token in tokens:
        if token.type is Type.END and token.marker == "*":  # it ends a milestone, such as \zaln-s |…\*
            has_attributes = kept[-1].type is Type.TEXT and kept[-1].text.lstrip()[:1] in ("", "|")
            if has_attributes and kept[-2].type is not Type.END:
                kept.pop()
            if kept[-1].type is not Type.TEXT:
                kept[-1].type = Type.MILESTONE
                continue
        if token.type is Type.UNKNOWN:
            if token.end_marker in closed or _CELL.fullmatch(token.marker):
                token.type = Type.CHARACTER
            else:
                token.type = Type.PARAGRAPH if token.column_number == 1 else Type.MILESTONE
        kept.append(token)
    return kept


class _Reader:
    """Follows the library's parser through a book, and gives each token to its block and its passage."""

    def __init__(self, text: str, name: str, stylesheet: Any) -> None:
        self.text = text
        self.name = name
        self.tokens = _tokens(text, stylesheet)
        self.parser = UsfmParser(self.tokens, None, stylesheet, tokens_preserve_whitespace=True)
        self.divisions: list[Division] = []
        self.passages: list[tuple[str, list[Piece]]] = []  # each one's marker and pieces
        self.written: list[int] = []  # where each text starts that someone has typed
        self.id_line = Block("id", 0, 0, 0)
        self._paragraphs: list[Block] = []  # since the last division
        self._block = self.id_line  # the one that is open
        self._pieces: list[Piece] = []  # those of that block
        self._verse_pieces: list[Piece] = []
        self._note_pieces: list[Piece] = []
        self._caption_pieces: list[Piece] = []
        self._ends_note = False  # whether the token at hand does

    def _new_passage(self, marker: str) -> list[Piece]:
        self.passages.append((marker, []))
        return self.passages[-1][1]

    def _add_division(self, division: Division) -> None:
        last = self.divisions[-1] if self.divisions else None
        for paragraph in self._paragraphs:
            (last.inner if last and paragraph.start < last.end else division.lead).append(paragraph)
        self._paragraphs = []
        self.divisions.append(division)
        self._block = division
        self._pieces = self._verse_pieces = self._new_passage(division.marker)

    def _chapter_or_verse(self, token: Any, start: int, end: int) -> None:
        where = f"{self.name}, line {token.line_number}"
        number = token.data.translate(_AS_TYPED)
        division = Division(token.marker, start, end, end, number_end=end)
        if token.type is Type.CHAPTER:
            require(number.isdecimal() and len(number) < 4, f"{where}: {token.data[:20]!r} is no chapter number")
            division.chapter = int(number)
        else:
            require(bool(_VERSE_NUMBER.fullmatch(number)), f"{where}: {token.data[:20]!r} is no verse number")
            division.chapter = self.divisions[-1].chapter if self.divisions else 1
            division.number = number
            # A figure or a reference that nobody has closed would keep the next verses from being translated.
            state = self.parser.state
            while state.stack and state.peek().type is UsfmElementType.CHAR:
                state.pop()
        self._add_division(division)

    def _paragraph(self, token: Any, start: int, end: int) -> None:
        state = self.parser.state
        is_in_sidebar = any(element.type is UsfmElementType.SIDEBAR for element in state.stack)
        # A \d is a psalm's title, or the letter of a stanza, unless a verse starts inside it.
        holds_verses = state.is_verse_para and not is_in_sidebar and token.marker != "d"
        paragraph = Block(token.marker, start, end, end, holds_verses)
        self._paragraphs.append(paragraph)
        is_cell = token.type is Type.CHARACTER
        last = self.divisions[-1] if self.divisions else None
        if last and last.is_verse:
            self._verse_pieces.append(Piece(Kind.PART if is_cell else Kind.PARAGRAPH, start, end))
        if last and last.is_verse and holds_verses:
            self._block = last
            self._pieces = self._verse_pieces
        else:
            self._block = paragraph
            is_kept = token.marker in _KEPT_PARAGRAPHS or _is_unpublished(state.para_tag)
            self._pieces = [] if is_kept else self._new_passage(token.marker)

    def _text_pieces(self, start: int, end: int, following: Any) -> Iterator[Piece]:
        raw = self.text[start:end]
        if "\\" in raw:  # a milestone that has no end
            return
        bar = raw.find("|")
        is_closed = following is not None and following.type is Type.END
        if bar >= 0 and ('="' in raw[bar:] or (is_closed and following.nestless_marker in ("w*", "fig*"))):
            end = start + bar  # attributes that the library finds fault with
        for found in _OPTIONAL_BREAK.finditer(self.text, start, end):
            yield Piece(Kind.TEXT, start, found.start())
            yield Piece(Kind.MARK, found.start(), found.end())
            start = found.end()
        yield Piece(Kind.TEXT, start, end)

    def _figure(self, end: int) -> None:
        """In USFM 2 the caption is one of a figure's fields, with bars between them."""
        self._caption_pieces = self._new_passage("fig")
        fields = self.text[end : max(end, self.text.find("\\", end))].split("|")
        if len(fields) == _FIELDS_OF_AN_OLD_FIGURE:
            start = end + sum(len(field) + 1 for field in fields[:_CAPTION])
            self._caption_pieces.append(Piece(Kind.TEXT, start, start + len(fields[_CAPTION])))
            self._caption_pieces = []

    def _inline(self, token: Any, start: int, end: int, following: Any) -> None:
        state = self.parser.state
        marker = token.nestless_marker or ""
        style = marker.rstrip("*")
        styles = [tag.marker for tag in state.char_tags]
        is_blank = not self.text[start:end].strip()

        # 1. The block grows. A verse's other numbers stand before its text.
        block = self._block
        if not is_blank:
            is_number = block.body == block.end and {style, *styles} & {"va", "vp"}
            block.end = stripped(self.text, start, end)[1]
            if is_number:
                block.body = block.end
            if token.type is Type.TEXT and _NUMBERS.isdisjoint(styles):
                self.written.append(stripped(self.text, start, end)[0])

        # 2. A note or a figure starts a passage of its own. What is to stay as it is goes to none.
        if token.type is Type.NOTE:
            self._note_pieces = self._new_passage(marker)
            return
        if marker == "fig":
            self._figure(end)
        is_kept = not _KEPT_STYLES.isdisjoint([style, *styles]) or any(map(_is_unpublished, state.char_tags))
        if is_kept or style == "fig" or token.type is Type.ATTRIBUTE:
            return
        if token.type is Type.END and (_is_unpublished(state.stylesheet.get_tag(style)) or self._ends_note):
            return

        # 3. The rest is the passage's.
        pieces = self._note_pieces if state.note_tag else self._pieces
        if "fig" in styles:
            pieces = self._caption_pieces
        if token.type is Type.TEXT:
            if pieces and pieces[-1].end == start and self.text[start - 1] != "*" and pieces[-1].kind is not Kind.TEXT:
                # The blanks after an opening marker are a part of it.
                start = end - len(self.text[start:end].lstrip(BLANKS))
                pieces[-1] = pieces[-1]._replace(end=start)
            pieces += self._text_pieces(start, end, following)
        elif token.type is Type.CHARACTER:
            pieces.append(Piece(Kind.OPENING, start, end, style, Kind.PART if style in _NOTE_PARTS else Kind.MARK))
        elif token.type is Type.END:
            has_attributes = bool(pieces) and self.text.startswith("|", pieces[-1].end) and pieces[-1].end < start
            pieces.append(Piece(Kind.CLOSING, pieces[-1].end if has_attributes else start, end, style))
        else:
            kind = {"-s": Kind.OPENING, "-e": Kind.CLOSING}.get(marker[-2:], Kind.MARK)
            pieces.append(Piece(kind, start, end, marker[:-1]))

    def run(self) -> None:
        line_starts = list(accumulate((len(line) + 1 for line in self.text.split("\n")), initial=0))
        starts = [line_starts[token.line_number - 1] + token.column_number - 1 for token in self.tokens]
        spans = pairwise([*starts, len(self.text)])
        for token, following, (start, end) in zip(self.tokens, [*self.tokens[1:], None], spans):
            was_in_note = bool(self.parser.state.note_tag)
            self.parser.process_token()
            self._ends_note = was_in_note and not self.parser.state.note_tag
            if token.type is Type.BOOK:
                where = f"{self.name}, line {token.line_number}"
                require(not self.id_line.end, f"{where}: a second book starts here: give each book its own file")
                self.id_line.body = self.id_line.end = end
            elif token.type in (Type.CHAPTER, Type.VERSE):
                self._chapter_or_verse(token, start, end)
            elif token.type is Type.PARAGRAPH or (token.type is Type.CHARACTER and _CELL.fullmatch(token.marker)):
                self._paragraph(token, start, end)
            else:
                self._inline(token, start, end, following)
        size = len(self.text)
        self._add_division(Division("", size, size, size, chapter=self.divisions[-1].chapter if self.divisions else 1))


def _is_unpublished(tag: Any) -> bool:
    return bool(tag and tag.text_properties & UsfmTextProperties.NONPUBLISHABLE)


class Book:
    """One USFM file.

    Attributes:
        code: such as MRK.
        id_line: the block of its \\id.
        divisions: in the file's order. The last one is the book's end.
        passages: in the order of their starts.
    """

    def __init__(self, text: str, name: str, code: str, stylesheet: Any) -> None:
        self.text = text
        self.name = name
        self.code = code
        line_end = "\n" if "\n" in text else "\r"
        self._line_ends = [found.end() for found in re.finditer(line_end, text)]
        if stray := _STRAY_BACKSLASH.search(text):
            raise SmtError(f"{name}, line {self.line_of(stray.start())}: a backslash has no marker after it")
        reader = _Reader(text, name, stylesheet)
        try:
            reader.run()
        except (AssertionError, LookupError, ValueError) as error:
            line = reader.parser.state.line_number
            raise SmtError(f"{name}, line {line}: the markers here are not valid USFM") from error
        self.id_line = reader.id_line
        self.divisions = reader.divisions
        self.verses = [division for division in self.divisions if division.is_verse]
        passages = (Passage.of(text, marker, pieces) for marker, pieces in reader.passages)
        self.passages = sorted(filter(None, passages), key=lambda passage: passage.start)
        self._passage_starts = [passage.start for passage in self.passages]
        self._division_ends = [division.end for division in self.divisions]
        self._written = reader.written

    def line_of(self, place: int) -> int:
        return bisect_right(self._line_ends, place) + 1

    def passages_in(self, start: int, end: int) -> list[Passage]:
        return self.passages[bisect_left(self._passage_starts, start) : bisect_left(self._passage_starts, end)]

    def division_of(self, passage: Passage) -> Division:
        """Returns the one that holds the passage, or that it leads up to."""
        return self.divisions[bisect_left(self._division_ends, passage.end)]

    def wording_of(self, verse: Division) -> str:
        """Returns the verse's own text, without notes and headings."""
        return "".join(one.wording for one in self.passages_in(verse.body, verse.end) if one.marker == "v")

    def is_blank(self, block: Block) -> bool:
        """Says whether it has only markers, as the verses of a book that Paratext has just made do."""
        return bisect_left(self._written, block.body) == bisect_left(self._written, block.end)

    def id_of(self, passage: Passage, label: str | None = None) -> str:
        """Returns a verse's reference. Any other passage has its marker after that, as in `MRK 1:9/s1`."""
        verse = f"{self.code} {label or self.division_of(passage).label}"
        return verse if passage.marker == "v" else f"{verse}/{passage.marker}"
