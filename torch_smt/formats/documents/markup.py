"""Edits XML as bytes, so that all else stays as it was written."""

import re
from collections.abc import Mapping, Sequence
from xml.sax.saxutils import escape, quoteattr

from torch_smt.formats.documents.document import SavedText, spliced
from torch_smt.formats.inline_codes import Code, Part
from torch_smt.formats.xml_units import Node

ByteEdit = tuple[int, int, bytes]
_TAG = re.compile(rb"""<[^>"']*(?:(?:"[^"]*"|'[^']*')[^>"']*)*>""")
_ATTRIBUTE = re.compile(rb"""\s([^\s=]+)\s*=\s*("[^"]*"|'[^']*')""")
_LONGEST_INDENT = 200


def _attribute_text(attributes: Mapping[str, str]) -> bytes:
    return "".join(f" {name}={quoteattr(value)}" for name, value in attributes.items()).encode()


def element(like: Node, tag: str, attributes: Mapping[str, str], content: bytes) -> bytes:
    """Returns a new element in the namespace of that node."""
    prefix, colon, _ = like.name.rpartition(":")
    name = (prefix + colon + tag).encode()
    return b"<" + name + _attribute_text(attributes) + b">" + content + b"</" + name + b">"


class Markup:
    """An XML file in UTF-8, in which the nodes have their places. Most methods return edits, which `encoded` makes."""

    def __init__(self, saved: SavedText) -> None:
        self._saved = saved
        self.data = saved.text.encode()

    def encoded(self, edits: Sequence[ByteEdit], name: str) -> bytes:
        return self._saved.encoded(spliced(self.data, edits).decode(), name, "xmlcharrefreplace")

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

    def _indent(self, node: Node) -> bytes:
        """Returns the white space before the node, from the last line break."""
        before = self.data[max(0, node.start - _LONGEST_INDENT) : node.start]
        blanks = before[len(before.rstrip()) :]
        line_break = blanks.rfind(b"\r\n" if b"\r\n" in blanks else b"\n")
        return blanks[max(0, line_break) :]

    def before(self, node: Node, new: bytes) -> ByteEdit:
        return node.start, node.start, new + self._indent(node)

    def after(self, node: Node, new: bytes) -> ByteEdit:
        return self.end(node), self.end(node), self._indent(node) + new

    def without(self, node: Node) -> ByteEdit:
        return node.start - len(self._indent(node)), self.end(node), b""

    def with_content(self, node: Node, content: bytes) -> ByteEdit:
        start, end = self.inside(node)
        if self._is_empty_tag(node):
            return start - len("/>"), end, b">" + content + f"</{node.name}>".encode()
        return start, end, content

    def _attributes(self, node: Node) -> list[re.Match[bytes]]:
        return list(_ATTRIBUTE.finditer(self.data, node.start, self._past_tag(node.start)))

    def with_attributes(self, node: Node, attributes: Mapping[str, str]) -> list[ByteEdit]:
        end = self._past_tag(node.start) - len("/>" if self._is_empty_tag(node) else ">")
        present = {match[1].decode(): match.span() for match in self._attributes(node)}
        return [(*present.get(name, (end, end)), _attribute_text({name: value})) for name, value in attributes.items()]

    def namespaces(self, node: Node) -> dict[str, str]:
        """Returns the prefixes that the node declares, which a copy of its codes needs too."""
        names = (match[1].decode() for match in self._attributes(node))
        return {name: node.attributes[name.lower()] for name in names if name.startswith("xmlns:")}

    def text(self, text: str) -> bytes:
        escaped = escape(text, {"\r": "&#13;"})
        # A file that is read as cp1252 may declare Latin-1, which lacks the euro sign and the curved quotation marks.
        if self._saved.encoding == "cp1252":
            escaped = escaped.encode("latin-1", "xmlcharrefreplace").decode("latin-1")
        return escaped.encode()

    def _code(self, code: Code) -> bytes:
        node = code.node
        if code.part == "opening":
            return self.data[node.start : self.inside(node)[0]]
        if code.part == "closing":
            return self.data[self.inside(node)[1] : self.end(node)]
        if not code.run:
            return self.data[node.start : self.end(node)]
        first, last = code.run
        start = first.start if first else self.inside(node)[0]
        end = self.end(last) if last else self.inside(node)[1]
        return self.data[start:end]

    def content(self, parts: Sequence[Part]) -> bytes:
        """Returns the text escaped, and the codes as the file has them."""
        return b"".join(self.text(part) if isinstance(part, str) else self._code(part) for part in parts)
