"""The files from which `torch-smt align` takes what the user knows of the links."""

import argparse
import re
from pathlib import Path

import torch_smt as smt
from torch_smt.cli import files
from torch_smt.formats.link_files import GoldLinks, Link
from torch_smt.metrics.alignment import check_ranges
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import is_stream
from torch_smt.text.lines import display_name

_WEIGHT = re.compile(r"(?![1-9][0-9]{0,2},[0-9]{3}$)([0-9]+[.,]?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
"""A comma is a decimal mark. A number such as 1,000 could be read both ways, and so is refused."""
_NAACL_ROW = re.compile(r"\s*[0-9]+[\s,;]")


def _column_by_line(args: argparse.Namespace) -> dict[int, str]:
    """Returns the cells of the dictionary's weights. The reader takes two columns, so they are read beside another."""
    column = args.dictionary_weights
    if column.isdecimal():
        column = int(column)
    try:
        rows = smt.read_word_list(args.dictionary, encoding=args.encoding, columns=(1, column))
    except SmtError:  # the weights may be the first column themselves; any other fault shows again
        rows = smt.read_word_list(args.dictionary, encoding=args.encoding, columns=(2, column))
    return {pair.line: pair.tgt for pair in rows.pairs()}


def read_dictionary(args: argparse.Namespace, corpus: "smt.Bitext") -> "smt.Bitext | list[tuple[str, str, float]]":
    """Returns the entries of `--dictionary`, each with its weight if a column of those is named."""
    column = args.dictionary_weights
    if not column:
        return files.read_entries(args, args.dictionary, corpus.languages)
    is_pipe = args.dictionary == "-" or is_stream(Path(args.dictionary))
    require(not is_pipe, "a dictionary with weights is read twice, so it cannot be a pipe")
    entries = files.read_entries(args, args.dictionary, corpus.languages)
    by_line = _column_by_line(args)
    has_decimal_commas = any("," in cell for cell in by_line.values())

    weighted = []
    for row, entry in enumerate(entries.pairs()):
        cell = by_line.get(entry.line, "")
        cause = f"expected a weight such as 3 or 0.5 in column {column}, found {cell[:40]!r}"
        has_thousands_point = has_decimal_commas and "." in cell
        require(bool(_WEIGHT.fullmatch(cell)) and not has_thousands_point, f"{entries.place(row)}: {cause}")
        weighted.append((entry.src, entry.tgt, float(cell.replace(",", "."))))
    return weighted


def _checked(links: GoldLinks, corpus: "smt.Bitext", path: str) -> GoldLinks:
    """Returns the links without the file's last empty lines, if they fit the corpus."""
    name = display_name(path)
    pairs = max((number for number, pair in enumerate(links.possible, 1) if pair), default=0)
    require(pairs <= len(corpus), f"{name}: has links for {pairs:,} pairs, but the corpus has {len(corpus):,}")
    check_ranges(links.possible, corpus, name)
    return GoldLinks(links.sure[:pairs], links.possible[:pairs])


def read_known_links(args: argparse.Namespace, corpus: "smt.Bitext") -> list[set[Link]]:
    """Returns the sure links of `--known-links`. They may be too few to show where counting starts, so it is at 0."""
    path = args.known_links
    if not path:
        return []
    if Path(path).is_file():
        for number, line in enumerate(smt.read_lines(path, args.encoding), 1):
            require(not _NAACL_ROW.match(line), f"{path}, line {number}: expected links such as 0-1, counted from 0")
    links = smt.read_links(path, base=0, encoding=args.encoding)
    return _checked(links, corpus, path).sure


def read_gold(args: argparse.Namespace, corpus: "smt.Bitext") -> GoldLinks | None:
    if not args.fit_rule:
        return None
    gold = smt.read_links(args.fit_rule, base=args.gold_base, encoding=args.encoding)
    require(any(gold.sure), f"{display_name(args.fit_rule)}: has no sure link")
    return _checked(gold, corpus, args.fit_rule)
