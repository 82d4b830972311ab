"""A sequence whose items are built from tensors only when asked for."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import TypeVar, overload

Row = TypeVar("Row")
_ROWS_PER_STEP = 10_000


class LazyRows(Sequence[Row]):
    @abstractmethod
    def _read(self, rows: Sequence[int], /) -> Iterator[Row]: ...

    @overload
    def __getitem__(self, rows: int) -> Row: ...

    @overload
    def __getitem__(self, rows: slice) -> list[Row]: ...

    def __getitem__(self, rows: int | slice) -> Row | list[Row]:
        chosen = range(len(self))[rows]
        return next(self._read([chosen])) if isinstance(chosen, int) else list(self._read(chosen))

    def __iter__(self) -> Iterator[Row]:
        for start in range(0, len(self), _ROWS_PER_STEP):
            yield from self[start : start + _ROWS_PER_STEP]
