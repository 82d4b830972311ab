"""Reading beads, and their strict precision, recall and F1."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath
from torch_smt.text.lines import display_name, read_lines

Lines = tuple[Sequence[int], Sequence[int]]
_BEAD = re.compile(r"\s*\[([0-9, ]*)\]\s*:\s*\[([0-9, ]*)\](\s*:.*)?\s*")


@dataclass(frozen=True)
class BeadScores:
    precision: float  # all in percent
    recall: float
    f1: float

    def __str__(self) -> str:
        return f"precision\t{self.precision:.2f}\nrecall\t{self.recall:.2f}\nF1\t{self.f1:.2f}"


def read_beads(path: FilePath, encoding: str | None = None) -> list[Lines]:
    beads: list[Lines] = []
    for number, line in enumerate(read_lines(path, encoding), 1):
        if found := _BEAD.fullmatch(line):
            src, tgt = ([int(n) for n in re.findall(r"\d{1,15}", found[side])] for side in (1, 2))
            beads.append((src, tgt))
        elif line.strip():
            raise SmtError(f"{display_name(path)}, line {number}: expected a bead such as [0]:[0, 1]")
    return beads


def score_beads(found: Sequence[Iterable[Lines]], gold: Sequence[Iterable[Lines]]) -> BeadScores:
    """By document. Only beads with two sides count, and only if they are exactly right."""
    ours, theirs = (
        {(n, tuple(src), tuple(tgt)) for n, beads in enumerate(documents) for src, tgt in beads if src and tgt}
        for documents in (found, gold)
    )
    require(bool(theirs), "the gold has no bead with two sides")
    hits = 100 * len(ours & theirs)
    return BeadScores(hits / max(len(ours), 1), hits / len(theirs), 2 * hits / (len(ours) + len(theirs)))
