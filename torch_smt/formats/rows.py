"""Cuts the lines of a table into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice

from torch_smt.formats.layout import SAMPLE_ROWS, Layout, take_sample
from torch_smt.runtime.errors import SmtError
from torch_smt.text.cells import unguarded
from torch_smt.text.lines import MAX_LINE_CHARACTERS

Row = tuple[int, list[str]]
"""The line where a row starts, and its cells."""
QUOTED = re.compile(r'"[^"]*(?:""[^"]*)*"')
_MOST_LINES_IN_A_ROW = 100
_SEPARATOR_HINT = re.compile(r'"?sep=([\t;,|:])"?')


def has_cells(line: str) -> bool:
    return bool(line.strip(" \t;,|"))


def _csv_rows(lines: Iterable[str], separator: str, layout: Layout) -> Iterator[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARACTERS))
    # The parser takes a lone CR for the end of a line, and allows no space after a closing quotation mark.
    padding = re.compile(rf'(?<=[^"{separator}]") +(?={separator}|$)')
    unpadded = (padding.sub("", line) if '" ' in line else line for line in lines)
    prepared = (line.replace("\r", " ") + "\n" for line in unpadded)
    reader = csv.reader(prepared, delimiter=separator, strict=True, skipinitialspace=True)
    start = 1
    try:
        for quoted_cells in reader:
            cells = [cell.replace("\n", " ").strip(" \t") for cell in quoted_cells]
            yield start, [unguarded(cell) if cell[:1] == "'" else cell for cell in cells]
            start = reader.line_num + 1
    except csv.Error as error:
        cause = 'a quoted cell is not closed, or goes on after its closing mark; a mark inside it is written as ""'
        if "limit" in str(error):
            cause = f"a quoted cell is not closed, or is longer than {MAX_LINE_CHARACTERS:,} characters"
        raise SmtError(f"{layout.at(start)}: {cause}") from None


def _usual_width(widths: Iterable[int]) -> int:
    counted = Counter(width for width in widths if width > 1)
    return counted.most_common(1)[0][0] if counted else 2


def quotes_cells(sample: Sequence[str]) -> bool | None:
    """Says whether these TSV lines quote cells as a spreadsheet does, or returns None if they do not show it.

    Most other programs leave quotation marks as they are.
    """
    cells = [cell for line in sample for cell in line.split("\t") if cell.strip()]
    if any('"' in cell.strip('"').replace('""', "") for cell in cells):
        return False
    wrapped = [cell for cell in cells if QUOTED.fullmatch(cell)]
    if not wrapped:
        return None
    # The sample may end inside a cell.
    unwrapped = QUOTED.sub("", "\n".join(sample)).partition('"')[0]
    wraps_all_text = bool(re.fullmatch(r"[\d\s.,-]*", unwrapped))
    wraps_commas = wrapped == [cell for cell in cells if "," in cell]
    doubles_marks = any('""' in cell[1:-1] for cell in wrapped)
    return True if wraps_all_text or wraps_commas or doubles_marks else None


def _quoted_row(lines: Sequence[str], width: int, quoting: bool | None) -> tuple[list[str], int] | None:
    """Returns the cells of a quoted row that opens these lines, and its number of lines, if there is such a row."""
    reader = csv.reader((line.replace("\r", " ") + "\n" for line in lines), delimiter="\t", strict=True)
    try:
        cells = next(reader)
    except csv.Error:
        return None
    used = reader.line_num
    # Lines that make whole rows as they stand are read so, unless the file shows that it quotes its cells.
    is_ragged = any(line.strip() and line.count("\t") + 1 != width for line in lines[:used])
    is_quoted = used == 1 and (quoting or '""' in lines[0])
    if len(cells) != width or not (is_ragged or is_quoted):
        return None
    return [cell.replace("\n", " ").strip(" \t") for cell in cells], used


def _is_endless_cell(lines: Sequence[str]) -> bool:
    """Says whether the first line opens a quotation, and all the others could only be its text."""
    is_open = lines[0].count('"') % 2 == 1
    return is_open and len(lines) == _MOST_LINES_IN_A_ROW and not any("\t" in line for line in lines[1:])


def _tsv_rows(lines: Iterator[str], layout: Layout) -> Iterator[Row]:
    """Takes quotation marks as text, unless the file shows that they are not."""
    batch = take_sample(lines, has_cells)
    quoting = quotes_cells(batch)
    bare_rows = QUOTED.sub("", "\n".join(batch)).split("\n") if quoting else batch
    width = _usual_width(row.count("\t") + 1 for row in bare_rows)
    number = 1
    while batch:
        # A quoted row may run on from this batch into the next.
        following = list(islice(lines, SAMPLE_ROWS))
        window = batch + following[:_MOST_LINES_IN_A_ROW]
        place = 0
        while place < len(batch):
            line = window[place]
            cells, used = line.split("\t"), 1
            if quoting is not False and (line[:1] == '"' or '\t"' in line):
                ahead = window[place : place + _MOST_LINES_IN_A_ROW]
                quoted = _quoted_row(ahead, width, quoting)
                if not quoted and not layout.may_lack_tgt and _is_endless_cell(ahead):
                    raise SmtError(f"{layout.at(number)}: a quoted cell is longer than {_MOST_LINES_IN_A_ROW} lines")
                cells, used = quoted or (cells, used)
            yield number, [unguarded(cell.strip(" ")) if cell[:1] == "'" else cell.strip(" ") for cell in cells]
            number += used
            place += used
        batch = following[place - len(batch) :] or list(islice(lines, SAMPLE_ROWS))


def _evenness(lines: Sequence[str], separator: str) -> float:
    """Returns the share of the lines to which this separator gives the usual number of cells."""
    widths: list[int] = []
    with suppress(csv.Error):  # the rows before a broken one still count
        widths.extend(map(len, csv.reader(lines, delimiter=separator, skipinitialspace=True)))
    share = widths.count(_usual_width(widths)) / max(len(widths), 1)
    if separator == "\t":  # prose holds no tabs
        return max(share, sum("\t" in line for line in lines) / max(len(lines), 1))
    return share


def find_separator(sample: Sequence[str], candidates: str = "\t;,|") -> tuple[str, float]:
    """Returns the separator that gives most rows one number of cells, and their share. Ties go to the earlier."""
    lines = [line[:10_000].replace("\r", " ") for line in sample if has_cells(line)]
    shares = {separator: _evenness(lines, separator) for separator in candidates}
    best = max(shares, key=shares.__getitem__)
    return best, shares[best]


def table_rows(lines: Iterable[str], layout: Layout, separator: str | None = None) -> tuple[Iterator[Row], str]:
    """Returns the rows and their separator. A spreadsheet's `sep=;` line is obeyed, and gives no row."""
    lines = iter(lines)
    sample = take_sample(lines, has_cells)
    hint = _SEPARATOR_HINT.fullmatch(sample[0]) if sample else None
    if hint:
        separator = hint[1]
        sample[0] = ""
    separator = separator or find_separator(sample)[0]
    lines = chain(sample, lines)
    rows = _tsv_rows(lines, layout) if separator == "\t" else _csv_rows(lines, separator, layout)
    return islice(rows, 1, None) if hint else rows, separator
