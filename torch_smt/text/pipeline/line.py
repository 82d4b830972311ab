"""A raw line as sentences of tokens, and all that must be put back around their translations."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import regex

from torch_smt.text.pipeline.apostrophes import Apostrophes
from torch_smt.text.pipeline.boundaries import Boundaries
from torch_smt.text.pipeline.known_markup import LIST_MARK, IsWord
from torch_smt.text.pipeline.marks import MARKS, pair_marks
from torch_smt.text.pipeline.markup import PlainLine, lift_markup
from torch_smt.text.pipeline.scanner import scan
from torch_smt.text.pipeline.syntax import Syntax
from torch_smt.text.pipeline.tokens import SENTENCE_ENDS, TRAILING, Kind, RawToken, Reserved
from torch_smt.text.vocabulary import normalize
from torch_smt.text.words import GLUE, UNSPACED

_LIST_MARKS = regex.compile(rf"\s*(?:{LIST_MARK}\s++(?=\S)){{0,8}}")
_MOST_TOKENS_OF_A_WORD = 6

Reserve = Callable[[str], Iterable[Reserved]]
"""Finds a user's terms, and the matches of a user's patterns, in a text."""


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
    is_plain: bool = field(default=False, compare=False)  # whether it took the quick way, and is one sentence

    @property
    def tokens(self) -> list[RawToken]:
        tokens = []
        for sentence in self.sentences:
            tokens += sentence.tokens
        return tokens


def _is_inside_word(tokens: Sequence[RawToken], place: int) -> bool:
    """Whether a bracket hangs on a word, as in file(s)."""
    if place == 0 or tokens[place].gap:
        return False
    before = tokens[place - 1]
    return before.kind == Kind.WORD and not before.form.endswith(GLUE) and not UNSPACED.match(before.text)


def _closing_after_one_word(tokens: Sequence[RawToken], place: int, pairs: Mapping[int, int]) -> int | None:
    """Returns the place of an opening mark's partner, if one word lies between. Hyphens and clitics part no words."""
    if tokens[place].kind != Kind.OPENING or _is_inside_word(tokens, place):
        return None
    for closing in range(place + 2, min(place + 2 + _MOST_TOKENS_OF_A_WORD, len(tokens))):
        token = tokens[closing]
        if token.start == pairs.get(tokens[place].start):
            return closing
        if token.gap or token.is_mark or tokens[closing - 1].is_mark or token.text in TRAILING:
            break
    return None


def _without_marks(tokens: list[RawToken], pairs: Mapping[int, int], edge_marks: list[RawToken]) -> Sentence | None:
    """Leaves only the marks that part a sentence's words, and adds those at its edges to `edge_marks`."""
    # 1. Pairs around the whole sentence are at its edges.
    first = 0
    last = len(tokens) - 1
    while first < last and pairs.get(tokens[first].start) == tokens[last].start:
        first += 1
        last -= 1

    # 2. A pair around one word, or around all but the full stop, is lifted out and goes back as a tag does.
    lifted = {}
    for place in range(first, last):
        if closing := _closing_after_one_word(tokens, place, pairs):
            lifted[place] = closing
    is_enclosed = first + 2 < last and pairs.get(tokens[first].start) == tokens[last - 1].start
    if is_enclosed and tokens[last].form in SENTENCE_ENDS:
        lifted[first] = last - 1
    gone = {*lifted, *lifted.values()}

    # 3. Any other mark that opens or closes the sentence is at its edge too.
    while first <= last and tokens[first].kind == Kind.OPENING and first not in gone:
        first += 1
    while first <= last and tokens[last].kind == Kind.CLOSING and last not in gone:
        last -= 1
    edge_marks += [*tokens[:first], *tokens[last + 1 :]]
    if first > last:
        return None

    for opening, closing in lifted.items():
        inside = tokens[opening + 1]
        is_cited_symbol = closing == opening + 2 and inside.kind == Kind.SYMBOL  # as in “.”
        tokens[opening + 1] = replace(
            inside, gap=tokens[opening].gap, kind=Kind.CODE if is_cited_symbol else inside.kind
        )
    kept = [tokens[place] for place in range(first, last + 1) if place not in gone]
    enclosing = [(tokens[opening], tokens[closing]) for opening, closing in lifted.items()]
    return Sentence(tokens[first].start, tokens[last].end, kept, enclosing)


