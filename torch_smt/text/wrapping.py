"""Text whose lines were broken to fit a width: telling it from a sentence a line, and joining its lines again."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, groupby, pairwise

import regex

from torch_smt.text.pipeline.boundaries import TERMINATOR
from torch_smt.text.words import UNSPACED, UNSPACED_CLASS

_FINISHED = regex.compile(rf"(?:{TERMINATOR}|…)[\s\p{{Pe}}\p{{Pi}}\p{{Pf}}\"']{{0,4}}$", regex.V1 | regex.REVERSE)
_STOP_INSIDE = regex.compile(
    rf"(?<=[\p{{L}}\p{{M}}]{{2}})(?: ?[.!?]\p{{P}}{{0,2}}\s+|(?![.!?])(?:{TERMINATOR})\s*)\p{{P}}{{0,2}}(\p{{L}})",
    regex.V1,
)
"""Its group is the next sentence's first letter."""
_ANY_STOP = regex.compile(rf"[.!?](?!\w)|(?![.!?])(?:{TERMINATOR})", regex.V1)
_PAUSE = regex.compile(r"[\p{P}--[\-‐/]]", regex.V1)
_LETTER = regex.compile(r"\p{L}")
_FIRST_LETTER = regex.compile(r"\W{0,3}(\p{L})")
_UNIT = regex.compile(rf"{UNSPACED_CLASS}[\p{{M}}\p{{P}}]*|[\S--{UNSPACED_CLASS}]+(?:\s\p{{P}}(?!\S))*", regex.V1)
"""A word, or a letter of a script without spaces, with its punctuation. A line may be broken after each."""
_OPENING = regex.compile(
    r"(?<=\S) ++(?=[^\s!?:;»])|(?<=[^\x00-\x7f\p{Ps}\p{Pi}])(?=[\p{Han}\p{Hiragana}\p{Katakana}])", regex.V1
)
LIST_MARK = regex.compile(
    r"(?:(?P<bullet>[-*+–—])\s|(?P<sure>[•‣◦▪■●○·・\uf0b7\uf0a7])"
    r"|[(（]?(?:(?P<number>\d{1,3})(?:\.\d{1,2})*|(?P<letter>\p{Ll}|\p{Lu}(?=\)))|[ivx]{2,4})(?:[.)]\s|[）、．]))\s*"
)
_PAGE_NUMBER = regex.compile(r"\W{0,3}(\d{1,4})(?:\s?/\s?\d{1,4})?[^\w.]{0,3}")
_WIDE_MARK = regex.compile(r"[\u3000-\u303f！（），：；？]")
_NUMBERED_HEAD = regex.compile(r"^\d{1,4} {4}|(?<= {4})\d{1,4}$")
_RULE = regex.compile(r"[-=_*~#+|─━═ ]{3,}")
_NUMBER = regex.compile(r"\d+")
_WORD = regex.compile(r"[\p{L}\p{M}]+(?:[-‐][\p{L}\p{M}]+)*")
_BROKEN = regex.compile(r"([\p{L}\p{M}]+)[-‐\xad¬]$", regex.REVERSE)
_AFTER_OPEN_HYPHEN = regex.compile(r"\p{L}- (\p{Ll}+)")

_FULL = 0.85
"""A line is full if the next word would have taken it past this share of the width. In print, letters vary in width."""
_WIDTHS = range(15, 201)
_WIDEST_WITHOUT_CAPITALS = 120
_FEW_LINES = 4
_LONGEST_HEAD = 100
_MOST_LINES_AT_AN_EDGE = 5
_SAMPLED_LINES = 2000
_SHARED_MARKS = "“”‘’…—"
_NEAR = 5


def joint(before: str, after: str) -> str:
    """Returns what a line break between those texts stands for: a space, or nothing in a script without spaces."""
    # Quotation marks, dashes and ellipses are the same characters in scripts with spaces.
    ends = before[-_NEAR:].rstrip(_SHARED_MARKS)[-1:], after[:_NEAR].lstrip(_SHARED_MARKS)[:1]
    if _WIDE_MARK.match(ends[0]) or _WIDE_MARK.match(ends[1]):
        return ""
    return "" if any(ends) and all(UNSPACED.match(end) for end in ends if end) else " "


