"""What the default method knows besides words: bead shapes, lengths in characters, and how sentences end.

Each score is the log of a ratio: the bead's probability as a translation, over that of its sentences taken alone.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.sentences.band import BeadPath
from torch_smt.sentences.documents import ENDING_KINDS, PARAGRAPH_END, Documents
from torch_smt.sentences.lattice import GAP_SHAPES
from torch_smt.tensors.ragged import offsets_of

_PRIORS = {
    (1, 0): 0.008,
    (0, 1): 0.008,
    (1, 1): 0.8,
    (1, 2): 0.06,
    (2, 1): 0.06,
    (2, 2): 0.015,
    (1, 3): 0.01,
    (3, 1): 0.01,
    (2, 3): 0.003,
    (3, 2): 0.003,
    (1, 4): 0.003,
    (4, 1): 0.003,
}
SHAPES = tuple(_PRIORS)
_PAIRED = slice(len(GAP_SHAPES), None)
_MOST_SENTENCES = 4
RUN_BONUS = math.log(0.85 / _PRIORS[1, 0])
"""With it, a gap that follows another has the probability 0.85."""

# The difference between a bead's two lengths has Student's t distribution.
_DEGREES_OF_FREEDOM = 5
_MEDIAN_OF_T_SQUARED = 0.53
_FIRST_VARIANCE = 2.5
"""The squared scale of that difference, for each character, until it has been measured."""
_EXTRA_CHARACTERS = 8
"""These are added to a bead's length, since very short sentences differ by more than their length suggests."""
_LEAST_LOG_DENSITY = -12

# When a value is measured, the one that it had counts as so many beads, characters or sentences.
_PRIOR_BEADS_FOR_SHAPES = 100
_PRIOR_BEADS_FOR_VARIANCE = 20
_PRIOR_BEADS_FOR_JOINS = 2
_PRIOR_BEADS_FOR_ENDINGS = 4.0
_PRIOR_CHARACTERS = 100
_PRIOR_SENTENCES = 10

# Until measured: how much likelier than by chance a bead spans a paragraph's end, or ends at one on both sides.
_JOIN_AT_PARAGRAPH = 0.1
_BOTH_END_PARAGRAPHS = 4.0


@dataclass(frozen=True)
class _Runs:
    """Some runs of one side's sentences. Both fields are [runs]."""

    length: Tensor  # in characters
    score: Tensor  # the part of a bead's score that does not depend on the other side


class _Side:
    """One side's sentence lengths and endings."""

    def __init__(self, documents: Documents) -> None:
        lengths = documents.characters().clamp(min=1)
        self.offsets = offsets_of(lengths)
        self.endings = pad(documents.endings, (1, 0))  # [sentences + 1] the ending of the sentence before each point

        # A sentence's length has a gamma distribution. Made-up sentences of shape 2 keep it sane for a tiny document.
        self.mean_length = float(lengths.double().mean())
        squared_deviations = float((lengths.double() / self.mean_length - 1).square().sum())
        self._gamma_shape = (len(lengths) + _PRIOR_SENTENCES) / (squared_deviations + _PRIOR_SENTENCES / 2)

        is_paragraph = torch.arange(ENDING_KINDS, device=lengths.device) == PARAGRAPH_END
        self._first_join_ratios = torch.where(is_paragraph, _JOIN_AT_PARAGRAPH, 1.0)
        self._join_totals = self._running_join_scores(self._first_join_ratios)

    def _running_join_scores(self, ratios: Tensor) -> Tensor:
        """Returns [sentences + 1] the running total of the scores for going on past each point within a bead."""
        return ratios.log()[self.endings].double().cumsum(0)

    def lengths(self, starts: Tensor, ends: Tensor) -> Tensor:
        return self.offsets[ends] - self.offsets[starts]

    def runs(self, ends: Tensor, unit: float) -> dict[int, _Runs]:
        """Returns, by their number of sentences, the runs that end at `ends`. A character has the length `unit`."""
        # Many points share an end, so each distinct end is scored once.
        first = int(ends.min())
        distinct = torch.arange(first, int(ends.max()) + 1, device=ends.device)
        places = ends - first
        runs = {}
        for size in range(1, _MOST_SENTENCES + 1):
            starts = (distinct - size).clamp(min=0)
            length = self.lengths(starts, distinct).clamp(min=1).float()

            # The density of that length for a sum of `size` sentences, whose gamma shapes add up.
            shape = size * self._gamma_shape
            scaled = length * (self._gamma_shape / self.mean_length)
            log_scale = math.log(unit * self.mean_length / self._gamma_shape)
            log_density = (shape - 1) * scaled.log() - scaled - math.lgamma(shape) - log_scale

            # Either side could be the one that is predicted from the other, so each gives half of the divisor.
            joins = self._join_totals[(distinct - 1).clamp(min=0)] - self._join_totals[starts]
            score = joins.float() - log_density.clamp(min=_LEAST_LOG_DENSITY) / 2
            runs[size] = _Runs(length.index_select(0, places), score.index_select(0, places))
        return runs

    def refit_joins(self, ends: Tensor, sizes: Tensor) -> None:
        """Learns how much likelier each ending is inside a bead than at its end."""
        closing = self.endings[ends]
        inner = torch.cat([self.endings[(ends - back)[sizes > back]] for back in range(1, _MOST_SENTENCES)])
        seen = inner.bincount(minlength=ENDING_KINDS)
        expected = closing.bincount(minlength=ENDING_KINDS) * (len(inner) / len(closing))
        ratios = (seen + _PRIOR_BEADS_FOR_JOINS * self._first_join_ratios) / (expected + _PRIOR_BEADS_FOR_JOINS)
        self._join_totals = self._running_join_scores(ratios)


