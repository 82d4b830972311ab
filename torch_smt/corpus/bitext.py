"""Parallel text."""

from collections.abc import Iterable, Iterator, Sequence

from torch_smt.formats.layout import Languages
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.provenance import text_digest
from torch_smt.text.vocabulary import as_sequence


class Bitext:
    """Line-aligned sentences. It has a length, iterates as pairs, and takes a slice or a list of rows.

    Attributes:
        src: the lines that get translated.
        tgt: their translations.
        languages: the two codes, or None where unknown.

    Raises:
        SmtError: if the sides differ in length.
    """

    def __init__(self, src: Iterable[str], tgt: Iterable[str], *, languages: Languages = (None, None)) -> None:
        self.src, self.tgt, self.languages = as_sequence(src), as_sequence(tgt), languages
        check_same_length(self.src, self.tgt, "src", "tgt")

    @classmethod
    def of(cls, pairs: Iterable[tuple[str, str]]) -> "Bitext":
        """From (src, tgt) pairs."""
        if isinstance(pairs, Bitext):
            return pairs
        pairs = list(pairs)
        require(
            not any(isinstance(pair, str) or len(pair) != 2 for pair in pairs), "expected a list of (src, tgt) pairs"
        )
        return cls([src for src, _ in pairs], [tgt for _, tgt in pairs])

    def swapped(self) -> "Bitext":
        """For the other direction."""
        return Bitext(self.tgt, self.src, languages=self.languages[::-1])

    def digests(self, name: str) -> dict[str, str]:
        """Internal. For a `Provenance`."""
        return {f"{name} src": text_digest(self.src), f"{name} tgt": text_digest(self.tgt)}

    def __len__(self) -> int:
        return len(self.src)

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return zip(self.src, self.tgt)

    def __getitem__(self, rows: slice | Sequence[int]) -> "Bitext":
        if isinstance(rows, slice):
            return Bitext(self.src[rows], self.tgt[rows], languages=self.languages)
        return Bitext([self.src[row] for row in rows], [self.tgt[row] for row in rows], languages=self.languages)


def check_same_length(first: Sequence[str], second: Sequence[str], first_name: str, second_name: str) -> None:
    if len(first) == len(second):
        return
    message = f"{first_name} has {len(first):,} lines but {second_name} has {len(second):,}"
    empty = [[number for number, line in enumerate(side, 1) if not line.strip()] for side in (first, second)]
    if len(first) - len(empty[0]) == len(second) - len(empty[1]):
        longer, name = (0, first_name) if len(first) > len(second) else (1, second_name)
        line = min(set(empty[longer]) - set(empty[1 - longer]))
        message += f"; empty lines make up the difference (see {name}, line {line})"
    raise SmtError(message)
