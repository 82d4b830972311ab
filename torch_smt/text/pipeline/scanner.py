"""Cutting text into words, symbols and protected spans.

The scanner goes from left to right. At each place it takes the first of these that fits:

1. a span that the caller has reserved;
2. a plain word between spaces, with perhaps one mark after it, as most tokens are;
3. a placeholder, a piece of code or a number;
4. a word, with any marks that are letters in its language; it is cut where an apostrophe parts it from a clitic;
5. one symbol.
"""

from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from itertools import accumulate, pairwise

import regex

from torch_smt.text.pipeline.apostrophes import Apostrophes
from torch_smt.text.pipeline.letters import NO_MARKS, LetterMarks
from torch_smt.text.pipeline.protected import CODE_SHAPES, NUMBER, PLACEHOLDER, TAG, code_pattern
from torch_smt.text.pipeline.tokens import APOSTROPHES, INVISIBLE, Kind, RawToken, Reserved, fold
from torch_smt.text.words import GLUE, LETTER, SPACE, UNSPACED_CLASS

_LETTERS = rf"{LETTER}[{LETTER}\p{{M}}\u200c\u200d{INVISIBLE}]*+"
PLAIN_WORD = rf"[[\p{{L}}--ʼ]--{UNSPACED_CLASS}][[[\p{{L}}\p{{M}}]--ʼ]--{UNSPACED_CLASS}]*+"
_WORD_AND_MARK = regex.compile(rf"({PLAIN_WORD})([,.;:!?]?)", regex.V1)
_LONGEST_PLAIN_WORD = 40
_KINDS = {
    "plain": Kind.WORD,
    "punctuation": Kind.SYMBOL,
    "placeholder": Kind.PLACEHOLDER,
    "code": Kind.CODE,
    "number": Kind.NUMBER,
    "unspaced": Kind.WORD,
    "symbol": Kind.SYMBOL,
}


@cache
def _token_pattern(shapes_of_words: frozenset[str], marks: LetterMarks) -> regex.Pattern[str]:
    tokens = [
        rf"(?P<plain>{PLAIN_WORD}(?=[,.;:!?]?(?: |$)))",
        r"(?P<punctuation>[,.;:!?](?= |$))",
        rf"(?P<placeholder>{PLACEHOLDER})",
        rf"(?P<code>{code_pattern(without=shapes_of_words)}|{TAG})",
        rf"(?P<number>{NUMBER})",
        rf"(?P<word>{marks.word_pattern(_LETTERS)})",
        rf"(?P<unspaced>[\p{{L}}&&{UNSPACED_CLASS}][[\p{{L}}\p{{M}}]&&{UNSPACED_CLASS}]*+)",
        rf"(?P<symbol>\.{{2,}}|&(?:quot|[lr][ad]quo);|[{GLUE}{SPACE}]|\X)",
    ]
    return regex.compile(rf"[\s{INVISIBLE}]*+(?:{'|'.join(tokens)}|$)", regex.V1)


@lru_cache(maxsize=64)
def _pattern_for(prose: frozenset[str], marks: LetterMarks) -> regex.Pattern[str]:
    return _token_pattern(prose.intersection(CODE_SHAPES), marks)


@lru_cache(maxsize=2**17)
def _as_plain_word(chunk: str) -> tuple[str, str, str] | None:
    """Returns the chunk's word, the word's form and the mark after it, if the chunk holds no more than those."""
    match = _WORD_AND_MARK.fullmatch(chunk)
    return (match[1], fold(match[1]), match[2]) if match else None


def _part_form(parts: Sequence[str], number: int) -> str:
    """A clitic carries GLUE on the side of its host."""
    part = parts[number]
    if part == "'":
        return part
    if part.endswith("'") and number < len(parts) - 1:
        return part + GLUE
    follows_host = number > 0 and not parts[number - 1].endswith("'")
    return GLUE + part if follows_host and "'" in part[:2] else part


