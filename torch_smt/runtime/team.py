"""This process's place among the workers that torchrun starts."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class _Team:
    rank: int = 0
    size: int = 1
    host_bytes: int | None = None  # the least memory that any worker has, so that all plan alike
    card_bytes: int | None = None


team = _Team()


def local_rank() -> int:
    return int(os.environ.get("LOCAL_RANK", team.rank)) if team.size > 1 else 0


@contextmanager
def working_alone() -> Iterator[None]:
    """Inside, this worker shares nothing, and waits for no other."""
    place, (team.rank, team.size) = (team.rank, team.size), (0, 1)
    try:
        yield
    finally:
        team.rank, team.size = place
