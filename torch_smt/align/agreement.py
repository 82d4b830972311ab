"""Training both directions on the product of their link posteriors (Liang, Taskar and Klein 2006).

A pass goes through the corpus a shard at a time. For each batch both directions run their E-step, and the links that
they agree on are counted by pair of words, by pair of stems, and by word. Those counts are the next pass's model.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor

from torch_smt.align.estimates import PairEstimates, WordEstimates
from torch_smt.align.joint import Cells, JointModel, Posteriors
from torch_smt.align.lexicon import LINKED, SEEN, Lexicon, WordCounts
from torch_smt.align.priors import Priors
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.pair_counts import PairCounts
from torch_smt.corpus.passes import PassRunner, Shard
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.models.base import AlignmentModel, ModelCounts
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.device import release_freed_memory
from torch_smt.runtime.gpu_kernels import gpu_kernels
from torch_smt.runtime.progress import log
from torch_smt.runtime.stages import Stages
from torch_smt.runtime.workers import sum_over_workers
from torch_smt.tensors.groups import add_at
from torch_smt.tensors.lookup import SparseTable
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import RESERVED

T = TypeVar("T")

_NEGLIGIBLE = 1e-5
"""Dropping the links below this spares most of the writes to the table."""
_FEWEST_LINKS_KEPT = 1e-3
_TRITON_KERNEL = "the agreement's kernel"


class Agreement(NamedTuple):
    """What a batch adds to the counts."""

    links: Tensor  # [src, tgt, batch]
    src_tokens: Tensor  # [3, src, batch] a token's links, and by how much its fertility is below 1 and above 1
    tgt_tokens: Tensor  # [3, tgt, batch] likewise


def agreed_links(posteriors: Posteriors) -> Tensor:
    """Returns the product of the two directions' posteriors, [src, tgt, batch]."""
    return torch.threshold_(posteriors.by_src * posteriors.by_tgt, _NEGLIGIBLE, 0)


def _agree_by_tensors(posteriors: Posteriors) -> Agreement:
    links = agreed_links(posteriors)
    links.copy_(links.bfloat16())  # as they are stored, so that a cell's own link subtracts exactly

    def by_token(side: int) -> Tensor:
        fertility = posteriors.directions[1 - side].links.sum(0)  # what the other side's words give each token
        return torch.stack([links.sum(1 - side), (1 - fertility).clamp_(min=0), (fertility - 1).clamp_(0, 1)])

    return Agreement(links, by_token(0), by_token(1))


def agree(posteriors: Posteriors) -> Agreement:
    by_src, by_tgt = posteriors.by_src, posteriors.by_tgt
    if not gpu_kernels.is_on(_TRITON_KERNEL, by_src.device):
        return _agree_by_tensors(posteriors)

    def by_triton() -> list[Tensor]:
        from torch_smt.align import triton_kernels

        return triton_kernels.agree(by_src, by_tgt, _NEGLIGIBLE)

    tile_bits = max(15, by_src.shape[1] - 1).bit_length()
    by_tensors = partial(_agree_by_tensors, posteriors)
    return Agreement(*gpu_kernels.run(_TRITON_KERNEL, by_triton, by_tensors, variant=str(tile_bits)))


@dataclass(frozen=True)
class ShardPass:
    """A shard, with the model that the pass before left."""

    slotted: SlottedCorpus
    estimates: PairEstimates
    model: JointModel
    last_links: Sequence[Tensor]  # bfloat16 [src, tgt, batch] for each batch
    is_first: bool  # then `last_links` hold nothing yet
    priors: Priors | None = None  # of the shard's pairs

    def expect(self, number: int, pairs: slice, learn: bool = False) -> Posteriors:
        """Runs the E-step for some pairs of that batch, with each cell's own link left out."""
        batch, slots = self.slotted.part(number, pairs)
        last_links = None if self.is_first else self.last_links[number][..., pairs].float()
        prior = self.priors.prior_of(batch) if self.priors else None
        return self.model.expect(Cells(batch, slots, last_links, are_counted=True, prior=prior), learn)

    def step(self, number: int, pairs: slice) -> tuple[Posteriors, Agreement]:
        """Runs the E-step for training, and keeps the agreed links for the next pass."""
        posteriors = self.expect(number, pairs, learn=True)
        agreement = agree(posteriors)
        # This comes last, since a step that runs out of memory is tried again.
        self.last_links[number][..., pairs] = agreement.links
        return posteriors, agreement


