"""DOCX, through python-docx. A translated paragraph gets new runs, and all else in the file stays as it is."""

import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

from docx.opc.exceptions import OpcError
from docx.opc.oxml import serialize_part_xml
from docx.opc.package import OpcPackage
from docx.opc.part import XmlPart
from docx.oxml import OxmlElement, parse_xml
from docx.oxml.ns import qn
from docx.text.font import Font
from lxml import etree

from torch_smt.formats.prose.blocks import (
    Block,
    Edge,
    Kind,
    Piece,
    Prose,
    Style,
    has_wording,
    is_right_to_left,
    text_of,
    with_edges,
)
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath
from torch_smt.text.language_tags import base_language

Element = Any

_MOST_XML_BYTES = 100_000_000
_MOST_UNPACKED_BYTES = 2**31
_STORIES = ("document.main", "footnotes", "endnotes", "header", "footer")
"""The parts that hold text, as their content types name them, in the order of reading."""
_FALLBACK = "{http://schemas.openxmlformats.org/markup-compatibility/2006}Fallback"
_FORMULA = qn("m:oMath")


def _tags(listed: str) -> frozenset[str]:
    return frozenset(qn(f"w:{name}") for name in listed.split())


_CONTAINERS = _tags("hyperlink ins moveTo smartTag customXml sdt sdtContent dir bdo")
_PROPERTIES = _tags("pPr rPr sdtPr sdtEndPr smartTagPr customXmlPr")
_DELETED = _tags("del moveFrom")
_LINE_BREAKS = _tags("br cr")
_WALLS = _tags("br tab ptab")
_FIELD_PARTS = _tags("fldChar instrText")
_HINTS = _tags("proofErr lastRenderedPageBreak softHyphen")
"""These are about the src's words, so a translation is better without them."""
_UNSEEN_PROPERTIES = _tags("lang noProof webHidden")
_CODE_STYLE = re.compile(
    r"Source(?:Code|Text)|VerbatimChar|HTML(?:Code|Preformatted)|PreformattedText|Code(?:Block|Char)?"
)
"""The styles that Word, LibreOffice and pandoc give to code."""
_RANGES = {qn(f"w:{name}End"): qn(f"w:{name}Start") for name in ("bookmark", "commentRange", "perm")}
# The schema fixes the order of properties. These come after the ones that we set.
_AFTER_LANGUAGE = ("w:eastAsianLayout", "w:specVanish", "w:oMath", "w:rPrChange")
_AFTER_DIRECTION = (
    *("w:adjustRightInd", "w:snapToGrid", "w:spacing", "w:ind", "w:contextualSpacing", "w:mirrorIndents"),
    *("w:suppressOverlap", "w:jc", "w:textDirection", "w:textAlignment", "w:textboxTightWrap", "w:outlineLvl"),
    *("w:divId", "w:cnfStyle", "w:rPr", "w:sectPr", "w:pPrChange"),
)
_OFF = ("0", "false", "off")


def _is_text(content: Element) -> bool:
    return bool(content.tag in (qn("w:t"), qn("w:noBreakHyphen")))


def _shown_text(elements: Sequence[Element]) -> str:
    return "".join(text.text or "" for element in elements for text in element.iter(qn("w:t"), qn("m:t")))


def _look(run: Element) -> tuple[object, ...]:
    """Returns what tells a run's formatting from another's. Word also cuts runs where a reader sees no change."""
    look = []
    for setting in run.iterfind(f"{qn('w:rPr')}//*"):
        values = sorted(item for item in setting.attrib.items() if item[0] != qn("w:hint"))
        if setting.tag not in _UNSEEN_PROPERTIES and (values or setting.tag != qn("w:rFonts")):
            look.append((setting.tag, *values))
    return tuple(look)


def _is_hidden(run: Element) -> bool:
    setting = run.find(f"{qn('w:rPr')}/{qn('w:vanish')}")
    return setting is not None and setting.get(qn("w:val")) not in _OFF


def _is_code(element: Element) -> bool:
    """Says whether a paragraph or a run has a style for code."""
    styles = element.xpath("w:pPr/w:pStyle/@w:val | w:rPr/w:rStyle/@w:val")
    return any(_CODE_STYLE.fullmatch(style) for style in styles)


