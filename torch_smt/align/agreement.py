"""Training both directions on the product of their link posteriors (Liang, Taskar and Klein 2006).

The corpus goes by in shards. Each reads its word pairs' counts from the whole corpus's table, and adds to the next.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import torch
from torch import Tensor

from torch_smt.align.estimates import PairEstimates, WordEstimates
from torch_smt.align.joint import JointModel
from torch_smt.align.lexicon import CLOSING, FERTILITIES, LINKED, OPENING, SEEN, Lexicon, WordCounts
from torch_smt.align.shard_pass import Shard, ShardPass
from torch_smt.corpus.batches import batch_cells
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.shards import shard_pairs
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.models.base import AlignmentModel
from torch_smt.models.em import ModelCounts
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.device import release_freed_memory
from torch_smt.runtime.memory import working_bytes
from torch_smt.runtime.parallel import in_halves, map_batches
from torch_smt.runtime.progress import log, progress
from torch_smt.runtime.shelf import Shelf
from torch_smt.runtime.stages import Stages
from torch_smt.runtime.workers import from_owner, gathered, own, sum_over_workers, team
from torch_smt.tensors.groups import add_at, sum_by
from torch_smt.tensors.lookup import SparseTable
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import PAD, RESERVED

T = TypeVar("T")
_FEWEST_LINKS_KEPT = 1e-3
_BYTES_PER_ENTRY = 200
"""Of the whole budget, for each entry of a table. There are four tables, and the rest is the shard's."""
_HOST = torch.device("cpu")


def _count_words(side: WordEstimates, text: Ragged) -> None:
    tokens, size = text.values, len(side.vocabulary)
    marks = side.spelling.is_punctuation.float().index_select(0, tokens)
    side.own[:, SEEN] += torch.bincount(tokens, minlength=size)
    side.own[:, OPENING] += sum_by(tokens, marks.roll(1).index_fill_(0, text.offsets[:-1], 1), size)
    side.own[:, CLOSING] += sum_by(tokens, marks.roll(-1).index_fill_(0, text.offsets[1:] - 1, 1), size)


