"""The contextual glossary's trees as a feature of the phrase decoder."""

import torch
from torch import Tensor

from torch_smt.decode.features.base import Feature
from torch_smt.decode.options import Options, Source
from torch_smt.glossary.trees import CHOICES, Trees, guide_words
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.text.vocabulary import known_ids

_LEAST = 1e-3


def guides_in(source: Source, sentence: Tensor, start: Tensor, end: Tensor) -> Tensor:
    first = sentence * source.words.shape[1]
    return guide_words(source.words.flatten(), first, first + source.lengths[sentence], first + start, first + end)


class WordContext(Feature):
    """For each src word, the log of how much likelier its context makes its translation."""

    name = "context"
    initial_weights = (0.45,)

    def __init__(self, trees: Trees) -> None:
        self.trees = trees

    def score(self, options: Options) -> Tensor:
        source = options.source
        words = known_ids(source.words.flatten(), len(self.trees.choices))
        cells = torch.arange(len(words), device=words.device)
        sentence, place = cells // source.words.shape[1], cells % source.words.shape[1]
        in_context = self.trees.predict(words, guides_in(source, sentence, place, place + 1))
        gains = ((in_context + _LEAST) / (self.trees.probabilities[words] + _LEAST)).log()
        if uses_kernels(words.device):
            from torch_smt.decode.features import kernels

            sums, choices = gains.new_empty(len(options)), self.trees.choices.index_select(0, words).long()
            kernels.sum_gains(*arrays(options.cells, options.word_translations, choices, gains, sums))
            return sums[:, None]
        places, covered = options.covered
        row, step = covered.nonzero().T
        tokens = places[row, step]
        listed, column = (self.trees.choices[words[tokens]] == options.word_translations[row, step, None]).max(1)
        values = torch.zeros_like(places, dtype=torch.float32)
        values[row, step] = gains[tokens, torch.where(listed, column, CHOICES)]
        return values.sum(1, keepdim=True)
