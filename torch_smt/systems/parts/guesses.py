"""Options from outside the phrase table, which parts offer to the search for words that the corpus hardly knows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.decode.features import Feature
from torch_smt.decode.options import FORCED, Guesses, Options
from torch_smt.phrases.table import PhraseTable, phrase_keys
from torch_smt.systems.language_pair import Input, LanguagePair, Offer, Offers, has_capital, is_label
from torch_smt.tensors.groups import hash_columns
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.pipeline.tokens import Kind, fold
from torch_smt.text.vocabulary import UNKNOWN, Vocabulary
from torch_smt.text.words import is_unspaced_letter

LONGEST_WORD = 40


@dataclass(frozen=True)
class SrcWord:
    """A word of the input, with all its pieces."""

    first: int  # among all tokens, as they are searched
    pieces: int
    text: str
    is_name: bool
    is_known: bool


class Guess(NamedTuple):
    """An option for a run of src tokens."""

    first: int  # among all tokens, as they are searched
    length: int
    tgt: Sequence[str]  # tokens, which the vocabulary may lack
    entry: int  # the table's row whose scores it takes, or NO_ENTRY or FORCED
    values: Mapping[str, Sequence[float]]  # by the name of each `GuessFeature` that scores it
    offer: Offer = Offer.GUESSED


class GuessFeature(Feature):
    """Has the values that a part gave to its guesses. They are 0 for any other option."""

    def score(self, options: Options) -> Tensor:
        values = options.source.guess_values.get(self.name)
        if options.reading is None or values is None:
            return options.start.new_zeros(len(options), len(self.initial_weights), dtype=torch.float32)
        return values[options.reading]


def src_words(encoded: Input, languages: LanguagePair, only_unknown: bool = False) -> Iterator[SrcWord]:
    """Yields each word of letters that is no label, if its pieces stand together in the search's order.

    With `only_unknown`, the words that the corpus has are left out.
    """
    tokenizer = languages.src_tokenizer
    tokens = encoded.tokens
    positions = encoded.positions
    starts: Iterable[int] = range(len(tokens))
    if only_unknown:  # ruling out the known whole words at once saves nearly all the work
        is_unknown = (encoded.sentences.words.values == UNKNOWN).tolist()
        piece_kind = Kind.PIECE
        before_pieces = [place - 1 for place, token in enumerate(tokens) if token.kind == piece_kind]
        starts = sorted({*compress(starts, map(is_unknown.__getitem__, positions)), *before_pieces})
    for start in starts:
        token = tokens[start]
        if token.kind != Kind.WORD or len(token.text) > LONGEST_WORD:
            continue
        if not token.text[0].isalpha() or is_unspaced_letter(token.text[0]) or is_label(token.text, tokenizer):
            continue
        end = start + 1
        while end < len(tokens) and tokens[end].kind == Kind.PIECE:
            end += 1
        text = fold(token.text)
        is_whole = end == start + 1
        if is_whole:
            is_known = tokenizer.respell(token.form) in languages.src_vocabulary
        else:
            is_known = tokenizer.casing is not None and tokenizer.casing.knows(text)
        places = positions[start:end]
        if max(places) - min(places) < len(places) and not (only_unknown and is_known):
            is_name = is_whole and has_capital(token.form, tokenizer)
            yield SrcWord(min(places), end - start, text, is_name, is_known)


def _values_of(guesses: Sequence[Guess], device: torch.device) -> dict[str, Tensor]:
    """Returns [guesses, values] for each feature that scores any of them."""
    zeros = {name: [0.0] * len(values) for guess in guesses for name, values in guess.values.items()}
    return {
        name: torch.tensor([guess.values.get(name, none) for guess in guesses], dtype=torch.float32, device=device)
        for name, none in zeros.items()
    }


def _are_in_table(src: Ragged, tgt: Ragged, table: PhraseTable) -> Tensor:
    """Returns [pairs] whether the table has each pair of phrases."""
    src_keys = phrase_keys(src)
    distinct = src_keys.unique()
    phrase, entries = table.first_entries_of(find_sorted(table.keys, distinct))
    known = hash_columns(distinct[phrase], phrase_keys(table.tgt.select(entries)))
    return find_sorted(known.sort().values, hash_columns(src_keys, phrase_keys(tgt))) >= 0


def _offers_of(guesses: Iterable[Guess], encoded: Input) -> Offers:
    """Returns the input's offers with those guesses'. A listed translation stays so, even if it is also guessed."""
    tokens = encoded.tokens
    if encoded.order is not None:
        tokens = [tokens[number] for number in encoded.order.tolist()]
    offers = dict(encoded.offers)
    for guess in guesses:
        for token in tokens[guess.first : guess.first + guess.length]:
            key = token.text, tuple(guess.tgt)
            if offers.get(key) != Offer.LISTED:
                offers[key] = guess.offer
    return offers


def with_guesses(encoded: Input, guesses: Sequence[Guess], table: PhraseTable, vocabulary: Vocabulary) -> Input:
    """Returns the input with those options too, and with the new tgt words that they spell."""
    if not guesses:
        return encoded
    src = encoded.sentences.words
    device = src.device

    # 1. Number their words. The input's new words come first, and so keep their ids.
    ids, new_words = vocabulary.open_ids([*encoded.new_words, *(word for guess in guesses for word in guess.tgt)])
    lengths = torch.tensor([len(guess.tgt) for guess in guesses])
    words = Ragged.from_lengths(ids[len(encoded.new_words) :], lengths).to(device)

    # 2. A long sentence may have been cut inside a word, which then has no guess. What the corpus has is no guess.
    columns = [(guess.first, guess.length, guess.entry, guess.offer == Offer.GUESSED) for guess in guesses]
    first, length, entry, is_guessed = torch.tensor(columns, device=device).T.contiguous()
    sentence = torch.searchsorted(src.offsets, first, right=True) - 1
    fits = first + length <= src.offsets[sentence + 1]
    is_repeat = (is_guessed == 1) & (entry == FORCED) & _are_in_table(src.slices(first, length), words, table)
    kept = (fits & ~is_repeat).nonzero()[:, 0]

    options = Guesses(
        sentence=sentence[kept],
        start=(first - src.offsets[sentence])[kept],
        length=length[kept],
        words=words.select(kept),
        entry=entry[kept],
        values={name: values[kept] for name, values in _values_of(guesses, device).items()},
    )
    earlier = encoded.sentences.guesses
    sentences = replace(encoded.sentences, guesses=earlier.plus(options) if earlier else options, new_words=new_words)
    offers = _offers_of((guesses[number] for number in kept.tolist()), encoded)
    return replace(encoded, sentences=sentences, offers=offers)
