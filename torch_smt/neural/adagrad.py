"""Adagrad (Duchi, Hazan and Singer 2011) with one rate for each row, for tables of which a batch touches few rows."""

from collections.abc import Iterable

import torch
from torch import Tensor

from torch_smt.runtime.device import uses_kernels


class RowAdagrad(torch.optim.Optimizer):
    """For sparse gradients. Unlike `torch.optim.Adagrad` it does not sort their rows, which is slow."""

    def __init__(self, tables: Iterable[Tensor], lr: float) -> None:
        super().__init__(tables, {"lr": lr})

    def update(self, table: Tensor, rows: Tensor, gradients: Tensor) -> None:
        """A repeated row takes one step, by the sum of its gradients."""
        state, rate = self.state[table], self.param_groups[0]["lr"]
        weights, gradients = table.detach().view(len(table), -1), gradients.reshape(len(rows), -1)
        if not state:
            state.update(summed=torch.zeros_like(weights), squares=weights.new_full((len(table),), 1e-4))
        if uses_kernels(rows.device):
            from torch_smt.neural import adagrad_kernels

            arrays = weights, state["summed"], state["squares"], rows.contiguous(), gradients.contiguous()
            adagrad_kernels.adagrad(*(array.numpy() for array in arrays), rate)
            return
        summed = state["summed"].index_add_(0, rows, gradients)[rows]  # a repeated row writes the same values again
        state["squares"][rows] += summed.square().mean(1)
        weights[rows] -= rate * summed * state["squares"][rows, None].rsqrt()
        state["summed"].index_fill_(0, rows, 0)

    def step(self) -> None:  # type: ignore[override]
        for table in self.param_groups[0]["params"]:
            # These are PyTorch's documented names for the entries of a sparse tensor with repeated rows.
            self.update(table, table.grad._indices()[0], table.grad._values())  # noqa: SLF001
