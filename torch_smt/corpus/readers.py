"""Reading a corpus: two line-aligned files, or one file of pairs in whichever format it shows."""

import json
import re
from collections.abc import Iterable, Sequence
from importlib.resources import as_file, files
from itertools import chain, islice

from torch_smt.core.errors import SmtError, require
from torch_smt.core.files import FilePath, plain_suffix
from torch_smt.corpus.bitext import Bitext, check_same_length
from torch_smt.corpus.catalogs import catalog_pairs
from torch_smt.corpus.columns import is_header
from torch_smt.corpus.layout import INPUT_FORMATS, SUFFIXES, Languages, Layout, Pairs
from torch_smt.corpus.memories import memory_pairs
from torch_smt.corpus.rows import find_separator
from torch_smt.corpus.tables import JSON_ARRAY, json_pairs, table_pairs
from torch_smt.text.lines import display_name, read_line_blocks, split_lines, text_blocks
from torch_smt.text.packed import PackedLines

_SAMPLE_CHARACTERS = 2**16
_PAIRS_PER_STEP = 4096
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


def read_bitext(
    src: FilePath,
    tgt: FilePath | None = None,
    *,
    encoding: str | None = None,
    format: str | None = None,
    languages: Languages = (None, None),
    columns: Sequence[int | str] = (),
    header: bool | None = None,
    packed: bool = False,
) -> Bitext:
    """Read two line-aligned files, or one of `src ||| tgt` lines, TSV, CSV, JSON lines, TMX, XLIFF or PO.

    `languages` choose among a file's, and `columns` are two titles or numbers from 1. With `packed` the sides are
    read-only sequences that spill to disk, and not lists.
    """
    sides: list[list[str] | PackedLines] = [PackedLines() if packed else [] for _ in range(2)]
    layout = Layout(display_name(src), languages, tuple(columns), header)
    if tgt is None:
        pairs = stream_pairs(src, layout, encoding, format)
        while step := list(islice(pairs, _PAIRS_PER_STEP)):
            for side, lines in zip(sides, zip(*step)):
                side.extend(lines)
    else:
        require(not src == tgt == "-", "only one side can come from standard input")
        require(not (format or columns or header), "a format, columns and a header are for a corpus in one file")
        for side, path in zip(sides, (src, tgt)):
            side.extend(chain.from_iterable(read_line_blocks(path, encoding)))
        check_same_length(sides[0], sides[1], display_name(src), display_name(tgt))
    return Bitext(sides[0], sides[1], languages=(languages[0] or layout.found[0], languages[1] or layout.found[1]))


def sample_bitext(part: str = "train") -> Bitext:
    """The model-written French-English sample inside the package: `train` or `test`."""
    require(part in ("train", "test"), f"the sample has the parts train and test, not {part!r}")
    with as_file(files("torch_smt") / "sample" / f"{part}.txt") as path:
        return read_bitext(path)
