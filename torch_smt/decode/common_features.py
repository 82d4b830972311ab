"""The features that every kind of system has: counts, the jump, and the n-gram model."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from torch_smt.decode.features import Context, ContextFeature, Feature, FusedContext
from torch_smt.decode.options import NO_ENTRY, Options
from torch_smt.lm.ngrams import EMPTY, NgramModel
from torch_smt.runtime.device import arrays
from torch_smt.runtime.late import late_module
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import END

ngram_kernels = late_module("torch_smt.lm.kernels")


class WordCount(Feature):
    """Counts the tgt words. Its weight sets the translation's length."""

    name = "words"

    def __init__(self, weight: float = 0.0) -> None:
        self.initial_weights = (weight,)

    def score(self, options: Options) -> Tensor:
        return options.length[:, None].float()


class PhraseCount(Feature):
    """Counts the options that a translation is made of."""

    name = "phrases"

    def __init__(self, weight: float = 0.0) -> None:
        self.initial_weights = (weight,)

    def score(self, options: Options) -> Tensor:
        return torch.ones_like(options.start, dtype=torch.float32)[:, None]


class CopyCount(Feature):
    """Counts the words that pass through because the table cannot translate them alone."""

    name = "copies"
    initial_weights = (-1.5,)

    def score(self, options: Options) -> Tensor:
        return (options.entry == NO_ENTRY).float()[:, None]


class Jump(Feature):
    """Minus the src distance from one option to the next. The search computes it, since it tracks the places anyway."""

    name = "jump"

    def __init__(self, weight: float) -> None:
        self.initial_weights = (weight,)

    def score(self, options: Options) -> Tensor:
        """An option by itself makes no jump."""
        return torch.zeros_like(options.start, dtype=torch.float32)[:, None]


class NgramFeature(ContextFeature):
    """log P(tgt). With `ids` [tgt words + 1], the model is one of word classes, or numbers its words otherwise."""

    def __init__(self, name: str, model: NgramModel, weight: float, ids: Tensor | None = None) -> None:
        self.name = name
        self.model = model
        self.initial_weights = (weight,)
        self.ids = ids
        model.prepare()

    def renumbered(self, words: Tensor) -> Tensor:
        """Returns tgt ids as the model numbers them. All words that pass through take the last of `ids`."""
        if self.ids is None:
            return words
        return self.ids.take(words.long().clamp(max=len(self.ids) - 1))

    def renumbered_rows(self, sentences: Ragged) -> Ragged:
        return sentences.with_values(self.renumbered(sentences.values))

    def sentence_scores(self, sentences: Ragged) -> Tensor:
        """Returns the feature's value for each whole sentence, as float64."""
        return self.model.score(self.renumbered_rows(sentences))

    def bind(self, options: Options) -> Context:
        return _NgramContext(self.model, self.renumbered(options.words))


class _NgramKernel(NamedTuple):
    model: Any  # `NgramModel.kernel_tables`
    words: ndarray  # [options, tgt]

    def extend(self, sentence: int, state: int, option: int, values: ndarray) -> int:
        values[0], state = ngram_kernels.score_row(self.model, state, self.words, option)
        return state

    def finish(self, sentence: int, state: int, values: ndarray) -> None:
        values[0], _ = ngram_kernels.score_word(self.model, state, END)


class _NgramContext(FusedContext):
    """The state is the n-gram model's own."""

    most_in_a_system = 3

    def __init__(self, model: NgramModel, words: Tensor) -> None:
        self.model = model
        self.words = words
        self.initial_state = model.start_state
        scores, _ = model.advance(words.new_full((len(words),), EMPTY), words)
        self.estimate = scores[:, None]

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        scores, states = self.model.advance(states, self.words.index_select(0, chosen))
        return scores[:, None], states

    def finish(self, states: Tensor, sentences: Tensor) -> Tensor:
        scores, _ = self.model.advance(states, torch.full_like(states, END)[:, None])
        return scores[:, None]

    def kernel(self) -> _NgramKernel:
        return _NgramKernel(self.model.kernel_tables, *arrays(self.words))

    @classmethod
    def empty_kernel(cls) -> _NgramKernel:
        no_logs = torch.zeros(1, dtype=torch.float32)
        only_the_root = NgramModel(torch.tensor([-1]), no_logs, no_logs, torch.zeros(1, dtype=torch.int32), [1, 1])
        return _NgramKernel(only_the_root.kernel_tables, np.zeros((0, 0), np.int64))
