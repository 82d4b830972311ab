"""Which src words a hypothesis has covered, and the moves that are open to it.

Coverage is the first uncovered position, called the gap, plus a window of bits from there. So a sentence can have any
length, and whatever depends on coverage is a lookup in a small table.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.decode.options import INSERTION, Options, Shape, Source
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.late import late_kernel
from torch_smt.runtime.transfer import constant
from torch_smt.tensors.groups import rank_in_groups

_LOWEST_SCORE = -1e30


class _Move(NamedTuple):
    size: int
    shape: int
    offset: int
    cover: int
    span: int
    silent: bool


def _offsets(shape: Shape, limit: int) -> range:
    """Returns how far from the gap a shape may start. One that writes nothing has no reason to leave the gap."""
    if shape.silent:
        return range(1)
    return range(max(1, limit - shape.span + 1))


class Moves:
    """A move is a shape at an offset from the gap. These are all that the distortion limit allows, smallest first.

    As in Moses, a move that leaves the gap behind must end within `limit` of it, and jump at most `limit`.
    """

    def __init__(self, shapes: Sequence[Shape], limit: int, device: torch.device) -> None:
        self.limit = limit
        self.window = max(limit, *(shape.span for shape in shapes))
        self.blocked = 2**self.window  # stands in place of the bits where a move would cover a word twice

        # 1. The moves' own columns: [moves].
        moves = sorted(
            _Move(shape.size, number, offset, shape.cover, shape.span, shape.silent)
            for number, shape in enumerate(shapes)
            for offset in _offsets(shape, limit)
        )
        sizes = [move.size for move in moves]
        self.by_size = {size: slice(sizes.index(size), sizes.index(size) + sizes.count(size)) for size in set(sizes)}
        self.size, self.shape, self.offset, cover, self.span, silent = constant(moves, device).T.contiguous()
        self.counts_for_distortion = (1 - silent).float()
        self.placed_words = self.size * self.counts_for_distortion

        # 2. What each move does to each window: [bits, moves]. The gap then advances over the trailing ones.
        bits = torch.arange(self.blocked, device=device)[:, None]
        self.trailing_ones = ((bits >> torch.arange(self.window, device=device)) & 1).cumprod(1).sum(1)  # [bits]
        after = bits | (cover << self.offset)
        self.bits_after = after.masked_fill(bits & (cover << self.offset) != 0, self.blocked)
        # The way back to the gap is a jump that must be paid sooner or later.
        way_back = (self.offset + self.span - self.trailing_ones[after]).abs()
        self.future_distortion = way_back * self.counts_for_distortion

        # 3. For future costs, the window one word on, after a shape is laid at the gap: [bits, shapes].
        covers = constant([shape.cover for shape in shapes], device)
        self.bits_onward = ((bits | covers) >> 1).masked_fill(bits & covers != 0, self.blocked)

    def __len__(self) -> int:
        return len(self.shape)


_cached_moves = lru_cache(8)(Moves)


def moves_of(shapes: tuple[Shape, ...], limit: int, device: torch.device) -> Moves:
    """Returns the moves. They are kept between calls on the CPU, but hold no GPU's memory."""
    if device.type == "cpu":
        return _cached_moves(shapes, limit, device)
    return Moves(shapes, limit, device)


class OptionIndex:
    """The best options of each group, and the best estimate for covering what is left.

    A group is a sentence, a start and a shape.
    """

    def __init__(self, options: Options, estimates: Tensor, moves: Moves, limit: int) -> None:
        sentences, width = options.source.words.shape
        self.positions = width + moves.window + 1
        self.shapes = len(options.shapes)
        groups = sentences * self.positions * self.shapes

        # 1. Each group's best options, and how far each falls short of the first: [groups, limit].
        group = self.group_of(options.sentence, options.start, options.shape)
        group.masked_fill_(options.shape == INSERTION, groups)
        self.options, ranked = _ranked(group, estimates, groups, limit)
        self.score_gaps = ranked - ranked[:, :1].clamp(min=_LOWEST_SCORE)

        # 2. The best estimate of each move from each gap: [sentences and gaps, moves].
        best = ranked[:, 0].contiguous().view(sentences, self.positions, self.shapes)
        self.best_by_move = _best_by_move(best, options.source, moves).flatten(0, 1)

        # 3. The best estimate for the rest of the sentence: [sentences, gaps, bits + 1].
        self.future = _future_costs(best, options.source.lengths, width, moves)

    def group_of(self, sentence: Tensor, start: Tensor, shape: Tensor) -> Tensor:
        return (sentence * self.positions + start) * self.shapes + shape


def _ranked(group: Tensor, estimates: Tensor, groups: int, limit: int) -> tuple[Tensor, Tensor]:
    """Returns [groups, limit] each group's best options, and their estimates."""
    # A spare row takes the options that have no group, or do not fit in theirs.
    options = group.new_zeros(groups + 1, limit)
    ranked = estimates.new_full((groups + 1, limit), -torch.inf)
    if uses_kernels(group.device):
        _rank_options(*arrays(group, estimates, options, ranked))
    else:
        order, rank = rank_in_groups(group, estimates)
        cells = torch.where(rank < limit, group[order] * limit + rank, groups * limit)
        options.view(-1).index_put_((cells,), order)
        ranked.view(-1).index_put_((cells,), estimates[order])
    return options[:groups], ranked[:groups]


