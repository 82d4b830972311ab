"""The fused CPU loops behind `lattice` and `word_evidence`, whose tensor code defines what they compute.

`first_rows`, `low`, `high` and `offsets` are the columns of a `Band`.
"""

import numba
import numpy as np
from numpy import ndarray

from torch_smt.runtime.compiler import kernel

_NEVER = -1e30
_NEGLIGIBLE_TERM = -25.0
_NEGLIGIBLE_POSTERIOR = -80.0

# Only a gap cares which bead came before it, so forward-backward tells three kinds of shape apart.
_SRC_GAP = 0
_TGT_GAP = 1
_PAIR = 2
_KINDS = 3


@kernel
def _log_add(first: float, second: float) -> float:
    difference = -abs(first - second)
    return max(first, second) + (np.log1p(np.exp(difference)) if difference > _NEGLIGIBLE_TERM else 0.0)


@numba.njit(inline="always")  # a call would count references to each array
def _point_at(first_row: int, low: ndarray, high: ndarray, offsets: ndarray, row: int, j: int) -> int:
    """Returns a point's number, or -1 if it lies outside the band or before the document's first row."""
    if row >= first_row and low[row] <= j <= high[row]:
        return offsets[row] + j - low[row]
    return -1


@numba.njit(inline="always")
def _join_kinds(by_kind: ndarray, run_bonus: float, joined: ndarray) -> None:
    """Sums the log weights on one side of a point, as a bead of each kind on its other side counts them."""
    src_gap = by_kind[_SRC_GAP]
    tgt_gap = by_kind[_TGT_GAP]
    pair = by_kind[_PAIR]
    joined[_SRC_GAP] = _log_add(_log_add(pair, tgt_gap), src_gap + run_bonus)
    joined[_TGT_GAP] = _log_add(_log_add(pair, src_gap), tgt_gap + run_bonus)
    joined[_PAIR] = _log_add(_log_add(pair, src_gap), tgt_gap)


@kernel
def to_posteriors(
    first_rows: ndarray,
    low: ndarray,
    high: ndarray,
    offsets: ndarray,
    shapes: ndarray,
    scores: ndarray,
    run_bonus: float,
) -> ndarray:
    """Replaces `scores` [points, shapes] by the beads' posteriors, and returns each document's log total."""
    totals = np.empty(len(first_rows) - 1)
    sums = np.empty(_KINDS)
    for document in range(len(first_rows) - 1):
        top, bottom = first_rows[document], first_rows[document + 1]
        first_point = offsets[top]
        point_count = offsets[bottom] - first_point

        # 1. forward[point, kind] sums the paths up to the point, as a next bead of that kind counts them.
        forward = np.zeros((point_count, _KINDS))
        for row in range(top, bottom):
            for j in range(low[row], high[row] + 1):
                point = offsets[row] + j - low[row]
                if point == first_point:
                    continue
                sums[:] = _NEVER
                for shape in range(len(shapes) - 1, -1, -1):
                    start = _point_at(top, low, high, offsets, row - shapes[shape, 0], j - shapes[shape, 1])
                    kind = min(shape, _PAIR)
                    if start >= 0:
                        sums[kind] = _log_add(sums[kind], forward[start - first_point, kind] + scores[point, shape])
                _join_kinds(sums, run_bonus, forward[point - first_point])
        total = forward[-1, _PAIR]
        totals[document] = total

        # 2. backward[point, kind] sums the paths on from the point that begin with that kind. Each bead adds itself to
        # its start, and then has all that its posterior needs.
        backward = np.full((point_count, _KINDS), _NEVER)
        backward[-1, _PAIR] = 0.0
        for row in range(bottom - 1, top - 1, -1):
            for j in range(high[row], low[row] - 1, -1):
                point = offsets[row] + j - low[row]
                _join_kinds(backward[point - first_point], run_bonus, sums)
                for shape in range(len(shapes)):
                    start = _point_at(top, low, high, offsets, row - shapes[shape, 0], j - shapes[shape, 1])
                    kind = min(shape, _PAIR)
                    onward = scores[point, shape] + sums[kind]
                    scores[point, shape] = 0
                    if start >= 0:
                        backward[start - first_point, kind] = _log_add(backward[start - first_point, kind], onward)
                        log_posterior = forward[start - first_point, kind] + onward - total
                        if log_posterior > _NEGLIGIBLE_POSTERIOR:
                            scores[point, shape] = np.exp(log_posterior)
    return totals


