"""From counted occurrences to a glossary's entries: filters, examples and spelling."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext, line_keys
from torch_smt.glossary.entries import Entry
from torch_smt.glossary.glossary import Glossary
from torch_smt.glossary.settings import GlossarySettings
from torch_smt.phrases.patterns import GAP, Occurrences
from torch_smt.tensors.groups import best_in_groups, hash_columns, is_winner, rank_in_groups, sum_by
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import Vocabulary, normalize
from torch_smt.text.words import join_words

_EXAMPLE_LENGTH = 10
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Sightings:
    """Places where some src words were translated by some tgt words."""

    src: Occurrences
    tgt: Occurrences
    weights: Tensor  # how sure each is


@dataclass(frozen=True)
class Tally:
    """The distinct pairs among some sightings."""

    pair: Tensor  # [sightings]
    first: Tensor  # [pairs] a sighting of each
    head: Tensor  # [pairs] its src entry
    counts: Tensor  # [pairs]
    probabilities: Tensor  # [pairs]
    occurrences: Tensor  # [src entries]

    @classmethod
    def of(cls, seen: Sightings, corpus: EncodedBitext) -> "Tally":
        src_keys = seen.src.keys(corpus.src.values)
        distinct, pair = hash_columns(src_keys, seen.tgt.keys(corpus.tgt.values)).unique(return_inverse=True)
        numbers = torch.arange(len(pair), device=pair.device)
        first = torch.zeros_like(distinct).scatter_reduce_(0, pair, numbers, "amin", include_self=False)
        heads, head = src_keys[first].unique(return_inverse=True)
        counts = torch.bincount(pair, minlength=len(first)).double()
        totals = sum_by(head, counts, len(heads))
        return cls(pair, first, head, counts, counts / totals[head], totals)

    def weighted(self, weights: Tensor) -> "Tally":
        """With probabilities in proportion to these."""
        return replace(self, probabilities=weights / sum_by(self.head, weights, len(self.occurrences))[self.head])


def spell(rows: Ragged, vocabulary: Vocabulary, raw: bool) -> list[str]:
    join: Callable[[Sequence[str]], str] = join_words if raw else " ".join
    return [join([vocabulary.words[word] if word != GAP else "…" for word in row]) for row in rows.tolist()]


def _kept_pairs(tally: Tally, settings: GlossarySettings) -> Tensor:
    """In the glossary's order. Ties go to the pair that the corpus has first."""
    by_place = tally.first.argsort()
    places = tally.occurrences.argsort(descending=True, stable=True).argsort()
    order, rank = rank_in_groups(places[tally.head[by_place]], tally.probabilities[by_place])
    order = by_place[order]
    before = tally.probabilities[order].cumsum(0) - tally.probabilities[order]
    mass_before = before - before[torch.arange(len(order), device=order.device) - rank]
    return order[
        ((mass_before < settings.mass - _ROUNDING) | (rank == 0) | (settings.mass == 1))
        & (tally.counts[order] >= settings.min_count - _ROUNDING)
        & (tally.probabilities[order] >= settings.min_probability - _ROUNDING)
        & (tally.occurrences[tally.head[order]] >= settings.min_occurrences - _ROUNDING)
    ]


def _examples(seen: Sightings, tally: Tally, kept: Tensor, corpus: EncodedBitext, limit: int) -> Ragged:
    """Each kept pair's lines: sure ones of a handy length, and no two alike."""
    entry = torch.full_like(tally.first, -1).index_copy_(0, kept, torch.arange(len(kept), device=kept.device))
    rows = (entry[tally.pair] >= 0).nonzero()[:, 0]
    entry, sentence = (
        entry[tally.pair[rows]],
        torch.searchsorted(corpus.src.offsets, seen.src.start[rows], right=True) - 1,
    )
    lengths = torch.stack([corpus.src.lengths, corpus.tgt.lengths]).float()
    merit = seen.weights[rows] - 0.1 * (lengths / _EXAMPLE_LENGTH).log().abs().sum(0)[sentence]
    distinct = is_winner(hash_columns(entry, line_keys(corpus.src)[sentence]), merit).nonzero()[:, 0]
    best = distinct[best_in_groups(entry[distinct], merit[distinct], limit)]
    lines = corpus.rows.to(kept.device)[sentence[best]]
    return Ragged.from_lengths(lines, torch.bincount(entry[best], minlength=len(kept)))


def list_entries(
    seen: Sightings, tally: Tally, corpus: EncodedBitext, lines: Bitext, raw: bool, settings: GlossarySettings
) -> Glossary:
    kept = _kept_pairs(tally, settings)
    src = spell(seen.src[tally.first[kept]].words(corpus.src.values), corpus.src_vocabulary, raw)
    tgt = spell(seen.tgt[tally.first[kept]].words(corpus.tgt.values), corpus.tgt_vocabulary, raw)
    chosen = _examples(seen, tally, kept, corpus, settings.examples)
    rows = chosen.values.unique().tolist()
    pairs = {row: (normalize(pair[0]), normalize(pair[1])) for row, pair in zip(rows, lines[rows])}
    examples = (tuple(map(pairs.__getitem__, entry)) for entry in chosen.tolist())
    entries = map(Entry, src, tgt, tally.probabilities[kept].tolist(), tally.counts[kept].tolist(), examples)
    return Glossary(entry for entry in entries if entry.src.strip() and entry.tgt.strip())
