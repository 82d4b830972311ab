"""Numbers in a translation: each keeps its value, its unit, and its place in a range."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import regex

from torch_smt.runtime.checkpoint import State
from torch_smt.text.pipeline.cells import Cell
from torch_smt.text.pipeline.tokens import TRAILING, Kind, RawToken
from torch_smt.text.words import GLUE, SPACE

_SEPARATOR = r"[.,'’\u00a0\u2009\u202f]"
_NUMBER = regex.compile(rf"(?<![\d.,:/])(?:\d{{1,3}}(?: \d{{3}})++(?!\d)|\d++)(?:{_SEPARATOR}\d++)*+(?![:/]\d)")
_GROUPED = regex.compile(r"[1-9]\d{0,2}(?P<group>\D)\d{3}(?:(?P=group)\d{3})*+(?:(?!(?P=group))(?P<point>[.,])\d+)?")
_DECIMAL = regex.compile(r"\d+(?P<point>[.,])\d+")
_NOT_DIGIT = regex.compile(r"\D")
_WORD_BEFORE = regex.compile(r"(?r)(\p{L}+)\.? $")
_WORD_AFTER = regex.compile(r"[ -]?(\p{L}+)")
_RANGE = regex.compile(r"(?<![\d.,])(\d++) ?(\p{L}++) ?(\d++)")

_UNIT_SIGN = regex.compile(r"%%?|[‰°℃℉\p{Sc}]")
_UNIT_ABBREVIATION = regex.compile(r"[kKMGTPcdmµn]?(?:i?B|[gmlLVWJ]|Hz|Pa|Wh|bit|bps)|[kKMGT][bo]|[mµn][sA]|p[xt]|dpi")
_VERSION = regex.compile(r"(?i)\b(?:[vw]er[sz]|верс|v\b|release|build)")
_SHORTEST_COUNTED_WORD = 4
_FEWEST_EXAMPLES = 3
_CONSISTENT = 0.75


def _separators(number: str, decimal_point: str = "") -> dict[str, str]:
    """Returns a number's separators under the keys `group` and `point`.

    1.500 is taken as grouped, unless the text's `decimal_point` is known to be that very sign.
    """
    match = _GROUPED.fullmatch(number)
    if not match or match["group"] == decimal_point:
        match = _DECIMAL.fullmatch(number)
    return {role: sign for role, sign in match.groupdict().items() if sign} if match else {}


def _rewritten_numbers(line: str, translation: str) -> Iterator[tuple[regex.Match[str], str]]:
    """Yields each number of the line that has separators, with its spelling in the translation."""
    numbers = [match for match in _NUMBER.finditer(line) if not match[0].isdecimal()]
    if numbers:
        spellings = {_NOT_DIGIT.sub("", match[0]): match[0] for match in _NUMBER.finditer(translation)}
        for match in numbers:
            if spelling := spellings.get(_NOT_DIGIT.sub("", match[0])):
                yield match, spelling


def _neighbors(text: str, start: int, end: int) -> tuple[str, str]:
    """Returns the words directly before and after a stretch of the text. Either may be empty."""
    before = _WORD_BEFORE.search(text, max(0, start - 40), start)
    after = _WORD_AFTER.match(text, end)
    return before[1] if before else "", after[1] if after else ""


def _swapping_words(lines: Sequence[str], translations: Sequence[str]) -> set[str]:
    """Returns the words around which two numbers mostly change places, as those of "3 of 10" do in Japanese."""
    votes: Counter[str] = Counter()
    for line, translation in zip(lines, translations):
        for first, word, second in _RANGE.findall(line):
            numbers = regex.findall(r"\d+", translation)
            if first != second and first in numbers and second in numbers:
                votes[word.lower()] += 1 if numbers.index(second) < numbers.index(first) else -1
    return {word for word, vote in votes.items() if vote > 0}


def _usual(counts: Counter[str]) -> str | None:
    """Returns the choice that nearly all of several examples make, if there is one."""
    choice, count = counts.most_common(1)[0]
    return choice if count >= max(_FEWEST_EXAMPLES, _CONSISTENT * counts.total()) else None


@dataclass(frozen=True)
class NumberHabits:
    """How a corpus's translations write the numbers of its src."""

    groups: dict[str, str] = field(default_factory=dict)  # for each separator of thousands, the translations' one
    points: dict[str, str] = field(default_factory=dict)  # likewise for the decimal sign
    words_before: frozenset[str] = frozenset()  # those that were seen beside a decimal that was rewritten
    words_after: frozenset[str] = frozenset()
    swapping: frozenset[str] = frozenset()  # words around which two numbers change places

    @classmethod
    def learn(cls, lines: Sequence[str], translations: Sequence[str]) -> "NumberHabits":
        groups: dict[str, Counter[str]] = defaultdict(Counter)
        points: dict[str, Counter[str]] = defaultdict(Counter)
        before: Counter[str] = Counter()  # rewritten less kept
        after: Counter[str] = Counter()
        for line, translation in zip(lines, translations):
            for match, spelling in _rewritten_numbers(line, translation):
                own = _separators(match[0])
                theirs = _separators(spelling)
                if "group" in own:
                    groups[own["group"]][theirs.get("group", "")] += 1
                if "point" not in own or "point" not in theirs:
                    continue
                word_before, word_after = _neighbors(line, *match.span())
                is_rewritten = own["point"] != theirs["point"]
                before[word_before.lower()] += 1 if is_rewritten else -1
                after[word_after.lower()] += 1 if is_rewritten else -1
                # A version or a section that was kept says nothing against the habit.
                if is_rewritten or not (word_before[:1].isupper() or _VERSION.search(line)):
                    points[own["point"]][theirs["point"]] += 1
        usual_groups = {sign: usual for sign, counts in groups.items() if (usual := _usual(counts)) is not None}
        usual_points = {sign: usual for sign, counts in points.items() if (usual := _usual(counts))}
        # Where the two signs change places, what is seen of one holds for the other.
        for seen, other in ((usual_groups, usual_points), (usual_points, usual_groups)):
            for sign, written in list(seen.items()):
                if {sign, written} == {".", ","}:
                    other.setdefault(written, sign)
        return cls(
            usual_groups,
            usual_points,
            frozenset(word for word, vote in before.items() if word and vote >= _FEWEST_EXAMPLES),
            frozenset(word for word, vote in after.items() if len(word) >= _SHORTEST_COUNTED_WORD and vote > 0),
            frozenset(_swapping_words(lines, translations)),
        )

    def _is_amount(self, match: regex.Match[str], point: str) -> bool:
        """Whether a decimal is surely no version, section or verse, which must stay as they are."""
        text = match.string
        start, end = match.span()
        if _UNIT_SIGN.search(text, max(0, start - 2), end + 2):
            return True
        before, after = _neighbors(text, start, end)
        if _VERSION.search(before):
            return False
        if _UNIT_ABBREVIATION.fullmatch(after) or after.lower() in self.words_after:
            return True
        if before[:1].isupper() or _VERSION.search(text, max(0, start - 40), start):
            return False
        # Only a full stop parts a version's numbers, and three digits after one would be misread as thousands.
        has_three_decimals = len(match[0].rpartition(point)[2]) == 3
        may_be_counted = not after or len(after) >= _SHORTEST_COUNTED_WORD
        return point != "." or has_three_decimals or (before in self.words_before and may_be_counted)

    def _rewritten(self, match: regex.Match[str]) -> str:
        own = _separators(match[0], next(iter(self.points), "") if len(self.points) == 1 else "")
        written = {}
        if "group" in own:
            written[own["group"]] = self.groups.get(own["group"], own["group"] if own["group"] not in ".," else None)
        if "point" in own:
            written[own["point"]] = self.points.get(own["point"])
        is_shown = bool(written) and None not in written.values()
        if not is_shown or ("group" not in own and not self._is_amount(match, own["point"])):
            return match[0]
        return match[0].translate(str.maketrans(written))

    def written(self, token: RawToken, line: str) -> str:
        """Returns a number's text with the translations' separators. The token's places are those of the `line`."""
        if token.text.isdecimal() or not (self.groups or self.points):
            return token.text
        matches = list(_NUMBER.finditer(line, token.start, token.end))
        if len(matches) > 2:  # a date or a code
            return token.text
        text = token.text
        for match in reversed(matches):
            text = text[: match.start() - token.start] + self._rewritten(match) + text[match.end() - token.start :]
        return text

    def state(self) -> State:
        return {
            "groups": self.groups,
            "points": self.points,
            "words_before": sorted(self.words_before),
            "words_after": sorted(self.words_after),
            "swapping": sorted(self.swapping),
        }

    @classmethod
    def from_state(cls, state: State) -> "NumberHabits":
        return cls(
            state["groups"],
            state["points"],
            frozenset(state["words_before"]),
            frozenset(state["words_after"]),
            frozenset(state["swapping"]),
        )