class _Scanner:
    def __init__(self, text: str, start: int, apostrophes: Apostrophes, pattern: regex.Pattern[str]) -> None:
        self.text = text
        self.apostrophes = apostrophes
        self.pattern = pattern
        self.tokens: list[RawToken] = []
        self.done = start  # where the last token ends

    def take_until(self, end: int) -> None:
        while self.done < end:
            self._take_plain_words(end)
            match = self.pattern.search(self.text, self.done, end)
            if not match or not match.lastgroup:
                return
            first, last = match.span(match.lastgroup)
            if match.lastgroup == "word":
                self._take_word(first, last, end)
            else:
                self._take(first, last, _KINDS[match.lastgroup], fold(self.text[first:last]))

    def take_reserved(self, span: Reserved, end: int) -> None:
        last = min(span.end, end)
        if span.start < last:
            self._take(span.start, last, span.kind, self.text[span.start : last])
            self.tokens[-1].translation = span.translation

    def _take(self, first: int, last: int, kind: Kind, form: str) -> None:
        self.tokens.append(RawToken(self.text[first:last], kind, first, last, self.text[self.done : first], form))
        self.done = last

    def _take_plain_words(self, end: int) -> None:
        """Takes words for as long as they need none of the long patterns. Most of the scanner's time is spent here."""
        text = self.text
        tokens = self.tokens
        done = self.done
        word_kind = Kind.WORD
        while done < end:
            gap = " " if text[done] == " " else ""
            first = done + len(gap)
            last = text.find(" ", first, first + _LONGEST_PLAIN_WORD)
            if last < 0 or last > end:
                last = end
            plain = _as_plain_word(text[first:last]) if last - first <= _LONGEST_PLAIN_WORD else None
            if not plain:
                break
            word, form, mark = plain
            tokens.append(RawToken(word, word_kind, first, last - len(mark), gap, form))
            if mark:
                tokens.append(RawToken(mark, Kind.SYMBOL, last - 1, last, "", mark))
            done = last
        self.done = done

    def _take_word(self, first: int, last: int, end: int) -> None:
        text = self.text
        touches_apostrophe = last < end and text[last] in APOSTROPHES
        if touches_apostrophe and fold(text[first : last + 1]).lower() in self.apostrophes.closing:
            last += 1
        word = fold(text[first:last])
        parts = self.apostrophes.split(word) if "'" in word else [word]
        if len(parts) == 1:
            self._take(first, last, Kind.WORD, word)
            return
        # Folding may change a word's length, so each folded letter is traced back to its place in the text.
        places = [place for place in range(first, last) for _ in fold(text[place])]
        places.append(last)
        cuts = [places[min(length, len(places) - 1)] for length in accumulate(map(len, parts), initial=0)]
        for number, (start, stop) in enumerate(pairwise(cuts)):
            self._take(start, stop, Kind.SYMBOL if parts[number] == "'" else Kind.WORD, _part_form(parts, number))
        self.done = last


def _is_clitic_before(tokens: Sequence[RawToken], place: int, apostrophes: Apostrophes) -> bool:
    """Whether the token at that place and the next are l and ', as in l'%s."""
    if place + 2 >= len(tokens):
        return False
    word, apostrophe, host = tokens[place : place + 3]
    if word.kind != Kind.WORD or apostrophe.form != "'" or apostrophe.gap or host.gap:
        return False
    is_host = host.is_term_or_protected or host.text in '"“«('
    return is_host and len(apostrophes.split(f"{word.form}'a")) == 2


def _is_clitic_after(tokens: Sequence[RawToken], place: int, apostrophes: Apostrophes) -> bool:
    """Whether the token at that place and the next are ' and s, as in %s's."""
    if place == 0 or place + 1 >= len(tokens):
        return False
    host, apostrophe, ending = tokens[place - 1 : place + 2]
    if not host.is_term_or_protected or apostrophe.form != "'" or apostrophe.gap or ending.gap:
        return False
    return apostrophes.split(f"abc'{ending.form}")[-1] == f"'{ending.form}"


def _is_first_letter(tokens: Sequence[RawToken], place: int, apostrophes: Apostrophes) -> bool:
    """Whether the token at that place and the next are ' and ōlelo, in a language that has the word ʻōlelo."""
    if place + 1 >= len(tokens):
        return False
    apostrophe, rest = tokens[place : place + 2]
    return apostrophe.form == "'" and not rest.gap and f"'{rest.form.lower()}" in apostrophes.opening


def _with_clitics(tokens: Sequence[RawToken], apostrophes: Apostrophes) -> list[RawToken]:
    """Joins an apostrophe to its clitic where the host is no plain word, or to the word whose first letter it is."""
    joined = []
    place = 0
    while place < len(tokens):
        token = tokens[place]
        if _is_clitic_before(tokens, place, apostrophes):
            form = f"{token.form}'{GLUE}"
        elif _is_clitic_after(tokens, place, apostrophes):
            form = f"{GLUE}'{tokens[place + 1].form}"
        elif _is_first_letter(tokens, place, apostrophes):
            form = f"'{tokens[place + 1].form}"
        else:
            joined.append(token)
            place += 1
            continue
        second = tokens[place + 1]
        joined.append(RawToken(token.text + second.text, Kind.WORD, token.start, second.end, token.gap, form))
        place += 2
    return joined


def scan(
    text: str,
    start: int,
    end: int,
    apostrophes: Apostrophes,
    reserved: Iterable[Reserved] = (),
    prose: frozenset[str] = frozenset(),
    marks: LetterMarks = NO_MARKS,
) -> list[RawToken]:
    """Returns the tokens of that stretch of the text.

    The `reserved` spans are in order, and of two that overlap the first counts. `prose` is as in `Syntax`.
    """
    scanner = _Scanner(text, start, apostrophes, _pattern_for(prose, marks))
    for span in reserved:
        if span.start >= scanner.done:
            scanner.take_until(span.start)
            scanner.take_reserved(span, end)
    scanner.take_until(end)
    has_lone_apostrophe = any(token.form == "'" for token in scanner.tokens)
    return _with_clitics(scanner.tokens, apostrophes) if has_lone_apostrophe else scanner.tokens
