"""A file's text, its gaps, and the edits that fill them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, chain
from typing import AnyStr, NamedTuple

from torch_smt.formats.layout import Layout
from torch_smt.formats.plurals import Plurals
from torch_smt.runtime.progress import log
from torch_smt.text.lines import split_lines

_BLOCK_CHARACTERS = 2**18

Span = tuple[int, int]
Edit = tuple[int, int, str]
"""The text from a start up to an end is to be replaced by a new one."""


class PluralForm(NamedTuple):
    """One of the translations of a catalogue's plural entry."""

    msgid: str
    msgid_plural: str
    plurals: Plurals
    form: int  # as in `msgstr[1]`


class Gap(NamedTuple):
    """A place that lacks a translation."""

    line: int
    text: str  # to translate, with its white space, and with inline codes as tags and placeholders
    context: str = ""
    plural: PluralForm | None = None
    fixed_codes: tuple[str, ...] = ()  # the inline codes that must keep this order
    id: str = ""  # what its file calls it, such as a verse's reference


class Draft(NamedTuple):
    text: str
    is_exact_match: bool = False
    problems: tuple[str, ...] = ()  # sentences for the reviewer


class Remainder(NamedTuple):
    """A file from which some pairs were taken out."""

    content: bytes
    dropped: list[int]  # those pairs, counted from 0


@dataclass(frozen=True)
class SavedText:
    """A file's whole text, and how it was turned into bytes."""

    text: str
    encoding: str = "utf-8"
    has_byte_order_mark: bool = False

    @cached_property
    def line_end(self) -> str:
        first = self.text.find("\n")
        if first < 0:
            return "\r" if "\r" in self.text else "\n"
        return "\r\n" if self.text[first - 1 : first] == "\r" else "\n"

    @cached_property
    def _line_starts(self) -> list[int]:
        lengths = (len(line) + 1 for line in self.text.split(self.line_end[-1]))
        return list(accumulate(lengths, initial=0))

    def blocks(self) -> Iterator[str]:
        starts = range(0, len(self.text), _BLOCK_CHARACTERS)
        return (self.text[start : start + _BLOCK_CHARACTERS] for start in starts)

    def lines(self, name: str) -> Iterator[str]:
        return chain.from_iterable(split_lines(self.blocks(), name))

    def whole_lines(self, first: int, last: int) -> Span:
        """Returns the span of those lines, counted from 1, with the last one's end."""
        starts = self._line_starts
        return starts[first - 1], starts[min(last, len(starts) - 1)]

    def span(self, first: int, last: int) -> Span:
        """Returns the span of those lines, counted from 1, without the last one's end."""
        start, end = self.whole_lines(first, last)
        return start, start + len(self.text[start:end].rstrip("\r\n"))

    def encoded(self, text: str, name: str, errors: str = "strict") -> bytes:
        """Returns a new state of the text in the file's encoding, if that can hold it."""
        mark = "\ufeff" if self.has_byte_order_mark else ""
        try:
            return (mark + text).encode(self.encoding, errors)
        except UnicodeError:
            log.info(f"{name}: {self.encoding} cannot hold the translations, so the result is in UTF-8")
            return text.encode("utf-8-sig")


def spliced(text: AnyStr, edits: Iterable[tuple[int, int, AnyStr]]) -> AnyStr:
    """Returns the text after the edits. Those at one place keep their order."""
    parts: list[AnyStr] = []
    done = 0
    for start, end, new in sorted(edits, key=lambda edit: edit[:2]):
        parts += [text[done:start], new]
        done = max(done, end)
    parts.append(text[done:])
    return text[:0].join(parts)


class Document(ABC):
    """A file that is to be filled in. Making one finds its gaps."""

    def __init__(self, saved: SavedText, layout: Layout) -> None:
        self.saved = saved
        self.layout = layout
        self.gaps: list[Gap] = []

    def fitted(self, drafts: Sequence[Draft]) -> Sequence[Draft]:
        """Returns the drafts, one for each gap, as the format can hold them."""
        return drafts

    def wording(self, text: str) -> str:
        """Returns a gap's text, or a draft, as a reviewer is to see it."""
        return text

    @abstractmethod
    def filled(self, drafts: Sequence[Draft]) -> bytes:
        """Returns the file with those fitted drafts in its gaps."""