def _empty_copy(element: Element) -> Element:
    """Returns a run or a container with its properties, and nothing in it."""
    copy = element.makeelement(element.tag, element.attrib)
    copy.extend(deepcopy(child) for child in element if child.tag in _PROPERTIES)
    return copy


def _field_marks(element: Element) -> list[str]:
    return [mark.get(qn("w:fldCharType")) for mark in element.iterfind(qn("w:fldChar"))]


def _fields(children: Sequence[Element]) -> dict[int, int]:
    """Returns the position of each field's last run by that of its first, if it starts and ends among these."""
    ends = {}
    starts = []
    for position, child in enumerate(children):
        for mark in _field_marks(child):
            if mark == "begin":
                starts.append(position)
            elif mark == "end" and starts:
                ends[starts.pop()] = position
    return ends


class _Paragraph:
    """Reads one paragraph.

    A piece that is not text holds its elements. A style holds a run or a container to copy, or the runs that open
    and close a link's field. The commonest formatting is no style, so that a plain sentence has none.
    """

    def __init__(self, element: Element, place: int) -> None:
        self.element = element
        self._place = place
        lengths: Counter[tuple[object, ...]] = Counter()
        runs = {}
        for run in element.iterfind(qn("w:r")):
            if length := sum(len(text.text or "") for text in run.iterfind(qn("w:t"))):
                lengths[_look(run)] += length
                runs[_look(run)] = run
        self._usual_look = max(lengths, key=lambda look: (not look, lengths[look]), default=())
        self._usual_run = runs.get(self._usual_look, OxmlElement("w:r"))
        self._last_style: tuple[tuple[object, ...], Style] | None = None
        self.block = list(self._pieces(list(element), ()))

    def _run_styles(self, run: Element) -> tuple[Style, ...]:
        look = _look(run)
        if look == self._usual_look:
            self._last_style = None
            return ()
        if not self._last_style or self._last_style[0] != look:
            self._last_style = look, Style(run)
        return (self._last_style[1],)

    def _kept(self, kind: Kind, elements: Sequence[Element], styles: tuple[Style, ...]) -> Piece:
        """Returns a piece that is not text. It does not interrupt the formatting of the text round it."""
        ongoing = (self._last_style[1],) if self._last_style else ()
        shown = _shown_text(elements) if kind is Kind.WORD else ""
        return Piece(shown, self._place, kind, list(elements), styles + ongoing)

    def _run_pieces(self, run: Element, styles: tuple[Style, ...]) -> Iterator[Piece]:
        for content in run:
            if content.tag in _PROPERTIES | _HINTS:
                continue
            if _is_text(content) and not _is_hidden(run) and not _is_code(run):
                text = content.text or "" if content.tag == qn("w:t") else "\u2011"
                yield Piece(text, self._place, styles=styles + self._run_styles(run))
                continue
            piece = self._kept(Kind.POINT, [content], styles)
            if _is_text(content) and not _is_hidden(run):
                piece = replace(piece, text=content.text or "", kind=Kind.WORD)
            elif content.tag in _LINE_BREAKS and content.get(qn("w:type")) in (None, "textWrapping"):
                piece = replace(piece, text=" ", kind=Kind.LINE_BREAK)
            elif content.tag in _WALLS:
                piece = replace(piece, text=" ", kind=Kind.WALL)
            elif content.tag in _FIELD_PARTS:  # of a field that goes on in another paragraph
                piece = replace(piece, kind=Kind.WALL)
            elif content.tag == qn("w:ruby"):
                piece = replace(piece, text=_shown_text(content.findall(qn("w:rubyBase"))), kind=Kind.WORD)
            yield piece

    def _inside(self, style: Style, children: Sequence[Element], styles: tuple[Style, ...]) -> Iterator[Piece]:
        self._last_style = None
        yield from self._pieces(children, (*styles, style))
        self._last_style = None

    def _field_pieces(self, runs: Sequence[Element], styles: tuple[Style, ...]) -> Iterator[Piece]:
        """A link's text is wording. Word itself makes the text of any other field, such as a page number."""
        parting = next((position for position, run in enumerate(runs) if "separate" in _field_marks(run)), 0)
        head = runs[: parting + 1]
        command = "".join(text.text or "" for run in head for text in run.iterfind(qn("w:instrText")))
        shown = _shown_text(runs)
        if command.split()[:1] == ["HYPERLINK"] and shown and not _shown_text([*head, runs[-1]]):
            yield from self._inside(Style(list(head), [runs[-1]]), runs[parting + 1 : -1], styles)
        else:
            yield self._kept(Kind.WORD if shown else Kind.POINT, runs, styles)

    def _pieces(self, children: Sequence[Element], styles: tuple[Style, ...]) -> Iterator[Piece]:
        fields = _fields(children)
        following = 0
        for position, child in enumerate(children):
            if position < following or child.tag in _PROPERTIES | _HINTS:
                continue
            if position in fields:
                following = fields[position] + 1
                yield from self._field_pieces(children[position:following], styles)
            elif child.tag == qn("w:r"):
                yield from self._run_pieces(child, styles)
            elif child.tag in _CONTAINERS and _shown_text([child]):
                yield from self._inside(Style(child), list(child), styles)
            elif child.tag in (qn("w:fldSimple"), _FORMULA):
                yield self._kept(Kind.WORD, [child], styles)
            else:
                yield self._kept(Kind.POINT, [child], styles)

    def write(self, block: Block, language: str | None) -> None:
        """Moves what is not text, since a text box may hold paragraphs that are yet to be written."""
        self.element[:] = [child for child in self.element if child.tag == qn("w:pPr")]
        parents = [self.element]
        models = [self._usual_run]  # the runs whose formatting new text gets
        for item in with_edges(block):
            if isinstance(item, Piece):
                parents[-1].extend(_elements_of(item, models[-1], language))
            elif isinstance(item.style.opening, list):
                parents[-1].extend(map(deepcopy, item.style.opening if item.opens else item.style.closing))
            else:
                _cross(item, parents, models)
        _order_ranges(self.element)
        if language:
            _set_direction(self.element, is_right_to_left(language))


