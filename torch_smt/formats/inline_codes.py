"""The elements inside a segment that stand for the original's formatting and placeholders."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import regex

from torch_smt.formats.xml_units import Node
from torch_smt.text.words import UNSPACED_CLASS

NAME = regex.compile(r"(\{ph\d{1,9}\}|</?g\d{1,9}>)")
"""How codes are written for the translator, which takes the first for a placeholder and the others for tags."""
_OPENERS, _CLOSERS = ("bpt", "bx", "sc", "sm"), ("ept", "ex", "ec", "em")
_ALONE = ("ph", "x", "it", "ut", "cp")
_MARK = "\ufffe"  # where a placeholder stood; XML cannot hold it
_SPACED = rf"[[\p{{L}}\p{{M}}\p{{N}}]--{UNSPACED_CLASS}--\p{{Hangul}}]"
_BETWEEN_WORDS = regex.compile(rf"(?<={_SPACED}|[.,;:!?]){_MARK}++(?={_SPACED})", regex.V1)


@dataclass(frozen=True, slots=True, eq=False)
class Code:
    node: Node
    part: Literal["whole", "opening", "closing"]  # of the element

    @property
    def opens(self) -> bool:
        return self.part == "opening" or self.node.tag in _OPENERS

    @property
    def closes(self) -> bool:
        return self.part == "closing" or self.node.tag in _CLOSERS

    @property
    def native(self) -> str:
        """What the original had there, if the file says."""
        said = self.node.attributes.get("equiv-text") or self.node.attributes.get("equiv", "")
        return "" if self.part != "whole" else said or self.node.text

    def attribute(self, *names: str) -> str:
        return next((self.node.attributes[name] for name in names if name in self.node.attributes), "")


Part = str | Code


def _is_protected(node: Node) -> bool:
    return node.attributes.get("mtype") == "protected" or node.attributes.get("translate") == "no"


def parts_of(node: Node) -> Iterator[Part]:
    """Text that a tracked change deleted is gone."""
    for child in node.children:
        if isinstance(child, str):
            yield child
            continue
        kind = child.attributes.get("mtype")
        if kind == "x-sdl-deleted" or "del" in (child.attributes.get("mq:tctype"), child.tag):
            continue
        if (
            child.tag in (*_OPENERS, *_CLOSERS, *_ALONE)
            or _is_protected(child)
            or not (child.children or kind == "seg")
        ):
            yield Code(child, "whole")
        elif kind in ("seg", "x-sdl-added", "x-mq-tc"):
            yield from parts_of(child)
        else:
            yield from (Code(child, "opening"), *parts_of(child), Code(child, "closing"))


def plain_text(parts: Sequence[Part]) -> str:
    """One line with no codes. A placeholder between two words leaves a space, in scripts that have them."""
    text = "".join(
        part
        if isinstance(part, str)
        else part.node.text
        if _is_protected(part.node)
        else _MARK * (part.node.tag in _ALONE)
        for part in parts
    )
    text = _BETWEEN_WORDS.sub(" ", text).replace(_MARK, "") if _MARK in text else text
    return " ".join(filter(None, text.replace("\t", " ").replace("\r", " ").replace("\n", " ").split(" ")))


def _partners(codes: Sequence[Code]) -> dict[Code, Code]:
    """Each opening code's closing one."""
    partners, waiting = {}, defaultdict[object, list[Code]](list)
    for code in codes:
        key = code.attribute("startref", "i", "rid", "id") if code.part == "whole" else code.node
        if code.opens:
            waiting[key].append(code)
        elif code.closes and waiting[key]:
            partners[waiting[key].pop()] = code
    return partners


def name_codes(parts: Sequence[Part]) -> dict[Code, str]:
    """Numbered in order, past any name that the text happens to hold."""
    codes, names = [part for part in parts if isinstance(part, Code)], dict[Code, str]()
    taken = NAME.findall("".join(part for part in parts if isinstance(part, str))) if codes else []
    used, partners, number = {name.strip("{ph</g>}") for name in taken}, _partners(codes), 0
    for code in codes:
        if code in names:
            continue
        number += 1
        while str(number) in used:
            number += 1
        names |= (
            {code: f"<g{number}>", partners[code]: f"</g{number}>"} if code in partners else {code: f"{{ph{number}}}"}
        )
    return names


def name_alike(parts: Sequence[Part], src_names: dict[Code, str]) -> dict[Code, str]:
    """A translation's codes get the names of the src's with the same id, or else with the same content."""

    def identity(code: Code) -> tuple[str, str, str]:
        return code.node.tag, code.part, code.attribute("x", "id") or code.native

    offered = defaultdict[tuple[str, str, str], deque[str]](deque)
    for code, name in src_names.items():
        offered[identity(code)].append(name)
    codes = [part for part in parts if isinstance(part, Code)]
    partners, names = _partners(codes), dict[Code, str]()
    for code in codes:
        if code not in names and offered[identity(code)]:
            names[code] = offered[identity(code)].popleft()
            if code in partners and names[code].startswith("<g"):
                names[partners[code]] = "</" + names[code][1:]
    return names


def coded_text(parts: Sequence[Part], names: dict[Code, str]) -> str:
    return "".join(part if isinstance(part, str) else names.get(part, "") for part in parts)


def native_text(parts: Sequence[Part]) -> str:
    return "".join(part if isinstance(part, str) else part.native for part in parts)
