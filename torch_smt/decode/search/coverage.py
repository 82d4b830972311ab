"""Coverage as the first uncovered src position, the gap, plus a window of bits from there.

A sentence can so have any length, and whatever depends on coverage is a lookup in a small table.
"""

from collections.abc import Sequence
from functools import lru_cache

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.decode.options import INSERTION, Options, Shape, Source
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.transfer import constant
from torch_smt.tensors.groups import rank_in_groups


class Moves:
    """Each shape at each offset from the gap that the distortion limit allows, smallest shapes first.

    As in Moses, a move that leaves the gap behind must end within `limit` of it, and jump at most `limit`.
    """

    def __init__(self, shapes: Sequence[Shape], limit: int, device: torch.device) -> None:
        self.limit = limit
        self.window = max(limit, *(shape.span for shape in shapes))
        self.blocked = 2**self.window  # in place of bits, where a move would cover a word twice
        moves = sorted(
            (shape.size, number, offset, shape.cover, shape.span, shape.silent)
            for number, shape in enumerate(shapes)
            for offset in range(1 if shape.silent else max(1, limit - shape.span + 1))
        )
        sizes = [move[0] for move in moves]
        self.by_size = {size: slice(sizes.index(size), sizes.index(size) + sizes.count(size)) for size in set(sizes)}
        self.size, self.shape, self.offset, cover, self.span, silent = constant(moves, device).T.contiguous()
        self.counts_for_distortion = 1.0 - silent
        self.placed_words = self.size * self.counts_for_distortion
        bits = torch.arange(self.blocked, device=device)[:, None]
        self.trailing_ones = ((bits >> torch.arange(self.window, device=device)) & 1).cumprod(1).sum(1)
        after = bits | (cover << self.offset)
        self.bits_after = after.masked_fill(bits & (cover << self.offset) != 0, self.blocked)  # [bits, moves]
        # The way back to the gap is a jump that must be paid sooner or later.
        self.future_distortion = (
            self.offset + self.span - self.trailing_ones[after]
        ).abs() * self.counts_for_distortion  # [bits, moves]
        covers = constant([shape.cover for shape in shapes], device)
        self.bits_onward = ((bits | covers) >> 1).masked_fill(bits & covers != 0, self.blocked)  # [bits, shapes]

    def __len__(self) -> int:
        return len(self.shape)


_cached_moves = lru_cache(8)(Moves)


def moves_of(shapes: tuple[Shape, ...], limit: int, device: torch.device) -> Moves:
    return (_cached_moves if device.type == "cpu" else Moves)(shapes, limit, device)


def _ranked(group: Tensor, estimates: Tensor, groups: int, limit: int) -> tuple[Tensor, Tensor]:
    """[groups, limit] each group's best options, and their estimates. A last group takes those that have none."""
    options, ranked = group.new_zeros(groups + 1, limit), estimates.new_full((groups + 1, limit), -torch.inf)
    if uses_kernels(group.device):
        from torch_smt.decode import option_kernels

        option_kernels.rank_options(*arrays(group, estimates, options, ranked))
    else:
        order, rank = rank_in_groups(group, estimates)
        cells = torch.where(rank < limit, group[order] * limit + rank, groups * limit)
        options.view(-1).index_put_((cells,), order)
        ranked.view(-1).index_put_((cells,), estimates[order])
    return options[:groups], ranked[:groups]


class OptionIndex:
    """The best options of each (sentence, start, shape), and the best estimate for covering what is left."""

    def __init__(self, options: Options, estimates: Tensor, moves: Moves, limit: int) -> None:
        sentences, width = options.source.words.shape
        self.positions, self.shapes = width + moves.window + 1, len(options.shapes)
        groups = sentences * self.positions * self.shapes
        group = (options.sentence * self.positions + options.start) * self.shapes + options.shape
        self.options, ranked = _ranked(group.masked_fill_(options.shape == INSERTION, groups), estimates, groups, limit)
        self.score_gaps = ranked - ranked[:, :1].clamp(min=-1e30)  # [groups, limit] against the group's best
        best = ranked[:, 0].reshape(sentences, self.positions, self.shapes)
        gaps = torch.arange(width + 1, device=best.device)[:, None]
        barred = _barred_moves(options.source, moves, gaps)
        by_move = best[:, gaps + moves.offset, moves.shape].masked_fill_(barred, -torch.inf)
        self.best_by_move = by_move.flatten(0, 1)  # [sentence and gap, moves]
        self.future = _future_costs(best, options.source.lengths, width, moves)


def _barred_moves(source: Source, moves: Moves, gaps: Tensor) -> Tensor:
    """[sentences, gap, moves] those that jump from the gap to a wall, or past one ordered token to another."""
    walls, ordered = (pad(column.cumsum(1), (1, 0)) for column in (source.walls, source.ordered))
    start, end = (places.clamp(max=len(gaps) - 1) for places in (gaps + moves.offset, gaps + moves.offset + moves.span))
    overtakes = (ordered[:, start] > ordered[:, gaps]) & (ordered[:, end] > ordered[:, start])
    return ((walls[:, end] > walls[:, gaps]) | overtakes) & (moves.offset > 0)


def _future_costs(best: Tensor, lengths: Tensor, width: int, moves: Moves) -> Tensor:
    """[sentences, gap, bits] the best sum of estimates over options that cover exactly the rest."""
    future = best.new_zeros(len(best), width + 1, moves.blocked + 1)
    future[:, :, -1].fill_(-torch.inf)
    if uses_kernels(best.device):
        from torch_smt.decode import option_kernels

        option_kernels.future_costs(*arrays(best, lengths, moves.bits_onward, future))
        return future
    from_gap = moves.bits_onward[::2].T.flatten()
    for gap in reversed(range(width)):
        onward = future[:, gap + 1]
        covering = onward.index_select(1, from_gap).view(len(best), best.shape[2], -1) + best[:, gap, :, None]
        future[:, gap, :-1:2] = torch.where((gap < lengths)[:, None], covering.amax(1), 0.0)
        future[:, gap, 1:-1:2] = onward[:, : moves.blocked // 2]
    return future
