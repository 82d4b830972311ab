"""The n-gram models of tgt word classes and of affixes, which look further back than the model of words can."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.decode.common_features import NgramFeature
from torch_smt.lm.class_model import ClassLanguageModel, train_affix_model, train_class_model
from torch_smt.lm.ngrams import with_markers
from torch_smt.lm.updating import with_text
from torch_smt.phrases.table import PhraseTable
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.systems.parts.part import Part, Update
from torch_smt.systems.settings import TrainSettings
from torch_smt.systems.updating import NGRAM_WEIGHT
from torch_smt.text.vocabulary import RESERVED, START, UNKNOWN


def stand_ins(update: Update) -> Tensor | None:
    """Returns [tgt words] each old word itself, and for a new one a rare old word of the class that fits it best.

    The class models and the networks would otherwise take a new word as unknown, and so as most unlikely.
    It is None if the system has no word classes.
    """
    model = update.parts.get(WordClasses.name)
    if model is None:
        return None
    ngrams = model.ngrams
    old_words = len(model.classes) - 1
    new_words = len(update.languages.tgt_vocabulary) - old_words
    classes = model.classes[:old_words]
    ids = torch.arange(old_words, device=classes.device)

    # 1. Each class's rarest word, and how likely the class is for a rare word. Rarer words have higher ids.
    rarest = ids.new_zeros(ngrams.vocabulary_size).scatter_reduce_(0, classes, ids, "amax")  # [classes]
    prior = torch.bincount(classes[old_words // 2 :], minlength=len(rarest)).float().log()
    prior.masked_fill_(rarest < RESERVED, -torch.inf)

    # 2. How well each class fits between the neighbours of each occurrence of a new word.
    bigrams = ngrams.distributions(ngrams.node_states[1 : ngrams.starts[1]].long())  # [classes, classes]
    words = with_markers(update.tgt)[0].values
    text = model.classes[words.clamp(max=old_words)].masked_fill_(words == START, START)
    places = (words >= old_words).nonzero()[:, 0]
    fits = bigrams[text[places - 1]] + bigrams.T[text[places + 1]] - bigrams[UNKNOWN]  # [occurrences, classes]

    # 3. A new word takes the class that fits all its occurrences best.
    best = prior.repeat(new_words, 1).index_add_(0, words[places] - old_words, fits).argmax(1)
    return torch.cat([ids, rarest[best].clamp(min=UNKNOWN)])


class _ClassModel(Part[ClassLanguageModel]):
    weight: float

    def accepted(self, given: Any, table: PhraseTable) -> ClassLanguageModel:
        require(isinstance(given, ClassLanguageModel), f"{self.name} must be a ClassLanguageModel")
        require(len(given.classes) == len(table.tgt_vocabulary) + 1, "the class model was made from another corpus")
        return given

    def features(self, model: ClassLanguageModel) -> list[NgramFeature]:
        return [NgramFeature(self.name, model.ngrams, self.weight, model.classes)]

    def updated(self, model: ClassLanguageModel, update: Update) -> ClassLanguageModel:
        words = stand_ins(update)
        if words is None:
            return model
        passing_through = len(model.classes) - 1
        classes = torch.cat([model.classes[words.clamp(max=passing_through)], model.classes[passing_through:]])
        ngrams = with_text(model.ngrams, update.tgt.mapped(classes), model.ngrams.vocabulary_size, NGRAM_WEIGHT)
        return replace(model, classes=classes, ngrams=ngrams)

    def state(self, model: ClassLanguageModel) -> State:
        return model.state()

    def from_state(self, state: State, languages: LanguagePair) -> ClassLanguageModel:
        return ClassLanguageModel.from_state(state)


class WordClasses(_ClassModel):
    name = "class_lm"
    weight = 0.2

    def train(self, links: LinkedCorpus, settings: TrainSettings, cache: FilePath | None) -> ClassLanguageModel | None:
        return train_class_model(links.corpus, settings.classes, cache=cache) if settings.classes else None


class Affixes(_ClassModel):
    name = "affix_lm"
    weight = 0.1

    def train(self, links: LinkedCorpus, settings: TrainSettings, cache: FilePath | None) -> ClassLanguageModel | None:
        return train_affix_model(links.corpus, cache=cache) if settings.classes else None


PARTS = [WordClasses(), Affixes()]
