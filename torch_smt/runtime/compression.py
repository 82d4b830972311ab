"""Storing a state's large tensors in few bytes, with nothing lost.

Integers take the narrowest type that holds them. The bytes are then sorted into planes: the first byte of every row,
then the second, and so on. A plane's bytes are alike, such as the exponents of one column, so zstd shrinks it well.
"""

from typing import Any

import torch
import zstandard
from torch import Tensor

from torch_smt.runtime.errors import require
from torch_smt.runtime.parallel import map_batches

_PLANES = "compressed planes"
_LEAST_BYTES = 2**16
_WIDEST_ROW = 64
"""In bytes. The columns of a wider matrix, such as a network's, are all of a kind, and are taken as one."""
_INTEGER_TYPES = (torch.uint8, torch.int16, torch.int32, torch.int64)
_HOST = torch.device("cpu")


def _narrowest(tensor: Tensor) -> torch.dtype:
    if tensor.dtype not in _INTEGER_TYPES:
        return tensor.dtype
    least, most = map(int, tensor.aminmax())
    return next(kind for kind in _INTEGER_TYPES if torch.iinfo(kind).min <= least and most <= torch.iinfo(kind).max)


def _compressed(tensor: Tensor) -> dict[str, Any]:
    narrow = tensor.detach().cpu().to(_narrowest(tensor)).contiguous()
    row_bytes = narrow[0].nbytes if narrow[0].nbytes <= _WIDEST_ROW else narrow.element_size()
    rows = narrow.view(-1).view(torch.uint8).view(-1, row_bytes).numpy()
    frames = [zstandard.compress(plane.tobytes(), level=1) for plane in rows.T]
    return {
        _PLANES: torch.frombuffer(bytearray().join(frames), dtype=torch.uint8),
        "sizes": list(map(len, frames)),
        "stored type": narrow.dtype,
        "type": tensor.dtype,
        "shape": list(tensor.shape),
    }


def _expanded(stored: dict[str, Any]) -> Tensor:
    narrow = torch.empty(stored["shape"], dtype=stored["stored type"])
    rows = narrow.view(-1).view(torch.uint8).view(-1, len(stored["sizes"])).numpy()
    for place, plane in enumerate(stored[_PLANES].split(stored["sizes"])):
        frame = plane.numpy()
        require(zstandard.frame_content_size(frame) == len(rows), "a tensor's bytes do not fit its shape")
        rows[:, place] = memoryview(zstandard.decompress(frame))
    return narrow.to(stored["type"])


def _places(state: Any) -> list[tuple[Any, Any]]:
    """Returns each value of nested dicts and lists that is a tensor or stands for one, as its holder and its key."""
    places = []
    items = state.items() if isinstance(state, dict) else enumerate(state)
    for key, value in items:
        if isinstance(value, Tensor) or (isinstance(value, dict) and _PLANES in value):
            places.append((state, key))
        elif isinstance(value, dict | list):
            places += _places(value)
    return places


def compress(state: dict[str, Any]) -> None:
    """Replaces the large tensors in the state's dicts and lists."""
    places = [(holder, key) for holder, key in _places(state) if holder[key].nbytes >= _LEAST_BYTES]
    tensors = [holder[key] for holder, key in places]
    for (holder, key), stored in zip(places, map_batches(_compressed, tensors, _HOST), strict=True):
        holder[key] = stored


def expand(state: dict[str, Any]) -> None:
    """Undoes `compress`."""
    places = [(holder, key) for holder, key in _places(state) if isinstance(holder[key], dict)]
    stored = [holder[key] for holder, key in places]
    for (holder, key), tensor in zip(places, map_batches(_expanded, stored, _HOST), strict=True):
        holder[key] = tensor
