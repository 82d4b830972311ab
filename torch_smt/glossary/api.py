"""Glossaries of words and of locutions, as users call for them."""

from collections.abc import Iterable
from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.align.linking import link_corpus
from torch_smt.align.links import Links
from torch_smt.align.settings import AlignSettings
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.encoding import EncodedCorpus, encode
from torch_smt.corpus.linked_text import LinkedText
from torch_smt.glossary.generation import train_generation
from torch_smt.glossary.glossary import Glossary
from torch_smt.glossary.listing import Sightings, Tally, list_entries
from torch_smt.glossary.locutions import partition, translations_of
from torch_smt.glossary.settings import GLOSSARY_METHODS, LOCUTION_METHODS, LOCUTION_SETTINGS, GlossarySettings
from torch_smt.glossary.terms import as_terms
from torch_smt.glossary.word_pairs import count_word_pairs, linked_word_pairs
from torch_smt.runtime.device import Device, release_freed_memory
from torch_smt.runtime.errors import require
from torch_smt.tensors.lookup import pair_keys
from torch_smt.text.vocabulary import RESERVED, Vocabulary
from torch_smt.text.words import GLUE

Pairs = Iterable[tuple[str, str]]


def _unmarked(corpus: EncodedBitext) -> EncodedBitext:
    """A word is one entry, whether or not it touches its neighbour."""
    sides = []
    for text, marked in ((corpus.src, corpus.src_vocabulary), (corpus.tgt, corpus.tgt_vocabulary)):
        words = [word.strip(GLUE) for word in marked.words]
        vocabulary = Vocabulary().extended(words[RESERVED:])
        sides.append((text.mapped(vocabulary.ids(words).int().to(corpus.device)), vocabulary))
    return EncodedBitext(sides[0][0], sides[1][0], sides[0][1], sides[1][1], corpus.rows)


def build_glossary(
    corpus: Bitext | Pairs,
    settings: GlossarySettings | None = None,
    *,
    method: str = GLOSSARY_METHODS[0],
    pretokenized: bool = False,
    device: Device = "auto",
) -> Glossary:
    """A `Glossary` of each src word's translations. For the other direction, give `corpus.swapped()`.

    Args:
        settings: a `GlossarySettings`.
        method: `aligner`, `information`, `removal`, `generation` or `left-right`.
    """
    require(method in GLOSSARY_METHODS, f"method must be one of {', '.join(GLOSSARY_METHODS)}, not {method!r}")
    return glossary_of(encode(corpus, pretokenized=pretokenized, literal=True, device=device), settings, method)[0]


def glossary_of(corpus: EncodedCorpus, settings: GlossarySettings | None, method: str) -> tuple[Glossary, Links | None]:
    """With the aligner's links, if the method made them."""
    raw, pairs = not corpus.tokenizers[0].pretokenized, corpus.pairs.to(corpus.device)
    pairs = _unmarked(pairs) if raw else pairs
    # The link rule would make an article a translation of the noun beside it.
    links = link_corpus(pairs, AlignSettings(link_rule=False)) if method == "aligner" else None
    seen, tally = linked_word_pairs(pairs, links) if links else count_word_pairs(pairs, method)
    settings = settings or GlossarySettings()
    entries = list_entries(seen, tally, pairs, corpus.lines, raw, settings)
    if settings.ranking == "terms":
        phrases = _locutions(
            corpus,
            replace(settings, min_occurrences=max(settings.min_occurrences, LOCUTION_SETTINGS.min_occurrences)),
            LOCUTION_METHODS[0],
        )
        entries = as_terms([*entries, *phrases], pairs)
    return entries, links


def _locution_links(corpus: EncodedBitext, method: str) -> Tensor:
    if method == "aligner":
        return link_corpus(corpus, AlignSettings(link_rule=False)).keys
    # Src locutions are the primary and secondary words that tgt words generate.
    patterns = train_generation(corpus.swapped(), left_right=True)
    return pair_keys(torch.arange(len(patterns.src), device=corpus.device), patterns.src)


def find_locutions(
    corpus: Bitext | Pairs,
    settings: GlossarySettings | None = None,
    *,
    method: str = LOCUTION_METHODS[0],
    pretokenized: bool = False,
    device: Device = "auto",
) -> Glossary:
    """A `Glossary` of the src language's fixed locutions. For the tgt's, give `corpus.swapped()`.

    Args:
        settings: a `GlossarySettings`; by default a locution must be translated 3 times.
        method: `aligner` or `left-right`.
    """
    require(method in LOCUTION_METHODS, f"method must be one of {', '.join(LOCUTION_METHODS)}, not {method!r}")
    text = encode(corpus, pretokenized=pretokenized, literal=True, device=device)
    entries = _locutions(text, settings or LOCUTION_SETTINGS, method)
    return as_terms(entries, text.pairs) if settings and settings.ranking == "terms" else entries


def _locutions(text: EncodedCorpus, settings: GlossarySettings, method: str) -> Glossary:
    # In a sentence that is only repeated, any words would pass for fixed.
    ids = text.pairs.select(text.pairs.distinct_rows()).to(text.device)
    linked = LinkedText.of(ids.src, ids.tgt, _locution_links(ids, method))
    release_freed_memory()
    units, owner = partition(linked, ids.src_vocabulary.words)
    translations = translations_of(linked, owner, len(units))
    rows = ((units.bits > 1) & (translations.bits > 0)).nonzero()[:, 0]
    seen = Sightings(units[rows], translations[rows], torch.ones_like(rows, dtype=torch.float32))
    return list_entries(seen, Tally.of(seen, ids), ids, text.lines, not text.tokenizers[0].pretokenized, settings)
