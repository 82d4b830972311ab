"""What the default method knows besides words: bead shapes, lengths in characters, and how sentences end."""

import math

import torch
from torch import Tensor

from torch_smt.sentences.band import Path
from torch_smt.sentences.documents import ENDING_KINDS, PARAGRAPH_END, Documents
from torch_smt.tensors.ragged import offsets_of

_PRIORS = {(1, 0): 0.008, (1, 1): 0.8, (1, 2): 0.06, (2, 2): 0.015, (1, 3): 0.01, (2, 3): 0.003, (1, 4): 0.003}
SHAPES = tuple(dict.fromkeys(shape for pair in _PRIORS for shape in (pair, pair[::-1])))
RUN_BONUS = math.log(0.85 / _PRIORS[1, 0])
LONGEST = 4
_PRIOR_BEADS = 100
_SPREAD = 2.5
"""Until it is measured: the squared scale of the difference in length, for each character."""
_FREEDOM = 5
_ENDING_SMOOTHING = 4.0


def _gamma_fit(lengths: Tensor) -> tuple[float, float]:
    """Shape and scale. A few made-up sentences keep the shape sane for a tiny document."""
    mean = float(lengths.mean())
    return (len(lengths) + 10) / (float((lengths / mean - 1).square().sum()) + 10 / 2), mean


class BeadModel:
    def __init__(self, src: Documents, tgt: Documents) -> None:
        characters = [side.characters().clamp(min=1) for side in (src, tgt)]
        self._offsets = [offsets_of(sizes) for sizes in characters]
        self._gammas = [_gamma_fit(sizes.double()) for sizes in characters]
        self._endings = [torch.nn.functional.pad(side.endings, (1, 0)) for side in (src, tgt)]  # by point
        device = src.borders.device
        self._first_priors = torch.tensor(
            [_PRIORS.get(shape) or _PRIORS[shape[::-1]] for shape in SHAPES], device=device
        )
        self.priors = self._first_priors.log()
        # Whole lengths tell the ratio unless a document has a long gap, and mean lengths unless sentences are cut
        # differently. Where the two are far apart, a gap is the likelier cause.
        whole, mean = float(self._offsets[1][-1] / self._offsets[0][-1]), self._gammas[1][1] / self._gammas[0][1]
        self.ratio, self.spread = whole if 0.75 < whole / mean < 1.33 else mean, _SPREAD
        is_paragraph = torch.arange(ENDING_KINDS, device=device) == PARAGRAPH_END
        self._first_joins = torch.where(is_paragraph, 0.1, 1.0)
        self._first_matches = torch.where(is_paragraph & is_paragraph[:, None], 4.0, 1.0)
        self._set_endings([self._first_joins] * 2, self._first_matches)

    def _set_endings(self, joins: list[Tensor], matches: Tensor) -> None:
        self._joins = [ratios.log()[endings].double().cumsum(0) for ratios, endings in zip(joins, self._endings)]
        self._matches = matches.log()

    def _difference(self, src: Tensor, tgt: Tensor) -> tuple[Tensor, Tensor]:
        """Squared, and the mean length, in a unit halfway between the two languages' characters."""
        src, tgt = src * self.ratio**0.5, tgt * self.ratio**-0.5
        return (src - tgt).square(), (src + tgt) / 2 + 8

    def _runs(self, side: int, ends: Tensor) -> list[tuple[Tensor, Tensor]]:
        """For runs of 1 to 4 sentences: the length, and that side's own part of the score."""
        first, offsets, (shape, mean) = int(ends.min()), self._offsets[side], self._gammas[side]
        points, unit, runs = (
            torch.arange(first, int(ends.max()) + 1, device=ends.device),
            self.ratio ** (0.5 - side),
            [],
        )
        for size in range(1, LONGEST + 1):
            length = (offsets[points] - offsets[(points - size).clamp(min=0)]).clamp(min=1).float()
            scaled = length * (shape / mean)
            alone = (
                (size * shape - 1) * scaled.log() - scaled - math.lgamma(size * shape) - math.log(unit * mean / shape)
            )
            joins = self._joins[side][(points - 1).clamp(min=0)] - self._joins[side][(points - size).clamp(min=0)]
            own = joins.float() - alone.clamp(min=-12) / 2
            runs.append((length.index_select(0, ends - first), own.index_select(0, ends - first)))
        return runs

    def __call__(self, i: Tensor, j: Tensor) -> Tensor:
        """[points, shapes]. The difference in length has Student's t distribution; lengths alone have a gamma."""
        src, tgt, matches = self._runs(0, i), self._runs(1, j), self._matches[self._endings[0][i], self._endings[1][j]]
        peak = (
            math.lgamma((_FREEDOM + 1) / 2) - math.lgamma(_FREEDOM / 2) - math.log(_FREEDOM * math.pi * self.spread) / 2
        )
        columns = [torch.zeros_like(matches)] * 2
        for a, b in SHAPES[2:]:
            squared, mean = self._difference(src[a - 1][0], tgt[b - 1][0])
            fit = peak - mean.log() / 2 - (_FREEDOM + 1) / 2 * (squared / (mean * (_FREEDOM * self.spread)) + 1).log()
            columns.append(fit + src[a - 1][1] + tgt[b - 1][1] + matches)
        return torch.stack(columns, 1) + self.priors

    def refit(self, beads: Path) -> None:
        """From beads with two sides. The chance of a gap stays as it is, so that unrelated text can always take one."""
        sides = (beads.i, beads.src_size), (beads.j, beads.tgt_size)
        src, tgt = (offsets[ends] - offsets[ends - sizes] for offsets, (ends, sizes) in zip(self._offsets, sides))
        self.ratio = float((tgt.sum() + 100 * self.ratio) / (src.sum() + 100))
        squared, mean = self._difference(src, tgt)
        measured = float((squared / mean).median()) / 0.53  # the median of t squared
        self.spread = (len(src) * measured + 20 * _SPREAD) / (len(src) + 20)
        counts = (torch.stack([beads.src_size, beads.tgt_size], 1)[:, None] == src.new_tensor(SHAPES)).all(2).sum(0)
        self.priors[2:] = ((counts + _PRIOR_BEADS * self._first_priors) / (len(src) + _PRIOR_BEADS)).log()[2:]
        last, joins = [endings[ends] for endings, (ends, _) in zip(self._endings, sides)], []
        for endings, closing, (ends, sizes) in zip(self._endings, last, sides):
            inner = torch.cat([endings[(ends - step)[sizes > step]] for step in range(1, LONGEST)])
            expected = closing.bincount(minlength=ENDING_KINDS) * (len(inner) / len(closing))
            joins.append((inner.bincount(minlength=ENDING_KINDS) + 2 * self._first_joins) / (expected + 2))
        seen = (last[0] * ENDING_KINDS + last[1]).bincount(minlength=ENDING_KINDS**2).view(ENDING_KINDS, -1).float()
        expected = seen.sum(1).outer(seen.sum(0)) / seen.sum()
        self._set_endings(joins, (seen + _ENDING_SMOOTHING * self._first_matches) / (expected + _ENDING_SMOOTHING))
