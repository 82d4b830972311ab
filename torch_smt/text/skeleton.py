"""What a translation must share with its src whatever the languages: its syntax, and the values of its numbers.

These functions take any raw lines, whoever translated them. Places count a line's own characters.
"""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Literal, NamedTuple

import regex

from torch_smt.text.pipeline.accelerators import find_accelerator, has_accelerator
from torch_smt.text.pipeline.icu import is_icu_message
from torch_smt.text.pipeline.known_markup import Markup, Role
from torch_smt.text.pipeline.markup import find_markup
from torch_smt.text.pipeline.protected import JOINED_PLACEHOLDERS, PLACEHOLDER, UNNUMBERED
from torch_smt.text.pipeline.syntax import MAY_HAVE_SYNTAX, Syntax
from torch_smt.text.pipeline.tokens import Kind

_NOTHING_LEARNED = Syntax()
_SYNTAX_ROLES = (Role.OPENING, Role.CLOSING, Role.LONE, Role.PATTERN, Role.TOKEN, Role.FRAME)
_MAY_BE_SPELLED_OUT = regex.compile(r"(?:[&+=<>%#*§°×\p{Sc}]|&amp;|\[(?:\.\.\.|…)\])(?: [\d.,]+)?")
_PLACEHOLDER = regex.compile(PLACEHOLDER)
_PLAIN_ARGUMENT = regex.compile(r"(?<!\w)%(?:\(\w+\))?l{0,2}[sdiu](?!\w)")
_ARGUMENT_NUMBER = regex.compile(r"(?<=[%*])[0-9]{1,2}\$")
_FRAME_HEAD = regex.compile(r"\{\s*[\w.]+\s*,\s*\w+")
_NAMED_VALUE = regex.compile(r"(?<=[<\[=])\p{L}[\p{L}\p{M} _-]*+(?=[>\].…]|$)")
"""The word for a value in a command's usage, as in `--out=FILE` and `<file>`, which translators translate."""

_FIGURES = regex.compile(r"(?:\d{1,3}(?: \d{3})++(?!\d)|\d++)(?:[.,'’٫٬\u00a0\u2009\u202f]\d++)*+")
_INSIDE_WORD = regex.compile(r"(?<=(?<!\d)[a-z])\d++[a-z]")  # as in i18n
_DIGIT = regex.compile(r"\d")
_NOT_DIGITS = regex.compile(r"(\D)")
_LONGEST_NUMBER = 100


class Stretch(NamedTuple):
    text: str
    start: int
    end: int


class Number(NamedTuple):
    text: str
    start: int
    end: int
    values: frozenset[Decimal]  # 1,500 has two, and 1.2.3 has none
    parts: tuple[int, ...]  # its groups of digits


class Difference(NamedTuple):
    """What is `missing` has its place in the src, and what is `added` or `moved` has its place in the tgt."""

    kind: Literal["missing", "added", "moved"]
    text: str
    start: int
    end: int


def _syntax_markup(line: str, syntax: Syntax) -> list[Markup]:
    if not MAY_HAVE_SYNTAX.search(line):
        return []
    found = find_markup(line, syntax, lambda _: True)
    return [markup for markup in found if markup.role in _SYNTAX_ROLES and markup.kind != Kind.NUMBER]


def skeleton(line: str, syntax: Syntax = _NOTHING_LEARNED) -> list[Stretch]:
    """Returns a line's tags, placeholders, code and other syntax, in order.

    `syntax` is that of the line's language: a tokeniser's, or one from `Syntax.learn`.
    """
    stretches = []
    for markup in _syntax_markup(line, syntax):
        text = line[markup.start : markup.end].rstrip(" ")
        if JOINED_PLACEHOLDERS.fullmatch(text):  # a translator may part them
            stretches += [Stretch(one[0], *one.span()) for one in _PLACEHOLDER.finditer(line, markup.start, markup.end)]
        elif not _MAY_BE_SPELLED_OUT.fullmatch(text):
            stretches.append(Stretch(text, markup.start, markup.start + len(text)))
    return stretches


