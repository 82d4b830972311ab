"""Finding all of a raw line's markup, and lifting out that which goes back around or beside a translated word."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import regex

from torch_smt.text.pipeline.accelerators import find_accelerator
from torch_smt.text.pipeline.icu import is_icu_message, message_structure
from torch_smt.text.pipeline.known_markup import BLOCK_TAGS, ODD_SPACE, IsWord, Markup, Role, known_markup
from torch_smt.text.pipeline.protected import UNNUMBERED
from torch_smt.text.pipeline.syntax import MAY_HAVE_SIGNS, Syntax, with_unknown_syntax
from torch_smt.text.pipeline.tokens import INVISIBLE, SENTENCE_ENDS, Kind, Reserved, Span

_MAY_HAVE_MARKUP = regex.compile(rf"(?=[^A-Za-z])(?:{MAY_HAVE_SIGNS}|[{INVISIBLE}]|{ODD_SPACE}|(?<=\S)  +\S)", regex.V1)
_TAGS_AROUND_CODE = frozenset(("code", "kbd", "pre", "samp", "script", "style", "tt"))
_FORBIDS_TRANSLATION = regex.compile(r"""\stranslate=["']?no""")
_LOWER_CASE_NEXT = regex.compile(r"\s{0,80}\p{Ll}(?!\))")
_JAVA_ARGUMENT = regex.compile(r"\{\d")
_TAG_ROLES = (Role.OPENING, Role.CLOSING, Role.LONE)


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

    def cuts(self, start: int, end: int) -> bool:
        """Whether one of its halves stands inside that stretch, and not at an edge."""
        return start < self.start < end or start < self.end < end


@dataclass
class PlainLine:
    """A line without the markup that was lifted out of it."""

    text: str
    lifted: list[Lifted] = field(default_factory=list)
    breaks: list[int] = field(default_factory=list)  # no sentence runs over one
    reserved: list[Reserved] = field(default_factory=list)
    apostrophe: str = "'"  # as the line's syntax needs it written
    is_icu_message: bool = False


def _is_covered(span: Span, stretches: Sequence[Markup], starts: Sequence[int]) -> bool:
    """Whether the span lies inside a longer one of the stretches, which are in order."""
    place = bisect_right(starts, span[0]) - 1
    if place < 0:
        return False
    stretch = stretches[place]
    return span[1] <= stretch.end and span != (stretch.start, stretch.end)


def _users_markup(line: str, spans: Sequence[Span], syntax: Syntax, is_word: IsWord) -> list[Markup]:
    """Returns the user's spans in order, joined where they overlap.

    One that lies inside a tag, a URL or the like is left out, since that comes through unchanged as a whole.
    """
    known = known_markup(line, (), syntax.prose, is_word)
    whole = [markup for markup in known if markup.role in (Role.PATTERN, *_TAG_ROLES)]
    starts = [markup.start for markup in whole]
    found: list[Markup] = []
    for start, end in sorted(spans):
        if found and start < found[-1].end:
            found[-1].end = max(end, found[-1].end)
        elif not _is_covered((start, end), whole, starts):
            found.append(Markup(start, end, Role.TOKEN))
    return found


def find_markup(line: str, syntax: Syntax, is_word: IsWord, protected: Sequence[Span] = ()) -> list[Markup]:
    """Returns all that is not wording, in order. Each step looks only at what the steps before it have left."""
    # 1. The spans of the user's patterns.
    given = _users_markup(line, protected, syntax, is_word) if protected else []

    # 2. The structure of an ICU message.
    if structure := message_structure(line):
        taken = {place for markup in given for place in range(markup.start, markup.end)}
        given += [markup for markup in structure if taken.isdisjoint(range(markup.start, markup.end))]
        given.sort(key=lambda markup: markup.start)

    # 3. What the built-in patterns know.
    known = known_markup(line, given, syntax.prose, is_word)

    # 4. Any other syntax.
    return with_unknown_syntax(line, [*given, *known], syntax, is_word)


