"""Spelling a name in the tgt script, by a monotone phrase model over the letters of the corpus's own names."""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from anyascii import anyascii
from rapidfuzz.distance import Indel
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.align.linking import link_words
from torch_smt.align.settings import AlignSettings
from torch_smt.align.spelling import by_sound
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import line_keys
from torch_smt.corpus.encoding import encode
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.corpus.linked_text import LinkedSide
from torch_smt.decode.features import Feature
from torch_smt.decode.settings import SearchSettings
from torch_smt.glossary.listing import spell
from torch_smt.phrases.building import build_phrase_table
from torch_smt.phrases.table import PhraseTable
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import log, silenced
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.systems.parts.part import Part
from torch_smt.systems.phrase_system import PhraseSystem
from torch_smt.systems.settings import TrainSettings
from torch_smt.tensors.groups import hash_columns, is_winner
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.casing import script_of
from torch_smt.text.vocabulary import Vocabulary
from torch_smt.text.words import continues_word

_FEWEST_NAMES = 30
_MOST_NAMES = 20_000
_SHORTEST_NAME = 3
_LONGEST_NAME = 30
_LEAST_LIKENESS = 0.5
"""Of a name and its translation, both in ASCII."""
_LETTERS_IN_A_PHRASE = 3
_SPELLINGS = 3


def _script_of(word: str) -> str:
    return script_of(word[0])


def _whole_words(side: LinkedSide, vocabulary: Vocabulary, tokens: Tensor) -> tuple[Ragged, Tensor]:
    """Returns the pieces of the word that each of those tokens is in, and whether that word has a capital."""
    device = side.words.device
    opens = ~torch.tensor(list(map(continues_word, vocabulary.words)), device=device)[side.words]
    words = Ragged(side.words, pad(opens.nonzero()[:, 0], (0, 1), value=len(opens)))
    words = words.select((opens.cumsum(0) - 1)[tokens])
    has_capital = torch.tensor([word[:1].isupper() for word in vocabulary.words], device=device)
    return words, has_capital[words.values[words.offsets[:-1]]]


def _linked_names(links: LinkedCorpus) -> Iterator[tuple[str, str]]:
    """Yields the distinct pairs of linked words in which a word has a capital, in lower case."""
    text = links.sample()
    corpus = links.corpus
    src, src_has_capital = _whole_words(text.src, corpus.src_vocabulary, text.src.own)
    tgt, tgt_has_capital = _whole_words(text.tgt, corpus.tgt_vocabulary, text.src.partners)
    keys = hash_columns(line_keys(src), line_keys(tgt))
    is_first = is_winner(keys, torch.zeros_like(keys))
    rows = ((src_has_capital | tgt_has_capital) & is_first).nonzero()[:_MOST_NAMES, 0]
    src_names = spell(src.select(rows), corpus.src_vocabulary, True)
    tgt_names = spell(tgt.select(rows), corpus.tgt_vocabulary, True)
    for src_name, tgt_name in zip(src_names, tgt_names):
        has_fit_length = _SHORTEST_NAME <= min(len(src_name), len(tgt_name)) <= _LONGEST_NAME
        if has_fit_length and src_name[0].isalpha() and tgt_name[0].isalpha():
            yield src_name.lower(), tgt_name.lower()


def _is_respelled(src: str, tgt: str) -> bool:
    if _script_of(src) == _script_of(tgt):
        return False
    return (
        Indel.normalized_similarity(by_sound(anyascii(src).lower()), by_sound(anyascii(tgt).lower())) >= _LEAST_LIKENESS
    )


def _respelled_names(links: LinkedCorpus) -> Bitext | None:
    """Returns names and their spellings in another script, a letter a token. None if the corpus mostly copies names."""
    if links.corpus.tokenizers[0].pretokenized or not len(links.places.values):
        return None
    pairs = list(_linked_names(links))
    copied = sum(src == tgt for src, tgt in pairs)
    respelled = [(" ".join(src), " ".join(tgt)) for src, tgt in pairs if _is_respelled(src, tgt)]
    return Bitext.of(respelled) if len(respelled) >= max(_FEWEST_NAMES, copied) else None


def train_transliterator(links: LinkedCorpus, *, cache: FilePath | None = None) -> PhraseSystem | None:
    """Returns a system from the spaced letters of a src name to those of its tgt spelling, in lower case.

    It is None for tokenised text, and unless the corpus changes the script of 30 names or more, and of most.

    Args:
        cache: a folder that keeps the result for a rerun.
    """

    def train() -> State:
        names = _respelled_names(links)
        if names is None:
            return {"system": None}
        log.info(f"transliteration: learning from {len(names):,} names")
        with silenced():
            corpus = encode(names, pretokenized=True, device=links.corpus.device)
            letters = link_words(corpus, AlignSettings(link_rule=False, classes=1))
            table = build_phrase_table(letters, _LETTERS_IN_A_PHRASE)
            system = PhraseSystem(letters, table, readings=False, anchors=False, negation=False)
        system.search = SearchSettings(beam=8, distortion_limit=0)
        system.remove_feature("missing")
        system.remove_feature("reordering")
        return {"system": system.state()}

    state = links.stages(cache).run("names", [], train)["system"]
    return PhraseSystem.from_state(state) if state else None


def spellings_of(names: Sequence[str], transliterator: PhraseSystem) -> dict[str, list[str]]:
    """Returns each name's likeliest spellings in the tgt script."""
    if not names:
        return {}
    lists = transliterator.nbest([" ".join(name.lower()) for name in names], _SPELLINGS)
    return {
        name: ["".join(found.tokens).capitalize() for found in spellings if found.tokens and not found.unknown]
        for name, spellings in zip(names, lists)
    }


class Transliterator(Part[PhraseSystem]):
    """It has no feature of its own: the part `readings` offers its spellings to the search, and scores them."""

    name = "transliterator"

    def train(self, links: LinkedCorpus, settings: TrainSettings, cache: FilePath | None) -> PhraseSystem | None:
        return train_transliterator(links, cache=cache)

    def accepted(self, given: Any, table: PhraseTable) -> PhraseSystem:
        require(isinstance(given, PhraseSystem), "transliterator must come from train_transliterator")
        return given

    def features(self, model: PhraseSystem) -> list[Feature]:
        return []

    def state(self, model: PhraseSystem) -> State:
        return model.state()

    def from_state(self, state: State, languages: LanguagePair) -> PhraseSystem:
        return PhraseSystem.from_state(state)


PARTS = [Transliterator()]
