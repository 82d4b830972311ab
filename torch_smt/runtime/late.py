"""Kernels that stand beside their tensor code, in files that must load without numba, which is slow to import."""

from collections.abc import Callable
from functools import cache, wraps
from importlib import import_module
from types import ModuleType
from typing import Any


class _LateModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self.__name__), name)


def late_module(name: str) -> Any:
    """Returns a stand-in for a module of kernels. The module is imported when one of its names is first read."""
    return _LateModule(name)


def _compiled_late(function: Callable[..., None], decorator: str) -> Callable[..., None]:
    @cache
    def compiled() -> Any:
        return getattr(import_module("torch_smt.runtime.compiler"), decorator)(function)

    @wraps(function)
    def run(*arguments: Any) -> None:
        compiled()(*arguments)

    return run


def late_kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Does as `compiler.bare_kernel`, but only at the function's first call."""
    return _compiled_late(function, "bare_kernel")


def late_vector_kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Does as `compiler.vector_kernel`, but only at the function's first call."""
    return _compiled_late(function, "vector_kernel")
