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


def _derived_names(value: object) -> set[str]:
    """Returns the names of the attributes that a `cached_property` has derived from the others."""
    return {name for name in vars(value) if isinstance(getattr(type(value), name, None), cached_property)}


def attributes(value: object) -> dict[str, Any]:
    """Returns an object's attributes by name, without the derived ones."""
    derived = _derived_names(value)
    return {name: item for name, item in vars(value).items() if name not in derived}


def _set_attributes(value: object, new: dict[str, Any]) -> None:
    """Sets attributes, even of a frozen dataclass, and forgets what was derived from the old ones."""
    vars(value).update(new)
    for name in _derived_names(value):
        del vars(value)[name]


def moved(value: T, device: torch.device | str) -> T:
    """Returns a copy on that device, going through containers, dataclasses, modules and `Movable`s.

    A part that occurs twice is copied once, and so stays shared.
    """
    copies: dict[int, Any] = {}  # by the original's id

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
            twin = copy.copy(item)
            copies[id(item)] = twin  # before its parts are moved, since one may point back to it
            _set_attributes(twin, {name: move(part) for name, part in attributes(item).items()})
            return twin
        return item

    def move(item: Any) -> Any:
        if id(item) not in copies:
            copies[id(item)] = copy_of(item)
        return copies[id(item)]

    return move(value)


def moved_off_host(value: T, device: torch.device) -> T:
    """Moves a value that lies on the host. Unlike `moved`, it makes no copy if the value is to stay there."""
    return value if device.type == "cpu" else moved(value, device)


class Movable:
    """Gives a model `to`. The tensors of a subclass's own attributes move too."""

    def to(self: M, device: Device) -> M:
        """Moves it in place, as `nn.Module.to` does, and returns it.

        Raises:
            SmtError: if there is no such device.
        """
        _set_attributes(self, vars(moved(self, resolve_device(device))))
        return self
