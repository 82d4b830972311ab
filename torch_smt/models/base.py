"""What every alignment model takes and gives."""

import inspect
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.runtime.errors import MissingCode
from torch_smt.runtime.movable import Movable
from torch_smt.runtime.workers import sum_over_workers
from torch_smt.tensors.groups import add_at

NULL = -1
"""In an alignment, the position of the null word, and of padding."""

FLOOR = 1e-9
"""The least probability that a tgt word gives a src word."""

TINY = 1e-30
"""What a probability is raised to before it is divided by, or its logarithm is taken."""

_NEXT_TO_NO_COUNTS = 1e-6


@dataclass(frozen=True)
class Emissions:
    """t(src word | tgt word) for each cell of a batch; 0 on padding.

    Attributes:
        words: [src, tgt, batch].
        null: [src, batch], for the null word.
    """

    words: Tensor
    null: Tensor


@dataclass(frozen=True)
class Expectation:
    """What an E-step gives for a batch.

    Attributes:
        links: [src, tgt, batch], the posterior that the tgt word generated the src word.
        null: [src, batch], the posterior that the null word did.
        log_likelihood: [batch].
        counts: for each of the model's tables by name, indices into the flattened table and their expected counts.
    """

    links: Tensor
    null: Tensor
    log_likelihood: Tensor
    counts: dict[str, tuple[Tensor, Tensor]] = field(default_factory=dict)


class AlignmentModel(Movable, ABC):
    """A model of P(src, alignment | tgt), without the translation table, which `EM` hands from model to model.

    Attributes:
        name: for progress messages.
        tables: its parameters by name. `EM` sums counts of the same shapes, and the stage cache saves them.
        smooths: whether `maximize` should add pseudo-counts. `EM` sets it to whether its own `smoothing` is above 0.
    """

    name: str
    tables: dict[str, Tensor]
    smooths: bool = True

    def prepare(self, corpus: EncodedBitext, previous: "AlignmentModel | None") -> None:
        """`EM` calls this before training, to make the tables that depend on the corpus or on the model trained before.

        `corpus` has `src_vocabulary` and `tgt_vocabulary`.
        """

    @abstractmethod
    def expect(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        """The E-step for one batch. It must not change the model, since new text is scored with it too."""

    @abstractmethod
    def maximize(self, counts: dict[str, Tensor]) -> None:
        """The M-step, from float64 counts shaped like `tables`."""

    @abstractmethod
    def best(self, batch: PairBatch, emissions: Emissions) -> Tensor:
        """[src, batch] the tgt position that generated each src word, or -1 for the null word."""

    def _pseudo_counts(self, usual: float) -> float:
        """Without smoothing a trace remains, so that a row with no counts is its prior and no entry is exactly 0."""
        return usual if self.smooths else _NEXT_TO_NO_COUNTS

    def __repr__(self) -> str:
        """Shows the constructor's arguments that the model keeps under their own names."""
        arguments = []
        for name in inspect.signature(type(self)).parameters:
            value = getattr(self, name, None)
            if isinstance(value, Tensor):
                arguments.append(f"{name}=<tensor {list(value.shape)}>")
            elif isinstance(value, float):
                arguments.append(f"{name}={value:g}")
            elif isinstance(value, int | str | AlignmentModel):
                arguments.append(f"{name}={value!r}")
        return f"{type(self).__name__}({', '.join(arguments)})"


class ModelCounts:
    """What one pass adds up for a model's own tables."""

    def __init__(self, model: AlignmentModel, device: torch.device) -> None:
        self.tables = {name: torch.zeros_like(table, dtype=torch.float64) for name, table in model.tables.items()}
        self.log_likelihood = torch.zeros((), dtype=torch.float64, device=device)

    def add(self, expectation: Expectation, weight: float = 1.0) -> None:
        self.log_likelihood += weight * expectation.log_likelihood.sum(dtype=torch.float64)
        self.add_to_tables(expectation, weight)

    def add_to_tables(self, expectation: Expectation, weight: float = 1.0) -> None:
        for name, (entries, counts) in expectation.counts.items():
            add_at(self.tables[name], entries, counts if weight == 1 else weight * counts)

    def sum_over_workers(self) -> None:
        sum_over_workers(self.log_likelihood, *self.tables.values())


def smoothed(counts: Tensor, prior: Tensor, strength: float) -> Tensor:
    """Returns distributions over the last axis, after adding `strength` pseudo-counts that are spread as `prior`."""
    totals = counts.sum(-1, keepdim=True) + strength
    return ((counts + strength * prior) / totals.clamp(min=TINY)).float()


def subclass_name(model: AlignmentModel, base: type) -> str | None:
    """Returns what a checkpoint notes of a user's subclass, whose code it cannot hold."""
    return None if type(model) is base else type(model).__name__


def require_subclass(saved: str | None, model: AlignmentModel | None, call: str) -> None:
    """Refuses to load a checkpoint of a user's subclass unless an instance of it was given again."""
    if saved and type(model).__name__ != saved:
        raise MissingCode(f"was saved with your own {saved}: give one to {call}")
