"""One file of pairs, in whichever format it shows."""

import json
import re
from collections.abc import Iterable
from itertools import chain

from torch_smt.formats.catalogs import catalog_pairs
from torch_smt.formats.columns import is_header
from torch_smt.formats.layout import INPUT_FORMATS, SUFFIXES, Layout, Pairs
from torch_smt.formats.memories import memory_pairs
from torch_smt.formats.rows import find_separator
from torch_smt.formats.tables import JSON_ARRAY, json_pairs, table_pairs
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath, plain_suffix
from torch_smt.text.lines import split_lines, text_blocks

_SAMPLE_CHARACTERS = 2**16
_XML = re.compile(r"\s*<(?:\?xml|!--|!DOCTYPE|(?:\w+:)?(?:tmx|xliff)[\s>])", re.IGNORECASE)
_XML_ROOT = re.compile(r"<(?:\w+:)?(?:tmx|xliff)[\s>]", re.IGNORECASE)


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


def _detect(start: str, suffix: str, layout: Layout) -> str:
    """The content decides where it is plain, and the name where it is not."""
    lines = [line for line in re.split("\r?\n" if "\n" in start else "\r", start) if line.strip()][:200]
    named = SUFFIXES.get(suffix)
    is_json = bool(lines) and _is_json(lines[0])
    if _XML.match(start) and ("|||" not in start or _XML_ROOT.search(start)):
        return "tmx"
    if is_json and named not in ("csv", "tsv"):
        return "jsonl"
    barred = ["|||" in line for line in lines]
    if all(barred[:-1] or barred) or (not named and 2 * sum(barred) > len(barred)):
        return "bars"
    if named:
        return "csv" if named == "tsv" else named  # a table's separator is told from its content
    if any(line.startswith("msgid ") for line in lines) and any(line.startswith("msgstr") for line in lines):
        return "po"
    separator, share = find_separator(lines[:-1] or lines, "\t;,")
    titled = any(is_header([cell.strip(' "') for cell in line.split(separator)], layout) for line in lines[:5])
    even = share > 0.5 if separator == "\t" else share > 0.9 and len(lines) > 4
    return "csv" if (even or titled) and "|||" not in lines[0] else "bars"


def stream_pairs(path: FilePath, layout: Layout, encoding: str | None = None, format: str | None = None) -> Pairs:
    require(format in (None, *INPUT_FORMATS), f"the format must be one of {', '.join(INPUT_FORMATS)}, not {format!r}")
    require(len(layout.columns) in (0, 2), "columns takes two: src, then tgt")
    blocks, start = text_blocks(path, encoding), ""
    while len(start) < _SAMPLE_CHARACTERS and (block := next(blocks, None)) is not None:
        start += block
    separator = "\t" if format == "tsv" else None
    format, blocks = format or _detect(start, plain_suffix(path), layout), chain([start], blocks)
    require(
        not layout.columns or format in ("tsv", "csv", "jsonl") or not start.strip(),
        f"{layout.name}: is not a table, so it has no columns",
    )
    if format in ("tmx", "xliff"):
        return memory_pairs(blocks, layout)
    lines = chain.from_iterable(split_lines(blocks, layout.name))
    if format in ("tsv", "csv"):
        return table_pairs(lines, layout, separator)
    return {"bars": _bar_pairs, "jsonl": json_pairs, "po": catalog_pairs}[format](lines, layout)
