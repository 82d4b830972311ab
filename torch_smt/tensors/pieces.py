"""Writing millions of lines as one gather over a table of strings."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torch_smt.tensors.ragged import Ragged


class Pieces:
    """Strings by number. Piece 0 is empty, so it pads."""

    def __init__(self) -> None:
        self._encoded = [b""]
        self._table: Ragged | None = None

    def add(self, strings: Sequence[str]) -> int:
        """Adds strings, and returns the number of the first."""
        self._encoded += [string.encode() for string in strings]
        self._table = None
        return len(self._encoded) - len(strings)

    def join(self, pieces: Tensor) -> bytes:
        """Returns the strings with those numbers, one after another, as UTF-8."""
        if self._table is None:
            letters = torch.from_numpy(np.frombuffer(b"".join(self._encoded), np.uint8).copy())
            self._table = Ragged.from_lengths(letters, torch.tensor([len(piece) for piece in self._encoded]))
        return self._table.select(pieces.cpu().long().flatten()).values.numpy().tobytes()
