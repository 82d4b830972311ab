"""Tuning weights for the expected objective over accumulated n-best lists, by autograd. Nothing in it is random."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.decode.derivations import Derivations, whole_lines
from torch_smt.decode.log_linear import reranked
from torch_smt.decode.objective import Objective
from torch_smt.runtime.progress import log
from torch_smt.runtime.team import team
from torch_smt.runtime.workers import from_owner
from torch_smt.tensors.adam import Adam
from torch_smt.tensors.groups import hash_columns, is_winner, rank_in_groups

NBEST = 60
_STEPS = 60
_FEWEST_ROUNDS = 2
_SETTLED = 0.002
"""A round that moves the objective's log by less, about 0.05 BLEU, is the last."""
_SHARPNESS = 3.0
"""The weights times this give the posterior over a sentence's translations that the first step starts from."""
_ANCHOR = 0.15
"""How hard the first weights pull back."""
_FEW_PAIRS = 200
"""A dev set of fewer pairs is fitted by chance so easily that the anchor pulls harder still."""
_RIDGE = 0.05
_FIRST_STEP_LIMIT = 3.0
"""On the spread of the changes in score among one sentence's translations."""
_LEAST_FIRST_PASS_WEIGHT = 0.02
_NEAR_ENOUGH = 0.03
"""Of the log of the length ratio."""
_LENGTH_TRIALS = 5
_FIRST_LENGTH_SLOPE = 0.2
"""A guess at how the log of the length follows the weight of a word."""
_LEAST_LENGTH_SLOPE = 0.02

Decode = Callable[[Tensor, int], Derivations]
"""`decode(weights, n)` gives n-best lists of the dev set."""


class Tuned(NamedTuple):
    weights: Tensor
    curve: list[float]  # each round's dev BLEU
    best_round: int  # the one that had those weights


class _Pool:
    """Every distinct translation seen in any round, with its feature values and its statistics for the objective."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self._columns: list[Tensor] = []  # sentences, values and statistics

    def add(self, translations: Derivations) -> Tensor:
        """Adds n-best lists, and returns the summed statistics of each sentence's first translation."""
        statistics = self.objective.statistics(translations)
        columns = [translations.sentences, translations.values.float(), statistics]
        if self._columns:
            columns = [torch.cat([old, new]) for old, new in zip(self._columns, columns)]
        sentences, values, _ = columns
        keys = hash_columns(sentences, *(values * 100).round().long().T)
        distinct = is_winner(keys, torch.zeros_like(values[:, 0])).nonzero()[:, 0]
        self._columns = [column[distinct] for column in columns]
        is_first = translations.sentences.diff(prepend=translations.sentences.new_full((1,), -1)) != 0
        return statistics[is_first].sum(0)

    def dense(self) -> tuple[Tensor, Tensor, Tensor]:
        """Returns values and statistics [sentences, translations, ...], and which translations are not padding."""
        sentences, values, statistics = self._columns
        order, rank = rank_in_groups(sentences, torch.zeros_like(values[:, 0]))
        index = order.new_full((self.objective.sentences, int(rank.max()) + 1), -1)
        index[sentences[order], rank] = order
        return values[index], statistics[index], index >= 0


def _improved(pool: _Pool, start: Tensor, anchor: Tensor, limit: float) -> Tensor:
    """Returns better weights for the pool, at most `limit` from `start`."""
    values, statistics, is_real = pool.dense()
    sentences = len(is_real)

    # 1. Only differences within a sentence choose its translation, so take off each sentence's mean.
    mask = is_real[..., None]
    means = (values * mask).sum(1, keepdim=True) / mask.sum(1, keepdim=True).clamp(min=1)
    values = ((values - means) * mask).flatten(0, 1)  # [all translations, values]

    # 2. Step in coordinates where the features are uncorrelated, and have a spread of 1.
    identity = torch.eye(len(start), dtype=start.dtype, device=start.device)
    covariance = values.T @ values / is_real.sum() + _RIDGE * identity
    spectrum, axes = torch.linalg.eigh(covariance.double())
    whitening = (axes * spectrum.rsqrt() @ axes.T).float()

    # 3. Raise the objective of the statistics that are expected under a softmax of the scores.
    padding = torch.where(is_real, 0.0, -1e9).float()
    pull = _ANCHOR * max(1, _FEW_PAIRS / sentences)
    shift = torch.zeros_like(start, requires_grad=True)
    optimizer = Adam([shift], betas=(0.8, 0.9), eps=1e-12)
    for step in range(_STEPS):
        with torch.enable_grad():
            weights = start + whitening @ shift
            posterior = ((values @ weights).view_as(is_real) + padding).softmax(1)
            expected = posterior.flatten() @ statistics.flatten(0, 1).float()
            # The penalty is divided among the pairs, so it is a small dev set that it holds back.
            penalty = pull * ((weights - anchor).square() * covariance.diagonal()).sum() / sentences
            (shift.grad,) = torch.autograd.grad(penalty - pool.objective.value(expected), shift)
        optimizer.step(0.05 * limit * (1 - step / _STEPS))
        shift.detach().mul_((limit / shift.detach().norm()).clamp(max=1))
    return start + whitening @ shift.detach()


