"""Counting and weighing pairs of words, by each of the glossary's methods."""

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
"""Two words that are spelled the same get so many made-up links."""
_TGT_SHARE_POWER = 0.25


def word_tally(corpus: EncodedBitext, links: Tensor, weights: Tensor | None = None) -> tuple[Sightings, Tally]:
    """Counts links, which are the `pair_keys` of two tokens. A word's occurrences include those with no link."""
    src, tgt = map(Occurrences.single, split_keys(links))
    if weights is None:
        weights = torch.ones_like(links, dtype=torch.float32)
    seen = Sightings(src, tgt, weights)
    tally = Tally.of(seen, corpus)
    src_words = corpus.src.values[src.start[tally.first]].long()  # [pairs]
    word_counts = torch.bincount(corpus.src.values).double()
    return seen, replace(tally, occurrences=tally.occurrences.scatter(0, tally.headword, word_counts[src_words]))


def _word_keys(corpus: EncodedBitext, seen: Sightings, tally: Tally) -> Tensor:
    """Returns [pairs] the `pair_keys` of each pair's two words."""
    return pair_keys(corpus.src.values[seen.src.start[tally.first]], corpus.tgt.values[seen.tgt.start[tally.first]])


def _by_information(corpus: EncodedBitext) -> tuple[Sightings, Tally]:
    """The method gives no probabilities, so each pair gets its share of its src word's merit."""
    slotted = SlottedCorpus.of(corpus.src, corpus.tgt)
    information = Information.of(slotted)
    merit = information.merit
    seen, tally = word_tally(corpus, best_cells(corpus, slotted, merit))
    slots = find_sorted(slotted.keys, _word_keys(corpus, seen, tally))
    return seen, replace(tally, counts=information.counts[slots]).weighted(merit[slots])


def weigh_pairs(corpus: EncodedBitext, seen: Sightings, tally: Tally) -> Tally:
    """Returns the tally with better probabilities than its counts give.

    Counts alone favour a common tgt word that only stood near. So a pair is discounted if its tgt word mostly
    translates other words, and gains if its two words are spelled alike.
    """
    keys = _word_keys(corpus, seen, tally)
    src_spelling = Spelling.of(corpus.src_vocabulary.words, corpus.device)
    tgt_spelling = Spelling.of(corpus.tgt_vocabulary.words, corpus.device)
    likeness = similarity(src_spelling, tgt_spelling, keys).square()
    links = sum_by(tally.pair, seen.weights, len(keys))
    _, tgt_words = split_keys(keys)
    share_of_tgt = links / torch.bincount(corpus.tgt.values)[tgt_words]
    return tally.weighted((links + _SPELLING_COUNTS * likeness) * share_of_tgt**_TGT_SHARE_POWER)


def linked_word_pairs(corpus: EncodedBitext, links: Links) -> tuple[Sightings, Tally]:
    """Counts and weighs the word aligner's links."""
    seen, tally = word_tally(corpus, links.keys, links.probabilities)
    return seen, weigh_pairs(corpus, seen, tally)


def count_word_pairs(corpus: EncodedBitext, method: str) -> tuple[Sightings, Tally]:
    """Counts word pairs by one of the methods of Brown et al. (1988)."""
    if method == "information":
        return _by_information(corpus)
    if method == "removal":
        return word_tally(corpus, remove_best_pairs(corpus, SlottedCorpus.of(corpus.src, corpus.tgt)))
    patterns = train_generation(corpus, left_right=method == "left-right")
    return word_tally(corpus, pair_keys(patterns.src, patterns.head)[patterns.is_primary])
