"""Parallel text."""

import operator
import reprlib
from array import array
from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set, Sized
from itertools import chain, islice, repeat
from typing import Any, overload

import torch

from torch_smt.formats.languages import is_variety
from torch_smt.formats.layout import Layout
from torch_smt.formats.pair import Languages, Pair, Standing
from torch_smt.formats.records import record_pairs
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.provenance import text_digest
from torch_smt.text.language_tags import checked_tag
from torch_smt.text.packed import PackedLines
from torch_smt.text.vocabulary import as_sequence

_PAIRS_PER_STEP = 512


class Places:
    """The file and the line of each pair, kept as runs of consecutive lines so that a plain file needs only one."""

    def __init__(self) -> None:
        self._size = 0
        self._rows = array("q")  # where each run starts
        self._lines = array("q")
        self._files: list[str] = []

    def add_run(self, file: str, line: int, count: int = 1) -> None:
        if not self._files or self[self._size] != (file, line):
            self._rows.append(self._size)
            self._lines.append(line)
            self._files.append(file)
        self._size += count

    def runs(self) -> Iterator[tuple[str, int, int]]:
        """Yields each run's file, first line and length."""
        ends = chain(self._rows[1:], [self._size])
        return zip(self._files, self._lines, map(operator.sub, ends, self._rows))

    def __getitem__(self, row: int) -> tuple[str, int]:
        run = bisect_right(self._rows, row) - 1
        return self._files[run], self._lines[run] + row - self._rows[run]

    @classmethod
    def of_file(cls, file: str, count: int) -> "Places":
        places = cls()
        places.add_run(file, 1, count)
        return places

    def select(self, rows: Sequence[int]) -> "Places":
        chosen = Places()
        for row in rows:
            chosen.add_run(*self[row % self._size])
        return chosen

    def state(self) -> State:
        files = list(dict.fromkeys(self._files))
        numbers = {file: number for number, file in enumerate(files)}
        runs = [(numbers[file], line, count) for file, line, count in self.runs()]
        return {"files": files, "runs": torch.tensor(runs, dtype=torch.long)}

    @classmethod
    def from_state(cls, state: State) -> "Places":
        places = cls()
        for number, line, count in state["runs"].tolist():
            places.add_run(state["files"][number], line, count)
        return places


