"""HTML. Python's parser finds the tags, and translations are spliced into the page's own text."""

import html
import re
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from html.parser import HTMLParser

from torch_smt.formats.documents.document import Edit, SavedText, Span, spliced
from torch_smt.formats.documents.opening import read_saved
from torch_smt.formats.prose.blocks import (
    Block,
    Edge,
    Kind,
    Piece,
    Prose,
    Tag,
    has_wording,
    is_right_to_left,
    styled,
    with_edges,
)
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath
from torch_smt.text.lines import display_name, text_blocks


def _names(listed: str) -> frozenset[str]:
    return frozenset(listed.split())


# The kinds of element, from the HTML standard. Any other element bounds a block.
_STYLES = _names("a abbr acronym b bdi bdo big cite data del dfn em font i ins mark nobr q rb ruby s small span")
_STYLES |= _names("strike strong sub sup time u")
CODE_TAGS = _names("code kbd math samp tt var")
_POINTS = _names("img picture rp rt svg wbr")
_NEVER_TEXT = _names("iframe listing noembed plaintext pre script style textarea xmp")
_WHOLE = CODE_TAGS | _POINTS | _NEVER_TEXT
_VOID = _names("area base br col embed hr img input link meta param source track wbr")
_ENDED_BY_ITS_LIKE = _names("dd dt li option p td th tr")

_MOST_OPEN_TAGS = 100
_WORDED_ATTRIBUTES = ("alt", "title", "placeholder", "aria-label")
_WORDED_METADATA = _names("description og:title og:description twitter:title twitter:description")
_ATTRIBUTE = re.compile(r"""[\s"'/]([^\s"'<>/=]+)\s*=\s*("[^"]*"|'[^']*'|[^\s>]+)""")
_WHITE_SPACE = re.compile(r"[ \t\r\n\f]+")
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_TEMPLATE = re.compile(r"(\{\{[^{}]*\}\}|\{%[^{}]*%\})")
"""What a site's generator fills in."""


@dataclass
class _Token:
    kind: str  # "start", "end", "text" or "other"
    tag: str
    attributes: dict[str, str | None]
    start: int
    end: int = 0
    last: int = 0  # of a start tag: the number of its element's last token


