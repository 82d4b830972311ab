"""The contextual glossary's trees as a feature of the phrase decoder."""

import torch
from torch import Tensor

from torch_smt.decode.features.base import Feature
from torch_smt.decode.options import Options, Source
from torch_smt.glossary.trees import CHOICES, Trees, guide_words

_LEAST = 1e-3


def guides_in(source: Source, sentence: Tensor, start: Tensor, end: Tensor) -> Tensor:
    first = sentence * source.words.shape[1]
    return guide_words(source.words.flatten(), first, first + source.lengths[sentence], first + start, first + end)


class WordContext(Feature):
    """For each src word, the log of how much likelier its context makes its translation."""

    name = "context"
    initial_weights = (0.3,)

    def __init__(self, trees: Trees) -> None:
        self.trees = trees

    def score(self, options: Options) -> Tensor:
        source, (places, covered) = options.source, options.covered
        words = source.words.flatten()
        cells = torch.arange(len(words), device=words.device)
        sentence, place = cells // source.words.shape[1], cells % source.words.shape[1]
        in_context = self.trees.predict(words, guides_in(source, sentence, place, place + 1))
        gains = ((in_context + _LEAST) / (self.trees.probabilities[words] + _LEAST)).log()
        row, step = covered.nonzero().T
        tokens = places[row, step]
        listed, column = (self.trees.choices[words[tokens]] == options.word_translations[row, step, None]).max(1)
        values = torch.zeros_like(places, dtype=torch.float32)
        values[row, step] = gains[tokens, torch.where(listed, column, CHOICES)]
        return values.sum(1, keepdim=True)
