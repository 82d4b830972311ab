"""Chooses how a document is read and what it comes back as, by the names of the input and the output."""

from collections.abc import Sequence
from pathlib import Path

from torch_smt.formats.documents.document import Document, SavedText
from torch_smt.formats.documents.opening import read_saved
from torch_smt.formats.layout import Layout, promised_format
from torch_smt.formats.prose.drafting import ProseDocument, ProseLines, as_memory
from torch_smt.formats.prose.opening import named_format, open_prose, shown_format
from torch_smt.formats.prose.plain import PlainText
from torch_smt.runtime.errors import IF_IT_IS_RIGHT, require
from torch_smt.runtime.files import FilePath, plain_suffix
from torch_smt.text.lines import text_blocks
from torch_smt.text.wrapping import is_wrapped

_MEMORY_SUFFIXES = {".tmx": "tmx", ".xlf": "xliff", ".xliff": "xliff"}


def check_not_wrapped(lines: Sequence[str], name: str) -> None:
    """Refuses to translate line by line a text whose lines plainly break its sentences."""
    require(
        not is_wrapped(lines),
        f"{name}: its lines are wrapped, so they are not sentences: give --split to translate it as running text; "
        + IF_IT_IS_RIGHT,
    )


def _coming_back_as(output: FilePath, document: ProseDocument, format: str) -> Document:
    suffix = plain_suffix(output)
    if suffix in _MEMORY_SUFFIXES:
        return as_memory(document, _MEMORY_SUFFIXES[suffix])
    promised = named_format(output) or promised_format(output)
    require(
        promised in (None, format),
        f"{output}: the name says {promised}, but the input comes back as {format}, or as .tmx, .xlf or .txt",
    )
    require(output != "-" or format != "docx", f"{document.layout.name}: name the output with -o, such as draft.docx")
    return document


def open_named(path: FilePath, output: FilePath, layout: Layout, encoding: str | None) -> Document | None:
    """Opens a document whose format one of the two names says. Returns None if neither does."""
    format = named_format(path)
    saved = None
    if not format:
        format = named_format(output)
        if not format or format == "docx" or promised_format(path):
            return None
        # A pipe has no name to say its format, and a saved page may have any.
        if path != "-" and shown_format(next(text_blocks(path, "latin-1"), "")) != format:
            return None
        saved = read_saved(path, encoding) if path == "-" else None
    prose = open_prose(path, format, encoding, saved)
    if plain_suffix(output) == ".txt":
        return ProseLines(prose, layout)
    return _coming_back_as(output, ProseDocument(prose, layout), format)


def open_running_text(saved: SavedText, output: FilePath, layout: Layout, split: bool) -> Document | None:
    """Opens plain text whose output need not have its lines. Returns None if it must."""
    if not split and plain_suffix(output) not in _MEMORY_SUFFIXES:
        return None
    lines = list(saved.lines(layout.name))
    pairs = sum("|||" in line or "\t" in line.strip() for line in lines)
    require(
        split or 2 * pairs <= len(lines), f"{layout.name}: seems to be a file of pairs; if it is text, give --split"
    )
    joins_lines = split or is_wrapped(lines)
    return _coming_back_as(output, ProseDocument(PlainText(saved, layout.name, joins_lines), layout), "text")


def check_not_replaced(output: FilePath, content: bytes) -> None:
    """A document has no mark for a draft, so one that is there with other content may be a person's work."""
    if not named_format(output) or not Path(output).is_file() or not Path(output).stat().st_size:
        return
    require(
        Path(output).read_bytes() == content,
        f"{output}: is there already, and may hold a person's corrections: choose another name, or give --overwrite",
    )
