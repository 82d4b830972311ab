"""How much memory a job may take. The budget sets the sizes of shards and tables, and so must not vary between runs."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath

import psutil
import torch

from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.team import team

LEAST = 2**30
_MOST = 2**50
_PROGRAM = 600 * 2**20
"""The bytes that Python, PyTorch, the compiled loops and the vocabularies take."""
_MACHINE_SHARE = 0.75
_GRAIN = 256 * 2**20
"""The default budget is a multiple of this, since a machine's size varies by a few pages from one boot to the next."""
_UNITS = {None: 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


@dataclass
class _Limit:
    size: int | None = None


_limit = _Limit()


def parse_size(size: int | str) -> int:
    """Returns the bytes in a size such as `2G`, `1500M` or `1.5GiB`."""
    match = re.fullmatch(r"(?P<number>\d{1,15}(?:\.\d+)?) ?(?:(?P<unit>[kmgt])i?)?b?", str(size).strip().lower())
    if not match:
        raise SmtError(f"memory must be a size such as 2G or 1500M, not {size!r}")
    return int(float(match["number"]) * _UNITS[match["unit"]])


def set_limit(size: int | str | None) -> None:
    """Sets the memory that this process may take. None restores the default, which is most of the machine's."""
    if size is None:
        _limit.size = None
        return
    limit = parse_size(size)
    require(limit >= LEAST, f"memory must be at least 1G, not {size}")
    require(limit <= _MOST, f"memory must be at most 1024T, not {size}")
    _limit.size = limit


def _cgroup_limits() -> list[int]:
    """Returns the memory limits of this process's Linux control group, and of each group above it.

    A container's limit lies at the root. Slurm and systemd put theirs further down, and often above the process's own
    group: a job has the limit, and its tasks have none.
    """
    if not _OWN_CGROUPS.exists():
        return []
    limits = []
    for line in _OWN_CGROUPS.read_text("utf-8", errors="surrogateescape").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:  # version 2 has one tree for all controllers
            tree, file_name = _CGROUP_ROOT, "memory.max"
        elif "memory" in controllers.split(","):
            tree, file_name = _CGROUP_ROOT / "memory", "memory.limit_in_bytes"
        else:
            continue
        own_folder = PurePosixPath(group.lstrip("/"))
        for folder in (own_folder, *own_folder.parents):
            with suppress(OSError, ValueError):  # a group with no limit has no such file, or it says "max"
                limits.append(int((tree / folder / file_name).read_bytes()))
    return limits


@cache
def _machine_memory() -> int:
    return min([psutil.virtual_memory().total, *_cgroup_limits()])


def host_bytes() -> int:
    """Returns this process's part of the machine, container or job, which it shares with the other local workers."""
    local_workers = int(os.environ.get("LOCAL_WORLD_SIZE", 1))
    return int(_machine_memory() * _MACHINE_SHARE) // local_workers


def working_bytes(device: torch.device) -> int:
    """Returns what a step's tensors may take: the limit less the program itself, and no more than a GPU has."""
    limit = _limit.size
    if limit is None:
        available = team.host_bytes or host_bytes()
        limit = max(LEAST, available // _GRAIN * _GRAIN)
    on_host = limit - _PROGRAM
    if device.type == "cpu":
        return on_host
    card_bytes = team.card_bytes or torch.cuda.mem_get_info(device)[1]
    return min(on_host, int(card_bytes * _MACHINE_SHARE))


def batch_items(device: torch.device, on_cpu: int, bytes_each: int) -> int:
    """Returns the size of a batch.

    On a CPU it is `on_cpu`, which the caller chose to fit the cache. On a GPU it is the power of two that takes up to a
    quarter of the free memory, but at most 256 times `on_cpu`.
    """
    if device.type == "cpu":
        return on_cpu
    free, total = torch.cuda.mem_get_info(device)
    free += torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    if torch.are_deterministic_algorithms_enabled():  # batches set the order of sums, and what is free varies
        free = (team.card_bytes or total) // 2
    fitting = max(2, free // (4 * bytes_each))
    power_of_two = 2 ** (fitting.bit_length() - 1)
    return min(256 * on_cpu, power_of_two)
