"""Compiling the fused CPU loops. Imported on first use, since numba is slow to load."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from numba.core.caching import FunctionCache

from torch_smt.runtime.progress import log


@cache
def _announce() -> None:
    log.info("compiling the CPU loops as they are needed; later runs will find them ready")


class _ForgivingCache(FunctionCache):
    """A cache that is damaged, or cannot be written, only costs the time to compile again."""

    def load_overload(self, *key: Any) -> Any:
        compiled = None
        try:
            compiled = super().load_overload(*key)
        except Exception:  # whatever unpickling makes of the bytes
            with suppress(OSError):
                self.flush()
        if compiled is None:
            _announce()
        return compiled

    def save_overload(self, *entry: Any) -> None:
        with suppress(Exception):
            super().save_overload(*entry)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first call, release the GIL, and cache on disk where a folder is writable."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    with suppress(RuntimeError):
        compiled._cache = _ForgivingCache(function)  # noqa: SLF001  # numba has no public way to choose the class
    return compiled


def bare_kernel(function: Callable[..., Any]) -> Any:
    """One that allocates nothing. Counting references to its arrays would cost as much as its work."""
    return kernel(function, _nrt=False)


def vector_kernel(function: Callable[..., Any]) -> Any:
    """A bare one on finite numbers, whose sums the compiler may regroup to fill its vector registers."""
    return kernel(function, _nrt=False, fastmath=True)


def inner(function: Callable[..., Any]) -> Any:
    """A step of bare kernels, which Python never calls."""
    return numba.njit(
        error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True
    )(function)
