"""Cutting text into words, symbols and protected spans."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import accumulate, pairwise

import regex

from torch_smt.text.pipeline.apostrophes import Apostrophes
from torch_smt.text.pipeline.protected import CODE, NUMBER, PLACEHOLDER, TAG
from torch_smt.text.pipeline.tokens import APOSTROPHES, INVISIBLE, Kind, RawToken, Reserved, fold
from torch_smt.text.words import GLUE, LETTER, SPACE, UNSPACED_CLASS

_LETTERS = rf"{LETTER}[{LETTER}\p{{M}}\u200c\u200d{INVISIBLE}]*+"
_PLAIN = rf"[[\p{{L}}--ʼ]--{UNSPACED_CLASS}][[[\p{{L}}\p{{M}}]--ʼ]--{UNSPACED_CLASS}]*+"
_PLAIN_CHUNK, _LONGEST_PLAIN = regex.compile(rf"({_PLAIN})([,.;:!?]?)", regex.V1), 40
_TOKEN = regex.compile(
    rf"[\s{INVISIBLE}]*+(?:"
    rf"(?P<plain>{_PLAIN}(?=[,.;:!?]?(?: |$)))"
    rf"|(?P<symbol>[,.;:!?](?= |$))|(?P<placeholder>{PLACEHOLDER})|(?P<code>{CODE}|{TAG})|(?P<number>{NUMBER})"
    rf"|(?P<word>{_LETTERS}(?:[{APOSTROPHES}](?=\p{{L}}){_LETTERS})*+)"
    rf"|(?P<unspaced>[\p{{L}}&&{UNSPACED_CLASS}][[\p{{L}}\p{{M}}]&&{UNSPACED_CLASS}]*+)"
    rf"|(?P<other>\.{{2,}}|&(?:quot|[lr][ad]quo);|[{GLUE}{SPACE}]|\X)|$)",
    regex.V1,
)
_KINDS = {"plain": Kind.WORD, "unspaced": Kind.WORD, "symbol": Kind.SYMBOL, "other": Kind.SYMBOL}
_KINDS |= {"placeholder": Kind.PLACEHOLDER, "code": Kind.CODE, "number": Kind.NUMBER}


def _word_parts(text: str, start: int, end: int, gap: str, apostrophes: Apostrophes) -> Iterator[RawToken]:
    word = fold(text[start:end])
    parts = apostrophes.split(word) if "'" in word else [word]
    if len(parts) == 1:
        yield RawToken(text[start:end], Kind.WORD, start, end, gap, word)
        return
    places = [*(place for place in range(start, end) for _ in fold(text[place])), end]
    cuts = [places[min(length, len(places) - 1)] for length in accumulate(map(len, parts), initial=0)]
    for number, (part, (first, last)) in enumerate(zip(parts, pairwise(cuts)), 1):
        is_proclitic = number < len(parts) and part[-1] == "'"
        is_enclitic = number > 1 and "'" in part[:2] and not is_proclitic and parts[number - 2][-1] != "'"
        form = part if part == "'" else GLUE * is_enclitic + part + GLUE * is_proclitic
        yield RawToken(
            text[first:last], Kind.SYMBOL if part == "'" else Kind.WORD, first, last, gap * (number == 1), form
        )


def _with_clitics(tokens: Sequence[RawToken], apostrophes: Apostrophes) -> list[RawToken]:
    """Joins a clitic to its apostrophe where the host is no plain word, as in l'%s and %s's."""
    joined: list[RawToken] = []
    for token, after in zip(tokens, [*tokens[1:], None]):
        last = joined[-1] if joined and not token.gap else None
        has_host = after is not None and not after.gap and (after.kind >= Kind.TERM or after.text in '"“«(')
        if (
            last
            and last.kind == Kind.WORD
            and token.form == "'"
            and has_host
            and len(apostrophes.split(f"{last.form}'a")) == 2
        ):
            last.text, last.end, last.form = last.text + token.text, token.end, f"{last.form}'{GLUE}"
        elif (
            last
            and last.form == "'"
            and len(joined) > 1
            and joined[-2].kind >= Kind.TERM
            and not last.gap
            and apostrophes.split(f"abc'{token.form}")[-1] == f"'{token.form}"
        ):
            last.text, last.end, last.form, last.kind = (
                last.text + token.text,
                token.end,
                f"{GLUE}'{token.form}",
                Kind.WORD,
            )
        else:
            joined.append(token)
    return joined


@lru_cache(maxsize=2**17)
def _plain_chunk(chunk: str) -> tuple[str, str, str] | None:
    """A word, its form, and any mark after it."""
    match = _PLAIN_CHUNK.fullmatch(chunk)
    return (match[1], fold(match[1]), match[2]) if match else None


def _take_plain_words(text: str, done: int, end: int, tokens: list[RawToken]) -> int:
    """Most tokens are plain words between spaces, which need none of the long patterns. Returns where they stop."""
    word_kind, symbol_kind = Kind.WORD, Kind.SYMBOL
    while done < end:
        gap, first = (" ", done + 1) if text[done] == " " else ("", done)
        last = text.find(" ", first, first + _LONGEST_PLAIN)
        last = last if 0 <= last < end else end
        if last - first > _LONGEST_PLAIN or not (plain := _plain_chunk(text[first:last])):
            break
        word, form, mark = plain
        tokens.append(RawToken(word, word_kind, first, last - 1 if mark else last, gap, form))
        if mark:
            tokens.append(RawToken(mark, symbol_kind, last - 1, last, "", mark))
        done = last
    return done


def scan(
    text: str, start: int, end: int, apostrophes: Apostrophes, reserved: Iterable[Reserved] = ()
) -> list[RawToken]:
    """The tokens of that stretch. `reserved` spans are in order, and of two that overlap the first counts."""
    tokens: list[RawToken] = []
    done = start
    for span in (*reserved, Reserved(end, end)):
        if span.start < done:
            continue
        while done < span.start:
            done = _take_plain_words(text, done, span.start, tokens)
            match = _TOKEN.search(text, done, span.start)
            if not match or not (group := match.lastgroup):
                break
            first, last = match.span(group)
            if group == "word" and text[last : min(last + 1, span.start)] in ("'", "’", "ʼ"):
                last += fold(text[first : last + 1]).lower() in apostrophes.closing
            if group == "word":
                tokens += _word_parts(text, first, last, text[done:first], apostrophes)
            else:
                tokens.append(
                    RawToken(typed := text[first:last], _KINDS[group], first, last, text[done:first], fold(typed))
                )
            done = last
        if span.start < min(span.end, end):
            last = min(span.end, end)
            held = text[span.start : last]
            tokens.append(RawToken(held, span.kind, span.start, last, text[done : span.start], held, span.translation))
            done = last
    return _with_clitics(tokens, apostrophes) if any(token.form == "'" for token in tokens) else tokens
