"""The checks that need only the two sides of one pair: its syntax, numbers, names and negation."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import permutations, product, starmap
from typing import NamedTuple

from torch_smt.checks.anchors import KIND_NAMES, NAME, Anchors, has_digit, sound_alike
from torch_smt.checks.evidence import folded
from torch_smt.checks.negation import NEGATES, QUESTION_MARKS, Negation
from torch_smt.text.pipeline.syntax import Syntax
from torch_smt.text.pipeline.tokens import APOSTROPHES
from torch_smt.text.skeleton import Difference, number_differences, numbers_in, skeleton_differences
from torch_smt.text.words import bare

SRC = "src"
TGT = "tgt"
_METRIC_FACTORS = (1.609, 0.3048, 2.54, 0.4536)
"""Of miles, feet, inches and pounds."""
_ROUNDING = 0.03
_MOST_NUMBERS = 20
_WORD = re.compile(r"\w+")
_ONE_APOSTROPHE = str.maketrans(dict.fromkeys(APOSTROPHES, "'"))
_folded = lru_cache(maxsize=2**17)(folded)


@dataclass(frozen=True)
class Problem:
    """One reason to doubt a translation.

    Attributes:
        kind: `name`, `number`, `negation`, `syntax`, `term`, `untranslated`, `guess`, `coverage`, `mismatch`,
            `language` or `encoding`.
        side: `src` or `tgt`, the text in which its place lies.
        start: the place's first character.
        end: one past its last.
        message: a plain sentence.
    """

    kind: str
    side: str
    start: int
    end: int
    message: str

    def __str__(self) -> str:
        return self.message


def _is_whole_word(text: str, start: int, end: int) -> bool:
    return not _WORD.search(text[start - 1 : start] + text[end : end + 1])


class Tokens(NamedTuple):
    """A line with its tokens, in any tokeniser's spelling. An empty token is one that is not to be checked."""

    line: str
    forms: Sequence[str]

    def place(self, number: int) -> tuple[int, int]:
        """Returns where a token stands among the line's characters, or the whole line if it is not found there."""
        word = _folded(self.forms[number])
        earlier = sum(_folded(form) == word for form in self.forms[:number])
        text = self.line.translate(_ONE_APOSTROPHE)
        wanted = bare(word)
        found = [match.span() for match in _WORD.finditer(text) if match[0].lower() == wanted]
        if not found:  # it has a mark in it, or is a piece of a word
            anywhere = [match.span() for match in re.finditer(re.escape(wanted), text, re.IGNORECASE)]
            found = [span for span in anywhere if _is_whole_word(text, *span)] or anywhere
        return found[min(earlier, len(found) - 1)] if found else (0, len(self.line))

    def problem(self, kind: str, side: str, number: int, message: str) -> Problem:
        """Returns a problem at a token. `{}` in the message stands for the word that the token is in."""
        start, end = self.place(number)
        if (start, end) == (0, len(self.line)):
            return Problem(kind, side, start, end, message.format(bare(self.forms[number])))
        if "'" in self.forms[number]:  # a clitic such as n't is shown with its word
            start = re.search(r"\w*$", self.line[:start]).start()  # type: ignore[union-attr]
        return Problem(kind, side, start, end, message.format(self.line[start:end]))


def _of_difference(kind: str, what: str, difference: Difference) -> Problem:
    side = SRC if difference.kind == "missing" else TGT
    verb = {"missing": "lacks", "added": "adds", "moved": "misplaces"}[difference.kind]
    return Problem(kind, side, difference.start, difference.end, f'The translation {verb} {what}"{difference.text}".')


def _is_converted(first: float, second: float) -> bool:
    """Tells whether the second may be the first in metric units, or on a clock of 24 hours."""
    converted = [first * factor for factor in _METRIC_FACTORS] + [(first - 32) / 1.8]
    is_afternoon = first < 12 and round(second - first, 2) == 12
    return is_afternoon or any(math.isclose(second, value, rel_tol=_ROUNDING) for value in converted)


def _without_conversions(differences: Sequence[Difference]) -> list[Difference]:
    """Leaves out each number that another one stands for, and the zeros of a full hour."""
    values = {one: [float(value) for number in numbers_in(one.text) for value in number.values] for one in differences}
    excused = {one for one in differences if one.text == "00"}
    for one, other in permutations(differences[:_MOST_NUMBERS], 2):
        if one.kind != other.kind and any(starmap(_is_converted, product(values[one], values[other]))):
            excused |= {one, other}
    return [one for one in differences if one not in excused]


def _possible_names(tokens: Tokens, marks_names: bool) -> set[str]:
    """Returns the words that may be a name in another spelling. Among all of a line's words, some would by chance."""
    if marks_names:
        words = {word.lower() for word in _WORD.findall(tokens.line) if not word.islower()}
    else:
        words = set(map(_folded, tokens.forms))
    return {word for word in words if len(word) > 3}


