"""The names of a linked corpus whose two languages have different scripts."""

import unicodedata
from collections.abc import Iterator

import torch
from anyascii import anyascii
from rapidfuzz.distance import Indel
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.align.spelling import by_sound
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import line_keys
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.corpus.linked_text import LinkedSide
from torch_smt.glossary.listing import spell
from torch_smt.tensors.groups import hash_columns, is_winner
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import Vocabulary
from torch_smt.text.words import continues_word

_FEWEST_NAMES, _MOST_NAMES = 30, 20_000
_LEAST_LIKENESS = 0.5
"""Of a name and its translation, both in ASCII."""
_LONGEST_NAME = 30


def script_of(word: str) -> str:
    return unicodedata.name(word[0], "").partition(" ")[0]


def _whole_words(side: LinkedSide, vocabulary: Vocabulary) -> tuple[Tensor, Ragged]:
    """Each token's word, and each word's pieces."""
    opens = ~torch.tensor(list(map(continues_word, vocabulary.words)), device=side.words.device)[side.words]
    return opens.cumsum(0) - 1, Ragged(side.words, pad(opens.nonzero()[:, 0], (0, 1), value=len(opens)))


def _linked_words(links: LinkedCorpus) -> Iterator[tuple[str, str]]:
    """The distinct pairs in which a word has a capital."""
    text, vocabularies = links.sample(), (links.corpus.src_vocabulary, links.corpus.tgt_vocabulary)
    sides = [_whole_words(side, words) for side, words in zip((text.src, text.tgt), vocabularies)]
    linked = [pieces.select(word[tokens]) for (word, pieces), tokens in zip(sides, (text.src.own, text.src.partners))]
    capitals = [
        torch.tensor([word[:1].isupper() for word in words.words], device=text.src.own.device) for words in vocabularies
    ]
    keys = hash_columns(*map(line_keys, linked))
    is_name = (
        capitals[0][linked[0].values[linked[0].offsets[:-1]]] | capitals[1][linked[1].values[linked[1].offsets[:-1]]]
    )
    rows = (is_name & is_winner(keys, torch.zeros_like(keys))).nonzero()[:_MOST_NAMES, 0]
    src, tgt = (spell(side.select(rows), words, True) for side, words in zip(linked, vocabularies))
    return zip(src, tgt)


def name_pairs(links: LinkedCorpus) -> Bitext | None:
    """Names and their spellings in another script, a letter a token. None if the corpus mostly copies its names."""
    if links.corpus.tokenizers[0].pretokenized or not len(links.places.values):
        return None
    pairs = [
        (src.lower(), tgt.lower()) for src, tgt in _linked_words(links) if 2 < min(len(src), len(tgt)) <= _LONGEST_NAME
    ]
    pairs = [(src, tgt) for src, tgt in pairs if src[0].isalpha() and tgt[0].isalpha()]
    changed = [
        (" ".join(src), " ".join(tgt))
        for src, tgt in pairs
        if script_of(src) != script_of(tgt)
        and Indel.normalized_similarity(*(by_sound(anyascii(word).lower()) for word in (src, tgt))) >= _LEAST_LIKENESS
    ]
    return Bitext.of(changed) if len(changed) >= max(_FEWEST_NAMES, sum(src == tgt for src, tgt in pairs)) else None
