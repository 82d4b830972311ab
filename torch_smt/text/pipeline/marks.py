"""Telling which brackets and quotation marks open, which close, and which belong together."""

from collections import Counter
from collections.abc import Sequence

from torch_smt.text.pipeline.tokens import TRAILING, Kind, RawToken
from torch_smt.text.words import GLUE

OPENING_QUOTE = f"“{GLUE}"
CLOSING_QUOTE = f"{GLUE}”"
QUOTES = OPENING_QUOTE, CLOSING_QUOTE
"""The models know one pair of quotation marks. The output gets those of the tgt text."""

_OPENING_BRACKETS = {"(": "(", "[": "[", "{": "{", "（": "(", "［": "[", "【": "["}
_CLOSING_BRACKETS = {")": "(", "]": "[", "}": "{", "）": "(", "］": "[", "】": "["}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_SINGLE = frozenset("'‘’‚‹›`『』")
_DOUBLE = frozenset([*'"“”„‟«»「」', "&quot;", "&ldquo;", "&rdquo;", "&laquo;", "&raquo;"])
_USUALLY_CLOSING = frozenset([*"’›』”»」", "&rdquo;", "&raquo;"])
_ALWAYS_OPENING = frozenset("„‚「『")
_ALWAYS_CLOSING = frozenset("」』")
_APOSTROPHES = frozenset("'’`")
MARKS = _SINGLE | _DOUBLE | _OPENING_BRACKETS.keys() | _CLOSING_BRACKETS.keys()


def mark_form(token: str) -> str | None:
    """Returns the form that a vocabulary's token stands for, if it is a bracket or a double quotation mark."""
    text = token.strip(GLUE)
    if text in _OPENING_BRACKETS:
        return _OPENING_BRACKETS[text] + GLUE
    if text in _CLOSING_BRACKETS:
        return GLUE + _CLOSERS[_CLOSING_BRACKETS[text]]
    if text in _DOUBLE or text == "‘":
        closes = text in _USUALLY_CLOSING if token == text else not token.endswith(GLUE)
        return CLOSING_QUOTE if closes else OPENING_QUOTE
    return None


def _family(text: str) -> str:
    """Returns the opening bracket, the single quote or the double quote that stands for all marks that pair so."""
    return _OPENING_BRACKETS.get(text) or _CLOSING_BRACKETS.get(text) or ("'" if text in _SINGLE else '"')


def _quote_opens(tokens: Sequence[RawToken], place: int, is_open: bool) -> bool:
    """Goes by the spaces around the mark, since “ and » open in some languages and close in others."""
    token = tokens[place]
    if token.text in _ALWAYS_OPENING:
        return True
    if token.text in _ALWAYS_CLOSING:
        return False
    before = tokens[place - 1] if place else None
    after = tokens[place + 1] if place + 1 < len(tokens) else None
    is_free_before = before is None or bool(token.gap) or before.kind == Kind.OPENING or before.form.endswith(GLUE)
    is_free_after = after is None or bool(after.gap) or after.text in TRAILING or after.text in _CLOSING_BRACKETS
    if is_free_before and after and not is_free_after:
        closes_before_mark = is_open and after.text in MARKS and token.text in _USUALLY_CLOSING
        return not closes_before_mark
    if is_free_after and not is_free_before:
        return False
    if is_free_before and token.text in "«»":
        return token.text == "«"
    return not is_open and token.text not in _USUALLY_CLOSING


def _is_no_quote(tokens: Sequence[RawToken], place: int, opens: bool) -> bool:
    """Whether a mark that nothing has opened is an apostrophe, or the sign for inches."""
    token = tokens[place]
    touched = tokens[place - 1].text[-1:] if place and not token.gap else ""
    if token.text in _APOSTROPHES:
        return touched.isalnum() or not (opens or touched)
    return token.text == '"' and touched.isdigit() and not opens


class _Pairing:
    def __init__(self) -> None:
        self.pairs: dict[int, int] = {}
        self.unclosed: list[RawToken] = []
        self.waiting: Counter[str] = Counter()  # the unclosed marks of each family
        self.singles: list[RawToken] = []  # since the last double quotation mark

    def _note_inner_quotes(self, token: RawToken, family: str) -> None:
        closes_nothing = token.kind == Kind.CLOSING and not self.waiting[family]
        if family == "'":
            token.is_inner = self.waiting['"'] > 0 or closes_nothing
            self.singles.append(token)
        elif family == '"':
            if closes_nothing:  # a speech that began on an earlier line held them
                for single in self.singles:
                    single.is_inner = True
            self.singles.clear()

    def add(self, token: RawToken, family: str) -> None:
        self._note_inner_quotes(token, family)
        if token.kind == Kind.OPENING:
            self.unclosed.append(token)
            self.waiting[family] += 1
            return
        # Marks that are still open inside this pair stay unpaired.
        while self.waiting[family] and not token.is_paired:
            opening = self.unclosed.pop()
            self.waiting[_family(opening.text)] -= 1
            if _family(opening.text) == family:
                self.pairs[opening.start] = token.start
                token.is_inner = opening.is_inner
                opening.is_paired = token.is_paired = True


def _set_form(mark: RawToken) -> None:
    if mark.text in _APOSTROPHES and mark.kind == Kind.OPENING and not mark.is_paired:  # as in 'tis
        mark.kind = Kind.SYMBOL
    elif _family(mark.text) in _CLOSERS:
        mark.form = mark_form(mark.text) or mark.form
    else:
        mark.form = OPENING_QUOTE if mark.kind == Kind.OPENING else CLOSING_QUOTE


def pair_marks(tokens: Sequence[RawToken]) -> dict[int, int]:
    """Gives the marks their kinds and forms, in place. Returns each opening mark's closing one, by their `start`."""
    pairing = _Pairing()
    for place, token in enumerate(tokens):
        if token.text not in MARKS or token.kind != Kind.SYMBOL:
            continue
        family = _family(token.text)
        if family in _CLOSERS:
            opens = token.text in _OPENING_BRACKETS
        else:
            is_open = pairing.waiting[family] > 0
            opens = _quote_opens(tokens, place, is_open)
            if not is_open and _is_no_quote(tokens, place, opens):
                continue
        token.kind = Kind.OPENING if opens else Kind.CLOSING
        pairing.add(token, family)
    for token in tokens:
        if token.is_mark:
            _set_form(token)
    return pairing.pairs
