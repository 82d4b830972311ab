"""Many lines in little memory: Python spends some 60 bytes on each string besides its letters."""

from collections.abc import Iterator, Sequence
from typing import Any

_BLOCK = 256


class PackedLines(Sequence[str]):
    """For lines with no line feed in them."""

    def __init__(self, lines: Sequence[str]) -> None:
        self._size = len(lines)
        self._blocks = ["\n".join(lines[start : start + _BLOCK]) for start in range(0, len(lines), _BLOCK)]
        self._open: tuple[int, list[str]] = (-1, [])

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[str]:
        for block in self._blocks:
            yield from block.split("\n")

    def _line(self, row: int) -> str:
        if self._open[0] != row // _BLOCK:
            self._open = row // _BLOCK, self._blocks[row // _BLOCK].split("\n")
        return self._open[1][row % _BLOCK]

    def __getitem__(self, rows: int | slice) -> Any:
        chosen = range(self._size)[rows]
        return self._line(chosen) if isinstance(chosen, int) else list(map(self._line, chosen))
