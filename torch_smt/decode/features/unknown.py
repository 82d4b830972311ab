"""The features of words that the corpus never had: a guess at a src one, and a tgt one put together from pieces."""

from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.decode.features import slots
from torch_smt.decode.features.base import Context, ContextFeature, Feature, FusedContext
from torch_smt.decode.options import Options
from torch_smt.runtime.device import arrays
from torch_smt.tensors.groups import HASH_MULTIPLIER, hash_columns
from torch_smt.tensors.lookup import KeyIndex
from torch_smt.tensors.ragged import Ragged, steps_of
from torch_smt.text.vocabulary import Vocabulary
from torch_smt.text.words import continues_word

_MOST_PIECES = 12


class Reading(NamedTuple):
    alike: float = 0  # as a known word that is spelled nearly the same,
    distance: float = 0  # with this share of its letters changed
    compound: float = 0
    transliterated: float = 0
    uncut: float = 0  # copied or transliterated, though its pieces are known


class Readings(Feature):
    """How an unknown word was read. The values are the fields of `Reading`."""

    name = "readings"
    initial_weights = Reading(alike=-1.0, distance=-7.0, compound=-1.0, transliterated=0.0, uncut=-6.0)

    def score(self, options: Options) -> Tensor:
        if options.reading is None or options.source.readings is None:
            return torch.zeros(len(options), len(self.initial_weights), device=options.start.device)
        return options.source.readings[options.reading]


def _hashes(pieces: Tensor) -> tuple[Tensor, Tensor]:
    """Of each row of ids padded with 0, and the factor that makes room for it after another hash."""
    hashes, factors = torch.zeros_like(pieces[:, 0]), torch.ones_like(pieces[:, 0])
    for column in pieces.T:
        hashes = torch.where(column != 0, hashes * HASH_MULTIPLIER + hash_columns(column, column), hashes)
        factors = torch.where(column != 0, factors * HASH_MULTIPLIER, factors)
    return hashes & slots.HASH_MASK, factors


class NewWords(ContextFeature):
    """How many words the output puts together from pieces that the corpus never joined so."""

    name = "new_words"
    initial_weights = (-1.5,)

    def __init__(self, continues: Tensor, known: Tensor) -> None:
        """`continues` [tgt words + 1] are the pieces after a word's first. `known` are sorted hashes of words."""
        self.continues, self.known = continues, known

    @cached_property
    def index(self) -> KeyIndex:
        return KeyIndex(self.known)

    @classmethod
    def of(cls, text: Ragged, vocabulary: Vocabulary, device: torch.device) -> "NewWords":
        continues = torch.tensor([*map(continues_word, vocabulary.words), False], device=device)
        known = [continues.new_zeros(0, dtype=torch.long)]
        for run in steps_of(text.lengths, 2**20):
            ids = text.run(run).values.long().to(device)
            words = Ragged(ids, pad((~continues[ids]).nonzero()[:, 0], (0, 1), value=len(ids)))
            known.append(_hashes(words.padded((words.lengths > 1).nonzero()[:, 0], _MOST_PIECES))[0].unique())
        return cls(continues, torch.cat(known).unique())

    def plus(self, other: "NewWords") -> "NewWords":
        """The other's vocabulary extends this one's."""
        return NewWords(other.continues, torch.cat([self.known, other.known]).unique())

    def bind(self, options: Options) -> Context:
        return _NewWordsContext(self, options)


class _NewWordsContext(FusedContext):
    """The state is the hash of the last word so far, and in its lowest bit whether that is new.

    A word is charged as soon as it looks new, and paid back if further pieces make it a known one.
    """

    slot = slots.NEW_WORDS

    def __init__(self, feature: NewWords, options: Options) -> None:
        self.known, words = feature.index, options.words
        continues = feature.continues[words.clamp(max=len(feature.continues) - 1)]
        word = (~continues & (words != 0)).cumsum(1)
        self.head, self.factor = _hashes(words * (word == 0))
        self.has_head, self.opens = continues[:, 0], word[:, -1] > 0
        last = words * (word == word[:, -1:])
        self.tail = _hashes(last)[0]
        self.tail_is_new = self.opens & ((last != 0).sum(1) > 1) & (self.known.find(self.tail) < 0)
        self.estimate = self.tail_is_new[:, None].float()

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        was_new, has_head = states & 1, self.has_head.take(chosen)
        joined = ((states >> 1) * self.factor.take(chosen) + self.head.take(chosen)) & slots.HASH_MASK
        is_new = torch.where(has_head, self.known.find(joined) < 0, was_new)
        opens, tail_is_new = self.opens.take(chosen), self.tail_is_new.take(chosen)
        after = torch.where(opens, (self.tail.take(chosen) << 1) + tail_is_new, (joined << 1) + is_new)
        return (is_new.long() - was_new + tail_is_new)[:, None].float(), after

    def kernel_tables(self) -> tuple[Any, ...]:
        columns = self.head, self.factor, self.has_head, self.opens, self.tail, self.tail_is_new
        return self.known.buckets, *arrays(self.known.keys, torch.stack([column.long() for column in columns], 1))
