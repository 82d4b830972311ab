"""Editing XML as bytes, so that all else stays as it was written."""

import re
from collections.abc import Mapping, Sequence
from xml.sax.saxutils import escape, quoteattr

from torch_smt.formats.inline_codes import NAME, Code
from torch_smt.formats.xml_units import Node

Edit = tuple[int, int, bytes]
_TAG = re.compile(rb"""<[^>"']*(?:(?:"[^"]*"|'[^']*')[^>"']*)*>""")
_ATTRIBUTE = re.compile(rb"""\s([^\s=]+)\s*=\s*("[^"]*"|'[^']*')""")
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def attribute_text(attributes: Mapping[str, str]) -> bytes:
    return "".join(f" {name}={quoteattr(value)}" for name, value in attributes.items()).encode()


def element(like: Node, tag: str, attributes: Mapping[str, str], content: bytes) -> bytes:
    """In the namespace of that node."""
    name = ("".join(like.name.rpartition(":")[:2]) + tag).encode()
    return b"<" + name + attribute_text(attributes) + b">" + content + b"</" + name + b">"


def _is_nested(codes: Sequence[Code]) -> bool:
    unclosed = []
    for code in codes:
        if code.part == "opening":
            unclosed.append(code.node)
        elif code.part == "closing" and (not unclosed or unclosed.pop() is not code.node):
            return False
    return not unclosed


class Markup:
    def __init__(self, text: str) -> None:
        self.data = text.encode()

    def _past_tag(self, start: int) -> int:
        tag = _TAG.match(self.data, start)
        assert tag
        return tag.end()

    def _is_empty_tag(self, node: Node) -> bool:
        return self.data[self._past_tag(node.start) - 2] == ord("/")

    def inside(self, node: Node) -> tuple[int, int]:
        start = self._past_tag(node.start)
        return start, start if self._is_empty_tag(node) else node.closing

    def end(self, node: Node) -> int:
        return self._past_tag(node.start if self._is_empty_tag(node) else node.closing)

    def indent(self, node: Node) -> bytes:
        """The white space before it, from the last line break."""
        before = self.data[max(0, node.start - 200) : node.start]
        blanks = before[len(before.rstrip()) :]
        return blanks[max(0, blanks.rfind(b"\r\n") if b"\r\n" in blanks else blanks.rfind(b"\n")) :]

    def after(self, node: Node, new: bytes) -> Edit:
        return self.end(node), self.end(node), self.indent(node) + new

    def with_content(self, node: Node, content: bytes) -> Edit:
        start, end = self.inside(node)
        if self._is_empty_tag(node):
            return start - 2, end, b">" + content + f"</{node.name}>".encode()
        return start, end, content

    def with_attributes(self, node: Node, attributes: Mapping[str, str]) -> list[Edit]:
        end = self._past_tag(node.start) - 1 - self._is_empty_tag(node)
        present = {match[1].decode(): match.span() for match in _ATTRIBUTE.finditer(self.data, node.start, end)}
        spans = [(present.get(name, (end, end)), name) for name in attributes]
        return [(*span, attribute_text({name: attributes[name]})) for span, name in spans]

    def _code(self, code: Code) -> bytes:
        (start, end), node = self.inside(code.node), code.node
        return self.data[
            end if code.part == "closing" else node.start : start if code.part == "opening" else self.end(node)
        ]

    def with_codes(self, draft: str, names: Mapping[Code, str]) -> bytes:
        """Each of the src's codes once, and properly nested: where the draft has them if it can be, else at its end."""
        codes, parts = {name: code for code, name in names.items()}, list[str | Code]()
        known = set(codes)
        for piece in NAME.split(draft):
            parts.append(codes.pop(piece, "") if piece in known else piece)
        parts += codes.values()
        if not _is_nested([part for part in parts if isinstance(part, Code)]):
            parts = [part for part in parts if isinstance(part, str) or part.part == "whole"]
            parts += sorted(
                (code for code in names if code.part != "whole"),
                key=lambda code: code.node.start if code.opens else code.node.closing,
            )
        return b"".join(
            escape(_NOT_XML.sub(" ", part), {"\r": "&#13;"}).encode() if isinstance(part, str) else self._code(part)
            for part in parts
        )
