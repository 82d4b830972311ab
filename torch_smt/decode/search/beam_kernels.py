"""The fused CPU loops behind `BeamSearch`, a sentence at a time.

A node is `stack * width + place`. Arcs are numbered as they are scored, and a node's form a list from its best.
"""

from typing import Any

import numpy as np

from torch_smt.decode.features import kernels as features, slots
from torch_smt.decode.features.slots import BITS, END, GAP
from torch_smt.runtime.compiler import bare_kernel, inner
from torch_smt.tensors.groups import HASH_MULTIPLIER
from torch_smt.tensors.heap_kernels import keep_best
from torch_smt.tensors.kernels import bucket_of


@inner
def _offer_moves(model: Any, work: Any, sentence: int, stack: int) -> None:
    """To the stacks that they would reach, from each hypothesis of this one."""
    moves, index, weights, used, nodes = model.moves, model.index, model.weights, model.used, work.nodes
    for node in range(stack * work.width, stack * work.width + work.sizes[stack]):
        gap, bits, end = nodes[node, GAP], nodes[node, BITS], nodes[node, END]
        for move in range(len(moves.size)):
            after, offset = moves.bits_after[bits, move], moves.offset[move]
            bound = index.future[sentence, gap, after] + index.best_by_move[sentence, gap, move]
            jump = abs(gap - end + offset)
            if bound == -np.inf or (offset and jump > moves.limit):
                continue
            bound -= np.float32(jump) * moves.counts_for_distortion[move] * weights[slots.DISTANCE_VALUE]
            bound = bound - moves.costs[bits, move] + work.handicapped[node]
            if used[slots.JUMPS]:
                bound += weights[slots.JUMPS_VALUES] * features.preview_jump(
                    model.contexts[3], sentence, nodes[node, slots.JUMPS], gap + offset
                )
            target = stack + moves.size[move]
            size, item = work.move_counts[target], (node << 24) | move
            work.move_counts[target] = keep_best(work.move_bounds[target], work.moves[target], size, bound, item)


@inner
def _choose_candidates(model: Any, work: Any, sentence: int, stack: int, first: int) -> int:
    """The best options of the best moves, as arcs from `first`. Returns how many."""
    moves, index, bounds, items, count = model.moves, model.index, work.bounds, work.items, 0
    for number in range(work.move_counts[stack] - 1, -1, -1):
        node, move = work.moves[stack, number] >> 24, work.moves[stack, number] & 0xFFFFFF
        start = work.nodes[node, GAP] + moves.offset[move]
        group = (sentence * index.positions + start) * index.shapes + moves.shape[move]
        for rank in range(index.score_gaps.shape[1]):
            bound = index.score_gaps[group, rank] + work.move_bounds[stack, number]
            if bound == -np.inf or (count == len(bounds) and bound <= bounds[0]):
                break
            count = keep_best(bounds, items, count, bound, (node << 32) | index.options[group, rank])
    for n in range(count):
        work.tails[first + n], work.options[first + n] = items[n] >> 32, items[n] & 0xFFFFFFFF
    return count


@inner
def _extend(model: Any, work: Any, sentence: int, first: int, count: int) -> None:
    states, values, chosen = work.states, work.values[first : first + count], work.options[first : first + count]
    for n in range(count):
        for slot in range(slots.STATES):
            states[n, slot] = work.nodes[work.tails[first + n], slot]
        for column in range(slots.VALUES):
            values[n, column] = 0
    features.extend(model.contexts, model.used, sentence, chosen, states, values)
    for n, option in enumerate(chosen):
        start, jumps = model.places[option, 0], model.places[option, 3]
        values[n, slots.DISTANCE_VALUE] = -abs(start - states[n, END]) * jumps
        bits = states[n, BITS] | (model.places[option, 1] << (start - states[n, GAP]))
        filled = model.moves.trailing_ones[bits]
        states[n, GAP], states[n, BITS] = states[n, GAP] + filled, bits >> filled
        states[n, END] = model.places[option, 2] if jumps else states[n, END]
        gain = np.float32(0)
        for column in range(slots.VALUES):
            gain += values[n, column] * model.weights[column]
        work.arc_scores[first + n] = model.fixed_scores[option] + gain + work.scores[work.tails[first + n]]