def _unit_length(tokens: Sequence[RawToken], place: int) -> int:
    """Returns how many tokens from that place on spell a unit, such as %, °C or MB."""
    texts = [token.text for token in tokens[place : place + 2]]
    if texts in (["°", "C"], ["°", "F"]):
        return 2
    return int(bool(texts) and bool(_UNIT_SIGN.fullmatch(texts[0]) or _UNIT_ABBREVIATION.fullmatch(texts[0])))


def _size(token: RawToken) -> int:
    """Returns the whole part of a number, roughly."""
    number = _NUMBER.search(token.text)
    whole = _DECIMAL.fullmatch(number[0]) if number and not _GROUPED.fullmatch(number[0]) else None
    digits = token.text.partition(whole["point"])[0] if whole else token.text
    return int(_NOT_DIGIT.sub("", digits)[:18] or 0)


def _range_end(tokens: Sequence[RawToken], first: int, after: int, habits: NumberHabits) -> int | None:
    """Returns the place of the second number, if the number at `first` opens a range that goes on at `after`."""
    if after + 1 >= len(tokens):
        return None
    connector = tokens[after]
    last = after + 1
    while last + 1 < len(tokens) and tokens[last].kind == Kind.PIECE:
        last += 1
    is_connector = connector.kind in (Kind.WORD, Kind.SYMBOL) and connector.text not in TRAILING
    if tokens[last].kind != Kind.NUMBER or not is_connector or connector.text.lower() in habits.swapping:
        return None
    low = _size(tokens[first])
    high = _size(tokens[last])
    is_date = connector.text.istitle() or (low <= 31 and 1500 < high < 2200 and len(connector.text) > 2)
    return last if low <= high and not is_date else None


