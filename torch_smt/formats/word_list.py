"""Dictionaries and term lists: a src entry and its translation on each line."""

from collections.abc import Iterable

from torch_smt.formats.layout import Layout
from torch_smt.formats.rows import SAMPLE_LINES, Row, table_rows
from torch_smt.formats.tables import opening_rows
from torch_smt.runtime.errors import SmtError
from torch_smt.runtime.files import FilePath, plain_suffix
from torch_smt.runtime.progress import log
from torch_smt.text.lines import display_name, read_lines
from torch_smt.text.vocabulary import split_tokens

LINKS_PER_ENTRY = 3.0
"""How many links seen in text a dictionary entry counts for."""


def entry_links(entries: Iterable[tuple[list[str], list[str], float]]) -> list[tuple[str, str, float]]:
    """An entry of several words spreads its weight over their pairs."""
    return [(s, t, weight / (len(src) * len(tgt))) for src, tgt, weight in entries for s in src for t in tgt]


def _rows(lines: list[str], is_csv: bool, layout: Layout) -> tuple[list[Row], str]:
    """By the separator that most lines have. Without any, a line is two words with spaces between."""
    filled = [line for line in lines[:SAMPLE_LINES] if line.strip()]
    shares = {mark: sum(mark in line for line in filled) / max(len(filled), 1) for mark in ("\t", "|||", ";", ",")}
    separator = max(shares, key=shares.__getitem__)
    separator = separator if shares[separator] > (0 if is_csv else 0.5) else " "
    if separator in "\t;,":
        try:
            return list(table_rows(lines, layout, separator)[0]), separator
        except SmtError:  # quotation marks that are only text
            pass
    split = (split_tokens(line) if separator == " " else line.split(separator) for line in lines)
    return [(number, [cell.strip() for cell in cells]) for number, cells in enumerate(split, 1)], separator


def word_list_entries(path: FilePath, encoding: str | None) -> list[tuple[str, str]]:
    """Two columns, split by a tab, `|||`, `;`, `,` or spaces. Empty rows, a title and a header are skipped."""
    layout = Layout(display_name(path))
    rows, separator = _rows(read_lines(path, encoding), plain_suffix(path) == ".csv", layout)
    skipped, titles = opening_rows(rows, layout)
    entries = []
    for number, cells in rows[skipped:]:
        if not any(cells):
            continue
        # Further columns are notes. With commas or spaces they could be parts of an entry, unless titles announce them.
        if len(cells) < 2 or not all(cells[:2]) or (separator in ", " and any(cells[max(2, len(titles)) :])):
            between = {"\t": "a tab", " ": "a tab or space"}.get(separator, repr(separator))
            raise SmtError(
                f"{layout.at(number)}: expected an entry and its translation with {between} between, "
                f"found {sum(map(bool, cells))} column(s)"
            )
        entries.append((cells[0], cells[1]))
    if not entries:
        log.warning(f"{layout.name}: the list has no entry")
    return entries
