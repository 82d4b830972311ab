"""Running text to sentences: by sentencex's rules for the language, and by what the text shows of its own words."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import regex

from torch_smt.text.language_tags import base_language, checked_tag
from torch_smt.text.pipeline.boundaries import TERMINATOR, Boundaries
from torch_smt.text.pipeline.tokens import Span
from torch_smt.text.vocabulary import as_lines
from torch_smt.text.words import UNSPACED
from torch_smt.text.wrapping import Unwrapped

_STOP = regex.compile(
    rf"(?P<mark>(?:{TERMINATOR}|…)(?: ?(?:{TERMINATOR}|…))*+|(?<=\p{{Greek}} ?)[;\u037e]|(?<=\p{{Armenian}}):)"
    # A quotation mark closes, unless it touches the next word. Only some closing marks may stand after a space.
    r"(?P<closers>(?:[\p{Pe}”’]|[\p{Pi}\p{Pf}\"'](?![\p{L}\p{N}])|\[\d{1,3}\]|[¹²³⁰⁴-⁹]|\s[»›)](?!\S)|\s[”’](?![\p{Latin}\p{N}]))*+)"
    r"(?P<space>\s*+)",
    regex.V1,
)
_LAST_WORD = regex.compile(r"(?:[\p{L}\p{M}\p{N}]{1,40}[.:,'’/-]){0,4}[\p{L}\p{M}\p{N}]{1,40}(?= ?$)", regex.REVERSE)
_NEXT_WORD = regex.compile(r"[^\p{L}\p{N}]{0,6}([\p{L}\p{M}\p{N}]{0,40})")
_WORD = regex.compile(r"[\p{L}\p{M}]+")
_INNER_WORD = regex.compile(r"(?<=[\p{L}\p{M},] )[\p{L}\p{M}]+")
_AFTER_NUMBER = regex.compile(r"(?<=\p{Ll} \d{1,3}\. )\p{Lu}")
_ORDINAL = regex.compile(r"\d{1,3}|[IVX]{2,5}")
_NOUN_BEFORE = regex.compile(r"[\p{L},] \p{Lu}\p{Ll}+ $", regex.REVERSE)
_DOTTED = regex.compile(r"(?:(?:\p{L}\p{M}*){1,2}\.)+(?:\p{L}\p{M}*){1,2}")
_SERIES = regex.compile(r"\p{L}\p{M}*\.")
_BRACKETED = regex.compile(r"(?<=[\p{L}\p{N},] ?)(?:\([^()]{1,200}\)|（[^（）]{1,200}）)")
_GOES_ON = regex.compile(r"[:，、；：،とっ\p{Hangul}]")
_PAUSE = regex.compile(rf"\s*(?:[,;]|{TERMINATOR})", regex.V1)
_THAI_SPACE = regex.compile(r"(?<=[\p{Thai}\p{Lao}]{12}) +(?=[\p{Thai}\p{Lao}]{12})")
_LETTER = regex.compile(r"\p{L}")

_LONGEST_ABBREVIATION = 7
_SHORT_WORD = 4
_CAPITALISED_NOUNS = 0.22
"""Of the words inside German sentences a third have a capital, and in English news a sixth."""


class _Stop(NamedTuple):
    """A mark that may end a sentence."""

    start: int
    end: int  # after the brackets and quotation marks that it closes
    mark: str
    is_closed: bool  # by such a mark
    is_spaced: bool
    word: str  # before it
    following: str  # the next word


def _stops(text: str) -> Iterator[_Stop]:
    for found in _STOP.finditer(text):
        word = _LAST_WORD.search(text, max(0, found.start() - 50), found.start())
        following = _NEXT_WORD.match(text, found.end())
        yield _Stop(
            start=found.start(),
            end=found.end("closers"),
            mark=found["mark"],
            is_closed=bool(found["closers"]),
            is_spaced=bool(found["space"]),
            word=word[0] if word else "",
            following=following[1] if following else "",
        )


@lru_cache(maxsize=2**14)
def _rules_cut(language: str, word: str, following: str) -> bool:
    """Says whether sentencex ends a sentence between those words. It knows many languages' abbreviations."""
    from sentencex import segment

    return len(segment(language, f"xxxx {word}. {following} xxxx")) > 1


