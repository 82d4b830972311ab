"""Dictionaries and term lists: a src entry and its translation on each line."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import chain

from torch_smt.formats.layout import Layout, Pairs
from torch_smt.formats.pair_files import binary_start, stream_pairs
from torch_smt.formats.rows import table_rows
from torch_smt.formats.tables import table_pairs
from torch_smt.formats.text_files import detect_format, sample_lines_of, sample_of, text_pairs
from torch_smt.runtime.errors import SmtError
from torch_smt.runtime.files import FilePath, plain_suffix
from torch_smt.runtime.progress import log
from torch_smt.text.lines import split_lines, text_blocks
from torch_smt.text.vocabulary import split_tokens

_HUNALIGN = " @ "
"""Its dictionaries have the tgt first."""
LINKS_PER_ENTRY = 3.0
"""How many links seen in text a dictionary entry counts for."""


def entry_links(entries: Iterable[tuple[list[str], list[str], float]]) -> list[tuple[str, str, float]]:
    """An entry of several words spreads its weight over their pairs."""
    return [(s, t, weight / (len(src) * len(tgt))) for src, tgt, weight in entries for s in src for t in tgt]


def _text_entries(path: FilePath, layout: Layout, encoding: str | None) -> Pairs:
    """A table is split by the separator that most lines have. Without any, a line is two words with spaces between."""
    start, blocks = sample_of(text_blocks(path, encoding))
    suffix, sample = plain_suffix(path), sample_lines_of(start)
    if detect_format(start, suffix, layout) not in ("csv", "bars"):
        return text_pairs(blocks, layout, suffix)
    lines = list(chain.from_iterable(split_lines(blocks, layout.name)))
    shares = {
        mark: sum(mark in line for line in sample) / max(len(sample), 1) for mark in ("\t", _HUNALIGN, "|||", ";", ",")
    }
    separator = max(shares, key=shares.__getitem__)
    separator = separator if shares[separator] > (0 if suffix == ".csv" else 0.5) else " "
    if separator in "\t;,":
        with suppress(SmtError):  # quotation marks that are only text
            return table_pairs(iter(list(table_rows(lines, layout, separator)[0])), layout, separator)
    if separator == _HUNALIGN:
        layout.header = False
    split = (split_tokens(line) if separator == " " else line.split(separator) for line in lines)
    rows = ((number, [cell.strip() for cell in cells]) for number, cells in enumerate(split, 1))
    pairs = table_pairs(rows, layout, separator)
    return ((src, tgt) for tgt, src in pairs) if separator == _HUNALIGN else pairs


def word_list_entries(path: FilePath, layout: Layout, encoding: str | None) -> list[tuple[str, str]]:
    entries = []
    for src, tgt in (
        stream_pairs(path, layout, encoding) if binary_start(path) else _text_entries(path, layout, encoding)
    ):
        if src and tgt:
            entries.append((src, tgt))
        elif (src or tgt) and layout.line:
            raise SmtError(f"{layout.at(layout.line)}: expected an entry and its translation, found 1 column")
    if not entries:
        log.warning(f"{layout.name}: the list has no entry")
    return entries
