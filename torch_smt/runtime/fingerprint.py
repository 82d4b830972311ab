"""Digests of data and models, which name the files of the stage cache."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torch_smt.runtime.movable import attributes
from torch_smt.runtime.scratch import chunks

_LIBRARIES = ("torch_smt", "torch", "builtins", "abc", "typing")
"""The packages whose code is not digested. The release's version stands for it."""
_PLAIN_MEMBERS = staticmethod | classmethod | property | int | float | str | tuple


def _users_code(kind: type) -> list[object]:
    """Returns the methods and constants that a user wrote in a class, so that an edit to one is noticed."""
    members: list[object] = []
    for base in kind.__mro__:
        if base.__module__.partition(".")[0] in _LIBRARIES:
            continue
        for name, member in vars(base).items():
            is_pythons_own = name.startswith("__")  # such as `__doc__`
            if isinstance(member, FunctionType) or (isinstance(member, _PLAIN_MEMBERS) and not is_pythons_own):
                members.append((name, member))
    return members


def _parts(value: Any) -> Iterable[object]:
    """Returns the values that a container, function or object is made of."""
    if isinstance(value, Mapping):
        return value.items()
    if isinstance(value, list | tuple):
        is_text = all(type(item) is str for item in value)
        return ["\n".join(value)] if is_text else value  # a vocabulary is far quicker to digest as one string
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, FunctionType):
        return value.__code__, value.__defaults__, [cell.cell_contents for cell in value.__closure__ or ()]
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, nn.Module):
        return value.state_dict(), _users_code(type(value))
    if hasattr(value, "__dict__") and not isinstance(value, type | ModuleType):
        return sorted(attributes(value).items()), _users_code(type(value))
    return [repr(value)]


def _serialized(value: Any, enclosing: frozenset[int]) -> Iterator[bytes]:
    """Yields the value as `<Type contents>`. `enclosing` has the ids of the values round it, so that a cycle ends."""
    kind = "Tensor" if isinstance(value, Tensor) else type(value).__name__
    yield f"<{kind}".encode()
    if isinstance(value, np.ndarray):
        yield value.tobytes()
    elif isinstance(value, Tensor):
        yield f"{value.dtype}{list(value.shape)}".encode()
        if value.numel():
            for chunk in chunks(value.detach().flatten()):
                yield chunk.cpu().contiguous().view(torch.uint8).numpy().tobytes()
    elif isinstance(value, str | bytes):
        yield f"{len(value)}:".encode()
        yield value.encode(errors="surrogatepass") if isinstance(value, str) else value
    elif id(value) not in enclosing and not isinstance(value, torch.device):
        for part in _parts(value):
            yield from _serialized(part, enclosing | {id(value)})
    yield b">"


def fingerprint(*values: object) -> str:
    """Returns a SHA-256 that is equal for objects of one class with equal attributes, on any device."""
    digest = hashlib.sha256()
    for piece in _serialized(values, frozenset()):
        digest.update(piece)
    return digest.hexdigest()