def _anchors_alone(
    own: Tokens,
    other: Tokens,
    kinds: Mapping[str, int],
    partners: Mapping[str, set[str]],
    capitals_mark_names: tuple[bool, bool],
) -> Iterator[tuple[int, int]]:
    """Yields the place and the kind of each anchor for which nothing on the other side stands."""
    marks_names, other_marks_names = capitals_mark_names
    other_words = None
    for place, form in enumerate(own.forms):
        word = _folded(form)
        kind = kinds.get(word)
        if not kind or has_digit(word) or (kind == NAME and marks_names and form.islower()):
            continue
        other_words = other_words or set(map(_folded, other.forms))
        if word in other_words or not other_words.isdisjoint(partners.get(word, ())):
            continue
        # A form with another ending may be new. A number may be part of a compound, as in zweifach.
        spellings = {word, *partners.get(word, ())}
        if kind == NAME and any(sound_alike(word, name) for name in _possible_names(other, other_marks_names)):
            continue
        if any(len(spelling) > 2 and spelling in other.line.lower() for spelling in spellings):
            continue
        yield place, kind


@dataclass(frozen=True, eq=False)
class PairChecks:
    """What is known of two languages, to hold the sides of a pair against each other."""

    anchors: Anchors = field(default_factory=Anchors)
    negation: Negation = field(default_factory=Negation)
    src_syntax: Syntax = field(default_factory=Syntax)
    tgt_syntax: Syntax = field(default_factory=Syntax)

    @cached_property
    def _partners(self) -> tuple[dict[str, set[str]], dict[str, set[str]]]:
        """The partners of each src word, and of each tgt word."""
        of_src: dict[str, set[str]] = {}
        of_tgt: dict[str, set[str]] = {}
        for src, tgt in self.anchors.partners:
            of_src.setdefault(src, set()).add(tgt)
            of_tgt.setdefault(tgt, set()).add(src)
        return of_src, of_tgt

    def _digits(self, src: Tokens, tgt: Tokens, differences: Sequence[Difference]) -> Iterator[Problem]:
        of_src, of_tgt = self._partners
        for difference in _without_conversions(differences):
            partners, other = (of_src, tgt) if difference.kind == "missing" else (of_tgt, src)
            is_spelled_out = not partners.get(difference.text, set()).isdisjoint(map(_folded, other.forms))
            if not is_spelled_out:
                yield _of_difference("number", "the number ", difference)

    def _anchors(self, src: Tokens, tgt: Tokens) -> Iterator[Problem]:
        anchors = self.anchors
        of_src, of_tgt = self._partners
        src_marks, tgt_marks = anchors.marks_names
        for place, kind in _anchors_alone(src, tgt, anchors.src, of_src, (src_marks, tgt_marks)):
            yield src.problem(KIND_NAMES[kind], SRC, place, f'The translation lacks the {KIND_NAMES[kind]} "{{}}".')
        for place, kind in _anchors_alone(tgt, src, anchors.tgt, of_tgt, (tgt_marks, src_marks)):
            yield tgt.problem(KIND_NAMES[kind], TGT, place, f'The translation adds the {KIND_NAMES[kind]} "{{}}".')

    def _negation(self, src: Tokens, tgt: Tokens) -> Iterator[Problem]:
        src_strengths = [self.negation.src.get(_folded(form), 0) for form in src.forms]
        tgt_strengths = [self.negation.tgt.get(_folded(form), 0) for form in tgt.forms]
        if not QUESTION_MARKS.isdisjoint(src.line):
            return
        if NEGATES in src_strengths and not any(tgt_strengths):
            yield src.problem("negation", SRC, src_strengths.index(NEGATES), 'The translation lacks the negation "{}".')
        if NEGATES in tgt_strengths and not any(src_strengths):
            yield tgt.problem("negation", TGT, tgt_strengths.index(NEGATES), 'The translation adds the negation "{}".')

    def problems(self, src: Tokens, tgt: Tokens) -> list[Problem]:
        differences = skeleton_differences(src.line, tgt.line, self.src_syntax, self.tgt_syntax)
        problems = [_of_difference("syntax", "", difference) for difference in differences]
        if differences := number_differences(src.line, tgt.line, self.src_syntax, self.tgt_syntax):
            problems += self._digits(src, tgt, differences)

        # Most pairs have no word that the other checks know.
        src_words = set(map(_folded, src.forms))
        tgt_words = set(map(_folded, tgt.forms))
        if self.anchors.src.keys() & src_words or self.anchors.tgt.keys() & tgt_words:
            problems += self._anchors(src, tgt)
        if self.negation.src.keys() & src_words or self.negation.tgt.keys() & tgt_words:
            problems += self._negation(src, tgt)
        return problems
