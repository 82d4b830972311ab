"""Tuning weights for the expected objective over accumulated n-best lists, by autograd. Nothing in it is random."""

import math
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.decode.objective import Objective
from torch_smt.decode.rescoring import reranked
from torch_smt.decode.search.lattice import Derivations
from torch_smt.decode.search.whole_lines import whole_lines
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.progress import log
from torch_smt.runtime.team import team
from torch_smt.runtime.workers import from_owner
from torch_smt.tensors.adam import Adam
from torch_smt.tensors.groups import hash_columns, is_winner, rank_in_groups

NBEST = 60
_STEPS = 60
_FEWEST_ROUNDS, _SETTLED = 2, 0.002
"""A round that moves the objective's log by less, about 0.05 BLEU, is the last."""
_SHARPNESS = 3.0
_ANCHOR = 0.15
_FEW_PAIRS, _FEW_PAIRS_POWER = 200, 1.0
"""A dev set of fewer pairs is fitted by chance so easily that the anchor pulls harder still."""
_FIRST_STEP_LIMIT = 3.0
"""On the spread of the changes in score among one sentence's translations."""
_LEAST_FIRST_PASS_WEIGHT = 0.02
_NEAR_ENOUGH, _LENGTH_TRIALS = 0.03, 5
_FIRST_LENGTH_SLOPE = 0.2
"""A guess at how the log of the length follows the weight of a word."""

Decode = Callable[[Tensor, int], Derivations]
"""`decode(weights, n)` gives n-best lists of the dev set."""


def _firsts(translations: Derivations) -> Tensor:
    return translations.sentences.diff(prepend=translations.sentences.new_full((1,), -1)) != 0


class _Pool:
    """Every translation seen in any round, with its feature values and statistics."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self._columns: list[Tensor] = []

    def add(self, translations: Derivations) -> Tensor:
        """Returns the summed statistics of each sentence's first."""
        statistics = self.objective.statistics(translations)
        columns = [translations.sentences, translations.values.float(), statistics]
        sentences, values, merged = [torch.cat(pair) for pair in zip(self._columns, columns)] or columns
        keys = hash_columns(sentences, *(values * 100).round().long().T)
        distinct = is_winner(keys, torch.zeros_like(values[:, 0])).nonzero()[:, 0]
        self._columns = [sentences[distinct], values[distinct], merged[distinct]]
        return statistics[_firsts(translations)].sum(0)

    def dense(self) -> tuple[Tensor, Tensor, Tensor]:
        """Values and statistics [sentences, translations, ...], and which are real."""
        sentences, values, statistics = self._columns
        order, rank = rank_in_groups(sentences, torch.zeros_like(values[:, 0]))
        index = order.new_full((self.objective.sentences, int(rank.max()) + 1), -1)
        index[sentences[order], rank] = order
        return values[index], statistics[index], index >= 0


def _improved(pool: _Pool, start: Tensor, anchor: Tensor, limit: float) -> Tensor:
    """Adam, in coordinates where the features are uncorrelated within a sentence. The step is at most `limit` long."""
    values, statistics, real = pool.dense()
    mask = real[..., None]
    values = (values - (values * mask).sum(1, keepdim=True) / mask.sum(1, keepdim=True).clamp(min=1)) * mask
    flat = values.flatten(0, 1)
    covariance = flat.T @ flat / real.sum() + 0.05 * torch.eye(len(start), device=start.device)
    spectrum, axes = torch.linalg.eigh(covariance.double())
    whitening, barred = (axes * spectrum.rsqrt() @ axes.T).float(), torch.where(real, 0.0, -1e9)
    shift = torch.zeros_like(start, requires_grad=True)
    optimizer = Adam([shift], betas=(0.8, 0.9), eps=1e-12)
    pull = _ANCHOR * max(1, _FEW_PAIRS / len(real)) ** _FEW_PAIRS_POWER
    for step in range(_STEPS):
        with torch.enable_grad():
            weights = start + whitening @ shift
            posterior = ((flat @ weights).view_as(real) + barred).softmax(1)
            # Divided among the pairs, so it is a small dev set that it holds back.
            penalty = pull * ((weights - anchor).square() * covariance.diagonal()).sum() / len(real)
            value = pool.objective.value(posterior.flatten() @ statistics.flatten(0, 1)) - penalty
            (shift.grad,) = torch.autograd.grad(-value, shift)
        optimizer.step(0.05 * limit * (1 - step / _STEPS))
        shift.detach().mul_((limit / shift.detach().norm()).clamp(max=1))
    return start + whitening @ shift.detach()


