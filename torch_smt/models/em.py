"""Expectation-maximisation of one direction, P(src | tgt)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import chain

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch, batch_cells
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.models.base import AlignmentModel, Emissions, Expectation
from torch_smt.models.model3 import Model3
from torch_smt.models.translation_table import TranslationTable
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.parallel import in_halves, map_batches
from torch_smt.runtime.progress import log, progress
from torch_smt.runtime.stages import Stages
from torch_smt.runtime.workers import from_owner, own, sum_over_workers
from torch_smt.tensors.groups import add_at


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

    def __init__(self, corpus: EncodedBitext, smoothing: float = 0.0, stages: Stages | None = None) -> None:
        self.corpus, self.stages = corpus, stages or Stages(None, corpus.device)
        self.smoothing = smoothing
        self.slotted = SlottedCorpus.of(
            corpus.src, corpus.tgt, from_owner(0, batch_cells(corpus.device), corpus.device)
        )
        self.table = TranslationTable.uniform(self.slotted.keys, len(corpus.src_vocabulary), len(corpus.tgt_vocabulary))
        self.history: list[tuple[str, float]] = []

    def count(self, model: AlignmentModel, step: Callable[[PairBatch, Emissions], Expectation] | None = None) -> Counts:
        """One E-step over the corpus."""
        expect, device = step or model.expect, self.corpus.device
        pairs, null = (torch.zeros_like(t, dtype=torch.float64) for t in (self.table.words.values, self.table.null))
        counts = Counts(pairs, null, ModelCounts(model, device))
        work = own(list(zip(self.slotted.batches, self.slotted.slots)))

        def expect_part(batch: PairBatch, slots: Tensor, part: slice) -> tuple[PairBatch, Tensor, Expectation]:
            batch, slots = batch.part(part), slots[..., part].contiguous()
            return batch, slots, expect(batch, self.table.emissions(batch, slots))

        results = map_batches(lambda item: in_halves(partial(expect_part, *item), len(item[0].rows)), work, device)
        for batch, slots, found in chain.from_iterable(progress(results, model.name, len(work))):
            add_at(counts.pairs, slots, found.links)
            add_at(counts.null, batch.src, found.null)
            counts.model.add(found)
        sum_over_workers(pairs, null, counts.model.log_likelihood, *counts.model.tables.values())
        return counts

    def _pass(self, model: AlignmentModel) -> State:
        counts = self.count(model)
        table = self.table.reestimated(counts.pairs, counts.null, self.smoothing)
        model.maximize(counts.model.tables)
        perplexity = counts.model.perplexity(len(self.corpus.src.values))
        return {"table": {**table.state(), "keys": None}, "tables": model.tables, "perplexity": perplexity}

    def train(self, model: AlignmentModel, passes: int) -> None:
        for number in range(1, passes + 1):
            schedule = [*(name for name, _ in self.history), model.name]
            state = self.stages.run(f"em{len(schedule)}", schedule, partial(self._pass, model))
            self.table = TranslationTable.from_state({**state["table"], "keys": self.slotted.keys})
            model.tables.update(state["tables"])
            self.history.append((model.name, state["perplexity"]))
            log.info(f"{model.name}, pass {number}: perplexity {state['perplexity']:.2f}")

    def start_model3(self, starter: AlignmentModel, max_length: int) -> Model3:
        model = Model3(starter, Model3.blank_tables(len(self.corpus.tgt_vocabulary), max_length, self.corpus.device))
        model.maximize(self.count(model, model.transfer).model.tables)
        return model