def _with_accelerator_hidden(line: str) -> str:
    """Puts a letter in place of the marker, with which `Cu_t` would look like code."""
    found = find_accelerator(line, lambda _: True)
    return line[: found.start] + "a" + line[found.end :] if found and not found.is_appended else line


def _key(stretch: Stretch) -> str:
    """Returns what must be the same on both sides. A translator may number printf's arguments to reorder them."""
    return _ARGUMENT_NUMBER.sub("", stretch.text)


def _message_keys(stretches: Sequence[Stretch]) -> list[Stretch]:
    """Another language may need more or fewer branches, so an ICU message has each argument and tag once."""
    distinct: dict[str, Stretch] = {}
    for stretch in stretches:
        is_frame = stretch.text.count("{") != stretch.text.count("}") or stretch.text.startswith("}")
        texts = _FRAME_HEAD.findall(stretch.text) if is_frame else [stretch.text]
        for text in texts:
            distinct.setdefault(text, stretch._replace(text=text))
    return list(distinct.values())


def _lacking(stretches: Sequence[Stretch], others: Sequence[Stretch], other_line: str) -> list[Stretch]:
    """Returns the stretches that the other line lacks. It may have cut one otherwise, so its text is searched too."""
    left = Counter(map(_key, others))
    wanted = Counter(map(_key, stretches))
    text = _ARGUMENT_NUMBER.sub("", other_line)
    for key in wanted - left:
        ends_name = r"(?![A-Za-z0-9])" if key[-1].isalnum() and not UNNUMBERED.fullmatch(key) else ""
        left[key] = len(regex.findall(regex.escape(key) + ends_name, text))
    lacking = []
    for stretch in stretches:
        if left[_key(stretch)]:
            left[_key(stretch)] -= 1
        else:
            lacking.append(stretch)
    return lacking


def _without_named_values(missing: list[Stretch], added: list[Stretch]) -> tuple[list[Stretch], list[Stretch]]:
    def shape(stretch: Stretch) -> str:
        return _NAMED_VALUE.sub("x", stretch.text) if stretch.text[0] in "<[-" else stretch.text

    shared = set(map(shape, missing)) & set(map(shape, added))
    return [one for one in missing if shape(one) not in shared], [one for one in added if shape(one) not in shared]


def _moved_argument(src: str, tgt: str) -> Iterator[Difference]:
    """Yields the first of the tgt's unnumbered arguments that is out of its turn."""
    if _ARGUMENT_NUMBER.search(tgt):
        return
    for own, theirs in zip(UNNUMBERED.finditer(src), UNNUMBERED.finditer(tgt)):
        if own[0] != theirs[0]:
            yield Difference("moved", theirs[0], *theirs.span())
            return


def _undone_pairs(src: str, tgt: str, syntax: Syntax) -> Iterator[Difference]:
    """Yields each closing half that the tgt has before all of its opening ones."""
    closings = [markup for markup in _syntax_markup(src, syntax) if markup.role == Role.CLOSING]
    halves = {
        (src[markup.partner.start : markup.partner.end].rstrip(), src[markup.start : markup.end])
        for markup in closings
        if markup.partner
    }
    for opening, closing in sorted(halves):
        place = tgt.rfind(closing)
        if 0 <= place < tgt.find(opening):
            yield Difference("moved", closing, place, place + len(closing))


def _have_only_the_same_arguments(src: str, tgt: str) -> bool:
    """Tells quickly whether both lines have the same plain arguments in the same order, and no other syntax."""
    if "%" in src or "%" in tgt:
        if _PLAIN_ARGUMENT.findall(src) != _PLAIN_ARGUMENT.findall(tgt):
            return False
        src = _PLAIN_ARGUMENT.sub("x", src)
        tgt = _PLAIN_ARGUMENT.sub("x", tgt)
    return not MAY_HAVE_SYNTAX.search(src) and not MAY_HAVE_SYNTAX.search(tgt)


