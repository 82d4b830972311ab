"""A sentence and its annotations, brought to one form: a text with spans of its characters."""

import re
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from numbers import Integral
from typing import Any

from torch_smt.formats.labels import LabelledSpan, spans_of
from torch_smt.runtime.errors import SmtError, require
from torch_smt.text.pipeline.tokens import Span
from torch_smt.text.vocabulary import split_tokens

_SURROGATE = re.compile("[\ud800-\udfff]")


def _require_text(text: str) -> None:
    """JSON can spell half of a surrogate pair, which no file can hold as UTF-8."""
    require(not _SURROGATE.search(text), "is not valid text: it has half of a surrogate pair")


def as_list(value: Any, expected: str) -> list[Any]:
    """Takes any list, tuple or array. A string would give its letters, and a dict its keys."""
    if not isinstance(value, Iterable) or isinstance(value, str | bytes | Mapping):
        raise SmtError(f"expected {expected}, not {reprlib.repr(value)}")
    return list(value)


@dataclass(frozen=True)
class GivenSentence:
    """A user's raw text, or tokens joined by spaces."""

    text: str
    tokens: list[Span] | None = None

    @classmethod
    def of(cls, sentence: Any) -> "GivenSentence":
        if isinstance(sentence, str):
            return cls(sentence)
        expected = "a sentence as a string or a list of strings"
        tokens = as_list(sentence, expected)
        if not all(isinstance(token, str) for token in tokens):
            raise SmtError(f"expected {expected}, not {reprlib.repr(sentence)}")
        starts = accumulate((len(token) + 1 for token in tokens), initial=0)
        return cls(" ".join(tokens), [(start, start + len(token)) for start, token in zip(starts, tokens)])

    def __post_init__(self) -> None:
        _require_text(self.text)

    def characters(self, span: LabelledSpan) -> Span:
        """Returns the characters of a span that counts the tokens, or the characters if there are no tokens."""
        if self.tokens is None:
            return span.start, span.end
        return self.tokens[span.start][0], self.tokens[span.end - 1][1]


def _checked_span(item: Any, sentence: GivenSentence) -> LabelledSpan:
    """Takes (start, end, label), or a record with those fields."""
    is_record = isinstance(item, Mapping)
    fields = [item.get(name) for name in LabelledSpan._fields] if is_record else item
    is_triple = isinstance(fields, Sequence) and len(fields) == 3
    if not is_triple or not all(map(isinstance, fields, (Integral, Integral, str))):
        raise SmtError(f"expected a label such as B-PER, or a span's start, end and label, not {reprlib.repr(item)}")
    span = LabelledSpan(int(fields[0]), int(fields[1]), fields[2])
    _require_text(span.label)

    size = len(sentence.text if sentence.tokens is None else sentence.tokens)
    units = "characters" if sentence.tokens is None else "tokens"
    name = f"the span from {span.start} to {span.end}"
    require(span.start < span.end, f"{name} is empty: its end must be the place after its last")
    require(span.start >= 0 and span.end <= size, f"{name} is not within the sentence's {size} {units}")

    # Other tools count bytes or UTF-16 units, or include the end. A record's own text gives that away.
    if is_record and isinstance(item.get("text"), str):
        start, end = sentence.characters(span)
        found = sentence.text[start:end]
        is_same = "".join(found.split()) == "".join(item["text"].split())
        require(is_same, f"{name} holds {found!r}, not {item['text']!r}: count {units} from 0, and leave the end out")
    return span


@dataclass(frozen=True)
class Annotated:
    sentence: GivenSentence
    spans: list[LabelledSpan]  # as the user counts them
    labels: list[str]  # one for each token, if they were given so

    @classmethod
    def of(cls, sentence: Any, annotations: Any) -> "Annotated":
        """Takes a string or a list of tokens, with spans or with a label for each token."""
        given = GivenSentence.of(sentence)
        items = as_list(annotations, "a list of spans, or of labels")
        if not any(isinstance(item, str) for item in items):
            return cls(given, [_checked_span(item, given) for item in items], [])
        if given.tokens is None:
            given = GivenSentence.of(split_tokens(given.text))
        tokens = len(given.tokens or ())
        require(len(items) == tokens, f"{len(items)} labels for {tokens} src tokens")
        spans = spans_of(items)
        _require_text("".join(items))
        return cls(given, spans, items)