class _Lifter:
    """Copies a line from left to right, and notes each piece of markup at its place in the copy."""

    def __init__(self, line: str, found: Sequence[Markup]) -> None:
        self.line = line
        self.found = found
        self.plain = PlainLine("", is_icu_message=is_icu_message(line))
        self.parts: list[str] = []
        self.size = 0  # of the copy
        self.done = 0  # in the line
        self.opened: dict[Markup | None, Lifted] = {}
        # An argument inside a tag must keep its turn, which only the search can see to.
        self.keeps_tags = any(UNNUMBERED.search(self._text(markup)) for markup in found if markup.role in _TAG_ROLES)

    def _text(self, markup: Markup) -> str:
        return self.line[markup.start : markup.end]

    def _write(self, text: str) -> None:
        self.parts.append(text)
        self.size += len(text)

    def _reserve(self, markup: Markup, kind: Kind) -> None:
        self.plain.reserved.append(Reserved(self.size, self.size + markup.end - markup.start, kind))
        self._write(self._text(markup))

    def _lift(self, markup: Markup, text: str, replaces_space: bool = False) -> None:
        self.plain.lifted.append(Lifted(self.size, self.size, text, "", markup.start, markup.start, replaces_space))

    def _lift_lone(self, markup: Markup) -> None:
        """Of two spaces around it, one goes with it."""
        line = self.line
        is_between_spaces = line[markup.start - 1 : markup.start] == " " and line[markup.end : markup.end + 1] == " "
        if is_between_spaces and not line[markup.end + 1 : markup.end + 2].isspace():
            self.done += 1
        self._lift(markup, line[markup.start : self.done])

    def _lift_as_space(self, markup: Markup) -> None:
        self._write(" ")
        self._lift(markup, self._text(markup), replaces_space=True)

    def _only_wraps(self, markup: Markup) -> bool:
        """Whether a line break falls inside a sentence."""
        before = self.line[max(0, markup.start - 80) : markup.start].rstrip()
        if not before or before.endswith((".", "!", "?", ":", ">", "\\n")) or "\\t" in self._text(markup):
            return False
        return bool(_LOWER_CASE_NEXT.match(self.line, markup.end))

    def _line_break(self, markup: Markup) -> None:
        neighbors = self.line[markup.start - 1 : markup.start], self.line[markup.end : markup.end + 1]
        if self._text(markup) != "&nbsp;" and not self._only_wraps(markup):
            self.plain.breaks.append(self.size)
            self._lift(markup, self._text(markup))
        elif any(map(str.isspace, neighbors)):
            self._lift_lone(markup)
        else:
            self._lift_as_space(markup)

    def _white_space(self, markup: Markup) -> None:
        space = self._text(markup)
        is_one_break = space.count("\n") == 1 and len(space.splitlines()) <= 2
        is_inner = 0 < markup.start < len(self.line) - 2
        is_double_in_sentence = space == "  " and is_inner and self.line[markup.start - 1] not in ".!?"
        if is_double_in_sentence or (is_one_break and self._only_wraps(markup)):
            self._lift_as_space(markup)
            return
        if len(space) > 2 or not space.isprintable():
            self.plain.breaks.append(self.size)
        self._write(space)

    def _close(self, markup: Markup) -> None:
        pair = self.opened[markup.partner]
        pair.end = self.size
        pair.closing = self._text(markup)
        pair.last = markup.start
        if markup.tag in _TAGS_AROUND_CODE or _FORBIDS_TRANSLATION.search(pair.opening):
            self.plain.reserved.append(Reserved(pair.start, pair.end))

    def _parts_sentences(self, markup: Markup) -> bool:
        """Whether a lone tag stands where the space before a new sentence would."""
        before = self.line[markup.start - 1 : markup.start]
        after = self.line[markup.end : markup.end + 2]
        is_lone = markup.role == Role.LONE and markup.tag not in ("br", "wbr")
        return is_lone and (before.islower() or before in SENTENCE_ENDS) and after.istitle()

    def _tag(self, markup: Markup, follows_markup: bool) -> None:
        if self.keeps_tags:
            self._reserve(markup, Kind.WALL)
            return
        if BLOCK_TAGS.fullmatch(markup.tag) or self._parts_sentences(markup):
            self.plain.breaks.append(self.size)
        parts_words = (
            markup.tag != "wbr" if markup.role == Role.LONE else markup.role == Role.OPENING and follows_markup
        )
        if parts_words:
            self.plain.reserved.append(Reserved(self.size, self.size))
        if markup.tag == "br":
            self._line_break(markup)
        elif markup.role == Role.LONE:
            self._lift_lone(markup)
        elif markup.role == Role.OPENING:
            self.opened[markup] = Lifted(self.size, self.size, self._text(markup), "", markup.start)
            self.plain.lifted.append(self.opened[markup])
        else:
            self._close(markup)

    def _frame(self, markup: Markup) -> None:
        self.plain.breaks.append(self.size)
        self._reserve(markup, Kind.WALL)
        self.plain.breaks.append(self.size)

    def _apostrophe(self, markup: Markup) -> None:
        self._write("'")
        if "'" in self._text(markup):  # an escape, and not an entity
            self.plain.apostrophe = self._text(markup)

    def run(self) -> PlainLine:
        for markup in self.found:
            follows_markup = 0 < self.done == markup.start
            self._write(self.line[self.done : markup.start])
            self.done = markup.end
            match markup.role:
                case Role.OPENING | Role.CLOSING | Role.LONE:
                    self._tag(markup, follows_markup)
                case Role.LINE_BREAK:
                    self._line_break(markup)
                case Role.WHITE_SPACE:
                    self._white_space(markup)
                case Role.TOKEN:
                    self._reserve(markup, markup.kind)
                case Role.FRAME:
                    self._frame(markup)
                case Role.APOSTROPHE:
                    self._apostrophe(markup)
                case Role.PATTERN | Role.LIST_MARK:
                    self._write(self._text(markup))
        self.plain.text = "".join(self.parts) + self.line[self.done :]
        if "''" in self.line and _JAVA_ARGUMENT.search(self.line):
            self.plain.apostrophe = "''"
        return self.plain


def _lift_accelerator(line: PlainLine, is_word: IsWord) -> None:
    found = find_accelerator(line.text, is_word)
    if not found or any(span.start <= found.end and found.start < span.end for span in line.reserved):
        return

    def shifted(place: int) -> int:
        return place if place <= found.start else max(found.start, place - (found.end - found.start))

    line.text = line.text[: found.start] + line.text[found.end :]
    line.breaks = [shifted(place) for place in line.breaks]
    line.reserved = [replace(span, start=shifted(span.start), end=shifted(span.end)) for span in line.reserved]
    for item in line.lifted:
        item.start = shifted(item.start)
        item.end = shifted(item.end)
    place = max(0, found.start - 1) if found.is_appended else found.start
    line.lifted.append(Lifted(place, place, found.marker, "", math.inf, math.inf, accelerates=found.letter))


def lift_markup(line: str, syntax: Syntax, is_word: IsWord, protected: Sequence[Span] = ()) -> PlainLine:
    """Returns the line's wording and protected spans, and what must go back around their translation."""
    if not protected and not _MAY_HAVE_MARKUP.search(line):
        return PlainLine(line)
    plain = _Lifter(line, find_markup(line, syntax, is_word, protected)).run()
    _lift_accelerator(plain, is_word)
    return plain