def skeleton_differences(
    src: str, tgt: str, src_syntax: Syntax = _NOTHING_LEARNED, tgt_syntax: Syntax = _NOTHING_LEARNED
) -> list[Difference]:
    """Returns the syntax that the tgt lacks or adds, or else that which it has in an order that breaks it."""
    if _have_only_the_same_arguments(src, tgt):
        return []
    if has_accelerator(src) or has_accelerator(tgt):
        src = _with_accelerator_hidden(src)
        tgt = _with_accelerator_hidden(tgt)
        if _have_only_the_same_arguments(src, tgt):
            return []
    src_skeleton = skeleton(src, src_syntax)
    tgt_skeleton = skeleton(tgt, tgt_syntax)
    if not src_skeleton and not tgt_skeleton:
        return []
    if is_icu_message(src):
        src_skeleton = _message_keys(src_skeleton)
        tgt_skeleton = _message_keys(tgt_skeleton)
    missing = _lacking(src_skeleton, tgt_skeleton, tgt)
    added = _lacking(tgt_skeleton, src_skeleton, src)
    missing, added = _without_named_values(missing, added)
    if missing or added or is_icu_message(src):
        return [*(Difference("missing", *one) for one in missing), *(Difference("added", *one) for one in added)]
    if len(src_skeleton) < 2:  # it has no order to break
        return []
    return [*_moved_argument(src, tgt), *_undone_pairs(src, tgt, src_syntax)]


def _values(groups: Sequence[str], separators: Sequence[str]) -> Iterator[Decimal]:
    """Yields the value if all separators part thousands, and that if the last is the decimal sign, where they fit."""

    def is_grouped(count: int) -> bool:
        # India groups the higher digits in twos.
        is_regular = all(len(group) in (2, 3) for group in groups[1:count]) and len(groups[count - 1]) == 3
        return count == 1 or (is_regular and len(groups[0]) <= 3 and len(set(separators[: count - 1])) == 1)

    if is_grouped(len(groups)):
        yield Decimal("".join(groups))
    if separators and separators[-1] in ".,٫" and separators[-1] not in separators[:-1] and is_grouped(len(groups) - 1):
        yield Decimal(f"{''.join(groups[:-1])}.{groups[-1]}")


def numbers_in(line: str, syntax: Syntax = _NOTHING_LEARNED) -> list[Number]:
    """Returns the numbers that a line has in the digits of any script, but for those inside its syntax."""
    matches = list(_FIGURES.finditer(line))
    if not matches:
        return []
    inside = {place for stretch in skeleton(line, syntax) for place in range(stretch.start, stretch.end)}
    numbers = []
    for match in matches:
        if match.start() in inside or _INSIDE_WORD.match(line, match.start()):
            continue
        pieces = _NOT_DIGITS.split(match[0][:_LONGEST_NUMBER].rstrip(" .,'’٫٬\u00a0\u2009\u202f"))
        groups = ["".join(str(unicodedata.decimal(digit, 0)) for digit in group) for group in pieces[::2]]
        values = frozenset(_values(groups, pieces[1::2]))
        numbers.append(Number(match[0], *match.span(), values, tuple(map(int, groups))))
    return numbers


def _without_equals(numbers: Sequence[Number], others: Sequence[Number]) -> list[Number]:
    values = {value for other in others for value in other.values}
    return [number for number in numbers if values.isdisjoint(number.values)]


def _unmatched(numbers: Sequence[Number], others: Sequence[Number]) -> list[Number]:
    """A number is matched by one of the same value. One that is not may match by its parts, as 10.30 does 10:30."""
    whole = [other for other in others if len(other.parts) == 1]
    parts = {part for other in (*whole, *_without_equals(others, numbers)) for part in other.parts}
    return [number for number in _without_equals(numbers, others) if not parts.issuperset(number.parts)]


def number_differences(
    src: str, tgt: str, src_syntax: Syntax = _NOTHING_LEARNED, tgt_syntax: Syntax = _NOTHING_LEARNED
) -> list[Difference]:
    """Returns the numbers whose values are on only one side. A number that is spelled out in words is not seen."""
    if not _DIGIT.search(src + tgt):
        return []
    src_numbers = numbers_in(src, src_syntax)
    tgt_numbers = numbers_in(tgt, tgt_syntax)
    missing = [Difference("missing", *number[:3]) for number in _unmatched(src_numbers, tgt_numbers)]
    added = [Difference("added", *number[:3]) for number in _unmatched(tgt_numbers, src_numbers)]
    return missing + added