@cache
def _dots_ordinals(language: str) -> bool:
    """Says whether the language writes "3." for "third", as its dates show."""
    from babel import Locale, localedata

    return localedata.exists(language) and "d. " in Locale(language).date_formats["long"].pattern


class Splitter:
    """Finds the sentences of a text's paragraphs, after learning from all of them."""

    def __init__(self, paragraphs: Sequence[str], language: str | None) -> None:
        self._language = base_language(checked_tag(language) or "en")
        self._words = Counter(word for text in paragraphs for word in _WORD.findall(text))
        self._inner = Counter(word for text in paragraphs for word in _INNER_WORD.findall(text))
        stops = [stop for text in paragraphs for stop in _stops(text) if stop.mark == "."]

        # German, which puts a capital after an ordinal, shows itself by its nouns.
        capitals = sum(count for word, count in self._inner.items() if word.istitle())
        doubtful = sum(len(_AFTER_NUMBER.findall(text)) for text in paragraphs)
        has_capitalised_nouns = capitals > 0 and capitals + doubtful > _CAPITALISED_NOUNS * self._inner.total()
        self._has_ordinals = _dots_ordinals(self._language) if language else has_capitalised_nouns
        # In text that is all in lower case, a small letter says nothing.
        starts = [text.lstrip()[:1] for text in paragraphs] + [stop.following[:1] for stop in stops if stop.is_spaced]
        self._has_capitals = 4 * sum(map(str.isupper, starts)) >= sum(map(str.islower, starts))
        self._starters = Counter(stop.following for stop in stops if len(stop.word) > _LONGEST_ABBREVIATION)
        self._starters.update(word[0] for text in paragraphs if (word := _WORD.search(text)))
        self._stopped = Counter(stop.word for stop in stops)
        self._abbreviations = self._learned_abbreviations(stops)

    def _is_common_word(self, word: str) -> bool:
        """Says whether a word has its capital only because it starts a sentence."""
        return word.istitle() and self._words[word.lower()] > 2 * self._inner[word]

    def _starts_sentence(self, word: str) -> bool:
        """Says whether the text shows that a word starts a sentence, even after an abbreviation."""
        signs = self._starters[word] + self._words[word.lower()] // 3
        return len(word) > 1 and word.istitle() and signs > 2 * self._inner[word]

    def _is_whole_word(self, word: str) -> bool:
        """Says whether a word is too long for an abbreviation, or mostly stands with no full stop."""
        bare = self._words[word] - self._stopped[word]
        return word.isalpha() and (len(word) > _LONGEST_ABBREVIATION or (len(word) > 1 and bare >= self._stopped[word]))

    def _learned_abbreviations(self, stops: Sequence[_Stop]) -> set[str]:
        """An abbreviation is short, and has its full stop wherever it stands.

        What follows it is no new sentence: it is a small letter or a number, or, after a title, a name.
        """
        continued: Counter[str] = Counter()
        ended: Counter[str] = Counter()
        for stop in stops:
            first = stop.following[:1]
            is_title = len(stop.word) <= _SHORT_WORD and self._inner[stop.following] > 0
            if not first or stop.is_closed or self._is_common_word(stop.following):
                ended[stop.word.lower()] += 1
            elif first.isdigit() or (first.islower() and self._has_capitals) or (first.isupper() and is_title):
                continued[stop.word.lower()] += 1
        learned = set()
        for word, count in continued.items():
            spellings = {word, word.capitalize()}
            stopped = sum(self._stopped[spelling] for spelling in spellings)
            seen = sum(self._words[spelling] for spelling in spellings)
            is_always_stopped = stopped >= max(2, 0.9 * seen) and seen > 0
            if len(word) <= _LONGEST_ABBREVIATION and is_always_stopped and count > max(ended[word], stopped / 4):
                learned.add(word)
        return learned

    def _ordinal_ends(self, stop: _Stop, text: str) -> bool:
        """A number after a noun counts that noun, as in "Seite 3.", and any other is taken for an ordinal."""
        follows_noun = _NOUN_BEFORE.match(text, max(0, stop.start - 50), stop.start - len(stop.word))
        is_cardinal = follows_noun or self._is_common_word(stop.following) or self._starts_sentence(stop.following)
        return bool(is_cardinal) and _rules_cut(self._language, stop.word, stop.following)

    def _full_stop_ends(self, stop: _Stop, text: str) -> bool:
        word = stop.word
        if stop.following.islower() and self._has_capitals:  # it may be a name, such as "numpy"
            is_whole = self._is_whole_word(word) and len(word) > 2 and _rules_cut(self._language, word, "Xxxx")
            return is_whole or not text[stop.start - 1].isalnum()
        if not word:
            return True
        if _ORDINAL.fullmatch(word) and self._has_ordinals:
            return self._ordinal_ends(stop, text)
        is_letter = _SERIES.fullmatch(word + ".")
        is_in_series = is_letter and (stop.following.isdecimal() or _SERIES.match(text, stop.end + 1))
        if is_in_series or Boundaries().is_abbreviation(word):
            return bool(is_letter) and self._starts_sentence(stop.following)
        if word.lower() in self._abbreviations:
            return self._starts_sentence(stop.following)
        if _rules_cut(self._language, word, stop.following):
            return (
                not _DOTTED.fullmatch(word)
                or not _rules_cut(self._language, word, "Xxxx")
                or self._is_common_word(stop.following)
            )
        is_also_a_word = word.islower() and self._is_whole_word(word) and not stop.following[0].isdigit()
        return is_also_a_word or self._starts_sentence(stop.following)

    def _ends(self, stop: _Stop, text: str) -> bool:
        if _PAUSE.match(text, stop.end):
            return False
        is_ellipsis = stop.mark[-1] == "…" or stop.mark.endswith(("..", ". ."))
        if is_ellipsis and not stop.is_closed:
            return stop.is_spaced and stop.following[0].isupper()
        if not stop.is_spaced:
            if stop.is_closed and _GOES_ON.match(text, stop.end):  # as in 「はい。」と言った
                return False
            if stop.mark.isascii():
                return stop.mark[0] in "!?" and bool(UNSPACED.match(stop.following))
            return not (stop.mark == "．" and stop.word[-1:].isdecimal())
        if stop.mark == "." and not stop.is_closed:
            return self._full_stop_ends(stop, text)
        return not (stop.following.islower() and self._has_capitals)  # as in: “Yes!” she said.

    def spans(self, text: str) -> list[Span]:
        """Returns each sentence's start and end. Only white space lies outside them."""
        asides = [edge for found in _BRACKETED.finditer(text) for edge in found.span()]
        ends = [stop.end for stop in _stops(text) if stop.following and self._ends(stop, text)]
        ends += [found.start() for found in _THAI_SPACE.finditer(text)]
        cuts = [0]
        letter = _LETTER.search(text)
        for end in sorted(ends):
            # A list's number is no sentence, and none ends inside brackets that stand in another.
            if letter and letter.start() < end and bisect_right(asides, end) % 2 == 0:
                cuts.append(end)
                letter = _LETTER.search(text, end)
        spans = []
        for start, end in pairwise([*cuts, len(text)]):
            stretch = text[start:end]
            if stretch.strip():
                spans.append((end - len(stretch.lstrip()), start + len(stretch.rstrip())))
        return spans


def placed_sentences(lines: Sequence[str], language: str | None) -> Iterator[tuple[str, int]]:
    """Yields the lines of `split_sentences`, each with the number of the line on which it starts."""
    passages = Unwrapped(lines).passages
    texts = ["".join(passage.texts) for passage in passages]
    splitter = Splitter(texts, language)
    place = 0
    for passage, text in zip(passages, texts):
        if place and passage.opens_paragraph:
            yield "", place
        line_ends = list(accumulate(map(len, passage.texts)))
        for start, end in splitter.spans(text):
            place = passage.numbers[bisect_right(line_ends, start)]
            yield text[start:end], place


def split_sentences(lines: Iterable[str], language: str | None = None) -> list[str]:
    """One sentence a line, with an empty line between paragraphs. `language` is a code or a name.

    Wrapped lines and broken words are joined again, and page numbers and running heads are left out.
    """
    return [sentence for sentence, _ in placed_sentences(as_lines(lines), language)]
