"""Adam (Kingma and Ba 2015). `torch.optim` imports PyTorch's compiler, which takes longer than a small job."""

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
        for parameter, mean, square in zip(self.parameters, self._means, self._squares):
            gradient, parameter.grad = parameter.grad, None
            assert gradient is not None
            mean.lerp_(gradient, 1 - self.betas[0])
            square.mul_(self.betas[1]).addcmul_(gradient, gradient, value=1 - self.betas[1])
            parameter.addcdiv_(mean, square.sqrt().add_(self.eps * second**0.5), value=-rate * second**0.5 / first)