class AgreementTrainer:
    def __init__(
        self, corpus: EncodedBitext, lexicon: Lexicon, stages: Stages | None = None, settings: object = None
    ) -> None:
        """`lexicon` is what is known already, and sets the device. `settings` are all that the passes depend on."""
        self.corpus, self.device = corpus, lexicon.pairs.keys.device
        self.sides = (
            WordEstimates(lexicon.sides[0], corpus.src_vocabulary),
            WordEstimates(lexicon.sides[1], corpus.tgt_vocabulary),
        )
        self.runs = shard_pairs(corpus.src.lengths, corpus.tgt.lengths, self.device)
        self._own, self._alone = own(range(len(self.runs))), len(self.runs) == team.size == 1
        self._spills = len(self._own) > 1
        self._shards: Shelf[Shard] = Shelf(self._spills)
        self._links: Shelf[Tensor] = Shelf(self._spills)
        cells = batch_cells(self.device)
        for number in progress(self._own, "preparing shards") if self._spills else self._own:
            self._prepare(number, lexicon, cells)
            release_freed_memory()
        sum_over_workers(*(side.own for side in self.sides))
        for side in self.sides:
            side.types += int((side.ids[RESERVED:] < RESERVED).sum())
        # The last pass's links by word pair and by stem pair. A lone shard's run parallel to its slots, with no keys.
        self._totals: list[SparseTable] = []
        self._pruned = False
        self._stages, self._key = stages or Stages(None, self.device), (settings, cells, team.size, team.rank)
        self._tables: dict[str, list[dict[str, Tensor]]] = {}
        self.history: list[tuple[str, float]] = []  # each pass's model, and the share of words that it agreed on
        self._passes, self._resumed = 0, self._resume()

    def _prepare(self, number: int, lexicon: Lexicon, cells: int) -> None:
        src, tgt = (side.run(self.runs[number]).to(self.device) for side in (self.corpus.src, self.corpus.tgt))
        slotted = SlottedCorpus.of(src, tgt, cells)
        estimates = PairEstimates.of(lexicon, self.sides, slotted.keys).with_stems(self.sides, keyed=not self._alone)
        self._shards.put(number, Shard(slotted, estimates))
        size = sum(slots.numel() for slots in slotted.slots)
        self._links.put(number, torch.empty(size, dtype=torch.bfloat16, device=self.device))
        for side, text in zip(self.sides, (src, tgt)):
            _count_words(side, text)

    def _resume(self) -> int:
        """Takes up the last pass that every worker has whole, and returns its number."""
        stages = self._stages
        saved = [number for number in stages.passes() if stages.has(f"pass{number}", self._key)]
        passes = max(set.intersection(*map(set, gathered(saved))), default=0)
        state, whole = stages.load(f"pass{passes}", self._key), True
        for number in self._own if state else ():
            links = stages.load(f"pass{passes}-shard{number}", self._key, _HOST)
            whole &= links is not None
            if links:
                self._links.get(number, _HOST).copy_(links["links"])
        if not all(gathered(whole and state is not None)) or not state:
            if stages.passes() and not saved:
                log.info(f"aligning: the passes in {stages.folder} are of other data or settings, and are not used")
            return 0
        self._totals, self._tables = [SparseTable(*table) for table in state["totals"]], state["tables"]
        self.history = state["history"]
        for side, counts in zip(self.sides, state["words"]):
            side.own.copy_(counts)
        log.info(f"aligning: resuming after pass {passes}")
        return passes

    def _save_pass(self) -> None:
        totals = [[table.keys, table.values] for table in self._totals]
        state: State = {
            "totals": totals,
            "tables": self._tables,
            "history": self.history,
            "words": [side.own for side in self.sides],
        }
        self._stages.save(f"pass{self._passes}", self._key, state)
        gathered(None)  # the pass before is needed until every worker has this one
        for name in ("", *(f"-shard{number}" for number in self._own)):
            self._stages.drop(f"pass{self._passes - 1}{name}", self._key)

    def _open(
        self, number: int, words: tuple[Tensor, Tensor], directions: Sequence[AlignmentModel]
    ) -> tuple[ShardPass, Tensor]:
        shard, links = self._shards.get(number, self.device), self._links.get(number, self.device)
        estimates = shard.estimates
        wanted = estimates.keys, estimates.stem_keys
        counts = [table.values if self._alone else table.at(keys) for table, keys in zip(self._totals, wanted)]
        model = JointModel(estimates.cells(*counts), words, (directions[0], directions[1]))
        if self._alone:
            self._totals = []  # the model has them now
        by_batch = links.split([slots.numel() for slots in shard.slotted.slots])
        return ShardPass(shard.slotted, estimates, model, by_batch, not self._passes), links

    def last_pass(self, directions: Sequence[AlignmentModel], visit: Callable[[slice, ShardPass], T]) -> Iterator[T]:
        """What `visit` gives for each of this worker's shards, from its run of pairs and the trained model."""
        words = self.sides[0].table(), self.sides[1].table()
        for number in self._own:
            yield visit(self.runs[number], self._open_last(number, words, directions))

    def _open_last(self, number: int, words: tuple[Tensor, Tensor], directions: Sequence[AlignmentModel]) -> ShardPass:
        """Frees what only training needs."""
        shard = self._open(number, words, directions)[0]
        self._shards.drop(number)
        nothing = shard.estimates.links.new_zeros(0)
        shard = replace(shard, estimates=replace(shard.estimates, links=nothing, stem_slots=nothing))
        release_freed_memory()
        return shard

    def _count_shard(self, shard: ShardPass, counts: Sequence[ModelCounts], by_word: Sequence[Tensor]) -> list[Tensor]:
        """Its links by slot and by pair of stems."""
        batches, links = shard.slotted.batches, torch.zeros_like(shard.slotted.keys, dtype=torch.float64)
        steps = map_batches(
            lambda number: in_halves(partial(shard.step, number), len(batches[number].rows)),
            range(len(batches)),
            self.device,
        )
        for parts in progress(steps, shard.model.directions[0].name, len(batches)):
            for batch, slots, found, agreed, by_token in parts:
                add_at(links, slots, agreed)
                for side, ids in enumerate((batch.src_ids, batch.tgt_ids)):
                    counts[side].add(found[side])
                    for totals, weights in zip(by_word[side], by_token[side]):
                        add_at(totals, ids, weights)
        return [links.float(), shard.estimates.by_stem(links)]

    def _added(self, total: SparseTable, part: SparseTable) -> SparseTable:
        """Past the budget, the pairs with the fewest links are dropped."""
        total, limit = total.plus(part), working_bytes(self.device) // _BYTES_PER_ENTRY
        if len(total.keys) <= limit:
            return total
        if not self._pruned:
            log.info(f"aligning: keeping the {limit:,} likeliest word pairs, to stay within the memory limit")
        self._pruned = True
        return total.largest(limit)

    def _pass(self, directions: Sequence[AlignmentModel]) -> None:
        words, nothing = (self.sides[0].table(), self.sides[1].table()), torch.zeros(0, device=self.device)
        by_word = [nothing.new_zeros(3, len(side.vocabulary), dtype=torch.float64) for side in self.sides]
        counts = [ModelCounts(direction, self.device) for direction in directions]
        totals = empty = [SparseTable(nothing.long(), nothing)] * 2
        for number in self._own:
            shard, links = self._open(number, words, directions)
            found = self._count_shard(shard, counts, by_word)
            if self._spills and self.device != _HOST:
                self._links.get(number, _HOST).copy_(links)
            self._stages.save(f"pass{self._passes + 1}-shard{number}", self._key, {"links": links})
            keys = shard.estimates.keys, shard.estimates.stem_keys
            del shard, links
            if self._alone:
                totals = [SparseTable(nothing.long(), values) for values in found]
            else:
                parts = (SparseTable(*columns).filtered(columns[1] > 0) for columns in zip(keys, found))
                totals = list(map(self._added, totals, parts))
                del keys, found
                release_freed_memory()
        self._totals = totals if team.size == 1 else empty
        for rank in range(team.size if team.size > 1 else 0):
            self._totals = list(map(self._added, self._totals, from_owner(rank, totals, self.device)))
        sum_over_workers(*by_word, *(table for model in counts for table in model.tables.values()))
        for direction, own_counts, side, (linked, barren, multiple) in zip(directions, counts, self.sides, by_word):
            direction.maximize(own_counts.tables)
            side.own[:, LINKED] = linked
            side.own[:, FERTILITIES] = torch.stack([barren, side.own[:, SEEN] - barren - multiple, multiple], 1)
            side.own[PAD] = 0

    def train(self, directions: Sequence[AlignmentModel], passes: int, quiet: bool = False) -> None:
        name = directions[0].name
        for turn in range(1, passes + 1):
            if self._passes < self._resumed:
                for direction, tables in zip(directions, self._tables[name]):
                    direction.tables.update(tables)
                self._passes += 1
                continue
            release_freed_memory()
            self._pass(directions)
            self._passes += 1
            self._tables[name] = [dict(direction.tables) for direction in directions]
            share = float(
                sum(side.own[:, LINKED].sum() for side in self.sides)
                / sum(side.own[:, SEEN].sum() for side in self.sides)
            )
            self.history.append((name, share))
            self._save_pass()
            (log.debug if quiet else log.info)(
                f"aligning, {name}, pass {turn}: the directions agree on {share:.1%} of the words"
            )

    def learned(self) -> Lexicon:
        """This text's counts alone."""
        src, tgt = (WordCounts(side.vocabulary, side.own, side.classes) for side in self.sides)
        table = self._totals[0]
        if self._alone:
            table = SparseTable(self._shards.get(0, self.device).slotted.keys, table.values)
        return Lexicon((src, tgt), table.filtered(table.values >= _FEWEST_LINKS_KEPT))
