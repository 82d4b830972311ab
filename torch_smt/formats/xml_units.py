"""The units of a TMX, XLIFF or TBX file, streamed through expat. No entity is expanded and no other file opened."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from html.entities import name2codepoint
from typing import NoReturn
from xml.parsers import expat

from torch_smt.formats.layout import Layout
from torch_smt.runtime.errors import SmtError
from torch_smt.text.lines import MAX_LINE_CHARACTERS

ROOTS = {"tmx": "tmx", "xliff": "xliff", "martif": "tbx", "tbx": "tbx"}
_UNITS = ("tu", "trans-unit", "unit", "termentry", "conceptentry")
_HOLDERS = ("seg", "source", "seg-source", "target", "term")
_DEEPEST = 200
# CAT tools write control characters that XML forbids.
_CONTROLS = re.compile(
    r"[\x01-\x08\x0b\x0c\x0e-\x1f]|&#(?:x0{0,4}(?:[0-8BCEFbcef]|1[0-9A-Fa-f])|0{0,4}(?:[0-8]|1[124-9]|2\d|3[01]));"
)


@dataclass(slots=True, eq=False)
class Node:
    name: str  # as it is written
    tag: str  # in lower case, with no prefix
    attributes: dict[str, str]  # by names in lower case
    parent: "Node | None"
    line: int
    start: int  # of its opening tag, in bytes of UTF-8
    closing: int = 0  # where its closing tag starts, if it has one
    children: "list[Node | str]" = field(default_factory=list)  # outside units, only a header

    def elements(self, *tags: str) -> "list[Node]":
        return [child for child in self.children if isinstance(child, Node) and child.tag in tags]

    def first(self, tag: str) -> "Node | None":
        return next(iter(self.elements(tag)), None)

    def descendants(self) -> "Iterator[Node]":
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            waiting += [child for child in reversed(node.children) if isinstance(child, Node)]

    def lineage(self) -> "Iterator[Node]":
        node: Node | None = self
        while node:
            yield node
            node = node.parent

    def inherited(self, *names: str) -> str:
        return next((node.attributes[name] for node in self.lineage() for name in names if name in node.attributes), "")

    @property
    def text(self) -> str:
        return "".join(child if isinstance(child, str) else child.text for child in self.children)


def _as_blank(control: re.Match[str]) -> str:
    """Of the same length, so that places in the file stay true."""
    size = len(control[0])
    return " " if size == 1 else "&#9;" if size == 4 else f"&#{32:0{size - 3}};"


class _Reader:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.parser = layout, expat.ParserCreate()
        self.units: list[Node] = []
        self.blank_bytes = self.blank_lines = 0  # before the declaration, where XML allows none
        self._open: Node | None = None
        self._unit: Node | None = None
        self._depth = self._size = self._unheard = 0
        self.parser.buffer_text = True
        self.parser.UseForeignDTD(True)  # so that an unknown entity comes to `_skipped`; no DTD is ever read
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler, self.parser.SkippedEntityHandler = self._characters, self._skipped
        self.parser.EntityDeclHandler = lambda name, *_: self._fail(
            f"declares the entity {name!r}, which is not allowed"
        )

    def _fail(self, cause: str) -> NoReturn:
        raise SmtError(f"{self.layout.at(self.parser.CurrentLineNumber + self.blank_lines)}: {cause}")

    def _skipped(self, name: str, _: object) -> None:
        if name not in name2codepoint:
            self._fail(f"the entity &{name}; is not defined")
        self._characters(chr(name2codepoint[name]))

    def _start(self, name: str, given: dict[str, str]) -> None:
        tag, attributes = name.rpartition(":")[2].lower(), {key.lower(): value for key, value in given.items()}
        place = self.parser.CurrentLineNumber + self.blank_lines, self.parser.CurrentByteIndex + self.blank_bytes
        node = Node(name, tag, attributes, self._open, *place)
        if not self._open and tag not in ROOTS:
            self._fail(f"expected <tmx> or <xliff> or TBX's <martif>, found <{tag[:40]}>")
        if self._depth == _DEEPEST:
            self._fail(f"elements are nested more than {_DEEPEST} deep")
        if self._open and (self._unit or tag == "header"):
            self._open.children.append(node)
        self._unit = self._unit or (node if tag in _UNITS else None)
        self._open, self._depth, self._unheard = node, self._depth + 1, 0
        self._size = 0 if tag in _HOLDERS or not self._unit else self._size + 1

    def _characters(self, text: str) -> None:
        self._unheard = 0
        if self._unit and self._open:
            self._open.children.append(text)
            self._size += len(text)
            if self._size > MAX_LINE_CHARACTERS:
                self._fail(f"a segment is longer than {MAX_LINE_CHARACTERS:,} characters")

    def _end(self, _: str) -> None:
        assert self._open
        self._open.closing = self.parser.CurrentByteIndex + self.blank_bytes
        if self._open is self._unit:
            self.units.append(self._open)
            self._unit = None
        self._open, self._depth = self._open.parent, self._depth - 1

    def feed(self, text: str, last: bool) -> None:
        self._unheard += len(text)
        try:
            self.parser.Parse(_CONTROLS.sub(_as_blank, text), last)
        except expat.ExpatError as error:
            cause = "the file is cut short" if last and self._open else expat.ErrorString(error.code)
            raise SmtError(f"{self.layout.at(error.lineno + self.blank_lines)}: not well-formed XML: {cause}") from None
        if self._unheard > 4 * MAX_LINE_CHARACTERS:
            self._fail(f"a tag or comment is longer than {4 * MAX_LINE_CHARACTERS:,} characters")


def xml_units(blocks: Iterable[str], layout: Layout) -> Iterator[Node]:
    reader, held, opened = _Reader(layout), "", False
    for block in blocks:
        text = held + block if opened else block.lstrip()
        if not opened:
            blanks = block[: len(block) - len(text)]
            reader.blank_bytes += len(blanks.encode())
            reader.blank_lines += blanks.count("\n")
        cut = text.rfind("&", -12) % (len(text) + 1)  # a character reference must not be split
        opened, held = opened or bool(text), text[cut:]
        reader.feed(text[:cut], False)
        yield from reader.units
        reader.units.clear()
    reader.feed(held, True)
    yield from reader.units
