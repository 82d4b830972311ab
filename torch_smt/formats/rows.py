"""Cutting the lines of a table into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from torch_smt.formats.layout import SAMPLE_ROWS, Layout, take_sample
from torch_smt.runtime.errors import SmtError
from torch_smt.text.cells import unguarded
from torch_smt.text.lines import MAX_LINE_CHARACTERS

Row = tuple[int, list[str]]
"""The line where it starts, and its cells."""
_MOST_LINES_IN_A_ROW = 100
QUOTED = re.compile(r'"[^"]*(?:""[^"]*)*"')


def has_cells(line: str) -> bool:
    return bool(line.strip(" \t;,|"))


def csv_rows(lines: Iterable[str], separator: str, layout: Layout) -> Iterator[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARACTERS))
    # The parser takes a lone CR for the end of a line, and no space after a closing quotation mark.
    padding = re.compile(rf'(?<=[^"{separator}]") +(?={separator}|$)')
    prepared = ((padding.sub("", line) if '" ' in line else line).replace("\r", " ") + "\n" for line in lines)
    reader, start = csv.reader(prepared, delimiter=separator, strict=True, skipinitialspace=True), 1
    try:
        for cells in reader:
            yield start, [unguarded(cell.replace("\n", " ").strip(" \t")) for cell in cells]
            start = reader.line_num + 1
    except csv.Error as error:
        cause = "a quoted cell is not closed, or goes on after its closing mark"
        raise SmtError(f'{layout.at(start)}: {cause}; a quotation mark inside it is written as "" ({error})') from None


def _usual_width(widths: Iterable[int]) -> int:
    counted = Counter(width for width in widths if width > 1)
    return counted.most_common(1)[0][0] if counted else 2


def quotes_cells(sample: Sequence[str]) -> bool | None:
    """Whether a spreadsheet wrote these TSV lines. Most other programs leave quotation marks as they are."""
    cells = [cell for line in sample for cell in line.split("\t") if cell.strip()]
    wrapped = [cell for cell in cells if QUOTED.fullmatch(cell)]
    if any('"' in cell.strip('"').replace('""', "") for cell in cells):
        return False
    with_commas = [cell for cell in cells if "," in cell]
    texts = sum(not re.fullmatch(r"[\d.,-]+", cell) for cell in cells)
    shown = len(wrapped) >= texts or wrapped == with_commas or any('""' in cell[1:-1] for cell in wrapped)
    return True if wrapped and shown else None


def _quoted_row(lines: Sequence[str], width: int) -> tuple[list[str], int] | None:
    """The cells and the number of lines of a quoted row that opens these lines, if there is one."""
    reader = csv.reader((line.replace("\r", " ") + "\n" for line in lines), delimiter="\t", strict=True)
    try:
        cells = next(reader)
    except csv.Error:
        return None
    return ([cell.replace("\n", " ") for cell in cells], reader.line_num) if len(cells) == width else None


def tsv_rows(lines: Iterable[str]) -> Iterator[Row]:
    """Quotation marks are text, unless the file shows that they are not."""
    lines = iter(lines)
    ahead, number = take_sample(lines, has_cells), 1
    width, quoting = _usual_width(line.count("\t") + 1 for line in ahead), quotes_cells(ahead)
    while ahead:
        place = 0
        following = list(islice(lines, SAMPLE_ROWS))
        window = ahead + following[:_MOST_LINES_IN_A_ROW]
        while place < len(ahead):
            line = window[place]
            cells, used = line.split("\t"), 1
            if quoting is not False and (line.startswith('"') or '\t"' in line):
                quoted = _quoted_row(window[place : place + _MOST_LINES_IN_A_ROW], width)
                parts = window[place : place + quoted[1]] if quoted else []
                ragged = any(part.strip() and part.count("\t") + 1 != width for part in parts)
                if quoted and (ragged or (quoted[1] == 1 and (quoting or '""' in line))):
                    cells, used = quoted
            yield number, [cell.strip(" ") for cell in cells]
            number, place = number + used, place + used
        ahead = following[place - len(ahead) :] or list(islice(lines, SAMPLE_ROWS))


def find_separator(sample: Sequence[str], candidates: str = "\t;,|") -> tuple[str, float]:
    """The one that gives most rows the same number of cells, and their share. Ties go to the earlier."""

    def evenness(separator: str) -> float:
        filled = [line[:10_000].replace("\r", " ") for line in sample if has_cells(line)]
        try:
            rows = list(csv.reader(filled, delimiter=separator, skipinitialspace=True))
        except csv.Error:
            rows = []
        widths = [len(row) for row in rows] or [0]
        share = widths.count(_usual_width(widths)) / len(widths)
        return max(share, sum("\t" in line for line in filled) / max(len(filled), 1)) if separator == "\t" else share

    shares = {separator: evenness(separator) for separator in candidates}
    best = max(shares, key=shares.__getitem__)
    return best, shares[best]


def table_rows(lines: Iterable[str], layout: Layout, separator: str | None = None) -> tuple[Iterator[Row], str]:
    """The rows and their separator. A spreadsheet's `sep=;` line is obeyed, and gives no row."""
    lines = iter(lines)
    sample = take_sample(lines, has_cells)
    hint = re.fullmatch(r'"?sep=([\t;,|:])"?', sample[0]) if sample else None
    separator = hint[1] if hint else separator or find_separator(sample)[0]
    lines = chain([""] * bool(hint), sample[bool(hint) :], lines)
    rows = tsv_rows(lines) if separator == "\t" else csv_rows(lines, separator, layout)
    return islice(rows, bool(hint), None), separator
