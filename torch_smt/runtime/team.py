"""This process's place among the workers of a job. `workers.py` sets it, and the modules below that one read it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any


@dataclass
class _Team:
    rank: int = 0
    size: int = 1
    group: Any = None  # the `torch.distributed` process group that the workers talk through
    host_bytes: int | None = None  # the least memory that any worker has, so that all plan alike
    card_bytes: int | None = None  # likewise for their GPUs

    def disband(self) -> None:
        """Makes this a process by itself again."""
        vars(self).update(vars(_Team()))


team = _Team()


def local_rank() -> int:
    """Returns this worker's number on its own machine, which is also the number of its GPU."""
    if team.size == 1:
        return 0
    return int(os.environ.get("LOCAL_RANK", team.rank))


@contextmanager
def working_alone() -> Iterator[None]:
    """Inside, this worker shares nothing, and waits for no other."""
    rank, size = team.rank, team.size
    team.rank, team.size = 0, 1
    try:
        yield
    finally:
        team.rank, team.size = rank, size
