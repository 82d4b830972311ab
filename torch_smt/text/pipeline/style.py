"""How a language's text is typed: what the tokens leave out, learned so that it can be written back."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from typing import TypeVar

from torch_smt.runtime.checkpoint import State
from torch_smt.text.pipeline.accelerators import appends_accelerators
from torch_smt.text.pipeline.elision import Elision
from torch_smt.text.pipeline.line import ParsedLine
from torch_smt.text.pipeline.marks import CLOSING_QUOTE, MARKS, OPENING_QUOTE, QUOTES
from torch_smt.text.pipeline.tokens import APOSTROPHES, SENTENCE_ENDS, TRAILING, Kind, RawToken
from torch_smt.text.words import GLUE, bare, has_unspaced_letter, is_unspaced_letter

_INNER_QUOTES = {"“": "‘’", '"': "''", "„": "‚‘", "»": "›‹", "«": "“”", "「": "『』"}
"""For each opening quotation mark, the pair that goes inside it."""
_HAS_MARK = re.compile(f"[{re.escape(''.join(mark[0] for mark in MARKS))}]")

T = TypeVar("T")


def _usual(counts: Counter[T], default: T) -> T:
    return counts.most_common(1)[0][0] if counts else default


def _is_unspaced_word(token: RawToken) -> bool:
    return token.kind == Kind.WORD and is_unspaced_letter(token.text[0])


def _is_spaced_word(token: RawToken) -> bool:
    return token.kind != Kind.SYMBOL and not token.is_mark and not is_unspaced_letter(token.text[0])


class _Habits:
    """Counts of the ways in which a text types each thing."""

    def __init__(self) -> None:
        self.marks: dict[str, Counter[str]] = defaultdict(Counter)  # by form
        self.spaces_before: dict[str, Counter[str]] = defaultdict(Counter)  # by punctuation mark
        self.apostrophes: Counter[str] = Counter()
        self.ellipses: Counter[str] = Counter()
        self.spaces_latin: Counter[bool] = Counter()
        self.spaces_digits: Counter[bool] = Counter()
        self.bigrams: list[tuple[str, str]] = []
        self.quotes = 0
        self.final_stops = 0

    def count(self, line: ParsedLine) -> None:
        tokens = line.tokens
        if has_unspaced_letter(line.plain.text):
            tokens = [token for token in tokens if token.kind != Kind.SPACE]
            self._count_spaces_between_scripts(tokens)
        forms = [token.form for token in tokens]
        self.bigrams += pairwise(["", *forms])
        if tokens and tokens[-1].text in SENTENCE_ENDS:
            self.final_stops += 1
        if _HAS_MARK.search(line.plain.text):
            self._count_marks(line, tokens)
        self._count_punctuation(tokens)

    def _count_marks(self, line: ParsedLine, tokens: Sequence[RawToken]) -> None:
        text = line.plain.text
        enclosing = [mark for sentence in line.sentences for pair in sentence.enclosing for mark in pair]
        for mark in (*tokens, *line.edge_marks, *enclosing):
            if mark.form in QUOTES:
                self.quotes += 1
            if not mark.is_paired or mark.is_inner:
                continue
            # A space on its inner side is part of the mark, as in « mot ».
            if mark.kind == Kind.OPENING:
                inside = text[mark.end : mark.end + 1]
                typed = mark.text + inside if inside.isspace() else mark.text
            else:
                inside = text[mark.start - 1 : mark.start]
                typed = inside + mark.text if inside.isspace() else mark.text
            self.marks[mark.form][typed] += 1

    def _count_punctuation(self, tokens: Sequence[RawToken]) -> None:
        for place, token in enumerate(tokens):
            if token.form.isalpha():
                continue
            if token.kind == Kind.WORD and "'" in token.form:
                self.apostrophes.update(letter for letter in token.text if letter in APOSTROPHES)
            elif place and token.kind == Kind.SYMBOL and token.form[0] == GLUE and token.form[1:] in TRAILING:
                self.spaces_before[token.form[1:]][token.gap[:1]] += 1
                if token.form[1:] == "...":
                    self.ellipses[token.text] += 1

    def _count_spaces_between_scripts(self, tokens: Sequence[RawToken]) -> None:
        for left, right in pairwise(tokens):
            for unspaced, other in ((left, right), (right, left)):
                if _is_unspaced_word(unspaced) and _is_spaced_word(other):
                    counts = self.spaces_digits if other.kind == Kind.NUMBER else self.spaces_latin
                    counts[bool(right.gap)] += 1


@dataclass(frozen=True)
class Style:
    marks: dict[str, str] = field(default_factory=dict)  # by form, with any space on its inner side
    apostrophe: str = "'"
    ellipsis: str = "..."
    space_before: dict[str, str] = field(default_factory=dict)  # by punctuation mark
    spaces_latin: bool = False  # whether a space parts a script that has none from other letters,
    spaces_digits: bool = False  # and from digits
    appends_accelerators: bool = False
    quotes_a_line: float = 0.0
    stops_a_line: float = 0.0  # the share of lines that end in a full stop or the like
    elision: Elision = field(default_factory=Elision)

    @classmethod
    def learn(cls, raw_lines: Sequence[str], lines: Sequence[ParsedLine]) -> "Style":
        habits = _Habits()
        for line in lines:
            habits.count(line)
        spaces = {mark: _usual(counts, "") for mark, counts in habits.spaces_before.items()}
        return cls(
            marks={form: _usual(counts, "") for form, counts in habits.marks.items()},
            apostrophe=_usual(habits.apostrophes, "'"),
            ellipsis=_usual(habits.ellipses, "..."),
            space_before={mark: space for mark, space in spaces.items() if space},
            spaces_latin=_usual(habits.spaces_latin, False),
            spaces_digits=_usual(habits.spaces_digits, False),
            appends_accelerators=appends_accelerators(raw_lines),
            quotes_a_line=habits.quotes / max(1, len(lines)),
            stops_a_line=habits.final_stops / max(1, len(lines)),
            elision=Elision.learn(Counter(habits.bigrams)),
        )

    def mark(self, form: str, typed: str = "", is_inner: bool = False) -> str:
        """Returns the text of a bracket or a quotation mark, which the src may have `typed`."""
        if form not in QUOTES:
            if typed and typed.isascii():
                return typed
            return self.marks.get(form, bare(form)).strip()
        is_entity = typed.startswith("&")
        has_quotes = OPENING_QUOTE in self.marks and CLOSING_QUOTE in self.marks
        if is_entity or not has_quotes:
            return typed or '"'
        if not is_inner:
            return self.marks[form]
        pair = _INNER_QUOTES.get(self.marks[OPENING_QUOTE].strip(), "“”")
        return pair[0] if form == OPENING_QUOTE else pair[1]

    def typed(self, form: str) -> str:
        """Returns the text of a word or a symbol."""
        text = bare(form)
        if text == "...":
            return self.ellipsis
        if "'" in text and (len(text) > 1 or form.startswith(GLUE)):
            return text.replace("'", self.apostrophe)
        return text

    def space_between(self, left: str, right: str) -> str:
        """Returns what parts two tokens that have no joining mark."""
        left_is_unspaced = is_unspaced_letter(left[-1])
        right_is_unspaced = is_unspaced_letter(right[0])
        if left_is_unspaced == right_is_unspaced:
            return "" if left_is_unspaced else " "
        unspaced, other = (left[-1], right[0]) if left_is_unspaced else (right[0], left[-1])
        if not unspaced.isalpha() or other in MARKS:
            return ""
        is_spaced = self.spaces_digits if other.isdigit() else self.spaces_latin
        return " " if is_spaced else ""

    def state(self) -> State:
        return asdict(self)

    @classmethod
    def from_state(cls, state: State) -> "Style":
        return cls(**{**state, "elision": Elision(**state["elision"])})
