"""The batched beam search, which every kind of system shares and every device can run.

Stack n holds the hypotheses that cover n src words, and all sentences of a batch fill it together. To fill a stack:

1. rank the moves from earlier stacks by estimates and future costs, and take the best options of the best moves;
2. show those few candidates to the context features, such as the language model, for their real scores;
3. merge the candidates that no later step can tell apart, and keep the best.

No shape depends on the data, so the host never waits for a GPU between stacks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.decode.options import INSERTION, Options
from torch_smt.decode.search.coverage import Moves, OptionIndex
from torch_smt.decode.search.lattice import NO_NODE, Arcs, Lattice
from torch_smt.decode.search.scorer import Scorer
from torch_smt.decode.settings import SearchSettings
from torch_smt.runtime.transfer import constant
from torch_smt.tensors.groups import hash_rows, winners

GAP, BITS, END, FIRST_STATE = range(4)
"""The columns of a hypothesis's node: its coverage, where its last option ended, and then each context's state."""
OPTION_START, OPTION_COVER, OPTION_END, OPTION_JUMPS, OPTION_LAST_WORD = range(5)
"""The columns of `Plan.option_places`."""
CANDIDATES_PER_HYPOTHESIS = 4
MOVES_PER_HYPOTHESIS = 3
_INSERTION_OPTIMISM = 1.5
"""An inserted word pays off in the next word's n-gram score, which the estimates cannot see."""


@dataclass(frozen=True)
class Pruning:
    """What a system adds to its hypotheses' scores only to choose which to keep."""

    hidden_jump_cost: float = 0.0  # what other features will charge for each word of the way back to the gap
    crowding: float = 0.0  # for ending like a better hypothesis, which one seldom overtakes


def layer_widths(beam: int, insertions: int) -> list[int]:
    """A stack keeps hypotheses that end in 0, 1, ... inserted words apart, since those always look worse."""
    return [max(1, beam >> layer) for layer in range(insertions + 1)]


@dataclass(frozen=True)
class Plan:
    """What a search of one batch works out beforehand, under one set of weights."""

    beam: int
    moves: Moves
    option_index: OptionIndex
    option_places: Tensor  # [options, 5]
    way_back: Tensor  # the cost of each word of the way back to the gap
    move_costs: Tensor  # [bits, moves] that cost for the whole way
    crowding: float  # the handicap of a hypothesis with a better one's coverage and last word

    @classmethod
    def of(cls, options: Options, scorer: Scorer, moves: Moves, settings: SearchSettings, pruning: Pruning) -> "Plan":
        way_back = scorer.jump_weight + pruning.hidden_jump_cost
        last_words = options.words.gather(1, (options.length[:, None] - 1).clamp_(min=0))[:, 0]
        return cls(
            beam=settings.beam,
            moves=moves,
            option_index=OptionIndex(options, scorer.estimates, moves, settings.translations),
            option_places=torch.stack([options.start, options.cover, options.end, options.jumps, last_words], 1),
            way_back=way_back,
            move_costs=moves.future_distortion * way_back,
            crowding=pruning.crowding,
        )


class _Candidates(NamedTuple):
    """The extensions that are worth scoring. Each tensor is [sentences, candidates]."""

    bounds: Tensor  # -inf where there is none
    parents: Tensor  # node ids
    options: Tensor


class _Extensions(NamedTuple):
    """Those extensions with their real scores. Each tensor has a row for every candidate of every sentence."""

    parents: Tensor
    options: Tensor
    scores: Tensor  # -inf where there is none
    values: Tensor  # [candidates, context values]
    nodes: Tensor  # [candidates, columns]
    last_words: Tensor