class _LinkCounts(NamedTuple):
    by_words: PairCounts
    by_stems: PairCounts


class _PassCounts(NamedTuple):
    links: _LinkCounts
    positions: list[ModelCounts]  # for each direction, such as its jumps
    words: list[Tensor]  # for each side, [3, words]: the sums of `Agreement.src_tokens` or `tgt_tokens`


class AgreementTrainer:
    """Trains on one corpus, on top of a lexicon of what is known already. It computes on the lexicon's device.

    Args:
        priors: with a line for each pair of the corpus.

    Attributes:
        history: each pass's model, and the share of the words that its directions agreed on.
    """

    def __init__(
        self, corpus: EncodedBitext, lexicon: Lexicon, stages: Stages | None = None, priors: Priors | None = None
    ) -> None:
        self.corpus = corpus
        self.priors = priors
        self.device = lexicon.pairs.keys.device
        self.sides = (
            WordEstimates(lexicon.sides[0], corpus.src_vocabulary),
            WordEstimates(lexicon.sides[1], corpus.tgt_vocabulary),
        )
        self.runner: PassRunner[PairEstimates] = PassRunner(replace(corpus, weights=None), self.device, stages)
        self.history: list[tuple[str, float]] = []
        self._links: _LinkCounts | None = None  # of the last pass
        self._directions: Sequence[AlignmentModel] = ()
        self._has_pruned = False

        def describe(slotted: SlottedCorpus, src: Ragged, tgt: Ragged) -> PairEstimates:
            estimates = PairEstimates.of(lexicon, self.sides, slotted.keys)
            self.sides[0].count(src)
            self.sides[1].count(tgt)
            return estimates.with_stems(self.sides, are_shared=not self.runner.is_whole)

        self.runner.prepare(describe, keeps_links=True)
        sum_over_workers(*(side.text_counts for side in self.sides))
        for side in self.sides:
            new_words = side.lexicon_ids[RESERVED:] < RESERVED
            side.word_types += int(new_words.sum())

    def train(self, directions: Sequence[AlignmentModel], passes: int, quiet: bool = False) -> None:
        self._directions = directions
        settings = directions, [side.classes for side in self.sides]
        self.runner.run(self, settings, passes, partial(self._one_pass, quiet))

    def last_pass(self, directions: Sequence[AlignmentModel], visit: Callable[[int, ShardPass], T]) -> Iterator[T]:
        """Yields what `visit` gives for each of this worker's shards, from its number and the trained model."""
        self._directions = directions
        word_tables = self._word_tables()

        def visit_opened(shard: Shard[PairEstimates]) -> T:
            opened = self._open(shard, word_tables)
            shard.data.forget_training()
            release_freed_memory()
            return visit(shard.number, opened)

        return self.runner.each_shard(visit_opened)

    def preview(self, directions: Sequence[AlignmentModel], visit: Callable[[int, ShardPass], T]) -> list[T]:
        """Does as `last_pass`, but frees nothing, so that the last pass can still follow."""
        self._directions = directions
        word_tables = self._word_tables()
        links = self._links
        results = list(self.runner.each_shard(lambda shard: visit(shard.number, self._open(shard, word_tables))))
        self._links = links
        return results

    def learned(self) -> Lexicon:
        """Returns this text's counts, without those of the lexicon that training started from."""
        assert self._links
        src, tgt = (WordCounts(side.vocabulary, side.text_counts, side.classes) for side in self.sides)
        table = self._links.by_words.table
        if self.runner.is_whole:
            keys = next(self.runner.each_shard(lambda shard: shard.slotted.keys))
            table = SparseTable(keys, table.values)
        return Lexicon((src, tgt), table.filtered(table.values >= _FEWEST_LINKS_KEPT))

    def _word_tables(self) -> tuple[Tensor, Tensor]:
        return self.sides[0].table(), self.sides[1].table()

    def _no_links(self) -> _LinkCounts:
        return _LinkCounts(PairCounts(self.device, self.runner.is_whole), PairCounts(self.device, self.runner.is_whole))

    def _open(self, shard: Shard[PairEstimates], word_tables: tuple[Tensor, Tensor]) -> ShardPass:
        """Makes the joint model for one shard's slots."""
        estimates = shard.data
        if self._links is None:
            slot_counts = estimates.slot_counts()
        else:
            slot_counts = estimates.slot_counts_with(
                self._links.by_words.at(estimates.keys), self._links.by_stems.at(estimates.stem_keys)
            )
        if self.runner.is_whole:
            self._links = None  # no other shard needs them, so their memory is freed
        model = JointModel(slot_counts, word_tables, (self._directions[0], self._directions[1]))
        priors = self.priors.run(self.runner.runs[shard.number]) if self.priors else None
        return ShardPass(shard.slotted, estimates, model, shard.last_links, is_first=not self.history, priors=priors)

    def _count_shard(
        self, counts: _PassCounts, word_tables: tuple[Tensor, Tensor], shard: Shard[PairEstimates]
    ) -> list[tuple[Tensor, Tensor]]:
        """Adds to the counts of positions and words. Returns the keys and links of the pairs of words and of stems."""
        opened = self._open(shard, word_tables)
        by_slot = torch.zeros_like(shard.slotted.keys, dtype=torch.float64)
        three_rows = torch.arange(3, device=self.device)[:, None, None]
        src_rows, tgt_rows = (three_rows * len(side.vocabulary) for side in self.sides)
        for posteriors, agreement in shard.slotted.sweep(opened.step, self._directions[0].name):
            cells = posteriors.cells
            add_at(by_slot, cells.slots, agreement.links, mostly_zero=True)
            add_at(counts.words[0], src_rows + cells.batch.src_ids, agreement.src_tokens)
            add_at(counts.words[1], tgt_rows + cells.batch.tgt_ids, agreement.tgt_tokens)
            for totals, expectation in zip(counts.positions, posteriors.directions):
                totals.add_to_tables(expectation)
        del opened  # the results take the place of its table
        return [(shard.data.keys, by_slot.float()), (shard.data.stem_keys, shard.data.by_stem(by_slot))]

    def _expect(self) -> _PassCounts:
        """Runs the E-step over all shards of all workers."""
        counts = _PassCounts(
            links=self._no_links(),
            positions=[ModelCounts(direction, self.device) for direction in self._directions],
            words=[side.text_counts.new_zeros(3, len(side.vocabulary)) for side in self.sides],
        )
        for shard_links in self.runner.each_shard(partial(self._count_shard, counts, self._word_tables())):
            # Each is popped, so that it is freed as soon as it has been merged.
            counts.links.by_words.add(*shard_links.pop(0))
            counts.links.by_stems.add(*shard_links.pop(0))
        for links in counts.links:
            links.sum_over_workers()
        for positions in counts.positions:
            positions.sum_over_workers()
        sum_over_workers(*counts.words)
        return counts

    def _one_pass(self, quiet: bool, turn: int) -> None:
        release_freed_memory()
        counts = self._expect()

        # The M-step. The links need no normalising: the joint model divides counts as it reads them.
        self._links = counts.links
        for direction, positions in zip(self._directions, counts.positions):
            direction.maximize(positions.tables)
        for side, (linked, unlinked, multiple) in zip(self.sides, counts.words):
            side.maximize(linked, unlinked, multiple)

        if any(links.pruned for links in counts.links) and not self._has_pruned:
            limit = counts.links.by_words.limit
            log.info(f"aligning: keeping the {limit:,} likeliest word pairs, to stay within the memory limit")
            self._has_pruned = True
        name = self._directions[0].name
        share = self._agreed_share()
        self.history.append((name, share))
        report = log.debug if quiet else log.info
        report(f"aligning, {name}, pass {turn}: the directions agree on {share:.1%} of the words")

    def _agreed_share(self) -> float:
        linked = sum(side.text_counts[:, LINKED].sum() for side in self.sides)
        seen = sum(side.text_counts[:, SEEN].sum() for side in self.sides)
        return float(linked / seen)

    def state(self) -> State:
        """Returns all that one pass leaves to the next, for a run that resumes."""
        assert self._links
        return {
            "links": [[links.table.keys, links.table.values] for links in self._links],
            "tables": [direction.tables for direction in self._directions],
            "words": [side.text_counts for side in self.sides],
            "history": self.history,
        }

    def restore(self, state: State) -> None:
        self._links = self._no_links()
        for links, (keys, values) in zip(self._links, state["links"]):
            links.table = SparseTable(keys, values)
        for direction, tables in zip(self._directions, state["tables"]):
            direction.tables.update(tables)
        for side, counts in zip(self.sides, state["words"]):
            side.text_counts.copy_(counts)
        self.history = state["history"]
