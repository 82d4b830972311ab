"""Glossaries of words and of locutions, as users call for them."""

from collections.abc import Iterable

import torch
from torch import Tensor

from torch_smt.align.corpus_links import link_corpus
from torch_smt.align.settings import AlignSettings
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.linked_text import LinkedText
from torch_smt.corpus.tokenized import TokenizedBitext
from torch_smt.glossary.generation import train_generation
from torch_smt.glossary.glossary import Glossary
from torch_smt.glossary.listing import Sightings, Tally, list_entries
from torch_smt.glossary.locutions import partition, translations_of
from torch_smt.glossary.settings import GLOSSARY_METHODS, LOCUTION_METHODS, LOCUTION_SETTINGS, GlossarySettings
from torch_smt.glossary.word_pairs import count_word_pairs
from torch_smt.runtime.device import Device, release_freed_memory, resolve_device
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
    """Each src word's translations. For the other direction, give `corpus.swapped()`."""
    require(method in GLOSSARY_METHODS, f"method must be one of {', '.join(GLOSSARY_METHODS)}, not {method!r}")
    text = TokenizedBitext.of(Bitext.of(corpus), pretokenized, resolve_device(device))
    ids = text.ids if pretokenized else _unmarked(text.ids)
    return list_entries(
        *count_word_pairs(ids, method), ids, text.lines, not pretokenized, settings or GlossarySettings()
    )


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
    """The fixed locutions of the src language and their translations. For the tgt's, give `corpus.swapped()`."""
    require(method in LOCUTION_METHODS, f"method must be one of {', '.join(LOCUTION_METHODS)}, not {method!r}")
    text = TokenizedBitext.of(Bitext.of(corpus), pretokenized, resolve_device(device))
    # In a sentence that is only repeated, any words would pass for fixed.
    ids, settings = text.ids.distinct(), settings or LOCUTION_SETTINGS
    linked = LinkedText.of(ids.src, ids.tgt, _locution_links(ids, method))
    release_freed_memory()
    units, owner = partition(linked, ids.src_vocabulary.words)
    translations = translations_of(linked, owner, len(units))
    rows = ((units.bits > 1) & (translations.bits > 0)).nonzero()[:, 0]
    seen = Sightings(units[rows], translations[rows], torch.ones_like(rows, dtype=torch.float32))
    return list_entries(seen, Tally.of(seen, ids), ids, text.lines, not pretokenized, settings)
