"""Expectation-maximisation of one direction, P(src | tgt) (Brown et al. 1993)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, reduce
from typing import Any, TypeVar

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.corpus.linked_corpus import LINK_PLACES, LinkedCorpus
from torch_smt.corpus.passes import PassRunner, Shard
from torch_smt.models.base import NULL, AlignmentModel, Emissions, Expectation
from torch_smt.models.counts import Counts, ModelCounts
from torch_smt.models.model3 import Model3
from torch_smt.models.translation_table import FLOOR, TranslationTable
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.movable import moved
from torch_smt.runtime.progress import log
from torch_smt.runtime.stages import Stages
from torch_smt.runtime.workers import gathered, sum_over_workers
from torch_smt.tensors.groups import add_at
from torch_smt.tensors.lookup import SparseTable, pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged

M = TypeVar("M", bound=AlignmentModel)
EStep = Callable[[PairBatch, Emissions], Expectation]


class EM:
    """Trains alignment models in turn. Each takes over the translation table from the one before.

    Args:
        corpus: from `encode`.
        table: a `TranslationTable` to start from, under any vocabularies; by default a uniform one.
        smoothing: pseudo-counts for each tgt word, which keep rare words from claiming too much. 0 is plain EM.
        cache: a folder that keeps each model's last pass, so that a rerun resumes.

    Attributes:
        table: the `TranslationTable` after the last pass.
        model: the model that was trained last, or None.
    """

    def __init__(
        self,
        corpus: EncodedCorpus | EncodedBitext,
        table: TranslationTable | None = None,
        *,
        smoothing: float = 5.0,
        cache: FilePath | None = None,
    ) -> None:
        require(isinstance(corpus, EncodedCorpus | EncodedBitext), "EM takes the corpus that encode gives")
        require(0 <= smoothing < math.inf, f"smoothing must be at least 0, not {smoothing}")
        self._corpus, self._smoothing, self._device = corpus, smoothing, corpus.device
        self._pairs = pairs = corpus.used_pairs() if isinstance(corpus, EncodedCorpus) else corpus
        self.runner: PassRunner[None] = PassRunner(pairs, self._device, Stages(cache, self._device, pairs.content))
        self.runner.prepare(lambda *_: None)
        self._keys = self._all_keys()
        self.table = table or TranslationTable.uniform(self._keys, pairs.src_vocabulary, pairs.tgt_vocabulary)
        self.model: AlignmentModel | None = None

    @property
    def perplexities(self) -> list[tuple[str, float]]:
        """Each pass's model, with the perplexity of src given tgt at its E-step."""
        return list(self.table.perplexities)

    def _all_keys(self) -> Tensor:
        """Of the word pairs that share a sentence pair, in any worker's shards."""
        own_keys = self.runner.each_shard(lambda shard: shard.slotted.keys)
        if self.runner.is_whole:
            return next(own_keys)
        padding = torch.zeros(1, dtype=torch.long, device=self._device)
        merged = reduce(lambda keys, more: torch.cat([keys, more]).unique(), own_keys, padding)
        return torch.cat(gathered(merged, self._device)).unique()

    def _adopt_table(self) -> None:
        """Gives a user's table an entry for each word pair of the corpus. Those that it lacks start very unlikely."""
        if self.table.words.keys is not self._keys:
            table = moved(self.table, self._device).renumbered(self._pairs.src_vocabulary, self._pairs.tgt_vocabulary)
            values = table.words.at(self._keys).clamp(min=FLOOR) * (self._keys != 0)
            self.table = replace(table, words=SparseTable(self._keys, values))

    def _sweep(self, shard: Shard[None], step: Callable[[PairBatch, Emissions], Any], label: str) -> Iterator[Any]:
        """Each batch, its entries in the table, and what `step` gives for it."""
        entries = None if self.runner.is_whole else torch.searchsorted(self._keys, shard.slotted.keys, out_int32=True)

        def one_step(number: int, pairs: slice) -> tuple[PairBatch, Tensor, Any]:
            batch, slots = shard.slotted.part(number, pairs)
            slots = slots if entries is None else entries[slots]
            return batch, slots, step(batch, self.table.emissions(batch, slots))

        return shard.slotted.sweep(one_step, label)

    def expected_counts(self, model: AlignmentModel, e_step: EStep | None = None) -> Counts:
        """Internal. The E-step over the corpus."""
        self._adopt_table()
        pairs, null = (torch.zeros_like(t, dtype=torch.float64) for t in (self.table.words.values, self.table.null))
        counts = Counts(pairs, null, ModelCounts(model, self._device))

        def count(shard: Shard[None]) -> None:
            for batch, entries, expectation in self._sweep(shard, e_step or model.expect, model.name):
                add_at(pairs, entries, expectation.links if shard.weight == 1 else shard.weight * expectation.links)
                add_at(null, batch.src, shard.weight * expectation.null)
                counts.model.add(expectation, shard.weight)

        list(self.runner.each_shard(count))
        sum_over_workers(pairs, null)
        counts.model.sum_over_workers()
        return counts

    def _start_fertilities(self, model: AlignmentModel) -> None:
        if isinstance(model, Model3) and not bool(model.tables["null"].any()):
            model.maximize(self.expected_counts(model, model.transfer).model.tables)

    def _pass(self, model: AlignmentModel, turn: int) -> None:
        self._start_fertilities(model)
        counts, lengths, weights = self.expected_counts(model), self._pairs.src.lengths.cpu(), self._pairs.weights
        model.maximize(counts.model.tables)
        words = float((lengths if weights is None else lengths * weights.double()).sum())
        perplexity = math.exp(min(-float(counts.model.log_likelihood) / words, 700))
        table = self.table.reestimated(counts.pairs, counts.null, self._smoothing)
        self.table = replace(table, perplexities=(*table.perplexities, (model.name, perplexity)))
        log.info(f"{model.name}, pass {turn}: perplexity {perplexity:.2f}")

    def train(self, model: M, passes: int) -> M:
        """Trains `model` in place, on the corpus's device, and returns it.

        Raises:
            SmtError: if it is not an `AlignmentModel`, or was trained on another vocabulary.
        """
        require(isinstance(model, AlignmentModel), "EM trains an AlignmentModel, such as Model1()")
        require(passes >= 0, f"passes must be at least 0, not {passes}")
        model.prepare(self._pairs, self.model)
        words = len(self._pairs.tgt_vocabulary)
        require(len(model.tables.get("fertility", range(words))) == words, "the model was trained on other words")
        self.model = model.to(self._device)
        self._adopt_table()
        start = self.table.words.values, self.table.null
        self.runner.run(self, (model, self._smoothing, start), passes, partial(self._pass, model))
        self._start_fertilities(model)
        return model

    def align(self) -> LinkedCorpus:
        """The best alignment of each pair under the last model. Each src word has one link at most.

        Raises:
            SmtError: if no model has been trained.
        """
        model, corpus = self.model, self._corpus
        if model is None or not isinstance(corpus, EncodedCorpus):
            raise SmtError("no model has been trained yet")
        self._adopt_table()
        numbers = corpus.used.nonzero()[:, 0].to(self._device)

        def keys(shard: Shard[None]) -> Iterator[Tensor]:
            for batch, _, best in self._sweep(shard, model.best, "aligning"):
                j, pair = ((best != NULL) & batch.src_mask).nonzero().T
                row = numbers[self.runner.runs[shard.number].start + batch.rows[pair]]
                yield pair_keys(row, LINK_PLACES.pack(j, best[j, pair])).cpu()

        mine = torch.cat([corpus.pairs.rows[:0], *self.runner.each_shard(lambda shard: torch.cat(list(keys(shard))))])
        rows, places = split_keys(torch.cat(gathered(mine)).sort().values)
        return LinkedCorpus(corpus, Ragged.from_lengths(places.int(), rows.bincount(minlength=len(corpus.pairs))))

    def state(self) -> State:
        assert self.model
        table = {**self.table.state(), "keys": self._keys[:0]}
        return {"table": table, "tables": self.model.tables, "perplexities": self.table.perplexities}

    def restore(self, state: State) -> None:
        assert self.model
        vocabularies = self._pairs.src_vocabulary, self._pairs.tgt_vocabulary
        table = TranslationTable.from_state({**state["table"], "keys": self._keys}, *vocabularies)
        self.table = replace(table, perplexities=tuple(map(tuple, state["perplexities"])))
        self.model.tables.update(state["tables"])
