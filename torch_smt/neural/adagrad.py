"""Adagrad (Duchi, Hazan and Singer 2011) with one rate for each row, for tables of which a batch touches few rows."""

from collections.abc import Iterable

import torch
from torch import Tensor

from torch_smt.runtime.device import arrays, uses_kernels

_ROWS_PER_TOUCHED = 16
"""Up to this, a step over the whole table beats picking rows: it takes half the launches, and leaves the rest alone."""


class RowAdagrad:
    """For sparse gradients. Unlike `torch.optim.Adagrad` it does not sort their rows, which is slow."""

    def __init__(self, tables: Iterable[Tensor], lr: float) -> None:
        self.rate = lr
        self.summed = {table: torch.zeros_like(table).view(len(table), -1) for table in tables}
        self._squares = {table: table.new_full((len(table),), 1e-4) for table in self.summed}

    def add(self, table: Tensor, rows: Tensor, gradients: Tensor) -> None:
        gradients = gradients.reshape(len(rows), self.summed[table].shape[1])
        if uses_kernels(rows.device):
            from torch_smt.neural import adagrad_kernels

            adagrad_kernels.add_rows(*arrays(self.summed[table], rows, gradients))
        else:
            self.summed[table].index_add_(0, rows, gradients)

    def apply(self, table: Tensor, rows: Tensor) -> None:
        """A repeated row takes one step, by the sum of its gradients."""
        weights, squares = table.detach().view(len(table), -1), self._squares[table]
        if uses_kernels(rows.device):
            from torch_smt.neural import adagrad_kernels

            waiting = torch.zeros_like(squares, dtype=torch.bool)
            adagrad_kernels.adagrad(*arrays(weights, self.summed[table], squares, rows, waiting), self.rate)
        elif len(table) <= _ROWS_PER_TOUCHED * len(rows):
            summed = self.summed[table]
            norms = torch.linalg.vector_norm(summed, dim=1)
            squares.addcmul_(norms, norms, value=1 / summed.shape[1])
            weights.addcdiv_(summed, squares.sqrt()[:, None], value=-self.rate)
            summed.zero_()
        else:
            summed = self.summed[table][rows]  # a repeated row writes the same values again
            norms = torch.linalg.vector_norm(summed, dim=1)
            squares[rows] = grown = squares[rows].addcmul_(norms, norms, value=1 / summed.shape[1])
            weights[rows] = weights[rows].addcdiv_(summed, grown.sqrt()[:, None], value=-self.rate)
            self.summed[table].index_fill_(0, rows, 0)

    def update(self, table: Tensor, rows: Tensor, gradients: Tensor) -> None:
        self.add(table, rows, gradients)
        self.apply(table, rows)

    def step(self) -> None:
        """Against the gradients, which it then clears."""
        for table in self.summed:
            assert table.grad is not None
            # These are PyTorch's documented names for the entries of a sparse tensor with repeated rows.
            self.update(table, table.grad._indices()[0], table.grad._values())  # noqa: SLF001
            table.grad = None
