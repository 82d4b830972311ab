"""The alignment of a pair of documents, by their lines."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from torch_smt.sentences.documents import is_paragraph_mark, sentence_lines
from torch_smt.text.unspaced import is_unspaced


@dataclass(frozen=True)
class Bead:
    """Lines of the two documents that translate each other. One side may be empty.

    Attributes:
        src: a range of lines, from 0.
        tgt: likewise.
        probability: that the bead is right.
    """

    src: range
    tgt: range
    probability: float

    def __str__(self) -> str:
        return f"{list(self.src)}:{list(self.tgt)}:{self.probability:.4f}"


@dataclass(frozen=True)
class DocumentAlignment:
    """Every line of both documents is in exactly one bead, in order.

    Attributes:
        src: the lines.
        tgt: those of the translation.
        beads: a list of `Bead`.
        moved: a `Bead` for each pair whose translation stands in another place. In `beads` its lines are gaps.
    """

    src: list[str]
    tgt: list[str]
    beads: list[Bead]
    moved: list[Bead] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"DocumentAlignment({len(self.src):,} src lines, {len(self.tgt):,} tgt lines, {len(self.beads):,} beads)"

    def paired_beads(self, threshold: float = 0.5) -> list[Bead]:
        """Returns the beads that have two sides and reach the threshold, with the moved ones, in the src's order."""
        paired = (bead for bead in (*self.beads, *self.moved) if bead.src and bead.tgt)
        return sorted((bead for bead in paired if bead.probability >= threshold), key=lambda bead: bead.src.start)

    def pairs(self, threshold: float = 0.5) -> Iterator[tuple[str, str, float]]:
        """Yields the src text, tgt text and probability of each of the `paired_beads`."""
        src_space = "" if is_unspaced(self.src) else " "
        tgt_space = "" if is_unspaced(self.tgt) else " "
        for bead in self.paired_beads(threshold):
            yield _joined(self.src, bead.src, src_space), _joined(self.tgt, bead.tgt, tgt_space), bead.probability


def _joined(document: list[str], lines: range, space: str) -> str:
    return space.join(document[line].strip() for line in lines if not is_paragraph_mark(document[line]))


def ladder_lines(document: DocumentAlignment) -> Iterator[str]:
    """Yields hunalign's rungs: the lines before each bead on both sides, with its probability, and then the ends."""
    for bead in document.beads:
        yield f"{bead.src.start}\t{bead.tgt.start}\t{bead.probability:.4f}"
    yield f"{len(document.src)}\t{len(document.tgt)}\t0"


class Step(NamedTuple):
    """A bead as the search gives it: by its document's sentences, among which paragraph marks do not count."""

    src_end: int
    tgt_end: int
    src_size: int
    tgt_size: int
    probability: float


class _LineCursor:
    """Hands out a document's lines in order."""

    def __init__(self, document: list[str]) -> None:
        self._document = document
        self._line = 0

    def is_at_mark(self) -> bool:
        return self._line < len(self._document) and is_paragraph_mark(self._document[self._line])

    def take_lines(self, count: int) -> range:
        self._line += count
        return range(self._line - count, self._line)

    def take_sentences(self, count: int) -> range:
        """Returns the lines of the next sentences, with any paragraph marks between them."""
        start = self._line
        for _ in range(count):
            while self.is_at_mark():
                self._line += 1
            self._line += 1
        return range(start, self._line)


def _beads_of_lines(src_lines: list[str], tgt_lines: list[str], steps: Iterable[Step]) -> list[Bead]:
    """A paragraph mark between two beads is a bead by itself."""
    src, tgt = _LineCursor(src_lines), _LineCursor(tgt_lines)

    def marks() -> Iterator[Bead]:
        while src.is_at_mark():
            yield Bead(src.take_lines(1), tgt.take_lines(0), 1.0)
        while tgt.is_at_mark():
            yield Bead(src.take_lines(0), tgt.take_lines(1), 1.0)

    beads = list(marks())
    for step in steps:
        beads.append(Bead(src.take_sentences(step.src_size), tgt.take_sentences(step.tgt_size), step.probability))
        beads.extend(marks())
    return beads


def alignment_of(src: list[str], tgt: list[str], steps: Iterable[Step], moves: Iterable[Step]) -> DocumentAlignment:
    """Turns steps over sentences into beads of lines."""
    src_lines, tgt_lines = sentence_lines(src), sentence_lines(tgt)
    moved = []
    for step in sorted(moves):
        src_range = range(src_lines[step.src_end - step.src_size], src_lines[step.src_end - 1] + 1)
        tgt_range = range(tgt_lines[step.tgt_end - step.tgt_size], tgt_lines[step.tgt_end - 1] + 1)
        moved.append(Bead(src_range, tgt_range, step.probability))
    return DocumentAlignment(src, tgt, _beads_of_lines(src, tgt, steps), moved)
