"""What every alignment model takes and gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

from torch import Tensor

from torch_smt.corpus.batches import PairBatch

NULL = -1
"""In an alignment, the position of the null word, and of padding."""

TINY = 1e-30


@dataclass(frozen=True)
class Emissions:
    """t(src word | tgt word) for each cell of a batch; 0 on padding."""

    words: Tensor  # [src, tgt, batch]
    null: Tensor  # [src, batch]


@dataclass(frozen=True)
class Expectation:
    links: Tensor  # [src, tgt, batch] the posterior that the tgt word produced the src word
    null: Tensor  # [src, batch] the posterior that the null word did
    log_likelihood: Tensor  # [batch]
    counts: dict[str, tuple[Tensor, Tensor]] = field(default_factory=dict)  # by table: flat indices and weights


class AlignmentModel(ABC):
    """Everything but the translation table, which each model inherits from the one before."""

    name: str
    tables: dict[str, Tensor]

    @abstractmethod
    def expect(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        """The E-step for one batch."""

    @abstractmethod
    def maximize(self, counts: dict[str, Tensor]) -> None:
        """The M-step, from float64 counts shaped like `tables`."""

    @abstractmethod
    def best(self, batch: PairBatch, emissions: Emissions) -> Tensor:
        """[src, batch] the tgt position that produced each src word, or NULL."""


def smoothed(counts: Tensor, prior: Tensor, strength: float) -> Tensor:
    """Distributions over the last axis, with `strength` pseudo-counts spread as `prior`."""
    return ((counts + strength * prior) / (counts.sum(-1, keepdim=True) + strength).clamp(min=TINY)).float()
