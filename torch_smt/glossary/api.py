"""Glossaries of words and of locutions, as users call for them."""

from collections.abc import Collection, Sequence

import torch
from torch import Tensor

from torch_smt.align.linking import link_corpus
from torch_smt.align.links import Links
from torch_smt.align.settings import AlignSettings
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.encoding import EncodedCorpus, Pairs, as_corpora, encode
from torch_smt.corpus.linked_text import LinkedText
from torch_smt.glossary.generation import train_generation
from torch_smt.glossary.glossary import Glossary
from torch_smt.glossary.linked_units import LinkedUnits
from torch_smt.glossary.listing import Sightings, Tally, list_entries
from torch_smt.glossary.locutions import partition, translations_of
from torch_smt.glossary.settings import GLOSSARY_METHODS, LOCUTION_METHODS, LOCUTION_SETTINGS, GlossarySettings
from torch_smt.glossary.terms import term_base
from torch_smt.glossary.word_pairs import count_word_pairs, linked_word_pairs
from torch_smt.runtime.device import Device, characters_in, device_for, release_freed_memory
from torch_smt.runtime.errors import require
from torch_smt.tensors.lookup import pair_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import RESERVED, Vocabulary
from torch_smt.text.words import GLUE

_PLAIN_LINKS = AlignSettings(link_rule=False)
"""The link rule would make an article a translation of the noun beside it."""


def _without_glue(corpus: EncodedBitext) -> EncodedBitext:
    """Returns the corpus with one id for a word, whether or not it touches its neighbour."""

    def merged(text: Ragged, marked: Vocabulary) -> tuple[Ragged, Vocabulary]:
        words = [word.strip(GLUE) for word in marked.words]
        vocabulary = Vocabulary().extended(words[RESERVED:])
        return text.mapped(vocabulary.ids(words).int().to(corpus.device)), vocabulary

    src, src_vocabulary = merged(corpus.src, corpus.src_vocabulary)
    tgt, tgt_vocabulary = merged(corpus.tgt, corpus.tgt_vocabulary)
    return EncodedBitext(src, tgt, src_vocabulary, tgt_vocabulary, corpus.rows)


def _terms(
    corpus: Pairs | Sequence[Bitext],
    settings: GlossarySettings,
    method: str,
    pretokenized: bool,
    device: Device,
    headwords: Collection[str] | None = None,
) -> Glossary:
    pairs = Bitext.joined(as_corpora(corpus))
    two_sided = (pair for pair in pairs if all(map(str.strip, pair)))
    # A pair that is only repeated is no new evidence.
    lines = Bitext.of(dict.fromkeys(two_sided).keys())
    place = device_for(device, characters_in(lines.src, lines.tgt), "aligning")
    linked = LinkedUnits.train(lines, pretokenized, place, method)
    return term_base(linked, lines, settings, headwords)


def build_glossary(
    corpus: Pairs | Sequence[Bitext],
    settings: GlossarySettings | None = None,
    *,
    method: str = GLOSSARY_METHODS[0],
    pretokenized: bool = False,
    device: Device = "auto",
) -> Glossary:
    """Returns a `Glossary` of each src word's translations. For the other direction, give `corpus.swapped()`.

    Args:
        corpus: a `Bitext`, (src, tgt) pairs, or a list of `Bitext`s.
        settings: a `GlossarySettings`.
        method: `aligner`, `information`, `removal`, `generation` or `left-right`.
    """
    require(method in GLOSSARY_METHODS, f"method must be one of {', '.join(GLOSSARY_METHODS)}, not {method!r}")
    if settings and settings.ranking == "terms":
        return _terms(corpus, settings, method, pretokenized, device)
    entries, _ = glossary_of(encode(corpus, pretokenized=pretokenized, literal=True, device=device), settings, method)
    return entries


def glossary_of(corpus: EncodedCorpus, settings: GlossarySettings | None, method: str) -> tuple[Glossary, Links | None]:
    """Returns an encoded corpus's glossary by frequency, and the aligner's links if the method made them."""
    settings = settings or GlossarySettings()
    is_raw = not corpus.tokenizers[0].pretokenized
    pairs = corpus.pairs.to(corpus.device)
    if is_raw:
        pairs = _without_glue(pairs)
    links = link_corpus(pairs, _PLAIN_LINKS) if method == "aligner" else None
    seen, tally = linked_word_pairs(pairs, links) if links else count_word_pairs(pairs, method)
    return list_entries(seen, tally, pairs, corpus.lines, is_raw, settings), links


def _locution_links(corpus: EncodedBitext, method: str) -> Tensor:
    if method == "aligner":
        return link_corpus(corpus, _PLAIN_LINKS).keys
    # Src locutions are the primary and secondary words that tgt words generate.
    patterns = train_generation(corpus.swapped(), left_right=True)
    return pair_keys(torch.arange(len(patterns.src), device=corpus.device), patterns.src)


def find_locutions(
    corpus: Pairs | Sequence[Bitext],
    settings: GlossarySettings | None = None,
    *,
    method: str = LOCUTION_METHODS[0],
    pretokenized: bool = False,
    device: Device = "auto",
) -> Glossary:
    """Returns a `Glossary` of the src language's fixed locutions. For the tgt's, give `corpus.swapped()`.

    Args:
        corpus: as for `build_glossary`.
        settings: a `GlossarySettings`; by default a locution must be translated 3 times.
        method: `aligner` or `left-right`.
    """
    require(method in LOCUTION_METHODS, f"method must be one of {', '.join(LOCUTION_METHODS)}, not {method!r}")
    text = encode(corpus, pretokenized=pretokenized, literal=True, device=device)
    entries = _locutions(text, settings or LOCUTION_SETTINGS, method)
    if settings and settings.ranking == "terms":
        return _terms(text.lines, settings, GLOSSARY_METHODS[0], pretokenized, device, entries.best())
    return entries


def _locutions(corpus: EncodedCorpus, settings: GlossarySettings, method: str) -> Glossary:
    # In a sentence that is only repeated, any words would pass for fixed.
    pairs = corpus.pairs.select(corpus.pairs.distinct_rows()).to(corpus.device)
    text = LinkedText.of(pairs.src, pairs.tgt, _locution_links(pairs, method))
    release_freed_memory()
    units, owner = partition(text, pairs.src_vocabulary.words)
    translations = translations_of(text, owner, len(units))
    has_several_words = units.bits > 1
    kept = (has_several_words & (translations.bits > 0)).nonzero()[:, 0]
    seen = Sightings(units[kept], translations[kept], torch.ones_like(kept, dtype=torch.float32))
    is_raw = not corpus.tokenizers[0].pretokenized
    return list_entries(seen, Tally.of(seen, pairs), pairs, corpus.lines, is_raw, settings)
