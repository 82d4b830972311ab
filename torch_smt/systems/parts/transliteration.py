"""Respelling a src word as a tgt word, by a monotone phrase model over the letters of the corpus's linked words.

It serves names wherever the corpus mostly respells them, as between two scripts. Between close languages it serves rare
ordinary words too, and favours the phrase pairs that are near to a respelling.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import torch
from anyascii import anyascii
from rapidfuzz.distance import Indel
from rapidfuzz.process import cpdist
from torch import Tensor

from torch_smt.align.linking import link_words
from torch_smt.align.settings import AlignSettings
from torch_smt.align.spelling import by_sound
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoding import encode
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.decode.common_features import CopyCount
from torch_smt.decode.features import Feature
from torch_smt.decode.options import Options
from torch_smt.decode.settings import SearchSettings
from torch_smt.lm.language_model import train_language_model
from torch_smt.lm.settings import MAX_ORDER, LanguageModelSettings
from torch_smt.phrases.building import build_phrase_table
from torch_smt.phrases.table import PhraseTable
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.movable import attributes
from torch_smt.runtime.progress import log, silenced
from torch_smt.runtime.team import working_alone
from torch_smt.runtime.transfer import sent
from torch_smt.systems.engine import Engine
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.systems.parts.dictionary import Listings
from torch_smt.systems.parts.guesses import LONGEST_WORD, GuessFeature, SrcWord
from torch_smt.systems.parts.part import Part, Update
from torch_smt.systems.parts.whole_words import Rarity, count_words, linked_words
from torch_smt.systems.phrase_model import PhraseModel
from torch_smt.systems.phrase_system import PhraseSystem
from torch_smt.systems.settings import TrainSettings
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.text.casing import has_case, script_of
from torch_smt.text.closeness import are_close
from torch_smt.text.words import bare

_FEWEST_EXAMPLES = 30
_MOST_EXAMPLES = 20_000
_SHORTEST_EXAMPLE = 3
_LONGEST_EXAMPLE = 30
_LEAST_LIKENESS = 0.5
"""Of a word and its translation, both in ASCII."""
_MOSTLY = 0.5
_LETTERS_IN_A_PHRASE = 5
_LETTER_WEIGHTS = {"translation": (0.5, 0.16, 0.5, 0.0), "words": (0.3,), "phrases": (-0.3,)}
_EDGES = ("⟨", "⟩")
_SPELLINGS = 4
_SPELLINGS_SEARCHED = 12
_WORDS_REMEMBERED = 20_000
_RARE = 3
"""A word that was seen no more often is respelled too, since the table may lack the form that a sentence needs."""


class Respelling(NamedTuple):
    """What is known of a spelling."""

    ordinary: float = 0  # it is of an ordinary word, and not of a name
    seen: float = 0  # the log of 1 + how often the corpus has the src word
    doubt: float = 0  # how far its score lies below that of the word's best spelling
    attested: float = 0  # the tgt text has it
    changed: float = 0  # how many letters were put in or taken out, between close languages of one script


class Respellings(GuessFeature):
    name = "respellings"
    initial_weights = Respelling(ordinary=0.7, seen=-1.7, doubt=-1.1, attested=0.7, changed=-0.2)


@dataclass(frozen=True)
class Scope:
    """Which words a transliterator serves, and how."""

    changes_script: bool
    is_close: bool  # whether it serves ordinary words too
    edges: Sequence[str] = _EDGES  # the tokens before and after a word's letters
    spellings: int = _SPELLINGS  # how many it offers, beside those in `tgt_words`
    rarity: Rarity = field(default_factory=Rarity)
    tgt_words: frozenset[str] = frozenset()  # in lower case; only between close languages

    def state(self) -> State:
        return {**attributes(self), "rarity": self.rarity.counts, "tgt_words": sorted(self.tgt_words)}

    @classmethod
    def from_state(cls, state: State) -> "Scope":
        return cls(**{**state, "rarity": Rarity(state["rarity"]), "tgt_words": frozenset(state["tgt_words"])})


def _sounds(word: str) -> str:
    return by_sound(anyascii(word).lower())


def _spaced(word: str, edges: Sequence[str] = _EDGES) -> str:
    first, last = edges
    return f"{first} {' '.join(word)} {last}"


class Transliterator(PhraseSystem):
    """A phrase system over letters, which knows the words that it is for."""

    def __init__(self, engine: Engine[PhraseModel], scope: Scope) -> None:
        super().__init__(engine)
        self.scope = scope

    def state(self) -> State:
        return {**super().state(), "scope": self.scope.state()}

    @classmethod
    def from_state(cls, state: State) -> "Transliterator":
        return cls(PhraseSystem.from_state(state).engine, Scope.from_state(state["scope"]))

    def _search(self, words: Sequence[str]) -> dict[str, dict[str, float]]:
        engine = self.engine
        edges = self.scope.edges
        encoded = engine.languages.encode([_spaced(word, edges) for word in words], engine.device)
        has_choice = self.scope.is_close or not self.scope.changes_script
        with working_alone():
            found = engine.decode(encoded.sentences, _SPELLINGS_SEARCHED if has_choice else self.scope.spellings)

        # A letter that the examples lack is copied, which is right only within one script.
        if self.scope.changes_script:
            (copies,) = engine.log_linear.columns(CopyCount.name)
            found = found.select((found.values[:, copies] == 0).nonzero()[:, 0])

        all_letters = engine.languages.spell(found.words, encoded.new_words)
        spellings: dict[str, dict[str, float]] = {word: {} for word in words}
        for number, letters, score in zip(found.sentences.tolist(), all_letters, found.scores.tolist()):
            if spelling := "".join(letter for letter in letters if letter not in edges):
                spellings[words[number]].setdefault(spelling, score)
        return spellings

    @cached_property
    def _remembered(self) -> dict[str, dict[str, float]]:
        return {}

    def scored_spellings(self, words: Iterable[str]) -> dict[str, dict[str, float]]:
        """Returns each word's spellings with their scores, best first. All are in lower case."""
        remembered = self._remembered
        wanted = set(words)
        spellings = {word: found for word in wanted if (found := remembered.get(word)) is not None}
        if new := sorted(wanted - spellings.keys()):
            spellings |= self._search(new)
            if len(remembered) > _WORDS_REMEMBERED:
                remembered.clear()
            remembered.update(spellings)
        return spellings

    def _serves(self, word: SrcWord) -> bool:
        """A name that the corpus has keeps its spelling there. In a script without capitals, any word may be a name."""
        count = self.scope.rarity.count(word.text, word.is_known)
        if self.scope.is_close and not word.is_name:
            return count <= _RARE
        return count == 0 and (word.is_name or not has_case(word.text))

    def offers(self, words: Iterable[SrcWord]) -> dict[SrcWord, list[tuple[str, Respelling]]]:
        """Returns the likeliest spellings of the words that it serves, and any less likely that the tgt text has."""
        scope = self.scope
        served = list(filter(self._serves, words))
        spellings = self.scored_spellings(word.text.lower() for word in served)
        may_stay_as_it_is = scope.is_close and not scope.changes_script
        offers = defaultdict(list)
        for word in served:
            scores = spellings[word.text.lower()]
            is_ordinary = scope.is_close and not word.is_name
            if not is_ordinary and not scope.changes_script:
                # A reader would know the copy, but not a name that starts otherwise: Paul may be Paulo, never Faulo.
                first_sound = _sounds(word.text)[:1]
                scores = {spelling: score for spelling, score in scores.items() if _sounds(spelling)[:1] == first_sound}
            for rank, (spelling, score) in enumerate(scores.items()):
                is_attested = is_ordinary and spelling in scope.tgt_words
                if rank < scope.spellings or is_attested:
                    values = Respelling(
                        ordinary=is_ordinary,
                        seen=math.log1p(scope.rarity.count(word.text, word.is_known)),
                        doubt=max(scores.values()) - score,
                        attested=is_attested,
                        changed=Indel.distance(word.text.lower(), spelling) if may_stay_as_it_is else 0,
                    )
                    offers[word].append((spelling if is_ordinary else spelling.capitalize(), values))
        return offers


