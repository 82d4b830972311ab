"""A queue from which requests that arrive together share a batch, and long requests take turns with short ones.

Each item of a request is due when the request would have got to its end with the worker to itself, counted in the
items' sizes on a clock that the served items move on (self-clocked fair queueing, Golestani 1994). Batches take the
items that are due first. So a short request passes a long one, and no stream of short ones can stop a long one.
"""

import asyncio
import heapq
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import count
from typing import Any, Generic, NamedTuple, TypeVar

from torch_smt.server.settings import Refusal

Kind = TypeVar("Kind", bound=Hashable)
Item = TypeVar("Item")
Result = TypeVar("Result")

_LULL_SECONDS = 0.001
"""Requests arrive together if they are no further apart."""


@dataclass(eq=False)
class _Request:
    results: list[Any]
    missing: int
    answer: "asyncio.Future[list[Any]]"


class _Entry(NamedTuple):
    due: int
    number: int  # in the order of arrival, which settles a tie
    size: int
    request: _Request
    place: int  # among the request's items
    item: Any


class Batcher(Generic[Kind, Item, Result]):
    """All its methods run in the event loop, and only `work` runs in the executor.

    Args:
        work: returns a result for each item of a batch. Only items of one kind share a batch.
        batch_size: a batch is full when its items' sizes add up to this.
    """

    def __init__(self, work: Callable[[Kind, list[Item]], Sequence[Result]], batch_size: int, executor: Executor):
        self._work = work
        self._batch_size = batch_size
        self._executor = executor
        self._waiting: dict[Kind, list[_Entry]] = {}  # heaps, none of them empty
        self._waiting_size = 0
        self._numbers = count()
        self._clock = 0
        self._has_company = False  # whether several requests were about during the last batch
        self._worker: asyncio.Task[None] | None = None

    async def submit(self, kind: Kind, items: Sequence[Item], sizes: Sequence[int]) -> list[Result]:
        """Returns the result for each item, or raises what `work` raised for one of them."""
        if not items:
            return []
        request = _Request([None] * len(items), len(items), asyncio.get_running_loop().create_future())
        heap = self._waiting.setdefault(kind, [])
        due = self._clock
        for place, (item, size) in enumerate(zip(items, sizes, strict=True)):
            due += size
            heapq.heappush(heap, _Entry(due, next(self._numbers), size, request, place, item))
        self._waiting_size += sum(sizes)
        if self._worker is None or self._worker.done():
            self._worker = asyncio.create_task(self._work_until_idle())
        return await request.answer

    async def _work_until_idle(self) -> None:
        while self._waiting:
            if self._has_company:
                await self._wait_for_a_lull()
            kind, batch = self._next_batch()
            if batch:
                await self._run(kind, batch)
            self._has_company = bool(self._waiting) or len({entry.request for entry in batch}) > 1

    async def _wait_for_a_lull(self) -> None:
        """Clients that have just been answered tend to ask again at once, and a batch has a high fixed cost."""
        size_before = -1
        while size_before < self._waiting_size < self._batch_size:
            size_before = self._waiting_size
            await asyncio.sleep(_LULL_SECONDS)

    def _next_batch(self) -> tuple[Kind, list[_Entry]]:
        kind = min(self._waiting, key=lambda kind: self._waiting[kind][0])
        heap = self._waiting[kind]
        batch: list[_Entry] = []
        room = self._batch_size
        while heap and (not batch or heap[0].size <= room):
            entry = heapq.heappop(heap)
            self._waiting_size -= entry.size
            if not entry.request.answer.done():  # else it has failed, or was cancelled
                batch.append(entry)
                room -= entry.size
        if not heap:
            del self._waiting[kind]

        # The clock does not pass an item that still waits, or newcomers would have to queue behind all its request.
        if batch:
            first_left = [others[0].due for others in self._waiting.values()]
            self._clock = max(self._clock, min([batch[-1].due, *first_left]))
        return kind, batch

    async def _run(self, kind: Kind, batch: list[_Entry]) -> None:
        items = [entry.item for entry in batch]
        try:
            results = await asyncio.get_running_loop().run_in_executor(self._executor, self._work, kind, items)
        except Exception as error:
            await self._fail(kind, batch, error)
            return
        for entry, result in zip(batch, results):
            request = entry.request
            request.results[entry.place] = result
            request.missing -= 1
            if not request.missing and not request.answer.done():
                request.answer.set_result(request.results)

    async def _fail(self, kind: Kind, batch: list[_Entry], error: Exception) -> None:
        """One request's text must not fail the others, so each is tried by itself. A `Refusal` holds for them all."""
        requests = dict.fromkeys(entry.request for entry in batch)
        for request in requests:
            if len(requests) > 1 and not isinstance(error, Refusal):
                await self._run(kind, [entry for entry in batch if entry.request is request])
            elif not request.answer.done():
                request.answer.set_exception(error)
