"""The fused CPU loops behind `lattice` and `word_evidence`."""

import numba
import numpy as np
from numpy import ndarray

from torch_smt.runtime.compiler import kernel

_NEVER = -1e30
_NEGLIGIBLE = -25.0


@kernel
def _log_add(first: float, second: float) -> float:
    gap = -abs(first - second)
    return max(first, second) + (np.log1p(np.exp(gap)) if gap > _NEGLIGIBLE else 0.0)


@numba.njit(inline="always")  # a call would count references to each array
def _start(first_row: int, low: ndarray, high: ndarray, offsets: ndarray, row: int, j: int) -> int:
    return offsets[row] + j - low[row] if row >= first_row and low[row] <= j <= high[row] else -1


@kernel
def to_posteriors(
    first_rows: ndarray,
    low: ndarray,
    high: ndarray,
    offsets: ndarray,
    shapes: ndarray,
    scores: ndarray,
    run_bonus: float,
) -> None:
    """`ready` is the weight of the paths to a point as a 1-0, a 0-1 or any other bead from there would count it."""
    for document in range(len(first_rows) - 1):
        top, bottom = first_rows[document], first_rows[document + 1]
        base, size = offsets[top], offsets[bottom] - offsets[top]
        ready, onward = np.zeros((size, 3)), np.full((size, 3), _NEVER)
        sums = np.empty(3)
        for row in range(top, bottom):
            for j in range(low[row] + (row == top), high[row] + 1):
                point = offsets[row] + j - low[row]
                sums[:] = _NEVER
                for shape in range(len(shapes) - 1, -1, -1):
                    start, kind = (
                        _start(top, low, high, offsets, row - shapes[shape, 0], j - shapes[shape, 1]),
                        min(shape, 2),
                    )
                    if start >= 0:
                        sums[kind] = _log_add(sums[kind], ready[start - base, kind] + scores[point, shape])
                ready[point - base, 0] = _log_add(_log_add(sums[2], sums[1]), sums[0] + run_bonus)
                ready[point - base, 1] = _log_add(_log_add(sums[2], sums[0]), sums[1] + run_bonus)
                ready[point - base, 2] = _log_add(_log_add(sums[2], sums[0]), sums[1])
        total, onward[-1, 2] = ready[-1, 2], 0.0
        for row in range(bottom - 1, top - 1, -1):
            for j in range(high[row], low[row] - 1, -1):
                point = offsets[row] + j - low[row]
                after = onward[point - base]
                sums[0] = _log_add(_log_add(after[2], after[1]), after[0] + run_bonus)
                sums[1] = _log_add(_log_add(after[2], after[0]), after[1] + run_bonus)
                sums[2] = _log_add(_log_add(after[2], after[0]), after[1])
                for shape in range(len(shapes)):
                    start, kind = (
                        _start(top, low, high, offsets, row - shapes[shape, 0], j - shapes[shape, 1]),
                        min(shape, 2),
                    )
                    rest, scores[point, shape] = scores[point, shape] + sums[kind], 0
                    if start >= 0:
                        onward[start - base, kind] = _log_add(onward[start - base, kind], rest)
                        weight = ready[start - base, kind] + rest - total
                        if weight > -80:
                            scores[point, shape] = np.exp(weight)


@kernel
def best_beads(
    first_rows: ndarray, low: ndarray, high: ndarray, offsets: ndarray, shapes: ndarray, gains: ndarray
) -> tuple[ndarray, ndarray]:
    best, choices = np.zeros(len(gains)), np.zeros(len(gains), np.int8)
    on_path = np.zeros(len(gains), np.bool_)
    for document in range(len(first_rows) - 1):
        top, bottom = first_rows[document], first_rows[document + 1]
        for row in range(top, bottom):
            for j in range(low[row] + (row == top), high[row] + 1):
                point = offsets[row] + j - low[row]
                best[point] = -np.inf
                for shape in range(len(shapes)):
                    start = _start(top, low, high, offsets, row - shapes[shape, 0], j - shapes[shape, 1])
                    if start >= 0 and best[start] + gains[point, shape] > best[point]:
                        best[point], choices[point] = best[start] + gains[point, shape], shape
        row, j = bottom - 1, high[bottom - 1]
        while _start(top, low, high, offsets, row, j) > offsets[top]:
            point = offsets[row] + j - low[row]
            on_path[point] = True
            row, j = row - shapes[choices[point], 0], j - shapes[choices[point], 1]
    points = np.flatnonzero(on_path)
    return points, choices[points].astype(np.int64)


@kernel
def sentence_gains(
    conditioning: tuple[ndarray, ndarray],
    generated: tuple[ndarray, ndarray],
    table: tuple[ndarray, ndarray, ndarray],
    floors: ndarray,
    null: ndarray,
    first_row: int,
    low: ndarray,
    offsets: ndarray,
    longest: int,
) -> ndarray:
    """`sums` holds the last few conditioning sentences' summed table rows; sentence n is in column n % `longest`."""
    gains, sums = np.empty((offsets[-1], longest)), np.zeros((len(floors), longest), np.float32)
    shares, products, columns = np.empty(longest), np.empty(longest), np.empty(longest, np.int64)
    for row in range(max(1, first_row - longest + 1), first_row + len(low)):
        for sentence in (row - 1 - longest, row - 1):
            for word in conditioning[0][conditioning[1][max(sentence, 0)] : conditioning[1][max(sentence + 1, 0)]]:
                for entry in range(table[2][word], table[2][word + 1]):
                    at = table[0][entry], sentence % longest
                    sums[at] = sums[at] + table[1][entry] if sentence == row - 1 else 0
        if row < first_row:
            continue
        for size in range(longest):
            shares[size] = 1 / (conditioning[1][row] - conditioning[1][max(0, row - 1 - size)] + 1)
            columns[size] = (row - 1 - size) % longest
        for cell in range(offsets[row - first_row], offsets[row - first_row + 1]):
            sentence = low[row - first_row] + cell - offsets[row - first_row]
            gains[cell], products[:] = 0, 1
            for place in range(generated[1][sentence], generated[1][sentence + 1]):
                word = generated[0][place]
                total = null[word]
                for size in range(longest):
                    total += sums[word, columns[size]]
                    products[size] *= floors[word] + total * shares[size]
                    if not 1e-200 < products[size] < 1e200:
                        gains[cell, size] += np.log(products[size])
                        products[size] = 1
            for size in range(longest):
                gains[cell, size] += np.log(products[size])
    return gains
