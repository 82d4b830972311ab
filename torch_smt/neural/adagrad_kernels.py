"""The fused CPU loop behind `RowAdagrad`."""

import numpy as np
from numpy import ndarray

from torch_smt.runtime.compiler import kernel


@kernel
def adagrad(table: ndarray, summed: ndarray, squares: ndarray, rows: ndarray, gradients: ndarray, rate: float) -> None:
    waiting, width = np.zeros(len(table), np.bool_), table.shape[1]
    for n in range(len(rows)):
        total, gradient = summed[rows[n]], gradients[n]
        for column in range(width):
            total[column] += gradient[column]
        waiting[rows[n]] = True
    for row in rows:
        if waiting[row]:
            total, weights, square = summed[row], table[row], np.float32(0)
            for column in range(width):
                square += total[column] * total[column]
            squares[row] += square / width
            scale = np.float32(rate / np.sqrt(squares[row]))
            for column in range(width):
                weights[column] -= scale * total[column]
                total[column] = 0
            waiting[row] = False