def _at_the_right_length(decode: Decode, objective: Objective, weights: Tensor, column: int, ratio: float) -> Tensor:
    """The secant method on the weight of a word. N-best lists that are all too short cannot show what it should be."""

    def shifted(shift: float) -> Tensor:
        return weights + shift * (torch.arange(len(weights), device=weights.device) == column)

    trials, slope = [(0.0, math.log(ratio))], _FIRST_LENGTH_SLOPE
    for _ in range(_LENGTH_TRIALS):
        last, error = trials[-1]
        reach = 2.0 ** len(trials) / 2
        shift = last + max(-reach, min(reach, -error / slope))
        too_short, too_long = ([tried for tried, miss in trials if miss * sign > 0] for sign in (-1, 1))
        if too_short and too_long and not max(too_short) < shift < min(too_long):
            shift = (max(too_short) + min(too_long)) / 2
        trials.append((shift, math.log(objective.length_ratio(objective.statistics(decode(shifted(shift), 1)).sum(0)))))
        if abs(trials[-1][1]) < _NEAR_ENOUGH:
            break
        slope = max((trials[-1][1] - error) / (shift - last or 1), 0.02)
    return shifted(min(trials, key=lambda trial: abs(trial[1]))[0])


def tune_weights(
    decode: Decode,
    decode_quickly: Decode,
    objective: Objective,
    weights: Tensor,
    words_column: int | None,
    rounds: int,
    label: str = "tuning",
) -> tuple[Tensor, list[float], int]:
    """The best weights, each round's dev BLEU, and the round that gave those."""
    pool, limit, curve = _Pool(objective), _FIRST_STEP_LIMIT, []
    size, best_value, best_round = weights.abs().sum(), -math.inf, 0
    anchor = best = tried = weights * _SHARPNESS
    chosen = weights
    for number in range(rounds + 1):
        totals = pool.add(decode(weights, NBEST if number < rounds else 1))
        log.info(f"{label}, round {number}: {objective.describe(totals)}")
        curve.append(objective.bleu(totals))
        value, ratio = float(objective.value(totals)), float(objective.length_ratio(totals))
        is_settled = number >= _FEWEST_ROUNDS and abs(value - best_value) < _SETTLED
        if value > best_value:
            chosen, best, best_value, best_round = weights, tried, value, number
        else:  # the next step starts from the best weights again, and goes half as far
            limit /= 2
        if number == rounds or is_settled:
            break
        if not number and words_column is not None and abs(math.log(ratio)) > 2 * _NEAR_ENOUGH:
            weights = _at_the_right_length(decode_quickly, objective, weights, words_column, ratio)
            size, anchor = weights.abs().sum(), weights * _SHARPNESS
            tried = anchor
        else:
            tried = from_owner(0, None if team.rank else _improved(pool, best, anchor, limit), weights.device)
            weights = tried * (size / tried.abs().sum())
    return chosen, curve, best_round


def tune_second_pass(
    candidates: Derivations, values: Tensor, pieces: Tensor, objective: Objective, weights: Tensor, rounds: int
) -> State:
    """The weights of more `values`, beside the candidates' own scores, and the dev BLEU that they give."""
    candidates = replace(candidates, values=candidates.scores[:, None])

    def relative(tried: Tensor) -> Tensor:
        return tried[1:] / tried[0].clamp(min=_LEAST_FIRST_PASS_WEIGHT)

    def rerank(tried: Tensor, count: int) -> Derivations:
        return whole_lines(reranked(candidates, values, relative(tried), count), pieces, count)

    start = torch.cat([weights.new_ones(1), weights]) / 2
    tuned, curve, best = tune_weights(rerank, rerank, objective, start, len(weights), rounds, "tuning the rescoring")
    return {"rescoring": relative(tuned), "bleu": curve[best]}
