"""Copies between the host and a GPU that do not make the host wait."""

from collections.abc import Sequence

import torch
from torch import Tensor

_MOST_PINNED_BYTES = 2**26
"""PyTorch keeps pinned memory for good, and a copy this large hides the wait anyway."""


def sent(tensor: Tensor, device: torch.device | str) -> Tensor:
    """Does `tensor.to(device)` through pinned memory. A plain copy would wait for all that the GPU has queued."""
    leaves_host = tensor.is_cpu and torch.device(device).type == "cuda"
    if leaves_host and not tensor.is_sparse and tensor.nbytes <= _MOST_PINNED_BYTES:
        # Memory is pinned under the current card. That would open a context on GPU 0, whichever the user chose.
        with torch.cuda.device(device):
            return tensor.contiguous().pin_memory().to(device, non_blocking=True)
    return tensor.to(device)


def constant(values: Sequence[object], device: torch.device) -> Tensor:
    """Returns Python numbers as a tensor on the device."""
    return sent(torch.tensor(values), device)
