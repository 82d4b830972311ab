"""Sums, winners and rankings within groups of a flat tensor."""

import torch
from torch import Tensor

from torch_smt.runtime.device import uses_kernels

HASH_MULTIPLIER = -0x61C8864680B583EB  # 2^64 over the golden ratio, as a signed integer


def hash_columns(*columns: Tensor) -> Tensor:
    """One 64-bit key for each row of integer columns."""
    key = columns[0].long() * HASH_MULTIPLIER
    for column in columns[1:]:
        key = ((key ^ (key >> 29)) + column) * HASH_MULTIPLIER
    return key


def hash_rows(rows: Tensor) -> Tensor:
    """One 64-bit key for each row of an integer matrix, in the same few steps however wide it is."""
    salts = torch.arange(1, 2 * rows.shape[1], 2, device=rows.device) * HASH_MULTIPLIER
    mixed = rows * salts
    return mixed.bitwise_xor_(mixed >> 29).mul_(salts).sum(1)


def add_at(totals: Tensor, index: Tensor, weights: Tensor, mostly_zero: bool = False) -> None:
    """totals.flat[index] += weights, in the precision of `totals`."""
    index, weights = index.reshape(-1), weights.reshape(-1)
    if uses_kernels(totals.device):
        from torch_smt.tensors import kernels

        kernels.add_at(totals.view(-1).numpy(), index.contiguous().numpy(), weights.contiguous().numpy())
        return
    # Padding sends its zeros to one place, where they would queue: on a GPU that is to be repeatable, one at a time.
    if mostly_zero or torch.are_deterministic_algorithms_enabled():
        kept = weights.nonzero()[:, 0]
        index, weights = index[kept], weights[kept]
    totals.view(-1).index_add_(0, index, weights.to(totals.dtype))


def sum_by(index: Tensor, weights: Tensor, size: int) -> Tensor:
    """Float64 sums: a float32 counter stops growing at 2^24."""
    totals = torch.zeros(size, dtype=torch.float64, device=index.device)
    add_at(totals, index, weights)
    return totals


def winners(keys: Tensor, scores: Tensor) -> Tensor:
    """For each element, the first of the best-scoring elements that share its key."""
    if uses_kernels(keys.device):
        from torch_smt.tensors import kernels

        return torch.from_numpy(kernels.winners(keys.contiguous().numpy(), scores.contiguous().numpy()))
    order = scores.argsort(descending=True, stable=True)
    sorted_keys, by_key = keys[order].sort(stable=True)
    return order[by_key][torch.searchsorted(sorted_keys, keys)]


def number_groups(keys: Tensor) -> tuple[Tensor, int]:
    """An int32 number for each element, shared by equal keys, and how many there are. Their order is arbitrary."""
    if uses_kernels(keys.device):
        from torch_smt.tensors import kernels

        numbers, count = kernels.number_groups(keys.contiguous().numpy())
        return torch.from_numpy(numbers), count
    distinct, inverse = keys.unique(return_inverse=True)
    return inverse.int(), len(distinct)


def is_winner(keys: Tensor, scores: Tensor) -> Tensor:
    return winners(keys, scores) == torch.arange(len(keys), device=keys.device)


def rank_in_groups(groups: Tensor, scores: Tensor) -> tuple[Tensor, Tensor]:
    """The order by group and then falling score, ties kept in place, and each ordered element's rank in its group."""
    bits = scores.float().contiguous().view(torch.int32).long()
    rising = torch.where(bits < 0, -(bits & 0x7FFFFFFF), bits)  # integers that sort as the floats do
    order = ((groups.long() << 32) - rising).argsort(stable=True)
    ordered = groups.index_select(0, order)
    places = torch.arange(len(order), device=order.device)
    opens = ordered != ordered.roll(1)
    return order, places - (places * opens).cummax(0).values


def best_in_groups(groups: Tensor, scores: Tensor, limit: int, above: float | None = None) -> Tensor:
    """Indices of each group's `limit` best elements, by group and then falling score."""
    order, ranks = rank_in_groups(groups, scores)
    return order[ranks < limit if above is None else (ranks < limit) & (scores[order] > above)]


def least_kept(sizes: Tensor, room: int) -> int:
    """Given how many items have each worth, the least worth from which they fit in `room`; at most the highest."""
    return min(len(sizes) - 1, int((sizes.flip(0).cumsum(0) > room).sum()))
