"""The graph that a search leaves behind, and its best distinct translations."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.decode.derivations import Derivations
from torch_smt.decode.log_linear import weighted
from torch_smt.decode.options import Options
from torch_smt.decode.search.scorer import Scorer
from torch_smt.tensors.groups import best_in_groups, hash_columns, is_winner
from torch_smt.tensors.lookup import pair_keys
from torch_smt.tensors.packing import HASH_MULTIPLIER
from torch_smt.tensors.ragged import Ragged, offsets_of, spread

NO_NODE = -1
_NO_ARC = -1
_MOST_SPARE_PATHS = 20_000


@dataclass(frozen=True)
class Arcs:
    """The ways into one layer of one stack. An arc leads from its tail to its head, by an option."""

    heads: Tensor  # NO_NODE for one that was not kept
    tails: Tensor
    options: Tensor
    losses: Tensor  # against the best way into the same head; empty if no other way is kept
    values: Tensor  # [arcs, context values]


@dataclass(frozen=True)
class Lattice:
    layers: list[Arcs]
    size: int  # the number of nodes
    final_nodes: Tensor  # those that cover their whole sentence
    final_sentences: Tensor
    final_scores: Tensor
    final_values: Tensor  # the context values of ending there


@dataclass(frozen=True)
class Paths:
    """Ways through a lattice, by sentence of the batch, each sentence's best first."""

    sentences: Tensor
    options: Ragged
    values: Tensor  # float64 [paths, context values]


class _Tails(NamedTuple):
    """The ends of translations, each from a node to its sentence's end. Every tensor is [paths]."""

    sentence: Tensor
    node: Tensor
    score: Tensor  # of the best whole translation that ends so
    suffix: Tensor  # the hash of its words

    def select(self, rows: Tensor) -> "_Tails":
        return _Tails(*(column[rows] for column in self))


def paths_followed(count: int, spare: int) -> int:
    """Paths that spell the same words merge only where they meet, so `spare` more are followed for each one wanted."""
    return count + min(spare * count, _MOST_SPARE_PATHS)


def _spellings(options: Options) -> tuple[Tensor, Tensor]:
    """Returns a polynomial hash of each option's words, and the factor that shifts the hash of what follows."""
    spelling = torch.zeros_like(options.start)
    shift = torch.ones_like(options.start)
    for column in options.words.T:
        spelling = spelling + shift * column
        shift = torch.where(column != 0, shift * HASH_MULTIPLIER, shift)
    return spelling, shift


def _best_path(lattice: Lattice) -> tuple[Tensor, Tensor]:
    """Does as `_best_paths`, where each node has one way in."""
    finals = best_in_groups(lattice.final_sentences, lattice.final_scores, 1, above=-torch.inf)
    heads = torch.cat([arcs.heads for arcs in lattice.layers])
    tails = torch.cat([arcs.tails for arcs in lattice.layers])
    # One spare place takes the arcs that were not kept. A start has no way in, and leads to node 0, which is a start.
    way_in = heads.new_full((lattice.size + 1,), _NO_ARC)
    way_in.index_put_((heads,), torch.arange(len(heads), device=heads.device))
    tails = pad(tails, (0, 1))
    node = lattice.final_nodes[finals]
    steps = []
    for _ in lattice.layers:
        steps.append(way_in[node])
        node = tails[steps[-1]]
    return finals, torch.stack(steps[::-1], 1)


def _best_paths(lattice: Lattice, options: Options, count: int, spare: int) -> tuple[Tensor, Tensor]:
    """Returns each path's final node, as a place among them, and its arcs [paths, layers] in order, with -1 for none.

    A beam runs backwards, layer by layer. Each node's best score from the start is known, so no better path is lost.
    """
    width = paths_followed(count, spare)
    spelling, shift = _spellings(options)
    finals = best_in_groups(lattice.final_sentences, lattice.final_scores, width, above=-torch.inf)
    nodes = lattice.final_nodes[finals]
    beam = _Tails(lattice.final_sentences[finals], nodes, lattice.final_scores[finals], torch.zeros_like(nodes))
    history = []
    first_arc = sum(len(arcs.heads) for arcs in lattice.layers)
    for arcs in reversed(lattice.layers):
        first_arc -= len(arcs.heads)
        live = (arcs.heads != NO_NODE).nonzero()[:, 0]
        if not len(live):
            continue

        # 1. Find each path's ways in. A path whose node is not in this layer has none, and goes on unchanged.
        heads, by_head = arcs.heads[live].sort(stable=True)
        live = live[by_head]
        first_way = torch.searchsorted(heads, beam.node)
        ways = torch.searchsorted(heads, beam.node, right=True) - first_way
        parent, way = spread(ways.clamp(min=1))
        has_moved = (ways > 0)[parent]
        arc = live[(first_way[parent] + way).clamp(max=len(live) - 1)]

        # 2. Step back along each.
        before = beam.select(parent)
        chosen = arcs.options[arc]
        beam = _Tails(
            sentence=before.sentence,
            node=torch.where(has_moved, arcs.tails[arc], before.node),
            score=before.score - arcs.losses[arc] * has_moved,
            suffix=torch.where(has_moved, spelling[chosen] + shift[chosen] * before.suffix, before.suffix),
        )

        # 3. Of paths with the same words from the same node, keep the best; and of each sentence, the best few.
        kept = is_winner(hash_columns(beam.node, beam.suffix), beam.score).nonzero()[:, 0]
        kept = kept[best_in_groups(beam.sentence[kept], beam.score[kept], width)]
        beam = beam.select(kept)
        history.append((parent[kept], torch.where(has_moved, arc + first_arc, _NO_ARC)[kept]))

    # The paths have reached their starts. Following their parents leads forward again, to the final nodes.
    paths = best_in_groups(beam.sentence, beam.score, count)
    steps = [paths.new_zeros(len(paths), 0)]
    for parent, arc in reversed(history):
        steps.append(arc[paths, None])
        paths = parent[paths]
    return finals[paths], torch.cat(steps, 1)


def best_paths(lattice: Lattice, options: Options, count: int, spare: int) -> Paths:
    """Returns up to `count` paths a sentence, no two with the same words."""
    finals, steps = _best_paths(lattice, options, count, spare) if count > 1 else _best_path(lattice)
    arcs = Ragged.from_mask(steps, steps != _NO_ARC)
    chosen = torch.cat([steps.new_zeros(0), *(layer.options for layer in lattice.layers)])[arcs.values]
    arc_values = torch.cat([lattice.final_values[:0], *(layer.values for layer in lattice.layers)])[arcs.values]
    values = arcs.with_values(arc_values.double()).sums() + lattice.final_values[finals]
    return Paths(lattice.final_sentences[finals], arcs.with_values(chosen), values)


def derivations_of(paths: Paths, options: Options, scorer: Scorer) -> Derivations:
    """Returns the paths' words, links and values, under the numbers that the caller gave their sentences."""
    chosen = paths.options.values
    fixed = paths.options.with_values(scorer.fixed.index_select(0, chosen).double()).sums()
    values = scorer.in_model_order(fixed, paths.values)
    words = options.words[chosen]
    links = pair_keys(options.start[chosen, None], options.links[chosen])
    not_padding = (words != 0).flatten().nonzero()[:, 0]
    offsets = offsets_of(options.length[chosen])[paths.options.offsets]
    return Derivations(
        sentences=options.source.rows[paths.sentences],
        words=Ragged(words.take(not_padding), offsets),
        links=Ragged(links.take(not_padding), offsets),
        values=values,
        scores=weighted(values, scorer.weights.double()),
    )
