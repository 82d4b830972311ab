"""A text file of pairs, in whichever format it shows."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from torch_smt.formats.catalogs import catalog_pairs
from torch_smt.formats.layout import SUFFIXES, TEXT_TABLE_FORMATS, Layout, Pairs
from torch_smt.formats.memories import memory_pairs
from torch_smt.formats.po_entries import po_entries
from torch_smt.formats.records import JSON_ARRAY, json_values, record_pairs
from torch_smt.formats.rows import find_separator, has_cells, table_rows
from torch_smt.formats.tables import table_pairs
from torch_smt.formats.titles import is_header
from torch_smt.formats.xml_units import ROOTS, xml_units
from torch_smt.runtime.errors import SmtError, require
from torch_smt.text.lines import MAX_LINE_CHARACTERS, split_lines

_SAMPLE_CHARACTERS = 2**16
_XML_ROOT = re.compile(rf"<(?:\w{{1,20}}:)?({'|'.join(ROOTS)})[\s>]", re.IGNORECASE)
_XML = re.compile(rf"\s*(?:<(?:\?xml|!--|!DOCTYPE)|{_XML_ROOT.pattern})", re.IGNORECASE)


def _bar_pairs(lines: Iterable[str], layout: Layout) -> Pairs:
    for number, line in enumerate(lines, 1):
        sides = line.split("|||") if line.strip() else ["", ""]
        if len(sides) != 2:
            raise SmtError(f"{layout.at(number)}: expected one ||| between the two sentences, found {len(sides) - 1}")
        yield sides[0].strip(" \t"), sides[1].strip(" \t")


def _is_json(line: str) -> bool:
    """A line that the sample cuts short, or that is broken, counts if it opens as a record does."""
    try:
        return isinstance(json.loads(line), dict | list)
    except (ValueError, RecursionError):
        return "|||" not in line and bool(re.match(r'\s*\{\s*"', line) or JSON_ARRAY.match(line))


def sample_of(blocks: Iterator[str]) -> tuple[str, Iterator[str]]:
    """The start of a text, past any empty rows, and all its blocks again."""
    taken, size = [], 0
    for block in blocks:
        taken.append(block)
        size += len(block if size else block.lstrip(" \t\r\n;,"))
        if size >= _SAMPLE_CHARACTERS or len(taken) > MAX_LINE_CHARACTERS // 2**12:
            break
    return "".join(taken), chain(taken, blocks)


def sample_lines_of(start: str) -> list[str]:
    return [
        line.removesuffix("\r")
        for line in start.split("\n" if "\n" in start else "\r")
        if has_cells(line) or "|||" in line
    ][:200]


def detect_format(start: str, suffix: str, layout: Layout) -> str:
    """The content decides where it is plain, and the name where it is not."""
    lines, named, root = sample_lines_of(start), SUFFIXES.get(suffix), _XML_ROOT.search(start)
    barred = ["|||" in line for line in lines]
    if _XML.match(start) and ("|||" not in start or (root and (named or not all(barred)))):
        return ROOTS[root[1].lower()] if root else "tmx"
    if lines and _is_json(lines[0]) and named not in ("csv", "tsv"):
        return "jsonl"
    if not lines and start.strip():
        return "csv"
    if (all(barred[:-1] or barred) and not (named == "jsonl" and lines)) or (
        not named and 2 * sum(barred) > len(barred)
    ):
        return "bars"
    if named in (*TEXT_TABLE_FORMATS, "tmx", "xliff", "tbx", "po"):
        return "csv" if named == "tsv" else named  # a table's separator is told from its content
    if any(line.startswith("msgid ") for line in lines) and any(line.startswith("msgstr") for line in lines):
        return "po"
    separator, share = find_separator(lines[:-1] or lines, "\t;,")
    titled = any(is_header([cell.strip(' "') for cell in line.split(separator)], layout) for line in lines[:5])
    even = share > 0.5 if separator == "\t" else share > 0.9 and len(lines) > 4
    return "csv" if (even or titled) and "|||" not in lines[0] else "bars"


def text_pairs(blocks: Iterator[str], layout: Layout, suffix: str, format: str | None = None) -> Pairs:
    start, blocks = sample_of(blocks)
    separator = "\t" if format == "tsv" else None
    format = format or detect_format(start, suffix, layout)
    require(
        not layout.columns or format in TEXT_TABLE_FORMATS or not start.strip(),
        f"{layout.name}: is not a table, so it has no columns",
    )
    if format in ROOTS.values():
        return memory_pairs(xml_units(blocks, layout), layout)
    if format == "jsonl":
        return record_pairs(json_values(start, blocks, layout), layout)
    lines = chain.from_iterable(split_lines(blocks, layout.name))
    if format in ("tsv", "csv"):
        rows, separator = table_rows(lines, layout, separator)
        return table_pairs(rows, layout, separator)
    require(format in ("po", "bars"), f"{layout.name}: is text, and not {format}")
    return catalog_pairs(po_entries(lines, layout), layout) if format == "po" else _bar_pairs(lines, layout)
