"""Tells a document's format, and opens it."""

import re

from torch_smt.formats.documents.document import SavedText
from torch_smt.formats.documents.opening import read_saved
from torch_smt.formats.layout import PROSE_SUFFIXES
from torch_smt.formats.prose.blocks import Prose
from torch_smt.formats.prose.pages import Page, read_page
from torch_smt.formats.prose.subtitles import Subtitles
from torch_smt.runtime.errors import SmtError
from torch_smt.runtime.files import FilePath, plain_suffix
from torch_smt.text.lines import display_name

_TITLES = {"docx": "DOCX", "html": "HTML", "markdown": "Markdown", "srt": "SRT", "vtt": "WebVTT"}
_STARTS = {
    "html": re.compile(r"\s*(?:<\?xml[^>]*>\s*)?(?:<!--.{0,1000}?-->\s*)?<(?:!doctype\s+html|html[\s>])", re.I | re.S),
    "vtt": re.compile(r"WEBVTT\s"),
    "srt": re.compile(r"\s*\d+\s+\d+:\d\d:\d\d[,.]\d+ *--> *\d"),
}


class NeedsExtra(SmtError):
    """A document's library is not installed."""


def named_format(path: FilePath) -> str | None:
    """Returns the format of document that a file's name says, if it is one that we read."""
    return PROSE_SUFFIXES.get(plain_suffix(path))


def shown_format(start: str) -> str | None:
    """Returns the format of document that a text plainly starts as."""
    return next((format for format, pattern in _STARTS.items() if pattern.match(start)), None)


def open_prose(path: FilePath, format: str, encoding: str | None, saved: SavedText | None = None) -> Prose:
    """Reads a document in that format. `saved` is its text, if that has been read already."""
    try:
        if format == "docx":
            from torch_smt.formats.prose.word import WordFile

            return WordFile(path)
        if format == "html":
            return Page(saved or read_page(path, encoding), path)
        if format == "markdown":
            from torch_smt.formats.prose.markdown import MarkdownFile

            return MarkdownFile(saved or read_saved(path, encoding), path)
        return Subtitles(saved or read_saved(path, encoding), path, is_vtt=format == "vtt")
    except ImportError:
        remedy = "pip install 'torch-smt[documents]'"
        raise NeedsExtra(
            f"{display_name(path)}: {_TITLES[format]} files need the extra `documents`: {remedy}"
        ) from None