def _order_ranges(paragraph: Element) -> None:
    """The words of a bookmark or a comment may have changed places, but its start must come before its end."""
    ends = {}
    for mark in list(paragraph.iter(*_RANGES, *_RANGES.values())):
        key = _RANGES.get(mark.tag, mark.tag), mark.get(qn("w:id"))
        if mark.tag in _RANGES:
            ends[key] = mark
        elif key in ends:
            ends[key].addprevious(mark)


def _set_direction(paragraph: Element, is_turned: bool) -> None:
    setting = paragraph.find(f"{qn('w:pPr')}/{qn('w:bidi')}")
    if setting is not None:
        setting.set(qn("w:val"), str(int(is_turned)))
    elif is_turned:
        paragraph.get_or_add_pPr().insert_element_before(OxmlElement("w:bidi"), *_AFTER_DIRECTION)


def _set_language(run: Element, language: str) -> None:
    """Otherwise Word would check the translation's spelling as the src language, and lay it out in that direction."""
    is_turned = is_right_to_left(language)
    Font(run).rtl = is_turned or None
    properties = run.get_or_add_rPr()
    properties.remove_all("w:lang")
    script = "w:eastAsia" if base_language(language) in ("ja", "ko", "zh") else "w:val"
    if is_turned:
        script = "w:bidi"
    properties.insert_element_before(OxmlElement("w:lang", {qn(script): language}), *_AFTER_LANGUAGE)


def _cross(edge: Edge, parents: list[Element], models: list[Element]) -> None:
    """Enters or leaves a run's formatting, or a container."""
    element = edge.style.opening
    is_run = element.tag == qn("w:r")
    if not edge.opens:
        (models if is_run else parents).pop()
    elif is_run:
        models.append(element)
    else:
        parents[-1].append(_empty_copy(element))
        parents.append(parents[-1][-1])


def _elements_of(piece: Piece, model: Element, language: str | None) -> Iterator[Element]:
    if piece.kind is Kind.TEXT:
        text = OxmlElement("w:t", {qn("xml:space"): "preserve"})
        text.text = piece.text
        run = _empty_copy(model)
        run.append(text)
        if language:
            _set_language(run, language)
        yield run
        return
    for element in piece.native:
        parent = element.getparent()
        if parent is not None and parent.tag == qn("w:r"):
            run = _empty_copy(parent)
            run.append(element)
            yield run
        else:
            yield element