@late_kernel
def _rank_options(groups: ndarray, estimates: ndarray, options: ndarray, ranked: ndarray) -> None:
    """Sorts by insertion into `ranked`, which starts as -inf. Options come nearly in order."""
    limit = ranked.shape[1]
    for option, estimate in enumerate(estimates):
        group = groups[option]
        rank = limit
        while rank and ranked[group, rank - 1] < estimate:
            rank -= 1
            if rank + 1 < limit:
                ranked[group, rank + 1] = ranked[group, rank]
                options[group, rank + 1] = options[group, rank]
        if rank < limit:
            ranked[group, rank] = estimate
            options[group, rank] = option


def _best_by_move(best: Tensor, source: Source, moves: Moves) -> Tensor:
    """Returns [sentences, gaps, moves] the estimates of `best` [sentences, starts, shapes], or -inf if barred."""
    sentences, width = source.words.shape
    if uses_kernels(best.device):
        by_move = best.new_empty(sentences, width + 1, len(moves))
        _fill_best_by_move(*arrays(best, source.walls, source.ordered, moves.offset, moves.span, moves.shape, by_move))
        return by_move
    gaps = torch.arange(width + 1, device=best.device)[:, None]
    return best[:, gaps + moves.offset, moves.shape].masked_fill_(_barred_moves(source, moves, gaps), -torch.inf)


@late_kernel
def _fill_best_by_move(
    best: ndarray, walls: ndarray, ordered: ndarray, offsets: ndarray, spans: ndarray, shapes: ndarray, by_move: ndarray
) -> None:
    width = walls.shape[1]
    for sentence in range(len(best)):
        for gap in range(width + 1):
            for move in range(len(offsets)):
                start = gap + offsets[move]
                estimate = best[sentence, start, shapes[move]]
                if start > gap and estimate > -np.inf:
                    # Look at the tokens that the move skips, and then at those that it covers, as `_barred_moves` does.
                    reaches_a_wall = False
                    skips_an_ordered = False
                    covers_an_ordered = False
                    for place in range(gap, min(start + spans[move], width)):
                        reaches_a_wall |= walls[sentence, place]
                        if place < start:
                            skips_an_ordered |= ordered[sentence, place]
                        else:
                            covers_an_ordered |= ordered[sentence, place]
                    if reaches_a_wall or (skips_an_ordered and covers_an_ordered):
                        estimate = -np.inf
                by_move[sentence, gap, move] = estimate


def _barred_moves(source: Source, moves: Moves, gaps: Tensor) -> Tensor:
    """Returns [sentences, gaps, moves] those that jump from the gap to a wall, or past one ordered token to another."""
    walls_before = pad(source.walls.cumsum(1), (1, 0))  # [sentences, src + 1]
    ordered_before = pad(source.ordered.cumsum(1), (1, 0))
    start = (gaps + moves.offset).clamp(max=len(gaps) - 1)  # [gaps, moves]
    end = (gaps + moves.offset + moves.span).clamp(max=len(gaps) - 1)
    reaches_a_wall = walls_before[:, end] > walls_before[:, gaps]
    skips_an_ordered = ordered_before[:, start] > ordered_before[:, gaps]
    covers_an_ordered = ordered_before[:, end] > ordered_before[:, start]
    return (reaches_a_wall | (skips_an_ordered & covers_an_ordered)) & (moves.offset > 0)


def _future_costs(best: Tensor, lengths: Tensor, width: int, moves: Moves) -> Tensor:
    """Returns [sentences, gaps, bits + 1] the best sum of estimates over options that cover exactly the rest.

    It works from the sentence's end. A window whose first word is uncovered (even bits) must lay a shape there. One
    whose first word is covered (odd bits) moves on by a word. The last column, for blocked moves, is -inf.
    """
    future = best.new_zeros(len(best), width + 1, moves.blocked + 1)
    future[:, :, -1].fill_(-torch.inf)
    if uses_kernels(best.device):
        _fill_future_costs(*arrays(best, lengths, moves.bits_onward, future))
        return future
    sentences, _, shapes = best.shape
    after_a_shape = moves.bits_onward[::2].T.flatten()  # [shapes and even bits]
    for gap in reversed(range(width)):
        onward = future[:, gap + 1]
        covering = onward.index_select(1, after_a_shape).view(sentences, shapes, -1) + best[:, gap, :, None]
        future[:, gap, :-1:2] = torch.where((gap < lengths)[:, None], covering.amax(1), 0.0)
        future[:, gap, 1:-1:2] = onward[:, : moves.blocked // 2]
    return future


@late_kernel
def _fill_future_costs(best: ndarray, lengths: ndarray, bits_onward: ndarray, future: ndarray) -> None:
    for sentence in range(len(best)):
        for gap in range(lengths[sentence] - 1, -1, -1):
            for bits in range(0, len(bits_onward), 2):
                most = np.float32(-np.inf)
                for shape in range(best.shape[2]):
                    most = max(most, best[sentence, gap, shape] + future[sentence, gap + 1, bits_onward[bits, shape]])
                future[sentence, gap, bits] = most
                future[sentence, gap, bits + 1] = future[sentence, gap + 1, bits >> 1]
