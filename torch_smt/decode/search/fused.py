"""The search on a CPU, for systems whose context features are all built in. It finds what `BeamSearch` does."""

from collections import namedtuple
from typing import Any

import numpy as np
import torch

from torch_smt.decode.features import slots
from torch_smt.decode.features.base import FusedContext
from torch_smt.decode.options import Options
from torch_smt.decode.search.beam import CANDIDATES_PER_HYPOTHESIS, MOVES_PER_HYPOTHESIS, Plan
from torch_smt.decode.search.lattice import MOST_SPARE_PATHS, Paths
from torch_smt.decode.search.scorer import Scorer
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.tensors.ragged import Ragged

MoveTables = namedtuple("MoveTables", "size shape offset counts_for_distortion bits_after trailing_ones costs limit")
IndexTables = namedtuple("IndexTables", "options score_gaps best_by_move future positions shapes")
Model = namedtuple("Model", "moves index contexts used weights fixed_scores places way_back crowding")
Work = namedtuple(
    "Work",
    "width sizes move_counts move_bounds moves nodes scores handicapped best_arcs "
    "tails options next_arcs arc_scores values bounds items states keys homes handicaps buckets",
)
Agenda = namedtuple("Agenda", "losses waiting steps seen buckets")
Found = namedtuple("Found", "sentences offsets options values")


def _integers(*shape: int) -> np.ndarray:
    return np.zeros(shape, np.int64)


def _floats(*shape: int) -> np.ndarray:
    return np.zeros(shape, np.float32)


def _buckets(count: int) -> np.ndarray:
    return np.empty(2 << count.bit_length(), np.int32)


_UNUSED = {  # of the same types as the real tables, so that one compilation serves every system
    slots.REORDERING: (_floats(0, 0), _floats(0, 0), _integers(0, 0)),
    slots.WORDS: ((_floats(0, 0, 0), _floats(0, 0), _floats(0)), _floats(0, 0), *[_integers(0, 0)] * 4),
    slots.JUMPS: (*[_floats(0, 0)] * 3, *[_integers(0)] * 4),
    slots.MISSING: (_integers(0), _floats(0, 0), _floats(0)),
    slots.NEW_WORDS: (_buckets(0), _integers(0), _integers(0, 0)),
}


def fused_slots(scorer: Scorer, insertions: int) -> dict[int, FusedContext] | None:
    """Each context by its slot, in their order; None if the tensor search must do the work."""
    placed: dict[int, FusedContext] = {}
    for context in scorer.contexts:
        if not isinstance(context, FusedContext):
            return None
        own = range(context.slot, context.slot + (slots.MOST_NGRAMS if context.slot == slots.NGRAMS else 1))
        placed[next((slot for slot in own if slot not in placed), -1)] = context
    fits = slots.NGRAMS in placed and -1 not in placed and not insertions
    return placed if fits and uses_kernels(scorer.weights.device) else None


def _work(width: int, stacks: int, contexts: dict[int, FusedContext]) -> Work:
    moves, count = MOVES_PER_HYPOTHESIS * width, CANDIDATES_PER_HYPOTHESIS * width
    nodes, arcs = stacks * width + 1, stacks * count
    by_stack = _integers(stacks), _integers(stacks), _floats(stacks, moves), _integers(stacks, moves)
    by_node = _integers(nodes, slots.STATES), _floats(nodes), _floats(nodes), _integers(nodes)
    by_arc = _integers(arcs), _integers(arcs), _integers(arcs), _floats(arcs), _floats(arcs, slots.VALUES)
    by_candidate = _floats(count), _integers(count), _integers(count, slots.STATES), _integers(count), _integers(count)
    by_node[0][0, list(contexts)] = [context.initial_state for context in contexts.values()]
    return Work(width, *by_stack, *by_node, *by_arc, *by_candidate, _floats(count), _buckets(count))


def _model(plan: Plan, scorer: Scorer, contexts: dict[int, FusedContext], columns: list[int]) -> Model:
    moves, index = plan.moves, plan.option_index
    tables: dict[int, Any] = _UNUSED | {slot: context.kernel_tables() for slot, context in contexts.items()}
    ngrams = tuple(tables.get(slots.NGRAMS + number, tables[slots.NGRAMS]) for number in range(slots.MOST_NGRAMS))
    used, weights = _integers(slots.STATES), _floats(slots.VALUES)
    used[list(contexts)], weights[columns] = 1, scorer.context_weights.numpy()
    by_move = moves.size, moves.shape, moves.offset, moves.counts_for_distortion, moves.bits_after, moves.trailing_ones
    by_gap = index.best_by_move.view(*index.future.shape[:2], -1)
    by_group = arrays(index.options, index.score_gaps, by_gap, index.future)
    fixed_scores, places = arrays(scorer.fixed_scores, plan.option_places)
    return Model(
        MoveTables._make((*arrays(*by_move, plan.move_costs), moves.limit)),
        IndexTables._make((*by_group, index.positions, index.shapes)),
        (ngrams, *(tables[slot] for slot in _UNUSED)),
        used,
        weights,
        fixed_scores,
        places,
        np.float32(plan.way_back.item()),
        np.float32(plan.crowding),
    )


def fused_paths(
    plan: Plan, options: Options, scorer: Scorer, contexts: dict[int, FusedContext], count: int, spare: int
) -> Paths:
    from torch_smt.decode.search import lattice_kernels

    sentences, longest = options.source.words.shape
    firsts = ((slots.FIRST_VALUES[slot], context.estimate.shape[1]) for slot, context in contexts.items())
    columns = [*(first + n for first, width in firsts for n in range(width)), slots.DISTANCE_VALUE]
    steps = 2 * (longest + 3) * (2 if count == 1 else count + min(spare * count, MOST_SPARE_PATHS) + 1)
    agenda = Agenda(np.empty(steps), _integers(steps), _integers(steps, 3), _integers(steps), _buckets(steps))
    most = sentences * count
    found = Found(_integers(most), _integers(most + 1), _integers(most * longest), np.zeros((most, slots.VALUES)))
    model, work = _model(plan, scorer, contexts, columns), _work(plan.beam, longest + 1, contexts)
    size = lattice_kernels.translate(model, work, agenda, *arrays(options.words, options.source.lengths), count, found)
    chosen = Ragged(torch.from_numpy(found.options[: found.offsets[size]]), torch.from_numpy(found.offsets[: size + 1]))
    return Paths(torch.from_numpy(found.sentences[:size]), chosen, torch.from_numpy(found.values[:size, columns]))
