"""A log-linear model, bound to one batch of options."""

import torch
from torch import Tensor

from torch_smt.decode.log_linear import LogLinearModel, weighted
from torch_smt.decode.options import Options


class Scorer:
    """Holds the values of a batch's options, in two groups.

    The fixed values depend on the option alone, and are computed once. The context values depend on the hypothesis
    that the option extends: they are those of each context in turn, and then the jump.
    """

    def __init__(self, model: LogLinearModel, options: Options) -> None:
        self._groups = model.groups
        self.contexts = [feature.bind(options) for feature in model.groups.contextual]
        no_values = torch.zeros(len(options), 1, dtype=torch.float32, device=model.device)
        fixed = [feature.score(options) for feature in model.groups.fixed]
        self.fixed = torch.cat([no_values[:, :0], *fixed], 1).float()  # [options, fixed values]
        self._estimated = torch.cat([*(context.estimate for context in self.contexts), no_values], 1).float()
        self.weigh(model.vector)

    def weigh(self, weights: Tensor) -> None:
        """Sets the weights. The values do not depend on them, so tuning need not compute those again."""
        self.weights = weights
        fixed_weights, self.context_weights = weights.take(self._groups.columns).tensor_split([self.fixed.shape[1]])
        self.jump_weight = self.context_weights[-1]
        self.fixed_scores = weighted(self.fixed, fixed_weights)  # [options]
        self.estimates = self.fixed_scores + weighted(self._estimated, self.context_weights)

    def first_weight(self, context: int) -> Tensor:
        """Returns the weight of a context's first value."""
        return self.weights[self._groups.first_columns[context]]

    def extend(self, states: Tensor, chosen: Tensor, jumps: Tensor) -> tuple[Tensor, Tensor, list[Tensor]]:
        """Returns the gains in score, the context values, and each context's new states.

        `states` is [hypotheses, contexts]. `chosen` and `jumps` are [hypotheses].
        """
        steps = [context.extend(own, chosen) for context, own in zip(self.contexts, states.T.contiguous())]
        values = torch.cat([*(values for values, _ in steps), -jumps[:, None].float()], 1)
        gains = self.fixed_scores.index_select(0, chosen) + weighted(values, self.context_weights)
        return gains, values, [after for _, after in steps]

    def finish(self, states: Tensor, sentences: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the gains in score, and the context values, of ending the translations."""
        ends = [context.finish(own, sentences) for context, own in zip(self.contexts, states.T.contiguous())]
        no_jump = self.weights.new_zeros(len(states), 1)
        values = torch.cat([*ends, no_jump], 1)
        return weighted(values, self.context_weights), values

    def in_model_order(self, fixed: Tensor, in_context: Tensor) -> Tensor:
        """Returns both groups of values as one matrix, in the order of the model's weights."""
        return torch.cat([fixed, in_context], 1)[:, self._groups.to_model_order]
