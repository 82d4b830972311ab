"""What a pass of EM adds up."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.models.base import AlignmentModel, Expectation
from torch_smt.runtime.workers import sum_over_workers
from torch_smt.tensors.groups import add_at


class ModelCounts:
    """One pass's sums for a model's own tables."""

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


@dataclass(frozen=True)
class Counts:
    pairs: Tensor  # like the translation table's entries
    null: Tensor  # [src words]
    model: ModelCounts