def _at_the_right_length(decode: Decode, objective: Objective, weights: Tensor, column: int, ratio: float) -> Tensor:
    """Finds the weight of a word by the secant method. N-best lists that are all too short could not show it."""

    def shifted(shift: float) -> Tensor:
        return weights + shift * (torch.arange(len(weights), device=weights.device) == column).to(weights.dtype)

    trials = [(0.0, math.log(ratio))]  # each shift of the weight, and the error in the log of the length
    slope = _FIRST_LENGTH_SLOPE
    for _ in range(_LENGTH_TRIALS):
        last_shift, last_error = trials[-1]
        reach = 2.0 ** len(trials) / 2
        shift = last_shift + max(-reach, min(reach, -last_error / slope))
        too_short = [tried for tried, error in trials if error < 0]
        too_long = [tried for tried, error in trials if error > 0]
        if too_short and too_long and not max(too_short) < shift < min(too_long):
            shift = (max(too_short) + min(too_long)) / 2
        totals = objective.statistics(decode(shifted(shift), 1)).sum(0)
        error = math.log(objective.length_ratio(totals))
        trials.append((shift, error))
        if abs(error) < _NEAR_ENOUGH:
            break
        slope = max((error - last_error) / (shift - last_shift or 1), _LEAST_LENGTH_SLOPE)
    best_shift, _ = min(trials, key=lambda trial: abs(trial[1]))
    return shifted(best_shift)


def tune_weights(
    decode: Decode,
    decode_quickly: Decode,
    objective: Objective,
    weights: Tensor,
    words_column: int | None,
    rounds: int,
    label: str = "tuning",
) -> Tuned:
    """Decodes the dev set and fits the weights to all translations so far, round by round. The best round's win.

    Scaling all weights changes no ranking, but does change the softmax. So the fit works on sharpened weights, and the
    decoder gets them at the size that they first had.
    """
    pool = _Pool(objective)
    size = weights.abs().sum()
    anchor = weights * _SHARPNESS
    sharpened = anchor
    limit = _FIRST_STEP_LIMIT
    curve: list[float] = []
    best = Tuned(weights, curve, 0)
    best_sharpened = sharpened
    best_value = -math.inf
    for number in range(rounds + 1):
        # 1. Translate the dev set.
        totals = pool.add(decode(weights, NBEST if number < rounds else 1))
        log.info(f"{label}, round {number}: {objective.describe(totals)}")
        curve.append(objective.bleu(totals))
        value = float(objective.value(totals))
        is_settled = number >= _FEWEST_ROUNDS and abs(value - best_value) < _SETTLED

        # 2. After a round that did worse, the next step starts from the best weights again, and goes half as far.
        if value > best_value:
            best = Tuned(weights, curve, number)
            best_sharpened = sharpened
            best_value = value
        else:
            limit /= 2
        if number == rounds or is_settled:
            break

        # 3. Choose the next weights. If the first translations are far too long or short, that is mended first.
        ratio = float(objective.length_ratio(totals))
        if number == 0 and words_column is not None and abs(math.log(ratio)) > 2 * _NEAR_ENOUGH:
            weights = _at_the_right_length(decode_quickly, objective, weights, words_column, ratio)
            size = weights.abs().sum()
            anchor = weights * _SHARPNESS
            sharpened = anchor
        else:
            improved = None if team.rank else _improved(pool, best_sharpened, anchor, limit)
            sharpened = from_owner(0, improved, weights.device)
            weights = sharpened * (size / sharpened.abs().sum())
    return best


def tune_second_pass(
    candidates: Derivations, values: Tensor, pieces: Tensor, objective: Objective, weights: Tensor, rounds: int
) -> Tuned:
    """Fits the weights of the second pass's `values`, beside the candidates' own scores, whose weight stays 1."""
    candidates = replace(candidates, values=candidates.scores[:, None])

    def relative(tried: Tensor) -> Tensor:
        return tried[1:] / tried[0].clamp(min=_LEAST_FIRST_PASS_WEIGHT)

    def rerank(tried: Tensor, count: int) -> Derivations:
        return whole_lines(reranked(candidates, values, relative(tried), count), pieces, count)

    start = torch.cat([weights.new_ones(1), weights]) / 2
    words_column = len(start) - 1  # the rescorer's last value counts the words
    tuned = tune_weights(rerank, rerank, objective, start, words_column, rounds, "tuning the rescoring")
    return tuned._replace(weights=relative(tuned.weights))