class Likeness(Feature):
    """How far an option's words are from the best respellings of its src words.

    A word's letters count as unlike by how far it is from the nearest word on the option's other side. The values are
    the unlike tgt letters, the unlike src letters, and the src words whose very respelling the option has.
    They are 0 for an entry of a word list, which is most needed where the two languages differ.
    """

    name = "likeness"
    initial_weights = (-0.2, -0.25, 0.4)

    def __init__(self, transliterator: Transliterator) -> None:
        self.transliterator = transliterator

    def _respelled(self, words: Sequence[str]) -> list[str]:
        is_word = {word: word[:1].isalpha() and len(word) <= LONGEST_WORD for word in words}
        spellings = self.transliterator.scored_spellings(word for word in words if is_word[word])
        return [next(iter(spellings.get(word, ())), word) for word in words]

    def score(self, options: Options) -> Tensor:
        source = options.source
        device = options.words.device

        # 1. Spell the batch's distinct words. A src word's copy spells it, even if it is unknown.
        places, covered = options.covered
        src_ids, src = (source.copies.take(places) * covered).unique(return_inverse=True)  # [options, src]
        tgt_ids, tgt = options.words.unique(return_inverse=True)  # [options, tgt]
        src_words = self._respelled([bare(word).lower() for word in source.spelled(src_ids)])
        tgt_words = [bare(word).lower() for word in source.spelled(tgt_ids)]

        # 2. Compare each two words that share an option, once. Those that are at most half alike are 1 apart.
        shares_an_option = covered[:, :, None] & (options.words != 0)[:, None]  # [options, src, tgt]
        option, src_place, tgt_place = shares_an_option.nonzero().T
        keys, pair = pair_keys(src[option, src_place], tgt[option, tgt_place]).unique(return_inverse=True)
        src_numbers, tgt_numbers = (numbers.tolist() for numbers in split_keys(keys))
        left = [src_words[number] for number in src_numbers]
        right = [tgt_words[number] for number in tgt_numbers]
        by_pair = sent(torch.from_numpy(cpdist(left, right, scorer=Indel.normalized_distance)), device)
        distances = torch.ones_like(shares_an_option, dtype=torch.float32)
        distances[option, src_place, tgt_place] = (2 * by_pair).clamp(max=1)[pair]

        # 3. Weigh each word's least distance by its letters. Padding has none.
        src_letters = sent(torch.tensor(list(map(len, src_words))), device)[src]
        tgt_letters = sent(torch.tensor(list(map(len, tgt_words))), device)[tgt]
        by_src = distances.amin(2)
        columns = (distances.amin(1) * tgt_letters).sum(1), (by_src * src_letters).sum(1), (by_src == 0).sum(1).float()
        is_listed = Listings().score(options).any(1, keepdim=True)
        return torch.stack(columns, 1) * ~is_listed


