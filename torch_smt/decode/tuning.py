"""Tuning weights for expected BLEU over accumulated n-best lists, by autograd. Nothing in it is random."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from torch_smt.decode.search.lattice import Derivations
from torch_smt.metrics.ngram_matches import bleu_statistics, log_bleu
from torch_smt.runtime.progress import log
from torch_smt.runtime.team import team
from torch_smt.runtime.workers import from_owner
from torch_smt.tensors.groups import hash_columns, is_winner, rank_in_groups
from torch_smt.tensors.ragged import Ragged

NBEST = 60
_STEPS = 60
_SHARPNESS = 3.0
_ANCHOR = 2.0
_LENGTH_SOFTNESS = 0.004


class _Pool:
    """Every translation seen in any round, with its feature values and BLEU statistics."""

    def __init__(self, references: Sequence[Ragged], width: int) -> None:
        self.references = references
        self.sentences = references[0].offsets[:0]
        self.values, self.statistics = (torch.zeros(0, size, device=references[0].device) for size in (width, 9))

    def add(self, derivations: Derivations) -> float:
        """Returns the BLEU of each sentence's first translation."""
        statistics = bleu_statistics(derivations.words, self.references, derivations.sentences)
        sentences = torch.cat([self.sentences, derivations.sentences])
        values, merged = torch.cat([self.values, derivations.values.float()]), torch.cat([self.statistics, statistics])
        keys = hash_columns(sentences, *(values * 100).round().long().T)
        distinct = is_winner(keys, torch.zeros_like(values[:, 0])).nonzero()[:, 0]
        self.sentences, self.values, self.statistics = sentences[distinct], values[distinct], merged[distinct]
        first = derivations.sentences.diff(prepend=derivations.sentences.new_full((1,), -1)) != 0
        return 100 * float(log_bleu(statistics[first].sum(0)).exp())

    def dense(self) -> tuple[Tensor, Tensor, Tensor]:
        """Values and statistics [sentences, translations, ...], and which are real."""
        order, rank = rank_in_groups(self.sentences, torch.zeros_like(self.values[:, 0]))
        index = order.new_full((len(self.references[0]), int(rank.max()) + 1), -1)
        index[self.sentences[order], rank] = order
        return self.values[index], self.statistics[index], index >= 0


def _optimize(pool: _Pool, start: Tensor, anchor: Tensor) -> Tensor:
    """Adam, in coordinates where the features are uncorrelated within a sentence."""
    values, statistics, real = pool.dense()
    mask = real[..., None]
    values = (values - (values * mask).sum(1, keepdim=True) / mask.sum(1, keepdim=True).clamp(min=1)) * mask
    flat = values.flatten(0, 1)
    covariance = (flat.T @ flat / real.sum()).double()
    spectrum, axes = torch.linalg.eigh(covariance + 0.05 * torch.eye(len(start), device=start.device))
    whitening = (axes * spectrum.rsqrt() @ axes.T).float()
    barred = torch.where(real, 0.0, -1e9)
    shift = torch.zeros_like(start, requires_grad=True)
    optimizer = torch.optim.Adam([shift], betas=(0.8, 0.9), eps=1e-12, maximize=True)
    for step in range(1, _STEPS + 1):
        with torch.enable_grad():
            weights = start + whitening @ shift
            posterior = ((flat @ weights).view_as(real) + barred).softmax(1)
            expected = posterior.flatten() @ statistics.flatten(0, 1)
            # The pull of the anchor is fixed, so it is a small dev set that it holds back.
            penalty = _ANCHOR * (weights - anchor).square().mean() / len(real)
            (shift.grad,) = torch.autograd.grad(log_bleu(expected, _LENGTH_SOFTNESS) - penalty, shift)
        optimizer.param_groups[0]["lr"] = 0.15 * (1 - step / (_STEPS + 1))
        optimizer.step()
    return start + whitening @ shift.detach()


def tune_weights(
    decode: Callable[[Tensor, int], Derivations], references: Sequence[Ragged], weights: Tensor, rounds: int
) -> tuple[Tensor, list[float]]:
    """The weights with the best dev BLEU, and each round's. `decode(weights, n)` gives n-best lists of the dev set."""
    pool = _Pool(references, len(weights))
    size = weights.abs().sum()
    anchor = sharp = weights * _SHARPNESS
    best = weights
    curve: list[float] = []
    for number in range(rounds + 1):
        bleu = pool.add(decode(weights, NBEST if number < rounds else 1))
        log.info(f"tuning, round {number}: dev BLEU {bleu:.2f}")
        best = weights if bleu > max(curve, default=-1) else best
        curve.append(bleu)
        if number < rounds:
            sharp = from_owner(0, None if team.rank else _optimize(pool, sharp, anchor), weights.device)
            weights = sharp * (size / sharp.abs().sum())
    return best, curve
