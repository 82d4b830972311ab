"""Counting and weighing pairs of words, by each of the methods."""

from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.align.links import Links
from torch_smt.align.spelling import Spelling, similarity
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.glossary.generation import train_generation
from torch_smt.glossary.information import Information, best_cells, remove_best_pairs
from torch_smt.glossary.listing import Sightings, Tally
from torch_smt.phrases.patterns import Occurrences
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.lookup import find_sorted, pair_keys, split_keys

_SPELLING_COUNTS = 3.0
_TGT_SHARE_POWER = 0.25


def word_tally(corpus: EncodedBitext, links: Tensor, weights: Tensor | None = None) -> tuple[Sightings, Tally]:
    src, tgt = map(Occurrences.single, split_keys(links))
    seen = Sightings(src, tgt, torch.ones_like(links, dtype=torch.float32) if weights is None else weights)
    tally = Tally.of(seen, corpus)
    words = corpus.src.values[src.start[tally.first]].long()
    occurrences = tally.occurrences.scatter(0, tally.head, torch.bincount(corpus.src.values)[words].double())
    return seen, replace(tally, occurrences=occurrences)


def _slots(corpus: EncodedBitext, seen: Sightings, tally: Tally) -> Tensor:
    return pair_keys(corpus.src.values[seen.src.start[tally.first]], corpus.tgt.values[seen.tgt.start[tally.first]])


def _by_information(corpus: EncodedBitext) -> tuple[Sightings, Tally]:
    """The method gives no probabilities, so each pair gets its share of its src word's merit."""
    slotted = SlottedCorpus.of(corpus.src, corpus.tgt)
    information = Information.of(slotted)
    merit = information.merit
    seen, tally = word_tally(corpus, best_cells(corpus, slotted, merit))
    slots = find_sorted(slotted.keys, _slots(corpus, seen, tally))
    return seen, replace(tally, counts=information.counts[slots]).weighted(merit[slots])


def weigh_pairs(corpus: EncodedBitext, seen: Sightings, tally: Tally) -> Tally:
    """Counts alone favour a common word that only stood near. Like spelling adds a few made-up ones."""
    keys = _slots(corpus, seen, tally)
    spellings = (Spelling.of(side.words, corpus.device) for side in (corpus.src_vocabulary, corpus.tgt_vocabulary))
    alike = similarity(next(spellings), next(spellings), keys).square()
    counts = sum_by(tally.pair, seen.weights, len(keys))
    of_tgt = counts / torch.bincount(corpus.tgt.values)[split_keys(keys)[1]]
    return tally.weighted((counts + _SPELLING_COUNTS * alike) * of_tgt**_TGT_SHARE_POWER)


def linked_word_pairs(corpus: EncodedBitext, links: Links) -> tuple[Sightings, Tally]:
    seen, tally = word_tally(corpus, links.keys, links.probabilities)
    return seen, weigh_pairs(corpus, seen, tally)


def count_word_pairs(corpus: EncodedBitext, method: str) -> tuple[Sightings, Tally]:
    if method == "information":
        return _by_information(corpus)
    if method == "removal":
        return word_tally(corpus, remove_best_pairs(corpus, SlottedCorpus.of(corpus.src, corpus.tgt)))
    patterns = train_generation(corpus, method == "left-right")
    return word_tally(corpus, pair_keys(patterns.src, patterns.head)[patterns.is_primary])
