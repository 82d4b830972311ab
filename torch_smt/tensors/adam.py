"""Adam (Kingma and Ba 2015), with the decoupled weight decay of Loshchilov and Hutter (2019)."""

from collections.abc import Iterable

import torch
from torch import Tensor
from torch.optim.adamw import adamw


class Adam:
    """Holds the running means for PyTorch's own fused step.

    The classes of `torch.optim` would do the same, but they import PyTorch's compiler, which takes two seconds.
    """

    def __init__(
        self,
        parameters: Iterable[Tensor],
        betas: tuple[float, float] = (0.9, 0.999),
        eps: float = 1e-8,
        weight_decay: float = 0.0,
    ) -> None:
        self.parameters = list(parameters)
        self.betas = betas
        self.eps = eps
        self.weight_decay = weight_decay
        self._means = [torch.zeros_like(parameter) for parameter in self.parameters]
        self._squares = [torch.zeros_like(parameter) for parameter in self.parameters]
        self._steps = [parameter.new_zeros((), dtype=torch.float32) for parameter in self.parameters]

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Moves each parameter against its gradient, and clears the gradient. Every parameter must have one."""
        gradients = [parameter.grad for parameter in self.parameters if parameter.grad is not None]
        assert len(gradients) == len(self.parameters)
        adamw(
            self.parameters,
            gradients,
            exp_avgs=self._means,
            exp_avg_sqs=self._squares,
            max_exp_avg_sqs=[],
            state_steps=self._steps,
            fused=True,
            amsgrad=False,
            beta1=self.betas[0],
            beta2=self.betas[1],
            lr=rate,
            weight_decay=self.weight_decay,
            eps=self.eps,
            maximize=False,
        )
        for parameter in self.parameters:
            parameter.grad = None
