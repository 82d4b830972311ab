"""Reading word links: Pharaoh's `i-j` lines, and the NAACL 2003 task's `pair i j S|P` rows."""

import re
from dataclasses import dataclass

from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath
from torch_smt.text.lines import display_name, read_lines

Link = tuple[int, int]
_PHARAOH = re.compile(r"([0-9]{1,9})([-?pP])([0-9]{1,9})(?::[0-9.]+)?")
_NAACL = re.compile(r"\s*([0-9]{1,9})[\s,;]+([0-9]{1,9})[\s,;]+([0-9]{1,9})(?:[\s,;]+([SPsp]))?(?:[\s,;]+[0-9.]+)?\s*")
_MAX_NAACL_PAIRS = 10**6


@dataclass(frozen=True)
class GoldLinks:
    """Each pair's sure links, and its possible links, which include the sure ones. Places count from 0."""

    sure: list[set[Link]]
    possible: list[set[Link]]


def _pharaoh_rows(name: str, lines: list[str]) -> list[tuple[int, int, int, bool]]:
    rows = []
    for number, line in enumerate(lines):
        for item in line.partition("|||")[0].split():
            link = _PHARAOH.fullmatch(item)
            if not link:
                raise SmtError(f"{name}, line {number + 1}: expected links such as 0-1 or 2?3, found {item[:40]!r}")
            rows.append((number, int(link[1]), int(link[3]), link[2] == "-"))
    return rows


def _naacl_rows(name: str, lines: list[str]) -> list[tuple[int, int, int, bool]]:
    rows = []
    for number, line in enumerate(lines, 1):
        if row := _NAACL.fullmatch(line):
            require(int(row[1]) <= _MAX_NAACL_PAIRS, f"{name}, line {number}: pair numbers end at {_MAX_NAACL_PAIRS:,}")
            rows.append((int(row[1]), int(row[2]), int(row[3]), row[4] not in ("P", "p")))
        elif line.strip():
            raise SmtError(f"{name}, line {number}: expected a pair's number, two places, and perhaps S or P")
    first = min(1, *(row[0] for row in rows))
    return [(pair - first, i, j, sure) for pair, i, j, sure in rows]


def read_links(path: FilePath, *, base: int | None = None, encoding: str | None = None) -> GoldLinks:
    """Returns an object with `sure` and `possible`: each pair's set of links. The possible ones include the sure.

    Args:
        base: the first word's number. By default it is 1 for NAACL rows, and for several `i-j` lines with no 0
            in them. One such line is refused.
    """
    require(base in (None, 0, 1), f"words are numbered from 0 or 1, not {base}")
    name, lines = display_name(path), read_lines(path, encoding)
    is_naacl = bool(_NAACL.fullmatch(next((line for line in lines if line.strip()), "")))
    rows = (_naacl_rows if is_naacl else _pharaoh_rows)(name, lines)
    zero = next((pair for pair, i, j, _ in rows if not (i and j)), None)
    if base is None:
        base = int(is_naacl or zero is None)
        # One pair may lack a link of either first word, but several would not.
        is_in_doubt = base and not is_naacl and len({row[0] for row in rows}) == 1
        require(not is_in_doubt, f"{name}: no link has a 0: say with --gold-base whether words are numbered from 1")
    if base and zero is not None and not is_naacl:
        raise SmtError(f"{name}, line {zero + 1}: a link has a 0, so words are not numbered from 1")
    size = max(row[0] for row in rows) + 1 if is_naacl else len(lines)
    gold = GoldLinks([set() for _ in range(size)], [set() for _ in range(size)])
    for pair, i, j, sure in rows:
        if min(i, j) >= base:  # in NAACL rows, 0 is the null word
            gold.possible[pair].add((i - base, j - base))
            if sure:
                gold.sure[pair].add((i - base, j - base))
    return gold
