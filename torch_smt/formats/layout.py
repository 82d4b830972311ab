"""What a user can say about a file of pairs, and what reading it finds out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from torch_smt.runtime.progress import log

T = TypeVar("T")

INPUT_FORMATS = ("bars", "tsv", "csv", "jsonl", "tmx", "xliff", "po", "mo", "tbx", "xlsx", "ods", "parquet", "zip")
SUFFIXES = {
    **{f".{name}": name for name in INPUT_FORMATS[1:]},
    **{".tab": "tsv", ".json": "jsonl", ".ndjson": "jsonl", ".pot": "po", ".gmo": "mo", ".arrow": "parquet"},
    **dict.fromkeys((".xlf", ".sdlxliff", ".mqxliff", ".mxliff"), "xliff"),
    **dict.fromkeys((".xls", ".xlsm"), "xlsx"),
}
MEMORY_FORMATS = ("tmx", "xliff", "po", "mo", "tbx")
TEXT_TABLE_FORMATS = ("tsv", "csv", "jsonl")
FILLED_FORMATS = ("po", "xliff", "tmx", "csv", "tsv", "jsonl")
SAMPLE_ROWS = 1000
Languages = tuple[str | None, str | None]
Pairs = Iterator[tuple[str, str]]


@dataclass
class Layout:
    name: str  # of the file, for messages
    asked: Languages = (None, None)
    columns: tuple[int | str, ...] = ()  # titles, or numbers from 1
    header: bool | None = None
    is_word_list: bool = False  # so further columns are notes
    may_lack_tgt: bool = False  # as a file that is yet to be translated does
    is_terse: bool = False  # only warnings are given
    is_quiet: bool = False  # not even those
    found: list[str | None] = field(default_factory=lambda: [None, None])  # the two languages, as the file has them
    line: int = 0  # of a table's last row
    original: str | None = None  # of a memory's last pair, as `Original.packed` gives it

    @property
    def languages(self) -> Languages:
        return self.asked[0] or self.found[0], self.asked[1] or self.found[1]

    def at(self, line: int) -> str:
        return f"{self.name}, line {line}"

    def say(self, message: str, warn: bool = False) -> None:
        if not self.is_quiet and (warn or not self.is_terse):
            (log.warning if warn else log.info)(message)


def take_sample(rows: Iterator[T], is_filled: Callable[[T], object], size: int = SAMPLE_ROWS) -> list[T]:
    """The first rows, up to so many that are not empty."""
    sample = []
    for row in rows:
        sample.append(row)
        size -= bool(is_filled(row))
        if not size:
            break
    return sample
