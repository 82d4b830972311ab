"""Compiles the fused CPU loops with numba, and keeps them on disk. It is imported late, since numba is slow to load."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import is_jitted

from torch_smt.runtime.progress import log

STEP_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "forceinline": True,
}


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    """Yields a function's code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


def _names_read(function: Any) -> Iterator[tuple[str, Any]]:
    """Yields each name that a function reads from outside, with its value. `module.name` counts within its package."""
    names = sorted({name for code in _code_objects(function.__code__) for name in code.co_names})
    package = function.__module__.partition(".")[0]
    if function.__closure__:
        yield from inspect.getclosurevars(function).nonlocals.items()
    for name in names:
        value = function.__globals__.get(name)
        if not isinstance(value, ModuleType):
            yield name, value
        elif value.__name__.partition(".")[0] == package:
            yield from ((f"{name}.{member}", getattr(value, member, None)) for member in names)


@cache
def _source_of(path: str) -> bytes:
    return Path(path).read_bytes()


def _ingredients(compiled: Any, seen: set[int]) -> Iterator[object]:
    """Yields all that numba builds into a kernel: its code, options and constants, and those of all it calls."""
    if id(compiled) not in seen:
        seen.add(id(compiled))
        yield sorted(compiled.targetoptions.items())
        yield from _code_and_constants(compiled.py_func, seen)


def _code_and_constants(function: Any, seen: set[int]) -> Iterator[object]:
    yield function.__defaults__
    for code in _code_objects(function.__code__):
        yield code.co_code, code.co_names, [item for item in code.co_consts if not isinstance(item, CodeType)]
    for name, value in _names_read(function):
        if is_jitted(value):
            yield name, value.__name__
            yield from _ingredients(value, seen)
        elif isinstance(value, np.ndarray):
            yield name, value.dtype, value.shape, value.tobytes()
        elif isinstance(value, int | float | str | bytes | tuple | np.generic):
            yield name, value
        elif hasattr(value, "_fields"):  # a class of named tuples
            yield name, value._fields
        elif inspect.isfunction(inspect.unwrap(value)):  # an intrinsic or an overload, which its whole file defines
            yield name, _source_of(inspect.getfile(inspect.unwrap(value)))


def _tuple_layouts(kinds: Any) -> Iterator[object]:
    """Yields the fields and methods of the named tuples among some numba types.

    A kernel reads a field by its position, and the fused search has the methods of its contexts compiled into it.
    """
    for kind in kinds:
        if isinstance(kind, numba.types.BaseTuple):
            yield getattr(kind, "fields", ())
            members = vars(kind.instance_class) if isinstance(kind, numba.types.BaseNamedTuple) else {}
            for name, member in members.items():
                if inspect.isfunction(member) and not name.startswith("_"):
                    yield from _code_and_constants(member, set())
            yield from _tuple_layouts(kind.types)


def _digest(ingredients: Iterator[object]) -> str:
    return hashlib.sha256(repr(list(ingredients)).encode()).hexdigest()


@cache
def _announce_compiling() -> None:
    log.info("compiling the CPU loops as they are needed; later runs will find them ready")


class _KernelCache(FunctionCache):
    """Keeps a compiled kernel until anything that went into it changes.

    numba's own cache looks only at the kernel's file, and so misses a change in a step or a constant from another.
    A cache that is damaged, or cannot be written, only costs the time to compile again.
    """

    def __init__(self, compiled: Any) -> None:
        super().__init__(compiled.py_func)
        self._compiled = compiled

    @cached_property
    def _stamp(self) -> str:
        """It is made at the first call, when the steps that stand further down the kernel's file exist too."""
        return _digest(_ingredients(self._compiled, set()))

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), _digest(_tuple_layouts(signature))

    def load_overload(self, *key: Any) -> Any:
        self._cache_file._source_stamp = self._stamp  # noqa: SLF001  # numba has no public way to set it
        loaded = None
        try:
            loaded = super().load_overload(*key)
        except Exception:  # whatever unpickling makes of the bytes
            with suppress(OSError):
                self.flush()
        if loaded is None:
            _announce_compiling()
        return loaded

    def save_overload(self, *entry: Any) -> None:
        with suppress(Exception):
            super().save_overload(*entry)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Marks a function to be compiled at its first call. It releases the GIL, and is cached if a folder is writable."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    with suppress(RuntimeError):  # no folder is writable
        compiled._cache = _KernelCache(compiled)  # noqa: SLF001  # numba has no public way to choose the class
    return compiled


def bare_kernel(function: Callable[..., Any]) -> Any:
    """Marks a kernel that allocates nothing. Counting references to its arrays would cost as much as its work."""
    return kernel(function, _nrt=False)


def vector_kernel(function: Callable[..., Any]) -> Any:
    """Marks a bare kernel on finite numbers, whose sums the compiler may regroup to fill its vector registers."""
    return kernel(function, _nrt=False, fastmath=True)


def inner(function: Callable[..., Any]) -> Any:
    """Marks a step of bare kernels. It is compiled into each of them, and Python never calls it."""
    return numba.njit(**STEP_OPTIONS)(function)