class _Tokenizer(HTMLParser):
    """Notes where each tag and text stands, and where each element ends."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.tokens: list[_Token] = []
        self.line_starts = [0, *(match.end() for match in re.finditer("\n", text))]
        self._open: list[_Token] = []
        self._open_tags: Counter[str] = Counter()
        self.feed(text)
        self.close()
        while self._open:
            self._end_element()
        for token, end in zip(self.tokens, [*(token.start for token in self.tokens[1:]), len(text)]):
            token.end = end

    def _add(self, kind: str, tag: str = "", attributes: Sequence[tuple[str, str | None]] = ()) -> None:
        line, column = self.getpos()
        start = self.line_starts[line - 1] + column
        self.tokens.append(_Token(kind, tag, dict(attributes), start, last=len(self.tokens)))

    def _end_element(self) -> None:
        token = self._open.pop()
        token.last = len(self.tokens) - 1
        self._open_tags[token.tag] -= 1

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in _ENDED_BY_ITS_LIKE and self._open and self._open[-1].tag == tag:
            self._end_element()
        self._add("start", tag, attrs)
        if tag not in _VOID:
            self._open.append(self.tokens[-1])
            self._open_tags[tag] += 1

    def handle_startendtag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._add("start", tag, attrs)

    def handle_endtag(self, tag: str) -> None:
        is_open = self._open_tags[tag] > 0
        while is_open and self._open[-1].tag != tag:
            self._end_element()
        self._add("end", tag)
        if is_open:
            self._end_element()

    def handle_data(self, data: str) -> None:
        if not self.tokens or self.tokens[-1].kind != "text":
            self._add("text")

    def handle_comment(self, data: str) -> None:
        self._add("other")

    def handle_decl(self, decl: str) -> None:
        self._add("other")

    def handle_pi(self, data: str) -> None:
        self._add("other")

    def unknown_decl(self, data: str) -> None:
        self._add("other")


def _forbids_translation(token: _Token) -> bool:
    """On the whole page, such a mark only tells browsers not to offer their own translation."""
    classes = (token.attributes.get("class") or "").split()
    is_marked = (token.attributes.get("translate") or "").lower() == "no" or "notranslate" in classes
    return is_marked and token.tag not in ("html", "body")


def _worded_attributes(token: _Token) -> tuple[str, ...]:
    named = token.attributes.get("name") or token.attributes.get("property") or ""
    if token.tag == "meta":
        return ("content",) if named.lower() in _WORDED_METADATA else ()
    if token.tag == "input" and token.attributes.get("type") in ("button", "reset", "submit"):
        return (*_WORDED_ATTRIBUTES, "value")
    return () if token.tag == "link" else _WORDED_ATTRIBUTES


class Markup:
    """The blocks of some HTML, which may be a whole page or a stretch of a Markdown file.

    What is not text is held as its span in the HTML. The wording of an attribute is a block of its own.
    """

    def __init__(self, text: str, name: str, first_line: int = 1) -> None:
        # Python's parser takes quadratic time over tags that never end.
        require(
            text.count("<", text.rfind(">") + 1) <= _MOST_OPEN_TAGS,
            f"{name}: cannot read the HTML: its last tags never end",
        )
        try:
            tokenizer = _Tokenizer(text)
        except AssertionError as error:  # the parser's way to reject a declaration
            raise SmtError(f"{name}: cannot read the HTML: {error}") from None
        self.text = text
        self.blocks: list[Block] = []
        self._tokens = tokenizer.tokens
        self._line_starts = tokenizer.line_starts
        self._first_line = first_line
        self._spans: list[Span] = []  # of the blocks
        self._attribute_blocks: set[int] = set()
        self._read()

    def _line(self, offset: int) -> int:
        return self._first_line - 1 + bisect_right(self._line_starts, offset)

    def _text_pieces(self, start: int, end: int) -> list[Piece]:
        pieces = []
        for number, stretch in enumerate(_TEMPLATE.split(self.text[start:end])):
            line = self._line(start)
            if number % 2:
                kind = Kind.WORD if stretch.startswith("{{") else Kind.WALL
                pieces.append(Piece("", line, kind, (start, start + len(stretch))))
            else:
                texts = (_WHITE_SPACE.sub(" ", html.unescape(text)) for text in _LINE.findall(stretch))
                pieces += [Piece(text, line + down) for down, text in enumerate(texts)]
            start += len(stretch)
        return pieces

    def _attribute_values(self, token: _Token, names: Sequence[str]) -> list[Span]:
        """Returns the spans of those attributes' values, with their quotation marks."""
        if not any(token.attributes.get(name) for name in names):
            return []
        matches = _ATTRIBUTE.finditer(self.text, token.start, token.end)
        return [match.span(2) for match in matches if match[1].lower() in names]

    def _add_attribute(self, start: int, end: int) -> None:
        quote = self.text[start] in "\"'"
        block = self._text_pieces(start + quote, end - quote)
        if has_wording(block) and all(piece.kind is Kind.TEXT for piece in block):
            self._attribute_blocks.add(len(self.blocks))
            self.blocks.append(block)
            self._spans.append((start, end))

    def _add_block(self, items: Sequence[Piece | Tag], start: int, end: int) -> None:
        block = styled(items)
        if has_wording(block):
            text = self.text[start:end]
            self.blocks.append(block)
            self._spans.append((end - len(text.lstrip(" \t\r\n")), start + len(text.rstrip(" \t\r\n"))))

    def _whole_element(self, number: int) -> Piece | None:
        """Returns an element that is kept as it is, or None if it stands between blocks."""
        token = self._tokens[number]
        span = token.start, self._tokens[token.last].end
        if token.tag in _POINTS or token.tag == "sup":
            return Piece("", self._line(token.start), Kind.POINT, span)
        if token.tag not in CODE_TAGS | _STYLES:
            return None
        texts = (inner for inner in self._tokens[number : token.last + 1] if inner.kind == "text")
        shown = html.unescape("".join(self.text[inner.start : inner.end] for inner in texts))
        return Piece(shown, self._line(token.start), Kind.WORD, span)

    def _is_note_mark(self, number: int) -> bool:
        """Says whether an element is a raised link, which leads to a footnote."""
        tags = [token.tag for token in self._tokens[number : number + 2] if token.kind == "start"]
        return tags == ["sup", "a"]

    def _inline_item(self, token: _Token) -> Piece | Tag | None:
        span = token.start, token.end
        line = self._line(token.start)
        is_empty = token.kind == "start" and self.text.endswith("/>", *span)
        if token.tag == "br":
            return Piece(" ", line, Kind.LINE_BREAK, span)
        if token.kind == "other" or (token.tag in _STYLES and is_empty):
            return Piece("", line, Kind.POINT, span)
        return Tag(token.tag, token.kind == "start", span, line) if token.tag in _STYLES else None

    def _read(self) -> None:
        items: list[Piece | Tag] = []  # of the block so far
        values: list[Span] = []  # of the attributes in it
        start = 0
        following = 0
        for number, token in enumerate(self._tokens):
            if number < following:
                continue
            if token.kind == "text":
                items += self._text_pieces(token.start, token.end)
                continue
            is_forbidden = _forbids_translation(token)
            is_whole = token.kind == "start" and (is_forbidden or token.tag in _WHOLE or self._is_note_mark(number))
            item = self._whole_element(number) if is_whole else self._inline_item(token)
            following = token.last + 1 if is_whole else number + 1
            if not is_forbidden:
                values += self._attribute_values(token, _worded_attributes(token))
            if item:
                items.append(item)
                continue
            self._add_block(items, start, token.start)
            for value in values:
                self._add_attribute(*value)
            items = []
            values = []
            start = self._tokens[following - 1].end
        self._add_block(items, start, len(self.text))
        for value in values:
            self._add_attribute(*value)

    def _language_edits(self, language: str | None) -> list[Edit]:
        """Makes the page declare the translation's language and direction."""
        if not language:
            return []
        direction = '"rtl"' if is_right_to_left(language) else '"ltr"'
        edits = []
        for token in self._tokens:
            if token.kind == "start" and token.tag in ("html", "body"):
                edits += [(*span, f'"{language}"') for span in self._attribute_values(token, ("lang", "xml:lang"))]
                edits += [(*span, direction) for span in self._attribute_values(token, ("dir",))]
                if token.tag == "html" and "dir" not in token.attributes and is_right_to_left(language):
                    edits.append((token.end - 1, token.end - 1, f" dir={direction}"))
        return edits

    def written(self, blocks: Sequence[Block], language: str | None) -> str:
        """Returns the HTML with those blocks in place of its own."""
        changed = [number for number, block in enumerate(blocks) if block != self.blocks[number]]

        # 1. The attributes come first, since their tags may move within a block.
        inner = self._language_edits(language)
        for number in self._attribute_blocks.intersection(changed):
            wording = html.escape("".join(piece.text for piece in blocks[number]), quote=False)
            inner.append((*self._spans[number], '"' + wording.replace('"', "&quot;") + '"'))
        inner.sort()

        def copied(start: int, end: int) -> str:
            within = inner[bisect_left(inner, (start,)) : bisect_left(inner, (end,))]
            return spliced(self.text[start:end], [(first - start, last - start, new) for first, last, new in within])

        def markup(item: Piece | Edge) -> str:
            if isinstance(item, Edge):
                return copied(*(item.style.opening if item.opens else item.style.closing))
            if item.kind is Kind.TEXT:
                return html.escape(item.text, quote=False).replace("\xa0", "&#160;")
            return copied(*item.native) if item.native else ""

        # 2. The blocks, and all that lies between them.
        parts = []
        done = 0
        for number in changed:
            if number not in self._attribute_blocks:
                start, end = self._spans[number]
                parts += [copied(done, start), "".join(map(markup, with_edges(blocks[number]))).strip(" ")]
                done = end
        return "".join(parts) + copied(done, len(self.text))


