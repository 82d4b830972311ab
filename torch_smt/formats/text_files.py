"""Tells the format of a text file of pairs, and reads it."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from torch_smt.formats.catalogs import catalog_pairs
from torch_smt.formats.layout import SUFFIXES, TEXT_TABLE_FORMATS, Layout, NotPairs, needs_converter
from torch_smt.formats.memories import memory_pairs
from torch_smt.formats.pair import Pair, Standing
from torch_smt.formats.po_entries import po_entries
from torch_smt.formats.records import JSON_ARRAY, json_values, record_pairs
from torch_smt.formats.rows import find_separator, has_cells, table_rows
from torch_smt.formats.tables import table_pairs
from torch_smt.formats.titles import is_header
from torch_smt.formats.xml_units import ROOTS, xml_units
from torch_smt.runtime.errors import SmtError, require
from torch_smt.text.lines import MAX_LINE_CHARACTERS, split_lines

_SAMPLE_CHARACTERS = 2**16
_SAMPLE_LINES = 200
_MOST_SAMPLE_BLOCKS = MAX_LINE_CHARACTERS // 2**12
_XML_ROOT = re.compile(rf"<(?:\w{{1,20}}:)?({'|'.join(ROOTS)})[\s>]", re.IGNORECASE)
_XML_START = re.compile(rf"\s*(?:<(?:\?xml|!--|!DOCTYPE)|{_XML_ROOT.pattern})", re.IGNORECASE)
_WORDFAST_HEADER = re.compile(r"%\d{8}~[^\n]*%Wordfast", re.IGNORECASE)
_OBJECT_OVER_LINES = re.compile(r'\s*\{[ \t]*\r?\n\s*"')


def _bar_pairs(lines: Iterable[str], layout: Layout) -> Iterator[Pair]:
    name, languages = layout.name, layout.languages
    for number, line in enumerate(lines, 1):
        src, bars, tgt = line.partition("|||")
        if "|||" in tgt or (not bars and line.strip()):
            found = line.count("|||")
            raise SmtError(f"{layout.at(number)}: expected one ||| between the two sentences, found {found}")
        src = src.strip(" \t") if bars else ""
        tgt = tgt.strip(" \t")
        pair = Pair(src, tgt, number, name, languages)
        if not src or not tgt:
            pair.standing = Standing.MISSING
        yield pair


def _is_json(line: str) -> bool:
    """A line that the sample cuts short, or that is broken, counts if it opens as a record does."""
    try:
        return isinstance(json.loads(line), dict | list)
    except (ValueError, RecursionError):
        return "|||" not in line and bool(re.match(r'\s*\{\s*"', line) or JSON_ARRAY.match(line))


def sample_of(blocks: Iterator[str]) -> tuple[str, Iterator[str]]:
    """Returns the start of a text, past any empty rows, and all its blocks again."""
    taken = []
    size = 0
    for block in blocks:
        taken.append(block)
        size += len(block if size else block.lstrip(" \t\r\n;,"))
        if size >= _SAMPLE_CHARACTERS or len(taken) > _MOST_SAMPLE_BLOCKS:
            break
    return "".join(taken), chain(taken, blocks)


def sample_lines_of(start: str) -> list[str]:
    lines = start.split("\n" if "\n" in start else "\r")
    return [line.removesuffix("\r") for line in lines if has_cells(line) or "|||" in line][:_SAMPLE_LINES]


def shows_header(lines: list[str], separator: str, layout: Layout) -> bool:
    return any(is_header([cell.strip(' "') for cell in line.split(separator)], layout) for line in lines[:5])


def _holds_messages(start: str, layout: Layout) -> bool:
    """Says whether a JSON file is one object or list of a program's messages, and not records of pairs."""
    if _OBJECT_OVER_LINES.match(start):
        return True
    try:
        value = json.loads(start)
    except (ValueError, RecursionError):
        return False
    if isinstance(value, list):
        return bool(value) and all(isinstance(item, str) for item in value)
    return isinstance(value, dict) and "translation" not in value and not is_header(list(value), layout)


def detect_format(start: str, suffix: str, layout: Layout) -> str:
    """Returns the format that the content shows, or where it shows none, that the name says.

    Any table is called `csv`, since its separator is found later.
    """
    lines = sample_lines_of(start)
    named = SUFFIXES.get(suffix)
    barred = ["|||" in line for line in lines]
    if _WORDFAST_HEADER.match(start):
        raise NotPairs(f"{layout.name}: is a Wordfast memory: export it as TMX")
    if suffix == ".json" and _holds_messages(start, layout):
        raise needs_converter(layout.name, "json2po")
    if _XML_START.match(start) or (suffix == ".xml" and start.lstrip().startswith("<")):
        root = _XML_ROOT.search(start)
        if "|||" not in start or (root and (named or not all(barred))):
            return ROOTS[root[1].lower()] if root else "tmx"
    if not lines:
        return "csv" if start.strip() else "bars"
    if _is_json(lines[0]) and named not in ("csv", "tsv"):
        return "jsonl"
    # The sample may cut its last line short.
    if (all(barred[:-1] or barred) and named != "jsonl") or (not named and 2 * sum(barred) > len(barred)):
        return "bars"
    if named in (*TEXT_TABLE_FORMATS, "tmx", "xliff", "tbx", "po"):
        return "csv" if named == "tsv" else named
    if any(line.startswith("msgid") for line in lines) and any(line.startswith("msgstr") for line in lines):
        return "po"
    separator, share = find_separator(lines[:-1] or lines, "\t;,")
    is_even = share > 0.5 if separator == "\t" else share > 0.9 and len(lines) > 4
    return "csv" if not barred[0] and (is_even or shows_header(lines, separator, layout)) else "bars"


def text_pairs(blocks: Iterator[str], layout: Layout, suffix: str, format: str | None = None) -> Iterator[Pair]:
    start, blocks = sample_of(blocks)
    separator = "\t" if format == "tsv" else None
    format = format or detect_format(start, suffix, layout)
    has_columns = format in TEXT_TABLE_FORMATS or not start.strip()
    require(has_columns or not layout.columns, f"{layout.name}: is not a table, so it has no columns")
    if format in ROOTS.values():
        return memory_pairs(xml_units(blocks, layout), layout)
    if format == "jsonl":
        return record_pairs(json_values(start, blocks, layout), layout)
    lines = chain.from_iterable(split_lines(blocks, layout.name))
    if format in ("tsv", "csv"):
        rows, separator = table_rows(lines, layout, separator)
        return table_pairs(rows, layout, separator)
    if format == "po":
        return catalog_pairs(po_entries(lines, layout), layout)
    require(format == "bars", f"{layout.name}: is text, and not {format}")
    return _bar_pairs(lines, layout)
