"""The ways to read an unknown src word, which compete in the search with its pieces or its copy."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.decode.features import Feature
from torch_smt.decode.options import FORCED, NO_ENTRY, Guesses, Options
from torch_smt.phrases.table import PhraseTable, phrase_keys
from torch_smt.runtime.checkpoint import State
from torch_smt.systems.language_pair import Input, LanguagePair, has_capital, is_label
from torch_smt.systems.parts.known_words import SHORTEST, KnownWords
from torch_smt.systems.parts.part import Material, Part, SystemView, Update
from torch_smt.systems.parts.transliteration import Transliterator, spellings_of
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.casing import has_case
from torch_smt.text.pipeline.tokens import Kind, fold
from torch_smt.text.vocabulary import Vocabulary
from torch_smt.text.words import is_unspaced_letter

_LONGEST = 40
_TRANSLATIONS = 4
_TRANSLATIONS_OF_A_FIRST_PART = 2


class Reading(NamedTuple):
    """How a guess was come by."""

    alike: float = 0  # as a known word that is spelled nearly the same,
    distance: float = 0  # with this share of its letters changed
    compound: float = 0
    transliterated: float = 0
    uncut: float = 0  # copied or transliterated, though its pieces are known


class Readings(Feature):
    """Its values are the fields of `Reading`, and are 0 for an option that is no guess."""

    name = "readings"
    initial_weights = Reading(alike=-1.0, distance=-7.0, compound=-1.0, transliterated=0.0, uncut=-6.0)

    def score(self, options: Options) -> Tensor:
        if options.reading is None or options.source.readings is None:
            return options.start.new_zeros(len(options), len(self.initial_weights), dtype=torch.float32)
        return options.source.readings[options.reading]


@dataclass(frozen=True)
class _UnknownWord:
    first: int  # among all tokens, as they are searched
    pieces: int
    text: str
    is_name: bool


class _Guess(NamedTuple):
    word: _UnknownWord
    tgt: Sequence[int] | str  # ids, or one word that the vocabulary may lack
    entry: int
    reading: Reading


class _Entry(NamedTuple):
    row: int
    tgt: list[int]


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

    def unknown_words(self, encoded: Input) -> Iterator[_UnknownWord]:
        """Yields each word of letters that the corpus lacks, if its pieces stand together in the search's order."""
        tokenizer = self.languages.src_tokenizer
        tokens = encoded.tokens
        positions = range(len(tokens)) if encoded.order is None else encoded.order.argsort().tolist()
        for start, token in enumerate(tokens):
            if token.kind != Kind.WORD or len(token.text) > _LONGEST:
                continue
            if not token.text[0].isalpha() or is_unspaced_letter(token.text[0]) or is_label(token.text, tokenizer):
                continue
            end = start + 1
            while end < len(tokens) and tokens[end].kind == Kind.PIECE:
                end += 1
            text = fold(token.text)
            is_whole = end == start + 1
            if is_whole:
                is_known = tokenizer.respell(token.form) in self.languages.src_vocabulary
            else:
                is_known = tokenizer.casing is not None and tokenizer.casing.knows(text)
            places = positions[start:end]
            if not is_known and max(places) - min(places) < len(places):
                is_name = is_whole and has_capital(token.form, tokenizer)
                yield _UnknownWord(min(places), end - start, text, is_name)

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
                entries[words[number]].append(_Entry(row, tgt))
        return entries

    def as_known_words(self, unknown: Sequence[_UnknownWord], table: PhraseTable) -> dict[_UnknownWord, list[_Guess]]:
        """Returns, for each word, the translations of the known words that it is like, or is made of."""
        spellings = sorted({word.text.lower() for word in unknown})
        neighbors = dict(zip(spellings, self._known.neighbors(spellings)))
        compounds = {word: parts for word in spellings if (parts := self._known.compound_parts(word))}
        wanted = {neighbor.word for nearest in neighbors.values() for neighbor in nearest}
        entries = self._entries(wanted.union(*compounds.values()), table)

        guesses: dict[_UnknownWord, list[_Guess]] = defaultdict(list)
        for word in unknown:
            for neighbor in neighbors[word.text.lower()]:
                if has_capital(self._known.usual_forms[neighbor.word], self.languages.src_tokenizer) == word.is_name:
                    reading = Reading(alike=1, distance=neighbor.distance)
                    guesses[word] += [_Guess(word, tgt, row, reading) for row, tgt in entries[neighbor.word]]
            if word.text.lower() in compounds and not word.is_name:
                first_part, last_part = compounds[word.text.lower()]
                for first, last in product(entries[first_part][:_TRANSLATIONS_OF_A_FIRST_PART], entries[last_part]):
                    guesses[word].append(_Guess(word, first.tgt + last.tgt, last.row, Reading(compound=1)))
        return guesses


