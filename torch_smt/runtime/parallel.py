"""Running independent batches side by side on CPU threads."""

import gc
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial
from itertools import chain
from typing import TypeVar

import torch

from torch_smt.runtime.progress import progress

T = TypeVar("T")
R = TypeVar("R")


def map_batches(work: Callable[[T], R], batches: Sequence[T], device: torch.device) -> Iterator[R]:
    """Yields each batch's result in order, so that sums over them do not depend on the number of threads.

    Cache-sized batches are too small for PyTorch to split well: each gets one thread instead.
    """
    threads = torch.get_num_threads()
    if device.type != "cpu" or threads == 1 or len(batches) < 2:
        yield from map(work, batches)
        return
    torch.set_num_threads(1)
    try:
        with ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
            running: deque[Future[R]] = deque()
            for batch in batches:
                running.append(pool.submit(copy_context().run, work, batch))  # the threads are part of the job
                if len(running) > threads + 1:  # enough to keep the threads busy; more would only hold memory
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
    finally:
        torch.set_num_threads(threads)


def _in_halves(work: Callable[[slice], R], size: int) -> Iterator[R]:
    """Yields `work` of all `size` items, or if the GPU has no room for that, of each half, and so on."""
    waiting = [slice(0, size)]
    while waiting:
        part = waiting.pop()
        box = []  # a result leaves it as it is yielded, so that this frame does not keep its tensors alive
        try:
            box.append(work(part))
        except torch.OutOfMemoryError:
            if part.stop - part.start < 2:
                raise
        if box:
            yield box.pop()
            continue
        torch.cuda.empty_cache()  # only here has the exception let go of the failed attempt's tensors
        middle = (part.start + part.stop) // 2
        waiting += [slice(middle, part.stop), slice(part.start, middle)]


def map_parts(work: Callable[[int, slice], R], sizes: Sequence[int], device: torch.device, label: str) -> Iterator[R]:
    """Yields `work(number of a batch, some of its items)` over all items, in order.

    A batch for which the GPU has no room is done in halves. Each result is handed on before the next is made.
    """
    numbers = range(len(sizes))
    if device.type == "cpu":
        results = map_batches(lambda number: work(number, slice(0, sizes[number])), numbers, device)
        return iter(progress(results, label, len(sizes)))
    return chain.from_iterable(_in_halves(partial(work, number), sizes[number]) for number in progress(numbers, label))


def read_ahead(items: Iterable[T]) -> Iterator[T]:
    """Makes each item on another thread, while the caller works on the one before."""
    # Each item travels in a list, which is empty at the end, and which lets go of the item when it is yielded.
    waiting = ([item] for item in items)
    with ThreadPoolExecutor(1) as pool:
        coming: Future[list[T]] = pool.submit(next, waiting, [])
        while box := coming.result():
            coming = pool.submit(next, waiting, [])
            yield box.pop()


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pauses the garbage collector, for work on text.

    Such work makes many small objects and no cycles, and with torch loaded each search for cycles is slow.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
