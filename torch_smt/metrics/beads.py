"""Reading beads, and their strict precision, recall and F1."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import le

from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath
from torch_smt.text.lines import display_name, read_lines

Lines = tuple[Sequence[int], Sequence[int]]
_BEAD = re.compile(r"\[([0-9, ]*)\]\s*:\s*\[([0-9, ]*)\](\s*:.*)?")
_RUNG = re.compile(r"([0-9]{1,7})\s+([0-9]{1,7})(?:\s+\S+)?")


@dataclass(frozen=True)
class BeadScores:
    precision: float  # all in percent
    recall: float
    f1: float

    def __str__(self) -> str:
        return f"precision\t{self.precision:.2f}\nrecall\t{self.recall:.2f}\nF1\t{self.f1:.2f}"


def _ladder_beads(lines: Sequence[str], name: str) -> list[Lines]:
    rungs: list[tuple[int, int]] = []
    for number, line in ((number, line.strip()) for number, line in enumerate(lines, 1) if line.strip()):
        match = _RUNG.fullmatch(line)
        if not match:
            raise SmtError(f"{name}, line {number}: expected a rung: two line numbers, and perhaps a score")
        rungs.append((int(match[1]), int(match[2])))
        require(all(map(le, rungs[-2:][0], rungs[-1])), f"{name}, line {number}: the ladder goes back")
    return [
        (list(range(src, next_src)), list(range(tgt, next_tgt))) for (src, tgt), (next_src, next_tgt) in pairwise(rungs)
    ]


def read_beads(path: FilePath, encoding: str | None = None) -> list[Lines]:
    """Lines such as `[0]:[0, 1]`, or the rungs of hunalign's ladder; each bead as (src lines, tgt lines)."""
    beads, lines = list[Lines](), read_lines(path, encoding)
    if _RUNG.fullmatch(next(filter(str.strip, lines), "").strip()):
        return _ladder_beads(lines, display_name(path))
    for number, line in enumerate(lines, 1):
        if match := _BEAD.fullmatch(line.strip()):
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
