"""The markup that built-in patterns know: tags, emphasis, line breaks, invisible marks, placeholders and code."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache, lru_cache

import regex

from torch_smt.text.pipeline.protected import CODE_SHAPES, PLACEHOLDER, TAG, code_pattern
from torch_smt.text.pipeline.tokens import INVISIBLE, Kind
from torch_smt.text.words import LETTER

IsWord = Callable[[str], bool]
"""Tells whether the training text had a word."""

BLOCK_TAGS = regex.compile(
    "address|article|aside|blockquote|body|button|caption|d[dlt]|div|figcaption|figure|footer|form|h[1-6r]|head|header|"
    "html|legend|li|main|nav|[ou]l|option|p|pre|script|section|select|style|table|tbody|t[dhr]|thead|title"
)
_INLINE_TAGS = regex.compile(
    "[abiqu]|abbr|big|br|cite|code|del|em|font|img|input|ins|kbd|link|mark|meta|small|span|strong|su[bp]|tt|wbr"
)
LIST_MARK = r"(?:#{1,6}|>+|[-*+•·‣◦▪–—]|\d{1,3}[.)]|\(\d{1,3}\)|\(?[a-z]\)|\[[ xX]\])"
ODD_SPACE = r"[^\S \u00a0\u2009\u202f\u3000]"
_EMPHASIS = r"(?:\*{1,3}|_|~~)"
_DIRECTION_MARK = "[\u200e\u200f]"
_DIRECTION_OPENINGS = "\u202a\u202b\u202d\u202e\u2066\u2067\u2068"
_DIRECTION_CLOSINGS = "\u202c\u2069"
_COMMAND_NAME = regex.compile(r"([a-z]++)([{*\[]?)")


class Role(Enum):
    """What becomes of a stretch of markup."""

    # Lifted out of the line, and put back into its translation
    OPENING = auto()
    CLOSING = auto()
    LONE = auto()
    LINE_BREAK = auto()
    WHITE_SPACE = auto()

    # Left in the line
    PATTERN = auto()  # a placeholder or a piece of code, which the scanner finds by itself
    TOKEN = auto()  # a span that is reserved as one token
    FRAME = auto()  # a part of a message's structure, at which a sentence ends
    LIST_MARK = auto()

    # Read as something simpler
    APOSTROPHE = auto()
    INVISIBLE = auto()


@dataclass(slots=True, eq=False)
class Markup:
    """A stretch of a raw line that is not wording."""

    start: int
    end: int
    role: Role
    kind: Kind = Kind.CODE  # of a TOKEN
    tag: str = ""  # its name, if it is an HTML or XML tag
    partner: "Markup | None" = None  # the other half of an OPENING or a CLOSING


def pair_up(opening: Markup, closing: Markup) -> None:
    opening.role = Role.OPENING
    opening.partner = closing
    closing.role = Role.CLOSING
    closing.partner = opening


@cache
def _markup_pattern(shapes_of_words: frozenset[str]) -> regex.Pattern[str]:
    span = rf"(?:{PLACEHOLDER}|(?<!{LETTER})(?:{code_pattern(without=shapes_of_words)}))"
    choices = [
        rf"(?P<list_mark>(?<=^[ \t]{{0,40}})(?:{LIST_MARK} ++(?=\S)){{1,8}})",
        r"\p{L}++(?=[,.]?(?: |$))(*SKIP)(*FAIL)",  # a plain word needs no closer look
        r"(?P<comment><!--(?:(?!<!--).)*?-->|<[?!][A-Za-z][^<>]*>|<sup>[^\p{L}<>]{1,8}</sup>|\x1b\[[0-9;]{0,40}m)",
        rf"(?P<tag>{TAG})",
        r"(?P<apostrophe>(?<=\p{L})(?:&(?:#0?39|#x27|apos|rsquo|#8217);|\\'|'')(?=\p{L}))",
        r"(?P<line_break>(?:\\r)?\\[nt]|&nbsp;)",
        r"(?P<invisible>&shy;)",
        rf"(?P<directed>{_DIRECTION_MARK}++{span}{_DIRECTION_MARK}*+)",
        rf"(?P<span>{span}(?P<directed_end>{_DIRECTION_MARK}++)?)",
        rf"(?P<opening>(?<![\w*~]){_EMPHASIS}(?=[\p{{L}}\d])|[{_DIRECTION_OPENINGS}])",
        rf"(?P<closing>(?<=\S){_EMPHASIS}(?![\w*~])|[{_DIRECTION_CLOSINGS}])",
        rf"(?P<invisible>{_DIRECTION_MARK}++|[{INVISIBLE}])",
        rf"(?P<white_space>\s{{2,}}|{ODD_SPACE})",
    ]
    return regex.compile("|".join(choices), regex.V1 | regex.DOTALL)


@lru_cache(maxsize=64)
def _pattern_for(prose: frozenset[str]) -> regex.Pattern[str]:
    return _markup_pattern(prose.intersection(CODE_SHAPES))


def _is_command(line: str, match: regex.Match[str], is_word: IsWord) -> bool:
    r"""Whether what looks like the escape `\n` or `\t` is the start of a command, such as `\nd` or `\textbf`."""
    name = _COMMAND_NAME.match(line, match.end()) if match[0] in ("\\n", "\\t") else None
    if not name:
        return False
    rest, bracket = name.groups()
    if bracket:
        return True
    follows_text = match.start() > 0 and not line[match.start() - 1].isspace()
    return not follows_text and not (len(rest) > 1 and is_word(rest))


def _pair_name(match: regex.Match[str]) -> str:
    if match.lastgroup == "tag":
        return match["name"].lower()
    return "direction" if match[0] in INVISIBLE else match[0]


def _pair_halves(matches: Sequence[regex.Match[str]], found: Sequence[Markup]) -> None:
    """Pairs the halves that are properly nested. A half that is still open when an outer one closes stays alone."""
    unclosed: list[tuple[str, Markup]] = []
    waiting: Counter[str] = Counter()
    for match, markup in zip(matches, found):
        is_tag = match.lastgroup == "tag"
        if match.lastgroup == "closing" or (is_tag and match["slash"]):
            name = _pair_name(match)
            while waiting[name] and not markup.partner:
                its_name, opening = unclosed.pop()
                waiting[its_name] -= 1
                if its_name == name:
                    pair_up(opening, markup)
        elif match.lastgroup == "opening" or (is_tag and not match["empty"]):
            name = _pair_name(match)
            unclosed.append((name, markup))
            waiting[name] += 1


_ROLES = {
    "list_mark": Role.LIST_MARK,
    "comment": Role.LONE,
    "apostrophe": Role.APOSTROPHE,
    "directed": Role.TOKEN,
    "span": Role.PATTERN,
    "opening": Role.INVISIBLE,
    "closing": Role.INVISIBLE,
    "invisible": Role.INVISIBLE,
    "line_break": Role.LINE_BREAK,
    "white_space": Role.WHITE_SPACE,
}


def _unpaired(match: regex.Match[str]) -> Markup:
    """Returns what a match is if it finds no partner."""
    if match.lastgroup == "tag":
        name = match["name"].lower()
        is_known = match["empty"] or BLOCK_TAGS.fullmatch(name) or _INLINE_TAGS.fullmatch(name)
        # An unknown tag with no partner, such as <default>, stands for a word.
        return Markup(*match.span(), Role.LONE if is_known else Role.PATTERN, tag=name)
    if match.lastgroup == "directed" or match["directed_end"]:
        return Markup(*match.span(), Role.TOKEN, Kind.PLACEHOLDER)
    return Markup(*match.span(), _ROLES[match.lastgroup or ""])


def _matches_between(line: str, given: Sequence[Markup], prose: frozenset[str]) -> Iterator[regex.Match[str]]:
    pattern = _pattern_for(prose)
    start = 0
    for markup in given:
        yield from pattern.finditer(line, start, markup.start)
        start = markup.end
    yield from pattern.finditer(line, start)


def known_markup(line: str, given: Sequence[Markup], prose: frozenset[str], is_word: IsWord) -> list[Markup]:
    """Returns, in order, what the patterns find outside the `given` stretches, which are in order too."""
    matches = [match for match in _matches_between(line, given, prose) if not _is_command(line, match, is_word)]
    found = [_unpaired(match) for match in matches]
    _pair_halves(matches, found)

    def is_stray_emphasis(match: regex.Match[str], markup: Markup) -> bool:
        return match.lastgroup in ("opening", "closing") and not markup.partner and match[0].isascii()

    return [markup for match, markup in zip(matches, found) if not is_stray_emphasis(match, markup)]
