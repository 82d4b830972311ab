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
    """Lines such as `[0]:[0, 1]`, each as (src lines, tgt lines)."""
    beads: list[Lines] = []
    for number, line in enumerate(read_lines(path, encoding), 1):
        if match := _BEAD.fullmatch(line):
            src, tgt = ([int(n) for n in re.findall(r"\d{1,15}", match[side])] for side in (1, 2))
            beads.append((src, tgt))
        elif line.strip():
            raise SmtError(f"{display_name(path)}, line {number}: expected a bead such as [0]:[0, 1]")
    return beads


def score_beads(proposed: Sequence[Iterable[Lines]], gold: Sequence[Iterable[Lines]]) -> BeadScores:
    """Strict `precision`, `recall` and `f1`, in percent, over the beads with two sides.

    Args:
        proposed: for each document, its (src lines, tgt lines) pairs.
        gold: likewise.
    """
    ours, theirs = (
        {(n, tuple(src), tuple(tgt)) for n, beads in enumerate(documents) for src, tgt in beads if src and tgt}
        for documents in (proposed, gold)
    )
    require(bool(theirs), "the gold has no bead with two sides")
    hits = 100 * len(ours & theirs)
    return BeadScores(hits / max(len(ours), 1), hits / len(theirs), 2 * hits / (len(ours) + len(theirs)))
