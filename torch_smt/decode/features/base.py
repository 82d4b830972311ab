"""The parts of a log-linear model: a translation scores the weighted sum of its features."""

from abc import ABC, abstractmethod
from typing import Any

import torch
from torch import Tensor

from torch_smt.decode.features import slots
from torch_smt.decode.options import Options
from torch_smt.lm.ngrams import EMPTY, NgramModel
from torch_smt.runtime.device import arrays
from torch_smt.runtime.movable import Movable
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import END


class Feature(Movable, ABC):
    """Subclass it to score each option by itself.

    Attributes:
        name: letters, digits and underscores.
        initial_weights: one for each of its values.
    """

    name: str
    initial_weights: tuple[float, ...] = (0.0,)

    @abstractmethod
    def score(self, options: Options) -> Tensor:
        """[options, values] for an `Options`."""


class ContextFeature(Feature):
    """Scores an option given what came before. Its `score` is only an estimate, used to rank and prune."""

    @abstractmethod
    def bind(self, options: Options) -> "Context":
        """Gives a `Context` for the `Options` of one batch."""

    def score(self, options: Options) -> Tensor:
        return self.bind(options).estimate


class Context(ABC):
    """A feature's view of one batch. Its state is one integer; hypotheses with equal states may be merged.

    Attributes:
        estimate: [options, values] with nothing known of what comes before.
        initial_state: 0, unless you set it.
    """

    estimate: Tensor  # [options, values]
    initial_state: int = 0

    @abstractmethod
    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        """The values [hypotheses, values] of adding the `chosen` options, and the states after."""

    def finish(self, states: Tensor, sentences: Tensor) -> Tensor:
        """[hypotheses, values] for ending there."""
        return self.estimate.new_zeros(len(states), self.estimate.shape[1])

    def preview(self, states: Tensor, starts: Tensor, sizes: Tensor) -> Tensor | None:
        """A cheap correction to the first value's estimate, for moves that place `sizes` src words from `starts`.

        `states` is [sentences, hypotheses]; `starts` and the result are [sentences, hypotheses, moves].
        """
        return None


class FusedContext(Context):
    """A built-in one, which `kernels` can stand in for."""

    slot: int

    @abstractmethod
    def kernel_tables(self) -> tuple[Any, ...]: ...


class WordCount(Feature):
    name = "words"

    def __init__(self, weight: float = 0.0) -> None:
        self.initial_weights = (weight,)

    def score(self, options: Options) -> Tensor:
        return options.length[:, None].float()


class NgramFeature(ContextFeature):
    """log P(tgt). With `ids` [tgt words + 1], the model is one of word classes, or numbers its words otherwise."""

    def __init__(self, model: NgramModel, weight: float, name: str = "lm", ids: Tensor | None = None) -> None:
        self.model, self.initial_weights, self.name, self.ids = model, (weight,), name, ids
        model.prepare()

    def renumbered(self, words: Tensor) -> Tensor:
        return words if self.ids is None else self.ids.take(words.long().clamp(max=len(self.ids) - 1))

    def renumbered_rows(self, sentences: Ragged) -> Ragged:
        return sentences.with_values(self.renumbered(sentences.values))

    def bind(self, options: Options) -> Context:
        return _NgramContext(self.model, self.renumbered(options.words))


class _NgramContext(FusedContext):
    slot = slots.NGRAMS

    def __init__(self, model: NgramModel, words: Tensor) -> None:
        self.model, self.words, self.initial_state = model, words, model.start_state
        self.estimate = model.advance(words.new_full((len(words),), EMPTY), words)[0][:, None]

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        scores, states = self.model.advance(states, self.words.index_select(0, chosen))
        return scores[:, None], states

    def finish(self, states: Tensor, sentences: Tensor) -> Tensor:
        return self.model.advance(states, torch.full_like(states, END)[:, None])[0][:, None]

    def kernel_tables(self) -> tuple[Any, ...]:
        return self.model.kernel_tables, *arrays(self.words)
