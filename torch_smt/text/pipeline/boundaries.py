"""Where one sentence of a line ends and the next begins."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from torch_smt.text.pipeline.tokens import SENTENCE_ENDS, TRAILING, Kind, RawToken
from torch_smt.text.words import UNSPACED

_USUAL_ABBREVIATIONS = frozenset(("cf", "dr", "mlle", "mme", "mr", "mrs", "ms", "prof", "sra", "st", "vs"))
_ORDINAL = "0"
_SHORT, _LONGEST_ABBREVIATION = 3, 6


def _key(word: str) -> str:
    return _ORDINAL if word.isdecimal() and len(word) <= 2 else word.lower()


@dataclass(frozen=True)
class Boundaries:
    abbreviations: frozenset[str] = frozenset()

    @classmethod
    def learn(cls, lines: Iterable[Sequence[RawToken]]) -> "Boundaries":
        """An abbreviation nearly always has its full stop, and seldom ends a line. A long one must show it."""
        seen, inside, last, continued = Counter[str](), Counter[str](), Counter[str](), Counter[str]()
        for tokens in lines:
            seen.update(_key(token.text) for token in tokens)
            for place, (word, stop) in enumerate(pairwise(tokens)):
                if stop.text == "." and not stop.gap and len(word.text) <= _LONGEST_ABBREVIATION:
                    (inside if place + 2 < len(tokens) else last)[_key(word.text)] += 1
                    continued[_key(word.text)] += any(
                        after.text[0].islower() or after.text[0].isdigit() for after in tokens[place + 2 : place + 3]
                    )
        return cls(
            frozenset(
                word
                for word, count in inside.items()
                if (len(word) <= _SHORT or 2 * continued[word] >= count)
                and count >= max(2, 3 * last[word])
                and (word == _ORDINAL or count + last[word] >= 0.8 * seen[word])
            )
        )

    def is_abbreviation(self, word: str) -> bool:
        is_initial = len(word) == 1 and word.isupper() and word != "I"
        return is_initial or _key(word) in self.abbreviations or word.lower() in _USUAL_ABBREVIATIONS

    def _ends(self, tokens: Sequence[RawToken], stop: int, following: int) -> bool:
        mark, word = tokens[stop].form, tokens[stop - 1].text if stop else ""
        if not tokens[following].gap and not UNSPACED.match(mark):
            return False
        opening = next((token.text for token in tokens[following : following + 4] if not token.is_mark), "")
        if opening in TRAILING or not word:
            return False
        if opening[:1].islower():
            is_plain_word = len(word) > 3 or mark != "."
            return (
                mark != "..." and is_plain_word and not tokens[following - 1].is_mark and not self.is_abbreviation(word)
            )
        is_letter = (
            len(word) == 1
            and word.isalpha()
            and (tokens[stop - 2].text == "." or len(opening) == 1 or opening.isdecimal())
        )
        if mark == "...":
            return opening[:1].isupper()
        return mark != "." or not (is_letter or self.is_abbreviation(word))

    def split(self, tokens: list[RawToken]) -> Iterator[list[RawToken]]:
        start = 0
        for stop in [
            place for place, token in enumerate(tokens[:-1]) if token.form in SENTENCE_ENDS or token.form == "..."
        ]:
            following = stop + 1
            while following < len(tokens) and tokens[following].kind == Kind.CLOSING:
                following += 1
            if following < len(tokens) and self._ends(tokens, stop, following):
                yield tokens[start:following]
                start = following
        if tokens:
            yield tokens[start:]
