"""The batched beam search that the word and phrase decoders share.

Stack n holds hypotheses that cover n src words, and all sentences fill it together. Expansions are
ranked by estimates first, so that only the few best are shown to the context features.
No shape depends on the data, so the host never waits for a GPU between stacks.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.decode.options import INSERTION, Options
from torch_smt.decode.search.coverage import Moves, OptionIndex
from torch_smt.decode.search.lattice import NO_NODE, Arcs, Lattice
from torch_smt.decode.search.scorer import Scorer
from torch_smt.decode.settings import SearchSettings
from torch_smt.runtime.transfer import constant
from torch_smt.tensors.groups import hash_rows, winners

_GAP, _BITS, _END, _STATES = range(4)
CANDIDATES_PER_HYPOTHESIS = 4
MOVES_PER_HYPOTHESIS = 2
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
    option_places: Tensor  # [options, 5] start, cover, end, whether it has a place in the src order, last tgt word
    way_back: Tensor  # the cost of each word of the way back to the gap
    move_costs: Tensor  # [bits, moves]
    crowding: float  # the handicap of a hypothesis with a better one's coverage and last word

    @classmethod
    def of(cls, options: Options, scorer: Scorer, moves: Moves, settings: SearchSettings, pruning: Pruning) -> "Plan":
        index, way_back = (
            OptionIndex(options, scorer.estimates, moves, settings.translations),
            scorer.jump_weight + pruning.hidden_jump_cost,
        )
        last_words = options.words.gather(1, (options.length[:, None] - 1).clamp_(min=0))[:, 0]
        places = torch.stack([options.start, options.cover, options.end, options.jumps, last_words], 1)
        return cls(settings.beam, moves, index, places, way_back, moves.future_distortion * way_back, pruning.crowding)


class BeamSearch:
    """Hypotheses are rows of `scores` and `nodes`, laid out as [sentences, stacks, places in a stack]."""

    def __init__(self, plan: Plan, options: Options, scorer: Scorer, insertions: int, keep_all_arcs: bool) -> None:
        self.options, self.scorer, self.moves, self.keep_all_arcs = options, scorer, plan.moves, keep_all_arcs
        self.layers, self.option_index = layer_widths(plan.beam, insertions), plan.option_index
        self.option_places, self.way_back, self.move_costs = plan.option_places, plan.way_back, plan.move_costs
        self.crowding, self.device = plan.crowding, options.start.device
        sentences, longest = options.source.words.shape
        self.stacks, self.width = longest + 1, sum(self.layers)
        self.sentences = torch.arange(sentences, device=self.device)[:, None]
        self.scores = torch.full((sentences, self.stacks, self.width), -torch.inf, device=self.device)
        self.scores[:, 0, 0].zero_()
        self.handicapped = self.scores.clone()  # what pruning goes by
        start = [0, 0, 0, *(context.initial_state for context in scorer.contexts)]
        self.nodes = constant(start, self.device).repeat(*self.scores.shape, 1)
        self.ranked_moves: dict[int, Tensor] = {}
        self.arcs: list[Arcs] = []
        self.first_nodes = self.sentences * (self.stacks * self.width)
        if insertions:
            self.insertions = (options.shape == INSERTION).nonzero().view(sentences, -1)
            optimism = [
                _INSERTION_OPTIMISM * (layer > 0) for layer, width in enumerate(self.layers) for _ in range(width)
            ]
            self.optimism = constant(optimism, self.device) * scorer.first_weights[0]

    def run(self, lengths: Sequence[int]) -> Lattice:
        """`lengths` are the sentences', on the host. They fall, so the unfinished sentences are always the first."""
        for stack in range(self.stacks):
            active = sum(length >= stack for length in lengths)
            if stack:
                self._fill(stack, 0, *self._covering_candidates(stack, active))
            for layer in range(1, len(self.layers)):
                self._fill(stack, layer, *self._insertion_candidates(stack, layer, active))
            if stack + 1 < self.stacks:
                self.ranked_moves[stack] = self._rank_moves(stack, sum(length > stack for length in lengths))
            self.ranked_moves.pop(stack - max(self.moves.by_size), None)
        return self._finish()

    def _node_ids(self, active: int, stack: Tensor | int, place: Tensor) -> Tensor:
        return self.first_nodes[:active] + (stack * self.width + place)

    def _rank_moves(self, stack: int, active: int) -> Tensor:
        """[sentences, hypotheses, moves] the best final score that each move can reach."""
        moves, nodes = self.moves, self.nodes[:active, stack]
        gap, bits = nodes[..., _GAP], nodes[..., _BITS].flatten()
        rows = (self.sentences[:active] * self.stacks + gap).flatten()
        after = moves.bits_after.index_select(0, bits).add_(rows[:, None] * (moves.blocked + 1))
        upper_bounds = self.option_index.future.view(-1).index_select(0, after.view(-1)).view_as(after)
        upper_bounds += self.option_index.best_by_move.index_select(0, rows)
        jump = ((gap - nodes[..., _END]).float().view(-1, 1) + moves.offset.float()).abs_()
        upper_bounds.masked_fill_(jump * (moves.offset > 0) > moves.limit, -torch.inf)
        upper_bounds -= jump.mul_(moves.counts_for_distortion).mul_(self.scorer.jump_weight)
        upper_bounds -= self.move_costs.index_select(0, bits)
        upper_bounds = upper_bounds.view(active, self.width, -1).add_(self.handicapped[:active, stack, :, None])
        if len(self.layers) > 1:
            upper_bounds += self.optimism[:, None]
        starts = gap[..., None] + moves.offset
        for number, context in enumerate(self.scorer.contexts):
            correction = context.preview(nodes[..., _STATES + number], starts, moves.placed_words)
            if correction is not None:
                upper_bounds += correction * self.scorer.first_weights[number]
        return upper_bounds

    def _covering_candidates(self, stack: int, active: int) -> tuple[Tensor, Tensor, Tensor]:
        """[sentences, candidates] estimates, parents and options: the best moves, then their best options."""
        sources = sorted(item for item in self.moves.by_size.items() if item[0] <= stack)
        upper_bounds = torch.cat([self.ranked_moves[stack - size][:active, :, moves] for size, moves in sources], 2)
        count = upper_bounds.shape[2]
        upper_bounds, cells = upper_bounds.flatten(1).topk(
            min(MOVES_PER_HYPOTHESIS * self.width, self.width * count), sorted=False
        )
        move = cells % count
        parents = self._node_ids(active, stack - self.moves.size.take(move), cells // count)
        start = self.nodes.view(-1).take(parents * self.nodes.shape[-1] + _GAP) + self.moves.offset.take(move)
        groups = (
            self.sentences[:active] * self.option_index.positions + start
        ) * self.option_index.shapes + self.moves.shape.take(move)
        limit = self.option_index.score_gaps.shape[1]
        upper_bounds = (
            self.option_index.score_gaps.index_select(0, groups.flatten())
            .add_(upper_bounds.reshape(-1, 1))
            .view(active, -1)
        )
        upper_bounds, cells = upper_bounds.topk(
            min(CANDIDATES_PER_HYPOTHESIS * self.width, upper_bounds.shape[1]), sorted=False
        )
        picked = cells // limit
        return (
            upper_bounds,
            parents.gather(1, picked),
            self.option_index.options.take(groups.gather(1, picked) * limit + cells % limit),
        )

    def _insertion_candidates(self, stack: int, layer: int, active: int) -> tuple[Tensor, Tensor, Tensor]:
        """Each word after each of the better hypotheses of the layer below."""
        first, count = sum(self.layers[: layer - 1]), self.layers[layer]
        parents = self._node_ids(active, stack, torch.arange(first, first + count, device=self.device))
        parents = parents.repeat_interleave(self.insertions.shape[1], 1)
        return self.scores.take(parents), parents, self.insertions[:active].repeat(1, count)

    def _extend(self, parents: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Gains, context values, and the new hypotheses' nodes and last words."""
        nodes = self.nodes.flatten(0, 2).index_select(0, parents)
        gap, bits, end = nodes[:, :_STATES].T
        start, cover, option_end, jumps, last_words = self.option_places.index_select(0, chosen).T
        gains, values, states = self.scorer.extend(nodes[:, _STATES:], chosen, (start - end).abs() * jumps)
        bits = bits | (cover << (start - gap).clamp(min=0))
        filled = self.moves.trailing_ones.index_select(0, bits)
        nodes = torch.stack([gap + filled, bits >> filled, torch.where(jumps != 0, option_end, end), *states], 1)
        return gains, values, nodes, last_words

    def _fill(self, stack: int, layer: int, upper_bounds: Tensor, parents: Tensor, chosen: Tensor) -> None:
        """Score the candidates, merge those that no later step can tell apart, and keep the best."""
        active, count = upper_bounds.shape
        # An impossible candidate stands in as the first sentence's first step, so that features only see real ones.
        impossible = upper_bounds.flatten() == -torch.inf
        parents = parents.flatten().masked_fill(impossible, 0)
        chosen = torch.where(impossible, self.option_index.options[0, 0], chosen.flatten())
        gains, values, nodes, last_words = self._extend(parents, chosen)
        scores = gains.add_(self.scores.take(parents)).masked_fill_(impossible, -torch.inf)
        sentences, numbers = self.sentences[:active], torch.arange(active * count, device=self.device)
        winner = winners((hash_rows(nodes).view(active, count) + sentences).flatten(), scores)
        endings = hash_rows(torch.cat([nodes[:, :_STATES], last_words[:, None]], 1)).view(active, count) + sentences
        handicapped = scores.add(scores < scores.take(winners(endings.flatten(), scores)), alpha=-self.crowding)
        gap, bits, end = nodes.view(active, count, -1)[..., :_STATES].unbind(2)
        future = self.option_index.future[sentences, gap, bits]
        ranks = (
            handicapped.masked_fill(winner != numbers, -torch.inf).view(active, count)
            + future
            - (end - gap).abs() * self.way_back
        )
        ranks, places = ranks.topk(min(self.layers[layer], count))
        kept, dead, first = (sentences * count + places).flatten(), ranks == -torch.inf, sum(self.layers[:layer])
        stored = slice(0, active), stack, slice(first, first + places.shape[1])
        self.scores[stored] = scores.take(kept).view_as(places).masked_fill_(dead, -torch.inf)
        self.handicapped[stored] = handicapped.take(kept).view_as(places).masked_fill_(dead, -torch.inf)
        self.nodes[stored] = nodes.index_select(0, kept).view(*places.shape, -1)
        ids = self._node_ids(active, stack, torch.arange(first, stored[2].stop, device=self.device))
        ids = ids.masked_fill_(dead, NO_NODE).flatten()
        if not self.keep_all_arcs:
            self.arcs.append(Arcs(ids, parents.take(kept), chosen.take(kept), scores[:0], values.index_select(0, kept)))
            return
        heads = torch.full_like(numbers, NO_NODE).index_copy_(0, kept, ids).take(winner)
        heads.masked_fill_(scores == -torch.inf, NO_NODE)
        self.arcs.append(Arcs(heads, parents, chosen, scores.take(winner) - scores, values))

    def _finish(self) -> Lattice:
        places = torch.arange(self.width, device=self.device)
        ids = self._node_ids(len(self.sentences), self.options.source.lengths[:, None], places).flatten()
        ids = ids[self.scores.take(ids) > -torch.inf]
        sentence = ids // (self.stacks * self.width)
        gains, values = self.scorer.finish(self.nodes.flatten(0, 2)[ids, _STATES:], sentence)
        return Lattice(self.arcs, self.scores.numel(), ids, sentence, self.scores.take(ids) + gains, values)
