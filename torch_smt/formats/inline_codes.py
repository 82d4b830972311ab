"""The elements inside a segment that stand for the original's formatting and placeholders."""

import re
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, takewhile
from typing import Literal

import regex

from torch_smt.formats.xml_units import Node
from torch_smt.text.words import UNSPACED_CLASS

CODE_NAME = regex.compile(r"(\{ph\d{1,9}\}|</?g\d{1,9}>)")
"""How codes are written for the translator, which takes the first kind for a placeholder and the others for tags."""
_OPENERS = ("bpt", "bx", "sc", "sm")
_CLOSERS = ("ept", "ex", "ec", "em")
_PLACEHOLDERS = ("ph", "x", "it", "ut", "cp")
_TRANSPARENT_MARKS = ("seg", "x-sdl-added", "x-mq-tc")
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_GAP = "\ufffe"  # stands where a placeholder stood; XML cannot hold this character
_SPACED_LETTER = rf"[[\p{{L}}\p{{M}}\p{{N}}]--{UNSPACED_CLASS}--\p{{Hangul}}]"
_GAP_BETWEEN_WORDS = regex.compile(rf"(?<={_SPACED_LETTER}|[.,;:!?]){_GAP}++(?={_SPACED_LETTER})", regex.V1)


@dataclass(frozen=True, slots=True, eq=False)
class Code:
    """An element that is copied into a translation, or one of the two tags of an element around text."""

    node: Node
    part: Literal["whole", "opening", "closing"]
    protected: str = ""  # text that is not to be translated, and goes with it
    run: tuple[Node | None, Node | None] | None = None  # the markers round that text; None is the edge of `node`

    @property
    def opens(self) -> bool:
        return self.part == "opening" or (self.node.tag in _OPENERS and not self.run)

    @property
    def closes(self) -> bool:
        return self.part == "closing" or self.node.tag in _CLOSERS

    @property
    def native(self) -> str:
        """What the original had there, if the file says."""
        if self.part != "whole":
            return ""
        return self.attribute("equiv-text", "equiv") or self.protected or self.node.text

    def attribute(self, *names: str) -> str:
        return next((self.node.attributes[name] for name in names if name in self.node.attributes), "")


Part = str | Code


def _is_protected(node: Node) -> bool:
    return node.attributes.get("mtype") == "protected" or node.attributes.get("translate") == "no"


def _is_deleted(node: Node) -> bool:
    return node.attributes.get("mtype") == "x-sdl-deleted" or "del" in (node.attributes.get("mq:tctype"), node.tag)


def _protected_run(parent: Node, marker: Node, following: Iterator[Node | str]) -> Code:
    """Takes all from XLIFF 2's `<sm translate="no"/>` to its `<em/>` as one code. Either may be in another segment."""
    first = marker if marker.parent is parent else None
    text = ""
    for child in following:
        if isinstance(child, str):
            text += child
        elif child.tag == "em" and child.attributes.get("startref") == marker.attributes.get("id"):
            return Code(parent, "whole", text, (first, child))
        else:
            text += child.text
    return Code(parent, "whole", text, (first, None))


def parts_of(node: Node | None, open_marker: Node | None = None) -> list[Part]:
    """Returns a segment's text and codes in order, without the text that a tracked change has deleted.

    An `open_marker` is one from an earlier segment, whose protected text goes on in this one.
    """
    if not node:
        return []
    children = iter(node.children)
    parts: list[Part] = [_protected_run(node, open_marker, children)] if open_marker else []
    for child in children:
        if isinstance(child, str):
            parts.append(child)
        elif _is_deleted(child):
            continue
        elif _is_protected(child):
            parts.append(
                _protected_run(node, child, children) if child.tag == "sm" else Code(child, "whole", child.text)
            )
        elif child.attributes.get("mtype") in _TRANSPARENT_MARKS:
            parts += parts_of(child)
        elif child.tag in (*_OPENERS, *_CLOSERS, *_PLACEHOLDERS) or not child.children:
            parts.append(Code(child, "whole"))
        else:
            parts += [Code(child, "opening"), *parts_of(child), Code(child, "closing")]
    return parts


def plain_text(parts: Sequence[Part]) -> str:
    """Returns one line with no codes. A placeholder between two words leaves a space, in scripts that have spaces."""
    text = ""
    for part in parts:
        if isinstance(part, str):
            text += part
        elif part.protected:
            text += part.protected
        elif part.node.tag in _PLACEHOLDERS:
            text += _GAP
    if _GAP in text:
        text = _GAP_BETWEEN_WORDS.sub(" ", text).replace(_GAP, "")
    words = text.replace("\t", " ").replace("\r", " ").replace("\n", " ").split(" ")
    return " ".join(filter(None, words))


def codes_in(parts: Sequence[Part]) -> list[Code]:
    return [part for part in parts if isinstance(part, Code)]


def closing_codes(codes: Sequence[Code]) -> dict[Code, Code]:
    """Returns the code that closes each opening one, where the segment has both."""
    partners = {}
    waiting: dict[object, list[Code]] = defaultdict(list)
    for code in codes:
        key = code.attribute("startref", "i", "rid", "id") if code.part == "whole" else code.node
        if code.opens:
            waiting[key].append(code)
        elif code.closes and waiting[key]:
            partners[waiting[key].pop()] = code
    return partners


