"""The contextual glossary's decision trees, which choose a word's translation by the words round it."""

from typing import Any

import torch
from numpy import ndarray
from torch import Tensor

from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.decode.features import Feature
from torch_smt.decode.locutions import guides_in
from torch_smt.decode.options import Options
from torch_smt.glossary.context import ContextualGlossary, grow_context_trees
from torch_smt.glossary.trees import CHOICES, Trees
from torch_smt.phrases.table import PhraseTable
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.late import late_kernel
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.systems.parts.part import Part
from torch_smt.systems.settings import TrainSettings
from torch_smt.text.vocabulary import known_ids

_SMOOTHING = 1e-3


class WordContext(Feature):
    """For each src word, the log of how much likelier its context makes its translation."""

    name = "context"
    initial_weights = (0.45,)

    def __init__(self, trees: Trees) -> None:
        self.trees = trees

    def score(self, options: Options) -> Tensor:
        # 1. Ask the trees once for each src token of the batch. The last column is for any other translation.
        source = options.source
        words = known_ids(source.words.flatten(), len(self.trees.choices))
        cells = torch.arange(len(words), device=words.device)
        sentence = cells // source.words.shape[1]
        place = cells % source.words.shape[1]
        in_context = self.trees.predict(words, guides_in(source, sentence, place, place + 1))
        gains = ((in_context + _SMOOTHING) / (self.trees.probabilities[words] + _SMOOTHING)).log()
        choices = self.trees.choices.index_select(0, words).long()  # [tokens, CHOICES]

        # 2. Each option sums the gains of the translations that it gives its words.
        if uses_kernels(words.device):
            sums = gains.new_empty(len(options))
            _sum_gains(*arrays(options.cells, options.word_translations, choices, gains, sums))
            return sums[:, None]
        places, covered = options.covered
        option, step = covered.nonzero().T
        tokens = places[option, step]
        is_listed, column = (choices[tokens] == options.word_translations[option, step, None]).max(1)
        values = torch.zeros_like(places, dtype=torch.float32)
        values[option, step] = gains[tokens, torch.where(is_listed, column, CHOICES)]
        return values.sum(1, keepdim=True)


@late_kernel
def _sum_gains(cells: ndarray, translations: ndarray, choices: ndarray, gains: ndarray, sums: ndarray) -> None:
    for option in range(len(cells)):
        sums[option] = 0
        for step in range(translations.shape[1]):
            if translations[option, step]:
                token = cells[option] + step
                column = 0
                while column < choices.shape[1] and choices[token, column] != translations[option, step]:
                    column += 1
                sums[option] += gains[token, column]


class ContextTrees(Part[Trees]):
    name = "trees"

    def train(self, links: LinkedCorpus, settings: TrainSettings, cache: FilePath | None) -> Any:
        return grow_context_trees(links, cache=cache) if settings.context_trees else None

    def accepted(self, given: Any, table: PhraseTable) -> Trees:
        require(isinstance(given, ContextualGlossary), "trees must come from grow_context_trees")
        same_src = given.src_vocabulary.words == table.src_vocabulary.words
        same_tgt = given.tgt_vocabulary.words == table.tgt_vocabulary.words
        require(same_src and same_tgt, "the trees' glossary was made from another corpus")
        return given.trees

    def features(self, model: Trees) -> list[Feature]:
        return [WordContext(model)]

    def state(self, model: Trees) -> State:
        return model.state()

    def from_state(self, state: State, languages: LanguagePair) -> Trees:
        return Trees(**state)


PARTS = [ContextTrees()]