def _quantities(tokens: Sequence[RawToken], habits: NumberHabits) -> Iterator[range]:
    """Yields the runs of tokens that are a number and its unit, or a range."""
    done = 0
    for first in [place for place, token in enumerate(tokens) if token.kind == Kind.NUMBER]:
        if first < done:
            continue
        is_priced = first > done and not tokens[first].gap and _UNIT_SIGN.fullmatch(tokens[first - 1].text)
        done = first + 1 + _unit_length(tokens, first + 1)
        if last := _range_end(tokens, first, done, habits):
            done = last + 1 + _unit_length(tokens, last + 1)
        start = first - 1 if is_priced else first
        if done - start > 1:
            yield range(start, done)


def _is_whole(numbers: Sequence[int], cells: Sequence[Cell], tokens: Sequence[RawToken]) -> bool:
    """Whether a quantity's cells stand together, with its numbers in order and a range's connector between them."""
    own = set(numbers)
    between = range(numbers[0], numbers[-1] + 1)
    if any(cells[number].links and cells[number].form != SPACE for number in between if number not in own):
        return False
    sources = [(number, cell.links[0]) for number in numbers if (cell := cells[number]).source]
    figures = [(number, place) for number, place in sources if tokens[place].kind == Kind.NUMBER]
    if len(figures) < 2:
        return True
    (first, first_place), (last, last_place) = figures[0], figures[-1]
    has_connector = any(first_place < cells[number].links[0] < last_place for number in numbers)
    return first_place < last_place and (last - first > 1 or not has_connector)


def _is_unlinked_piece(cell: Cell) -> bool:
    return cell.is_word and cell.form.startswith(GLUE) and not cell.links


def with_whole_quantities(cells: list[Cell], tokens: Sequence[RawToken], habits: NumberHabits) -> list[Cell]:
    """Where the search has torn a quantity apart, puts its cells in the src's order, at the first of its numbers."""
    owners = {place: quantity.start for quantity in _quantities(tokens, habits) for place in quantity}
    if not owners:
        return cells
    members = defaultdict(list)  # the numbers of each quantity's cells
    for number, cell in enumerate(cells):
        linked = {owners.get(place) for place in cell.links}
        if len(linked) == 1 and None not in linked:
            members[linked.pop()].append(number)

    # Each cell gets a key by which to sort it. The cells of a torn quantity share the first part of theirs.
    keys = [(number, 0) for number in range(len(cells))]
    for numbers in members.values():
        anchor = next((number for number in numbers if cells[number].source), None)
        if anchor is None or _is_whole(numbers, cells, tokens):
            continue
        for number in numbers:
            keys[number] = anchor, cells[number].links[0]
            # The later pieces of a word go with it.
            following = number + 1
            while following < len(cells) and _is_unlinked_piece(cells[following]):
                keys[following] = keys[number]
                following += 1
    return [cells[number] for number in sorted(range(len(cells)), key=keys.__getitem__)]