def name_codes(parts: Sequence[Part]) -> dict[Code, str]:
    """Numbers the codes in order, passing over any name that the text happens to hold."""
    codes = codes_in(parts)
    if not codes:
        return {}
    text = "".join(part for part in parts if isinstance(part, str))
    taken = {name.strip("{ph</g>}") for name in CODE_NAME.findall(text)}
    numbers = (number for number in count(1) if str(number) not in taken)
    partners = closing_codes(codes)
    names: dict[Code, str] = {}
    for code in codes:
        if code in partners:
            number = next(numbers)
            names[code] = f"<g{number}>"
            names[partners[code]] = f"</g{number}>"
        elif code not in names:
            names[code] = f"{{ph{next(numbers)}}}"
    return names


def _identity(code: Code) -> tuple[str, str, str]:
    return code.node.tag, code.part, code.attribute("x", "id") or code.native


def name_alike(parts: Sequence[Part], src_names: dict[Code, str]) -> dict[Code, str]:
    """Gives a translation's codes the names of the src's codes with the same id, or else with the same content."""
    offered: dict[tuple[str, str, str], deque[str]] = defaultdict(deque)
    for code, name in src_names.items():
        offered[_identity(code)].append(name)
    codes = codes_in(parts)
    partners = closing_codes(codes)
    names: dict[Code, str] = {}
    for code in codes:
        if code not in names and offered[_identity(code)]:
            names[code] = offered[_identity(code)].popleft()
            if code in partners and names[code].startswith("<g"):
                names[partners[code]] = names[code].replace("<", "</")
    return names


def coded_text(parts: Sequence[Part], names: dict[Code, str]) -> str:
    return "".join([part if isinstance(part, str) else names.get(part, "") for part in parts])


def native_text(parts: Sequence[Part]) -> str:
    return "".join([part if isinstance(part, str) else part.native for part in parts])


def is_blank(node: Node | None) -> bool:
    """Says whether a segment has neither text nor codes."""
    return all(map(_is_space, parts_of(node)))


def _lone_codes(parts: Sequence[Part]) -> list[Code]:
    """Returns the codes that open or close a stretch whose other end is in another segment."""
    codes = codes_in(parts)
    partners = closing_codes(codes)
    paired = {*partners, *partners.values()}
    return [code for code in codes if code not in paired and (code.opens or code.closes or _is_open_run(code))]


def _is_open_run(code: Code) -> bool:
    return code.run is not None and None in code.run


def fixed_codes(parts: Sequence[Part]) -> list[Code]:
    """Returns the codes whose order a translation must keep.

    XLIFF 2's `canReorder` also forbids other codes among such a sequence, so with one of those all are fixed.
    """
    codes = codes_in(parts)
    if any(code.attribute("canreorder") in ("no", "firstNo") for code in codes):
        return codes
    return _lone_codes(parts)


def _is_well_formed(codes: Sequence[Code], source: Sequence[Part]) -> bool:
    """Says whether elements nest, each opening code comes before its closing one, and fixed codes are in order."""
    unclosed = []
    for code in codes:
        if code.part == "opening":
            unclosed.append(code.node)
        elif code.part == "closing" and (not unclosed or unclosed.pop() is not code.node):
            return False
    places = {code: place for place, code in enumerate(codes)}
    fixed = [places[code] for code in fixed_codes(source)]
    partners = closing_codes(codes_in(source))
    return fixed == sorted(fixed) and all(places[first] < places[last] for first, last in partners.items())


def _lone_codes_at_start(parts: Sequence[Part], lone: set[Code]) -> list[Part]:
    return list(takewhile(lambda part: part in lone, (part for part in parts if not _is_space(part))))


def _is_space(part: Part) -> bool:
    return isinstance(part, str) and not part.strip()


def holds_codes(draft: str, source: Sequence[Part]) -> bool:
    """Says whether the draft names each of the source's codes once, in an order that is valid."""
    by_name = {name: code for code, name in name_codes(source).items()}
    codes = [by_name[name] for name in CODE_NAME.findall(draft) if name in by_name]
    return len(codes) == len(set(codes)) == len(by_name) and _is_well_formed(codes, source)


def parts_of_draft(draft: str, source: Sequence[Part]) -> list[Part]:
    """Returns the draft's text with each of the source's codes once: where the draft names it, if that is valid."""
    unused = {name: code for code, name in name_codes(source).items()}
    known = set(unused)

    # 1. A code that the draft repeats comes once, and one that it lacks comes last.
    parts: list[Part] = []
    for piece in CODE_NAME.split(draft):
        parts.append(unused.pop(piece, "") if piece in known else _NOT_XML.sub(" ", piece))
    parts += unused.values()

    # 2. Formatting that reaches in from another segment, and covers all of this one or none, still does so.
    lone = set(_lone_codes(source))
    opening = _lone_codes_at_start(source, lone)
    closing = _lone_codes_at_start(source[::-1], lone.difference(opening))[::-1]
    pinned = {*opening, *closing}
    parts = [*opening, *(part for part in parts if part not in pinned), *closing]

    # 3. Codes that are not valid where they stand keep the source's order, after the text.
    if _is_well_formed(codes_in(parts), source):
        return parts
    return [*(part for part in parts if isinstance(part, str)), *codes_in(source)]
