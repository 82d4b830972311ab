"""The ways to read an unknown src word, which compete in the search with its pieces or its copy."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

from torch_smt.decode.features import Feature
from torch_smt.decode.options import FORCED, NO_ENTRY
from torch_smt.phrases.table import PhraseTable, phrase_keys
from torch_smt.runtime.checkpoint import State
from torch_smt.systems.language_pair import Input, LanguagePair, has_capital
from torch_smt.systems.parts.anchors import AnchorsPart
from torch_smt.systems.parts.guesses import Guess, GuessFeature, SrcWord, src_words, with_guesses
from torch_smt.systems.parts.known_words import SHORTEST, KnownWords
from torch_smt.systems.parts.part import Material, Part, SystemView, Update
from torch_smt.systems.parts.transliteration import Respellings, Transliterator, TransliteratorPart
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import Ragged

_TRANSLATIONS = 4
_TRANSLATIONS_OF_A_FIRST_PART = 2


class Reading(NamedTuple):
    """How a guess was come by."""

    alike: float = 0  # as a known word that is spelled nearly the same,
    distance: float = 0  # with this share of its letters changed
    compound: float = 0
    transliterated: float = 0
    uncut: float = 0  # copied or transliterated, though its pieces are known


class Readings(GuessFeature):
    """Its values are the fields of `Reading`, and are 0 for an option that is no guess."""

    name = "readings"
    initial_weights = Reading(alike=0.5, distance=-6.0, compound=-1.0, transliterated=0.0, uncut=-6.0)


def _guess(word: SrcWord, tgt: Sequence[str], entry: int, reading: Reading) -> Guess:
    return Guess(word.first, word.pieces, tgt, entry, {Readings.name: reading})


class _Entry(NamedTuple):
    row: int
    tgt: list[str]


@dataclass(frozen=True, eq=False)
class Reader:
    """Guesses at the unknown words of an input."""

    languages: LanguagePair

    @cached_property
    def _known(self) -> KnownWords:
        return KnownWords(self.languages)

    @cached_property
    def _is_markup(self) -> list[bool]:
        return self.languages.markup.tolist()

    def _entries(self, words: Iterable[str], table: PhraseTable) -> dict[str, list[_Entry]]:
        """Returns each known word's best entries."""
        entries: dict[str, list[_Entry]] = defaultdict(list)
        words = sorted(words)
        if not words:
            return entries
        forms = [self.languages.src_tokenizer.word_forms(self._known.usual_forms[word]) for word in words]
        ids = Ragged.from_lists([table.src_vocabulary.ids(pieces).tolist() for pieces in forms]).to(table.keys.device)
        numbers, rows = table.first_entries_of(find_sorted(table.keys, phrase_keys(ids)), _TRANSLATIONS)
        for number, row, tgt in zip(numbers.tolist(), rows.tolist(), table.tgt.select(rows).tolist()):
            if tgt and not any(self._is_markup[word] for word in tgt):
                entries[words[number]].append(_Entry(row, [table.tgt_vocabulary.words[word] for word in tgt]))
        return entries

    def as_known_words(self, unknown: Sequence[SrcWord], table: PhraseTable) -> dict[SrcWord, list[Guess]]:
        """Returns, for each word, the translations of the known words that it is like, or is made of."""
        spellings = sorted({word.text.lower() for word in unknown})
        neighbors = dict(zip(spellings, self._known.neighbors(spellings)))
        compounds = {word: parts for word in spellings if (parts := self._known.compound_parts(word))}
        wanted = {neighbor.word for nearest in neighbors.values() for neighbor in nearest}
        entries = self._entries(wanted.union(*compounds.values()), table)

        guesses: dict[SrcWord, list[Guess]] = defaultdict(list)
        for word in unknown:
            for neighbor in neighbors[word.text.lower()]:
                if has_capital(self._known.usual_forms[neighbor.word], self.languages.src_tokenizer) == word.is_name:
                    reading = Reading(alike=1, distance=neighbor.distance)
                    guesses[word] += [_guess(word, tgt, row, reading) for row, tgt in entries[neighbor.word]]
            if word.text.lower() in compounds and not word.is_name:
                first_part, last_part = compounds[word.text.lower()]
                for first, last in product(entries[first_part][:_TRANSLATIONS_OF_A_FIRST_PART], entries[last_part]):
                    guesses[word].append(_guess(word, first.tgt + last.tgt, last.row, Reading(compound=1)))
        return guesses

    def respelled(self, words: Sequence[SrcWord], transliterator: Transliterator) -> dict[SrcWord, list[Guess]]:
        """Returns the spellings of those words that the transliterator serves."""
        guesses = defaultdict(list)
        for word, spellings in transliterator.offers(words).items():
            for spelling, values in spellings:
                tgt = self.languages.tgt_tokenizer.word_forms(spelling) if values.ordinary else [spelling]
                reading = Reading(transliterated=1, uncut=word.pieces > 1 and not values.ordinary)
                by_feature = {Readings.name: reading, Respellings.name: values}
                guesses[word].append(Guess(word.first, word.pieces, tgt, FORCED, by_feature))
        return guesses


class ReadingsPart(Part[Reader]):
    name = "readings"

    def from_corpus(self, material: Material) -> Reader:
        return Reader(LanguagePair.of(material.corpus))

    def features(self, model: Reader) -> list[Feature]:
        return [Readings()]

    def prepared(self, model: Reader, encoded: Input, system: SystemView) -> Input:
        table = system.table
        transliterator = system.parts.get(TransliteratorPart.name)
        changes_script = transliterator is not None and transliterator.scope.changes_script
        only_unknown = transliterator is None  # which may respell a known word too
        found = src_words(encoded, system.languages, only_unknown)
        words = [word for word in found if word.pieces <= table.longest_src]
        unknown = [word for word in words if not word.is_known]

        # A name in the same script is better copied than mistaken for another.
        doubtful = [word for word in unknown if len(word.text) >= SHORTEST and (changes_script or not word.is_name)]
        # A respelling keeps a word's ending, which a known word that is like it does not.
        if transliterator and transliterator.scope.is_close:
            doubtful = [word for word in doubtful if word.is_name]
        as_known = model.as_known_words(doubtful, table) if doubtful else {}
        respelled = model.respelled(words, transliterator) if transliterator else {}

        guard = system.parts.get(AnchorsPart.name)
        guesses: list[Guess] = []
        for word in words:
            guesses += [one for one in as_known.get(word, ()) if not (guard and guard.adds_a_name(word.text, one.tgt))]
            guesses += respelled.get(word, ())
            if word.pieces > 1 and not word.is_known and not changes_script:
                guesses.append(_guess(word, [word.text], NO_ENTRY, Reading(uncut=1)))
        return with_guesses(encoded, guesses, table, system.languages.tgt_vocabulary)

    def updated(self, model: Reader, update: Update) -> Reader:
        return Reader(update.languages)

    def state(self, model: Reader) -> State:
        return {}

    def from_state(self, state: State, languages: LanguagePair) -> Reader:
        return Reader(languages)


PARTS = [ReadingsPart()]