def _with_guesses(encoded: Input, guesses: Sequence[_Guess], vocabulary: Vocabulary) -> Input:
    """Returns the input with those options, and with the new tgt words that they spell."""
    new_ids = {word: len(vocabulary) + number for number, word in enumerate(encoded.new_words)}

    def ids_of(tgt: Sequence[int] | str) -> Sequence[int]:
        if not isinstance(tgt, str):
            return tgt
        if tgt in vocabulary:
            return vocabulary.ids([tgt]).tolist()
        return [new_ids.setdefault(tgt, len(vocabulary) + len(new_ids))]

    offsets = encoded.sentences.words.offsets
    device = offsets.device
    words = Ragged.from_lists([ids_of(guess.tgt) for guess in guesses]).to(device)
    values = torch.tensor([guess.reading for guess in guesses], dtype=torch.float32, device=device)
    columns = [(guess.word.first, guess.word.pieces, guess.entry) for guess in guesses]
    first, length, entry = torch.tensor(columns, device=device).T.contiguous()
    sentence = torch.searchsorted(offsets, first, right=True) - 1
    fits = (first + length <= offsets[sentence + 1]).nonzero()[:, 0]  # a long sentence may be cut inside a word
    options = Guesses(
        sentence=sentence[fits],
        start=(first - offsets[sentence])[fits],
        length=length[fits],
        words=words.select(fits),
        entry=entry[fits],
        values=values[fits],
    )
    return replace(encoded, sentences=replace(encoded.sentences, guesses=options), new_words=list(new_ids))


class ReadingsPart(Part[Reader]):
    name = "readings"

    def from_corpus(self, material: Material) -> Reader:
        return Reader(LanguagePair.of(material.corpus))

    def features(self, model: Reader) -> list[Feature]:
        return [Readings()]

    def prepared(self, model: Reader, encoded: Input, system: SystemView) -> Input:
        table = system.table
        transliterator = system.parts.get(Transliterator.name)
        unknown = [word for word in model.unknown_words(encoded) if word.pieces <= table.longest_src]
        if not unknown:
            return encoded

        # A name in the same script is better copied than mistaken for another.
        doubtful = [word for word in unknown if len(word.text) >= SHORTEST and (transliterator or not word.is_name)]
        as_known = model.as_known_words(doubtful, table)
        # In a script without capitals, any word may be a name.
        names = {word.text for word in unknown if word.is_name or not has_case(word.text)}
        spellings = spellings_of(sorted(names), transliterator) if transliterator else {}

        guesses = []
        for word in unknown:
            is_cut = word.pieces > 1
            guesses += as_known[word]
            for spelling in spellings.get(word.text, ()):
                guesses.append(_Guess(word, spelling, FORCED, Reading(transliterated=1, uncut=is_cut)))
            if is_cut and not transliterator:
                guesses.append(_Guess(word, word.text, NO_ENTRY, Reading(uncut=1)))
        return _with_guesses(encoded, guesses, system.languages.tgt_vocabulary) if guesses else encoded

    def updated(self, model: Reader, update: Update) -> Reader:
        return Reader(update.languages)

    def state(self, model: Reader) -> State:
        return {}

    def from_state(self, state: State, languages: LanguagePair) -> Reader:
        return Reader(languages)


PARTS = [ReadingsPart()]
