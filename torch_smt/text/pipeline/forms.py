"""How the models spell each token.

A symbol that touches a neighbour carries GLUE on that side: `dog ￭.`, `e ￭-￭ mail`. So do a clitic, `l'￭ eau`, and
each piece of a word after its first. A whole word never does. A protected span is known only by its class.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import regex

from torch_smt.text.pipeline.marks import mark_form
from torch_smt.text.pipeline.tokens import TRAILING, Kind, RawToken, fold
from torch_smt.text.vocabulary import RESERVED, Vocabulary, normalize
from torch_smt.text.words import (
    GLUE,
    SPACE,
    SPELLED_OUT,
    UNSPACED,
    bare,
    has_unspaced_letter,
    is_unspaced_letter,
    touch_by_default,
)

CLASSES = {
    Kind.NUMBER: "｟number｠",
    Kind.PLACEHOLDER: "｟placeholder｠",
    Kind.SYNTAX: "｟placeholder｠",
    Kind.CODE: "｟code｠",
    Kind.WALL: "｟code｠",
}
CLASS_FORMS = frozenset(CLASSES.values())
_WHITE_SPACE = regex.compile(r"\s")
_SMALL_NUMBER = regex.compile(r"[-+0-9]?[0-9]")


def _as_one_token(text: str) -> str:
    return _WHITE_SPACE.sub("\u00a0", text)


def literal(token: RawToken) -> str:
    """Returns a token's own text as a form."""
    return _as_one_token(token.text)


@lru_cache(maxsize=2**17)
def plain_form(text: str) -> str:
    """Returns a token as an aligner knows it: folded, in lower case, and with no joining marks."""
    folded = "\u00a0".join(fold(text).split()) or text
    return normalize(folded.lower())


def _symbol_form(symbol: RawToken, before: RawToken | None, after: RawToken | None) -> str:
    text = _as_one_token(SPELLED_OUT.get(symbol.form, symbol.form))
    joins_next = False
    # A symbol or a mark that follows carries the GLUE itself.
    if after and not after.gap and after.kind != Kind.SYMBOL and not after.is_mark:
        joins_next = not touch_by_default(symbol.text, after.text)
    if text in TRAILING and not joins_next and not UNSPACED.match(text):
        return GLUE + text
    if before and not symbol.gap and before.kind != Kind.OPENING and not touch_by_default(before.text, symbol.text):
        text = GLUE + text
    return text + GLUE if joins_next else text


def _span_form(token: RawToken, classes: bool) -> str:
    # A small number keeps its value: it bears on the grammar, and may translate a word such as March.
    is_small_number = token.kind == Kind.NUMBER and _SMALL_NUMBER.fullmatch(token.text)
    if not classes or token.kind == Kind.TERM or is_small_number:
        return literal(token)
    return CLASSES[token.kind]


def _with_spaces(tokens: Sequence[RawToken], marks_every_space: bool) -> list[RawToken]:
    """Adds a token for each space inside a script that mostly has none."""
    spaced = list(tokens[:1])
    for before, token in pairwise(tokens):
        sides = is_unspaced_letter(before.text[-1]), is_unspaced_letter(token.text[0])
        is_token = any(sides) if marks_every_space else all(sides)
        if token.gap and is_token:
            spaced.append(RawToken(" ", Kind.SPACE, before.end, token.start, "", SPACE))
        spaced.append(token)
    return spaced


def spell_tokens(tokens: list[RawToken], classes: bool, marks_every_space: bool = False) -> list[RawToken]:
    """Sets the forms of a sentence's symbols and spans, and returns its tokens with any for spaces."""
    word_kind = Kind.WORD
    for place, token in enumerate(tokens):
        if token.kind == word_kind:
            continue
        if token.kind == Kind.SYMBOL:
            before = tokens[place - 1] if place else None
            after = tokens[place + 1] if place + 1 < len(tokens) else None
            token.form = _symbol_form(token, before, after)
        elif token.is_term_or_protected:
            token.form = _span_form(token, classes)
    text = "".join([token.text for token in tokens])
    return _with_spaces(tokens, marks_every_space) if has_unspaced_letter(text) else tokens


class KnownForms:
    """Finds a symbol in a vocabulary that may have it only with other joining marks."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary
        self._symbols: dict[str, str] = {}
        for word in vocabulary.words[RESERVED:]:  # the commonest comes first, and stays
            if not word.isalnum() and not any(map(str.isalnum, word)) and not mark_form(word):
                self._symbols.setdefault(bare(fold(word)), word)

    def __call__(self, form: str) -> str:
        if form in self._vocabulary or mark_form(form):
            return form
        return self._symbols.get(bare(form), form)