def line_openings(text: str) -> list[int]:
    """Returns the places at which a new line may start."""
    return [match.end() for match in _OPENING.finditer(text)]


@dataclass
class _Line:
    number: int  # from 1
    text: str  # without the white space at its ends
    indent: int
    is_set_apart: bool  # from the line before it, by an empty line or a form feed
    opens_page: bool  # after a form feed
    is_item: bool = False  # of a list

    @property
    def length(self) -> int:
        return self.indent + len(self.text)

    @property
    def is_finished(self) -> bool:
        return bool(_FINISHED.match(self.text))

    @property
    def first_letter(self) -> str:
        found = _FIRST_LETTER.match(self.text)
        return found[1] if found else ""


def _filled_lines(lines: Sequence[str]) -> list[_Line]:
    filled = []
    skipped = ""  # the white space since the last text
    for number, line in enumerate(lines, 1):
        text = line.strip()
        if text in ("", "<p>"):
            skipped += "\f" if "\f" in line else "\n"
            continue
        margin = line[: len(line) - len(line.lstrip())]
        opens_page = "\f" in skipped + margin
        indent = len(margin.replace("\f", "").expandtabs())
        filled.append(_Line(number, text, indent, bool(skipped) or opens_page, opens_page))
        skipped = "\f" if line.rstrip(" ").endswith("\f") else ""
    return filled


def _width(lines: Sequence[_Line]) -> int:
    """Returns the length of a typical full line.

    It is taken from the lines that end no sentence, each counting by its length, so that cells and labels count little.
    """
    lengths = sorted(line.length for line in lines if not line.is_finished and _LETTER.search(line.text))
    totals = list(accumulate(lengths))
    return lengths[bisect_left(totals, 0.8 * totals[-1])] if lengths else 0


def _is_full(line: _Line, following: _Line, width: int) -> bool:
    word = _UNIT.match(following.text)
    return line.length + 1 + len(word[0] if word else "") > _FULL * width and line.length > width / 2


def _breaks_off(line: _Line, following: _Line, width: int) -> bool:
    """Says whether a sentence plainly runs on from a full line into another."""
    letter = following.first_letter
    return not line.is_finished and _is_full(line, following, width) and bool(letter) and not letter.isupper()


def _page_numbers(lines: Sequence[_Line]) -> set[int]:
    """Returns the positions of the lone numbers that count upwards, with text between them."""
    lone = [
        (position, int(found[1])) for position, line in enumerate(lines) if (found := _PAGE_NUMBER.fullmatch(line.text))
    ]
    counted = set()
    latest: dict[int, int] = {}  # the position of each number
    for position, number in lone:
        if number - 1 in latest and position - latest[number - 1] > 2:
            counted |= {latest[number - 1], position}
        latest[number] = position
    return counted


def _furniture(lines: Sequence[_Line]) -> set[int]:
    """Returns the positions of page numbers, and of running heads and feet.

    Those are lines that recur, but for their numbers, and that often stand inside a sentence or at a page's edge.
    """
    width = _width(lines)
    page_numbers = _page_numbers(lines)
    kinds = [_NUMBER.sub("0", " ".join(line.text.split())) for line in lines]
    counts = Counter(kinds)

    def may_be_furniture(position: int) -> bool:
        line = lines[position]
        if not _LETTER.search(line.text):
            return bool(_PAGE_NUMBER.fullmatch(line.text))
        return counts[kinds[position]] > 1 and len(kinds[position]) <= _LONGEST_HEAD and not line.is_finished

    # 1. Runs of such lines that stand apart from the text, and whether each run shows itself to be a page's edge.
    members: dict[str, list[int]] = defaultdict(list)
    shown: Counter[str] = Counter()
    for is_run, positions in groupby(range(len(lines)), may_be_furniture):
        run = list(positions)
        around = lines[run[0] : run[-1] + 2]  # with the line after it
        is_edge = not page_numbers.isdisjoint(run) or any(line.opens_page for line in around)
        if not is_run or not (is_edge or any(line.is_set_apart for line in around)):
            continue
        is_inside = run[0] > 0 and run[-1] + 1 < len(lines)
        interrupts = is_inside and _breaks_off(lines[run[0] - 1], around[-1], width)
        for position in run:
            if len(run) <= _MOST_LINES_AT_AN_EDGE or position in page_numbers:
                members[kinds[position]].append(position)
                shown[kinds[position]] += interrupts or is_edge

    # 2. A kind that shows it often enough is furniture in all those runs.
    found = {position for position, line in enumerate(lines) if line.opens_page and _NUMBERED_HEAD.search(line.text)}
    for kind, own in members.items():
        if shown[kind] >= (2 if _LETTER.search(kind) else 1) and 4 * shown[kind] >= len(own):
            found.update(own)
    return found


