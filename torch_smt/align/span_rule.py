"""The rule that finds a src span's translation.

    P(candidate | span) is proportional to exp(weights · the candidate's features)

A candidate is a run of tgt units, or no translation at all. A unit is a token, except in text without spaces, where it
is one character with its marks: there the aligner's tokens are only pieces, and a name may end inside one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import regex
from anyascii import anyascii
from numpy import ndarray
from rapidfuzz.distance import Indel
from rapidfuzz.process import cdist

from torch_smt.align.alignments import Alignment
from torch_smt.align.span_evidence import SpanEvidence
from torch_smt.align.spelling import by_sound
from torch_smt.text.casing import script_of
from torch_smt.text.graphemes import graphemes
from torch_smt.text.pipeline.placing import best_run
from torch_smt.text.pipeline.tokens import Span
from torch_smt.text.words import is_unspaced_letter

WEIGHTS = {
    "links from inside": (2.89, 3.41),
    "links from outside": (-3.77, -4.99),
    "links from both": (-2.93, -4.62),
    "unlinked tokens": (-0.21, -0.08),
    "ends without a link": (-0.95, -1.35),
    "leaves a loose unit beside it": (-0.47, -0.11),
    "ends inside a piece": (0.0, -0.13),
    "ends between characters that cohere": (0.0, -9.8),
    "ends where the script changes": (0.0, 1.09),
    "ends in a stray mark": (-1.02, -3.08),
    "ends in a commoner word": (-1.59, -3.71),
    "a name ends in a commoner word": (-1.0, 0.0),
    "one unit": (0.92, -1.42),
    "too long": (-1.23, -3.35),
    "too short": (-1.13, -0.74),
    "like spelling": (-0.75, 7.85),
    "same spelling": (-0.5, 4.66),
    "like sounds": (1.08, 1.43),
    "like consonants": (2.18, 8.55),
    "recurs": (5.09, 8.02),
    "recurs more than a longer run": (0.16, 1.31),
    "no translation": (-0.1, -1.18),
    "no translation of a common word": (0.81, 4.51),
}
"""Each feature's weight in a line with spaces, and in one without, from scripts/measure_projection.py --fit.

The features of spelling and sounds mostly rise together, so only the sum of their weights means much.
"""

_SHORT_RUN = 8
"""In units. Every run up to this length is a candidate, since a name's links may all be wrong."""
_REACH = 4
"""A longer candidate's ends are at most so many units from those of the linked run."""
_WINDOW = 150
"""In a very long line, the short runs start at most so many units from the linked run."""
_CHANCE_LIKENESS = 0.5
_LETTERS_FOR_FULL_TRUST = 6
_SOUND_CLASSES = str.maketrans("eioubdgrmv", "aaaaptklnf", "h")
_REPEATED = regex.compile(r"(.)\1+")
_IN_WORDS = regex.compile(r"[\p{L}\p{N}\p{M}]")
_NOT_ALPHANUMERIC = regex.compile("[^a-z0-9]")


@lru_cache(maxsize=2**16)
def _romanized(text: str) -> str:
    """Returns its letters and digits in lower-case ASCII. Chinese becomes pinyin, and punctuation nothing."""
    return _NOT_ALPHANUMERIC.sub("", anyascii(text).lower())


@lru_cache(maxsize=2**16)
def _sounds(text: str) -> str:
    """Returns its classes of sounds, which a name keeps in another script: Kabul and 喀布尔 both give `kapal`."""
    return _REPEATED.sub(r"\1", by_sound(_romanized(text)).translate(_SOUND_CLASSES))


def _script(character: str) -> str:
    """The long-vowel mark is named KATAKANA-HIRAGANA, and counts as KATAKANA."""
    return script_of(character).partition("-")[0]


class _Unit(NamedTuple):
    start: int
    end: int
    token: int
    is_character: bool


