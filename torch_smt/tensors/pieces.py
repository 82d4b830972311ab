"""Writing millions of lines as one gather over a table of strings."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torch_smt.runtime.device import uses_kernels
from torch_smt.tensors.ragged import Ragged


class Pieces:
    """Strings by number. Piece 0 is empty, so it pads."""

    def __init__(self) -> None:
        self._encoded = [b""]
        self._table: Ragged | None = None

    def add(self, strings: Sequence[str]) -> int:
        """Returns the number of the first."""
        self._encoded += [string.encode() for string in strings]
        self._table = None
        return len(self._encoded) - len(strings)

    def join(self, pieces: Tensor) -> bytes:
        if self._table is None:
            letters = torch.from_numpy(np.frombuffer(b"".join(self._encoded), np.uint8).copy())
            self._table = Ragged.from_lengths(letters, torch.tensor([len(piece) for piece in self._encoded]))
        pieces = pieces.cpu().long().contiguous().view(-1)
        if not uses_kernels(pieces.device):
            return self._table.select(pieces).values.numpy().tobytes()
        from torch_smt.tensors import kernels

        return kernels.join_pieces(self._table.values.numpy(), self._table.offsets.numpy(), pieces.numpy()).tobytes()
