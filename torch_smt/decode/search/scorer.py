"""A model's features and weights, bound to one batch of options."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_smt.decode.features.base import Context, ContextFeature, Feature
from torch_smt.decode.options import Options
from torch_smt.runtime.errors import require
from torch_smt.runtime.transfer import constant

JUMP = "jump"
"""The search's own feature, after all others: minus the src distance between consecutive options."""


def weighted(values: Tensor, weights: Tensor) -> Tensor:
    # A matrix product would round differently for each batch size.
    return (values * weights).sum(-1)


class Scorer:
    def __init__(self, features: Sequence[Feature], weights: Tensor, options: Options) -> None:
        self.contexts: list[Context] = []
        self._first_columns: list[int] = []
        fixed, estimated = [weights.new_zeros(len(options), 0)], [weights.new_zeros(len(options), 1)]
        is_fixed: list[bool] = []
        for feature in features:
            width = len(feature.initial_weights)
            if isinstance(feature, ContextFeature):
                self.contexts.append(feature.bind(options))
                self._first_columns.append(len(is_fixed))
                values = self.contexts[-1].estimate
                estimated.insert(-1, values)
            else:
                values = feature.score(options)
                fixed.append(values)
            require(values.shape == (len(options), width), f"the feature {feature.name!r} must give [options, {width}]")
            is_fixed += [not isinstance(feature, ContextFeature)] * width
        is_fixed.append(False)
        self._columns = constant(sorted(range(len(is_fixed)), key=lambda column: not is_fixed[column]), weights.device)
        self._to_feature_order = self._columns.argsort()
        self.fixed, self._estimated = torch.cat(fixed, 1).float(), torch.cat(estimated, 1).float()
        self.weigh(weights)

    def weigh(self, weights: Tensor) -> None:
        """The features' values do not depend on their weights, so tuning need not compute them again."""
        self.weights, self.jump_weight = weights, weights[-1]
        self.first_weights = [weights[column] for column in self._first_columns]
        fixed_weights, self.context_weights = weights[self._columns].tensor_split([self.fixed.shape[1]])
        self.fixed_scores = weighted(self.fixed, fixed_weights)
        self.estimates = self.fixed_scores + weighted(self._estimated, self.context_weights)

    def extend(self, states: Tensor, chosen: Tensor, jumps: Tensor) -> tuple[Tensor, Tensor, list[Tensor]]:
        """The gains in score, the context features' values, and their new states."""
        results = [context.extend(column, chosen) for context, column in zip(self.contexts, states.T.contiguous())]
        values = torch.cat([*(values for values, _ in results), -jumps[:, None].float()], 1)
        gains = self.fixed_scores.index_select(0, chosen) + weighted(values, self.context_weights)
        return gains, values, [after for _, after in results]

    def finish(self, states: Tensor, sentences: Tensor) -> tuple[Tensor, Tensor]:
        ends = [context.finish(column, sentences) for context, column in zip(self.contexts, states.T.contiguous())]
        values = torch.cat([*ends, self.weights.new_zeros(len(states), 1)], 1)
        return weighted(values, self.context_weights), values

    def in_feature_order(self, fixed: Tensor, in_context: Tensor) -> Tensor:
        return torch.cat([fixed, in_context], 1)[:, self._to_feature_order]
