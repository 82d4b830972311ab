"""Streams the units of a TMX, XLIFF or TBX file through expat. No entity is expanded and no other file is opened."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from html.entities import name2codepoint
from typing import NoReturn
from xml.parsers import expat

from torch_smt.formats.layout import Layout
from torch_smt.runtime.errors import SmtError
from torch_smt.text.lines import MAX_LINE_CHARACTERS

ROOTS = {"tmx": "tmx", "xliff": "xliff", "martif": "tbx", "tbx": "tbx"}
"""The format that each root element shows."""
_UNITS = frozenset(("tu", "trans-unit", "unit", "termentry", "conceptentry"))
_SEGMENTS = frozenset(("seg", "source", "seg-source", "target", "term"))
_DEEPEST = 200
_MOST_ELEMENTS_IN_A_UNIT = 100_000
_LONGEST_TAG = 4 * MAX_LINE_CHARACTERS
_LONGEST_REFERENCE = 12
# CAT tools write control characters that XML forbids.
_CONTROLS = re.compile(
    r"[\x01-\x08\x0b\x0c\x0e-\x1f]|&#(?:x0{0,4}(?:[0-8BCEFbcef]|1[0-9A-Fa-f])|0{0,4}(?:[0-8]|1[124-9]|2\d|3[01]));"
)


@dataclass(slots=True, eq=False)
class Node:
    """An element, with its place in the file."""

    name: str  # as it is written
    tag: str  # in lower case, with no prefix
    attributes: dict[str, str]  # by names in lower case
    parent: "Node | None"
    children: "list[Node | str]"  # outside a unit, only a header is kept
    line: int
    start: int  # of its opening tag, in bytes of UTF-8
    closing: int = 0  # where its closing tag starts, if it has one

    def elements(self, *tags: str) -> "list[Node]":
        return [child for child in self.children if isinstance(child, Node) and child.tag in tags]

    def first(self, tag: str) -> "Node | None":
        for child in self.children:
            if isinstance(child, Node) and child.tag == tag:
                return child
        return None

    def descendants(self) -> "Iterator[Node]":
        """Yields the node and all the elements inside it, in the file's order."""
        waiting = [self]
        while waiting:
            node = waiting.pop()
            yield node
            waiting += [child for child in reversed(node.children) if isinstance(child, Node)]

    def lineage(self) -> "Iterator[Node]":
        """Yields the node and all the elements around it, the root last."""
        node: Node | None = self
        while node:
            yield node
            node = node.parent

    def inherited(self, *names: str) -> str:
        """Returns the nearest value of one of those attributes, on the node or around it."""
        for node in self.lineage():
            for name in names:
                if name in node.attributes:
                    return node.attributes[name]
        return ""

    @property
    def text(self) -> str:
        return "".join(child if isinstance(child, str) else child.text for child in self.children)


def _as_blank(control: re.Match[str]) -> str:
    """Returns white space of the same length, so that places in the file stay true."""
    size = len(control[0])
    if size == 1:
        return " "
    return "&#9;" if size == 4 else f"&#{32:0{size - 3}};"


class _Reader:
    def __init__(self, layout: Layout) -> None:
        self.units: list[Node] = []
        self._layout = layout
        self._has_begun = False
        self._blank_bytes = 0  # before the declaration, where XML allows none
        self._blank_lines = 0
        self._open: Node | None = None
        self._unit: Node | None = None
        self._depth = 0
        self._elements_in_unit = 0
        self._segment_length = 0
        self._fed_since_event = 0
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.UseForeignDTD(True)  # so that an unknown entity comes to `_entity`; no DTD is ever read
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._characters
        self._parser.SkippedEntityHandler = self._entity
        self._parser.EntityDeclHandler = self._declaration

    def _fail(self, cause: str) -> NoReturn:
        raise SmtError(f"{self._layout.at(self._parser.CurrentLineNumber + self._blank_lines)}: {cause}")

    def _declaration(self, name: str, *_: object) -> None:
        self._fail(f"declares the entity {name!r}, which is not allowed")

    def _entity(self, name: str, _: object) -> None:
        if name not in name2codepoint:
            self._fail(f"the entity &{name}; is not defined")
        self._characters(chr(name2codepoint[name]))

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2].lower()
        if attributes:
            attributes = {key.lower(): value for key, value in attributes.items()}
        line = self._parser.CurrentLineNumber + self._blank_lines
        node = Node(name, tag, attributes, self._open, [], line, self._parser.CurrentByteIndex + self._blank_bytes)
        if self._open is None:
            if tag not in ROOTS:
                self._fail(
                    f"expected <tmx> or <xliff> or TBX's <martif>, found <{tag[:40]}>; "
                    "translate-toolkit's converters, such as android2po and flatxml2po, take the text out of other XML"
                )
        elif self._unit or tag == "header":
            self._open.children.append(node)
            self._elements_in_unit += 1
            if self._elements_in_unit > _MOST_ELEMENTS_IN_A_UNIT:
                self._fail(f"a unit has more than {_MOST_ELEMENTS_IN_A_UNIT:,} elements")
        elif tag in _UNITS:
            self._unit = node
            self._elements_in_unit = 0
        if self._depth == _DEEPEST:
            self._fail(f"elements are nested more than {_DEEPEST} deep")
        if tag in _SEGMENTS or tag in _UNITS:
            self._segment_length = 0
        self._open = node
        self._depth += 1
        self._fed_since_event = 0

    def _characters(self, text: str) -> None:
        self._fed_since_event = 0
        if self._unit and self._open:
            self._open.children.append(text)
            self._segment_length += len(text)
            if self._segment_length > MAX_LINE_CHARACTERS:
                self._fail(f"a segment is longer than {MAX_LINE_CHARACTERS:,} characters")

    def _end(self, _: str) -> None:
        node = self._open
        assert node
        node.closing = self._parser.CurrentByteIndex + self._blank_bytes
        if node is self._unit:
            self.units.append(node)
            self._unit = None
        self._open = node.parent
        self._depth -= 1

    def feed(self, text: str, is_last: bool) -> None:
        if not self._has_begun:
            blanks = text[: len(text) - len(text.lstrip())]
            self._blank_bytes += len(blanks.encode())
            self._blank_lines += blanks.count("\n")
            text = text.lstrip()
            self._has_begun = bool(text)
        self._fed_since_event += len(text)
        try:
            self._parser.Parse(_CONTROLS.sub(_as_blank, text), is_last)
        except expat.ExpatError as error:
            cause = "the file is cut short" if is_last and self._open else expat.ErrorString(error.code)
            where = self._layout.at(error.lineno + self._blank_lines)
            raise SmtError(f"{where}: not well-formed XML: {cause}") from None
        if self._fed_since_event > _LONGEST_TAG:
            self._fail(f"a tag or comment is longer than {_LONGEST_TAG:,} characters")


def xml_units(blocks: Iterable[str], layout: Layout) -> Iterator[Node]:
    reader = _Reader(layout)
    held = ""
    for block in blocks:
        # A character reference at the end of a block waits for the next, so that `_CONTROLS` sees it whole.
        text = held + block
        cut = text.rfind("&", -_LONGEST_REFERENCE)
        held = text[cut:] if cut >= 0 else ""
        reader.feed(text[: len(text) - len(held)], is_last=False)
        yield from reader.units
        reader.units.clear()
    reader.feed(held, is_last=True)
    yield from reader.units
