"""The runs of units that may be phrases, and how often a text has each.

A run is known by a 64-bit hash of its units, which takes two look-ups however long the run is:

    sums[i] = sum over j < i of code(unit j) * BASE^j        key(start, end) = (sums[end] - sums[start]) / BASE^start
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import regex
import torch
from torch import Tensor

from torch_smt.checks.negation import MAY_NEGATE, NEGATES
from torch_smt.glossary.units import SMALL, UnitText
from torch_smt.glossary.word_habits import WordHabits
from torch_smt.tensors.groups import hash_columns, is_winner
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import offsets_of
from torch_smt.text.casing import script_of

_BASE = 0x2545F4914F6CDD1D
_INVERSE_BASE = (pow(_BASE, -1, 2**64) + 2**63) % 2**64 - 2**63
_MOST_WORDS = 7
_MOST_GRAPHEMES = 16
_HYPHEN = regex.compile("[-·\u05be]")
_INSIDE_PHRASES = regex.compile("[-·\u05be/\u30fb\u0f0b']")
_MAIN_SCRIPT_SHARE = 0.8


def _powers(base: int, like: Tensor) -> Tensor:
    """Returns the base to the power of 1, 2, 3 and so on, modulo 2^64."""
    return torch.full_like(like, base).cumprod(0)


@dataclass(frozen=True)
class Run:
    """One place of a phrase."""

    line: int
    first: int  # its units, counted from the start of the line
    end: int
    ids: tuple[int, ...]


class Runs:
    """A phrase starts and ends with a whole word, and holds no punctuation or placeholder.

    Attributes:
        negations: [units] how strongly each negates, as in `Negation`.
        opens: [units] whether a phrase may start with it.
        closes: [units] whether one may end with it.
        reach: [units] how many units from it on may stand in one phrase.
    """

    def __init__(self, text: UnitText, negations: Tensor) -> None:
        self.text = text
        self.negations = negations
        self.ids = text.ids.values.long()
        self.is_word = text.is_word
        self.is_grapheme = text.is_grapheme
        self.longest = _MOST_GRAPHEMES if 10 * int(self.is_grapheme.sum()) > len(self.ids) else _MOST_WORDS

        # 1. A compound with a hyphen is one word.
        follows_word = text.touches & self.is_word.roll(1)
        joins = text.of_words(_HYPHEN) & follows_word & (text.touches & self.is_word).roll(-1)
        self.opens = self.is_word & ~joins.roll(1)
        self.closes = self.is_word & ~joins.roll(-1)

        # 2. A phrase ends before the next punctuation mark, and with its line.
        places = torch.arange(len(self.ids), device=self.ids.device)
        may_be_inside = self.is_word | text.of_words(_INSIDE_PHRASES)
        self._lines = torch.repeat_interleave(text.ids.lengths).int()
        line_ends = text.ids.offsets[1:].repeat_interleave(text.ids.lengths)
        ends = torch.where(may_be_inside, line_ends, places).flip(0).cummin(0).values.flip(0)
        self.reach = (ends - places).clamp(max=self.longest)

        codes = hash_columns(self.ids, self.ids, self.ids)
        self._sums = offsets_of(codes * _powers(_BASE, codes))
        self._inverse_powers = _powers(_INVERSE_BASE, codes)

    def keys(self, starts: Tensor, ends: Tensor) -> Tensor:
        """Returns the hash of each run. The two tensors broadcast."""
        return (self._sums[ends] - self._sums[starts]) * self._inverse_powers[starts]

    def repeated(self) -> Iterator[tuple[int, Tensor, Tensor]]:
        """Yields each length, the starts of its phrases, and their keys. Those of several units must be repeated."""
        starts = self.opens.nonzero()[:, 0]
        for length in range(1, self.longest + 1):
            starts = starts[self.reach[starts] >= length]
            keys = self.keys(starts, starts + length)
            _, number, counts = keys.unique(return_inverse=True, return_counts=True)
            is_repeated = counts[number] > min(1, length - 1)
            starts = starts[is_repeated]  # no longer run can be repeated where this one is not
            is_whole = self.closes[starts + length - 1]
            yield length, starts[is_whole], keys[is_repeated][is_whole]

    @cached_property
    def _table(self) -> tuple[Tensor, Tensor]:
        return torch.cat([keys for _, _, keys in self.repeated()]).unique(return_counts=True)

    def counts(self, keys: Tensor) -> Tensor:
        """Returns how often the text has each of those phrases, all of which it has at least once."""
        table_keys, counts = self._table
        if not len(table_keys):
            return torch.ones_like(keys)
        places = find_sorted(table_keys, keys)
        return torch.where(places < 0, 1, counts[places])

    @cached_property
    def word_counts(self) -> Tensor:
        """[vocabulary]"""
        return torch.bincount(self.ids, minlength=len(self.text.vocabulary))

    @cached_property
    def _negations_before(self) -> Tensor:
        """[units + 1, 2] how many units before each may negate, and how many surely do."""
        counts = [offsets_of(self.negations >= strength).int() for strength in (MAY_NEGATE, NEGATES)]
        return torch.stack(counts, 1)

    def polarity(self, start: Tensor, end: Tensor, line: Tensor) -> tuple[Tensor, Tensor]:
        """Returns how strongly each run negates, and how strongly the rest of its line does."""
        before = self._negations_before
        offsets = self.text.ids.offsets
        inside = before[end] - before[start]
        outside = before[offsets[line + 1]] - before[offsets[line]] - inside
        return (inside > 0).sum(1), (outside > 0).sum(1)

    @cached_property
    def habits(self) -> WordHabits:
        return WordHabits.of(self.text, self.is_word, self.is_grapheme)

    @cached_property
    def is_function_word(self) -> Tensor:
        """[units]"""
        return self.habits.is_function_word[self.ids]

    @cached_property
    def _scripts(self) -> Tensor:
        """[units] a number for each one's script."""
        scripts: dict[str, int] = {}
        names = (script_of(word[:1] or " ") for word in self.text.vocabulary.words)
        script = torch.tensor([scripts.setdefault(name, len(scripts)) for name in names], device=self.ids.device)
        return script[self.ids]

    @cached_property
    def may_continue_word(self) -> Tensor:
        """[units + 1] whether neither a space nor a change of script parts it from the grapheme before."""
        continues = self.is_grapheme & self.text.touches & (self._scripts == self._scripts.roll(1))
        return torch.cat([continues, continues.new_zeros(1)])

    @cached_property
    def changes_script(self) -> bool:
        """Whether the unspaced text mixes scripts, as Japanese does, so that most words end where their script does."""
        counts = torch.bincount(self._scripts[self.is_grapheme], minlength=1)
        return bool(counts.max() < _MAIN_SCRIPT_SHARE * counts.sum())

    @cached_property
    def _places_by_word(self) -> tuple[Tensor, Tensor]:
        return self.ids.argsort(stable=True), offsets_of(self.word_counts)

    def find(self, phrase: Tensor) -> Tensor:
        """Returns the first unit of each place where a line has those ids in a row, in the text's order."""
        # 1. The candidates are the places of the phrase's rarest unit.
        places, offsets = self._places_by_word
        rarest = int(self.word_counts[phrase].argmin())
        word = phrase[rarest]
        starts = places[offsets[word] : offsets[word + 1]] - rarest
        if len(phrase) == 1:
            return starts

        # 2. Keep those that have the other units too, within one line.
        starts = starts[(starts >= 0) & (starts + len(phrase) <= len(self.ids))]
        for place, word in enumerate(phrase):
            starts = starts[self.ids[starts + place] == word]
        return starts[self.lines_of(starts) == self.lines_of(starts + len(phrase) - 1)]

    def is_short_phrase(self, start: int, length: int) -> bool:
        """Whether a run is a phrase, and so short that its translation is likely to be one too."""
        is_in_graphemes = bool(self.is_grapheme[start])
        most = _MOST_GRAPHEMES * 3 // 4 if is_in_graphemes else _MOST_WORDS - 2
        return length <= min(most, int(self.reach[start])) and bool(self.is_word[start])

    @cached_property
    def _unusual_cases_before(self) -> Tensor:
        return offsets_of(self.text.cases != self.habits.case[self.ids])

    def usual_runs(self, starts: Tensor, ends: Tensor, group: Tensor) -> list[Run]:
        """Returns for each group of runs the one with the fewest words in an unusual case."""
        unusual = self._unusual_cases_before[ends] - self._unusual_cases_before[starts]
        best = is_winner(group, -unusual.float()).nonzero()[:, 0]
        best = best[group[best].argsort()]
        starts = starts[best]
        lines = self.lines_of(starts)
        firsts = starts - self.text.ids.offsets[lines]
        ids = self.text.ids.slices(starts, ends[best] - starts).tolist()
        columns = zip(lines.tolist(), firsts.tolist(), ids)
        return [Run(line, first, first + len(own), tuple(own)) for line, first, own in columns]

    @cached_property
    def _cases(self) -> list[int]:
        return self.habits.case.tolist()

    def spelled(self, line: str, run: Run) -> str:
        """Returns a run's text in its line, without a capital that it has only for opening the line."""
        text = self.text.spelled(line, run.first, run.end)
        if run.first == 0 and text[1:] == text[1:].lower() and self._cases[run.ids[0]] == SMALL:
            return text[0].lower()[0] + text[1:]
        return text

    def lines_of(self, units: Tensor) -> Tensor:
        return self._lines[units].long()
