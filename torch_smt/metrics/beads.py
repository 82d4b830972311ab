"""Reading beads, and their strict precision, recall and F1."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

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
    """Returns the beads between the rungs. A rung is the src and the tgt line at which a bead starts."""
    rungs: list[tuple[int, int]] = []
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        match = _RUNG.fullmatch(line.strip())
        if not match:
            raise SmtError(f"{name}, line {number}: expected a rung: two line numbers, and perhaps a score")
        src, tgt = int(match[1]), int(match[2])
        last_src, last_tgt = rungs[-1] if rungs else (0, 0)
        require(src >= last_src and tgt >= last_tgt, f"{name}, line {number}: the ladder goes back")
        rungs.append((src, tgt))
    return [
        (list(range(src, next_src)), list(range(tgt, next_tgt))) for (src, tgt), (next_src, next_tgt) in pairwise(rungs)
    ]


def _numbers(text: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d{1,15}", text)]


def read_beads(path: FilePath, encoding: str | None = None) -> list[Lines]:
    """Reads lines such as `[0]:[0, 1]`, or the rungs of hunalign's ladder. Each bead is (src lines, tgt lines)."""
    lines = read_lines(path, encoding)
    first = next(filter(str.strip, lines), "")
    if _RUNG.fullmatch(first.strip()):
        return _ladder_beads(lines, display_name(path))
    beads: list[Lines] = []
    for number, line in enumerate(lines, 1):
        if match := _BEAD.fullmatch(line.strip()):
            beads.append((_numbers(match[1]), _numbers(match[2])))
        elif line.strip():
            raise SmtError(f"{display_name(path)}, line {number}: expected a bead such as [0]:[0, 1]")
    return beads


def _two_sided(documents: Sequence[Iterable[Lines]]) -> set[tuple[int, tuple[int, ...], tuple[int, ...]]]:
    """Returns the beads that have lines on both sides, each with the number of its document."""
    return {
        (number, tuple(src), tuple(tgt)) for number, beads in enumerate(documents) for src, tgt in beads if src and tgt
    }


def score_beads(proposed: Sequence[Iterable[Lines]], gold: Sequence[Iterable[Lines]]) -> BeadScores:
    """Gives the strict `precision`, `recall` and `f1`, in percent, over the beads with two sides.

    Args:
        proposed: for each document, its (src lines, tgt lines) pairs.
        gold: likewise.
    """
    found = _two_sided(proposed)
    wanted = _two_sided(gold)
    require(bool(wanted), "the gold has no bead with two sides")
    right = len(found & wanted)
    return BeadScores(
        precision=100 * right / max(len(found), 1),
        recall=100 * right / len(wanted),
        f1=200 * right / (len(found) + len(wanted)),
    )
