"""Sums, winners and rankings within groups of a flat tensor."""

import torch
from torch import Tensor

from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.tensors.packing import HASH_MULTIPLIER


def hash_columns(*columns: Tensor) -> Tensor:
    """Returns one 64-bit key for each row of integer columns."""
    key = columns[0].long() * HASH_MULTIPLIER
    for column in columns[1:]:
        key = ((key ^ (key >> 29)) + column) * HASH_MULTIPLIER
    return key


def hash_rows(rows: Tensor) -> Tensor:
    """Returns one 64-bit key for each row of an integer matrix, in the same few steps however wide it is."""
    salts = torch.arange(1, 2 * rows.shape[1], 2, device=rows.device) * HASH_MULTIPLIER
    mixed = rows * salts
    return mixed.bitwise_xor_(mixed >> 29).mul_(salts).sum(1)


def add_at(totals: Tensor, index: Tensor, weights: Tensor, mostly_zero: bool = False) -> None:
    """Adds each weight to its `index` in the flattened `totals`, in their precision."""
    index = index.reshape(-1)
    weights = weights.reshape(-1)
    if uses_kernels(totals.device, len(index)):
        from torch_smt.tensors import kernels

        kernels.add_at(totals.view(-1).numpy(), *arrays(index, weights))
        return
    # Padding sends its zeros to one place, where they would queue: on a GPU that is to be repeatable, one at a time.
    if mostly_zero or torch.are_deterministic_algorithms_enabled():
        kept = weights.nonzero()[:, 0]
        index = index[kept]
        weights = weights[kept]
    totals.view(-1).index_add_(0, index, weights.to(totals.dtype))


def sum_by(index: Tensor, weights: Tensor, size: int) -> Tensor:
    """Returns [size] the sum for each index. It is float64, since a float32 counter stops growing at 2^24."""
    totals = torch.zeros(size, dtype=torch.float64, device=index.device)
    add_at(totals, index, weights)
    return totals


def winners(keys: Tensor, scores: Tensor) -> Tensor:
    """Returns for each element the first of the best-scoring elements that share its key."""
    if uses_kernels(keys.device, len(keys)):
        from torch_smt.tensors import kernels

        return torch.from_numpy(kernels.winners(*arrays(keys, scores)))
    order = scores.argsort(descending=True, stable=True)
    sorted_keys, by_key = keys[order].sort(stable=True)
    return order[by_key][torch.searchsorted(sorted_keys, keys)]


def number_groups(keys: Tensor) -> tuple[Tensor, int]:
    """Returns an int32 number for each element, which equal keys share, and how many numbers there are."""
    distinct, inverse = keys.unique(return_inverse=True)
    return inverse.int(), len(distinct)


def is_winner(keys: Tensor, scores: Tensor) -> Tensor:
    return winners(keys, scores) == torch.arange(len(keys), device=keys.device)


def rank_in_groups(groups: Tensor, scores: Tensor) -> tuple[Tensor, Tensor]:
    """Returns the stable order by group and then by falling score, and each ordered element's rank in its group."""
    # 1. One sort does both, with the group in a key's high half and the score in its low half.
    bits = scores.float().contiguous().view(torch.int32).long()
    rising = torch.where(bits < 0, -(bits & 0x7FFFFFFF), bits)  # integers that sort as the floats do
    order = ((groups.long() << 32) - rising).argsort(stable=True)

    # 2. A rank is the distance from the latest element that opened a group.
    ordered = groups.index_select(0, order)
    places = torch.arange(len(order), device=order.device)
    opens = ordered != ordered.roll(1)
    return order, places - (places * opens).cummax(0).values


def best_in_groups(groups: Tensor, scores: Tensor, limit: int, above: float | None = None) -> Tensor:
    """Returns the indices of each group's `limit` best elements, by group and then by falling score."""
    order, ranks = rank_in_groups(groups, scores)
    is_kept = ranks < limit
    if above is not None:
        is_kept &= scores[order] > above
    return order[is_kept]


def least_kept(sizes: Tensor, room: int) -> int:
    """Returns the least worth from which items fit in `room`, or else the highest. `sizes` counts them by worth."""
    at_least_as_worthy = sizes.flip(0).cumsum(0)
    return min(len(sizes) - 1, int((at_least_as_worthy > room).sum()))
