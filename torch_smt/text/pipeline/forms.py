"""How the models spell each token.

A symbol that touches a neighbour carries GLUE on that side: `dog ￭.`, `e ￭-￭ mail`. So do a clitic, `l'￭ eau`, and
each piece of a word after its first. A whole word never does. A protected span is known only by its class.
"""

from collections.abc import Sequence

import regex

from torch_smt.text.pipeline.marks import mark_form
from torch_smt.text.pipeline.tokens import TRAILING, Kind, RawToken, fold
from torch_smt.text.vocabulary import RESERVED, Vocabulary
from torch_smt.text.words import GLUE, SPACE, SPELLED_OUT, UNSPACED, bare, is_unspaced_letter, touch_by_default

CLASSES = {Kind.NUMBER: "｟number｠", Kind.PLACEHOLDER: "｟placeholder｠", Kind.CODE: "｟code｠", Kind.TAG: "｟code｠"}
CLASS_FORMS = frozenset(CLASSES.values())
_WHITE_SPACE = regex.compile(r"\s")


def literal(token: RawToken) -> str:
    """Its own text as one token."""
    return _WHITE_SPACE.sub("\u00a0", token.text)


def _symbol_form(token: RawToken, before: RawToken | None, after: RawToken | None) -> str:
    text = _WHITE_SPACE.sub("\u00a0", SPELLED_OUT.get(token.form, token.form))
    joins_next = after is not None and not after.gap and after.kind != Kind.SYMBOL and not after.is_mark
    joins_next = joins_next and after is not None and not touch_by_default(token.text, after.text)
    if text in TRAILING and not joins_next and not UNSPACED.match(text):
        return GLUE + text
    joins_last = (
        before is not None
        and not token.gap
        and before.kind != Kind.OPENING
        and not touch_by_default(before.text, token.text)
    )
    return GLUE * joins_last + text + GLUE * joins_next


def spell_tokens(tokens: Sequence[RawToken], classes: bool, marks_every_space: bool = False) -> list[RawToken]:
    """Sets a sentence's forms, and adds a token for each space inside a script that mostly has none."""
    spelled, word = [], Kind.WORD
    may_be_unspaced = any(map(is_unspaced_letter, {*"".join([token.text for token in tokens])}))
    for place, token in enumerate(tokens):
        if token.kind == word and not may_be_unspaced:
            spelled.append(token)
            continue
        before = tokens[place - 1] if place else None
        if token.kind == Kind.SYMBOL:
            token.form = _symbol_form(token, before, tokens[place + 1] if place + 1 < len(tokens) else None)
        elif token.kind >= Kind.TERM:
            # Small numbers keep their value: it bears on the grammar, and may translate a word such as March.
            is_own = (
                not classes
                or token.kind == Kind.TERM
                or (token.kind == Kind.NUMBER and len(token.text) <= 2 and token.text.isascii())
            )
            token.form = literal(token) if is_own else CLASSES[token.kind]
        if may_be_unspaced and before and token.gap:
            unspaced = is_unspaced_letter(before.text[-1]) + is_unspaced_letter(token.text[0])
            if unspaced > (not marks_every_space):
                spelled.append(RawToken(" ", Kind.SPACE, before.end, token.start, "", SPACE))
        spelled.append(token)
    return spelled


def _as_spelled_now(token: str) -> str:
    folded = fold(token)
    return mark_form(token) or (GLUE + folded if folded in TRAILING and not UNSPACED.match(folded) else folded)


class KnownForms:
    """Finds a form in a vocabulary that may have it with other joining marks, or as the first pipeline spelled it."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        odd = [word for word in reversed(vocabulary.words[RESERVED:]) if not word.isalnum() or fold(word) != word]
        self._vocabulary = vocabulary
        self._spellings = {_as_spelled_now(word): word for word in odd}  # the commonest comes last, and stays
        self._symbols = {
            bare(fold(word)): word for word in odd if not any(map(str.isalnum, word)) and not mark_form(word)
        }

    def __call__(self, form: str) -> str:
        if form.isalnum() and form in self._vocabulary:
            return form
        return self._spellings.get(form) or (None if mark_form(form) else self._symbols.get(bare(form))) or form
