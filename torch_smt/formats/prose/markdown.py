"""Markdown, through markdown-it-py. A translation takes the place of its block's inline text, and all else stays."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import accumulate, pairwise
from urllib.parse import unquote

import regex
from markdown_it import MarkdownIt, rules_inline
from markdown_it.rules_inline import StateInline
from markdown_it.token import Token
from mdit_py_plugins.dollarmath import dollarmath_plugin
from mdit_py_plugins.footnote import footnote_plugin
from mdit_py_plugins.front_matter import front_matter_plugin

from torch_smt.formats.documents.document import SavedText, spliced
from torch_smt.formats.prose.blocks import (
    LINK,
    Block,
    Edge,
    Kind,
    Piece,
    Prose,
    Tag,
    has_wording,
    styled,
    text_of,
    with_edges,
)
from torch_smt.formats.prose.pages import CODE_TAGS, Markup
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.text.lines import display_name
from torch_smt.text.wrapping import joint

InlineRule = Callable[[StateInline, bool], bool]

_SOURCE = "source"
_HTML_TAG = re.compile(r"<(/?)([A-Za-z][\w-]*)")
_OPENING_SYNTAX = re.compile(r"\[[ xX]\]\s+|\[![A-Za-z]+\][+-]?\s*|(?:!!!|\?\?\?\+?|:::+)[^\n]*\s*")
"""A task's box, an alert's kind, and the line that opens a note in MkDocs or Docusaurus."""
_CLOSING_SYNTAX = re.compile(r"\s(?:\{[:#.][^{}]*\}|:::+)\Z")
"""A heading's id, and the line that closes a note."""
_FRAGMENT = re.compile(r"""(?:\]\(|\]: *|href=["'])#([^\s"')]+)""")
_NOT_IN_ID = regex.compile(r"[^\w\- ]")
_SPECIAL = re.compile(r"[\\`*_\[\]<>&~$#!]")
_OPENS_BLOCK = re.compile(r"^(\s*\d*)([-+=.)])", re.MULTILINE)
_HTML_NAMES = {"*": "em", "_": "em", "**": "strong", "__": "strong", "~~": "del"}


def _noting_source(rule: InlineRule) -> InlineRule:
    """Makes a rule note how its token was typed. For a link or an image, that is all that follows its text."""

    def noting(state: StateInline, silent: bool) -> bool:
        start = state.pos
        count = len(state.tokens)
        if not rule(state, silent):
            return False
        if len(state.tokens) > count:
            token = state.tokens[-1]
            source = state.src[start : state.pos]
            if rule in (rules_inline.link, rules_inline.image):
                bracket = start + source.index("[")
                text_end = state.md.helpers.parseLinkLabel(state, bracket)
                source = state.src[text_end : state.pos]
                if source in ("]", "][]"):  # the text is also the label, and only the text is translated
                    source = "]" + state.src[bracket : text_end + 1]
            token.meta[_SOURCE] = source
        return True

    return noting


@cache
def _parser() -> MarkdownIt:
    """CommonMark, with GitHub's tables, strikethrough, footnotes and formulas, and front matter."""
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    parser.use(front_matter_plugin)
    parser.use(footnote_plugin, inline=False, move_to_end=False, always_match_refs=True)
    parser.use(dollarmath_plugin, allow_space=False, allow_digits=False)
    parser.inline.ruler.at("backticks", _noting_source(rules_inline.backtick))
    parser.inline.ruler.at("link", _noting_source(rules_inline.link))
    parser.inline.ruler.at("image", _noting_source(rules_inline.image))
    parser.inline.ruler.at("autolink", _noting_source(rules_inline.autolink))
    return parser


def _kept_source(token: Token) -> str:
    if token.type == "footnote_ref":
        return f"[^{token.meta['label']}]"
    return str(token.meta.get(_SOURCE, token.markup + token.content + token.markup))


def _html_item(token: Token, line: int) -> Piece | Tag:
    tag = _HTML_TAG.match(token.content)
    name = tag[2].lower() if tag else ""
    if name == "br":
        return Piece(" ", line, Kind.LINE_BREAK, token.content)
    if not tag or name in ("img", "wbr") or token.content.endswith("/>"):
        return Piece("", line, Kind.POINT, token.content)
    return Tag(name, not tag[1], token.content, line)


