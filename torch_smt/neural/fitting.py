"""The one loop that trains every network.

A network's own module supplies its batches and the loss of a batch. Autograd finds the gradients. `Adam` moves the
layers, and `RowAdagrad` moves the tables of word vectors, of which a batch touches only a few rows.

All random numbers come from the CPU, so that a seed means the same on every device.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol, TypeVar

import torch
from torch import Tensor

from torch_smt.runtime.errors import require
from torch_smt.runtime.progress import progress

Batch = TypeVar("Batch")

_FIRST_SQUARE = 1e-4
_MOST_ROWS_PER_TOUCHED_ROW = 16
"""Up to this, a step over the whole table beats picking rows: it takes half the launches, and leaves the rest alone."""
_REPORTED_SPANS = 20


class Optimizer(Protocol):
    def step(self, rate: float) -> None:
        """Moves its parameters against their gradients, at that learning rate, and clears the gradients."""


class RowAdagrad:
    """Adagrad (Duchi, Hazan and Singer 2011) for sparse gradients, with one rate for each row of a table.

    `torch.optim.Adagrad` sorts the rows of each gradient, which is slow.
    """

    def __init__(self, tables: Iterable[Tensor]) -> None:
        self._tables = list(tables)
        # The sums are zero between steps. The squares are each row's mean squared gradient, summed over all steps.
        self._sums = [torch.zeros_like(table).view(len(table), -1) for table in self._tables]
        self._squares = [table.new_full((len(table),), _FIRST_SQUARE) for table in self._tables]

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Moves each touched row once, by the sum of its gradients, and clears the gradients."""
        for table, sums, squares in zip(self._tables, self._sums, self._squares):
            assert table.grad is not None
            # These are PyTorch's documented names for the entries of a sparse tensor with repeated rows.
            rows = table.grad._indices()[0]  # noqa: SLF001
            gradients = table.grad._values().reshape(len(rows), sums.shape[1])  # noqa: SLF001
            table.grad = None

            sums.index_add_(0, rows, gradients)
            weights = table.view(len(table), -1)
            if len(table) <= _MOST_ROWS_PER_TOUCHED_ROW * len(rows):
                _adagrad_step(weights, squares, sums, rate)
                sums.zero_()
            else:
                row_weights, row_squares = weights[rows], squares[rows]
                _adagrad_step(row_weights, row_squares, sums[rows], rate)
                # A repeated row writes the same values again.
                weights[rows] = row_weights
                squares[rows] = row_squares
                sums.index_fill_(0, rows, 0)


def _adagrad_step(weights: Tensor, squares: Tensor, gradients: Tensor, rate: float) -> None:
    """Changes `weights` [rows, width] and `squares` [rows] in place."""
    norms = torch.linalg.vector_norm(gradients, dim=1)
    squares.addcmul_(norms, norms, value=1 / gradients.shape[1])
    weights.addcmul_(gradients, squares.rsqrt()[:, None], value=-rate)


@dataclass(frozen=True)
class Schedule:
    """The learning rates rise for some steps, stay level, and fall to zero over the last share of the steps."""

    rising_steps: int = 1
    falling_share: float = 0.5

    def share_of_rate(self, step: int, steps: int) -> float:
        return min(1.0, (step + 1) / self.rising_steps, (1 - step / steps) / self.falling_share)


def fit(
    name: str,
    batches: Sequence[Batch],
    loss_of: Callable[[Batch], Tensor],
    rates: Mapping[Optimizer, float],
    schedule: Schedule | None = None,
) -> Tensor:
    """Takes one step for each batch, and returns the losses [batches]. The host never waits for a GPU in between.

    Args:
        name: the label of the progress bar.
        loss_of: gives the number to lower, from a batch.
        rates: each optimiser's full learning rate.
    """
    schedule = schedule or Schedule()
    losses = []
    for step, batch in enumerate(progress(batches, name)):
        with torch.enable_grad():
            loss = loss_of(batch)
            loss.backward()
        for optimizer, rate in rates.items():
            optimizer.step(rate * schedule.share_of_rate(step, len(batches)))
        losses.append(loss.detach())
    return torch.stack(losses)


def coarsened(weights: Tensor) -> Tensor:
    """Rounds trained weights to 8 significant bits. Scores hardly change, and they compress to a third."""
    return weights.detach().bfloat16().float()


def perplexities(word_losses: Tensor) -> list[float]:
    """Returns the perplexity over each twentieth of the steps, from each step's mean loss for a word."""
    spans = word_losses.tensor_split(min(_REPORTED_SPANS, len(word_losses)))
    return torch.stack([span.mean() for span in spans]).clamp(max=50).exp().tolist()


def batches_by_length(
    lengths: Tensor, passes: int, blur: float, cut: Callable[[Tensor], Sequence[Tensor]], generator: torch.Generator
) -> list[Tensor]:
    """Returns shuffled batches of sentence numbers, in each of which the sentences are about as long.

    Args:
        lengths: [sentences], on the host.
        blur: the most that is added at random to a length, so that each pass has other batches.
        cut: cuts the numbers of all sentences, shortest first, into batches.
    """
    batches = []
    for _ in range(passes):
        noise = torch.rand(len(lengths), generator=generator, dtype=torch.float32)
        in_order = cut((lengths + blur * noise).argsort())
        batches += [in_order[number] for number in torch.randperm(len(in_order), generator=generator).tolist()]
    return batches


@contextmanager
def own_random_numbers(seed: int = 0) -> Iterator[None]:
    """Lets PyTorch's layers draw their first weights from this seed, without using up the caller's random numbers."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


def require_passes(passes: float) -> None:
    require(0 < passes < math.inf, f"passes must be above 0, not {passes}")
