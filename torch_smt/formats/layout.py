"""What a user can say about a file of pairs, and what reading it finds out."""

from collections.abc import Iterator
from dataclasses import dataclass, field

INPUT_FORMATS = ("bars", "tsv", "csv", "jsonl", "tmx", "xliff", "po")
SUFFIXES = {
    **{f".{name}": name for name in INPUT_FORMATS[1:]},
    **{".tab": "tsv", ".json": "jsonl", ".ndjson": "jsonl", ".pot": "po"},
    **dict.fromkeys((".xlf", ".sdlxliff", ".mqxliff", ".mxliff"), "xliff"),
}
Languages = tuple[str | None, str | None]
Pairs = Iterator[tuple[str, str]]


@dataclass
class Layout:
    name: str  # of the file, for messages
    asked: Languages = (None, None)
    columns: tuple[int | str, ...] = ()  # titles, or numbers from 1
    header: bool | None = None
    found: list[str | None] = field(default_factory=lambda: [None, None])  # the two languages, as the file has them
    stated_src: str = ""  # by a TMX header

    def at(self, line: int) -> str:
        return f"{self.name}, line {line}"
