"""What every alignment model takes and gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.runtime.errors import MissingCode
from torch_smt.runtime.movable import Movable

NULL = -1
"""In an alignment, the position of the null word, and of padding."""

TINY = 1e-30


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
    """

    name: str
    tables: dict[str, Tensor]

    def prepare(self, corpus: EncodedBitext, previous: "AlignmentModel | None") -> None:
        """Called before training, to make the tables that depend on the corpus or on the model trained before.

        `corpus` has `src_vocabulary` and `tgt_vocabulary`.
        """

    @abstractmethod
    def expect(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        """The E-step for one batch."""

    @abstractmethod
    def maximize(self, counts: dict[str, Tensor]) -> None:
        """The M-step, from float64 counts shaped like `tables`."""

    @abstractmethod
    def best(self, batch: PairBatch, emissions: Emissions) -> Tensor:
        """[src, batch] the tgt position that generated each src word, or -1 for the null word."""


def smoothed(counts: Tensor, prior: Tensor, strength: float) -> Tensor:
    """Distributions over the last axis, with `strength` pseudo-counts spread as `prior`."""
    return ((counts + strength * prior) / (counts.sum(-1, keepdim=True) + strength).clamp(min=TINY)).float()


def subclass_name(model: AlignmentModel, base: type) -> str | None:
    """What a checkpoint notes of a user's subclass, whose code it cannot hold."""
    return None if type(model) is base else type(model).__name__


def require_subclass(saved: str | None, model: AlignmentModel | None, call: str) -> None:
    if saved and type(model).__name__ != saved:
        raise MissingCode(f"was saved with your own {saved}: give one to {call}")
