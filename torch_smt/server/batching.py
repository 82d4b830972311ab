"""A queue from which requests that arrive together share a batch, and long requests take turns with short ones.

Each item is due when it would be done if all the open requests had equal shares of the worker. That time is kept by a
clock which counts the work that each has had (fair queueing: Demers, Keshav and Shenker 1989). Batches take the items
that are due first. So a short request passes long ones, and no stream of short ones can stop a long one.
"""

import asyncio
import heapq
import time
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Any, Generic, NamedTuple, TypeVar

from torch_smt.server.settings import Refusal

Kind = TypeVar("Kind", bound=Hashable)
Item = TypeVar("Item")
Result = TypeVar("Result")

_LULL_SHARE = 0.15
_LONGEST_LULL = 0.02
"""Requests arrive together if they are no further apart than that share of a batch's time, or these seconds."""


@dataclass(eq=False)
class _Request:
    results: list[Any]
    missing: int
    answer: "asyncio.Future[list[Any]]"


class _Entry(NamedTuple):
    due: float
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
        self._open_requests = 0
        self._clock = 0.0
        self._expected = 0  # how many of the clients that the last batch has answered are not back yet
        self._all_have_come = asyncio.Event()
        self._lull = 0.0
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
        self._expected -= 1
        if not self._expected:
            self._all_have_come.set()
        if self._worker is None or self._worker.done():
            self._worker = asyncio.create_task(self._work_until_idle())
        self._open_requests += 1
        try:
            return await request.answer
        finally:
            self._open_requests -= 1

    async def _work_until_idle(self) -> None:
        while self._waiting:
            await self._wait_for_company()
            kind, batch = self._next_batch()
            start = time.monotonic()
            if batch:
                await self._run(kind, batch)
            self._lull = min(_LONGEST_LULL, _LULL_SHARE * (time.monotonic() - start))
            self._expected = len({entry.request for entry in batch if entry.request.answer.done()})

    async def _wait_for_company(self) -> None:
        """Clients that have just been answered tend to ask again at once, and a batch has a high fixed cost.

        So this waits until as many requests have come as were answered, unless there is a lull. A client that is alone
        never waits, since its own request is the one that was expected.
        """
        expected_before = None
        while self._expected > 0 and self._expected != expected_before and self._waiting_size < self._batch_size:
            expected_before = self._expected
            self._all_have_come.clear()
            with suppress(asyncio.TimeoutError):
                await asyncio.wait_for(self._all_have_come.wait(), self._lull)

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
        self._clock += (self._batch_size - room) / max(1, self._open_requests)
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
