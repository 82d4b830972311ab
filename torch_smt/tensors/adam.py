"""Adam (Kingma and Ba 2015). `torch.optim` imports PyTorch's compiler, which takes longer than a small job."""

# ruff: noqa: SLF001

from collections.abc import Iterable

import torch
from torch import Tensor


class Adam:
    def __init__(
        self, parameters: Iterable[Tensor], betas: tuple[float, float] = (0.9, 0.999), eps: float = 1e-8
    ) -> None:
        self.parameters, self.betas, self.eps, self.steps = list(parameters), betas, eps, 0
        self._means, self._squares = ([torch.zeros_like(tensor) for tensor in self.parameters] for _ in range(2))

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Against the gradients, which it then clears."""
        self.steps += 1
        first, second = (1 - beta**self.steps for beta in self.betas)
        gradients = [parameter.grad for parameter in self.parameters if parameter.grad is not None]
        # These are PyTorch's documented names for one launch over several tensors.
        torch._foreach_lerp_(self._means, gradients, 1 - self.betas[0])
        torch._foreach_mul_(self._squares, self.betas[1])
        torch._foreach_addcmul_(self._squares, gradients, gradients, 1 - self.betas[1])
        spreads = torch._foreach_sqrt(self._squares)
        torch._foreach_add_(spreads, self.eps * second**0.5)
        torch._foreach_addcdiv_(self.parameters, self._means, spreads, -rate * second**0.5 / first)
        for parameter in self.parameters:
            parameter.grad = None