def _check_sizes(archive: zipfile.ZipFile, name: str) -> None:
    members = archive.infolist()
    # Whatever its name, a member that packs so well is no picture.
    texts = (
        one for one in members if one.filename.endswith((".xml", ".rels")) or one.file_size > 50 * one.compress_size
    )
    xml_bytes = sum(member.file_size for member in texts)
    require(xml_bytes <= _MOST_XML_BYTES, f"{name}: unpacks to over {_MOST_XML_BYTES // 10**6} MB of XML")
    require(sum(member.file_size for member in members) <= _MOST_UNPACKED_BYTES, f"{name}: unpacks to over 2 GB")


def _stories(content: bytes, name: str) -> dict[str, Element]:
    """Returns the XML of the parts that hold text, by their names in the archive."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_sizes(archive, name)
        parts = sorted(OpcPackage.open(io.BytesIO(content)).iter_parts(), key=lambda part: part.partname)
        stories = {
            part.partname.membername: part.element if isinstance(part, XmlPart) else parse_xml(part.blob)
            for story in _STORIES
            for part in parts
            if part.content_type.endswith(f".wordprocessingml.{story}+xml")
        }
    except zipfile.BadZipFile:
        is_locked = content.startswith(b"\xd0\xcf\x11\xe0")
        cause = "has a password, or is an old .doc file" if is_locked else "is damaged, or is not a DOCX file"
        raise SmtError(f"{name}: {cause}") from None
    except (OpcError, KeyError, ValueError, RuntimeError, EOFError, zlib.error, etree.LxmlError) as error:
        raise SmtError(f"{name}: is damaged, or is not a DOCX file: {error}") from None
    is_word = any(story.tag == qn("w:document") for story in stories.values())
    require(is_word, f"{name}: is not an ordinary Word document: save it as Word Document (.docx), and not as Strict")
    has_entities = any(story.getroottree().docinfo.doctype for story in stories.values())
    require(not has_entities, f"{name}: its XML has a DOCTYPE, which is not allowed")
    return stories


class WordFile(Prose):
    """The body comes first, then footnotes, endnotes, headers and footers. Paragraphs are counted in that order."""

    def __init__(self, path: FilePath) -> None:
        self.name = str(path)
        try:
            self._content = Path(path).read_bytes()
        except OSError as error:
            raise SmtError(f"{path}: cannot read: {error.strerror}") from None
        self._stories = _stories(self._content, self.name) if self._content else {}
        self._paragraphs: list[_Paragraph] = []
        # Word saves each text box a second time, for older programs. Such a copy follows its original.
        self._copies: list[tuple[_Paragraph, int]] = []
        originals: dict[str, int] = {}
        place = 0
        for story in self._stories.values():
            for element in story.iter(qn("w:p")):
                around = {ancestor.tag for ancestor in element.iterancestors()}
                place += _FALLBACK not in around
                paragraph = _Paragraph(element, place)
                if around & _DELETED or _is_code(element) or not has_wording(paragraph.block):
                    continue
                text = text_of(paragraph.block)
                if _FALLBACK in around and text in originals:
                    self._copies.append((paragraph, originals[text]))
                else:
                    originals[text] = len(self._paragraphs)
                    self._paragraphs.append(paragraph)
        self.blocks = [paragraph.block for paragraph in self._paragraphs]

    def written(self, blocks: Sequence[Block], language: str | None) -> bytes:
        if not self._content:
            return b""
        for paragraph, block in zip(self._paragraphs, blocks):
            if block != paragraph.block:
                paragraph.write(block, language)
        for copy, original in self._copies:
            copy.element[:] = [deepcopy(child) for child in self._paragraphs[original].element]
        packed = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(self._content)) as old, zipfile.ZipFile(packed, "w") as new:
            for member in old.infolist():
                story = self._stories.get(member.filename)
                new.writestr(member, old.read(member) if story is None else serialize_part_xml(story))
        return packed.getvalue()