class BeamSearch:
    """Hypotheses are laid out as [sentences, stacks, places in a stack]. A node's id is its flat place there."""

    def __init__(self, plan: Plan, options: Options, scorer: Scorer, insertions: int, keep_all_arcs: bool) -> None:
        self.plan = plan
        self.options = options
        self.scorer = scorer
        self.keep_all_arcs = keep_all_arcs
        self.device = options.start.device

        sentences, longest = options.source.words.shape
        self.layers = layer_widths(plan.beam, insertions)
        self.stacks = longest + 1
        self.width = sum(self.layers)
        self.sentences = torch.arange(sentences, device=self.device)[:, None]
        self.first_nodes = self.sentences * (self.stacks * self.width)

        # Each sentence starts with one empty hypothesis.
        self.scores = scorer.weights.new_full((sentences, self.stacks, self.width), -torch.inf)
        self.scores[:, 0, 0].zero_()
        self.handicapped = self.scores.clone()  # what pruning goes by
        start = [0] * FIRST_STATE + [context.initial_state for context in scorer.contexts]
        self.nodes = constant(start, self.device).repeat(*self.scores.shape, 1)

        self.move_bounds: dict[int, Tensor] = {}  # by stack, while a later one can still be reached from it
        self.arcs: list[Arcs] = []
        if insertions:
            self.insertions = (options.shape == INSERTION).nonzero().view(sentences, -1)
            is_inserted = [layer > 0 for layer, width in enumerate(self.layers) for _ in range(width)]
            self.optimism = constant(is_inserted, self.device) * (_INSERTION_OPTIMISM * scorer.first_weight(0))

    def run(self, lengths: Sequence[int]) -> Lattice:
        """`lengths` are the sentences', on the host. They fall, so the unfinished sentences are always the first."""
        for stack in range(self.stacks):
            active = sum(length >= stack for length in lengths)
            if stack:
                self._fill(stack, 0, self._covering_candidates(stack, active))
            for layer in range(1, len(self.layers)):
                self._fill(stack, layer, self._insertion_candidates(stack, layer, active))
            if stack + 1 < self.stacks:
                self.move_bounds[stack] = self._bound_moves(stack, sum(length > stack for length in lengths))
            self.move_bounds.pop(stack - max(self.plan.moves.by_size), None)
        return self._finish()

    def _node_ids(self, active: int, stack: Tensor | int, place: Tensor) -> Tensor:
        return self.first_nodes[:active] + (stack * self.width + place)

    def _bound_moves(self, stack: int, active: int) -> Tensor:
        """Returns [sentences, hypotheses, moves] the best final score that each move from a stack can reach."""
        moves = self.plan.moves
        index = self.plan.option_index
        nodes = self.nodes[:active, stack]
        gap = nodes[..., GAP]  # [sentences, hypotheses]
        bits = nodes[..., BITS].flatten()
        rows = (self.sentences[:active] * self.stacks + gap).flatten()  # each hypothesis's sentence and gap

        # 1. The move's best option, and the best cover of what it leaves: [all hypotheses, moves].
        cells = moves.bits_after.index_select(0, bits).add_(rows[:, None] * (moves.blocked + 1))
        bounds = index.future.view(-1).index_select(0, cells.view(-1)).view_as(cells)
        bounds += index.best_by_move.index_select(0, rows)

        # 2. Less the jump to the move, and the way back to the gap. Going back to the gap is always allowed.
        jump = ((gap - nodes[..., END]).float().view(-1, 1) + moves.offset.float()).abs_()
        bounds.masked_fill_(jump * (moves.offset > 0) > moves.limit, -torch.inf)
        bounds -= jump.mul_(moves.counts_for_distortion).mul_(self.scorer.jump_weight)
        bounds -= self.plan.move_costs.index_select(0, bits)

        # 3. Plus the hypothesis's own score, and what the contexts can tell cheaply.
        bounds = bounds.view(active, self.width, -1).add_(self.handicapped[:active, stack, :, None])
        if len(self.layers) > 1:
            bounds += self.optimism[:, None]
        starts = gap[..., None] + moves.offset
        for number, context in enumerate(self.scorer.contexts):
            correction = context.preview(nodes[..., FIRST_STATE + number], starts, moves.placed_words)
            if correction is not None:
                bounds += correction * self.scorer.first_weight(number)
        return bounds

    def _covering_candidates(self, stack: int, active: int) -> _Candidates:
        """Returns the best options of the best moves that reach a stack."""
        moves = self.plan.moves
        index = self.plan.option_index

        # 1. A move of n words reaches this stack from the one n before: [sentences, hypotheses, moves that fit].
        sizes = sorted(size for size in moves.by_size if size <= stack)
        bounds = torch.cat([self.move_bounds[stack - size][:active, :, moves.by_size[size]] for size in sizes], 2)
        fitting = bounds.shape[2]

        # 2. The best moves: [sentences, best moves].
        bounds, cells = bounds.flatten(1).topk(min(MOVES_PER_HYPOTHESIS, fitting) * self.width, sorted=False)
        move = cells % fitting
        parents = self._node_ids(active, stack - moves.size.take(move), cells // fitting)
        start = self.nodes.view(-1).take(parents * self.nodes.shape[-1] + GAP) + moves.offset.take(move)
        groups = index.group_of(self.sentences[:active], start, moves.shape.take(move))

        # 3. Their best options: [sentences, candidates].
        limit = index.score_gaps.shape[1]
        bounds = index.score_gaps.index_select(0, groups.flatten()).add_(bounds.reshape(-1, 1)).view(active, -1)
        bounds, cells = bounds.topk(min(CANDIDATES_PER_HYPOTHESIS * self.width, bounds.shape[1]), sorted=False)
        picked = cells // limit
        options = index.options.take(groups.gather(1, picked) * limit + cells % limit)
        return _Candidates(bounds, parents.gather(1, picked), options)

    def _insertion_candidates(self, stack: int, layer: int, active: int) -> _Candidates:
        """Returns each insertable word after each of the better hypotheses of the layer below."""
        first = sum(self.layers[: layer - 1])
        count = self.layers[layer]
        parents = self._node_ids(active, stack, torch.arange(first, first + count, device=self.device))
        parents = parents.repeat_interleave(self.insertions.shape[1], 1)
        return _Candidates(self.scores.take(parents), parents, self.insertions[:active].repeat(1, count))

    def _extend(self, candidates: _Candidates) -> _Extensions:
        """Scores the candidates with all features, and works out their nodes."""
        # An impossible candidate stands in as the first sentence's first step, so that features only see real ones.
        impossible = candidates.bounds.flatten() == -torch.inf
        parents = candidates.parents.flatten().masked_fill(impossible, 0)
        chosen = torch.where(impossible, self.plan.option_index.options[0, 0], candidates.options.flatten())

        nodes = self.nodes.flatten(0, 2).index_select(0, parents)
        gap, bits, end = nodes[:, :FIRST_STATE].T
        start, cover, option_end, jumps, last_words = self.plan.option_places.index_select(0, chosen).T
        gains, values, states = self.scorer.extend(nodes[:, FIRST_STATE:], chosen, (start - end).abs() * jumps)
        scores = gains.add_(self.scores.take(parents)).masked_fill_(impossible, -torch.inf)

        # The option's words join the window, and the gap moves on past those that are now covered.
        bits = bits | (cover << (start - gap).clamp(min=0))
        filled = self.plan.moves.trailing_ones.index_select(0, bits)
        nodes = torch.stack([gap + filled, bits >> filled, torch.where(jumps != 0, option_end, end), *states], 1)
        return _Extensions(parents, chosen, scores, values, nodes, last_words)

    def _fill(self, stack: int, layer: int, candidates: _Candidates) -> None:
        """Fills one layer of a stack with the best of the candidates."""
        active, count = candidates.bounds.shape
        sentences = self.sentences[:active]
        numbers = torch.arange(active * count, device=self.device)
        new = self._extend(candidates)
        scores = new.scores

        def best_alike(columns: Tensor) -> Tensor:
            """Returns for each candidate the best of its sentence that has the same columns."""
            return winners((hash_rows(columns).view(active, count) + sentences).flatten(), scores)

        # 1. Merge: of candidates with equal nodes, no later step can tell which it follows, so only the best goes on.
        winner = best_alike(new.nodes)

        # 2. Handicap those that have a better one's coverage and last word. That keeps a narrow beam diverse.
        rival = best_alike(torch.cat([new.nodes[:, :FIRST_STATE], new.last_words[:, None]], 1))
        handicapped = scores.add(scores < scores.take(rival), alpha=-self.plan.crowding)

        # 3. Rank by score, plus the future cost, less the way back to the gap: [sentences, candidates].
        gap, bits, end = new.nodes.view(active, count, -1)[..., :FIRST_STATE].unbind(2)
        ranks = handicapped.masked_fill(winner != numbers, -torch.inf).view(active, count)
        ranks = ranks + self.plan.option_index.future[sentences, gap, bits] - (end - gap).abs() * self.plan.way_back
        ranks, places = ranks.topk(min(self.layers[layer], count))
        kept = (sentences * count + places).flatten()
        is_dead = ranks == -torch.inf

        # 4. Store the best.
        first = sum(self.layers[:layer])
        stored = slice(first, first + places.shape[1])
        self.scores[:active, stack, stored] = scores.take(kept).view_as(places).masked_fill_(is_dead, -torch.inf)
        self.handicapped[:active, stack, stored] = (
            handicapped.take(kept).view_as(places).masked_fill_(is_dead, -torch.inf)
        )
        self.nodes[:active, stack, stored] = new.nodes.index_select(0, kept).view(*places.shape, -1)

        # 5. Note the ways into them. N-best lists need the merged candidates too, with what each loses.
        ids = self._node_ids(active, stack, torch.arange(stored.start, stored.stop, device=self.device))
        ids = ids.masked_fill_(is_dead, NO_NODE).flatten()
        if self.keep_all_arcs:
            heads = torch.full_like(numbers, NO_NODE).index_copy_(0, kept, ids).take(winner)
            heads.masked_fill_(scores == -torch.inf, NO_NODE)
            self.arcs.append(Arcs(heads, new.parents, new.options, scores.take(winner) - scores, new.values))
        else:
            values = new.values.index_select(0, kept)
            self.arcs.append(Arcs(ids, new.parents.take(kept), new.options.take(kept), scores[:0], values))

    def _finish(self) -> Lattice:
        """Ends every hypothesis that covers its whole sentence."""
        places = torch.arange(self.width, device=self.device)
        ids = self._node_ids(len(self.sentences), self.options.source.lengths[:, None], places).flatten()
        ids = ids[self.scores.take(ids) > -torch.inf]
        sentence = ids // (self.stacks * self.width)
        gains, values = self.scorer.finish(self.nodes.flatten(0, 2)[ids, FIRST_STATE:], sentence)
        return Lattice(self.arcs, self.scores.numel(), ids, sentence, self.scores.take(ids) + gains, values)
