"""Running independent batches side by side on CPU threads."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import torch

T = TypeVar("T")
R = TypeVar("R")


def map_batches(work: Callable[[T], R], batches: Sequence[T], device: torch.device) -> Iterator[R]:
    """Results in order, so that sums over them do not depend on the number of threads.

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
                running.append(pool.submit(work, batch))
                if len(running) > threads + 1:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
    finally:
        torch.set_num_threads(threads)


def in_halves(work: Callable[[slice], R], size: int) -> list[R]:
    """The result for a whole batch; or for its parts, in order, if the GPU runs out of memory."""
    waiting, results = [slice(0, size)], []
    while waiting:
        part = waiting.pop()
        try:
            results.append(work(part))
            continue
        except torch.OutOfMemoryError:
            if part.stop - part.start < 2:
                raise
        torch.cuda.empty_cache()  # only here has the exception let go of the failed attempt's tensors
        middle = (part.start + part.stop) // 2
        waiting += [slice(middle, part.stop), slice(part.start, middle)]
    return results
