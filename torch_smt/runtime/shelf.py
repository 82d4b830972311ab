"""Objects full of tensors, put aside on disk or handed to another process."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, is_dataclass
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor

from torch_smt.runtime.scratch import Spool
from torch_smt.runtime.transfer import sent

T = TypeVar("T")
_ALIGNMENT = 64


def map_leaves(value: Any, kind: Any, change: Callable[[Any], Any]) -> Any:
    """A copy, through lists, tuples, dicts and dataclasses, with each value of that kind changed."""
    if isinstance(value, kind):
        return change(value)
    if isinstance(value, dict):
        return {key: map_leaves(item, kind, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map_leaves(item, kind, change) for item in value)
    if is_dataclass(value):
        value = copy.copy(value)
        vars(value).update(map_leaves(vars(value), kind, change))
    return value


@dataclass(frozen=True)
class _Place:
    start: int
    size: int
    dtype: torch.dtype
    shape: torch.Size


class Shelf(Generic[T]):
    """Items by number. If it `spills`, they lie in one scratch file, and what `get` gives is mapped from it."""

    def __init__(self, spills: bool) -> None:
        self._spool = Spool(0) if spills else None
        self._items: dict[int, Any] = {}

    def __len__(self) -> int:
        return len(self._items)

    def put(self, number: int, item: T) -> None:
        spool = self._spool

        def write(tensor: Tensor) -> _Place:
            assert spool
            spool.append(bytes(_ALIGNMENT - spool.size % _ALIGNMENT))
            return _Place(spool.append_tensor(tensor), tensor.nbytes, tensor.dtype, tensor.shape)

        self._items[number] = map_leaves(item, Tensor, write) if spool else item

    def get(self, number: int, device: torch.device) -> T:
        if not self._spool:
            return self._items[number]
        content = self._spool.mapped()

        def read(place: _Place) -> Tensor:
            return sent(content[place.start : place.start + place.size].view(place.dtype).view(place.shape), device)

        return map_leaves(self._items[number], _Place, read)

    def drop(self, number: int) -> None:
        del self._items[number]

    def each(self, device: torch.device) -> Iterator[T]:
        return (self.get(number, device) for number in sorted(self._items))


class Buckets:
    """Rows parted on disk by their keys, so that each part can be grouped in memory."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._shelf: Shelf[tuple[Tensor, list[Tensor]]] = Shelf(True)  # where each bucket ends, and the columns

    def add(self, hashes: Tensor, columns: list[Tensor]) -> None:
        bucket = ((hashes >> 33) % self.count).int()
        ends, order = torch.bincount(bucket, minlength=self.count).cumsum(0), bucket.argsort(stable=True)
        self._shelf.put(len(self._shelf), (ends, [column.index_select(0, order) for column in columns]))

    def _read(self, bucket: int, device: torch.device) -> list[Tensor]:
        parts = [
            [column[int(ends[bucket - 1]) if bucket else 0 : int(ends[bucket])] for column in columns]
            for ends, columns in self._shelf.each(torch.device("cpu"))
        ]
        return [torch.cat(column).to(device) for column in zip(*parts)]

    def each(self, device: torch.device) -> Iterator[list[Tensor]]:
        return (self._read(bucket, device) for bucket in range(self.count))