@kernel
def best_beads(
    first_rows: ndarray, low: ndarray, high: ndarray, offsets: ndarray, shapes: ndarray, merits: ndarray
) -> tuple[ndarray, ndarray]:
    """Returns the end points and shapes of each document's path with the greatest sum of `merits` [points, shapes]."""
    best = np.zeros(len(merits))
    last_shapes = np.zeros(len(merits), np.int8)
    is_on_path = np.zeros(len(merits), np.bool_)
    for document in range(len(first_rows) - 1):
        top, bottom = first_rows[document], first_rows[document + 1]
        first_point = offsets[top]

        # 1. Find the best path to each point, and its last shape.
        for row in range(top, bottom):
            for j in range(low[row], high[row] + 1):
                point = offsets[row] + j - low[row]
                if point == first_point:
                    continue
                best[point] = -np.inf
                for shape in range(len(shapes)):
                    start = _point_at(top, low, high, offsets, row - shapes[shape, 0], j - shapes[shape, 1])
                    if start >= 0 and best[start] + merits[point, shape] > best[point]:
                        best[point] = best[start] + merits[point, shape]
                        last_shapes[point] = shape

        # 2. Walk back from the document's last point.
        row, j = bottom - 1, high[bottom - 1]
        point = offsets[bottom] - 1
        while point > first_point:
            is_on_path[point] = True
            row -= shapes[last_shapes[point], 0]
            j -= shapes[last_shapes[point], 1]
            point = _point_at(top, low, high, offsets, row, j)
    points = np.flatnonzero(is_on_path)
    return points, last_shapes[points].astype(np.int64)


@kernel
def sentence_gains(
    given: tuple[ndarray, ndarray],
    generated: tuple[ndarray, ndarray],
    table: tuple[ndarray, ndarray, ndarray],
    floors: ndarray,
    null: ndarray,
    first_row: int,
    low: ndarray,
    offsets: ndarray,
    longest: int,
) -> ndarray:
    """Returns [cells, longest], as `WordEvidence._sentence_gains` does."""
    given_words, given_offsets = given
    generated_words, generated_offsets = generated
    partners, ratios, partner_offsets = table
    gains = np.empty((offsets[-1], longest))
    # For the last few given sentences, each generated word's summed ratios. Sentence n has column n % longest.
    sums = np.zeros((len(floors), longest), np.float32)
    columns = np.empty(longest, np.int64)
    shares = np.empty(longest)
    products = np.empty(longest)

    for row in range(max(1, first_row - longest + 1), first_row + len(low)):
        # 1. The given sentence before this row takes over the oldest one's column.
        newest = row - 1
        oldest = newest - longest
        column = newest % longest
        if oldest >= 0:
            for word in given_words[given_offsets[oldest] : given_offsets[oldest + 1]]:
                for entry in range(partner_offsets[word], partner_offsets[word + 1]):
                    sums[partners[entry], column] = 0
        for word in given_words[given_offsets[newest] : given_offsets[newest + 1]]:
            for entry in range(partner_offsets[word], partner_offsets[word + 1]):
                sums[partners[entry], column] += ratios[entry]
        if row < first_row:
            continue

        # 2. For each run of given sentences that ends here, find its first one's column, and 1 / (its words + 1).
        for back in range(longest):
            columns[back] = (newest - back) % longest
            shares[back] = 1 / (given_offsets[row] - given_offsets[max(0, newest - back)] + 1)

        # 3. Score the row's generated sentences. A logarithm is dear, so factors are multiplied for as long as is safe.
        first_cell = offsets[row - first_row]
        for cell in range(first_cell, offsets[row - first_row + 1]):
            sentence = low[row - first_row] + cell - first_cell
            gains[cell] = 0
            products[:] = 1
            for place in range(generated_offsets[sentence], generated_offsets[sentence + 1]):
                word = generated_words[place]
                total = null[word]
                for back in range(longest):
                    total += sums[word, columns[back]]
                    products[back] *= floors[word] + total * shares[back]
                    if not 1e-200 < products[back] < 1e200:
                        gains[cell, back] += np.log(products[back])
                        products[back] = 1
            for back in range(longest):
                gains[cell, back] += np.log(products[back])
    return gains