def _declared_encoding(start: str) -> str | None:
    from w3lib.encoding import html_body_declared_encoding

    declared = html_body_declared_encoding(start)
    # A declaration that could be read as ASCII is not in UTF-16, whatever it says.
    return declared if declared and not declared.startswith("utf-16") else None


def read_page(path: FilePath, encoding: str | None) -> SavedText:
    """Reads a page in the encoding that it declares, unless another is named."""
    if encoding is None and path != "-":
        declared = _declared_encoding(next(text_blocks(path, "latin-1"), ""))
        encoding = None if declared == "utf-8" else declared
    return read_saved(path, encoding)


class Page(Prose):
    def __init__(self, saved: SavedText, path: FilePath) -> None:
        self.name = display_name(path)
        self.saved = saved
        self._is_unicode = _declared_encoding(saved.text) == "utf-8" or saved.has_byte_order_mark
        self._markup = Markup(saved.text, self.name)
        self.blocks = self._markup.blocks

    def written(self, blocks: Sequence[Block], language: str | None) -> bytes:
        text = self._markup.written(blocks, language)
        if self.saved.text.isascii() and not self._is_unicode:
            return text.encode("ascii", "xmlcharrefreplace")  # right whatever encoding a browser takes it for
        return self.saved.encoded(text, self.name, "xmlcharrefreplace")
