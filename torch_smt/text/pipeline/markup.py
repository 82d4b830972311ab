"""Lifting tags, line breaks and invisible marks out of a line."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import regex

from torch_smt.text.pipeline.protected import CODE, PLACEHOLDER, TAG, UNNUMBERED
from torch_smt.text.pipeline.tokens import INVISIBLE, Kind, Reserved
from torch_smt.text.words import LETTER

_BLOCKS = regex.compile(
    "address|article|aside|blockquote|body|button|caption|d[dlt]|div|figcaption|figure|footer|form|h[1-6r]|head|header|"
    "html|legend|li|main|nav|[ou]l|option|p|pre|script|section|select|style|table|tbody|t[dhr]|thead|title"
)
_INLINE = regex.compile(
    "[abiqu]|abbr|big|br|cite|code|del|em|font|img|input|ins|kbd|link|mark|meta|small|span|strong|su[bp]|tt|wbr"
)
_HOLD_CODE = frozenset(("code", "kbd", "pre", "samp", "script", "style", "tt"))
_MAY_HAVE_MARKUP = regex.compile(rf"[<*_~\[\\&{INVISIBLE}]|[^\S \u00a0\u2009\u202f\u3000]|\S  +\S")
_COLOR = r"\x1b\[[0-9;]{0,40}m"
_LINK_END = r"\]\((?:[^\s()]|\([^\s()]*\))++\)"
_MARKUP = regex.compile(
    rf"(?P<comment><!--(?:(?!<!--).)*?-->|<[?!][A-Za-z][^<>]*>|<sup>[^\p{{L}}<>]{{1,8}}</sup>|{_COLOR})|(?P<tag>{TAG})"
    rf"|(?P<apostrophe>(?<=\p{{L}})&(?:#0?39|#x27|apos|rsquo|#8217);(?=\p{{L}}))|(?P<invisible>[{INVISIBLE}]+|&shy;)"
    r"|(?P<newline>(?:\\r)?\\[nt]|&nbsp;)|(?P<space>\s{2,}|[^\S \u00a0\u2009\u202f\u3000])"
    rf"|(?P<kept>{PLACEHOLDER}|(?<!{LETTER})(?:{CODE}))"
    rf"|(?P<opening>(?<![\w*~])(?:\*{{1,3}}|_|~~)(?=[\p{{L}}\d])|!?\[(?=[^\[\]]{{1,500}}{_LINK_END}))"
    rf"|(?P<closing>(?<=\S)(?:\*{{1,3}}|_|~~)(?![\w*~])|{_LINK_END})",
    regex.V1 | regex.DOTALL,
)
_LOWER_CASE_NEXT = regex.compile(r"\s{0,80}\p{Ll}(?!\))")


@dataclass(slots=True)
class Lifted:
    """What goes back around the translation of `start` to `end`, which count the line without its markup."""

    start: int
    end: int
    opening: str
    closing: str = ""  # empty for what stands alone
    first: float = 0  # the order of its two halves among those at one place
    last: float = 0
    replaces_space: bool = False
    accelerates: str = ""  # the letter that it stood before


@dataclass
class PlainLine:
    text: str
    lifted: list[Lifted] = field(default_factory=list)
    breaks: list[int] = field(default_factory=list)  # no sentence runs over one
    reserved: list[Reserved] = field(default_factory=list)


def _name(match: regex.Match[str]) -> str:
    if match.lastgroup == "tag":
        return match["name"].lower()
    return "]" if match[0][-1] in "[)" else match[0]


def _partners(matches: Sequence[regex.Match[str]]) -> dict[int, int]:
    """Each half of a properly nested pair, with its other half."""
    partners: dict[int, int] = {}
    unclosed: list[int] = []
    waiting: Counter[str] = Counter()
    for number, match in enumerate(matches):
        if match.lastgroup == "closing" or (match.lastgroup == "tag" and match["slash"]):
            while waiting[_name(match)] and number not in partners:
                waiting[_name(matches[opening := unclosed.pop()])] -= 1
                if _name(matches[opening]) == _name(match):
                    partners[number], partners[opening] = opening, number
        elif match.lastgroup == "opening" or (match.lastgroup == "tag" and not match["empty"]):
            unclosed.append(number)
            waiting[_name(match)] += 1
    return partners


def _is_inside_sentence(line: str, match: regex.Match[str]) -> bool:
    """Whether a line break only wraps a sentence."""
    before = line[max(0, match.start() - 80) : match.start()].rstrip()
    wraps = bool(before) and before[-1] not in ".!?:>" and not before.endswith("\\n")
    return wraps and bool(_LOWER_CASE_NEXT.match(line, match.end())) and "\\t" not in match[0]


class _Lifter:
    def __init__(self, line: str) -> None:
        self.line, self.matches = line, list(_MARKUP.finditer(line))
        self.partners = _partners(self.matches)
        self.parts: list[str] = []
        self.size = self.done = 0
        self.plain = PlainLine("")
        self.opened: dict[int, Lifted] = {}
        # An argument inside a tag must keep its turn, which only the search can see to.
        self.keeps_tags = any(self._is_markup(n) and UNNUMBERED.search(m[0]) for n, m in enumerate(self.matches))

    def _is_markup(self, number: int) -> bool:
        """An unknown tag with no partner, such as <default>, is a word."""
        match = self.matches[number]
        is_tag = match.lastgroup == "tag" and (
            match["empty"] or any(n.fullmatch(_name(match)) for n in (_BLOCKS, _INLINE))
        )
        return bool(is_tag) or number in self.partners or match.lastgroup == "comment"

    def _write(self, text: str) -> None:
        self.parts.append(text)
        self.size += len(text)

    def _point(self, number: int, text: str, replaces_space: bool = False) -> None:
        self.plain.lifted.append(Lifted(self.size, self.size, text, "", number, number, replaces_space))

    def _line_break(self, number: int, match: regex.Match[str]) -> None:
        if match[0] != "&nbsp;" and not _is_inside_sentence(self.line, match):
            self.plain.breaks.append(self.size)
            self._point(number, match[0])
        elif self.line[match.start() - 1 : match.start()].isspace() or self.line[self.done : self.done + 1].isspace():
            self._alone(number, match)
        else:
            self._write(" ")
            self._point(number, match[0], replaces_space=True)

    def _white_space(self, number: int, match: regex.Match[str]) -> None:
        space = match[0]
        is_wrap = len(space.splitlines(True)) <= 2 and space.count("\n") == 1 and _is_inside_sentence(self.line, match)
        is_double = (
            space == "  " and 0 < match.start() < len(self.line) - 2 and self.line[match.start() - 1] not in ".!?"
        )
        if is_wrap or is_double:
            self._write(" ")
            self._point(number, space, replaces_space=True)
        else:
            self.plain.breaks += [self.size] if len(space) > 2 or not space.isprintable() else []
            self._write(space)

    def _alone(self, number: int, match: regex.Match[str]) -> None:
        is_spaced = self.line[match.start() - 1 : match.start()] == " " == self.line[self.done : self.done + 1]
        takes_space = is_spaced and not self.line[self.done + 1 : self.done + 2].isspace()
        self._point(number, match[0] + " " * takes_space)
        self.done += takes_space

    def _tag(self, number: int, match: regex.Match[str]) -> None:
        name = _name(match)
        if self.keeps_tags:
            self.plain.reserved.append(Reserved(self.size, self.size + len(match[0]), Kind.TAG))
            self._write(match[0])
            return
        self.plain.breaks += [self.size] if _BLOCKS.fullmatch(name) else []
        follows_tag = (
            number and self.matches[number - 1].end() == match.start() and self.partners.get(number, 0) > number
        )
        if (number not in self.partners and name != "wbr") or follows_tag:  # it parts two words, if no space does
            self.plain.reserved.append(Reserved(self.size, self.size))
        if name == "br":
            self._line_break(number, match)
        elif number not in self.partners:
            self._alone(number, match)
        elif self.partners[number] > number:
            self.opened[number] = Lifted(self.size, self.size, match[0], "", number)
            self.plain.lifted.append(self.opened[number])
        else:
            pair = self.opened[self.partners[number]]
            pair.end, pair.closing, pair.last = self.size, match[0], number
            if name in _HOLD_CODE or regex.search(r"""\stranslate=["']?no""", pair.opening):
                self.plain.reserved.append(Reserved(pair.start, pair.end))

    def run(self) -> PlainLine:
        for number, match in enumerate(self.matches):
            self._write(self.line[self.done : match.start()])
            self.done, group = match.end(), match.lastgroup
            if self._is_markup(number):
                self._tag(number, match)
            elif group == "newline":
                self._line_break(number, match)
            elif group == "space":
                self._white_space(number, match)
            elif group != "invisible":
                self._write("'" if group == "apostrophe" else match[0])
        self.plain.text = "".join(self.parts) + self.line[self.done :]
        return self.plain


def lift_markup(line: str) -> PlainLine:
    return _Lifter(line).run() if _MAY_HAVE_MARKUP.search(line) else PlainLine(line)
