"""A document of any format, as lines of sentences."""

import re
from dataclasses import dataclass

from torch_smt.formats.documents.opening import read_saved
from torch_smt.formats.layout import SUFFIXES, is_unread_document
from torch_smt.formats.prose.blocks import Prose
from torch_smt.formats.prose.opening import named_format, open_prose, shown_format
from torch_smt.formats.prose.sentences import cut_blocks
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath, plain_suffix
from torch_smt.text.lines import display_name
from torch_smt.text.sentence_splitting import placed_sentences
from torch_smt.text.wrapping import is_wrapped

_READ_FORMATS = "DOCX, HTML, Markdown, SRT, WebVTT or plain text"
_OTHER_STARTS = {"PDF": r"%PDF-\d", "RTF": r"\{\\rtf", "XML": r"\s*<\?xml\s"}


@dataclass(frozen=True)
class DocumentText:
    """The sentences of one document.

    Attributes:
        name: the file's name.
        lines: a sentence a line, with an empty line between paragraphs, headings, list items, cells and cues.
        places: where each line stands in the file, from 1. That is the paragraph in DOCX, the cue in subtitles, and
            the line in any other format. An empty line has the place of the line before it.
    """

    name: str
    lines: list[str]
    places: list[int]


def _sentences_of(prose: Prose, language: str | None) -> DocumentText:
    lines: list[str] = []
    places: list[int] = []
    for stretches in cut_blocks(prose.blocks, language):
        sentences = [stretch for stretch in stretches if stretch.is_sentence]
        if lines and sentences:
            lines.append("")
            places.append(places[-1])
        lines += [sentence.text for sentence in sentences]
        places += [sentence.pieces[0].place for sentence in sentences]
    return DocumentText(prose.name, lines, places)


def read_document(
    path: FilePath, *, language: str | None = None, encoding: str | None = None, split: bool = False
) -> DocumentText:
    """Reads the sentences of a DOCX, HTML, Markdown, SRT, WebVTT or plain text file.

    Plain text keeps its lines as they are, unless it is plainly hard-wrapped, or `split` says that it is running text.
    `language` chooses the rules for the ends of sentences.

    Raises:
        SmtError: if the file cannot be read, is in another format, or needs the extra `documents`.
    """
    name = display_name(path)
    if format := named_format(path):
        return _sentences_of(open_prose(path, format, encoding), language)
    suffix = plain_suffix(path)
    is_other = is_unread_document(path) or suffix in SUFFIXES
    require(not is_other, f"{name}: cannot read a {suffix} file as a document: save it as {_READ_FORMATS}")

    saved = read_saved(path, encoding)
    if format := shown_format(saved.text):
        return _sentences_of(open_prose(path, format, encoding, saved), language)
    for other, start in _OTHER_STARTS.items():
        require(
            not re.match(start, saved.text), f"{name}: cannot read {other} as a document: save it as {_READ_FORMATS}"
        )
    lines = list(saved.lines(name))
    if split or is_wrapped(lines):
        placed = list(placed_sentences(lines, language))
        return DocumentText(name, [sentence for sentence, _ in placed], [place for _, place in placed])
    return DocumentText(name, lines, list(range(1, len(lines) + 1)))
