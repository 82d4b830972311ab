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

_PACKAGES = ("torch_smt", "torch", "builtins", "abc", "typing")


def _own_code(kind: type) -> list[object]:
    """What a user's class defines, so that editing a method is noticed. The version stands for our own code."""
    plain = FunctionType | staticmethod | classmethod | property | int | float | str | tuple
    return [
        (name, member)
        for base in kind.__mro__
        if base.__module__.partition(".")[0] not in _PACKAGES
        for name, member in vars(base).items()
        if isinstance(member, plain) and (isinstance(member, FunctionType) or not name.startswith("__"))
    ]


def _parts(value: Any) -> Iterable[object]:
    if isinstance(value, Mapping):
        return value.items()
    if isinstance(value, list | tuple):
        return ["\n".join(value)] if all(type(item) is str for item in value) else value
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, FunctionType):
        return value.__code__, value.__defaults__, [cell.cell_contents for cell in value.__closure__ or ()]
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, staticmethod | classmethod | property):
        return [value.fget if isinstance(value, property) else value.__func__]
    if isinstance(value, nn.Module):
        return value.state_dict(), _own_code(type(value))
    if hasattr(value, "__dict__") and not isinstance(value, type | ModuleType):
        return sorted(attributes(value).items()), _own_code(type(value))
    return [repr(value)]


def _pieces(value: Any, inside: frozenset[int]) -> Iterator[bytes]:
    yield f"<{type(value).__name__}".encode() if not isinstance(value, Tensor) else b"<Tensor"
    if isinstance(value, np.ndarray):
        yield value.tobytes()
    elif isinstance(value, Tensor):
        yield f"{value.dtype}{list(value.shape)}".encode()
        for part in chunks(value.detach().flatten()) if value.numel() else ():
            yield part.cpu().contiguous().view(torch.uint8).numpy().tobytes()
    elif isinstance(value, str | bytes):
        yield b"%d:%b" % (len(value), value.encode(errors="surrogatepass") if isinstance(value, str) else value)
    elif id(value) not in inside and not isinstance(value, torch.device):
        for item in _parts(value):
            yield from _pieces(item, inside | {id(value)})
    yield b">"


def fingerprint(*values: object) -> str:
    """Equal for objects of one class with equal attributes, on any device."""
    digest = hashlib.sha256()
    for piece in _pieces(values, frozenset()):
        digest.update(piece)
    return digest.hexdigest()
