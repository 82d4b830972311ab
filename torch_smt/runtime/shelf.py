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
    """Returns a copy with each value of that kind changed, going through lists, tuples, dicts and dataclasses."""
    if isinstance(value, kind):
        return change(value)
    if isinstance(value, dict):
        return {key: map_leaves(item, kind, change) for key, item in value.items()}
    if isinstance(value, list):
        return [map_leaves(item, kind, change) for item in value]
    if isinstance(value, tuple):
        return tuple(map_leaves(item, kind, change) for item in value)
    if is_dataclass(value):
        value = copy.copy(value)
        vars(value).update(map_leaves(vars(value), kind, change))
    return value


@dataclass(frozen=True)
class _Place:
    """Stands for a tensor whose bytes lie in a spool."""

    start: int
    size: int
    dtype: torch.dtype
    shape: torch.Size


class Shelf(Generic[T]):
    """Holds items by number. If it `spills`, they lie in one scratch file, and what `get` gives is mapped from it."""

    def __init__(self, spills: bool) -> None:
        self._spool = Spool(0) if spills else None
        self._items: dict[int, Any] = {}

    def __len__(self) -> int:
        return len(self._items)

    def put(self, number: int, item: T) -> None:
        spool = self._spool
        if not spool:
            self._items[number] = item
            return

        def write(tensor: Tensor) -> _Place:
            spool.append(bytes(_ALIGNMENT - spool.size % _ALIGNMENT))  # bytes can be viewed as numbers only if aligned
            start = spool.append_tensor(tensor)
            return _Place(start=start, size=tensor.nbytes, dtype=tensor.dtype, shape=tensor.shape)

        self._items[number] = map_leaves(item, Tensor, write)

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


@dataclass(frozen=True)
class _SortedRows:
    """Some rows in the order of their buckets."""

    offsets: Tensor  # [buckets + 1] each bucket's first row
    columns: list[Tensor]


class Buckets:
    """Parts rows on disk by the hashes of their keys, so that each part can be grouped in memory."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._shelf: Shelf[_SortedRows] = Shelf(spills=True)

    def add(self, hashes: Tensor, columns: list[Tensor]) -> None:
        """Adds rows. `hashes` is [rows], and each column is [rows, ...]."""
        buckets = ((hashes >> 33) % self.count).int()  # a hash's high bits are its best mixed
        ends = torch.bincount(buckets, minlength=self.count).cumsum(0)
        order = buckets.argsort(stable=True)
        rows = _SortedRows(torch.nn.functional.pad(ends, (1, 0)), [column.index_select(0, order) for column in columns])
        self._shelf.put(len(self._shelf), rows)

    def _read(self, bucket: int, device: torch.device) -> list[Tensor]:
        parts = []
        for rows in self._shelf.each(torch.device("cpu")):
            start, end = rows.offsets[bucket : bucket + 2].tolist()
            parts.append([column[start:end] for column in rows.columns])
        return [torch.cat(column_parts).to(device) for column_parts in zip(*parts)]

    def each(self, device: torch.device) -> Iterator[list[Tensor]]:
        """Yields each bucket's columns."""
        return (self._read(bucket, device) for bucket in range(self.count))
