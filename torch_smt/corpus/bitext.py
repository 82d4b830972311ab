"""Parallel text."""

import reprlib
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set, Sized
from itertools import repeat
from typing import Any

from torch_smt.formats.languages import find_language
from torch_smt.formats.layout import Languages, Layout
from torch_smt.formats.originals import Original
from torch_smt.formats.records import record_pairs
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.provenance import text_digest
from torch_smt.text.packed import PackedLines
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
        self.originals: Sequence[str] | None = None  # for the pairs of a memory or catalogue, as `Original` packs them
        check_same_length(self.src, self.tgt, "src", "tgt")

    @classmethod
    def of(cls, pairs: Iterable[Any], *, languages: Languages = (None, None)) -> "Bitext":
        """From (src, tgt) pairs, or from records such as a Hugging Face dataset's.

        Args:
            languages: choose among the records' fields.

        Raises:
            SmtError: if they are anything else, or a side of a pair is not a string.
        """
        if isinstance(pairs, Bitext):
            return pairs
        expected = "expected a list of (src, tgt) pairs, or of records"
        # A dict or a data frame would give its keys, and a string its letters.
        is_keyed = isinstance(pairs, Mapping) or (hasattr(pairs, "columns") and hasattr(pairs, "iloc"))
        require(
            isinstance(pairs, Iterable) and not is_keyed and not isinstance(pairs, str | bytes),
            f"{expected}, not {type(pairs).__name__}",
        )
        pairs = list(pairs)
        if pairs and all(isinstance(pair, Mapping) for pair in pairs):
            layout = Layout("the records", languages)
            pairs = list(record_pairs(enumerate(pairs, 1), layout))
            languages = layout.languages
        for number, pair in enumerate(pairs, 1):
            if isinstance(pair, str | bytes | Mapping | Set) or not isinstance(pair, Sized) or len(pair) != 2:
                raise SmtError(f"{expected}, but item {number} is {reprlib.repr(pair)}")
        return cls([src for src, _ in pairs], [tgt for _, tgt in pairs], languages=languages)

    def with_originals(self, originals: Sequence[str] | None) -> "Bitext":
        """Internal."""
        self.originals = originals
        return self

    @classmethod
    def joined(cls, corpora: Sequence["Bitext"], trusts_all: bool = False) -> "Bitext":
        """Internal. Among memories, the pairs of another corpus count as not approved, unless it `trusts_all`."""
        if len(corpora) == 1:
            return corpora[0]
        src, tgt = (
            PackedLines(line.replace("\n", " ") for corpus in corpora for line in getattr(corpus, side))
            for side in ("src", "tgt")
        )
        codes = [[code for code in side if code] for side in zip(*(corpus.languages for corpus in corpora))]
        for side, named in zip(("src", "tgt"), codes):
            differ = any(find_language(code, named[:1]) is None for code in named)
            listed = ", ".join(list(dict.fromkeys(named))[:12])
            require(not differ, f"the corpora have different {side} languages: {listed}; choose with --{side}-lang")
        whole = cls(src, tgt, languages=(next(iter(codes[0]), None), next(iter(codes[1]), None)))
        if all(corpus.originals is None for corpus in corpora):
            return whole
        plain = Original(is_approved=trusts_all).packed()
        return whole.with_originals(
            PackedLines(line for corpus in corpora for line in corpus.originals or repeat(plain, len(corpus)))
        )

    def swapped(self) -> "Bitext":
        """For the other direction."""
        originals = self.originals and [line and Original.unpacked(line).swapped().packed() for line in self.originals]
        return Bitext(self.tgt, self.src, languages=self.languages[::-1]).with_originals(originals)

    def digests(self, name: str) -> dict[str, str]:
        """Internal. For a `Provenance`."""
        return {f"{name} src": text_digest(self.src), f"{name} tgt": text_digest(self.tgt)}

    def __len__(self) -> int:
        return len(self.src)

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return zip(self.src, self.tgt)

    def __getitem__(self, rows: slice | Sequence[int]) -> "Bitext":
        def part(lines: Sequence[str]) -> Sequence[str]:
            return lines[rows] if isinstance(rows, slice) else [lines[row] for row in rows]

        chosen = Bitext(part(self.src), part(self.tgt), languages=self.languages)
        return chosen.with_originals(self.originals and part(self.originals))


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
