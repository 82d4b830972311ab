"""The fused CPU loops behind `RowAdagrad`."""

import numpy as np
from numpy import ndarray

from torch_smt.runtime.compiler import vector_kernel


@vector_kernel
def add_rows(summed: ndarray, rows: ndarray, gradients: ndarray) -> None:
    for n, row in enumerate(rows):
        total, gradient = summed[row], gradients[n]
        for column in range(len(total)):
            total[column] += gradient[column]


@vector_kernel
def adagrad(table: ndarray, summed: ndarray, squares: ndarray, rows: ndarray, waiting: ndarray, rate: float) -> None:
    """`summed` and `waiting` are left as zeros."""
    width = table.shape[1]
    for row in rows:
        waiting[row] = True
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
