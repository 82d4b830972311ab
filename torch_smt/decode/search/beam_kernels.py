"""The fused CPU loops behind `BeamSearch`, which fill one sentence's stacks. `fused.py` describes their arrays.

The candidates of a stack become arcs, numbered on from `first`. So candidate n is arc `first + n`.
"""

import numpy as np
from numpy import ndarray

from torch_smt.decode.search.beam import (
    BITS,
    END,
    FIRST_STATE,
    GAP,
    OPTION_COVER,
    OPTION_END,
    OPTION_JUMPS,
    OPTION_LAST_WORD,
    OPTION_START,
)
from torch_smt.decode.search.context_kernels import extend_all, finish_all, preview_all
from torch_smt.decode.search.fused_arrays import Arcs, Model, Work
from torch_smt.runtime.compiler import bare_kernel, inner
from torch_smt.tensors.heap_kernels import keep_best
from torch_smt.tensors.kernels import bucket_of, mixed
from torch_smt.tensors.packing import HASH_MULTIPLIER

NO_ARC = -1
NO_OPTION = -1
_MOVE_BITS = 24
_OPTION_BITS = 32
"""A heap's item is a node, and in its low bits a move or an option."""


@inner
def _weighted(values: ndarray, row: int, weights: ndarray) -> np.float32:
    total = np.float32(0)
    for column in range(len(weights)):
        total += values[row, column] * weights[column]
    return total


@inner
def _clear(values: ndarray) -> None:
    for row in range(len(values)):
        for column in range(values.shape[1]):
            values[row, column] = 0


@inner
def _empty(buckets: ndarray) -> None:
    for bucket in range(len(buckets)):
        buckets[bucket] = -1


@inner
def _listed(arcs: Arcs, best: int, arc: int) -> int:
    """Puts an arc in the list that starts at `best`, by its score, and returns the list's new start."""
    before = NO_ARC
    later = best
    while later != NO_ARC and arcs.scores[later] >= arcs.scores[arc]:
        before = later
        later = arcs.next_best[later]
    arcs.next_best[arc] = later
    if before == NO_ARC:
        return arc
    arcs.next_best[before] = arc
    return best


@inner
def _offer_moves(model: Model, work: Work, sentence: int, stack: int) -> None:
    """Offers each move from each hypothesis of a stack to the stack that it would reach. See `_bound_moves`."""
    moves = model.moves
    index = model.options
    stacks = work.stacks
    heaps = work.heaps
    jump_weight = model.weights[len(model.weights) - 1]
    first_node = stack * stacks.width
    nodes = stacks.nodes[first_node : first_node + stacks.sizes[stack]]
    preview_all(model.contexts, model.weights, sentence, nodes, heaps.previews)
    for place in range(len(nodes)):
        gap = nodes[place, GAP]
        bits = nodes[place, BITS]
        end = nodes[place, END]
        for move in range(len(moves.size)):
            offset = moves.offset[move]
            jump = abs(gap - end + offset)
            bound = index.future[sentence, gap, moves.bits_after[bits, move]] + index.best_by_move[sentence, gap, move]
            if bound == -np.inf or (offset and jump > moves.limit):
                continue
            bound -= np.float32(jump) * moves.counts_for_distortion[move] * jump_weight
            bound -= moves.costs[bits, move]
            bound += stacks.handicapped[first_node + place]
            bound += heaps.previews[place, offset]
            target = stack + moves.size[move]
            item = ((first_node + place) << _MOVE_BITS) | move
            heaps.sizes[target] = keep_best(heaps.bounds[target], heaps.moves[target], heaps.sizes[target], bound, item)


@inner
def _choose_candidates(model: Model, work: Work, sentence: int, stack: int, first: int) -> int:
    """Makes arcs of the best options of the best moves that reach a stack, and returns how many."""
    moves = model.moves
    index = model.options
    heaps = work.heaps
    bounds = work.candidates.bounds
    items = work.candidates.items
    count = 0
    for number in range(heaps.sizes[stack] - 1, -1, -1):  # a heap's better moves tend to lie at its end
        node = heaps.moves[stack, number] >> _MOVE_BITS
        move = heaps.moves[stack, number] & ((1 << _MOVE_BITS) - 1)
        start = work.stacks.nodes[node, GAP] + moves.offset[move]
        group = (sentence * index.positions + start) * index.shapes + moves.shape[move]
        for rank in range(index.score_gaps.shape[1]):
            bound = index.score_gaps[group, rank] + heaps.bounds[stack, number]
            if bound == -np.inf or (count == len(bounds) and bound <= bounds[0]):
                break  # the group's other options are worse still
            count = keep_best(bounds, items, count, bound, (node << _OPTION_BITS) | index.options[group, rank])
    for n in range(count):
        work.arcs.tails[first + n] = items[n] >> _OPTION_BITS
        work.arcs.options[first + n] = items[n] & ((1 << _OPTION_BITS) - 1)
    return count


