"""The best binary tree of straight and inverted nodes over each sentence (Tromble and Eisner 2009).

A tree scores the sum of gains[i, j] over the pairs i < j that it swaps. An inverted node swaps each word of its left
child with each of its right, so with two-dimensional prefix sums its gain is four look-ups.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad


@dataclass(frozen=True)
class Chart:
    """Each span's best node, as [batch, start, width]."""

    scores: Tensor
    splits: Tensor  # the left child's width
    inverted: Tensor
    lengths: Tensor  # [batch]

    def positions(self) -> Tensor:
        """[batch, words] where each word goes. Padding stays in place."""
        size, width = self.splits.shape[:2]
        rows, starts = (
            torch.arange(size, device=self.lengths.device)[:, None],
            torch.arange(width, device=self.lengths.device),
        )
        # Each word follows its own way down from the root.
        first, span = torch.zeros_like(starts).expand(size, -1), self.lengths[:, None].expand(-1, width)
        position = torch.zeros_like(first)
        for _ in range(width - 1):
            split, inverted = self.splits[rows, first, span], self.inverted[rows, first, span]
            is_right = (starts >= first + split) & (span > 1)
            position = position + torch.where(is_right, split * ~inverted, (span - split) * inverted)
            first, span = first + split * is_right, torch.where(is_right, span - split, split).clamp(min=1)
        return torch.where(starts < self.lengths[:, None], position, starts)

    def brackets(self, row: int, words: Sequence[str]) -> str:
        """In the src order: [straight] and ⟨inverted⟩ nodes, with runs of one kind joined."""
        splits, inverted = self.splits[row].tolist(), self.inverted[row].tolist()

        def node(start: int, width: int, parent: bool | None) -> str:
            if width == 1:
                return words[start]
            split, kind = splits[start][width], inverted[start][width]
            children = f"{node(start, split, kind)} {node(start + split, width - split, kind)}"
            return children if kind == parent else f"⟨{children}⟩" if kind else f"[{children}]"

        return node(0, len(words), None)


def best_trees(gains: Tensor, lengths: Tensor) -> Chart:
    """`gains` is [batch, words, words]. A tie goes to the straight node."""
    size, width = gains.shape[:2]
    sums = pad(gains.double().cumsum(1).cumsum(2), (1, 0, 1, 0))
    scores = sums.new_zeros(size, width, width + 1)
    splits, inverted = torch.ones_like(scores, dtype=torch.long), torch.zeros_like(scores, dtype=torch.bool)
    for span in range(2, width + 1):
        start, left = (
            torch.arange(width - span + 1, device=gains.device)[:, None],
            torch.arange(1, span, device=gains.device),
        )
        middle, end = start + left, start + span
        swap = sums[:, middle, end] - sums[:, start, end] - sums[:, middle, middle] + sums[:, start, middle]
        best, split = (scores[:, start, left] + scores[:, middle, span - left] + swap.clamp(min=0)).max(2)
        scores[:, : len(start), span], splits[:, : len(start), span] = best, split + 1
        inverted[:, : len(start), span] = swap.gather(2, split[..., None])[..., 0] > 1e-9
    return Chart(scores, splits, inverted, lengths)
