"""A cost for each tgt word that the output puts together from pieces which the corpus never joined so."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.decode.features import Context, ContextFeature, Feature, FusedContext
from torch_smt.decode.options import Options
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.device import arrays
from torch_smt.runtime.late import late_module
from torch_smt.runtime.movable import attributes
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.systems.parts.part import Material, Part, Update
from torch_smt.tensors.groups import hash_columns
from torch_smt.tensors.lookup import KeyIndex
from torch_smt.tensors.packing import HASH_MULTIPLIER
from torch_smt.tensors.ragged import Ragged, steps_of
from torch_smt.text.vocabulary import Vocabulary
from torch_smt.text.words import continues_word

lookup_kernels = late_module("torch_smt.tensors.kernels")

_MOST_PIECES = 12
_TOKENS_PER_STEP = 2**20
_COST_OF_JOINING = 10.0
"""A piece that is joined to a name or a copied word spoils it, and so counts as this many new words more."""
_HASH_MASK = 2**62 - 1
"""A state keeps a hash and one bit more, and stays positive."""
_CLOSED = 0
"""In place of a hash: the last word takes no piece. So it is at the start of a sentence, too."""


def _hashes(pieces: Tensor) -> tuple[Tensor, Tensor]:
    """Returns the hash of each row of ids padded with 0, and the factor that makes room for it after another hash."""
    hashes = torch.zeros_like(pieces[:, 0])
    factors = torch.ones_like(pieces[:, 0])
    for column in pieces.T:
        hashes = torch.where(column != 0, hashes * HASH_MULTIPLIER + hash_columns(column, column), hashes)
        factors = torch.where(column != 0, factors * HASH_MULTIPLIER, factors)
    return hashes & _HASH_MASK, factors


def _is_name_or_mark(word: str) -> bool:
    return word[:1].isupper() or not any(map(str.isalpha, word))


@dataclass(frozen=True, eq=False)
class JoinedWords:
    """The words of several pieces that a tgt text has."""

    continues: Tensor  # [tgt words + 1] whether each is a piece after a word's first
    known: Tensor  # the words' hashes, sorted
    is_closed: Tensor  # [tgt words + 1] the names, marks and copied words, which no piece should be joined to
    cost_of_joining: float = _COST_OF_JOINING

    @classmethod
    def of(cls, text: Ragged, vocabulary: Vocabulary, device: torch.device) -> "JoinedWords":
        continues = torch.tensor([*map(continues_word, vocabulary.words), False], device=device)
        known = [continues.new_zeros(0, dtype=torch.long)]
        is_closed = torch.tensor([*map(_is_name_or_mark, vocabulary.words), True], device=device)
        for run in steps_of(text.lengths, _TOKENS_PER_STEP):
            ids = text.run(run).values.long().to(device)
            words = Ragged(ids, pad((~continues[ids]).nonzero()[:, 0], (0, 1), value=len(ids)))
            hashes, _ = _hashes(words.padded((words.lengths > 1).nonzero()[:, 0], _MOST_PIECES))
            known.append(hashes.unique())
            is_closed[ids[:-1][continues[ids[1:]]]] = False  # the text itself joins pieces to these
        return cls(continues, torch.cat(known).unique(), is_closed)

    @cached_property
    def index(self) -> KeyIndex:
        return KeyIndex(self.known)


class NewWords(ContextFeature):
    """Counts the words of several pieces that are not among the known ones."""

    name = "new_words"
    initial_weights = (-1.5,)

    def __init__(self, words: JoinedWords) -> None:
        self.words = words

    def bind(self, options: Options) -> Context:
        return _NewWordsContext(self.words, options)


class _NewWordsKernel(NamedTuple):
    buckets: ndarray
    known: ndarray
    head: ndarray
    head_factor: ndarray
    has_head: ndarray
    has_tail: ndarray
    tail: ndarray
    tail_is_new: ndarray
    cost_of_joining: float

    def extend(self, sentence: int, state: int, option: int, values: ndarray) -> int:
        was_new = state & 1
        joined = ((state >> 1) * self.head_factor[option] + self.head[option]) & _HASH_MASK
        is_new = was_new
        if self.has_head[option]:
            is_new = 1 if self.buckets[lookup_kernels.bucket_of(self.buckets, self.known, joined)] < 0 else 0
        values[0] = is_new - was_new + self.tail_is_new[option]
        if self.has_head[option] and state >> 1 == _CLOSED:
            values[0] += self.cost_of_joining
        if self.has_tail[option]:
            return (self.tail[option] << 1) + self.tail_is_new[option]
        return (joined << 1) + is_new


class _NewWordsContext(FusedContext):
    """The state is the hash of the last word so far, and in its lowest bit whether that word is new.

    An option's head is the pieces that go on with that word. Its tail is the last word that it begins itself.
    A word is charged as soon as it looks new, and paid back if further pieces make it a known one.
    """

    def __init__(self, joined: JoinedWords, options: Options) -> None:
        self.known = joined.index
        pieces = options.words  # [options, tgt]
        continues = joined.continues[pieces.clamp(max=len(joined.continues) - 1)]
        word_numbers = (~continues & (pieces != 0)).cumsum(1)  # 0 in the head
        self.has_head = continues[:, 0]
        self.head, self.head_factor = _hashes(pieces * (word_numbers == 0))
        self.has_tail = word_numbers[:, -1] > 0
        last_pieces = pieces * (word_numbers == word_numbers[:, -1:])
        self.tail, _ = _hashes(last_pieces)
        has_several = (last_pieces != 0).sum(1) > 1
        self.tail_is_new = (self.has_tail & has_several & (self.known.find(self.tail) < 0)).long()
        last = pieces.gather(1, (options.length[:, None] - 1).clamp(min=0))[:, 0]
        self.tail.masked_fill_(joined.is_closed[last.clamp(max=len(joined.is_closed) - 1)], _CLOSED)
        self.cost_of_joining = joined.cost_of_joining
        self.estimate = self.tail_is_new[:, None].float()

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        was_new = states & 1
        joined = ((states >> 1) * self.head_factor.take(chosen) + self.head.take(chosen)) & _HASH_MASK
        is_new = torch.where(self.has_head.take(chosen), self.known.find(joined) < 0, was_new)
        tail_is_new = self.tail_is_new.take(chosen)
        after_tail = (self.tail.take(chosen) << 1) + tail_is_new
        after = torch.where(self.has_tail.take(chosen), after_tail, (joined << 1) + is_new)
        spoils = self.has_head.take(chosen) & (states >> 1 == _CLOSED)
        return (is_new - was_new + tail_is_new + self.cost_of_joining * spoils)[:, None].float(), after

    def kernel(self) -> _NewWordsKernel:
        columns = self.head, self.head_factor, self.has_head, self.has_tail, self.tail, self.tail_is_new
        return _NewWordsKernel._make([self.known.buckets, *arrays(self.known.keys, *columns), self.cost_of_joining])

    @classmethod
    def empty_kernel(cls) -> _NewWordsKernel:
        numbers = np.zeros(0, np.int64)
        flags = np.zeros(0, bool)
        return _NewWordsKernel(np.zeros(0, np.int32), numbers, numbers, numbers, flags, flags, numbers, numbers, 0.0)


class NewWordsPart(Part[JoinedWords]):
    name = "new_words"

    def from_corpus(self, material: Material) -> JoinedWords | None:
        corpus = material.corpus
        _, tgt_tokenizer = corpus.tokenizers
        if not tgt_tokenizer.morphology:
            return None
        return JoinedWords.of(corpus.tgt_text(), corpus.tgt_vocabulary, corpus.device)

    def features(self, model: JoinedWords) -> list[Feature]:
        return [NewWords(model)]

    def updated(self, model: JoinedWords, update: Update) -> JoinedWords:
        added = JoinedWords.of(update.tgt, update.languages.tgt_vocabulary, model.known.device)
        known = torch.cat([model.known, added.known]).unique()
        old_words = len(model.is_closed) - 1
        is_closed = added.is_closed & pad(
            model.is_closed[:old_words], (0, len(added.is_closed) - old_words), value=True
        )
        return JoinedWords(added.continues, known, is_closed, model.cost_of_joining)

    def state(self, model: JoinedWords) -> State:
        return attributes(model)

    def from_state(self, state: State, languages: LanguagePair) -> JoinedWords:
        return JoinedWords(**state)


PARTS = [NewWordsPart()]