@inner
def _extend(model: Model, work: Work, sentence: int, first: int, count: int) -> None:
    """Scores the candidates with all features, and works out their nodes."""
    arcs = work.arcs
    places = model.option_places
    nodes = work.candidates.nodes
    values = arcs.values[first : first + count]
    chosen = arcs.options[first : first + count]

    # 1. Each node starts as its parent's, and the contexts move their states on.
    for n in range(count):
        for column in range(nodes.shape[1]):
            nodes[n, column] = work.stacks.nodes[arcs.tails[first + n], column]
    _clear(values)
    extend_all(model.contexts, sentence, chosen, nodes, values)

    for n, option in enumerate(chosen):
        # 2. The jump is the last context value.
        start = places[option, OPTION_START]
        if places[option, OPTION_JUMPS]:
            values[n, values.shape[1] - 1] = -abs(start - nodes[n, END])
            nodes[n, END] = places[option, OPTION_END]

        # 3. The option's words join the window, and the gap moves on past those that are now covered.
        bits = nodes[n, BITS] | (places[option, OPTION_COVER] << (start - nodes[n, GAP]))
        filled = model.moves.trailing_ones[bits]
        nodes[n, GAP] += filled
        nodes[n, BITS] = bits >> filled

        gain = model.fixed_scores[option] + _weighted(values, n, model.weights)
        arcs.scores[first + n] = gain + work.stacks.scores[arcs.tails[first + n]]


@inner
def _handicap(model: Model, work: Work, first: int, count: int) -> None:
    """Handicaps each candidate that has a better one's coverage and last word."""
    candidates = work.candidates
    buckets = candidates.buckets
    scores = work.arcs.scores
    _empty(buckets)
    for n in range(count):
        key = model.option_places[work.arcs.options[first + n], OPTION_LAST_WORD] * HASH_MULTIPLIER
        for column in range(FIRST_STATE):
            key = mixed(key, candidates.nodes[n, column])
        candidates.keys[n] = key
        bucket = bucket_of(buckets, candidates.keys, key)
        candidates.homes[n] = bucket
        if buckets[bucket] < 0 or scores[first + n] > scores[first + buckets[bucket]]:
            buckets[bucket] = n
    for n in range(count):
        rival = buckets[candidates.homes[n]]
        candidates.handicaps[n] = model.crowding if scores[first + n] < scores[first + rival] else 0


@inner
def _merge(work: Work, first: int, count: int) -> None:
    """Lists together the candidates with equal nodes, which no later step can tell apart. A bucket holds their best."""
    candidates = work.candidates
    buckets = candidates.buckets
    _empty(buckets)
    for n in range(count):
        key = 0
        for column in range(candidates.nodes.shape[1]):
            key = mixed(key, candidates.nodes[n, column])
        candidates.keys[n] = key
        bucket = bucket_of(buckets, candidates.keys, key)
        candidates.homes[n] = bucket
        best = first + buckets[bucket] if buckets[bucket] >= 0 else NO_ARC
        buckets[bucket] = _listed(work.arcs, best, first + n) - first


@inner
def _fill(model: Model, work: Work, sentence: int, stack: int, first: int, count: int) -> None:
    """Fills a stack with the best of the merged candidates."""
    stacks = work.stacks
    candidates = work.candidates
    nodes = candidates.nodes
    scores = work.arcs.scores

    # 1. Rank by score, plus the future cost, less the way back to the gap.
    ranks = candidates.bounds[: stacks.width]
    kept = candidates.items[: stacks.width]
    size = 0
    for n in range(count):
        gap = nodes[n, GAP]
        rank = scores[first + n] - candidates.handicaps[n] + model.options.future[sentence, gap, nodes[n, BITS]]
        if candidates.buckets[candidates.homes[n]] == n and rank > -np.inf:
            rank -= np.float32(abs(nodes[n, END] - gap)) * model.way_back
            size = keep_best(ranks, kept, size, rank, n)

    # 2. Store them, with the heap's better end first.
    stacks.sizes[stack] = size
    for place in range(size):
        node = stack * stacks.width + size - 1 - place
        n = kept[place]
        stacks.best_arcs[node] = first + n
        stacks.scores[node] = scores[first + n]
        stacks.handicapped[node] = scores[first + n] - candidates.handicaps[n]
        for column in range(nodes.shape[1]):
            stacks.nodes[node, column] = nodes[n, column]


@inner
def _finish(model: Model, work: Work, sentence: int, stack: int, first: int) -> int:
    """Ends every hypothesis of the last stack, by an arc with no option. Returns the best of those arcs."""
    stacks = work.stacks
    arcs = work.arcs
    count = stacks.sizes[stack]
    first_node = stack * stacks.width
    values = arcs.values[first : first + count]
    _clear(values)
    finish_all(model.contexts, sentence, stacks.nodes[first_node : first_node + count], values)
    best = NO_ARC
    for n in range(count):
        arcs.tails[first + n] = first_node + n
        arcs.options[first + n] = NO_OPTION
        arcs.scores[first + n] = stacks.scores[first_node + n] + _weighted(values, n, model.weights)
        best = _listed(arcs, best, first + n)
    return best


@bare_kernel
def search(model: Model, work: Work, sentence: int, length: int) -> int:
    """Leaves a sentence's lattice in `work`. Returns the best arc that ends a translation, or NO_ARC."""
    for stack in range(length + 1):
        work.heaps.sizes[stack] = 0
    work.stacks.sizes[0] = 1
    work.stacks.scores[0] = 0
    first = 0
    for stack in range(1, length + 1):
        _offer_moves(model, work, sentence, stack - 1)
        count = _choose_candidates(model, work, sentence, stack, first)
        _extend(model, work, sentence, first, count)
        _handicap(model, work, first, count)
        _merge(work, first, count)
        _fill(model, work, sentence, stack, first, count)
        first += count
    return _finish(model, work, sentence, length, first)
