"""The graph that a search leaves behind, and its best distinct translations."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.decode.options import Options
from torch_smt.decode.search.scorer import Scorer, weighted
from torch_smt.tensors.groups import HASH_MULTIPLIER, best_in_groups, hash_columns, is_winner
from torch_smt.tensors.lookup import pair_keys
from torch_smt.tensors.ragged import Ragged, offsets_of, spread

NO_NODE = -1
MOST_SPARE_PATHS = 20_000


@dataclass(frozen=True)
class Arcs:
    """The ways into one layer of one stack."""

    heads: Tensor  # NO_NODE for one that was not kept
    tails: Tensor
    options: Tensor
    losses: Tensor  # against the best way into the same head; empty if no other way is kept
    values: Tensor  # [arcs, context values]


@dataclass(frozen=True)
class Lattice:
    layers: list[Arcs]
    size: int
    final_nodes: Tensor
    final_sentences: Tensor
    final_scores: Tensor
    final_values: Tensor


@dataclass(frozen=True)
class Paths:
    """By sentence of a batch, each one's best first."""

    sentences: Tensor
    options: Ragged
    values: Tensor  # float64 [paths, context values]


@dataclass(frozen=True)
class Derivations:
    """Translations by sentence, each sentence's best first."""

    sentences: Tensor  # [translations]
    words: Ragged
    links: Ragged  # like `words`: `pair_keys` of the first src position, and the src words from there as bits
    values: Tensor  # float64 [translations, feature values]
    scores: Tensor  # float64 [translations]

    @classmethod
    def none(cls, weights: Tensor) -> "Derivations":
        empty = weights.new_zeros(0, dtype=torch.long)
        rows = Ragged.from_lengths(empty, empty)
        return cls(empty, rows, rows, weights.new_zeros(0, len(weights)).double(), empty.double())

    @classmethod
    def cat(cls, parts: Sequence["Derivations"]) -> "Derivations":
        sentences, words, links, values, scores = zip(*(vars(part).values() for part in parts))
        return cls(torch.cat(sentences), Ragged.cat(words), Ragged.cat(links), torch.cat(values), torch.cat(scores))

    def select(self, rows: Tensor) -> "Derivations":
        tokens = self.words.with_values(torch.arange(len(self.words.values), device=rows.device)).select(rows)
        words, links = tokens.mapped(self.words.values), tokens.mapped(self.links.values)
        return Derivations(self.sentences[rows], words, links, self.values[rows], self.scores[rows])


def _spellings(options: Options) -> tuple[Tensor, Tensor]:
    """A polynomial hash of each option's words, and the factor that shifts the hash of what follows."""
    spelling, shift = torch.zeros_like(options.start), torch.ones_like(options.start)
    for column in options.words.T:
        spelling = spelling + shift * column
        shift = torch.where(column != 0, shift * HASH_MULTIPLIER, shift)
    return spelling, shift


def _best_path(lattice: Lattice) -> tuple[Tensor, Tensor]:
    """As `_best_paths`, where each node has one way in."""
    finals = best_in_groups(lattice.final_sentences, lattice.final_scores, 1, above=-torch.inf)
    heads, tails = (torch.cat([getattr(arcs, name) for arcs in lattice.layers]) for name in ("heads", "tails"))
    # One spare place takes the arcs that were not kept. A start has none, and leads to node 0, which is a start.
    way_in = heads.new_full((lattice.size + 1,), -1)
    way_in.index_put_((heads,), torch.arange(len(heads), device=heads.device))
    node, steps, tails = lattice.final_nodes[finals], [], pad(tails, (0, 1))
    for _ in lattice.layers:
        steps.append(way_in[node])
        node = tails[steps[-1]]
    return finals, torch.stack(steps[::-1], 1)


def _best_paths(lattice: Lattice, options: Options, count: int, spare: int) -> tuple[Tensor, Tensor]:
    """Each path's final node, as a place among them, and its arcs [paths, layers] in order, with -1 for padding.

    A beam runs backwards. Each node's best score from the start is known, so the beam loses no better path.
    Paths that spell the same words merge only where they meet, so `spare` more are followed for each one wanted.
    """
    width = count + min(spare * count, MOST_SPARE_PATHS)
    spelling, shift = _spellings(options)
    finals = best_in_groups(lattice.final_sentences, lattice.final_scores, width, above=-torch.inf)
    sentence, node, score = lattice.final_sentences[finals], lattice.final_nodes[finals], lattice.final_scores[finals]
    suffix = torch.zeros_like(node)
    history = []
    first_arc = sum(len(arcs.heads) for arcs in lattice.layers)
    for arcs in reversed(lattice.layers):
        first_arc -= len(arcs.heads)
        order = (arcs.heads != NO_NODE).nonzero()[:, 0]
        if not len(order):
            continue
        heads, by_head = arcs.heads[order].sort(stable=True)
        order = order[by_head]
        low = torch.searchsorted(heads, node)
        ways = torch.searchsorted(heads, node, right=True) - low
        parent, place = spread(ways.clamp(min=1))
        moved, arc = (ways > 0)[parent], order[(low[parent] + place).clamp(max=len(order) - 1)]
        sentence, suffix, chosen = sentence[parent], suffix[parent], arcs.options[arc]
        node, score = torch.where(moved, arcs.tails[arc], node[parent]), score[parent] - arcs.losses[arc] * moved
        arc = torch.where(moved, arc + first_arc, -1)
        suffix = torch.where(moved, spelling[chosen] + shift[chosen] * suffix, suffix)
        kept = is_winner(hash_columns(node, suffix), score).nonzero()[:, 0]
        kept = kept[best_in_groups(sentence[kept], score[kept], width)]
        sentence, node, score, suffix, parent, arc = (c[kept] for c in (sentence, node, score, suffix, parent, arc))
        history.append((parent, arc))
    paths = best_in_groups(sentence, score, count)
    steps = [paths.new_zeros(len(paths), 0)]
    for parent, arc in reversed(history):
        steps.append(arc[paths, None])
        paths = parent[paths]
    return finals[paths], torch.cat(steps, 1)


def best_paths(lattice: Lattice, options: Options, count: int, spare: int) -> Paths:
    """Up to `count` a sentence, no two with the same words."""
    finals, steps = _best_paths(lattice, options, count, spare) if count > 1 else _best_path(lattice)
    arcs = Ragged.from_mask(steps, steps >= 0)
    chosen = torch.cat([steps.new_zeros(0), *(layer.options for layer in lattice.layers)])[arcs.values]
    in_context = torch.cat([lattice.final_values[:0], *(layer.values for layer in lattice.layers)])[arcs.values]
    values = arcs.with_values(in_context.double()).sums() + lattice.final_values[finals]
    return Paths(lattice.final_sentences[finals], arcs.with_values(chosen), values)


def derivations_of(paths: Paths, options: Options, scorer: Scorer) -> Derivations:
    arcs, chosen = paths.options, paths.options.values
    values = scorer.in_feature_order(
        arcs.with_values(scorer.fixed.index_select(0, chosen).double()).sums(), paths.values
    )
    words = options.words[chosen]
    real = (words != 0).flatten().nonzero()[:, 0]
    offsets = offsets_of(options.length[chosen])[arcs.offsets]
    links = pair_keys(options.start[chosen, None], options.links[chosen])
    sentences = options.source.rows[paths.sentences]
    scores = weighted(values, scorer.weights.double())
    return Derivations(sentences, Ragged(words.take(real), offsets), Ragged(links.take(real), offsets), values, scores)