def _units(line: str, tokens: Sequence[Span]) -> list[_Unit]:
    """Cuts the pieces of unspaced text into characters. A token between spaces is the user's own, and stays whole."""
    units: list[_Unit] = []
    for number, (start, end) in enumerate(tokens):
        # Two Korean morphemes may share a syllable. It goes to the first, so that units never overlap.
        if units:
            start = max(start, units[-1].end)
        if start >= end:
            continue
        touches_neighbor = bool(line[max(0, start - 1) : start].strip() or line[end : end + 1].strip())
        if touches_neighbor and is_unspaced_letter(line[start]):
            edges = accumulate(map(len, graphemes(line[start:end])), initial=start)
            units += [_Unit(first, stop, number, is_character=True) for first, stop in pairwise(edges)]
        else:
            units.append(_Unit(start, end, number, is_character=False))
    return units


def is_unspaced_tgt(alignment: Alignment) -> bool:
    """Tells whether some of the tgt tokens are pieces of text without spaces."""
    return any(unit.is_character for unit in _units(alignment.tgt, alignment.tgt_spans))


def unit_spans(alignment: Alignment) -> list[Span]:
    """Returns the characters of each tgt unit."""
    return [(unit.start, unit.end) for unit in _units(alignment.tgt, alignment.tgt_spans)]


@dataclass(frozen=True)
class _Runs:
    """Runs of units, sorted by their first unit and then by their length."""

    firsts: ndarray  # [runs]
    stops: ndarray  # [runs] the unit after the last

    def sums(self, values: ndarray) -> ndarray:
        """Returns [runs] the sum of `values` [units] over each run."""
        before = np.concatenate([[0], np.cumsum(values)])
        return before[self.stops] - before[self.firsts]

    def at_ends(self, values: ndarray) -> ndarray:
        """Returns [runs] the sum of `values` [units] at each run's first and last unit."""
        return values[self.firsts].astype(float) + values[self.stops - 1]

    def beside(self, values: ndarray) -> ndarray:
        """Returns [runs] the sum of `values` [units] at the unit before each run and the unit after it."""
        padded = np.concatenate([[0.0], values, [0.0]])
        return padded[self.firsts] + padded[self.stops + 1]

    def at_cuts(self, values: ndarray) -> ndarray:
        """Returns [runs] the sum of `values` [units - 1], which lie between units, before and after each run."""
        padded = np.concatenate([[0.0], values, [0.0]])
        return padded[self.firsts] + padded[self.stops]

    def likeness(self, text: str, unit_texts: Sequence[str]) -> ndarray:
        """Returns [runs] from 0 to 1 how like the text each run is, when its units are written so."""
        line = "".join(unit_texts)
        offsets = np.cumsum([0, *map(len, unit_texts)])
        texts = [line[start:end] for start, end in zip(offsets[self.firsts].tolist(), offsets[self.stops].tolist())]
        return cdist([text], texts, scorer=Indel.normalized_similarity)[0]


@dataclass(frozen=True)
class Candidates:
    """Where a span's translation may be. The last candidate is that it has none, and has no place."""

    starts: ndarray  # [candidates - 1] in characters
    ends: ndarray
    features: ndarray  # [candidates, features], in the order of WEIGHTS
    is_unspaced: bool

    def probabilities(self) -> ndarray:
        weights = [unspaced if self.is_unspaced else spaced for spaced, unspaced in WEIGHTS.values()]
        scores = self.features @ weights
        odds = np.exp(scores - scores.max())
        return odds / odds.sum()

    def best(self) -> Span | None:
        best = self.probabilities().argmax()
        return (int(self.starts[best]), int(self.ends[best])) if best < len(self.starts) else None


