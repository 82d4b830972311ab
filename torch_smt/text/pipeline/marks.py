"""Telling which brackets and quotation marks open, which close, and which belong together."""

from collections import Counter
from collections.abc import Sequence

from torch_smt.text.pipeline.tokens import TRAILING, Kind, RawToken
from torch_smt.text.words import GLUE

OPENING_QUOTE, CLOSING_QUOTE = f"“{GLUE}", f"{GLUE}”"
QUOTES = OPENING_QUOTE, CLOSING_QUOTE
"""The models know one pair of quotation marks. The output gets those of the tgt text."""

_OPENING_BRACKETS = {"(": "(", "[": "[", "{": "{", "（": "(", "［": "[", "【": "["}
_CLOSING_BRACKETS = {")": "(", "]": "[", "}": "{", "）": "(", "］": "[", "】": "["}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_SINGLE = frozenset("'‘’‚‹›`『』")
_DOUBLE = frozenset([*'"“”„‟«»「」', "&quot;", "&ldquo;", "&rdquo;", "&laquo;", "&raquo;"])
_USUALLY_CLOSING = frozenset([*"’›』”»」", "&rdquo;", "&raquo;"])
_ALWAYS_OPENING = frozenset("„‚「『")
MARKS = _SINGLE | _DOUBLE | _OPENING_BRACKETS.keys() | _CLOSING_BRACKETS.keys()


def mark_form(token: str) -> str | None:
    """The form that a vocabulary's token stands for, if it is a bracket or a double quotation mark."""
    text = token.strip(GLUE)
    if text in _OPENING_BRACKETS:
        return _OPENING_BRACKETS[text] + GLUE
    if text in _CLOSING_BRACKETS:
        return GLUE + _CLOSERS[_CLOSING_BRACKETS[text]]
    if text in _DOUBLE or text == "‘":
        closes = text in _USUALLY_CLOSING if token == text else not token.endswith(GLUE)
        return CLOSING_QUOTE if closes else OPENING_QUOTE
    return None


def _quote_opens(tokens: Sequence[RawToken], place: int, is_open: bool) -> bool:
    """By the spaces around it, since “ and » open in some languages and close in others."""
    token, before, after = tokens[place], tokens[place - 1] if place else None, tokens[place + 1 : place + 2]
    free_before = before is None or bool(token.gap) or before.kind == Kind.OPENING or before.form.endswith(GLUE)
    free_after = not after or bool(after[0].gap) or after[0].text in TRAILING or after[0].text in _CLOSING_BRACKETS
    if token.text in _ALWAYS_OPENING or token.text in "」』":
        return token.text in _ALWAYS_OPENING
    if free_before != free_after:
        return free_before and not (is_open and after[0].text in MARKS and token.text in _USUALLY_CLOSING)
    return (
        token.text == "«" if token.text in "«»" and free_before else not is_open and token.text not in _USUALLY_CLOSING
    )


def pair_marks(tokens: Sequence[RawToken]) -> dict[int, int]:
    """Gives the marks their kinds and forms, in place. Returns each opening mark's closing one, by their `start`."""
    pairs: dict[int, int] = {}
    unclosed: list[tuple[RawToken, str]] = []
    waiting: Counter[str] = Counter()
    singles: list[RawToken] = []
    for place, token in enumerate(tokens):
        if token.text not in MARKS or token.kind != Kind.SYMBOL:
            continue
        text, before = token.text, tokens[place - 1].text if place and not token.gap else ""
        family = _OPENING_BRACKETS.get(text) or _CLOSING_BRACKETS.get(text) or ("'" if text in _SINGLE else '"')
        opens = text in _OPENING_BRACKETS if family in _CLOSERS else _quote_opens(tokens, place, waiting[family] > 0)
        if family not in _CLOSERS and not waiting[family]:
            is_apostrophe = family == "'" and text in "'’`" and (before[-1:].isalnum() or not (opens or before))
            if is_apostrophe or (text == '"' and before[-1:].isdigit() and not opens):  # or inches
                continue
        token.is_inner = family == "'" and (waiting['"'] > 0 or not (opens or waiting[family]))
        token.kind = Kind.OPENING if opens else Kind.CLOSING
        if family == "'":
            singles.append(token)
        elif family == '"':
            if not opens and not waiting[family]:  # a speech that began on an earlier line held them
                for single in singles:
                    single.is_inner = True
            singles.clear()
        if opens:
            unclosed.append((token, family))
            waiting[family] += 1
        while not opens and waiting[family] and not token.is_paired:
            opening, its_family = unclosed.pop()
            waiting[its_family] -= 1
            if its_family == family:
                pairs[opening.start], token.is_inner = token.start, opening.is_inner
                opening.is_paired = token.is_paired = True
    for token in (token for token in tokens if token.is_mark):
        if token.text in "'’`" and token.kind == Kind.OPENING and not token.is_paired:  # 'tis
            token.kind = Kind.SYMBOL
        else:
            is_bracket = token.text in _OPENING_BRACKETS or token.text in _CLOSING_BRACKETS
            token.form = (is_bracket and mark_form(token.text)) or QUOTES[token.kind == Kind.CLOSING]
    return pairs
