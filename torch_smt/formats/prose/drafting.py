"""A document as a file with a gap for each sentence. It is filled in its own format, as a memory, or as lines."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, groupby
from pathlib import Path
from xml.sax.saxutils import quoteattr

from torch_smt.formats.documents.document import Document, Draft, Gap, SavedText
from torch_smt.formats.documents.memories import TmxDocument, XliffDocument
from torch_smt.formats.inline_codes import Part, holds_codes
from torch_smt.formats.layout import Layout
from torch_smt.formats.prose.blocks import Block, Kind, Piece, Prose, shared_depth, text_of
from torch_smt.formats.prose.coding import CodedSentence
from torch_smt.formats.prose.sentences import Stretch, cut_blocks
from torch_smt.formats.writers import XLIFF_OPENING, XML_DECLARATION, tmx_opening
from torch_smt.runtime.errors import require
from torch_smt.text.cells import fit_for_xml, xml_text
from torch_smt.text.wrapping import joint

_STYLES_MISPLACED = "The styles and links may not stand round the right words."
_TMX_CODES = {"whole": '<ph x="{0}">{1}</ph>', "opening": '<bpt i="{0}" x="{0}"/>', "closing": '<ept i="{0}"/>'}
_XLIFF_CODES = {"whole": '<ph id="{0}">{1}</ph>', "opening": '<bx id="{0}" rid="{0}"/>'}
_XLIFF_CODES["closing"] = '<ex id="e{0}" rid="{0}"/>'


def _joined(first: Block, between: Block, second: Block) -> Block:
    """Returns what stands between two translated sentences: a space where their script has them, and else none."""
    if any(piece.kind in (Kind.WALL, Kind.LINE_BREAK, Kind.WORD) or piece.text.strip() for piece in between):
        return between
    if not joint(text_of(first), text_of(second)):
        return [piece for piece in between if piece.kind is not Kind.TEXT]
    if text_of(between):
        return between
    styles = first[-1].styles[: shared_depth(first[-1].styles, second[0].styles)]
    return [*between, Piece(" ", first[-1].place, styles=styles)]


def _merged(block: Block) -> Block:
    """Joins the texts that follow each other in the same styles."""
    merged: Block = []
    for (is_text, _), run in groupby(block, lambda piece: (piece.kind is Kind.TEXT, piece.styles)):
        pieces = list(run)
        merged += [replace(pieces[0], text=text_of(pieces))] if is_text else pieces
    return merged


class ProseDocument(Document):
    """A document that comes back in its own format."""

    def __init__(self, prose: Prose, layout: Layout) -> None:
        super().__init__(prose.saved, layout)
        self.prose = prose
        self._stretches = cut_blocks(prose.blocks, layout.languages[0])
        self.sentences = [CodedSentence(one.pieces) for block in self._stretches for one in block if one.is_sentence]
        self.gaps = [Gap(sentence.place, sentence.text) for sentence in self.sentences]

    def fitted(self, drafts: Sequence[Draft]) -> list[Draft]:
        fitted = []
        for draft, sentence in zip(drafts, self.sentences):
            if not holds_codes(draft.text, sentence.parts):
                draft = Draft(draft.text, problems=(*draft.problems, _STYLES_MISPLACED))
            fitted.append(draft)
        return fitted

    def _translations(self, drafts: Sequence[Draft]) -> Iterator[Block]:
        """A draft with no text leaves its sentence as it was."""
        for sentence, draft in zip(self.sentences, drafts):
            yield sentence.pieces_of(draft.text.strip() or sentence.text)

    def filled(self, drafts: Sequence[Draft]) -> bytes:
        translations = self._translations(drafts)
        blocks = []
        for own, stretches in zip(self.prose.blocks, self._stretches):
            block: Block = []
            last: Block = []  # the latest sentence's translation
            between: Block = []
            for stretch in stretches:
                if not stretch.is_sentence:
                    between += stretch.pieces
                    continue
                translation = next(translations)
                block += (_joined(last, between, translation) if last else between) + translation
                last = translation
                between = []
            blocks.append(_merged(block + between) if last else own)
        return self.prose.written(blocks, self.layout.languages[1])


class ProseLines(ProseDocument):
    """A document that comes back as a sentence a line, with an empty line between its blocks."""

    def filled(self, drafts: Sequence[Draft]) -> bytes:
        translations = self._translations(drafts)
        paragraphs = []
        for stretches in self._stretches:
            lines = [Stretch(next(translations), True).text for stretch in stretches if stretch.is_sentence]
            paragraphs += ["".join(f"{line}\n" for line in lines)] if lines else []
        return "\n".join(paragraphs).encode()


def _segment(parts: Sequence[Part], elements: dict[str, str]) -> str:
    numbers: dict[object, int] = {}
    unused = count(1)
    xml = []
    for part in parts:
        if isinstance(part, str):
            xml.append(xml_text(part))
        else:
            number = numbers[part.node] if part.closes else numbers.setdefault(part.node, next(unused))
            xml.append(elements[part.part].format(number, xml_text(part.native)))
    return "".join(xml)


def _empty_tmx(document: ProseDocument) -> Iterator[str]:
    src = document.layout.languages[0]
    yield tmx_opening(str(src))
    for sentence in document.sentences:
        yield f'<tu>\n  <tuv xml:lang="{src}"><seg>{_segment(sentence.parts, _TMX_CODES)}</seg></tuv>\n</tu>'
    yield "</body>\n</tmx>"


def _empty_xliff(document: ProseDocument) -> Iterator[str]:
    src, tgt = document.layout.languages
    original = quoteattr(fit_for_xml(Path(document.layout.name).name))
    yield XLIFF_OPENING
    yield f'<file original={original} source-language="{src}" target-language="{tgt}" datatype="plaintext">\n<body>'
    for number, sentence in enumerate(document.sentences, 1):
        source = _segment(sentence.parts, _XLIFF_CODES)
        yield f'<trans-unit id="{number}">\n  <source>{source}</source>\n</trans-unit>'
    yield "</body>\n</file>\n</xliff>"


def as_memory(document: ProseDocument, format: str) -> Document:
    """Returns a TMX or XLIFF file with a unit for each sentence, which is then filled in and marked as any other is."""
    layout = document.layout
    require(all(layout.languages), f"{format.upper()} names its languages: give --src-lang and --tgt-lang")
    lines = _empty_tmx(document) if format == "tmx" else _empty_xliff(document)
    saved = SavedText("".join(f"{line}\n" for line in (XML_DECLARATION, *lines)))
    memory = TmxDocument(saved, layout) if format == "tmx" else XliffDocument(saved, layout)
    memory.gaps = [gap._replace(line=own.line) for gap, own in zip(memory.gaps, document.gaps, strict=True)]
    return memory
