"""Moving whole models between devices."""

import copy
from dataclasses import is_dataclass
from functools import cached_property
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from torch_smt.runtime.device import Device, resolve_device
from torch_smt.runtime.transfer import sent

T = TypeVar("T")
M = TypeVar("M", bound="Movable")


def attributes(value: object) -> dict[str, Any]:
    """Without what a `cached_property` has derived from the others."""
    kind = type(value)
    return {name: item for name, item in vars(value).items() if not isinstance(getattr(kind, name, 0), cached_property)}


def moved(value: T, device: torch.device | str) -> T:
    """A copy on that device, through containers, dataclasses, modules and `Movable`s. Shared parts stay shared."""
    copies: dict[int, Any] = {}

    def copy_of(item: Any) -> Any:
        if isinstance(item, Tensor):
            return sent(item, device)
        if isinstance(item, torch.device):
            return torch.device(device)
        if isinstance(item, nn.Module):
            return copy.deepcopy(item).to(device)
        if isinstance(item, dict):
            return {key: move(part) for key, part in item.items()}
        if type(item) in (list, tuple):
            return type(item)(map(move, item))
        if isinstance(item, Movable) or (is_dataclass(item) and not isinstance(item, type)):
            twin = copies[id(item)] = copy.copy(item)
            vars(twin).clear()
            vars(twin).update({name: move(part) for name, part in attributes(item).items()})
            return twin
        return item

    def move(item: Any) -> Any:
        if id(item) not in copies:
            copies[id(item)] = copy_of(item)
        return copies[id(item)]

    return move(value)


def moved_off_host(value: T, device: torch.device) -> T:
    """For what lies on the host, and so needs no copy to stay there."""
    return value if device.type == "cpu" else moved(value, device)


class Movable:
    """Gives a model `to`. The tensors of a subclass's own attributes move too."""

    def to(self: M, device: Device) -> M:
        """Moves it in place, as `nn.Module.to` does, and returns it.

        Raises:
            SmtError: if there is no such device.
        """
        parts = vars(moved(self, resolve_device(device)))
        vars(self).clear()
        vars(self).update(parts)
        return self
