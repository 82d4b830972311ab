"""Expectation-maximisation of one direction, P(src | tgt)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.core.groups import add_at
from torch_smt.core.parallel import map_batches
from torch_smt.core.progress import log, progress
from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.models.base import AlignmentModel, Emissions, Expectation
from torch_smt.models.model3 import Model3
from torch_smt.models.translation_table import TranslationTable


class ModelCounts:
    """One pass's sums for a model's own tables."""

    def __init__(self, model: AlignmentModel, device: torch.device) -> None:
        self.tables = {name: torch.zeros_like(table, dtype=torch.float64) for name, table in model.tables.items()}
        self.log_likelihood = torch.zeros((), dtype=torch.float64, device=device)

    def add(self, found: Expectation) -> None:
        self.log_likelihood += found.log_likelihood.sum(dtype=torch.float64)
        for name, (entries, weights) in found.counts.items():
            add_at(self.tables[name], entries, weights)

    def perplexity(self, words: int) -> float:
        return math.exp(min(-float(self.log_likelihood) / words, 700))


@dataclass(frozen=True)
class Counts:
    pairs: Tensor  # [slots]
    null: Tensor  # [src words]
    model: ModelCounts


class EmTrainer:
    """Holds the translation table, which each model trained here takes over from the one before."""

    def __init__(self, corpus: EncodedBitext, smoothing: float = 0.0) -> None:
        self.corpus = corpus
        self.smoothing = smoothing
        self.slotted = SlottedCorpus.of(corpus.src, corpus.tgt)
        self.table = TranslationTable.uniform(self.slotted.keys, len(corpus.src_vocabulary), len(corpus.tgt_vocabulary))
        self.history: list[tuple[str, float]] = []

    def count(self, model: AlignmentModel, step: Callable[[PairBatch, Emissions], Expectation] | None = None) -> Counts:
        """One E-step over the corpus."""
        expect, device = step or model.expect, self.corpus.device
        pairs, null = (torch.zeros_like(t, dtype=torch.float64) for t in (self.table.words.values, self.table.null))
        counts = Counts(pairs, null, ModelCounts(model, device))
        work = list(zip(self.slotted.batches, self.slotted.slots))
        results = map_batches(lambda item: expect(item[0], self.table.emissions(*item)), work, device)
        for found, (batch, slots) in zip(progress(results, model.name, len(work)), work, strict=True):
            add_at(counts.pairs, slots, found.links)
            add_at(counts.null, batch.src, found.null)
            counts.model.add(found)
        return counts

    def train(self, model: AlignmentModel, passes: int) -> None:
        for number in range(1, passes + 1):
            counts = self.count(model)
            self.table = self.table.reestimated(counts.pairs, counts.null, self.smoothing)
            model.maximize(counts.model.tables)
            perplexity = counts.model.perplexity(len(self.corpus.src.values))
            self.history.append((model.name, perplexity))
            log.info(f"{model.name}, pass {number}: perplexity {perplexity:.2f}")

    def start_model3(self, starter: AlignmentModel, max_length: int) -> Model3:
        model = Model3(starter, Model3.blank_tables(len(self.corpus.tgt_vocabulary), max_length, self.corpus.device))
        model.maximize(self.count(model, model.transfer).model.tables)
        return model