def _list_items(body: Sequence[_Line]) -> Iterator[bool]:
    """Yields whether each line starts an item. In a sentence, a dash or an ordinal may happen to start a line."""
    width = max(_width(body), 2 * _WIDTHS.start)
    marks = [LIST_MARK.match(line.text) for line in body]

    def are_siblings(first: regex.Match[str], second: regex.Match[str] | None) -> bool:
        if second and first["number"] and second["number"]:
            return abs(int(first["number"]) - int(second["number"])) <= 1
        if second and first["letter"] and second["letter"]:
            return abs(ord(first["letter"]) - ord(second["letter"])) == 1
        return bool(second and first[0].strip() == second[0].strip())

    for position, (line, mark) in enumerate(zip(body, marks)):
        before = body[position - 1]
        if not mark or position == 0 or line.is_set_apart or mark["sure"] or before.text.endswith((":", "：")):
            yield bool(mark)
        elif not _is_full(before, line, width):
            yield True
        else:
            near = (*marks[max(0, position - 4) : position], *marks[position + 1 : position + 5])
            yield any(are_siblings(mark, other) for other in near)


def _body(lines: Sequence[str]) -> list[_Line]:
    """Returns the lines of the text itself. A paragraph goes on over the edge of a page, if its sentence does."""
    filled = _filled_lines(lines)
    furniture = _furniture(filled)
    width = _width(filled)
    body: list[_Line] = []
    for position, line in enumerate(filled):
        if position in furniture:
            continue
        if body and position - 1 in furniture:
            goes_on = _is_full(body[-1], line, width) or line.first_letter.islower()
            line.is_set_apart = body[-1].is_finished or not goes_on
        elif body and line.is_set_apart and line.first_letter.islower() and not LIST_MARK.match(line.text):
            # A page may end with no number, and some texts have an empty line after every line.
            line.is_set_apart = not _breaks_off(body[-1], line, width) or line.indent > body[-1].indent
        body.append(line)
    for line, is_item in zip(body, list(_list_items(body))):
        line.is_item = is_item
    return body


def _inner_breaks(body: Sequence[_Line]) -> list[tuple[_Line, _Line]]:
    """Returns the lines on the two sides of each break that may lie inside a paragraph."""
    return [
        (line, following)
        for line, following in pairwise(body)
        if not following.is_set_apart
        and not following.is_item
        and _LETTER.search(line.text)
        and _LETTER.search(following.text)
    ]


def _wrapping_width(body: Sequence[_Line]) -> int | None:
    """Returns the width that the lines were filled to, if most were: none is much longer, and few are much shorter."""
    width = _width(body)
    unfinished = [(line, following) for line, following in _inner_breaks(body) if not line.is_finished]
    full = [line.length for line, following in unfinished if _is_full(line, following, width)]
    overlong = [line.length for line in body if line.length > width / _FULL + 1]
    is_filled = len(full) >= 2 and sum(full) >= 0.6 * sum(line.length for line, _ in unfinished)
    is_bounded = sum(overlong) <= 0.25 * sum(line.length for line in body)
    return width if is_filled and is_bounded and width in _WIDTHS else None


def _is_even(body: Sequence[_Line], going_on: Sequence[_Line], width: int) -> bool:
    """Says whether nearly every line is full or ends a sentence, and hardly any is longer than a full one."""
    unfinished = sum(not line.is_finished for line, _ in _inner_breaks(body))
    overlong = sum(line.length > width / _FULL + 1 for line in body)
    return len(going_on) >= 0.85 * unfinished and overlong <= 0.02 * len(body)


