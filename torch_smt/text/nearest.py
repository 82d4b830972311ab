"""Finding the line of a list that is most like a text.

Two texts are alike by 1 less their edit distance over the longer one's length. Few lines need comparing: one edit
spoils at most two pairs of neighbouring characters, so the pairs that a line lacks give a bound on its likeness.
"""

from collections.abc import Sequence

import numpy as np
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist

_BUCKETS = 1021
_LINES_PER_STEP = 8192
"""A multiple of 8, since the lines' bits are packed."""
_FIRST_GUESSES = 32
_ROUNDING = 1e-6


def _buckets(text: str) -> np.ndarray:
    """Returns [characters - 1] a bucket for each pair of neighbours."""
    codes = np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.uint32)
    return (codes[:-1] * np.uint32(0x9E3779B1) + codes[1:]) % _BUCKETS


def _has_buckets(lines: Sequence[str], lengths: np.ndarray) -> np.ndarray:
    """Returns [buckets, lines] whether each line has a pair in each bucket."""
    line = np.repeat(np.arange(len(lines)), lengths)
    is_inside = line[:-1] == line[1:]
    has = np.zeros((_BUCKETS, len(lines)), bool)
    has[_buckets("".join(lines))[is_inside], line[1:][is_inside]] = True
    return has


class NearestLines:
    def __init__(self, lines: Sequence[str]) -> None:
        # The lines are kept by length, so that those of a fitting length are one stretch.
        lengths = np.fromiter(map(len, lines), np.int64, len(lines))
        self._rows = lengths.argsort(kind="stable")
        self._lengths = lengths[self._rows]
        self._lines = np.array(lines, dtype=object)[self._rows]
        bits = [np.zeros((_BUCKETS, 0), np.uint8)]
        sizes = [self._lengths[:0]]
        for start in range(0, len(lines), _LINES_PER_STEP):
            step = slice(start, start + _LINES_PER_STEP)
            has = _has_buckets(self._lines[step].tolist(), self._lengths[step])
            bits.append(np.packbits(has, axis=1))
            sizes.append(has.sum(0))
        self._bits = np.concatenate(bits, 1)  # [buckets, lines / 8]
        self._sizes = np.concatenate(sizes)  # [lines] how many buckets each has

    def _likeness(self, text: str, places: np.ndarray, least: float) -> np.ndarray:
        lines = self._lines[places].tolist()
        scorer = Levenshtein.normalized_similarity
        return cdist([text], lines, scorer=scorer, score_cutoff=least - _ROUNDING, dtype=np.float64)[0]

    def find(self, text: str, least: float) -> tuple[int, float] | None:
        """Returns the row of the most alike line and its likeness, if that is `least` or more. The last wins a tie."""
        # 1. The lines of a fitting length.
        first = int(np.searchsorted(self._lengths, len(text) * least - _ROUNDING)) // 8 * 8
        end = int(np.searchsorted(self._lengths, len(text) / least + _ROUNDING, side="right"))
        if not text or first >= end:
            return None
        lengths = self._lengths[first:end]

        # 2. [lines] the most that each can be like the text.
        buckets = np.unique(_buckets(text))
        bits = self._bits[buckets, first // 8 : -(-end // 8)]
        shared = np.unpackbits(bits, axis=1, count=end - first).sum(0, dtype=np.int16)
        lacking = np.maximum(self._sizes[first:end], len(buckets)) - shared
        fewest_edits = np.maximum((lacking + 1) // 2, np.abs(lengths - len(text)))
        bounds = 1 - fewest_edits / np.maximum(lengths, len(text))

        # 3. The most promising lines raise the bar for the rest.
        places = np.flatnonzero(bounds >= least - _ROUNDING)
        if len(places) > _FIRST_GUESSES:
            guesses = places[np.argpartition(-bounds[places], _FIRST_GUESSES)[:_FIRST_GUESSES]]
            least = max(least, self._likeness(text, first + guesses, least).max())
            places = places[bounds[places] >= least - _ROUNDING]
        likeness = self._likeness(text, first + places, least)
        if not likeness.any():
            return None
        return int(self._rows[first + places[likeness == likeness.max()]].max()), float(likeness.max())
