"""The log-linear model: a system's features, and their weights by name."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.decode.common_features import Jump
from torch_smt.decode.derivations import Derivations
from torch_smt.decode.features import ContextFeature, Feature
from torch_smt.runtime.errors import require
from torch_smt.runtime.movable import Movable
from torch_smt.runtime.transfer import constant, sent
from torch_smt.tensors.groups import best_in_groups
from torch_smt.tensors.ragged import Ragged

CANDIDATES = 100
"""How many translations of a sentence the second pass chooses among."""


class SecondPassFeature(Movable, ABC):
    """Scores whole translations after the search. Its weighted values are added to the search's score."""

    name: str
    initial_weights: tuple[float, ...]

    @abstractmethod
    def score(self, src: Ragged, derivations: Derivations) -> Tensor:
        """Returns float64 [translations, values]. `src` has the ids of all sentences."""


AnyFeature = Feature | SecondPassFeature


def weighted(values: Tensor, weights: Tensor) -> Tensor:
    """Returns each row's weighted sum. A matrix product would round differently for each batch size."""
    return (values * weights).sum(-1)


def reranked(derivations: Derivations, values: Tensor, weights: Tensor, count: int) -> Derivations:
    """Returns each sentence's `count` best, once the second pass's `values` are added to their scores."""
    scores = derivations.scores + weighted(values, weights.double())
    rescored = replace(derivations, values=torch.cat([derivations.values, values], 1), scores=scores)
    return rescored.select(best_in_groups(rescored.sentences, scores, count))


class FeatureGroups(NamedTuple):
    """The search keeps the fixed features' values first, then the contextual ones', and last the jump."""

    fixed: list[Feature]
    contextual: list[ContextFeature]
    columns: Tensor  # each such value's place among the model's
    to_model_order: Tensor  # the other way round
    first_columns: list[int]  # the place of each contextual feature's first value among the model's


@dataclass(frozen=True, eq=False)
class LogLinearModel:
    """Features with their weights. A derivation's values are those of `features`, and then those of `second_pass`."""

    features: tuple[Feature, ...]  # those that the search computes
    second_pass: tuple[SecondPassFeature, ...]
    weights: Mapping[str, tuple[float, ...]]  # in the order of the values
    device: torch.device

    @classmethod
    def of(cls, features: Iterable[AnyFeature], device: torch.device) -> "LogLinearModel":
        """Returns the model of these features at their initial weights."""
        features = list(features)
        searched = tuple(feature for feature in features if isinstance(feature, Feature))
        second_pass = tuple(feature for feature in features if isinstance(feature, SecondPassFeature))
        weights: dict[str, tuple[float, ...]] = {}
        ordered: list[AnyFeature] = [*searched, *second_pass]
        for feature in ordered:
            require(feature.name not in weights, f"there is a feature named {feature.name!r} already")
            weights[feature.name] = tuple(map(float, feature.initial_weights))
        return cls(searched, second_pass, weights, device)

    @property
    def widths(self) -> dict[str, int]:
        """How many values each feature has."""
        return {name: len(weights) for name, weights in self.weights.items()}

    def columns(self, name: str) -> range:
        """Returns the places of a feature's values among all values."""
        names = list(self.weights)
        first = sum(len(self.weights[earlier]) for earlier in names[: names.index(name)])
        return range(first, first + len(self.weights[name]))

    @cached_property
    def groups(self) -> FeatureGroups:
        """The search's features, as its scorer takes them."""
        contextual = [feature for feature in self.features if isinstance(feature, ContextFeature)]
        fixed = [feature for feature in self.features if not isinstance(feature, ContextFeature | Jump)]
        names = [*(feature.name for feature in (*fixed, *contextual)), Jump.name]
        columns = constant([column for name in names for column in self.columns(name)], self.device)
        first_columns = [self.columns(feature.name)[0] for feature in contextual]
        return FeatureGroups(fixed, contextual, columns, columns.argsort(), first_columns)

    def _vector_of(self, features: Sequence[AnyFeature]) -> Tensor:
        weights = [weight for feature in features for weight in self.weights[feature.name]]
        return sent(torch.tensor(weights, dtype=torch.float32), self.device)

    @cached_property
    def vector(self) -> Tensor:
        """The weights of the search's features, as one tensor."""
        return self._vector_of(self.features)

    @cached_property
    def second_pass_vector(self) -> Tensor:
        return self._vector_of(self.second_pass)

    def with_weights(self, changes: Mapping[str, Sequence[float]]) -> "LogLinearModel":
        """Returns the model with other weights for the features named."""
        weights = dict(self.weights)
        for name, values in changes.items():
            require(name in weights, f"no feature is named {name!r}; there are {', '.join(weights)}")
            fits = isinstance(values, Sized) and len(values) == len(weights[name])
            require(fits, f"the feature {name!r} takes a list of {len(weights[name])} weight(s)")
            require(all(map(math.isfinite, values)), f"the weights of {name!r} must be finite")
            weights[name] = tuple(map(float, values))
        return replace(self, weights=weights)

    def with_vector(self, vector: Tensor) -> "LogLinearModel":
        """Returns the model with those weights for the search's features."""
        return self.with_weights(_by_feature(vector, self.features))

    def with_second_pass_vector(self, vector: Tensor) -> "LogLinearModel":
        return self.with_weights(_by_feature(vector, self.second_pass))

    def second_pass_values(self, src: Ragged, derivations: Derivations) -> Tensor:
        """Returns float64 [translations, values] of all the second pass's features."""
        return torch.cat([feature.score(src, derivations) for feature in self.second_pass], 1)


def _by_feature(vector: Tensor, features: Sequence[AnyFeature]) -> dict[str, list[float]]:
    parts = vector.cpu().split([len(feature.initial_weights) for feature in features])
    return {feature.name: part.tolist() for feature, part in zip(features, parts)}