def _capitals_show_wrapping(body: Sequence[_Line], going_on: Sequence[_Line]) -> bool:
    """Says whether sentences start with capitals, while the lines after full ones mostly do not."""
    starts = [body[0].first_letter]
    starts += [
        following.first_letter for line, following in pairwise(body) if line.is_finished and not following.is_item
    ]
    starts += [letter for line in body for letter in _STOP_INSIDE.findall(line.text)]
    has_capitals = sum(map(str.isupper, starts)) > 2 * sum(map(str.islower, starts))
    small = sum(line.first_letter.islower() for line in going_on)
    telling = sum(not line.text.isupper() for line in going_on)
    has_sentences = 15 * (len(starts) - 1 + body[-1].is_finished) >= len(going_on)
    return has_capitals and has_sentences and small >= max(2, 0.4 * telling)


def _shape_shows_wrapping(body: Sequence[_Line], going_on: Sequence[_Line], width: int) -> bool:
    """Says whether a text in a script without capitals is even, with many sentences that end inside its lines."""
    cased = sum(line.first_letter.lower() != line.first_letter.upper() and not line.text.isupper() for line in going_on)
    ends = sum(len(_STOP_INSIDE.findall(line.text)) for line in body)
    ends += sum(line.is_finished and following.is_set_apart for line, following in pairwise(body))
    is_plain = len(going_on) >= 3 and ends >= max(2, len(going_on) / 8) and width <= _WIDEST_WITHOUT_CAPITALS
    return 2 * cased < len(going_on) and is_plain and _is_even(body, going_on, width)


def is_wrapped(lines: Sequence[str]) -> bool:
    """Says whether the lines are plainly running text that was broken at a width, with no regard to its sentences."""
    body = _body(lines[:_SAMPLED_LINES])
    width = _wrapping_width(body)
    is_table = 2 * sum("\t" in line.text for line in body) > len(body)
    if width is None or is_table:
        return False
    full = [(line, following) for line, following in _inner_breaks(body) if _is_full(line, following, width)]

    # 1. A full line ends with punctuation about as seldom as any word does. Sentences, verses and clauses do not.
    units = [unit for line in body for unit in _UNIT.findall(line.text)[:-1]]
    usual = sum(bool(_PAUSE.match(unit[-1])) for unit in units) / max(len(units), 1)
    paused = sum(bool(_PAUSE.match(line.text[-1])) for line, _ in full)
    if len(full) - paused < 2 or paused > (1.5 * usual + 0.2) * len(full):
        return False

    # 2. Sentences run on from line to line. Titles, labels and sentences without their full stops do not.
    going_on = [following for line, following in full if not line.is_finished]
    if len(going_on) < _FEW_LINES and not (_is_even(body, going_on, width) and body[-1].is_finished):
        return False
    return _capitals_show_wrapping(body, going_on) or _shape_shows_wrapping(body, going_on, width)


class _Spellings:
    """The text's own words, which show whether a hyphen at the end of a line belongs to its word."""

    def __init__(self, body: Sequence[_Line]) -> None:
        self._words = Counter(word for line in body for word in _WORD.findall(line.text.lower()))
        self._conjunctions = {word for line in body for word in _AFTER_OPEN_HYPHEN.findall(line.text)}
        halves = [found for line, following in pairwise(body) if (found := self._halves(line.text, following.text))]
        self._words.subtract(half for pair in halves for half in pair)
        self._compound_parts = Counter(part for word in +self._words if "-" in word for part in word.split("-"))
        # A typesetter breaks any word. A program that only wraps ends a line at a hyphen as often as chance has it.
        whole = sum(self._words[first + second] > 0 for first, second in halves)
        hyphens = sum(count * word.count("-") for word, count in self._words.items() if count > 0)
        by_chance = len(body) * hyphens / max(self._words.total(), 1)
        self._breaks_words = 4 * whole > len(halves) or len(halves) > 3 * by_chance + min(hyphens, 2)

    @staticmethod
    def _halves(line: str, following: str) -> tuple[str, str] | None:
        first = _BROKEN.match(line)
        second = _WORD.match(following)
        return (first[1].lower(), second[0].lower()) if first and second else None

    def _keeps_hyphen(self, first: str, second: str) -> bool:
        whole = self._words[first + second]
        hyphenated = self._words[f"{first}-{second}"]
        if whole or hyphenated:
            return hyphenated > whole
        are_words = all(
            len(half) > 2 and self._words[half] + self._compound_parts[half] > 0 for half in (first, second)
        )
        return are_words or not self._breaks_words

    def continued(self, line: str, following: str) -> str:
        """Returns a line's text as it stands before the next one's, in one line."""
        halves = self._halves(line, following)
        if not halves:
            is_attached = line[-1] in "-‐–—" and bool(line[-2:-1].strip())
            return line if is_attached else line + joint(line, following)
        if line[-1] in "\xad¬":
            return line[:-1]
        if halves[1] in self._conjunctions and not self._words["".join(halves)]:  # as in "pre- and post-war"
            return line + " "
        starts_name = following[0].isupper() and not line[-2].isupper()
        return line if starts_name or self._keeps_hyphen(*halves) else line[:-1]


