"""A glossary as users see it."""

from collections.abc import Iterable, Sequence
from typing import Any

from torch_smt.glossary.entries import Entry
from torch_smt.glossary.formats import glossary_lines
from torch_smt.runtime.files import FilePath, atomic_output, write_lines


class Glossary(Sequence[Entry]):
    """A sequence of `Entry`. The commonest src comes first, and each src's best translation first."""

    def __init__(self, entries: Iterable[Entry], names: Iterable[Entry] = ()) -> None:
        self._entries = list(entries)
        self._names = list(names)
        self._by_src: dict[str, list[Entry]] = {}
        for entry in self._entries:
            self._by_src.setdefault(entry.src, []).append(entry)

    def __repr__(self) -> str:
        return f"Glossary({len(self._entries):,} entries for {len(self._by_src):,} src words or phrases)"

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, rows: int | slice) -> Any:
        return self._entries[rows]

    @property
    def names(self) -> "Glossary":
        """What a term base has set apart as not to be translated. Each entry's tgt is its src."""
        return Glossary(self._names)

    def translations(self, src: str) -> list[Entry]:
        """Returns the entries for this src, the best first. The list is empty if it has none."""
        return list(self._by_src.get(src, ()))

    def best(self) -> dict[str, str]:
        """Returns each src's likeliest translation."""
        return {src: entries[0].tgt for src, entries in self._by_src.items()}

    def save(
        self, path: FilePath | None, format: str | None = None, *, languages: tuple[str, str] = ("und", "und")
    ) -> None:
        """Writes `tsv`, `csv`, `jsonl` or `tbx`: by default what the name says, or `tsv`. TBX states `languages`."""
        lines = glossary_lines(self, path, format, languages)
        with atomic_output(path) as stream:
            write_lines(stream, lines)
