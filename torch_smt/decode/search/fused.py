"""The search on a CPU, a sentence at a time, for systems whose contexts all have kernels.

It finds what `BeamSearch` does. This file makes the arrays. `beam_kernels.py` fills the stacks, and
`lattice_kernels.py` reads the best paths off them.
"""

from functools import cache
from typing import Any

import numpy as np
import torch
from numpy import ndarray

from torch_smt.decode.features import FusedContext
from torch_smt.decode.options import Options
from torch_smt.decode.search.beam import CANDIDATES_PER_HYPOTHESIS, FIRST_STATE, MOVES_PER_HYPOTHESIS, Plan
from torch_smt.decode.search.fused_arrays import (
    UNUSED,
    Agenda,
    Arcs,
    Candidates,
    Contexts,
    Found,
    IndexTables,
    Model,
    MoveHeaps,
    MoveTables,
    Stacks,
    Work,
)
from torch_smt.decode.search.lattice import Paths, paths_followed
from torch_smt.decode.search.scorer import Scorer
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.tensors.ragged import Ragged


def _integers(*shape: int) -> ndarray:
    return np.zeros(shape, np.int64)


def _floats(*shape: int) -> ndarray:
    return np.zeros(shape, np.float32)


def _buckets(count: int) -> ndarray:
    return np.empty(2 << count.bit_length(), np.int32)


def _slot_kinds() -> list[Any]:
    """Returns the class of context that each slot is for."""
    kinds = sorted(FusedContext.__subclasses__(), key=lambda kind: kind.__name__)
    return [kind for kind in kinds for _ in range(kind.most_in_a_system)]


@cache
def _empty_kernel(kind: type[FusedContext]) -> Any:
    return kind.empty_kernel()


def can_fuse(scorer: Scorer) -> bool:
    """Tells whether the fused search can do the work: kernels are in use, and each context has a slot."""
    kinds = [type(context) for context in scorer.contexts]
    slots = _slot_kinds()
    return uses_kernels(scorer.weights.device) and all(kinds.count(kind) <= slots.count(kind) for kind in kinds)


def _contexts(scorer: Scorer) -> Contexts:
    """Puts each context in the first free slot of its class."""
    free = _slot_kinds()
    kernels = [_empty_kernel(kind) for kind in free]
    state_columns = np.full(len(free), UNUSED, np.int64)
    value_columns = _integers(len(free))
    first_value = 0
    for number, context in enumerate(scorer.contexts):
        assert isinstance(context, FusedContext)
        slot = free.index(type(context))
        free[slot] = None
        kernels[slot] = context.kernel()
        state_columns[slot] = FIRST_STATE + number
        value_columns[slot] = first_value
        first_value += context.estimate.shape[1]
    return Contexts(tuple(kernels), state_columns, value_columns)


def _array(tensor: torch.Tensor) -> ndarray:
    return tensor.contiguous().numpy()


def _model(plan: Plan, scorer: Scorer) -> Model:
    moves = plan.moves
    index = plan.option_index
    return Model(
        moves=MoveTables(
            size=_array(moves.size),
            shape=_array(moves.shape),
            offset=_array(moves.offset),
            counts_for_distortion=_array(moves.counts_for_distortion),
            bits_after=_array(moves.bits_after),
            trailing_ones=_array(moves.trailing_ones),
            costs=_array(plan.move_costs),
            limit=moves.limit,
        ),
        options=IndexTables(
            options=_array(index.options),
            score_gaps=_array(index.score_gaps),
            best_by_move=_array(index.best_by_move.view(*index.future.shape[:2], -1)),
            future=_array(index.future),
            positions=index.positions,
            shapes=index.shapes,
        ),
        contexts=_contexts(scorer),
        weights=_array(scorer.context_weights),
        fixed_scores=_array(scorer.fixed_scores),
        option_places=_array(plan.option_places),
        way_back=np.float32(plan.way_back.item()),
        crowding=np.float32(plan.crowding),
    )


def _work(plan: Plan, scorer: Scorer, stacks: int) -> Work:
    width = plan.beam
    moves = MOVES_PER_HYPOTHESIS * width
    candidates = CANDIDATES_PER_HYPOTHESIS * width
    nodes = stacks * width
    arcs = stacks * candidates
    columns = FIRST_STATE + len(scorer.contexts)
    work = Work(
        Stacks(
            width=width,
            sizes=_integers(stacks),
            nodes=_integers(nodes, columns),
            scores=_floats(nodes),
            handicapped=_floats(nodes),
            best_arcs=_integers(nodes),
        ),
        MoveHeaps(
            sizes=_integers(stacks),
            bounds=_floats(stacks, moves),
            moves=_integers(stacks, moves),
            previews=_floats(width, max(1, plan.moves.limit)),
        ),
        Arcs(
            tails=_integers(arcs),
            options=_integers(arcs),
            next_best=_integers(arcs),
            scores=_floats(arcs),
            values=_floats(arcs, len(scorer.context_weights)),
        ),
        Candidates(
            bounds=_floats(candidates),
            items=_integers(candidates),
            nodes=_integers(candidates, columns),
            handicaps=_floats(candidates),
            keys=_integers(candidates),
            homes=_integers(candidates),
            buckets=_buckets(candidates),
        ),
    )
    work.stacks.nodes[0, FIRST_STATE:] = [context.initial_state for context in scorer.contexts]
    return work


def _agenda(longest: int, count: int, spare: int) -> Agenda:
    # Following a path makes two steps for each of its arcs: one onward, and one for the next best arc.
    paths = 1 if count == 1 else paths_followed(count, spare)
    steps = 2 * (longest + 3) * (paths + 1)
    return Agenda(
        losses=np.empty(steps, np.float64),
        waiting=_integers(steps),
        arcs=_integers(steps),
        parents=_integers(steps),
        suffixes=_integers(steps),
        keys=_integers(steps),
        buckets=_buckets(steps),
    )


def fused_paths(plan: Plan, options: Options, scorer: Scorer, count: int, spare: int) -> Paths:
    """Returns up to `count` paths a sentence, no two with the same words."""
    from torch_smt.decode.search import lattice_kernels

    sentences, longest = options.source.words.shape
    most = sentences * count
    found = Found(
        sentences=_integers(most),
        offsets=_integers(most + 1),
        options=_integers(most * longest),
        values=np.zeros((most, len(scorer.context_weights)), np.float64),
    )
    work = _work(plan, scorer, longest + 1)
    words, lengths = arrays(options.words, options.source.lengths)
    size = lattice_kernels.translate(
        _model(plan, scorer), work, _agenda(longest, count, spare), words, lengths, count, found
    )
    offsets = torch.from_numpy(found.offsets[: size + 1])
    chosen = Ragged(torch.from_numpy(found.options[: found.offsets[size]]), offsets)
    return Paths(torch.from_numpy(found.sentences[:size]), chosen, torch.from_numpy(found.values[:size]))