class Bitext:
    """Line-aligned sentences. It has a length, iterates as (src, tgt), and takes a row, a slice or a list of rows.

    Attributes:
        src: the lines that get translated.
        tgt: their translations. A line that its file calls a draft is empty here.
        languages: the two BCP 47 tags, or None where unknown.

    Raises:
        SmtError: if the sides differ in length, or a language is not known.
    """

    def __init__(
        self,
        src: Iterable[str],
        tgt: Iterable[str],
        *,
        languages: Languages = (None, None),
        notes: Sequence[str] | None = None,
        places: Places | None = None,
    ) -> None:
        self.src = as_sequence(src)
        self.tgt = as_sequence(tgt)
        check_same_length(self.src, self.tgt, "src", "tgt")
        self.languages = checked_tag(languages[0]), checked_tag(languages[1])
        self.notes = notes  # each pair's `Pair.note`, or None if all are plain
        self.places = places or Places.of_file("", len(self.src))

    @classmethod
    def of_pairs(cls, pairs: Iterable[Pair], packed: bool = False) -> "Bitext":
        """Gathers a reader's pairs. With `packed`, the text spills to disk."""
        src: list[str] | PackedLines = PackedLines() if packed else []
        tgt: list[str] | PackedLines = PackedLines() if packed else []
        notes: list[str] | PackedLines = PackedLines() if packed else []
        places = Places()
        languages: Languages = (None, None)
        waiting = iter(pairs)
        while step := list(islice(waiting, _PAIRS_PER_STEP)):
            first, last = step[0], step[-1]
            languages = last.languages
            unmarked = Standing.UNMARKED
            if notes or any(pair.standing is not unmarked or pair.context or pair.id or pair.document for pair in step):
                own = [pair.note() for pair in step]
                if notes or any(own):
                    notes.extend(chain(repeat("", len(src) - len(notes)), own))
            src.extend([pair.src for pair in step])
            tgt.extend([pair.tgt for pair in step])
            lines = [pair.line for pair in step]
            if first.file == last.file and lines == list(range(first.line, first.line + len(step))):
                places.add_run(first.file, first.line, len(step))
            else:
                for pair in step:
                    places.add_run(pair.file, pair.line)
        return cls(src, tgt, languages=languages, notes=notes or None, places=places)

    @classmethod
    def of(cls, pairs: Any, *, languages: Languages = (None, None)) -> "Bitext":
        """Takes (src, tgt) pairs, `Pair`s, records such as a Hugging Face dataset's, a `Dataset` or a data frame.

        Args:
            languages: choose among the records' fields, or the frame's columns.

        Raises:
            SmtError: if they are anything else, or a side of a pair is not a string.
        """
        if isinstance(pairs, Bitext):
            return pairs
        if isinstance(whole := getattr(pairs, "dataset", None), Bitext) and hasattr(pairs, "indices"):  # a Subset
            return whole[pairs.indices]
        if hasattr(pairs, "to_dicts"):  # polars
            pairs = pairs.to_dicts()
        elif hasattr(pairs, "to_pylist"):  # pyarrow
            pairs = pairs.to_pylist()
        elif hasattr(pairs, "columns") and hasattr(pairs, "to_dict") and hasattr(pairs, "notna"):  # pandas
            frame: Any = pairs
            pairs = frame.astype(object).where(frame.notna(), None).to_dict("records")
        expected = "expected a list of (src, tgt) pairs, or of records"
        # A dict would give its keys, and a string its letters.
        is_list = (isinstance(pairs, Iterable) or hasattr(pairs, "__getitem__")) and not isinstance(
            pairs, Mapping | str | bytes
        )
        require(is_list, f"{expected}, not {type(pairs).__name__}")
        if not hasattr(pairs, "__iter__") and hasattr(pairs, "__len__"):  # a Dataset of PyTorch's
            pairs = [pairs[row] for row in range(len(pairs))]
        pairs = list(pairs)
        if pairs and all(isinstance(pair, Pair) for pair in pairs):
            return cls.of_pairs(pairs)
        if pairs and all(isinstance(pair, Mapping) for pair in pairs):
            return cls.of_pairs(record_pairs(enumerate(pairs, 1), Layout("the records", languages)))
        for number, pair in enumerate(pairs, 1):
            if isinstance(pair, str | bytes | Mapping | Set) or not isinstance(pair, Sized) or len(pair) != 2:
                raise SmtError(f"{expected}, but item {number} is {reprlib.repr(pair)}")
        return cls([src for src, _ in pairs], [tgt for _, tgt in pairs], languages=languages)

    @classmethod
    def joined(cls, corpora: Sequence["Bitext"]) -> "Bitext":
        """Returns the corpora as one, in which each pair keeps its standing and its place."""
        if len(corpora) == 1:
            return corpora[0]
        src_language = _shared_language([corpus.languages[0] for corpus in corpora], "src")
        tgt_language = _shared_language([corpus.languages[1] for corpus in corpora], "tgt")
        src = PackedLines(line.replace("\n", " ") for corpus in corpora for line in corpus.src)
        tgt = PackedLines(line.replace("\n", " ") for corpus in corpora for line in corpus.tgt)
        notes = None
        if any(corpus.notes for corpus in corpora):
            notes = PackedLines(note for corpus in corpora for note in corpus.notes or repeat("", len(corpus)))
        places = Places()
        for corpus in corpora:
            for run in corpus.places.runs():
                places.add_run(*run)
        return cls(src, tgt, languages=(src_language, tgt_language), notes=notes, places=places)

    def pairs(self) -> Iterator[Pair]:
        """Yields a `Pair` for each row, with its standing, its place and any draft."""
        places = ((file, line) for file, first, count in self.places.runs() for line in range(first, first + count))
        for src, tgt, note, (file, line) in zip(self.src, self.tgt, self.notes or repeat(""), places):
            pair = Pair.from_note(src, tgt, note)
            pair.file = file
            pair.line = line
            pair.languages = self.languages
            yield pair

    def id_of(self, row: int) -> str:
        """Returns the id that the pair of that row, counted from 0, has in its file, or nothing."""
        return Pair.from_note("", "", self.notes[row]).id if self.notes else ""

    def place(self, row: int) -> str:
        """Returns where the pair of that row, counted from 0, was read from, for a message."""
        file, line = self.places[row]
        place = f"{file}, line {line}" if file else f"line {line}"
        return f"{place} ({self.id_of(row)})" if self.id_of(row) else place

    @property
    def is_memory(self) -> bool:
        """Whether any pair is approved, as the finished ones of a memory or a catalogue are."""
        return any(note.startswith(Standing.APPROVED.value) for note in self.notes or ())

    def swapped(self) -> "Bitext":
        """Returns the corpus for the other direction."""
        notes = [pair.swapped().note() for pair in self.pairs()] if self.notes else None
        return Bitext(self.tgt, self.src, languages=self.languages[::-1], notes=notes, places=self.places)

    def without(self, rows: Collection[int]) -> "Bitext":
        """Returns the other pairs, packed."""
        kept = Bitext.of_pairs((pair for row, pair in enumerate(self.pairs()) if row not in rows), packed=True)
        kept.languages = self.languages
        return kept

    def digests(self, name: str) -> dict[str, str]:
        """Returns each side's digest, for a `Provenance`."""
        return {f"{name} src": text_digest(self.src), f"{name} tgt": text_digest(self.tgt)}

    def __len__(self) -> int:
        return len(self.src)

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return zip(self.src, self.tgt)

    @overload
    def __getitem__(self, rows: int) -> tuple[str, str]: ...

    @overload
    def __getitem__(self, rows: slice | Sequence[int]) -> "Bitext": ...

    def __getitem__(self, rows: Any) -> "tuple[str, str] | Bitext":
        if hasattr(rows, "tolist"):  # a tensor or an array, of one row or of many
            rows = rows.tolist()
        if isinstance(rows, int):
            return self.src[rows], self.tgt[rows]
        numbers = range(len(self))[rows] if isinstance(rows, slice) else list(rows)
        if numbers and all(isinstance(number, bool) for number in numbers):
            require(len(numbers) == len(self), f"a mask needs {len(self):,} values, one for each pair")
            numbers = [row for row, is_chosen in enumerate(numbers) if is_chosen]

        def part(lines: Sequence[str]) -> Sequence[str]:
            return lines[rows] if isinstance(rows, slice) else [lines[row] for row in numbers]

        src, tgt = part(self.src), part(self.tgt)
        notes = part(self.notes) if self.notes else None
        return Bitext(src, tgt, languages=self.languages, notes=notes, places=self.places.select(numbers))

    def __add__(self, other: "Bitext") -> "Bitext":
        return Bitext.joined([self, Bitext.of(other)])

    def __getstate__(self) -> dict[str, Any]:
        """Packed lines may lie in a temporary file, so a pickle holds them as lists."""
        return {name: list(value) if isinstance(value, PackedLines) else value for name, value in vars(self).items()}

    def __repr__(self) -> str:
        direction = f", {self.languages[0] or '?'} to {self.languages[1] or '?'}" if any(self.languages) else ""
        return f"Bitext({len(self):,} pairs{direction})"


def _shared_language(tags: Sequence[str | None], side: str) -> str | None:
    named = list(dict.fromkeys(tag for tag in tags if tag))
    listed = ", ".join(named[:12])
    are_alike = all(is_variety(tag, named[0]) for tag in named)
    require(are_alike, f"the corpora have different {side} languages: {listed}; choose with --{side}-lang")
    return named[0] if named else None


def check_same_length(first: Sequence[str], second: Sequence[str], first_name: str, second_name: str) -> None:
    """Refuses two texts that should be line-aligned, and names an empty line that may be the cause."""
    if len(first) == len(second):
        return
    message = f"{first_name} has {len(first):,} lines but {second_name} has {len(second):,}"
    longer, shorter = (first, second) if len(first) > len(second) else (second, first)
    empty_in_longer = {number for number, line in enumerate(longer, 1) if not line.strip()}
    empty_in_shorter = {number for number, line in enumerate(shorter, 1) if not line.strip()}
    if len(longer) - len(empty_in_longer) == len(shorter) - len(empty_in_shorter):
        name = first_name if longer is first else second_name
        message += f"; empty lines make up the difference (see {name}, line {min(empty_in_longer - empty_in_shorter)})"
    raise SmtError(message)
