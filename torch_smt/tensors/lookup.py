"""Batched lookup of integer keys, and the sparse table built on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torch_smt.runtime.device import arrays, uses_kernels


def find_sorted(keys: Tensor, queries: Tensor) -> Tensor:
    """Returns each query's place among the sorted keys, or -1."""
    if not len(keys):
        return torch.full_like(queries, -1)
    places = torch.searchsorted(keys, queries.contiguous()).clamp_(max=len(keys) - 1)
    return places.masked_fill_(keys.take(places) != queries, -1)


class KeyIndex:
    """Does `find_sorted` for keys that are asked about very often. Its kernel builds a hash table at first use."""

    def __init__(self, keys: Tensor) -> None:
        self.keys = keys

    @cached_property
    def buckets(self) -> np.ndarray:
        from torch_smt.tensors import kernels

        return kernels.build_buckets(self.keys.numpy())

    def find(self, queries: Tensor) -> Tensor:
        if not uses_kernels(queries.device, queries.numel()):
            return find_sorted(self.keys, queries)
        from torch_smt.tensors import kernels

        places = kernels.find_all(self.buckets, self.keys.numpy(), queries.contiguous().view(-1).numpy())
        return torch.from_numpy(places).view(queries.shape)


MOST_KEYED = 2**31
"""Rows and columns of `pair_keys` must be below this."""


def pair_keys(rows: Tensor, columns: Tensor) -> Tensor:
    """Returns keys that sort by row, then column, and stay valid when a vocabulary grows."""
    return (rows.long() << 32) | columns


def split_keys(keys: Tensor) -> tuple[Tensor, Tensor]:
    return keys >> 32, keys & 0xFFFFFFFF


def key_rows(keys: Tensor) -> Tensor:
    return keys >> 32


@dataclass(frozen=True)
class SparseTable:
    keys: Tensor  # [entries], sorted `pair_keys`
    values: Tensor  # [entries]

    @classmethod
    def empty(cls, device: torch.device) -> "SparseTable":
        values = torch.zeros(0, dtype=torch.float32, device=device)
        return cls(values.long(), values)

    @classmethod
    def summed(cls, keys: Tensor, values: Tensor) -> "SparseTable":
        distinct, inverse = keys.unique(return_inverse=True)
        return cls(distinct, values.new_zeros(len(distinct)).index_add_(0, inverse, values))

    def get(self, rows: Tensor, columns: Tensor) -> Tensor:
        """Returns the values at broadcast rows and columns; 0 where there is no entry."""
        return self.at(pair_keys(rows, columns))

    def at(self, keys: Tensor) -> Tensor:
        places = find_sorted(self.keys, keys)
        if not len(self.keys):
            return self.values.new_zeros(places.shape)
        return self.values.take(places) * (places >= 0)

    def plus(self, other: "SparseTable") -> "SparseTable":
        """Returns the table of both's entries, with the values of equal keys summed."""
        if not uses_kernels(self.keys.device, len(self.keys) + len(other.keys)):
            return SparseTable.summed(torch.cat([self.keys, other.keys]), torch.cat([self.values, other.values]))
        from torch_smt.tensors import kernels

        keys, values = kernels.merge_sorted(*arrays(self.keys, self.values, other.keys, other.values))
        return SparseTable(torch.from_numpy(keys), torch.from_numpy(values))

    def largest(self, count: int) -> "SparseTable":
        """Returns about so many of the largest entries, and rather fewer than more. A sample sets the threshold."""
        sample = self.values[:: len(self.values) // 100_000 + 1].sort(descending=True).values
        return self.filtered(self.values > sample[len(sample) * count // len(self.values)])

    def filtered(self, keep: Tensor) -> "SparseTable":
        kept = keep.nonzero()[:, 0]
        return SparseTable(self.keys[kept], self.values[kept])