class BeadModel:
    """Scores beads by all but their words. It starts from values that suit any language pair, and `refit` learns."""

    def __init__(self, src: Documents, tgt: Documents) -> None:
        device = src.borders.device
        self._src = _Side(src)
        self._tgt = _Side(tgt)
        self._first_priors = torch.tensor(list(_PRIORS.values()), device=device)
        self._log_priors = self._first_priors.log()
        self._variance = _FIRST_VARIANCE

        # The ratio is the tgt characters for each src character. Whole lengths tell it unless a document has a long
        # gap, and mean lengths unless sentences are cut differently. If the two are far apart, a gap is likelier.
        by_whole = float(self._tgt.offsets[-1] / self._src.offsets[-1])
        by_mean = self._tgt.mean_length / self._src.mean_length
        self._ratio = by_whole if 0.75 < by_whole / by_mean < 1.33 else by_mean

        # [src ending, tgt ending] how much likelier than by chance a bead ends so.
        is_paragraph = torch.arange(ENDING_KINDS, device=device) == PARAGRAPH_END
        self._first_ending_ratios = torch.where(is_paragraph & is_paragraph[:, None], _BOTH_END_PARAGRAPHS, 1.0)
        self._ending_scores = self._first_ending_ratios.log()

    def _compared(self, src_length: Tensor, tgt_length: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the lengths' squared difference and their mean, in a unit halfway between the sides' characters."""
        src_length = src_length * self._ratio**0.5
        tgt_length = tgt_length * self._ratio**-0.5
        return (src_length - tgt_length).square(), (src_length + tgt_length) / 2 + _EXTRA_CHARACTERS

    def _log_length_density(self, src_length: Tensor, tgt_length: Tensor) -> Tensor:
        """Returns the log density of the difference in length, whose squared scale grows with the mean length."""
        freedom = _DEGREES_OF_FREEDOM
        squared, mean = self._compared(src_length, tgt_length)
        log_peak = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)
        log_peak -= math.log(freedom * math.pi * self._variance) / 2
        return log_peak - mean.log() / 2 - (freedom + 1) / 2 * (squared / (mean * (freedom * self._variance)) + 1).log()

    def scores(self, i: Tensor, j: Tensor) -> Tensor:
        """Returns [points, shapes] the scores of the beads that end at those points. A gap has only its prior."""
        src_runs = self._src.runs(i, self._ratio**0.5)
        tgt_runs = self._tgt.runs(j, self._ratio**-0.5)
        endings = self._ending_scores[self._src.endings[i], self._tgt.endings[j]]
        columns = [torch.zeros_like(endings)] * len(GAP_SHAPES)
        for src_size, tgt_size in SHAPES[_PAIRED]:
            src, tgt = src_runs[src_size], tgt_runs[tgt_size]
            columns.append(self._log_length_density(src.length, tgt.length) + src.score + tgt.score + endings)
        return torch.stack(columns, 1) + self._log_priors

    def refit(self, beads: BeadPath) -> None:
        """Learns from beads with two sides."""
        self._refit_lengths(beads)
        self._refit_shapes(beads)
        self._refit_endings(beads)
        self._src.refit_joins(beads.i, beads.src_size)
        self._tgt.refit_joins(beads.j, beads.tgt_size)

    def _refit_lengths(self, beads: BeadPath) -> None:
        src_lengths = self._src.lengths(beads.starts.i, beads.i)
        tgt_lengths = self._tgt.lengths(beads.starts.j, beads.j)
        tgt_total = tgt_lengths.sum() + _PRIOR_CHARACTERS * self._ratio
        self._ratio = float(tgt_total / (src_lengths.sum() + _PRIOR_CHARACTERS))

        squared, mean = self._compared(src_lengths, tgt_lengths)
        measured = float((squared / mean).median()) / _MEDIAN_OF_T_SQUARED
        total = len(beads) * measured + _PRIOR_BEADS_FOR_VARIANCE * _FIRST_VARIANCE
        self._variance = total / (len(beads) + _PRIOR_BEADS_FOR_VARIANCE)

    def _refit_shapes(self, beads: BeadPath) -> None:
        """Leaves the prior of a gap as it is, so that unrelated text can always take one."""
        sizes = torch.stack([beads.src_size, beads.tgt_size], 1)  # [beads, 2]
        counts = (sizes[:, None] == sizes.new_tensor(SHAPES)).all(2).sum(0)  # [shapes]
        priors = (counts + _PRIOR_BEADS_FOR_SHAPES * self._first_priors) / (len(beads) + _PRIOR_BEADS_FOR_SHAPES)
        self._log_priors[_PAIRED] = priors.log()[_PAIRED]

    def _refit_endings(self, beads: BeadPath) -> None:
        cells = self._src.endings[beads.i] * ENDING_KINDS + self._tgt.endings[beads.j]
        seen = cells.bincount(minlength=ENDING_KINDS**2).view(ENDING_KINDS, ENDING_KINDS).float()
        expected = seen.sum(1).outer(seen.sum(0)) / seen.sum()
        ratios = (seen + _PRIOR_BEADS_FOR_ENDINGS * self._first_ending_ratios) / (expected + _PRIOR_BEADS_FOR_ENDINGS)
        self._ending_scores = ratios.log()
