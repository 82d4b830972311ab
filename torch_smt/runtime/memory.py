"""How much memory a job may take. The budget sets the sizes of shards and tables, and so must not vary between runs."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import torch

from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.team import team

LEAST, _MOST = 2**30, 2**50
_PROGRAM = 600 * 2**20
"""Python, PyTorch, the compiled loops and the vocabularies."""
_MACHINE_SHARE = 0.75
_UNKNOWN_MACHINE = 16 * 2**30


@dataclass
class _Limit:
    size: int | None = None


_limit = _Limit()


def parse_size(size: int | str) -> int:
    """Bytes, from `2G`, `1500M` or `1.5GiB`."""
    match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?(?:([kmgt])i?)?b?", str(size).strip().lower())
    if not match:
        raise SmtError(f"memory must be a size such as 2G or 1500M, not {size!r}")
    return int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " "))


def set_limit(size: int | str | None) -> None:
    require(size is None or parse_size(size) >= LEAST, f"memory must be at least 1G, not {size}")
    require(size is None or parse_size(size) <= _MOST, f"memory must be at most 1024T, not {size}")
    _limit.size = None if size is None else parse_size(size)


@cache
def _machine_memory() -> int:
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            sizes.append(int(Path(name).read_text()))
    return min(sizes, default=_UNKNOWN_MACHINE)


def host_bytes() -> int:
    """This process's part of the machine."""
    return int(_machine_memory() * _MACHINE_SHARE) // int(os.environ.get("LOCAL_WORLD_SIZE", 1))


def working_bytes(device: torch.device) -> int:
    """What a step's tensors may take: the limit or this process's part of the machine, and no more than a GPU has."""
    size = (_limit.size or max(LEAST, (team.host_bytes or host_bytes()) >> 28 << 28)) - _PROGRAM
    if device.type == "cpu":
        return size
    return min(size, int((team.card_bytes or torch.cuda.mem_get_info(device)[1]) * _MACHINE_SHARE))


def batch_items(device: torch.device, on_cpu: int, bytes_each: int) -> int:
    """On a CPU a batch fits the cache. On a GPU it takes up to a quarter of what is free, as a power of two."""
    if device.type == "cpu":
        return on_cpu
    free, total = torch.cuda.mem_get_info(device)
    free += torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    if torch.are_deterministic_algorithms_enabled():  # batches set the order of sums, and what is free varies
        free = (team.card_bytes or total) // 2
    fitting = free // (4 * bytes_each)
    return min(on_cpu << 8, 1 << max(fitting, 2).bit_length() - 1)