def _filled_width(body: Sequence[_Line]) -> int | None:
    """Returns the width of running text, unless its lines are more likely sentences or verses of like length."""
    width = _wrapping_width(body)
    if width is None:
        return None
    unfinished = [(line, following) for line, following in _inner_breaks(body) if not line.is_finished]
    letters = [following.first_letter for _, following in unfinished]
    if sum(map(str.islower, letters)) > len(letters) / 3:
        return width
    ends = sum(len(_STOP_INSIDE.findall(line.text)) + line.is_finished for line in body)
    is_verse = len(letters) >= _FEW_LINES - 1 and all(map(str.isupper, letters))
    shows_ends = body[-1].is_finished or any(_STOP_INSIDE.search(line.text) for line in body)
    is_punctuated = shows_ends and 8 * ends >= len(body)
    tight = sum(line.length >= 0.9 * width for line, _ in unfinished)
    is_tight = tight > max(_FEW_LINES, 0.8 * len(unfinished))
    return width if not is_verse and (is_punctuated or is_tight) else None


@dataclass
class Passage:
    """Lines that are one running text: a paragraph, a heading, or an item of a list."""

    opens_paragraph: bool
    numbers: list[int] = field(default_factory=list)  # of its lines, from 1
    texts: list[str] = field(default_factory=list)  # of its lines; joined as they are, they give its text


class Unwrapped:
    """A text's passages. Page numbers and running heads are in none of them."""

    def __init__(self, lines: Sequence[str]) -> None:
        body = _body(lines)
        self.width = _filled_width(body)  # None if the lines were not filled to one
        self.passages: list[Passage] = []
        spellings = _Spellings(body)
        has_paragraphs = any(line.is_set_apart for line in body[1:])
        self._has_sentences = any(_ANY_STOP.search(line.text) for line in body)
        for position, line in enumerate(body):
            before = body[position - 1]
            if position == 0 or line.is_set_apart or line.is_item:
                self.passages.append(Passage(True))
            elif self._runs_on(before, line):
                self.passages[-1].texts[-1] = spellings.continued(before.text, line.text)
            else:
                self.passages.append(Passage(not has_paragraphs or not before.is_finished))
            self.passages[-1].numbers.append(line.number)
            self.passages[-1].texts.append(line.text)

    def _runs_on(self, line: _Line, following: _Line) -> bool:
        if _RULE.fullmatch(line.text) or _RULE.fullmatch(following.text):
            return False
        if self.width and _is_full(line, following, self.width):
            if line.is_finished:
                is_indented = following.indent > line.indent and not line.is_item
                return not is_indented
            return True
        is_cut_short = self.width and (line.length < self.width / 3 or line.text.endswith(":"))
        if line.is_finished or is_cut_short or not self._has_sentences:
            return False
        goes_on = following.first_letter.islower() or LIST_MARK.match(following.text)  # which was found to be no item
        if goes_on or _BROKEN.match(line.text) or line.text.endswith((",", "，", "、", "،")):
            return True
        # A sentence that starts inside a line is no heading, so it has not ended yet.
        return bool(_STOP_INSIDE.search(line.text, 8)) and not line.text.endswith(":") and not self.width
