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
        """Returns [batch, words] where each word goes. Padding stays in place."""
        size, longest = self.splits.shape[:2]
        rows = torch.arange(size, device=self.lengths.device)[:, None]
        places = torch.arange(longest, device=self.lengths.device)

        # Each word walks down from the root. These are [batch, words]: its node, and the words put before that node.
        start = torch.zeros_like(places).expand(size, -1)
        width = self.lengths[:, None].expand(-1, longest)
        before = torch.zeros_like(start)
        for _ in range(longest - 1):
            left_width = self.splits[rows, start, width]
            right_width = width - left_width
            inverted = self.inverted[rows, start, width]
            goes_right = (places >= start + left_width) & (width > 1)
            before = before + torch.where(goes_right, left_width * ~inverted, right_width * inverted)
            start = start + left_width * goes_right
            width = torch.where(goes_right, right_width, left_width).clamp(min=1)
        return torch.where(places < self.lengths[:, None], before, places)

    def brackets(self, row: int, words: Sequence[str]) -> str:
        """Returns one tree in the src order, with [straight] and ⟨inverted⟩ nodes. Runs of one kind are joined."""
        splits = self.splits[row].tolist()
        inverted = self.inverted[row].tolist()

        def node(start: int, width: int, parent_is_inverted: bool | None) -> str:
            if width == 1:
                return words[start]
            split = splits[start][width]
            is_inverted = inverted[start][width]
            children = f"{node(start, split, is_inverted)} {node(start + split, width - split, is_inverted)}"
            if is_inverted == parent_is_inverted:
                return children
            return f"⟨{children}⟩" if is_inverted else f"[{children}]"

        return node(0, len(words), None)


def best_trees(gains: Tensor, lengths: Tensor) -> Chart:
    """Fills the chart from `gains` [batch, words, words], narrow spans first. A tie goes to the straight node."""
    size, longest = gains.shape[:2]
    sums = pad(gains.double().cumsum(1).cumsum(2), (1, 0, 1, 0))  # [batch, i, j] of the gains above and left of that
    scores = sums.new_zeros(size, longest, longest + 1)
    splits = torch.ones_like(scores, dtype=torch.long)
    inverted = torch.zeros_like(scores, dtype=torch.bool)
    for width in range(2, longest + 1):
        # 1. Every span of this width, with every way to split it: [spans, splits].
        spans = longest - width + 1
        start = torch.arange(spans, device=gains.device)[:, None]
        left_width = torch.arange(1, width, device=gains.device)
        middle = start + left_width
        end = start + width

        # 2. What swapping the two children gains: [batch, spans, splits].
        swap = sums[:, middle, end] - sums[:, start, end] - sums[:, middle, middle] + sums[:, start, middle]
        children = scores[:, start, left_width] + scores[:, middle, width - left_width]

        # 3. The best split of each span: [batch, spans].
        best, split = (children + swap.clamp(min=0)).max(2)
        scores[:, :spans, width] = best
        splits[:, :spans, width] = split + 1
        inverted[:, :spans, width] = swap.gather(2, split[..., None])[..., 0] > 1e-9
    return Chart(scores, splits, inverted, lengths)
