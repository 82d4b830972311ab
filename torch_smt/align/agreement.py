"""Training both directions on the product of their link posteriors (Liang, Taskar and Klein 2006)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import torch
from torch import Tensor

from torch_smt.align.estimates import PairEstimates, WordEstimates
from torch_smt.align.joint import JointModel
from torch_smt.align.lexicon import LINKED, SEEN, Lexicon, WordCounts
from torch_smt.align.shard_pass import ShardPass
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.pair_counts import PairCounts
from torch_smt.corpus.passes import PassRunner, Shard
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.models.base import AlignmentModel, ModelCounts
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.device import release_freed_memory
from torch_smt.runtime.progress import log
from torch_smt.runtime.stages import Stages
from torch_smt.runtime.workers import sum_over_workers
from torch_smt.tensors.groups import add_at
from torch_smt.tensors.lookup import SparseTable
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import RESERVED

T = TypeVar("T")
_FEWEST_LINKS_KEPT = 1e-3


class AgreementTrainer:
    def __init__(self, corpus: EncodedBitext, lexicon: Lexicon, stages: Stages | None = None) -> None:
        """`lexicon` is what is known already, and sets the device."""
        self.corpus, self.device = corpus, lexicon.pairs.keys.device
        self.sides = (
            WordEstimates(lexicon.sides[0], corpus.src_vocabulary),
            WordEstimates(lexicon.sides[1], corpus.tgt_vocabulary),
        )
        self.runner: PassRunner[PairEstimates] = PassRunner(replace(corpus, weights=None), self.device, stages)

        def describe(slotted: SlottedCorpus, *texts: Ragged) -> PairEstimates:
            estimates = PairEstimates.of(lexicon, self.sides, slotted.keys)
            for side, text in zip(self.sides, texts):
                side.count(text)
            return estimates.with_stems(self.sides, keyed=not self.runner.is_whole)

        self.runner.prepare(describe, keeps_links=True)
        sum_over_workers(*(side.own for side in self.sides))
        for side in self.sides:
            side.types += int((side.ids[RESERVED:] < RESERVED).sum())
        self._links: list[PairCounts] = []  # the last pass's, by pair of words and by pair of stems
        self._directions: Sequence[AlignmentModel] = ()
        self._has_pruned = False
        self.history: list[tuple[str, float]] = []  # each pass's model, and the share of words that it agreed on

    def _no_links(self) -> list[PairCounts]:
        return [PairCounts(self.device, self.runner.is_whole) for _ in range(2)]

    def _open(self, shard: Shard[PairEstimates], words: tuple[Tensor, Tensor]) -> ShardPass:
        estimates, (first, second) = shard.data, self._directions
        cells = estimates.cells(*map(PairCounts.at, self._links, (estimates.keys, estimates.stem_keys)))
        if self.runner.is_whole:
            self._links = []  # the model has them now
        model = JointModel(cells, words, (first, second))
        return ShardPass(shard.slotted, estimates, model, shard.last_links, not self.history)

    def _expect(self) -> tuple[list[PairCounts], list[ModelCounts], list[Tensor]]:
        """Links by pair of words and of stems; each direction's counts; and for each side, `ShardPass.step` by word."""
        words, links = (self.sides[0].table(), self.sides[1].table()), self._no_links()
        counts = [ModelCounts(direction, self.device) for direction in self._directions]
        by_word = [side.own.new_zeros(3, len(side.vocabulary)) for side in self.sides]
        row_starts = [torch.arange(3, device=self.device)[:, None, None] * totals.shape[1] for totals in by_word]

        def count(shard: Shard[PairEstimates]) -> list[tuple[Tensor, Tensor]]:
            step, by_slot = self._open(shard, words).step, torch.zeros_like(shard.slotted.keys, dtype=torch.float64)
            for batch, slots, expectations, agreed, by_token in shard.slotted.sweep(step, self._directions[0].name):
                add_at(by_slot, slots, agreed, mostly_zero=True)
                for side, ids in enumerate((batch.src_ids, batch.tgt_ids)):
                    counts[side].add_to_tables(expectations[side])
                    add_at(by_word[side], row_starts[side] + ids, by_token[side])
            return [(shard.data.keys, by_slot.float()), (shard.data.stem_keys, shard.data.by_stem(by_slot))]

        for parts in self.runner.each_shard(count):
            for totals in links:
                totals.add(*parts.pop(0))
        for totals, model_counts in zip(links, counts):
            totals.sum_over_workers()
            model_counts.sum_over_workers()
        sum_over_workers(*by_word)
        return links, counts, by_word

    def _pass(self, quiet: bool, turn: int) -> None:
        release_freed_memory()
        self._links, counts, by_word = self._expect()
        for direction, own_counts, side, word_counts in zip(self._directions, counts, self.sides, by_word):
            direction.maximize(own_counts.tables)
            side.maximize(*word_counts)
        if any(links.pruned for links in self._links) and not self._has_pruned:
            log.info(
                f"aligning: keeping the {self._links[0].limit:,} likeliest word pairs, to stay within the memory limit"
            )
            self._has_pruned = True
        linked, seen = (sum(side.own[:, column].sum() for side in self.sides) for column in (LINKED, SEEN))
        name, share = self._directions[0].name, float(linked / seen)
        self.history.append((name, share))
        (log.debug if quiet else log.info)(
            f"aligning, {name}, pass {turn}: the directions agree on {share:.1%} of the words"
        )

    def train(self, directions: Sequence[AlignmentModel], passes: int, quiet: bool = False) -> None:
        self._directions = directions
        self.runner.run(self, (directions, [side.classes for side in self.sides]), passes, partial(self._pass, quiet))

    def last_pass(self, directions: Sequence[AlignmentModel], visit: Callable[[int, ShardPass], T]) -> Iterator[T]:
        """What `visit` gives for each of this worker's shards, from its number and the trained model."""
        words, self._directions = (self.sides[0].table(), self.sides[1].table()), directions

        def visit_opened(shard: Shard[PairEstimates]) -> T:
            opened = self._open(shard, words)
            shard.data.forget_training()
            release_freed_memory()
            return visit(shard.number, opened)

        return self.runner.each_shard(visit_opened)

    def learned(self) -> Lexicon:
        """This text's counts alone."""
        src, tgt = (WordCounts(side.vocabulary, side.own, side.classes) for side in self.sides)
        table = self._links[0].table
        if self.runner.is_whole:
            table = SparseTable(next(self.runner.each_shard(lambda shard: shard.slotted.keys)), table.values)
        return Lexicon((src, tgt), table.filtered(table.values >= _FEWEST_LINKS_KEPT))

    def state(self) -> State:
        return {
            "links": [[links.table.keys, links.table.values] for links in self._links],
            "tables": [direction.tables for direction in self._directions],
            "words": [side.own for side in self.sides],
            "history": self.history,
        }

    def restore(self, state: State) -> None:
        self._links, self.history = self._no_links(), state["history"]
        for number, (links, direction, side) in enumerate(zip(self._links, self._directions, self.sides)):
            links.table = SparseTable(*state["links"][number])
            direction.tables.update(state["tables"][number])
            side.own.copy_(state["words"][number])
