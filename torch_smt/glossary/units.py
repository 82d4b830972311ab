"""One side of a corpus in the units that phrases are made of: words, symbols, and the graphemes of unspaced text.

A translator's pieces would not do, since one may hold the end of a noun and the particle after it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import regex
import torch
from torch import Tensor

from torch_smt.runtime.checkpoint import State
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.graphemes import graphemes
from torch_smt.text.pipeline.accelerators import Accelerator, find_accelerator
from torch_smt.text.pipeline.forms import plain_form
from torch_smt.text.pipeline.tokens import Span
from torch_smt.text.tagged import Token
from torch_smt.text.tokenizer import Tokenizer
from torch_smt.text.vocabulary import RESERVED, IndexedText, Vocabulary, normalize
from torch_smt.text.words import UNSPACED_CLASS, is_unspaced_letter

SMALL, CAPITAL, OTHER_CASE = range(3)
_TOUCHES = "+"
_APART = "-"
"""While a text is numbered, each token starts with one of these, to say whether it touches the token before."""
_WORD = regex.compile(
    r"""
    [\p{P}\p{S}--[%$@<&{/\\_.-]]?                           # an apostrophe or a click, but no sign of a placeholder
    \p{L}
    [\p{L}\p{M}\p{N}\p{Cf}\p{P}\p{S}--[_/\\.@(=]]*          # whatever the tokeniser kept in it, but no sign of code
    | \p{N}+\p{L}+                                          # such as 3D
    """,
    regex.V1 | regex.VERBOSE,
)
_GRAPHEME = regex.compile(rf"(?=\p{{L}}){UNSPACED_CLASS}+", regex.V1)


def _accelerator(line: str) -> Accelerator | None:
    return find_accelerator(line, lambda _: False)


def wording(line: str) -> str:
    """Returns a raw line without its accelerator, with which `_Open` would be another word than `Open`."""
    found = _accelerator(line)
    return line[: found.start] + line[found.end :] if found else line


def _case_of(word: str) -> int:
    if word == word.lower():
        return SMALL
    return CAPITAL if word[1:] == word[1:].lower() else OTHER_CASE


def _is_unspaced(form: str) -> bool:
    return form[0].isalpha() and is_unspaced_letter(form[0])


def _parts_of(form: str, is_raw: bool) -> Sequence[str]:
    return graphemes(form) if is_raw and _is_unspaced(form) else [form]


def _marked_forms(tokens: Sequence[Token]) -> Iterator[str]:
    end = -1
    for token in tokens:
        yield (_TOUCHES if token.start <= end else _APART) + ("\u00a0".join(token.form.split()) or "_")
        end = token.end


@dataclass(frozen=True)
class Tokens:
    """A text's tokens as they were typed."""

    tokenizer: Tokenizer
    typed: IndexedText
    touches: Tensor  # [tokens] whether no space parts it from the one before

    @classmethod
    def of(cls, lines: Sequence[str], tokenizer: Tokenizer) -> "Tokens":
        if tokenizer.pretokenized:
            text = IndexedText.of(lines)
            return cls(tokenizer, text, torch.zeros(len(text.lines.values), dtype=torch.bool))

        def marked(step: Sequence[str]) -> list[str]:
            return [" ".join(_marked_forms(tokens)) for tokens in tokenizer.split(list(map(wording, step)))]

        text = IndexedText.of(lines, marked)
        touches = torch.tensor([word[0] == _TOUCHES for word in text.words], dtype=torch.bool)
        typed = IndexedText([word[1:] for word in text.words], text.lines)
        return cls(tokenizer, typed, touches[text.lines.values.long()])

    @cached_property
    def folded(self) -> IndexedText:
        """The tokens as an aligner knows them."""
        return self.typed.respelled(plain_form)


@dataclass(frozen=True, eq=False)
class UnitText:
    """The units are numbered through the whole text."""

    tokenizer: Tokenizer
    vocabulary: Vocabulary  # folded, and in lower case
    ids: Ragged  # by line
    touches: Tensor  # [units] whether no space parts it from the one before
    cases: Tensor  # [units] SMALL, CAPITAL or OTHER_CASE

    @classmethod
    def of(cls, tokens: Tokens) -> "tuple[UnitText, Tensor]":
        """Also returns [tokens + 1] each token's first unit."""
        # 1. Each distinct token's units.
        is_raw = not tokens.tokenizer.pretokenized
        parts = [_parts_of(plain_form(word), is_raw) for word in tokens.typed.words]
        vocabulary = Vocabulary().extended(part for own in parts for part in own)
        ids = vocabulary.ids([part for own in parts for part in own]).int()
        by_word = Ragged.from_lengths(ids, torch.tensor(list(map(len, parts)), dtype=torch.long))
        word_cases = torch.tensor(list(map(_case_of, tokens.typed.words)), dtype=torch.uint8)

        # 2. Those of the text. All but the first of a token touch the one before.
        words = tokens.typed.lines.values.long()
        by_token = by_word.select(words)
        firsts = by_token.offsets[:-1]
        touches = torch.ones(len(by_token.values), dtype=torch.bool).index_copy_(0, firsts, tokens.touches)
        cases = word_cases.new_zeros(len(touches)).index_copy_(0, firsts, word_cases[words])
        lines = Ragged(by_token.values, by_token.offsets[tokens.typed.lines.offsets])
        return cls(tokens.tokenizer, vocabulary, lines, touches, cases), by_token.offsets

    def to(self, device: torch.device) -> "UnitText":
        return replace(self, ids=self.ids.to(device), touches=self.touches.to(device), cases=self.cases.to(device))

    def encode(self, phrase: str) -> Tensor:
        """Returns the ids of a phrase's units, on the host."""
        own, _ = UnitText.of(Tokens.of([normalize(phrase)], self.tokenizer))
        return self.vocabulary.ids([own.vocabulary.words[unit] for unit in own.ids.values.tolist()])

    def _spans_in_wording(self, text: str) -> list[Span]:
        if self.tokenizer.pretokenized:
            return self.tokenizer.spans(text)
        spans: list[Span] = []
        for token in next(self.tokenizer.split([text])):
            count = len(_parts_of(plain_form(token.form), True))
            typed = graphemes(text[token.start : token.end]) if count > 1 else ()
            if len(typed) == count:
                spans += pairwise(accumulate(map(len, typed), initial=token.start))
            else:
                spans += [(token.start, token.end)] * count
        return spans

    def spelled(self, line: str, first: int, end: int) -> str:
        """Returns the wording of a run of a line's units."""
        text = line if self.tokenizer.pretokenized else wording(line)
        spans = self._spans_in_wording(text)
        return " ".join(text[spans[first][0] : spans[end - 1][1]].split())

    def span(self, line: str, first: int, end: int) -> Span:
        """Returns where a run of a line's units stands among its characters."""
        accelerator = None if self.tokenizer.pretokenized else _accelerator(line)
        spans = self._spans_in_wording(wording(line) if accelerator else line)
        start, stop = spans[first][0], spans[end - 1][1]
        if accelerator:
            size = accelerator.end - accelerator.start
            start += size if start > accelerator.start else 0
            stop += size if stop > accelerator.start else 0
        return start, stop

    def of_words(self, test: regex.Pattern[str]) -> Tensor:
        """Returns [units] whether each is wholly a match of the pattern."""
        matches = [False] * RESERVED + [bool(test.fullmatch(word)) for word in self.vocabulary.words[RESERVED:]]
        return torch.tensor(matches, device=self.ids.device)[self.ids.values.long()]

    @property
    def is_word(self) -> Tensor:
        """[units] false for punctuation, numbers, placeholders and code."""
        return self.of_words(_WORD)

    @property
    def is_grapheme(self) -> Tensor:
        """[units] whether each is one, and no whole word."""
        return self.of_words(_GRAPHEME) & (not self.tokenizer.pretokenized)

    @property
    def is_in_graphemes(self) -> bool:
        return 2 * int(self.is_grapheme.sum()) > len(self.ids.values)

    def state(self) -> State:
        return {
            "tokenizer": self.tokenizer.state(),
            "vocabulary": self.vocabulary.state(),
            "ids": self.ids.values,
            "offsets": self.ids.offsets,
            "touches": self.touches,
            "cases": self.cases,
        }

    @classmethod
    def from_state(cls, state: State) -> "UnitText":
        tokenizer = Tokenizer.from_state(state["tokenizer"])
        ids = Ragged(state["ids"], state["offsets"])
        return cls(tokenizer, Vocabulary.from_state(state["vocabulary"]), ids, state["touches"], state["cases"])
