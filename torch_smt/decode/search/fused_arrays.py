"""The arrays that the fused search reads and writes, by name."""

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

UNUSED = -1


class MoveTables(NamedTuple):
    """The columns of `Moves`."""

    size: ndarray
    shape: ndarray
    offset: ndarray
    counts_for_distortion: ndarray
    bits_after: ndarray
    trailing_ones: ndarray
    costs: ndarray  # `Plan.move_costs`
    limit: int


class IndexTables(NamedTuple):
    """The columns of `OptionIndex`."""

    options: ndarray
    score_gaps: ndarray
    best_by_move: ndarray  # [sentences, gaps, moves]
    future: ndarray
    positions: int
    shapes: int


class Contexts(NamedTuple):
    """A slot for each context that any system can have."""

    kernels: tuple[Any, ...]
    state_columns: ndarray  # [slots] where a node keeps the context's state, or UNUSED
    value_columns: ndarray  # [slots] where its values start


class Model(NamedTuple):
    """All that the search reads."""

    moves: MoveTables
    options: IndexTables
    contexts: Contexts
    weights: ndarray  # of the context values, whose last is the jump
    fixed_scores: ndarray  # [options]
    option_places: ndarray
    way_back: np.float32
    crowding: np.float32


class Stacks(NamedTuple):
    """One sentence's hypotheses. A node is `stack * width + place`."""

    width: int
    sizes: ndarray  # [stacks]
    nodes: ndarray  # [nodes, columns]
    scores: ndarray  # [nodes]
    handicapped: ndarray
    best_arcs: ndarray


class MoveHeaps(NamedTuple):
    """For each stack, the best moves that reach it."""

    sizes: ndarray  # [stacks]
    bounds: ndarray  # [stacks, moves kept]
    moves: ndarray  # likewise: a node and a move, packed
    previews: ndarray  # [width, offsets] the contexts' corrections, for the stack whose moves are being offered


class Arcs(NamedTuple):
    """Every candidate that was scored. The arcs into one node form a list, from its best."""

    tails: ndarray  # [arcs]
    options: ndarray
    next_best: ndarray
    scores: ndarray
    values: ndarray  # [arcs, context values]


class Candidates(NamedTuple):
    """The candidates for the stack that is being filled."""

    bounds: ndarray  # [candidates] a heap's keys
    items: ndarray  # and its items
    nodes: ndarray  # [candidates, columns]
    handicaps: ndarray
    keys: ndarray  # hashes, to find those that are alike
    homes: ndarray  # each one's bucket
    buckets: ndarray


class Work(NamedTuple):
    """All that the search writes. Each sentence uses it anew."""

    stacks: Stacks
    heaps: MoveHeaps
    arcs: Arcs
    candidates: Candidates


class Agenda(NamedTuple):
    """The A* search for the best paths. A step is an arc, and the step after it."""

    losses: ndarray  # a heap's keys
    waiting: ndarray  # and its steps
    arcs: ndarray  # [steps]
    parents: ndarray
    suffixes: ndarray  # the hash of the words from the step to the end
    keys: ndarray  # that of those words and the arc's tail
    buckets: ndarray


class Found(NamedTuple):
    """The columns of `Paths`."""

    sentences: ndarray
    offsets: ndarray
    options: ndarray
    values: ndarray
