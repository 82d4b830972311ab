"""Choosing a device, and the process-wide switches that go with it."""

import ctypes
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, Literal

import torch

from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.memory import set_limit
from torch_smt.runtime.progress import log, show_progress
from torch_smt.runtime.scratch import forget_mapped_pages
from torch_smt.runtime.team import local_rank, team

Device = str | torch.device

Job = Literal["training", "translating", "aligning"]

LEAST_CHARACTERS_FOR_A_GPU: dict[Job, int] = {"training": 200_000, "translating": 300_000, "aligning": 15_000_000}
"""Each is about the text that two CPU cores get through in five seconds, by the rates in docs/benchmarks.md.

The five seconds are an assumption, for starting CUDA, loading its kernels and Triton's, and checking those: none of it
was timed on a card. `recipes/benchmarks/gpu.py` prints the time that a start takes, to correct them by.

Two cores align 3 MB a second, and translate 60 kB. They train on 60 kB a second at best, and far less in a small
corpus, so that threshold is lower. Counting n-grams or making a glossary is about as quick as aligning.
"""
_LEAST_ELEMENTS_FOR_KERNELS = 2**17

_job_uses_kernels: ContextVar[bool | None] = ContextVar("job uses kernels", default=None)


@cache
def _gpu_works() -> bool:
    """Tries one sum on the card. PyTorch also lists cards that are busy, full, or too old for its build."""
    try:
        torch.ones(2, device=torch.device("cuda", 0)).sum().item()
    except RuntimeError as error:
        cause = str(error).partition("\n")[0]
        log.warning(f"the GPU does not work, so the CPU takes over ({cause})")
        return False
    return True


def resolve_device(name: Device = "auto") -> torch.device:
    """Returns the device with that name. `auto` is the GPU if there is one that works, and else the CPU."""
    name = str(name)
    if name == "auto":
        # Workers have started on their cards already, and must all compute in the same way.
        name = "cuda" if torch.cuda.is_available() and (team.size > 1 or _gpu_works()) else "cpu"
    if name == "cpu":
        return torch.device("cpu")
    match = re.fullmatch(r"cuda(?::(\d+))?", name)
    if not match:
        raise SmtError(f"unknown device {name!r}: use auto, cpu, cuda or cuda:N")
    require(torch.cuda.is_available(), f"device {name} was asked for, but PyTorch finds no GPU: use --device cpu")
    index, count = int(match[1] or local_rank()), torch.cuda.device_count()
    require(index < count, f"device {name} was asked for, but PyTorch finds only {count} GPU(s)")
    return torch.device("cuda", index)


def is_small_job(job: Job, characters: float) -> bool:
    """Tells whether a CPU would be done before a GPU had started. Workers have started on their cards already."""
    return characters < LEAST_CHARACTERS_FOR_A_GPU[job] and team.size == 1


def device_for(name: Device, characters: float, job: Job = "training") -> torch.device:
    """As `resolve_device`, but `auto` leaves a small job to the CPU."""
    return resolve_device("cpu" if str(name) == "auto" and is_small_job(job, characters) else name)


def characters_in(*texts: Sequence[str]) -> int:
    """Returns an estimate, from evenly spaced lines."""
    samples = [text[:: len(text) // 100 + 1] for text in texts]
    return sum(sum(map(len, sample)) * len(text) // max(1, len(sample)) for sample, text in zip(samples, texts))


@contextmanager
def job_of(size: float, least: int) -> Iterator[None]:
    """Chooses for all the steps inside whether they use the fused CPU loops: they do if `size` reaches `least`.

    A small job is done before numba has loaded, let alone compiled. A large one needs the loops even for its small
    steps, since they are many. Of nested jobs the outermost chooses, as it knows the most. The choice ends with the
    block, so a generator must not yield inside it.
    """
    outer_choice = _job_uses_kernels.get()
    token = _job_uses_kernels.set(size >= least if outer_choice is None else outer_choice)
    try:
        yield
    finally:
        _job_uses_kernels.reset(token)


def uses_kernels(device: torch.device, elements: int = 0) -> bool:
    """Tells whether a fused CPU loop should stand in for the tensor code that every device can run.

    Outside of any `job_of`, a step goes by the number of `elements` that it has to work through.
    """
    if device.type != "cpu":
        return False
    forced = os.environ.get("TORCH_SMT_KERNELS")
    if forced in ("0", "1"):
        return forced == "1"
    choice = _job_uses_kernels.get()
    return elements >= _LEAST_ELEMENTS_FOR_KERNELS if choice is None else choice


def arrays(*tensors: torch.Tensor) -> tuple[Any, ...]:
    """Returns the tensors as a kernel takes them. It can write to those that are contiguous."""
    return tuple(tensor.contiguous().numpy() for tensor in tensors)


def release_freed_memory() -> None:
    """Between stages: glibc keeps what mid-sized tensors free, and the next stage's big ones cannot use it."""
    forget_mapped_pages()
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)


def configure(
    *, quiet: bool = False, threads: int | None = None, deterministic: bool = False, memory: int | str | None = None
) -> None:
    """Turns on progress messages, and sets what holds for the whole process.

    Args:
        quiet: show only warnings.
        threads: CPU threads.
        deterministic: make GPU sums repeatable, but slower.
        memory: such as "2G", for alignment, language model and phrase training. The default is most of the machine's.
    """
    if memory is not None:
        set_limit(memory)
    show_progress(not quiet)
    if threads is not None:
        require(1 <= threads <= 4096, f"threads must be at least 1 and at most 4096, not {threads}")
        torch.set_num_threads(threads)
    if deterministic:
        os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
        torch.use_deterministic_algorithms(True, warn_only=True)
