"""Sharing work among the processes of one job. In a single process each function here does nothing."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, TypeVar, cast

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
    """Turns the failure of an exchange between workers into an `SmtError`."""
    try:
        yield
    except torch.OutOfMemoryError:
        raise
    except RuntimeError as error:
        cause = str(error).partition("\n")[0][:200]
        raise SmtError(f"worker {team.rank} lost touch with the others: {cause}") from error


def _has_process_group() -> bool:
    return distributed.is_available() and distributed.is_initialized()


def _has_other_workers() -> bool:
    if _has_process_group():
        return distributed.get_world_size() > 1
    return os.environ.get("WORLD_SIZE", "1") != "1" and {"RANK", "MASTER_ADDR"} <= os.environ.keys()


def _take_own_gpu(device: Device) -> int:
    """Makes the GPU of this worker's local rank the current one, and returns its number."""
    require(":" not in str(device), "under torchrun each worker takes its own GPU: give the device as cuda")
    rank = distributed.get_rank() if _has_process_group() else os.environ["RANK"]
    index = int(os.environ.get("LOCAL_RANK", rank))
    count = torch.cuda.device_count()
    require(index < count, f"there are more workers than the {count} GPU(s)")
    torch.cuda.set_device(index)
    return index


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Redirects the descriptor itself, so that it also holds for what C++ code prints."""
    stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(stdout, 1)
        os.close(stdout)


def _open_group(backend: str) -> Any:
    """Returns a process group of all the workers, which is ours to destroy."""
    # The Gloo of torch 2.10 prints a line when it connects, which would shift every line of a command's output.
    with _talking(), _stdout_to_stderr():
        if _has_process_group():
            # The caller's own group may have no backend for the CPU, and would time out during a long stage.
            return distributed.new_group(backend=backend, timeout=_PATIENCE)
        distributed.init_process_group(backend, timeout=_PATIENCE)
        return distributed.group.WORLD


@contextmanager
def workers(device: Device = "auto") -> Iterator[int]:
    """Shares the training, aligning and translating inside it among a job's processes. Gives this worker's rank.

    The workers are those of the `torch.distributed` process group, if you have made one, which is left as it was.
    Otherwise they are those that torchrun started. Every worker must make the same calls on the same data, and gets
    the whole result. Let rank 0 write it.
    """
    if team.size > 1 or not _has_other_workers():
        yield team.rank
        return
    on_gpu = str(device) != "cpu" and torch.cuda.is_available()
    gpu = _take_own_gpu(device) if on_gpu else None
    group = _open_group("cpu:gloo,cuda:nccl" if on_gpu else "gloo")
    team.group = group
    team.rank = distributed.get_rank()
    team.size = distributed.get_world_size()
    has_failed = True
    try:
        team.host_bytes = min(gathered(host_bytes()))
        if on_gpu:
            team.card_bytes = min(gathered(torch.cuda.mem_get_info(gpu)[1]))
        yield team.rank
        gathered(None)  # no worker reports success before the one that writes has done so
        has_failed = False
    finally:
        team.disband()
        # NCCL's shutdown waits for the others, which may be waiting for this worker. Its exit ends their wait.
        if not (has_failed and on_gpu):
            distributed.destroy_process_group(group)


def own(items: Sequence[T]) -> Sequence[T]:
    """Returns this worker's share of the items, which are dealt out in turn."""
    return items[team.rank :: team.size]


def own_run(size: int) -> slice:
    """Returns this worker's share of so many items, as one run. The runs follow each other by rank."""
    return slice(size * team.rank // team.size, size * (team.rank + 1) // team.size)


def sum_over_workers(*tensors: Tensor) -> None:
    """Replaces each tensor's values, in place, by their sums over all workers."""
    if team.size == 1:
        return
    with _talking():
        for tensor in tensors:
            distributed.all_reduce(tensor, group=team.group)


def from_owner(number: int, value: T | None, device: torch.device) -> T:
    """Returns the `value` of the worker whose share holds item `number`. The other workers' values are not read."""
    owner = number % team.size
    is_owner = owner == team.rank
    if team.size > 1:
        box: list[Any] = [moved(value, "cpu") if is_owner else None]
        with _talking():
            distributed.broadcast_object_list(box, owner, group=team.group, device=torch.device("cpu"))
        if not is_owner:
            return moved(box[0], device)
    return cast(T, value)


def gathered(value: T, device: torch.device | None = None) -> list[T]:
    """Returns each worker's value, by rank."""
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