def _likeness(src: str, tgt: str) -> float:
    return Indel.normalized_similarity(_sounds(src), _sounds(tgt))


def _is_fit_example(word: str) -> bool:
    return _SHORTEST_EXAMPLE <= len(word) <= _LONGEST_EXAMPLE and not any(map(str.isdigit, word))


def _examples(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Returns each src word's likest translation, if they sound alike, in lower case."""
    examples: dict[str, str] = {}
    best: dict[str, float] = {}
    for src, tgt in pairs:
        if _is_fit_example(src) and _is_fit_example(tgt):
            likeness = _likeness(src, tgt)
            if likeness >= _LEAST_LIKENESS and likeness > best.get(src.lower(), 0):
                examples[src.lower()] = tgt.lower()
                best[src.lower()] = likeness
    return examples


def _count_respelled(examples: dict[str, str]) -> int:
    return sum(src != tgt for src, tgt in examples.items())


def _respells_names(pairs: Sequence[tuple[str, str]]) -> bool:
    """Tells whether most names are respelled within one script, as John is Yohane. If they are copied, so is a new one.

    A capital on one side alone may be that of a German noun.
    """
    names = [(src, tgt) for src, tgt in pairs if src[0].isupper() and tgt[0].isupper()]
    respelled = _count_respelled(_examples(names))
    return respelled >= max(_FEWEST_EXAMPLES, _MOSTLY * len({src for src, _ in names}))


def _letter_system(examples: dict[str, str], tgt_words: Iterable[str], device: torch.device) -> PhraseSystem:
    """Returns a system from the examples' letters. Its language model also learns from the `tgt_words`."""
    pairs = Bitext.of((_spaced(src), _spaced(tgt)) for src, tgt in islice(examples.items(), _MOST_EXAMPLES))
    more_words = sorted(filter(_is_fit_example, set(tgt_words).difference(examples.values())))
    with silenced():
        corpus = encode(pairs, monolingual=list(map(_spaced, more_words)), pretokenized=True, device=device)
        letters = link_words(corpus, AlignSettings(link_rule=False, classes=1))
        table = build_phrase_table(letters, _LETTERS_IN_A_PHRASE, prune=False)
        lm = train_language_model(corpus, LanguageModelSettings(order=MAX_ORDER))
        system = PhraseSystem(letters, table, lm=lm, readings=False, anchors=False, negation=False)
    system.search = SearchSettings(beam=8, distortion_limit=0, translations=8)
    system.weights = _LETTER_WEIGHTS
    system.remove_feature("missing")
    system.remove_feature("reordering")
    return system


def _trained(links: LinkedCorpus, is_close: bool) -> Transliterator | None:
    corpus = links.corpus
    if not len(links.places.values) or (corpus.tokenizers[0].pretokenized and not is_close):
        return None

    # 1. Between distant languages only names are examples.
    pairs = linked_words(links)
    if not is_close:
        pairs = [(src, tgt) for src, tgt in pairs if src[0].isupper() or tgt[0].isupper()]
    examples = _examples(pairs)
    in_another_script = sum(script_of(src[0]) != script_of(tgt[0]) for src, tgt in examples.items())
    changes_script = 2 * in_another_script > len(examples)
    if _count_respelled(examples) < _FEWEST_EXAMPLES:
        return None
    if not (is_close or changes_script or _respells_names(pairs)):
        return None
    log.info(f"respelling: learning from {len(examples):,} {'words' if is_close else 'names'} that sound alike")

    # 2. Note the words of both sides, and learn the letters.
    scope = Scope(
        changes_script=changes_script,
        is_close=is_close,
        rarity=Rarity.of(corpus),
        tgt_words=frozenset(count_words(corpus.tgt_text(), corpus.tgt_vocabulary) if is_close else ()),
    )
    return Transliterator(_letter_system(examples, scope.tgt_words, corpus.device).engine, scope)


def train_transliterator(links: LinkedCorpus, *, cache: FilePath | None = None) -> PhraseSystem | None:
    """Returns a system from the spaced letters of a src word to those of its tgt spelling, in lower case.

    Between close languages it learns from all linked words that sound alike. Otherwise it learns from the names of raw
    text, and is None unless the corpus respells 30 of them or more, and most.

    Args:
        cache: a folder that keeps the result for a rerun.
    """
    corpus = links.corpus
    is_close = are_close(corpus.lines.src, corpus.lines.tgt)

    def train() -> State:
        transliterator = _trained(links, is_close)
        return {"system": transliterator.state() if transliterator else None}

    texts = corpus.src_vocabulary, corpus.tgt_vocabulary, corpus.monolingual
    state = links.stages(cache).run("respelling", texts, train)["system"]
    return Transliterator.from_state(state) if state else None


class TransliteratorPart(Part[Transliterator]):
    """The part `readings` offers its spellings to the search."""

    name = "transliterator"

    def train(self, links: LinkedCorpus, settings: TrainSettings, cache: FilePath | None) -> Any:
        return train_transliterator(links, cache=cache)

    def accepted(self, given: Any, table: PhraseTable) -> Transliterator:
        require(isinstance(given, Transliterator), "transliterator must come from train_transliterator")
        return given

    def features(self, model: Transliterator) -> list[Feature]:
        return [Respellings(), Likeness(model)] if model.scope.is_close else [Respellings()]

    def updated(self, model: Transliterator, update: Update) -> Transliterator:
        rarity = model.scope.rarity.with_approved(update.links.corpus)
        return Transliterator(model.engine, replace(model.scope, rarity=rarity))

    def summary(self, model: Transliterator) -> list[str]:
        return [f"respelling\t{'names and rare words' if model.scope.is_close else 'names'}"]

    def state(self, model: Transliterator) -> State:
        return model.state()

    def from_state(self, state: State, languages: LanguagePair) -> Transliterator:
        return Transliterator.from_state(state)


PARTS = [TransliteratorPart()]
