"""Where one sentence of a line ends and the next begins."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import regex

from torch_smt.text.pipeline.tokens import TRAILING, Kind, RawToken
from torch_smt.text.words import UNSPACED

TERMINATOR = r"[\p{Sentence_Terminal}།༎]|፡፡|(?<=\p{Ethiopic})::"
"""A pattern for what ends a sentence. Unicode's own list lacks Tibetan's marks, and the ways of typing Ethiopic's."""
_USUAL_ABBREVIATIONS = frozenset(("cf", "dr", "mlle", "mme", "mr", "mrs", "ms", "prof", "sra", "st", "vs"))
_ORDINAL = "0"
"""The key of any number of one or two digits, which some languages follow with a full stop."""
_LONGEST_ABBREVIATION = 6
_SHORT_WORD = 3
_ETHIOPIC_SPACE = "፡"
"""Two of them are the usual way to type a full stop."""
_LAST_PLANE_WITH_STOPS = 1


@cache
def _stop_forms() -> frozenset[str]:
    characters = "".join(map(chr, range((_LAST_PLANE_WITH_STOPS + 1) << 16)))
    return frozenset(regex.findall(TERMINATOR, characters)) | {"...", _ETHIOPIC_SPACE}


def _key(word: str) -> str:
    return _ORDINAL if word.isdecimal() and len(word) <= 2 else word.lower()


class _Stops:
    """Counts of each short word, and of the full stops that touch it."""

    def __init__(self) -> None:
        self.seen: Counter[str] = Counter()
        self.inside: Counter[str] = Counter()  # with a stop, in the middle of a line
        self.continued: Counter[str] = Counter()  # of those, with a small letter or a digit next
        self.last: Counter[str] = Counter()  # with a stop that ends a line

    def count(self, lines: Iterable[Sequence[RawToken]]) -> None:
        texts: list[str] = []
        for tokens in lines:
            for place, token in enumerate(tokens):
                texts.append(token.text)
                if token.text == ".":
                    self._count_stop(tokens, place)
        for text, count in Counter(texts).items():
            self.seen[_key(text)] += count

    def _count_stop(self, tokens: Sequence[RawToken], place: int) -> None:
        word = tokens[place - 1].text
        if place == 0 or tokens[place].gap or len(word) > _LONGEST_ABBREVIATION:
            return
        key = _key(word)
        if place + 1 == len(tokens):
            self.last[key] += 1
            return
        self.inside[key] += 1
        following = tokens[place + 1].text[0]
        if following.islower() or following.isdigit():
            self.continued[key] += 1

    def is_abbreviation(self, key: str) -> bool:
        """An abbreviation nearly always has its full stop, and seldom ends a line. A long one must show it."""
        inside = self.inside[key]
        has_its_stop = key == _ORDINAL or inside + self.last[key] >= 0.8 * self.seen[key]
        seldom_ends_line = inside >= max(2, 3 * self.last[key])
        shows_it = len(key) <= _SHORT_WORD or 2 * self.continued[key] >= inside
        return has_its_stop and seldom_ends_line and shows_it


@dataclass(frozen=True)
class Boundaries:
    abbreviations: frozenset[str] = frozenset()

    @classmethod
    def learn(cls, lines: Iterable[Sequence[RawToken]]) -> "Boundaries":
        stops = _Stops()
        stops.count(lines)
        return cls(frozenset(filter(stops.is_abbreviation, stops.inside)))

    def is_abbreviation(self, word: str) -> bool:
        is_initial = len(word) == 1 and word.isupper() and word != "I"
        return is_initial or _key(word) in self.abbreviations or word.lower() in _USUAL_ABBREVIATIONS

    def _ends_sentence(self, tokens: Sequence[RawToken], stop: int, following: int) -> bool:
        """Whether a new sentence starts at `following`. Only closing marks lie between that and the `stop`."""
        mark = tokens[stop].form
        is_parted = tokens[following].gap or tokens[following].kind == Kind.WALL or UNSPACED.match(mark)
        ahead = (token for token in tokens[following : following + 4] if not token.is_mark and token.kind != Kind.WALL)
        next_word = next((token.text for token in ahead), "")
        if not is_parted or stop == 0 or next_word in TRAILING or next_word in _stop_forms():
            return False
        word = tokens[stop - 1].text
        if mark == _ETHIOPIC_SPACE:
            return word == _ETHIOPIC_SPACE
        if mark == "．" and word[-1:].isdecimal():  # a decimal point, or a list's number
            return False
        if mark == "...":
            return next_word[:1].isupper()
        if next_word[:1].islower():
            is_plain_word = len(word) > _SHORT_WORD or mark != "."
            return is_plain_word and not tokens[following - 1].is_mark and not self.is_abbreviation(word)
        if mark != ".":
            return True
        # A single letter is cut short in "e.g. This", "z. B." and "p. 12".
        in_series = tokens[stop - 2].text == "." or len(next_word) == 1 or next_word.isdecimal()
        return not (len(word) == 1 and word.isalpha() and in_series) and not self.is_abbreviation(word)

    def split(self, tokens: list[RawToken]) -> Iterator[list[RawToken]]:
        """Yields the tokens of each sentence."""
        start = 0
        forms = _stop_forms()
        for stop in [place for place, token in enumerate(tokens[:-1]) if token.form in forms]:
            following = stop + 1
            while following < len(tokens) and tokens[following].kind == Kind.CLOSING:
                following += 1
            if following < len(tokens) and self._ends_sentence(tokens, stop, following):
                yield tokens[start:following]
                start = following
        if tokens:
            yield tokens[start:]