@inner
def _listed(work: Any, best: int, arc: int) -> int:
    """Puts an arc in the list that starts at `best`, and returns the list's new start."""
    before, later = -1, best
    while later >= 0 and work.arc_scores[later] >= work.arc_scores[arc]:
        before, later = later, work.next_arcs[later]
    work.next_arcs[arc] = later
    if before < 0:
        return arc
    work.next_arcs[before] = arc
    return best


@inner
def _handicap(model: Any, work: Any, first: int, count: int) -> None:
    """For each candidate with a better one's coverage and last word."""
    buckets, keys, scores = work.buckets, work.keys, work.arc_scores
    for bucket in range(len(buckets)):
        buckets[bucket] = -1
    for n in range(count):
        key = model.places[work.options[first + n], 4] * HASH_MULTIPLIER
        for slot in range(END + 1):
            key = ((key ^ (key >> 29)) + work.states[n, slot]) * HASH_MULTIPLIER
        keys[n], bucket = key, bucket_of(buckets, keys, key)
        work.homes[n] = bucket
        if buckets[bucket] < 0 or scores[first + n] > scores[first + buckets[bucket]]:
            buckets[bucket] = n
    for n in range(count):
        work.handicaps[n] = model.crowding if scores[first + n] < scores[first + buckets[work.homes[n]]] else 0


@inner
def _fill(model: Any, work: Any, sentence: int, stack: int, first: int, count: int) -> None:
    """Merges the candidates that no later step can tell apart, and keeps the best."""
    states, buckets, keys, scores = work.states, work.buckets, work.keys, work.arc_scores
    for bucket in range(len(buckets)):
        buckets[bucket] = -1
    for n in range(count):
        key = 0
        for slot in range(slots.STATES):
            key = ((key ^ (key >> 29)) + states[n, slot]) * HASH_MULTIPLIER
        keys[n], bucket = key, bucket_of(buckets, keys, key)
        best = _listed(work, first + buckets[bucket] if buckets[bucket] >= 0 else -1, first + n)
        buckets[bucket], work.homes[n] = best - first, bucket
    ranks, kept, size = work.bounds[: work.width], work.items[: work.width], 0
    for n in range(count):
        gap = states[n, GAP]
        rank = scores[first + n] - work.handicaps[n] + model.index.future[sentence, gap, states[n, BITS]]
        if buckets[work.homes[n]] == n and rank > -np.inf:
            size = keep_best(ranks, kept, size, rank - np.float32(abs(states[n, END] - gap)) * model.way_back, n)
    work.sizes[stack] = size
    for place in range(size):
        node, n = stack * work.width + size - 1 - place, kept[place]
        work.scores[node], work.best_arcs[node] = scores[first + n], first + n
        work.handicapped[node] = scores[first + n] - work.handicaps[n]
        for slot in range(slots.STATES):
            work.nodes[node, slot] = states[n, slot]


@bare_kernel
def search(model: Any, work: Any, sentence: int, length: int) -> int:
    """Leaves the lattice in `work`, and returns its last node, which follows all that cover the sentence."""
    for stack in range(length + 1):
        work.move_counts[stack] = 0
    work.sizes[0], work.scores[0], first = 1, 0, 0
    for stack in range(1, length + 1):
        _offer_moves(model, work, sentence, stack - 1)
        count = _choose_candidates(model, work, sentence, stack, first)
        _extend(model, work, sentence, first, count)
        _handicap(model, work, first, count)
        _fill(model, work, sentence, stack, first, count)
        first += count
    count, last = work.sizes[length], (length + 1) * work.width
    for arc in range(first, first + count):
        tail, values = length * work.width + arc - first, work.values[arc]
        for column in range(slots.VALUES):
            values[column] = 0
        features.finish(model.contexts, model.used, sentence, work.nodes[tail], values)
        gain = np.float32(0)
        for column in range(slots.VALUES):
            gain += values[column] * model.weights[column]
        work.tails[arc], work.options[arc], work.arc_scores[arc] = tail, -1, work.scores[tail] + gain
        work.best_arcs[last] = _listed(work, work.best_arcs[last] if arc > first else -1, arc)
    return last if count else -1
