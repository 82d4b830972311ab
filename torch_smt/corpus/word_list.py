"""Dictionaries and term lists: a src entry and its translation on each line."""

import csv
import re
from collections.abc import Iterable

from torch_smt.core.errors import SmtError
from torch_smt.core.files import FilePath, plain_suffix
from torch_smt.core.progress import log
from torch_smt.corpus.bitext import Bitext
from torch_smt.text.lines import display_name, read_lines
from torch_smt.text.vocabulary import split_tokens

_COLUMN_TITLE = re.compile(
    "(ar|bg|cs|da|de|el|en|es|et|fi|fr|he|hi|hu|it|ja|ko|nl|pl|pt|ro|ru|sl|sv|th|tr|uk|vi|zh)([-_][a-z]{2,4})?"
    "|arabic|chinese|czech|dutch|english|french|german|hungarian|italian|japanese|korean|polish|portuguese|russian"
    "|spanish|swedish|turkish|src|tgt|trg|(source|target)([ _](term|word|text))?|term|word|translation",
    re.IGNORECASE,
)


LINKS_PER_ENTRY = 3.0
"""How many links seen in text a dictionary entry counts for."""


def entry_links(entries: Iterable[tuple[list[str], list[str], float]]) -> list[tuple[str, str, float]]:
    """An entry of several words spreads its weight over their pairs."""
    return [(s, t, weight / (len(src) * len(tgt))) for src, tgt, weight in entries for s in src for t in tgt]


def _separator(lines: list[str], is_csv: bool) -> str:
    """The one that most lines have. Without any, a line is two words with spaces between."""
    filled = [line for line in lines[:1000] if line.strip()]
    shares = {mark: sum(mark in line for line in filled) / max(len(filled), 1) for mark in ("\t", "|||", ";", ",")}
    best = max(shares, key=shares.__getitem__)
    return best if shares[best] > (0 if is_csv else 0.5) else " "


def _cells(line: str, separator: str) -> list[str]:
    if separator in ("|||", " "):
        return line.split("|||") if separator == "|||" else split_tokens(line)
    try:
        return next(csv.reader([line], delimiter=separator, strict=True, skipinitialspace=True), [])
    except csv.Error:  # quotation marks that are only text
        return line.split(separator)


def read_word_list(path: FilePath, *, encoding: str | None = None) -> Bitext:
    """Two columns, split by a tab, `|||`, `;`, `,` or spaces. Empty rows and a row of column titles are skipped."""
    lines = read_lines(path, encoding)
    if lines and re.fullmatch("sep=.", lines[0]):  # a spreadsheet's hint
        lines[0] = ""
    separator, entries, first = _separator(lines, plain_suffix(path) == ".csv"), [], True
    most = 2
    for number, line in enumerate(lines, 1):
        cells = [cell.strip() for cell in _cells(line, separator)]
        while cells and not cells[-1]:
            cells.pop()
        if not cells:
            continue
        # Further columns are notes. With commas or spaces they could be parts of an entry, unless titles announce them.
        if first and len(cells) > 2 and all(map(_COLUMN_TITLE.fullmatch, cells[:2])):
            most = len(cells)
        if len(cells) < 2 or not all(cells[:2]) or (separator in ", " and len(cells) > most):
            between = {"\t": "a tab", " ": "a tab or space"}.get(separator, repr(separator))
            raise SmtError(
                f"{display_name(path)}, line {number}: expected an entry and its translation with {between} between, "
                f"found {sum(map(bool, cells))} column(s)"
            )
        if first and cells[0] != cells[1] and all(map(_COLUMN_TITLE.fullmatch, cells[:2])):
            log.info(f"{display_name(path)}, line {number}: taken as column titles: from {cells[0]} to {cells[1]}")
        else:
            entries.append((cells[0], cells[1]))
        first = False
    if not entries:
        log.warning(f"{display_name(path)}: the list has no entry")
    return Bitext.of(entries)
