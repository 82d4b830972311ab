"""The length of a translation in letters.

The language models prefer common words, and those are short. So a draft with as many words as a person's translation
still has fewer letters: it has a bare stem or a particle where theirs has an inflected word. Counting letters lets
tuning mend that, which counting words cannot.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torch_smt.decode.features import Feature
from torch_smt.decode.objective import letters_of
from torch_smt.decode.options import Options
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.transfer import sent
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.systems.parts.part import Material, Part, Update
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import Vocabulary, count_ids

_FEWEST_PAIRS = 1000
"""A smaller corpus spares too few pairs to tune two lengths on."""


def _lengths(words: Sequence[str]) -> Tensor:
    return torch.tensor([len(letters_of(word)) for word in words], dtype=torch.long)


def _letters_in(text: Ragged, vocabulary: Vocabulary) -> int:
    return int((count_ids(text.values, len(vocabulary)) * _lengths(vocabulary.words)).sum())


@dataclass(frozen=True, eq=False)
class WordLengths:
    ratio: float  # tgt letters for each src letter in the corpus
    tgt_vocabulary: Vocabulary

    @cached_property
    def _known(self) -> Tensor:
        return _lengths(self.tgt_vocabulary.words)

    def of(self, ids: Tensor, new_words: Sequence[str]) -> Tensor:
        """Returns each tgt id's number of letters. The `new_words` spell the ids past the vocabulary."""
        return sent(torch.cat([self._known, _lengths(new_words)]), ids.device).take(ids)


class LetterCount(Feature):
    """Counts the tgt letters."""

    name = "letters"
    initial_weights = (0.12,)

    def __init__(self, lengths: WordLengths) -> None:
        self.lengths = lengths

    def score(self, options: Options) -> Tensor:
        return self.lengths.of(options.words, options.source.new_words).sum(1, keepdim=True).float()


class LettersPart(Part[WordLengths]):
    name = "letters"

    def from_corpus(self, material: Material) -> WordLengths | None:
        """Tokenised text does without, since it is scored in tokens."""
        corpus = material.corpus
        is_wanted = len(corpus.pairs) >= _FEWEST_PAIRS and not corpus.tokenizers[0].pretokenized
        if not is_wanted and self.name not in material.asked_for:
            return None
        pairs = corpus.used_pairs()
        ratio = _letters_in(pairs.tgt, corpus.tgt_vocabulary) / _letters_in(pairs.src, corpus.src_vocabulary)
        return WordLengths(ratio, corpus.tgt_vocabulary)

    def features(self, model: WordLengths) -> list[Feature]:
        return [LetterCount(model)]

    def updated(self, model: WordLengths, update: Update) -> WordLengths:
        return WordLengths(model.ratio, update.languages.tgt_vocabulary)

    def state(self, model: WordLengths) -> State:
        return {"ratio": model.ratio}

    def from_state(self, state: State, languages: LanguagePair) -> WordLengths:
        return WordLengths(state["ratio"], languages.tgt_vocabulary)


PARTS = [LettersPart()]
