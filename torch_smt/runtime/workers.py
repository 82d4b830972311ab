"""Sharing work among the processes that torchrun starts. In a single process each function here does nothing."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, TypeVar

import torch
import torch.distributed as distributed
from torch import Tensor

from torch_smt.runtime.device import Device, resolve_device
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.memory import host_bytes
from torch_smt.runtime.movable import moved
from torch_smt.runtime.team import team, working_alone

T = TypeVar("T")
_PATIENCE = timedelta(days=7)
"""One worker may wait hours for another's stage. A death is noticed at once, by its connection closing."""


@contextmanager
def _talking() -> Iterator[None]:
    try:
        yield
    except torch.OutOfMemoryError:
        raise
    except RuntimeError as error:
        raise SmtError(f"worker {team.rank} lost touch with the others: {str(error).splitlines()[0][:200]}") from error


def is_launched() -> bool:
    return os.environ.get("WORLD_SIZE", "1") != "1" and {"RANK", "MASTER_ADDR"} <= os.environ.keys()


@contextmanager
def workers(device: str | torch.device = "auto") -> Iterator[int]:
    """Under torchrun, shares the training, aligning and translating inside it. Gives this worker's rank.

    Every worker must make the same calls on the same data, and gets the whole result. Let rank 0 write it.
    """
    if not is_launched() or team.size > 1:
        yield team.rank
        return
    on_gpu = str(device) != "cpu" and torch.cuda.is_available()
    if on_gpu:
        index, count = int(os.environ.get("LOCAL_RANK", os.environ["RANK"])), torch.cuda.device_count()
        require(":" not in str(device), "under torchrun each worker takes its own GPU: give the device as cuda")
        require(index < count, f"there are more workers than the {count} GPU(s)")
        torch.cuda.set_device(index)
    with _talking():
        distributed.init_process_group("cpu:gloo,cuda:nccl" if on_gpu else "gloo", timeout=_PATIENCE)
    team.rank, team.size = distributed.get_rank(), distributed.get_world_size()
    has_failed = True
    try:
        team.host_bytes = min(gathered(host_bytes()))
        team.card_bytes = min(gathered(torch.cuda.mem_get_info(index)[1])) if on_gpu else None
        yield team.rank
        gathered(None)  # no worker reports success before the one that writes has done so
        has_failed = False
    finally:
        team.rank, team.size, team.host_bytes, team.card_bytes = 0, 1, None, None
        # NCCL's shutdown waits for the others, which may be waiting for this worker. Its exit ends their wait.
        if not (has_failed and on_gpu):
            distributed.destroy_process_group()


def own(items: Sequence[T]) -> Sequence[T]:
    """This worker's share."""
    return items[team.rank :: team.size]


def own_run(size: int) -> slice:
    """This worker's share of so many items, as one run. The runs follow each other by rank."""
    return slice(size * team.rank // team.size, size * (team.rank + 1) // team.size)


def sum_over_workers(*tensors: Tensor) -> None:
    """In place."""
    with _talking():
        for tensor in tensors if team.size > 1 else ():
            distributed.all_reduce(tensor)


def from_owner(number: int, value: T | None, device: torch.device) -> T:
    """The value of the worker whose share holds item `number`. The others' values are not read."""
    owner = number % team.size
    box: list[Any] = [value]
    if team.size > 1:
        box = [moved(value, "cpu") if owner == team.rank else None]
        with _talking():
            distributed.broadcast_object_list(box, owner, device=torch.device("cpu"))
    return value if owner == team.rank else moved(box[0], device)  # type: ignore[return-value]


def gathered(value: T, device: torch.device | None = None) -> list[T]:
    """Each worker's value, by rank."""
    return [from_owner(rank, value, device or torch.device("cpu")) for rank in range(team.size)]


def side_by_side(jobs: Mapping[str, Callable[[], Any]], *, device: Device = "auto") -> dict[str, Any]:
    """Runs stages that need nothing of each other. Under torchrun each runs on one worker, and all get its result.

    Args:
        jobs: by name, a function with no arguments for each stage.
        device: where the results of other workers are put.

    Returns:
        Each stage's result, by name.
    """
    mine = own(list(jobs))
    with working_alone():
        results = {name: jobs[name]() for name in mine}
    return {name: from_owner(number, results.get(name), resolve_device(device)) for number, name in enumerate(jobs)}
