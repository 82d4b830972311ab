"""A file's text, its gaps, and the edits that fill them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import AnyStr, NamedTuple

from torch_smt.formats.layout import Layout
from torch_smt.runtime.progress import log
from torch_smt.text.lines import split_lines


class Gap(NamedTuple):
    line: int
    text: str  # to translate, with its white space, and with inline codes as tags and placeholders
    context: str = ""
    plural: tuple[str, int] | None = None  # an entry's msgid_plural, and the number of this form


class Draft(NamedTuple):
    text: str
    is_exact_match: bool = False


@dataclass(frozen=True)
class SavedText:
    text: str
    encoding: str = "utf-8"
    has_mark: bool = False  # of byte order

    @cached_property
    def line_end(self) -> str:
        first = self.text.find("\n")
        return (
            "\r" if first < 0 and "\r" in self.text else "\r\n" if first > 0 and self.text[first - 1] == "\r" else "\n"
        )

    @cached_property
    def _starts(self) -> list[int]:
        return list(accumulate((len(line) + 1 for line in self.text.split(self.line_end[-1])), initial=0))

    def blocks(self) -> Iterator[str]:
        return (self.text[start : start + 2**18] for start in range(0, len(self.text), 2**18))

    def lines(self, name: str) -> list[str]:
        return [line for block in split_lines(self.blocks(), name) for line in block]

    def span(self, first: int, last: int) -> tuple[int, int]:
        """Of those lines, counted from 1, without the last one's end."""
        start, end = self._starts[first - 1], self._starts[min(last, len(self._starts) - 1)] - 1
        return start, start + len(self.text[start:end].rstrip("\r"))

    def encoded(self, text: str, name: str, errors: str = "strict") -> bytes:
        try:
            return ("\ufeff" * self.has_mark + text).encode(self.encoding, errors)
        except UnicodeError:
            log.warning(f"{name}: {self.encoding} cannot hold the translations, so the result is in UTF-8")
            return text.encode("utf-8-sig")


def spliced(text: AnyStr, edits: Iterable[tuple[int, int, AnyStr]]) -> AnyStr:
    """Each edit replaces the stretch from its start up to its end. Those at one place keep their order."""
    parts: list[AnyStr] = []
    done = 0
    for start, end, new in sorted(edits, key=lambda edit: edit[:2]):
        parts += [text[done:start], new]
        done = max(done, end)
    parts.append(text[done:])
    return text[:0].join(parts)


class Document(ABC):
    def __init__(self, saved: SavedText, layout: Layout) -> None:
        self.saved, self.layout = saved, layout
        self.gaps: list[Gap] = []

    @abstractmethod
    def filled(self, drafts: Sequence[Draft]) -> bytes:
        """With a draft for each of `gaps`."""
