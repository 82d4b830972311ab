"""From the places where something was translated to a glossary's entries: counts, filters, examples and spelling."""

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

_HANDY_LENGTH = 10
"""Examples of about so many tokens are preferred."""
_LENGTH_WEIGHT = 0.1
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Sightings:
    """Places where some src words were translated by some tgt words."""

    src: Occurrences
    tgt: Occurrences
    weights: Tensor  # how sure each is


@dataclass(frozen=True)
class Tally:
    """The distinct (src, tgt) pairs among some sightings. A headword is a distinct src."""

    pair: Tensor  # [sightings] each one's pair
    first: Tensor  # [pairs] each one's first sighting
    headword: Tensor  # [pairs]
    counts: Tensor  # [pairs]
    probabilities: Tensor  # [pairs] given the headword
    occurrences: Tensor  # [headwords]

    @classmethod
    def of(cls, seen: Sightings, corpus: EncodedBitext) -> "Tally":
        """Counts the sightings, and takes relative frequencies as the probabilities."""
        src_keys = seen.src.keys(corpus.src.values)
        tgt_keys = seen.tgt.keys(corpus.tgt.values)
        distinct, pair = hash_columns(src_keys, tgt_keys).unique(return_inverse=True)
        sightings = torch.arange(len(pair), device=pair.device)
        first = torch.zeros_like(distinct).scatter_reduce_(0, pair, sightings, "amin", include_self=False)
        headwords, headword = src_keys[first].unique(return_inverse=True)
        counts = torch.bincount(pair, minlength=len(first)).double()
        occurrences = sum_by(headword, counts, len(headwords))
        return cls(pair, first, headword, counts, counts / occurrences[headword], occurrences)

    def weighted(self, weights: Tensor) -> "Tally":
        """Returns a copy whose probabilities are in proportion to these weights of the pairs."""
        totals = sum_by(self.headword, weights, len(self.occurrences))
        return replace(self, probabilities=weights / totals[self.headword])


def spell(rows: Ragged, vocabulary: Vocabulary, raw: bool) -> list[str]:
    """Returns each row of word ids as text, with `…` for a gap."""
    join: Callable[[Sequence[str]], str] = join_words if raw else " ".join
    return [join(["…" if word == GAP else vocabulary.words[word] for word in row]) for row in rows.tolist()]


def _kept_pairs(tally: Tally, settings: GlossarySettings) -> Tensor:
    """Returns the pairs that pass the filters, in the glossary's order."""
    # 1. Order the pairs: the commonest headword first, then the likeliest translation, then the earliest in the corpus.
    by_place = tally.first.argsort()
    headword_ranks = tally.occurrences.argsort(descending=True, stable=True).argsort()
    order, rank = rank_in_groups(headword_ranks[tally.headword[by_place]], tally.probabilities[by_place])
    order = by_place[order]

    # 2. Sum the probabilities of the same headword's better translations.
    probabilities = tally.probabilities[order]
    running = probabilities.cumsum(0) - probabilities
    mass_before = running - running[torch.arange(len(order), device=order.device) - rank]

    # 3. Apply the filters. No mass is too small for a headword's best translation.
    is_kept = (mass_before < settings.mass - _ROUNDING) | (rank == 0) | (settings.mass == 1)
    is_kept &= tally.counts[order] >= settings.min_count - _ROUNDING
    is_kept &= probabilities >= settings.min_probability - _ROUNDING
    is_kept &= tally.occurrences[tally.headword[order]] >= settings.min_occurrences - _ROUNDING
    return order[is_kept]


def _example_lines(seen: Sightings, tally: Tally, kept: Tensor, corpus: EncodedBitext, limit: int) -> Ragged:
    """Returns some lines for each kept pair: sure ones of a handy length, and no two with the same src."""
    # 1. Find the entry and the sentence of each sighting of a kept pair.
    entry_of_pair = torch.full_like(tally.first, -1).index_copy_(0, kept, torch.arange(len(kept), device=kept.device))
    sightings = (entry_of_pair[tally.pair] >= 0).nonzero()[:, 0]
    entry = entry_of_pair[tally.pair[sightings]]
    sentence = torch.searchsorted(corpus.src.offsets, seen.src.start[sightings], right=True) - 1

    # 2. Rank them, and take each entry's best.
    lengths = torch.stack([corpus.src.lengths, corpus.tgt.lengths]).float()
    unhandiness = (lengths / _HANDY_LENGTH).log().abs().sum(0)  # [sentences]
    merit = seen.weights[sightings] - _LENGTH_WEIGHT * unhandiness[sentence]
    distinct = is_winner(hash_columns(entry, line_keys(corpus.src)[sentence]), merit).nonzero()[:, 0]
    best = distinct[best_in_groups(entry[distinct], merit[distinct], limit)]
    lines = corpus.rows.to(kept.device)[sentence[best]]
    return Ragged.from_lengths(lines, torch.bincount(entry[best], minlength=len(kept)))


def list_entries(
    seen: Sightings, tally: Tally, corpus: EncodedBitext, lines: Bitext, raw: bool, settings: GlossarySettings
) -> Glossary:
    """Returns the glossary of the pairs that pass the filters. `lines` is the text of `corpus`, for the examples."""
    kept = _kept_pairs(tally, settings)
    first = tally.first[kept]
    src = spell(seen.src[first].words(corpus.src.values), corpus.src_vocabulary, raw)
    tgt = spell(seen.tgt[first].words(corpus.tgt.values), corpus.tgt_vocabulary, raw)

    example_lines = _example_lines(seen, tally, kept, corpus, settings.examples)
    needed = example_lines.values.unique().tolist()
    texts = {line: (normalize(pair[0]), normalize(pair[1])) for line, pair in zip(needed, lines[needed])}
    examples = (tuple(texts[line] for line in own) for own in example_lines.tolist())

    entries = map(Entry, src, tgt, tally.probabilities[kept].tolist(), tally.counts[kept].tolist(), examples)
    return Glossary(entry for entry in entries if entry.src.strip() and entry.tgt.strip())
