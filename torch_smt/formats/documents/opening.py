"""Opens a file that is to be given back, filled in or with fewer pairs."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from torch_smt.formats.documents.catalog import CatalogDocument, catalog_without, has_edited_drafts
from torch_smt.formats.documents.document import Document, Remainder, SavedText
from torch_smt.formats.documents.memories import TmxDocument, XliffDocument, memory_without
from torch_smt.formats.documents.tables import RecordDocument, TableDocument, records_without, table_without
from torch_smt.formats.layout import FILLED_FORMATS, SUFFIXES, Layout, NotPairs
from torch_smt.formats.rows import find_separator, table_rows
from torch_smt.formats.text_files import detect_format, sample_lines_of, sample_of, shows_header, text_pairs
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath, plain_suffix
from torch_smt.text.lines import encoding_of, text_blocks

_MOSTLY = 0.9


def read_saved(path: FilePath, encoding: str | None) -> SavedText:
    """Reads a whole file. What comes through a pipe goes back as UTF-8."""
    text = "".join(text_blocks(path, encoding))
    if path == "-" or not Path(path).is_file():
        return SavedText(text)
    return SavedText(text, *encoding_of(path, encoding))


def format_of(saved: SavedText, layout: Layout, suffix: str, format: str | None) -> str:
    """Returns the format that the file is read in. A table's is the one that its name says, or else its separator."""
    start = sample_of(saved.blocks())[0]
    shown = format or detect_format(start, suffix, layout)
    if shown != "csv" or format:
        return shown
    if SUFFIXES.get(suffix) in ("csv", "tsv"):
        return SUFFIXES[suffix]
    return "tsv" if find_separator(sample_lines_of(start))[0] == "\t" else "csv"


def _separator(saved: SavedText, layout: Layout, format: str) -> str:
    """Returns the separator of a table to fill in, whose rows may well have only one cell so far."""
    lines = sample_lines_of(sample_of(saved.blocks())[0])
    separator, share = find_separator(lines)
    if shows_header(lines, separator, layout):
        return separator
    if format == "tsv" or any("\t" in line for line in lines):
        return "\t"
    if share > _MOSTLY or layout.columns or layout.header:
        return separator
    rows, separator = table_rows(saved.lines(layout.name), layout, "," if share == 0 else separator)
    if any(len(cells) > 1 for _, cells in rows):
        raise NotPairs(
            f"{layout.name}: its rows differ in their numbers of cells: name the src and tgt columns with "
            "--columns A,B, or, if it holds plain sentences, name the input and the output .txt"
        )
    return separator


def open_document(saved: SavedText, layout: Layout, suffix: str, format: str | None) -> Document | None:
    """Returns the file with its gaps, or None if it is only lines of text."""
    is_named = bool(format or suffix in SUFFIXES or layout.columns)
    format = format_of(saved, layout, suffix, format)
    if format == "bars":
        if not is_named:
            return None
        format = SUFFIXES.get(suffix, "csv" if layout.columns else format)
    if format == "csv" and not is_named:
        # Sentences with a comma each look like a table.
        lines = sample_lines_of(sample_of(saved.blocks())[0])
        if not shows_header(lines, find_separator(lines)[0], layout):
            return None
    require(format in FILLED_FORMATS, f"{layout.name}: cannot fill in {format}, only {', '.join(FILLED_FORMATS)}")
    if format == "po":
        return CatalogDocument(saved, layout)
    if format == "xliff":
        return XliffDocument(saved, layout)
    if format == "tmx":
        return TmxDocument(saved, layout)
    if format == "jsonl":
        return RecordDocument(saved, layout)
    return TableDocument(saved, layout, _separator(saved, layout, format))


def without_pairs(
    saved: SavedText, layout: Layout, format: str, rows: Collection[int], separator: str | None
) -> Remainder:
    """Takes those pairs out of a file, as far as that can be done without losing anything else."""
    if format == "po":
        return catalog_without(saved, layout, rows)
    if format == "jsonl":
        return records_without(saved, layout, rows)
    if format in ("csv", "tsv"):
        return table_without(saved, layout, separator, rows)
    return memory_without(saved, layout, rows)


def _peoples_pairs(saved: SavedText, layout: Layout, suffix: str) -> set[tuple[str, str]]:
    pairs = text_pairs(saved.blocks(), replace(layout, is_quiet=True), suffix)
    return {(pair.src, pair.tgt) for pair in pairs if pair.src and pair.tgt}


def check_no_work_is_lost(output: FilePath, layout: Layout, source: Document | None = None) -> None:
    """Refuses an output that is already there with a person's translations, unless the `source` has them all too."""
    if output == "-" or not Path(output).is_file():
        return
    suffix = plain_suffix(output)
    layout = replace(layout, name=str(output), is_quiet=True)
    try:
        old = read_saved(output, None)
    except SmtError:  # it is saved as the input is, or as a spreadsheet would, and any decoding shows what has changed
        old = read_saved(output, source.saved.encoding if source and source.saved.encoding != "utf-8" else "latin-1")
    if source and old.text == source.saved.text:
        return
    try:
        work = _peoples_pairs(old, layout, suffix)
        is_edited = format_of(old, layout, suffix, None) == "po" and has_edited_drafts(old, layout)
    except NotPairs:
        return
    except SmtError as error:
        raise SmtError(f"{error}; it may hold someone's work, so it is not replaced: delete it first") from None
    if source and work:
        work -= _peoples_pairs(source.saved, layout, suffix)
    require(
        not work and not is_edited,
        f"{output}: holds translations that a person has corrected or approved, so it is not replaced: "
        "choose another name, or delete it first",
    )
