"""How a language's text is typed: what the tokens leave out, learned so that it can be written back."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from torch_smt.runtime.checkpoint import State
from torch_smt.text.pipeline.accelerators import appends_accelerators
from torch_smt.text.pipeline.elision import Bigrams, Elision
from torch_smt.text.pipeline.line import ParsedLine
from torch_smt.text.pipeline.marks import CLOSING_QUOTE, MARKS, OPENING_QUOTE, QUOTES, mark_form
from torch_smt.text.pipeline.tokens import APOSTROPHES, SENTENCE_ENDS, TRAILING, Kind, RawToken, fold
from torch_smt.text.vocabulary import RESERVED
from torch_smt.text.words import GLUE, SPACE, UNSPACED, bare, is_unspaced_letter

_INNER_QUOTES = {"“": "‘’", '"': "''", "„": "‚‘", "»": "›‹", "«": "“”", "「": "『』"}


def _usual(counts: Counter[Any], default: Any) -> Any:
    return counts.most_common(1)[0][0] if counts else default


def _is_spaced_word(token: RawToken) -> bool:
    return token.kind != Kind.SYMBOL and not token.is_mark and not is_unspaced_letter(token.text[0])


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
        typed: dict[str, Counter[Any]] = defaultdict(Counter)
        bigrams: Counter[tuple[str, str]] = Counter()
        quotes = 0
        for line in lines:
            tokens, text = [token for token in line.tokens if token.kind != Kind.SPACE], line.plain.text
            enclosing = [mark for sentence in line.sentences for pair in sentence.enclosing for mark in pair]
            bigrams.update(pairwise(["", *(token.form for token in tokens)]))
            for mark in (
                token for token in (*tokens, *line.edge_marks, *enclosing) if token.is_paired and not token.is_inner
            ):
                inside = (
                    text[mark.end : mark.end + 1] if mark.kind == Kind.OPENING else text[mark.start - 1 : mark.start]
                )
                parts = mark.text, inside * inside.isspace()
                typed[mark.form]["".join(parts if mark.kind == Kind.OPENING else parts[::-1])] += 1
            quotes += sum(token.form in QUOTES for token in (*tokens, *line.edge_marks, *enclosing))
            has_unspaced = any(map(is_unspaced_letter, {*text}))
            for before, token in pairwise(tokens):
                if token.form[1:] in TRAILING and token.kind == Kind.SYMBOL:
                    typed[token.form][token.gap[:1]] += 1
                    typed["ellipsis"].update([token.text] if token.form[1:] == "..." else [])
                elif "'" in token.form and token.kind == Kind.WORD:
                    typed["apostrophe"].update(letter for letter in token.text if letter in APOSTROPHES)
                for word, other in ((before, token), (token, before)) if has_unspaced else ():
                    if word.kind == Kind.WORD and is_unspaced_letter(word.text[0]) and _is_spaced_word(other):
                        typed["digits" if other.kind == Kind.NUMBER else "latin"][bool(token.gap)] += 1
            typed["apostrophe"].update(letter for token in tokens[:1] for letter in token.text if letter in APOSTROPHES)
        marks = {form: _usual(counts, "") for form, counts in typed.items() if mark_form(form)}
        spaces = {
            form[1:]: _usual(counts, "") for form, counts in typed.items() if form[1:] in TRAILING and form[0] == GLUE
        }
        return cls(
            marks,
            _usual(typed["apostrophe"], "'"),
            _usual(typed["ellipsis"], "..."),
            {mark: space for mark, space in spaces.items() if space},
            _usual(typed["latin"], False),
            _usual(typed["digits"], False),
            appends_accelerators(raw_lines),
            quotes / max(1, len(lines)),
            sum(token.text in SENTENCE_ENDS for line in lines for token in line.tokens[-1:]) / max(1, len(lines)),
            Elision.learn(bigrams),
        )

    @classmethod
    def of_vocabulary(cls, words: Sequence[str], bigrams: Bigrams) -> "Style":
        """For the first pipeline's checkpoints, whose tokens are as they were typed. `words` are commonest first."""
        marks = {mark_form(word) or "": word for word in reversed(words) if "‘" not in word}
        spaces = {form: " " * (GLUE not in word and not UNSPACED.match(word)) for form, word in marks.items()}
        apostrophes = (
            letter for word in words if any(map(str.isalpha, word)) for letter in word if letter in APOSTROPHES
        )
        is_spaced = SPACE in words[: RESERVED + 10]
        return cls(
            {
                form: bare(word) + spaces[form] if form[-1] == GLUE else spaces[form] + bare(word)
                for form, word in marks.items()
                if form
            },
            next(apostrophes, "'"),
            spaces_latin=is_spaced,
            spaces_digits=is_spaced,
            quotes_a_line=float(any(mark_form(word) in QUOTES for word in words[:200])),
            stops_a_line=float(any(bare(word) in SENTENCE_ENDS for word in words[:50])),
            elision=Elision.learn({(fold(first), fold(second)): count for (first, second), count in bigrams.items()}),
        )

    def mark(self, form: str, typed: str = "", is_inner: bool = False) -> str:
        """A bracket or quotation mark, which the src may have `typed`."""
        if form not in QUOTES:
            return typed if typed.isascii() and typed else self.marks.get(form, bare(form)).strip()
        if typed[:1] == "&" or not all(quote in self.marks for quote in QUOTES):
            return typed or '"'
        inner = _INNER_QUOTES.get(self.marks[OPENING_QUOTE].strip(), "“”")
        return inner[form == CLOSING_QUOTE] if is_inner else self.marks[form]

    def space_between(self, left: str, right: str) -> str:
        """For two tokens with no joining mark."""
        unspaced = [letter for letter in (left[-1], right[0]) if is_unspaced_letter(letter)]
        if not unspaced:
            return " "
        if len(unspaced) == 2 or not unspaced[0].isalpha():
            return ""
        other = right[0] if is_unspaced_letter(left[-1]) else left[-1]
        return " " * (self.spaces_digits if other.isdigit() else self.spaces_latin and other not in MARKS)

    @classmethod
    def from_state(cls, state: State) -> "Style":
        return cls(**{**state, "elision": Elision(**state["elision"])})
