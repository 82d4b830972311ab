"""Many lines in little memory, or on disk: Python spends some 60 bytes on each string besides its letters."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from torch_smt.runtime.scratch import Spool

_BLOCK = 256


class PackedLines(Sequence[str]):
    """For lines with no line feed in them."""

    def __init__(self, lines: Iterable[str] = ()) -> None:
        self._spool, self._starts = Spool(), [0]
        self._last: list[str] = []
        self._open: tuple[int, list[str]] = (-1, [])
        self.extend(lines)

    def extend(self, lines: Iterable[str]) -> None:
        waiting = iter(lines)
        self._last += islice(waiting, _BLOCK - len(self._last))
        while len(self._last) == _BLOCK:
            self._spool.append("\n".join(self._last).encode())
            self._starts.append(self._spool.size)
            self._last = list(islice(waiting, _BLOCK))

    def __len__(self) -> int:
        return (len(self._starts) - 1) * _BLOCK + len(self._last)

    def _block(self, number: int) -> list[str]:
        if number == len(self._starts) - 1:
            return self._last
        opened = self._open  # another thread may replace it
        if opened[0] != number:
            start, end = self._starts[number : number + 2]
            opened = self._open = number, self._spool.read(start, end - start).decode().split("\n")
        return opened[1]

    def __iter__(self) -> Iterator[str]:
        for number in range(len(self._starts)):
            yield from self._block(number)

    def __getitem__(self, rows: int | slice) -> Any:
        chosen = range(len(self))[rows]
        if isinstance(chosen, int):
            return self._block(chosen // _BLOCK)[chosen % _BLOCK]
        if chosen.step != 1:
            return [self[row] for row in chosen]
        blocks = range(chosen.start // _BLOCK, -(-chosen.stop // _BLOCK))
        return [line for number in blocks for line in self._block(number)][chosen.start % _BLOCK :][: len(chosen)]