def _items(tokens: Sequence[Token], line: int) -> Iterator[Piece | Tag]:
    """Yields the pieces and tags of inline text that starts on that line."""
    following = 0
    for number, token in enumerate(tokens):
        if number < following:
            continue
        if token.type in ("text", "text_special"):
            yield from [Piece(token.content, line)] if token.content else []
        elif token.type == "softbreak":
            after = tokens[number + 1].content if number + 1 < len(tokens) else ""
            yield Piece(joint(tokens[number - 1].content, after), line)
        elif token.type == "hardbreak":
            yield Piece(" ", line, Kind.LINE_BREAK, "  \n")
        elif token.markup == "autolink":
            following = number + 3
            yield Piece(tokens[number + 1].content, line, Kind.WORD, tokens[number + 2].meta[_SOURCE])
        elif token.type in ("link_open", "link_close"):
            yield Tag(LINK, token.nesting > 0, token.meta.get(_SOURCE, "["), line)
        elif token.type == "image":
            yield from (Piece("", line, Kind.WALL, "!["), *_items(token.children or [], line))
            yield Piece("", line, Kind.WALL, token.meta[_SOURCE])
        elif token.nesting:
            yield Tag(token.markup, token.nesting > 0, token.markup, line)
        elif token.type == "html_inline":
            yield _html_item(token, line)
        else:
            kind = Kind.POINT if token.type == "footnote_ref" else Kind.WORD
            yield Piece(token.content, line, kind, _kept_source(token))
        line += token.type in ("softbreak", "hardbreak")


def _is_code(piece: Piece) -> bool:
    tags = (_HTML_TAG.match(style.opening) for style in piece.styles)
    return piece.kind is Kind.TEXT and any(tag and tag[2].lower() in CODE_TAGS for tag in tags)


def _escaped(text: str) -> str:
    return _SPECIAL.sub(r"\\\g<0>", text)


def _inline_block(source: str, line: int, env: dict[str, object]) -> Block:
    tokens = _parser().parseInline(source, env)[0].children or []
    block = styled(list(_items(tokens, line)))
    return [
        replace(piece, kind=Kind.WORD, native=_escaped(piece.text)) if _is_code(piece) else piece for piece in block
    ]


def _has_closing_syntax(block: Block) -> bool:
    return block[-1].kind is Kind.WALL and bool(_CLOSING_SYNTAX.fullmatch(block[-1].native))


def _typed(block: Block, escapes: bool = False, uses_html: bool = False) -> str:
    parts = []
    for item in with_edges(block):
        if isinstance(item, Edge):
            mark = item.style.opening if item.opens else item.style.closing
            if uses_html and mark in _HTML_NAMES:
                mark = f"<{'' if item.opens else '/'}{_HTML_NAMES[mark]}>"
            parts.append(mark)
        elif item.kind is Kind.TEXT:
            parts.append(_escaped(item.text) if escapes else item.text)
        else:
            parts.append(item.native or "")
    text = "".join(parts).strip(" ")
    return _OPENS_BLOCK.sub(r"\1\\\2", text) if escapes else text


def _meaning(block: Block) -> list[tuple[str, object, list[str]]]:
    """Returns each visible character and kept piece with its styles, by which two spellings are compared."""
    meaning: list[tuple[str, object, list[str]]] = []
    for piece in block:
        styles = [style.closing for style in piece.styles]
        units = "".join(piece.text.split()) if piece.kind is Kind.TEXT else [""]
        meaning += [(unit, piece.native, sorted(styles)) for unit in units]
    return meaning


@dataclass
class _Stretch:
    """The inline text of a block, or some HTML, with its place in the file."""

    start: int
    end: int
    margin: str  # what each further line starts with, inside lists and quotations
    blocks: list[Block]
    parent: str  # the type of the token that opens the block
    html: Markup | None = None


