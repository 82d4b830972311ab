"""The ways to read an unknown src word, which compete in the search with its pieces or its copy."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product

import numpy as np
import torch
from rapidfuzz.distance import Levenshtein, Prefix
from rapidfuzz.process import cdist

from torch_smt.decode.features.unknown import Reading
from torch_smt.decode.options import FORCED, NO_ENTRY, Guesses
from torch_smt.phrases.table import PhraseTable, phrase_keys
from torch_smt.systems.language_pair import Input, LanguagePair
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import Ragged, spread
from torch_smt.text.pipeline.tokens import Kind, RawToken, fold
from torch_smt.text.words import is_unspaced_letter

_SHORTEST = 5
_LEAST_LIKENESS, _LEAST_RICH_LIKENESS = 0.8, 0.7
"""Where words have few forms, one that is two letters away is most often another word."""
_COMMONEST_WORDS, _NEIGHBORS, _TRANSLATIONS = 50_000, 3, 4
_LEAST_SHARED_START = 0.6
_SHORTEST_PART, _LONGEST_JOINT = 4, 2
_LONGEST = 40
_FEW_WORDS, _WORDS_PER_STEP = 3, 256
_BIT_COUNTS = np.unpackbits(np.arange(2**16, dtype=np.uint16).view(np.uint8)).reshape(-1, 16).sum(1, dtype=np.int32)

Spell = Callable[[Sequence[str]], list[list[str]]]


@dataclass(frozen=True)
class _Unknown:
    first: int  # among all tokens, as they are searched
    pieces: int
    text: str
    is_name: bool


def _letter_sets(words: Sequence[str]) -> np.ndarray:
    """int32 [2, words] the letters of each as 31 bits, and its length."""
    sets = [sum({1 << ord(letter) % 31 for letter in word}) for word in words]
    return np.array([sets, list(map(len, words))], np.int32)


class Reader:
    def __init__(self, languages: LanguagePair, table: PhraseTable) -> None:
        self._languages, self._table, tokenizer = languages, table, languages.src_tokenizer
        words = tokenizer.casing.forms if tokenizer.casing else languages.src_vocabulary.words
        self._known = {
            word.lower(): word for word in reversed(list(islice(words, _COMMONEST_WORDS))) if word[:1].isalpha()
        }
        self._spellings = list(reversed(self._known))
        self._ranks = {word: rank for rank, word in enumerate(self._spellings)}
        self._in_order, self._markup = sorted(self._spellings), languages.markup.tolist()
        self._longest = int(table.src.lengths.max()) if len(table.src) else 1
        self._letters = _letter_sets(self._spellings)

    def _unknown_words(self, tokens: Sequence[RawToken], positions: Sequence[int]) -> Iterator[_Unknown]:
        casing, known = self._languages.src_tokenizer.casing, self._languages.src_vocabulary
        for place, token in enumerate(tokens):
            if (
                token.kind != Kind.WORD
                or not token.text[0].isalpha()
                or len(token.text) > _LONGEST
                or is_unspaced_letter(token.text[0])
            ):
                continue
            end = place + 1
            while end < len(tokens) and tokens[end].kind == Kind.PIECE:
                end += 1
            text, places = fold(token.text), positions[place:end]
            is_known = (
                self._languages.src_tokenizer.respell(token.form) in known
                if end == place + 1
                else casing and casing.knows(text)
            )
            if not is_known and max(places) - min(places) < len(places):
                yield _Unknown(min(places), end - place, text, end == place + 1 and token.form != token.form.lower())

    def _candidates(self, words: Sequence[str], least: float) -> list[str]:
        """Each letter that a known word lacks takes an edit. For a few words, ruling out by that beats comparing."""
        if len(words) > _FEW_WORDS:
            return self._spellings
        (letters, sizes), (known_letters, known_sizes) = _letter_sets(words)[..., None], self._letters
        lacking = letters & ~known_letters
        edits = np.maximum(
            _BIT_COUNTS.take(lacking & 0xFFFF) + _BIT_COUNTS.take(lacking >> 16), np.abs(known_sizes - sizes)
        )
        is_near = (edits <= np.float32(1.001 - least) * np.maximum(known_sizes, sizes).astype(np.float32)).any(0)
        return [self._spellings[rank] for rank in np.flatnonzero(is_near).tolist()]

    def _neighbors(self, words: Sequence[str]) -> Iterator[list[tuple[str, float]]]:
        least = _LEAST_RICH_LIKENESS if self._languages.src_tokenizer.morphology else _LEAST_LIKENESS
        for start in range(0, len(words), _WORDS_PER_STEP):
            step = words[start : start + _WORDS_PER_STEP]
            known, threads = self._candidates(step, least), torch.get_num_threads() if len(step) > _FEW_WORDS else 1
            likeness = cdist(step, known, scorer=Levenshtein.normalized_similarity, score_cutoff=least, workers=threads)
            for word, row in zip(step, likeness):
                places = np.flatnonzero(row > 0)
                # Of two that are as near, the commoner.
                best = places[np.argsort(-row[places], kind="stable")[:_NEIGHBORS]].tolist()
                yield [(known[place], 1 - float(row[place])) for place in best] or self._kin(word)

    def _kin(self, word: str) -> list[tuple[str, float]]:
        """Known words that start as it does, as upright for uprightness. Another ending counts half."""
        place, kin = bisect(self._in_order, word), []
        for known in self._in_order[max(0, place - 1) : place + 1]:
            shared, longer = Prefix.similarity(word, known), max(len(word), len(known))
            kin += (
                [(known, (1 - shared / longer) / 2)] if shared >= max(_SHORTEST, _LEAST_SHARED_START * longer) else []
            )
        return kin

    def _parts(self, word: str) -> tuple[str, str] | None:
        """The two commonest words that it is made of, perhaps with a joint such as the s of Arbeitszimmer."""
        splits = [
            (word[: cut - joint], word[cut:])
            for cut in range(_SHORTEST_PART, len(word) - _SHORTEST_PART + 1)
            for joint in range(min(_LONGEST_JOINT, cut - _SHORTEST_PART) + 1)
            if word[cut:] in self._ranks and word[: cut - joint] in self._ranks
        ]
        return min(
            splits,
            key=lambda parts: (-len(parts[0] + parts[1]), max(map(self._ranks.__getitem__, parts))),
            default=None,
        )

    def _translations(self, words: Sequence[str]) -> dict[str, list[tuple[int, list[int]]]]:
        """Each known word's best entries, with their tgt ids."""
        table, tokenizer = self._table, self._languages.src_tokenizer
        if not words:
            return {}
        forms = [tokenizer.word_forms(self._known[word]) for word in words]
        ids = Ragged.from_lists([table.src_vocabulary.ids(pieces).tolist() for pieces in forms]).to(table.keys.device)
        phrases = find_sorted(table.keys, phrase_keys(ids))
        word, rank = spread(
            ((table.first_entries[phrases + 1] - table.first_entries[phrases]) * (phrases >= 0)).clamp(
                max=_TRANSLATIONS
            )
        )
        entries = table.first_entries[phrases][word] + rank
        listed: dict[str, list[tuple[int, list[int]]]] = defaultdict(list)
        for number, entry, tgt in zip(word.tolist(), entries.tolist(), table.tgt.select(entries).tolist()):
            listed[words[number]] += [(entry, tgt)] if tgt and not any(self._markup[id] for id in tgt) else []
        return listed

    def guesses(
        self, encoded: Input, positions: Sequence[int], transliterate: Spell | None
    ) -> tuple[Guesses | None, list[str]]:
        """With the new tgt words, grown by those that it spells."""
        unknown = [word for word in self._unknown_words(encoded.tokens, positions) if word.pieces <= self._longest]
        if not unknown:
            return None, encoded.new_words
        # A name in the same script is better copied than mistaken for another.
        doubtful = sorted(
            {
                word.text.lower()
                for word in unknown
                if len(word.text) >= _SHORTEST and (transliterate or not word.is_name)
            }
        )
        neighbors, parts = (
            dict(zip(doubtful, self._neighbors(doubtful))),
            {word: self._parts(word) for word in doubtful},
        )
        wanted = {near for listed in neighbors.values() for near, _ in listed} | {
            part for pair in parts.values() for part in pair or ()
        }
        entries = self._translations(sorted(wanted))
        names = sorted(
            {
                word.text
                for word in unknown
                if transliterate and (word.is_name or word.text.upper() == word.text.lower())
            }
        )
        spellings = dict(zip(names, transliterate(names))) if transliterate and names else {}
        size = len(self._languages.tgt_vocabulary)
        new_ids = {word: size + number for number, word in enumerate(encoded.new_words)}

        def spelled(text: str) -> list[int]:
            known = self._languages.tgt_vocabulary
            return known.ids([text]).tolist() if text in known else [new_ids.setdefault(text, size + len(new_ids))]

        rows: list[tuple[_Unknown, list[int], int, Reading]] = []
        for word in unknown:
            lower, uncut = word.text.lower(), float(word.pieces > 1)
            for near, distance in neighbors.get(lower, ()):
                if not word.is_name or self._known[near] != near:
                    rows += [(word, tgt, entry, Reading(alike=1, distance=distance)) for entry, tgt in entries[near]]
            if not word.is_name and (pair := parts.get(lower)):
                joined = product(entries[pair[0]][:2], entries[pair[1]])
                rows += [(word, first + last, entry, Reading(compound=1)) for (_, first), (entry, last) in joined]
            rows += [
                (word, spelled(text), FORCED, Reading(transliterated=1, uncut=uncut))
                for text in spellings.get(word.text, ())
            ]
            if uncut and not transliterate:
                rows.append((word, spelled(word.text), NO_ENTRY, Reading(uncut=1)))
        if not rows:
            return None, encoded.new_words
        device = self._table.keys.device
        first, length, entry = torch.tensor(
            [(word.first, word.pieces, entry) for word, _, entry, _ in rows], device=device
        ).T
        offsets = encoded.sentences.words.offsets
        sentence = torch.searchsorted(offsets, first.contiguous(), right=True) - 1
        fits = (first + length <= offsets[sentence + 1]).nonzero()[:, 0]  # a long sentence may be cut inside a word
        words, values = (
            Ragged.from_lists([row[1] for row in rows]).to(device),
            torch.tensor([row[3] for row in rows], dtype=torch.float32, device=device),
        )
        return Guesses(
            sentence[fits],
            (first - offsets[sentence])[fits],
            length[fits],
            words.select(fits),
            entry[fits],
            values[fits],
        ), list(new_ids)
