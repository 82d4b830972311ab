"""The formats and their file names, what a user can say about a file of pairs, and what reading it finds out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from torch_smt.formats.pair import Languages as Languages, Pair, Standing
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath, plain_suffix
from torch_smt.runtime.progress import log
from torch_smt.text.language_tags import checked_tag
from torch_smt.text.lines import USFM_SUFFIXES

T = TypeVar("T")

INPUT_FORMATS = ("bars", "tsv", "csv", "jsonl", "tmx", "xliff", "po", "mo", "tbx", "xlsx", "ods", "parquet", "zip")
SUFFIXES = {
    **{f".{name}": name for name in INPUT_FORMATS[1:]},
    **{".tab": "tsv", ".json": "jsonl", ".ndjson": "jsonl", ".pot": "po", ".gmo": "mo", ".arrow": "parquet"},
    **dict.fromkeys((".xlf", ".sdlxliff", ".mqxliff", ".mxliff"), "xliff"),
    **dict.fromkeys((".xls", ".xlsm"), "xlsx"),
}
MEMORY_FORMATS = ("tmx", "xliff", "po", "mo", "tbx")
TEXT_TABLE_FORMATS = ("tsv", "csv", "jsonl")
FILLED_FORMATS = ("po", "xliff", "tmx", "csv", "tsv", "jsonl")
PROSE_SUFFIXES = {
    ".docx": "docx",
    **dict.fromkeys((".html", ".htm", ".xhtml"), "html"),
    **dict.fromkeys((".md", ".markdown"), "markdown"),
    ".srt": "srt",
    ".vtt": "vtt",
}
"""The formats of running text that formats/prose reads."""
SAMPLE_ROWS = 1000

_CONVERTERS = {
    **dict.fromkeys((".properties", ".strings"), "prop2po"),
    **dict.fromkeys((".yaml", ".yml"), "yaml2po"),
    **dict.fromkeys((".odt", ".odp"), "odf2xliff"),
    **dict.fromkeys((".resx", ".resw"), "resx2po"),
    **dict.fromkeys((".xcstrings", ".json5", ".jsonc"), "json2po"),
    **dict.fromkeys((".stringsdict", ".plist", ".wxl"), "flatxml2po"),
    ".dtd": "moz2po",
    **{f".{name}": f"{name}2po" for name in ("arb", "idml", "ini", "php", "rc", "toml", "ts")},
    ".ftl": "fluent2po",
}
"""Formats that mix keys or layout with their text, and translate-toolkit's program that takes the text out of each."""
_DOCUMENT_SUFFIXES = (".doc", ".docx", ".epub", ".pdf", ".ppt", ".pptx", ".rtf", ".sdltm", ".sdltb")
_UNREAD_SUFFIXES = (
    *(".docm", ".dotx", ".odg", ".fodt", ".pages", ".wpd", ".djvu", ".mobi", ".fb2", ".mht", ".mhtml", ".eml"),
    *(".xml", ".tex", ".rst", ".adoc", ".ipynb", ".usx", ".css", ".js"),
    *(".ass", ".ssa", ".sub", ".sbv", ".ttml", ".dfxp"),
    *(".png", ".jpg", ".jpeg", ".gif", ".tif", ".tiff", ".bmp", ".webp", ".heic", ".svg", ".ico"),
    *(".mp3", ".mp4", ".mkv", ".wav"),
)
"""Other files that lie among people's documents."""


class NotPairs(SmtError):
    """A file is whole, but holds something other than pairs."""


def needs_converter(name: FilePath, converter: str) -> NotPairs:
    return NotPairs(
        f"{name}: holds keys or layout beside its text: take the text out with translate-toolkit's {converter}, "
        "which pip install 'torch-smt[documents]' brings"
    )


def check_plain_input(path: FilePath) -> None:
    """Refuses a file whose name says that its lines are not sentences."""
    suffix = plain_suffix(path)
    if suffix in _CONVERTERS:
        raise needs_converter(path, _CONVERTERS[suffix])
    require(suffix not in _DOCUMENT_SUFFIXES, f"{path}: cannot read a {suffix} file: export it as XLIFF, TMX or text")


def is_unread_document(path: FilePath) -> bool:
    """Says whether a file's name is that of a format from which we cannot take the sentences."""
    suffix = plain_suffix(path)
    return suffix in (*_CONVERTERS, *_DOCUMENT_SUFFIXES, *_UNREAD_SUFFIXES) and suffix not in PROSE_SUFFIXES


def promised_format(path: FilePath | None) -> str | None:
    """Returns the format that a file's name promises, whether or not we can write it."""
    suffix = plain_suffix(path or "")
    if suffix in USFM_SUFFIXES:
        return "usfm"
    return suffix[1:] if suffix in (*_CONVERTERS, *_DOCUMENT_SUFFIXES) else SUFFIXES.get(suffix)


def check_plain_output(path: FilePath | None) -> None:
    """Refuses to put plain lines under a name that promises another format."""
    promised = promised_format(path)
    require(
        not promised,
        f"{path}: the name says {promised}, but the output is plain lines; "
        f"only a {', '.join(FILLED_FORMATS)} input comes back, in its own format",
    )


@dataclass
class Layout:
    """The settings for reading one file. A reader fills in `found`."""

    name: str  # of the file, for messages
    asked: Languages = (None, None)
    columns: tuple[int | str, ...] = ()  # titles, or numbers from 1
    header: bool | None = None
    is_word_list: bool = False  # so further columns are notes
    may_lack_tgt: bool = False  # as a file that is yet to be translated does
    is_quiet: bool = False  # the choices are not printed
    found: Languages = (None, None)  # as the file has them

    def __post_init__(self) -> None:
        self.asked = checked_tag(self.asked[0]), checked_tag(self.asked[1])
        require(len(self.columns) in (0, 2), "columns takes two: src, then tgt")

    @property
    def languages(self) -> Languages:
        return self.asked[0] or self.found[0], self.asked[1] or self.found[1]

    def at(self, line: int) -> str:
        return f"{self.name}, line {line}"

    def say(self, message: str) -> None:
        if not self.is_quiet:
            log.info(message)

    def pair(self, line: int, src: str, tgt: str, standing: Standing, src_is_draft: bool = False) -> Pair:
        """Returns a pair of this file. A draft is moved out of its side, and a pair with an empty side is missing."""
        if not src or not tgt:
            standing = Standing.MISSING
        if standing is not Standing.DRAFT:
            return Pair(src, tgt, line, self.name, self.languages, standing)
        if src_is_draft:
            return Pair("", tgt, line, self.name, self.languages, standing, draft=src)
        return Pair(src, "", line, self.name, self.languages, standing, draft=tgt)


def take_sample(rows: Iterator[T], is_filled: Callable[[T], object], size: int = SAMPLE_ROWS) -> list[T]:
    """Returns the first rows, up to so many that are not empty."""
    sample = []
    for row in rows:
        sample.append(row)
        if is_filled(row):
            size -= 1
            if size == 0:
                break
    return sample
