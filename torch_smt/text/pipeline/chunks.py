"""The quick way through a plain line: each distinct chunk between its spaces is analysed once, and then looked up.

A line is plain if it is one sentence of words, with single spaces between them. A word may hold hyphens and
apostrophes, a comma or a semicolon may follow it, and a stop may end the line. In such a line no token depends on
another chunk. Any other line takes the full pipeline of `line.py`, which gives the same tokens for a plain one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from unicodedata import is_normalized

import regex

from torch_smt.text.pipeline.line import ParsedLine, Sentence
from torch_smt.text.pipeline.markup import PlainLine
from torch_smt.text.pipeline.scanner import PLAIN_WORD
from torch_smt.text.pipeline.tokens import SENTENCE_ENDS, RawToken
from torch_smt.text.words import is_ascii_word, is_unspaced_letter

_PLAIN_CHUNK = regex.compile(rf"{PLAIN_WORD}(?:[-'’]{PLAIN_WORD})*+[;،]?", regex.V1)
_KEYCAP = "\u20e3"
"""This is a mark to Unicode, but makes a picture of what it follows."""
_STOPS = frozenset(stop for stop in SENTENCE_ENDS if not is_unspaced_letter(stop))


@dataclass(slots=True, eq=False)
class Chunk:
    """All lines that have a chunk share this, so nothing may change it."""

    tokens: Sequence[RawToken]  # their places count from the chunk's start
    forms: str  # as the vocabulary spells them, with spaces between
    opens: bool  # whether it is the first of its line


Analyze = Callable[[str, bool], Chunk | None]
"""Takes a chunk's text, and whether it opens the line. Returns None if its tokens may depend on their neighbours."""


def _is_plain_word(text: str) -> bool:
    if is_ascii_word(text):
        return True
    return text[:1].isalpha() and _KEYCAP not in text and bool(_PLAIN_CHUNK.fullmatch(text))


class _Analyses(dict[str, Chunk | None]):
    """Analyses a chunk when it is first asked for."""

    def __init__(self, analyze: Analyze, opens: bool) -> None:
        self.analyze = analyze
        self.opens = opens

    def __missing__(self, text: str) -> Chunk | None:
        is_plain = _is_plain_word(text) or (text == "," and not self.opens)
        chunk = self[text] = self.analyze(text, self.opens) if is_plain else None
        return chunk


class Chunker:
    """Serves one batch of lines, and remembers each of its chunks. So nothing outlasts a call, or is shared."""

    def __init__(self, analyze: Analyze) -> None:
        self._analyze = analyze
        self._first = _Analyses(analyze, opens=True)
        self._later = _Analyses(analyze, opens=False)
        self._stops: dict[str, Chunk | None] = {}

    def split(self, line: str) -> list[Chunk] | None:
        """Returns the chunks of a line, or None if it is not plain. A comma, or its stop, is a chunk of its own."""
        if line.isupper() or not is_normalized("NFC", line):  # in capitals, each word is read in another way
            return None
        stop = line[-1] if line[-1:] in _STOPS else ""
        texts = line.removesuffix(stop).replace(",", " ,").split(" ")
        first = self._first[texts.pop(0)]
        chunks = [first, *map(self._later.__getitem__, texts)]
        if stop:
            if stop not in self._stops:
                self._stops[stop] = self._analyze(stop, False)
            chunks.append(self._stops[stop])
        return chunks if all(chunks) else None  # type: ignore[return-value]  # none of them is None


def unplaced_line(line: str, chunks: Sequence[Chunk]) -> ParsedLine:
    """Returns a plain line whose tokens are only to be counted: they are shared, and no word has its place or gap."""
    tokens = [token for chunk in chunks for token in chunk.tokens]
    return ParsedLine(PlainLine(line), [Sentence(0, len(line), tokens)])


def parsed_line(line: str, chunks: Sequence[Chunk]) -> ParsedLine:
    """Returns a plain line with its own copies of its chunks' tokens."""
    tokens = []
    start = 0
    gap = ""
    for chunk in chunks:
        for token in chunk.tokens:
            tokens.append(RawToken(token.text, token.kind, start + token.start, start + token.end, gap, token.form))
            gap = ""
        start = tokens[-1].end
        if line[start : start + 1] == " ":
            start += 1
            gap = " "
    return ParsedLine(PlainLine(line), [Sentence(0, len(line), tokens)], is_plain=True)
