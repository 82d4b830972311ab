"""Reads dictionaries and term lists, which have a src entry and its translation on each line."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain

from torch_smt.formats.layout import Layout, check_plain_input
from torch_smt.formats.pair import Pair
from torch_smt.formats.pair_files import binary_start, stream_pairs
from torch_smt.formats.rows import Row, table_rows
from torch_smt.formats.tables import table_pairs
from torch_smt.formats.text_files import detect_format, sample_lines_of, sample_of, text_pairs
from torch_smt.runtime.errors import SmtError
from torch_smt.runtime.files import FilePath, plain_suffix
from torch_smt.text.lines import split_lines, text_blocks
from torch_smt.text.vocabulary import split_tokens

LINKS_PER_ENTRY = 3.0
"""A dictionary's entry counts for so many links seen in text."""
_HUNALIGN = " @ "
"""hunalign's dictionaries have this between the two sides, and the tgt first."""


def entry_links(entries: Iterable[tuple[list[str], list[str], float]]) -> list[tuple[str, str, float]]:
    """Returns weighted pairs of words. An entry of several words spreads its weight over their pairs."""
    return [
        (src_word, tgt_word, weight / (len(src) * len(tgt)))
        for src, tgt, weight in entries
        for src_word in src
        for tgt_word in tgt
    ]


def _separator(sample: list[str], suffix: str) -> str:
    """Returns the separator that most lines have, or else a space."""
    counts = {mark: sum(mark in line for line in sample) for mark in ("\t", _HUNALIGN, "|||", ";", ",")}
    commonest = max(counts, key=counts.__getitem__)
    return commonest if counts[commonest] > (0 if suffix == ".csv" else len(sample) / 2) else " "


def _rows(lines: list[str], separator: str, layout: Layout) -> list[Row]:
    if separator in "\t;,":
        with suppress(SmtError):  # its quotation marks are only text
            return list(table_rows(lines, layout, separator)[0])
    split = (split_tokens(line) if separator == " " else line.split(separator) for line in lines)
    return [(number, [cell.strip() for cell in cells]) for number, cells in enumerate(split, 1)]


def word_list_pairs(path: FilePath, layout: Layout, encoding: str | None) -> Iterator[Pair]:
    if binary_start(path):
        return stream_pairs(path, layout, encoding)
    check_plain_input(path)
    start, blocks = sample_of(text_blocks(path, encoding))
    suffix = plain_suffix(path)
    if detect_format(start, suffix, layout) not in ("csv", "bars"):
        return text_pairs(blocks, layout, suffix)
    separator = _separator(sample_lines_of(start), suffix)
    rows = _rows(list(chain.from_iterable(split_lines(blocks, layout.name))), separator, layout)
    if separator == _HUNALIGN:
        layout.header = False
        rows = [(line, cells[::-1]) for line, cells in rows]
    return table_pairs(iter(rows), layout, separator)
