"""Letters that another keyboard types for the corpus's own: Arabic `ك` for Persian `ک`, or `'` for Uzbek `ʻ`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import regex

from torch_smt.runtime.checkpoint import State
from torch_smt.text.pipeline.tokens import fold

TURNED_COMMA = "ʻ"
_LOOK_ALIKES = ("يی", "ىی", "كک", "şș", "ţț")
_LEAST_SHARE_OF_LINES = 0.05
_MOST_MIXED = 0.3
"""One typist has one keyboard. If more of a letter's lines also have its look-alike, the language needs both."""
_BEFORE_TURNED_COMMA = regex.compile(rf"(\p{{L}}?)(?:({TURNED_COMMA})|'(?=\p{{L}}))")
_LETTER_AND_APOSTROPHE = regex.compile(r"(\p{L}?)'")
_LEAST_SHARE_OF_TURNED_COMMAS = 0.02


def _usual_letters(lines: Sequence[str]) -> dict[str, str]:
    usual = {}
    for pair in _LOOK_ALIKES:
        rows = {letter: {row for row, line in enumerate(lines) if letter in line} for letter in pair}
        rare, common = sorted(pair, key=lambda letter: len(rows[letter]))
        is_in_use = len(rows[common]) > _LEAST_SHARE_OF_LINES * len(lines)
        # The Arabic ى ends a word, so it cannot stand for every ی.
        if is_in_use and common != "ى" and len(rows[rare] & rows[common]) <= _MOST_MIXED * len(rows[rare]):
            usual[rare] = common
            usual[rare.upper()] = common.upper()
    return usual


def _before_turned_comma(lines: Sequence[str]) -> list[str]:
    """Returns the letters that it follows more often than an apostrophe does. The start of a word counts as ""."""
    if sum(TURNED_COMMA in line for line in lines) <= _LEAST_SHARE_OF_LINES * len(lines):
        return []
    commas: Counter[str] = Counter()
    apostrophes: Counter[str] = Counter()
    for line in lines:
        for letter, comma in _BEFORE_TURNED_COMMA.findall(fold(line).lower()):
            (commas if comma else apostrophes)[letter] += 1
    fewest = _LEAST_SHARE_OF_TURNED_COMMAS * commas.total()
    return sorted(letter for letter, count in commas.items() if count >= max(fewest, apostrophes[letter]))


@dataclass(frozen=True)
class Keyboard:
    """How a corpus types the letters that have look-alikes."""

    typed: str = ""  # each of these letters is read as
    usual: str = ""  # the one at the same place here
    before_turned_comma: tuple[str, ...] = ()

    @classmethod
    def learn(cls, lines: Sequence[str]) -> "Keyboard":
        usual = _usual_letters(lines)
        return cls("".join(usual), "".join(usual.values()), tuple(_before_turned_comma(lines)))

    def __bool__(self) -> bool:
        return bool(self.typed or self.before_turned_comma)

    @cached_property
    def _table(self) -> dict[int, int]:
        return str.maketrans(self.typed, self.usual)

    def _usual_apostrophe(self, match: regex.Match[str]) -> str:
        return match[1] + TURNED_COMMA if match[1].lower() in self.before_turned_comma else match[0]

    def spelled(self, word: str) -> str:
        """Returns a folded word as the corpus would type it, which has the same length."""
        if self.before_turned_comma and "'" in word:
            word = _LETTER_AND_APOSTROPHE.sub(self._usual_apostrophe, word)
        return word.translate(self._table)

    def state(self) -> State:
        return {"typed": self.typed, "usual": self.usual, "before_turned_comma": list(self.before_turned_comma)}

    @classmethod
    def from_state(cls, state: State) -> "Keyboard":
        return cls(state["typed"], state["usual"], tuple(state["before_turned_comma"]))
