"""The one runner of passes over a corpus. Shards, spilling, workers and resuming are here, so trainers hold none."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import torch
from torch import Tensor

from torch_smt.corpus.batches import batch_cells
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.shards import shard_pairs
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.device import release_freed_memory
from torch_smt.runtime.fingerprint import fingerprint
from torch_smt.runtime.progress import log, progress
from torch_smt.runtime.scratch import forget_mapped_pages
from torch_smt.runtime.shelf import Shelf
from torch_smt.runtime.stages import Stages
from torch_smt.runtime.team import team
from torch_smt.runtime.workers import gathered, own
from torch_smt.tensors.ragged import Ragged

D = TypeVar("D")
R = TypeVar("R")

_HOST = torch.device("cpu")
_MOST_SLOTS_IN_MEMORY = 2**24
"""The slots are a pass's largest table, and it reads them once and in order. So a scratch file serves them as well."""


@dataclass(frozen=True)
class Shard(Generic[D]):
    """A run of pairs, on the device."""

    number: int
    slotted: SlottedCorpus
    weight: float
    data: D  # what the trainer worked out for it beforehand
    last_links: Sequence[Tensor] = ()  # by batch and like its slots, if the trainer keeps them from pass to pass


class Resumable(Protocol):
    """All that one pass leaves to the next, but for the shards' last links."""

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class PassRunner(Generic[D]):
    """Each worker holds its own shards; if they are several, on disk."""

    def __init__(self, corpus: EncodedBitext, device: torch.device, stages: Stages | None = None) -> None:
        self.corpus = corpus
        self.device = device
        self.runs = shard_pairs(corpus.src.lengths, corpus.tgt.lengths, device, corpus.weights)
        self.is_whole = len(self.runs) == team.size == 1  # one shard holds the corpus
        self._own = own(range(len(self.runs)))  # the numbers of this worker's shards
        self._cells = min(gathered(batch_cells(device)))
        self._spills = len(self._own) > 1
        self._shards: Shelf[Shard[D]] = Shelf(self._spills)
        self._last_links: Shelf[Tensor] = Shelf(self._spills)  # it stays empty unless the trainer keeps links
        self._stages = stages or Stages(None, device)
        self._passes = 0
        self._key = fingerprint(self._cells, team.size, team.rank)  # of all that the passes so far depend on

    def prepare(self, describe: Callable[[SlottedCorpus, Ragged, Ragged], D], keeps_links: bool = False) -> None:
        """Batches each shard. `describe(its slots, its src, its tgt)` gives its data."""
        shards = progress(self._own, "preparing shards") if self._spills else self._own
        for number in shards:
            run = self.runs[number]
            src, tgt = (side.run(run).to(self.device) for side in (self.corpus.src, self.corpus.tgt))
            slotted = SlottedCorpus.of(src, tgt, self._cells)
            size = sum(slots.numel() for slots in slotted.slots)
            if self.device == _HOST and size > _MOST_SLOTS_IN_MEMORY and not self._spills:
                slotted = slotted.mapped()
            weight = 1.0 if self.corpus.weights is None else float(self.corpus.weights[run.start])
            self._shards.put(number, Shard(number, slotted, weight, describe(slotted, src, tgt)))
            if keeps_links:
                self._last_links.put(number, torch.empty(size, dtype=torch.bfloat16, device=self.device))
            del src, tgt, slotted
            release_freed_memory()

    def _visit(self, number: int, visit: Callable[[Shard[D]], R]) -> R:
        shard = self._shards.get(number, self.device)
        if not len(self._last_links):
            return visit(shard)
        links = self._last_links.get(number, self.device)
        slots = shard.slotted.slots
        by_batch = [part.view(like.shape) for part, like in zip(links.split([like.numel() for like in slots]), slots)]
        result = visit(replace(shard, last_links=by_batch))
        if self._spills and self.device != _HOST:
            self._last_links.get(number, _HOST).copy_(links)
        return result

    def each_shard(self, visit: Callable[[Shard[D]], R]) -> Iterator[R]:
        """Yields what `visit` gives for each of this worker's shards."""
        for number in self._own:
            yield self._visit(number, visit)
            if not self.is_whole:
                release_freed_memory()

    def _link_stages(self, passes: int) -> dict[int, str]:
        """Returns, by shard, the name that its last links are saved under."""
        if not len(self._last_links):
            return {}
        return {number: f"pass{passes}-shard{number}" for number in self._own}

    def _save(self, trainer: Resumable, passes: int, key: str) -> None:
        for number, name in self._link_stages(passes).items():
            self._stages.save(name, key, {"links": self._last_links.get(number, _HOST)})
            forget_mapped_pages()
        self._stages.save(f"pass{passes}", key, trainer.state())
        gathered(None)  # the pass before is needed until every worker has this one

    def _restore(self, trainer: Resumable, passes: int, key: str) -> bool:
        """Goes on from that pass if every worker has all of it, and tells whether they do."""
        link_stages = self._link_stages(passes)
        state = self._stages.load(f"pass{passes}", key)
        has_all = state is not None and all(self._stages.load(name, key, _HOST) for name in link_stages.values())
        if not all(gathered(has_all)) or state is None:
            return False
        for number, name in link_stages.items():
            saved = self._stages.load(name, key, _HOST) or {}
            self._last_links.get(number, _HOST).copy_(saved["links"])
        trainer.restore(state)
        return True

    def _drop(self, passes: int, key: str) -> None:
        for name in (f"pass{passes}", *self._link_stages(passes).values()):
            self._stages.drop(name, key)

    def run(self, trainer: Resumable, settings: object, passes: int, one_pass: Callable[[int], None]) -> None:
        """Calls `one_pass(1)` up to `one_pass(passes)`, or goes on from the last that an earlier run saved.

        A pass is known by its `settings`, such as its model with all its parameters, and by the passes before it.
        """
        if not self._stages.folder:
            for turn in range(1, passes + 1):
                one_pass(turn)
            return
        first = self._passes
        key = fingerprint(self._key, settings)
        done = next((turn for turn in range(passes, 0, -1) if self._restore(trainer, first + turn, key)), 0)
        if done:
            log.info(f"resuming after pass {first + done}")
        elif not first and self._stages.has_stale("pass*"):
            log.info(f"the passes in {self._stages.folder} are of other data or settings, and are not used")
        for turn in range(done + 1, passes + 1):
            one_pass(turn)
            self._save(trainer, first + turn, key)
            self._drop(first + turn - 1, key)
        self._passes = first + passes
        self._key = fingerprint(key, passes)
