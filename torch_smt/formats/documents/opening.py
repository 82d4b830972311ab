"""Opening a file that is to be given back."""

from collections.abc import Callable, Collection
from pathlib import Path

from torch_smt.formats.documents.catalog import CatalogDocument
from torch_smt.formats.documents.document import Document, SavedText
from torch_smt.formats.documents.memories import TmxDocument, XliffDocument, XmlDocument
from torch_smt.formats.documents.tables import RecordDocument, TableDocument
from torch_smt.formats.layout import SUFFIXES, Layout
from torch_smt.formats.rows import find_separator
from torch_smt.formats.text_files import detect_format, sample_lines_of, sample_of
from torch_smt.formats.titles import is_header
from torch_smt.runtime.files import FilePath
from torch_smt.text.lines import encoding_of, text_blocks


def read_saved(path: FilePath, encoding: str | None) -> SavedText:
    """What comes through a pipe goes back as UTF-8."""
    text = "".join(text_blocks(path, encoding))
    return SavedText(text, *encoding_of(path, encoding)) if path != "-" and Path(path).is_file() else SavedText(text)


def _separator(start: str, is_tsv: bool, layout: Layout) -> str | None:
    """None for plain sentences, whatever the file's name."""
    lines = sample_lines_of(start)
    separator, share = find_separator(lines)
    separator = "\t" if is_tsv and ("\t" in start or share < 1) else separator
    is_titled = any(is_header([cell.strip(' "') for cell in line.split(separator)], layout) for line in lines[:5])
    is_table = is_titled or share > 0.9 or (separator == "\t" and "\t" in start) or layout.columns or layout.header
    return separator if is_table else None


def open_document(saved: SavedText, layout: Layout, suffix: str, format: str | None) -> Document | None:
    """None if it is only lines of text."""
    start = sample_of(iter([saved.text[: 2**20]]))[0]
    shown = format or detect_format(start, suffix, layout)
    shown = SUFFIXES.get(suffix, shown) if shown == "bars" else shown
    if shown in ("csv", "tsv"):
        separator = _separator(start, "tsv" in (format, SUFFIXES.get(suffix)), layout)
        return TableDocument(saved, layout, separator) if separator else None
    kinds: dict[str, Callable[[SavedText, Layout], Document]] = {
        "po": CatalogDocument,
        "xliff": XliffDocument,
        "tmx": TmxDocument,
        "jsonl": RecordDocument,
    }
    return kinds[shown](saved, layout) if shown in kinds else None


def without_pairs(saved: SavedText, layout: Layout, format: str, rows: Collection[int]) -> bytes:
    """A memory or catalogue without the units all of whose pairs are among those."""
    return (CatalogDocument(saved, layout) if format == "po" else XmlDocument(saved, layout)).without(rows)
