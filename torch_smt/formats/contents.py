"""What a table's columns hold, as far as a sample shows whether two can be translations of each other."""

import re
from collections.abc import Sequence
from statistics import StatisticsError, correlation, fmean

import regex

from torch_smt.formats.languages import language_code, script_of

_NOT_TEXT = re.compile(r"[\w.:#/+-]*\d[\w.:/%-]*|[\d\s.,:/%+-]*|[^\W_]+(?:[._]+[^\W_]+)+|\w+://\S+", re.ASCII)
_LONGEST_KEY = 100
_SCRIPTS = {"Hans": "Han", "Hant": "Han", "Jpan": r"Han}\p{Hira}\p{Kana", "Kore": "Hang"}
_MOSTLY, _ROWS_TO_CORRELATE, _UNRELATED = 0.9, 20, 0.3


class Column:
    def __init__(self, rows: Sequence[Sequence[str]], place: int) -> None:
        self.cells = [row[place] if place < len(row) else "" for row in rows]
        self.filled = list(filter(None, self.cells))
        self.distinct = len(set(self.filled))
        keys = sum(len(cell) <= _LONGEST_KEY and bool(_NOT_TEXT.fullmatch(cell)) for cell in self.filled)
        self.is_text = keys < _MOSTLY * len(self.filled)
        self.size = fmean([len(cell.encode(errors="replace")) for cell in self.filled] or [0])
        self.is_one_word = all(" " not in cell and cell.isascii() for cell in self.filled)

    @property
    def names_languages(self) -> bool:
        return bool(self.filled) and all(map(language_code, set(self.filled)))

    def is_label_for(self, other: "Column") -> bool:
        is_repeated = self.distinct <= max(1, len(self.filled) / 10) and other.distinct >= 3 * self.distinct
        is_short = other.size + 4 > (2 if self.is_one_word and not other.is_one_word else 5) * (self.size + 4)
        return (is_repeated and len(self.filled) > 2) or is_short or (other.is_text and not self.is_text)

    def fits(self, other: "Column") -> bool:
        """An empty column fits any."""
        return not (self.filled and other.filled and (self.is_label_for(other) or other.is_label_for(self)))

    def follows(self, other: "Column") -> bool:
        """Whether it fits, is mostly filled, and is long in the same rows."""
        both = [(len(mine), len(theirs)) for mine, theirs in zip(self.cells, other.cells) if mine and theirs]
        if 2 * len(both) <= len(other.filled) or not self.fits(other):
            return False
        try:
            return len(both) < _ROWS_TO_CORRELATE or correlation(*zip(*both)) > _UNRELATED
        except StatisticsError:  # all of one length
            return False

    def share_in_script(self, language: str) -> float:
        """Of its letters, in the language's script."""
        script, letters = (
            script_of(language, assume=True) or "Latn",
            regex.sub(r"\P{L}", "", "".join(self.filled)[:20_000]),
        )
        try:
            return len(regex.findall(rf"[\p{{{_SCRIPTS.get(script, script)}}}]", letters)) / max(1, len(letters))
        except regex.error:
            return 0.0