class MarkdownFile(Prose):
    def __init__(self, saved: SavedText, path: FilePath) -> None:
        self.name = display_name(path)
        self.saved = saved
        self._lines = re.findall(r"[^\r\n]*(?:\r\n?|\n|\Z)", saved.text)
        self._line_starts = list(accumulate(map(len, self._lines), initial=0))
        self._env: dict[str, object] = {}  # the parser keeps the links' definitions here
        self._stretches: list[_Stretch] = []
        self._read_to = 0
        for parent, token in pairwise([Token("", "", 0), *_parser().parse(saved.text, self._env)]):
            if token.type in ("inline", "html_block") and token.map and token.content.strip():
                self._add(token, token.map[0], parent.type)
        self.blocks = [block for stretch in self._stretches for block in stretch.blocks]

    def _offsets(self, content: str, first_line: int, is_cell: bool) -> list[int]:
        """Returns where each line of a token's content, without its indent, starts in the file."""
        offsets = []
        for number, line in enumerate(content.split("\n"), first_line):
            start, end = self._line_starts[number : number + 2]
            # The cells of a row share a line. Any other content is the end of its line.
            find = self.saved.text.find if is_cell else self.saved.text.rfind
            offsets.append(find(line.lstrip(), max(start, self._read_to), end))
        return offsets

    def _add(self, token: Token, first_line: int, parent: str) -> None:
        is_cell = parent in ("th_open", "td_open")
        content = token.content.strip()
        typed = content.replace("|", "\\|") if is_cell else content
        offsets = self._offsets(typed, first_line, is_cell)
        require(min(offsets) >= 0, f"{self.name}, line {first_line + 1}: cannot tell where this block's text stands")
        start = offsets[0]
        end = self._read_to = offsets[-1] + len(typed.rpartition("\n")[2].lstrip())
        margin = re.sub(r"[^>\s]", " ", self.saved.text[self._line_starts[first_line] : start])
        if token.type == "html_block":
            markup = Markup(content, self.name, first_line + 1)
            self._stretches.append(_Stretch(start, end, margin, markup.blocks, parent, markup))
            return
        opening = _OPENING_SYNTAX.match(content)
        closing = _CLOSING_SYNTAX.search(content, opening.end() if opening else 0)
        wording = content[opening.end() if opening else 0 : closing.start() if closing else None]
        block = _inline_block(wording, first_line + 1, self._env)
        if has_wording(block):
            before = [Piece("", first_line + 1, Kind.WALL, opening[0])] if opening else []
            after = [Piece("", first_line + 1, Kind.WALL, closing[0])] if closing else []
            self._stretches.append(_Stretch(start, end, margin, [before + block + after], parent))

    def _reads_back(self, typed: str, block: Block, parent: str) -> bool:
        is_one_block = parent != "paragraph_open" or [token.tag for token in _parser().parse(typed)] == ["p", "", "p"]
        return is_one_block and _meaning(_inline_block(typed, 0, self._env)) == _meaning(block)

    def _inline_text(self, block: Block, parent: str) -> str:
        """Returns the plainest spelling that means what the block does.

        A translation's own signs may need escapes. And Markdown cannot mark emphasis everywhere, as in `**a:**b`.
        """
        first = 1 if block[0].kind is Kind.WALL and _OPENING_SYNTAX.fullmatch(block[0].native) else 0
        last = len(block) - 1 if _has_closing_syntax(block) else len(block)
        wording = block[first:last]
        spellings = _typed(wording), _typed(wording, escapes=True)
        typed = next((text for text in spellings if self._reads_back(text, wording, parent)), None)
        typed = typed or _typed(wording, escapes=True, uses_html=True)
        typed = "".join([*(piece.native for piece in block[:first]), typed, *(piece.native for piece in block[last:])])
        return typed.replace("|", "\\|") if parent in ("th_open", "td_open") else typed

    def _anchors(self) -> dict[int, str]:
        """Returns an anchor for each heading that a link in the file leads to, by the heading's start.

        GitHub and the like make a heading's id from its words, so a translation would leave such a link dead.
        """
        wanted = {unquote(fragment).lower() for fragment in _FRAGMENT.findall(self.saved.text)}
        seen: Counter[str] = Counter()
        anchors = {}
        for stretch in self._stretches:
            if stretch.parent == "heading_open" and not stretch.html and not _has_closing_syntax(stretch.blocks[0]):
                words = _NOT_IN_ID.sub("", text_of(stretch.blocks[0]).strip().lower()).replace(" ", "-")
                name = f"{words}-{seen[words]}" if seen[words] else words
                seen[words] += 1
                if name in wanted:
                    anchors[stretch.start] = f'<a id="{name}"></a>'
        return anchors

    def written(self, blocks: Sequence[Block], language: str | None) -> bytes:
        edits = []
        anchors = self._anchors()
        done = 0
        for stretch in self._stretches:
            own = list(blocks[done : done + len(stretch.blocks)])
            done += len(own)
            if own != stretch.blocks:
                text = stretch.html.written(own, None) if stretch.html else self._inline_text(own[0], stretch.parent)
                text = anchors.get(stretch.start, "") + text.replace("\n", self.saved.line_end + stretch.margin)
                edits.append((stretch.start, stretch.end, text))
        return self.saved.encoded(spliced(self.saved.text, edits), self.name)
