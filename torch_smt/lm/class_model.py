"""An n-gram model of induced word classes (Brown et al. 1992), which can look further back than one of words."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import torch
from torch import Tensor

from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.lm.kneser_ney import kneser_ney
from torch_smt.lm.ngrams import NgramModel
from torch_smt.models.word_classes import induce_classes
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.movable import Movable
from torch_smt.runtime.progress import log
from torch_smt.runtime.stages import Stages
from torch_smt.tensors.lookup import pair_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import END, PAD, RESERVED, UNKNOWN, count_ids
from torch_smt.text.words import bare

_FEWEST_RARE_WORDS = 1000
_LEAST_RARE_SHARE = 0.04
_WORDS_BY_THEMSELVES = 56
"""So many of the commonest words are each a class of the affix model."""
_TOKENS_TO_CHOOSE_BY = 2**20
_AFFIXES = (slice(-2, None), slice(2))
_ORDER = 6
_SHARE_OF_MEMORY = 0.35


@dataclass(frozen=True, eq=False, repr=False)
class ClassLanguageModel(Movable):
    """A 6-gram model of the tgt words' classes, from `train_class_model` or `train_affix_model`.

    Attributes:
        classes: [tgt words + 1] each word's class. The last entry serves words that pass through.
    """

    classes: Tensor  # as ids of `ngrams`
    ngrams: NgramModel
    arguments: dict[str, Any] = field(default_factory=dict)  # of the stage that trained it, for a system's provenance

    def __repr__(self) -> str:
        classes = self.ngrams.vocabulary_size - RESERVED
        return f"ClassLanguageModel(classes={classes}, order={self.ngrams.order}, ngrams={self.ngrams.size})"

    def state(self) -> State:
        return {"classes": self.classes, "ngrams": self.ngrams.state()}

    @classmethod
    def from_state(cls, state: State) -> "ClassLanguageModel":
        return cls(state["classes"], NgramModel.from_state(state["ngrams"]))


def _counted(text: Ragged, classes: Tensor, size: int, name: str) -> ClassLanguageModel:
    """Returns the model of a text, whose words have those `classes`, from 1 to `size`."""
    ids = classes + RESERVED - 1
    ids[PAD] = PAD
    ids[END] = END
    ids = torch.cat([ids, ids[UNKNOWN, None]])
    class_text = text.stored(table=ids.cpu().int())
    ngrams = kneser_ney(class_text, RESERVED + size, _ORDER, ids.device, _SHARE_OF_MEMORY, warn=False)
    log.info(f"{name} language model: {ngrams.size:,} n-grams over {size} classes")
    return ClassLanguageModel(ids, ngrams)


def train_class_model(
    corpus: EncodedCorpus, classes: int = 200, *, cache: FilePath | None = None
) -> ClassLanguageModel:
    """Induces so many classes of the tgt words, and counts their n-grams.

    Args:
        cache: a folder that keeps the result for a rerun.
    """
    require(1 <= classes <= 2000, f"classes must be from 1 to 2000, not {classes}")
    text = corpus.tgt_text()
    words = len(corpus.tgt_vocabulary)

    def train() -> State:
        return _counted(text, induce_classes(text, words, classes, device=corpus.device), classes, "class").state()

    state = Stages(cache, corpus.device, text, words).run("classes", classes, train)
    return replace(ClassLanguageModel.from_state(state), arguments={"train_class_model.classes": classes})


def _affix_classes(words: Sequence[str], letters: slice) -> Tensor:
    """Returns [words] a class from 1 for each affix. A space before an affix keeps it apart from a whole word."""
    names = [
        word if number < RESERVED + _WORDS_BY_THEMSELVES else f" {bare(word).lower()[letters]}"
        for number, word in enumerate(words)
    ]
    numbers = dict(zip(dict.fromkeys(names), count(1)))
    return torch.tensor([numbers[name] for name in names])


def _neighbor_information(classes: Tensor) -> float:
    """Returns the mutual information of each class in a text and the next."""

    def entropy(ids: Tensor) -> float:
        return float(torch.special.entr(ids.unique(return_counts=True)[1].float() / len(ids)).sum())

    return 2 * entropy(classes) - entropy(pair_keys(classes, classes.roll(1)))


def train_affix_model(corpus: EncodedCorpus, *, cache: FilePath | None = None) -> ClassLanguageModel | None:
    """A model of agreement: n-grams of the tgt words' last two letters, or of their first if those tell more.

    It is None unless 4% or more of the tgt text's words are seen only once.

    Args:
        cache: a folder that keeps the result for a rerun.
    """
    text = corpus.tgt_text()
    vocabulary = corpus.tgt_vocabulary
    rare_words = int((count_ids(text.values, len(vocabulary)) == 1).sum())
    if rare_words < max(_FEWEST_RARE_WORDS, _LEAST_RARE_SHARE * len(text.values)):
        return None

    def train() -> State:
        choices = (_affix_classes(vocabulary.words, letters) for letters in _AFFIXES)
        classes = max(choices, key=lambda choice: _neighbor_information(choice[text.values[:_TOKENS_TO_CHOOSE_BY]]))
        return _counted(text, classes.to(corpus.device), int(classes.max()), "affix").state()

    return ClassLanguageModel.from_state(Stages(cache, corpus.device, text, vocabulary).run("affixes", [], train))
