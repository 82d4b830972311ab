"""A raw line as sentences of tokens, and all that must be put back around their translations."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import regex

from torch_smt.text.pipeline.accelerators import lift_accelerator
from torch_smt.text.pipeline.apostrophes import Apostrophes
from torch_smt.text.pipeline.boundaries import Boundaries
from torch_smt.text.pipeline.marks import MARKS, pair_marks
from torch_smt.text.pipeline.markup import PlainLine, lift_markup
from torch_smt.text.pipeline.scanner import scan
from torch_smt.text.pipeline.tokens import SENTENCE_ENDS, TRAILING, Kind, RawToken, Reserved
from torch_smt.text.vocabulary import normalize
from torch_smt.text.words import GLUE, UNSPACED

_LIST_MARKS = regex.compile(
    r"\s*(?:(?:#{1,6}|>+|[-*+•·‣◦▪–—]|\d{1,3}[.)]|\(\d{1,3}\)|\(?[a-z]\)|\[[ xX]\])\s++(?=\S)){0,8}"
)
Reserve = Callable[[str], Iterable[Reserved]]
"""Finds a user's terms and patterns in a line without its markup."""


@dataclass
class Sentence:
    start: int
    end: int
    tokens: list[RawToken]
    enclosing: list[tuple[RawToken, RawToken]] = field(default_factory=list)  # marks that were lifted out, as tags are

    @property
    def has_words(self) -> bool:
        return any(token.kind in (Kind.WORD, Kind.TERM) for token in self.tokens)


@dataclass
class ParsedLine:
    plain: PlainLine
    sentences: list[Sentence]
    edge_marks: list[RawToken] = field(default_factory=list)  # those that open or close a sentence

    @property
    def tokens(self) -> list[RawToken]:
        return [token for sentence in self.sentences for token in sentence.tokens]


def _encloses_one_word(tokens: Sequence[RawToken], place: int, pairs: Mapping[int, int]) -> int:
    """The closing mark's place if so, and else 0. Hyphens and clitics do not part words."""
    before = tokens[place - 1] if place and not tokens[place].gap else None
    if before and before.kind == Kind.WORD and not before.form.endswith(GLUE) and not UNSPACED.match(before.text):
        return 0  # file(s)
    for closing in range(place + 2, min(place + 8, len(tokens))):
        if tokens[closing].start == pairs.get(tokens[place].start):
            return closing
        if (
            tokens[closing].gap
            or tokens[closing].is_mark
            or tokens[closing - 1].is_mark
            or tokens[closing].text in TRAILING
        ):
            break
    return 0


def _without_marks(tokens: list[RawToken], pairs: Mapping[int, int], edge_marks: list[RawToken]) -> Sentence | None:
    """Only marks that part a sentence's words stay among its tokens, where they are walls for the search."""
    first, last = 0, len(tokens) - 1
    while first < last and pairs.get(tokens[first].start) == tokens[last].start:
        first, last = first + 1, last - 1
    lifted = {
        place: closing
        for place in range(first, last)
        if tokens[place].kind == Kind.OPENING and (closing := _encloses_one_word(tokens, place, pairs))
    }
    if (
        first + 2 < last
        and pairs.get(tokens[first].start) == tokens[last - 1].start
        and tokens[last].form in SENTENCE_ENDS
    ):
        lifted[first] = last - 1
    gone = {*lifted, *lifted.values()}
    while first <= last and tokens[first].kind == Kind.OPENING and first not in gone:
        first += 1
    while first <= last and tokens[last].kind == Kind.CLOSING and last not in gone:
        last -= 1
    edge_marks += [*tokens[:first], *tokens[last + 1 :]]
    if first > last:
        return None
    for place in lifted:
        is_cited = lifted[place] == place + 2 and tokens[place + 1].kind == Kind.SYMBOL  # as in “.”
        tokens[place + 1] = replace(
            tokens[place + 1], gap=tokens[place].gap, kind=Kind.CODE if is_cited else tokens[place + 1].kind
        )
    kept = [tokens[place] for place in range(first, last + 1) if place not in gone]
    return Sentence(tokens[first].start, tokens[last].end, kept, [(tokens[a], tokens[b]) for a, b in lifted.items()])


def parse_line(
    line: str,
    apostrophes: Apostrophes,
    boundaries: Boundaries,
    is_word: Callable[[str], bool],
    reserve: Reserve | None = None,
) -> ParsedLine:
    line = normalize(line)
    plain = lift_markup(line)
    if not (reserve and any(span.kind == Kind.CODE for span in reserve(plain.text))):
        lift_accelerator(plain, is_word)
    text = plain.text
    reserved = sorted([*plain.reserved, *(reserve(text) if reserve else ())], key=lambda span: (span.start, -span.end))
    stretches, covered = [], 0
    for start, end in pairwise([0, *plain.breaks, len(text)]):
        spans = reserved[bisect_left(reserved, Reserved(start, 0)) : bisect_left(reserved, Reserved(end, 0))]
        if end <= covered:
            continue
        marks = _LIST_MARKS.match(
            text, max(start, covered), min([end, *(span.start + 1 for span in spans if span.start < span.end)])
        )
        covered = max([end, *(span.end for span in spans)])
        stretches.append(
            scan(text, marks.end() if marks else start, covered, apostrophes, spans) if text[start:end].strip() else []
        )
    tokens = [token for stretch in stretches for token in stretch]
    has_marks = any(token.text in MARKS for token in tokens)
    pairs, parsed = pair_marks(tokens) if has_marks else {}, ParsedLine(plain, [])
    for part in (part for stretch in stretches for part in boundaries.split(stretch)):
        sentence = (
            _without_marks(part, pairs, parsed.edge_marks) if has_marks else Sentence(part[0].start, part[-1].end, part)
        )
        parsed.sentences += [sentence] if sentence else []
    return parsed