class SpanFinder:
    """Lists the candidates for the spans of one pair. Its arrays are small, so they stay on the host."""

    def __init__(self, alignment: Alignment, evidence: SpanEvidence) -> None:
        self._alignment = alignment
        self._evidence = evidence
        self._src_starts, self._src_ends = np.array(alignment.src_spans, dtype=int).reshape(-1, 2).T
        self._link_src, self._link_tgt = np.array(alignment.links, dtype=int).reshape(-1, 2).T

        # Each of these is [units].
        units = _units(alignment.tgt, alignment.tgt_spans)
        texts = [alignment.tgt[unit.start : unit.end] for unit in units]
        self._starts, self._ends, self._tokens, are_characters = np.array(units, dtype=int).reshape(-1, 4).T
        self._share_of_token = 1 / np.bincount(self._tokens)[self._tokens]
        self._commonness = np.array([evidence.commonness(text) for text in texts])
        self._is_word = np.array([bool(_IN_WORDS.search(text)) for text in texts], dtype=bool)
        self._spellings = [_romanized(text) for text in texts]
        self._letters = np.array([len(spelling) for spelling in self._spellings])
        self._sounds = [_sounds(text) for text in texts]
        self._consonants = [sounds.replace("a", "") for sounds in self._sounds]

        self._is_unspaced = bool(are_characters.any())

        # These two are [units - 1]. They say nothing in a line whose spaces show where its words end.
        self._cohesion = np.zeros(max(0, len(units) - 1))
        self._script_changes = np.zeros_like(self._cohesion)
        if self._is_unspaced:
            self._cohesion[:] = [evidence.cohesion(left, right) for left, right in pairwise(texts)]
            self._script_changes[:] = [_script(left[-1]) != _script(right[0]) for left, right in pairwise(texts)]

    def _votes(self, share_inside: ndarray) -> tuple[ndarray, ndarray]:
        """Returns [units] the likeliest link of each one's token from inside the span, and from outside it."""
        probabilities = np.array(self._alignment.probabilities)
        inside = np.zeros(len(self._alignment.tgt_spans))
        outside = np.zeros_like(inside)
        np.maximum.at(inside, self._link_tgt, probabilities * share_inside[self._link_src])
        np.maximum.at(outside, self._link_tgt, probabilities * (1 - share_inside[self._link_src]))
        return inside[self._tokens], outside[self._tokens]

    def _runs(self, inside: ndarray, outside: ndarray, start: int) -> _Runs:
        size = len(inside)
        on_diagonal = size * start // len(self._alignment.src)
        first, stop = best_run(inside.tolist(), outside.tolist()) or (on_diagonal, on_diagonal)

        short_firsts = np.arange(max(0, first - _WINDOW), min(size, first + _WINDOW))[:, None]
        short_stops = (short_firsts + np.arange(1, _SHORT_RUN + 1)).clip(max=size)
        shifts = np.arange(-_REACH, _REACH + 1)
        near_firsts = (first + shifts).clip(0, size)[:, None]
        near_stops = (stop + shifts).clip(0, size)

        # Each run becomes one number, so that those of the two kinds can be merged and sorted.
        width = size + 1
        numbers = np.union1d(short_firsts * width + short_stops, near_firsts * width + near_stops)
        firsts, stops = np.divmod(numbers, width)
        return _Runs(firsts[firsts < stops], stops[firsts < stops])

    def _link_features(self, runs: _Runs, inside: ndarray, outside: ndarray) -> dict[str, ndarray]:
        share = self._share_of_token  # a token's link counts once, however many units it has
        is_inside = inside > 0
        return {
            "links from inside": runs.sums(share * inside),
            "links from outside": runs.sums(share * outside * ~is_inside),
            "links from both": runs.sums(share * outside * is_inside),
            "unlinked tokens": runs.sums(share * (inside + outside == 0)),
            "ends without a link": runs.at_ends(~is_inside),
            "leaves a loose unit beside it": runs.beside((1 - outside) * self._is_word),
        }

    def _end_features(self, runs: _Runs, text: str, src_commonness: float) -> dict[str, ndarray]:
        src_ends_in_marks = not (_IN_WORDS.match(text[0]) and _IN_WORDS.match(text[-1]))
        is_stray = ~self._is_word & (not src_ends_in_marks)
        commoner = runs.at_ends((self._commonness - src_commonness).clip(min=0))
        return {
            "ends inside a piece": runs.at_cuts(self._tokens[1:] == self._tokens[:-1]),
            "ends between characters that cohere": runs.at_cuts(self._cohesion),
            "ends where the script changes": runs.at_cuts(self._script_changes),
            "ends in a stray mark": runs.at_ends(is_stray),
            "ends in a commoner word": commoner,
            "a name ends in a commoner word": commoner * text[0].isupper(),  # the aligner links articles to names
            "one unit": runs.stops - runs.firsts == 1,
        }

    def _spelling_features(self, runs: _Runs, text: str) -> dict[str, ndarray]:
        spelling = _romanized(text)
        log_ratio = np.log((runs.sums(self._letters) + 1) / (len(spelling) + 1))
        by_letters = runs.likeness(spelling, self._spellings)
        by_sounds = runs.likeness(_sounds(text), self._sounds)
        by_consonants = runs.likeness(_sounds(text).replace("a", ""), self._consonants)
        trust = min(1, len(spelling) / _LETTERS_FOR_FULL_TRUST)  # short words are often alike by chance
        return {
            "too long": log_ratio.clip(min=0),
            "too short": (-log_ratio).clip(min=0),
            "like spelling": trust * (by_letters - _CHANCE_LIKENESS).clip(min=0),
            "same spelling": trust * (by_letters == 1),
            "like sounds": trust * (by_sounds - _CHANCE_LIKENESS).clip(min=0),
            "like consonants": trust * (by_consonants - _CHANCE_LIKENESS).clip(min=0),
        }

    def _recurrence_features(self, runs: _Runs, text: str) -> dict[str, ndarray]:
        line = self._alignment.tgt
        places = zip(self._starts[runs.firsts].tolist(), self._ends[runs.stops - 1].tolist())
        dice = np.array(self._evidence.recurrence(text, line, [line[start:end] for start, end in places]))

        # A part of a name recurs as surely as the whole does. Only the whole recurs less when it is made longer.
        width = len(self._tokens) + 2
        numbers = runs.firsts * width + runs.stops
        of_longer = np.zeros_like(dice)
        for longer in (numbers - width, numbers + 1):  # by a unit before, and by a unit after
            found = np.searchsorted(numbers, longer).clip(max=len(numbers) - 1)
            of_longer = np.maximum(of_longer, dice[found] * (numbers[found] == longer))
        return {"recurs": dice, "recurs more than a longer run": (dice - of_longer).clip(min=0)}

    def candidates(self, start: int, end: int) -> Candidates:
        """Returns the candidates for those src characters."""
        # 1. How much of each src token the span holds [src tokens], and how common its words are.
        src = self._alignment.src
        text = src[start:end]
        overlaps = (np.minimum(self._src_ends, end) - np.maximum(self._src_starts, start)).clip(min=0)
        share_inside = overlaps / (self._src_ends - self._src_starts).clip(min=1)
        words = [src[self._src_starts[place] : self._src_ends[place]] for place in overlaps.nonzero()[0]]
        commonness = [self._evidence.commonness(word) for word in words] or [0.0]

        # 2. The runs, and their features: [runs]. A span that holds no token has no translation.
        inside, outside = self._votes(share_inside)
        runs = self._runs(inside, outside, start) if words else _Runs(self._tokens[:0], self._tokens[:0])
        of_runs: dict[str, ndarray] = {}
        if len(runs.firsts):
            of_runs |= self._link_features(runs, inside, outside)
            of_runs |= self._end_features(runs, text, max(commonness[0], commonness[-1]))
            of_runs |= self._spelling_features(runs, text)
            of_runs |= self._recurrence_features(runs, text)
        of_none = {"no translation": 1.0, "no translation of a common word": min(commonness)}
        if len(self._cohesion):
            # In a script of few letters all neighbours cohere. That must not count against having a translation.
            of_none["ends between characters that cohere"] = 2 * self._cohesion.mean()

        # 3. One table [runs + 1, features].
        features = np.zeros((len(runs.firsts) + 1, len(WEIGHTS)))
        for column, name in enumerate(WEIGHTS):
            features[:-1, column] = of_runs.get(name, 0)
            features[-1, column] = of_none.get(name, 0)
        return Candidates(self._starts[runs.firsts], self._ends[runs.stops - 1], features, self._is_unspaced)
