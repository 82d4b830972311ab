"""Lines as a checkpoint holds them, which can be read one at a time as soon as it is loaded."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch

from torch_smt.runtime.checkpoint import State


class StoredLines(Sequence[str]):
    """For lines with no line feed in them."""

    def __init__(self, content: bytes) -> None:
        self._content = content
        ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
        self._starts = np.concatenate([[0], ends + 1])

    @classmethod
    def of(cls, lines: Iterable[str]) -> "StoredLines":
        return cls(b"".join(f"{line}\n".encode(errors="replace") for line in lines))

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, rows: int | slice) -> Any:
        chosen = range(len(self))[rows]
        if isinstance(chosen, range):
            return [self[row] for row in chosen]
        return self._content[self._starts[chosen] : self._starts[chosen + 1] - 1].decode(errors="replace")

    def state(self) -> State:
        return {"content": torch.from_numpy(np.frombuffer(self._content, np.uint8).copy())}

    @classmethod
    def from_state(cls, state: State) -> "StoredLines":
        return cls(state["content"].cpu().numpy().tobytes())
