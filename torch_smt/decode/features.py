"""What the search asks of a feature. A translation's score is the weighted sum of its features' values."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import torch
from torch import Tensor

from torch_smt.decode.options import Options
from torch_smt.runtime.errors import SmtError
from torch_smt.runtime.movable import Movable


class Feature(Movable, ABC):
    """Subclass it to score each option by itself.

    Attributes:
        name: letters, digits and underscores.
        initial_weights: one for each of its values.
    """

    name: str
    initial_weights: tuple[float, ...] = (0.0,)
    is_tuned = True  # false if it keeps a promise that a score such as BLEU would trade away

    @abstractmethod
    def score(self, options: Options) -> Tensor:
        """Returns [options, values] for an `Options`. The values must be finite."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}(name={getattr(self, 'name', None)!r})"


class ContextFeature(Feature):
    """Scores an option given what came before. Its `score` is only an estimate, used to rank and prune."""

    @abstractmethod
    def bind(self, options: Options) -> "Context":
        """Returns a `Context` for the `Options` of one batch."""

    def score(self, options: Options) -> Tensor:
        return self.bind(options).estimate


class Context(ABC):
    """A feature's view of one batch. Its state is one integer; hypotheses with equal states may be merged.

    Attributes:
        estimate: [options, values] with nothing known of what comes before.
        initial_state: 0, unless you set it.
    """

    estimate: Tensor
    initial_state: int = 0

    @abstractmethod
    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the values [hypotheses, values] of adding the `chosen` options, and the states after."""

    def finish(self, states: Tensor, sentences: Tensor) -> Tensor:
        """Returns the values [hypotheses, values] of ending the translations there."""
        return self.estimate.new_zeros(len(states), self.estimate.shape[1])

    def preview(self, states: Tensor, starts: Tensor, sizes: Tensor) -> Tensor | None:
        """Returns a cheap correction to the first value's estimate, for moves of `sizes` src words from `starts`.

        `states` is [sentences, hypotheses]; `starts` and the result are [sentences, hypotheses, moves].
        """
        return None


class FusedContext(Context):
    """A context that the fused CPU search can run too.

    Its kernel is a named tuple of arrays, with the context's steps as methods for one hypothesis at a time. numba
    compiles those into the search. `values` is where a step writes the feature's values, which start as 0:

        extend(self, sentence, state, option, values) -> the state after
        finish(self, sentence, state, values) -> None       (if the context has one)
        preview(self, sentence, state, start) -> float      (likewise)

    The search is compiled once, with room for every subclass, so that one compilation serves all systems.
    """

    most_in_a_system: ClassVar[int] = 1

    @abstractmethod
    def kernel(self) -> Any:
        """Returns the kernel for this batch."""

    @classmethod
    @abstractmethod
    def empty_kernel(cls) -> Any:
        """Returns a kernel of empty arrays of the same types, which fills the room in a system without this context."""


def _checked(values: Any, rows: int, feature: Feature) -> Tensor:
    """Returns a user's values as the search needs them, or raises an error that names their feature."""
    width = len(feature.initial_weights)
    if not isinstance(values, Tensor) or values.shape != (rows, width):
        raise SmtError(f"the feature {feature.name!r} must give [options, {width}]")
    values = values.detach().to(torch.float32)
    if not bool(values.isfinite().all()):
        raise SmtError(f"the feature {feature.name!r} gave a value that is not finite: use a large number instead")
    return values


class _CheckedFeature(Feature):
    def __init__(self, feature: Feature) -> None:
        self.feature = feature
        self.name = feature.name
        self.initial_weights = tuple(feature.initial_weights)

    def score(self, options: Options) -> Tensor:
        return _checked(self.feature.score(options), len(options), self)


class _CheckedContextFeature(ContextFeature):
    def __init__(self, feature: ContextFeature) -> None:
        self.feature = feature
        self.name = feature.name
        self.initial_weights = tuple(feature.initial_weights)

    def bind(self, options: Options) -> Context:
        return _CheckedContext(self.feature.bind(options), len(options), self)


class _CheckedContext(Context):
    def __init__(self, context: Context, options: int, feature: Feature) -> None:
        self.context = context
        self.feature = feature
        self.estimate = _checked(context.estimate, options, feature)
        self.initial_state = context.initial_state

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        values, after = self.context.extend(states, chosen)
        return _checked(values, len(states), self.feature), after.long()

    def finish(self, states: Tensor, sentences: Tensor) -> Tensor:
        return _checked(self.context.finish(states, sentences), len(states), self.feature)

    def preview(self, states: Tensor, starts: Tensor, sizes: Tensor) -> Tensor | None:
        correction = self.context.preview(states, starts, sizes)
        return None if correction is None else correction.detach().to(torch.float32)


def with_checks(feature: Feature) -> Feature:
    """Wraps a user's feature, whose values may have gradients, another type or shape, or be infinite."""
    return _CheckedContextFeature(feature) if isinstance(feature, ContextFeature) else _CheckedFeature(feature)