def _without_edge_walls(tokens: list[RawToken]) -> list[RawToken]:
    """A wall before or after all the words is no part of the sentence, and is copied with the text around it."""
    if tokens[0].kind != Kind.WALL and tokens[-1].kind != Kind.WALL:
        return tokens
    places = [place for place, token in enumerate(tokens) if token.kind != Kind.WALL]
    return tokens[places[0] : places[-1] + 1] if places else []


def _reserved_spans(plain: PlainLine, terms: Sequence[Reserved]) -> list[Reserved]:
    """Returns the markup's spans and the user's terms, in order.

    No term cuts into a protected span. A term may hold a whole one, as C++ does, unless a user's pattern made it.
    """
    if terms and plain.reserved:
        inside = {place for span in plain.reserved for place in range(span.start + 1, span.end)}
        code = {place for span in plain.reserved if span.kind == Kind.CODE for place in range(span.start, span.end)}
        terms = [term for term in terms if term.start not in inside and term.end not in inside]
        terms = [term for term in terms if code.isdisjoint(range(term.start, term.end))]
    return sorted([*terms, *plain.reserved], key=lambda span: (span.start, -span.end))


@dataclass(frozen=True)
class LineParser:
    """What one language needs to parse a line."""

    apostrophes: Apostrophes
    boundaries: Boundaries
    syntax: Syntax
    is_word: IsWord

    def _blocks(self, plain: PlainLine, reserved: Sequence[Reserved]) -> Iterator[list[RawToken]]:
        """Yields the tokens from each break to the next, without any list marks that they start with."""
        text = plain.text
        starts = [span.start for span in reserved]
        done = 0
        for start, end in pairwise([0, *plain.breaks, len(text)]):
            if end <= done:
                continue
            start = max(start, done)
            spans = reserved[bisect_left(starts, start) : bisect_left(starts, end)]
            # A list mark needs a character after it, which may be the first of a reserved span.
            marks_end = next((span.start + 1 for span in spans if span.start < span.end), end)
            marks = _LIST_MARKS.match(text, start, marks_end)
            done = max([end, *(span.end for span in spans)])  # a reserved span may run over a break
            first = marks.end() if marks else start
            yield scan(text, first, done, self.apostrophes, spans, self.syntax.prose, self.syntax.letters)

    def parse(self, line: str, reserve: Reserve | None = None) -> ParsedLine:
        # 1. Lift the markup out. The user's patterns see the line as it was typed.
        line = normalize(line)
        users = list(reserve(line)) if reserve else []
        protected = [(span.start, span.end) for span in users if span.kind != Kind.TERM]
        plain = lift_markup(line, self.syntax, self.is_word, protected)

        # 2. Cut the rest into tokens. The user's terms are looked for in that, so that a tag does not hide one.
        if reserve and plain.text != line:
            users = list(reserve(plain.text))
            # A pattern may match only now, as across a tag or a soft hyphen.
            new = [span for span in users if span.kind != Kind.TERM and plain.text[span.start : span.end] not in line]
            plain.reserved += new
        terms = [span for span in users if span.kind == Kind.TERM]
        blocks = list(self._blocks(plain, _reserved_spans(plain, terms)))

        # 3. Pair the brackets and quotation marks, which may reach over several sentences.
        tokens = [token for block in blocks for token in block]
        has_marks = any(token.text in MARKS for token in tokens)
        pairs = pair_marks(tokens) if has_marks else {}

        # 4. Cut the tokens into sentences.
        parsed = ParsedLine(plain, [])
        for block in blocks:
            for part in self.boundaries.split(block):
                part = _without_edge_walls(part)
                if not part:
                    continue
                if not has_marks:
                    parsed.sentences.append(Sentence(part[0].start, part[-1].end, part))
                elif sentence := _without_marks(part, pairs, parsed.edge_marks):
                    parsed.sentences.append(sentence)
        return parsed
