"""What the default method knows besides words: bead shapes, lengths in characters, and how sentences end.

Each score is the log of a ratio: the bead's probability as a translation, over that of its sentences taken alone.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.sentences.band import BeadPath
from torch_smt.sentences.documents import ENDING_KINDS, PARAGRAPH_END
from torch_smt.sentences.lattice import GAP_SHAPES, Shapes
from torch_smt.sentences.passages import Passages
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.ragged import offsets_of

LIKE_SENTENCE_COUNTS = 1.1
"""If one side has more than so many times the other's sentences, that needs explaining."""

_LEAST_GAP_PRIOR = 0.003
_MOST_GAP_PRIOR = 0.05
_LEAST_GAP_AFTER_A_GAP = 0.5
_MOST_GAP_AFTER_A_GAP = 0.85
"""The probability that a gap goes on for another sentence lies between these two."""
_FIRST_PRIORS = {
    (1, 1): 0.8,
    (1, 2): 0.06,
    (2, 2): 0.015,
    (1, 3): 0.01,
    (2, 3): 0.003,
    (1, 4): 0.003,
    (3, 3): 0.0008,
    (2, 4): 0.0006,
    (1, 5): 0.0006,
    (3, 4): 0.0002,
    (2, 5): 0.0002,
    (1, 6): 0.0002,
}
"""A shape's mirror image has the same prior."""
_PAIRED_SHAPES = tuple(dict.fromkeys(both for shape in _FIRST_PRIORS for both in (shape, shape[::-1])))
_MOST_SENTENCES = max(map(max, _PAIRED_SHAPES))
_MOST_GROWTH = 3.0
_ALWAYS_SEARCHED = 5
"""A shape with at most so many sentences is searched, however rare it is."""
_LEAST_PRIOR = 0.0003
"""Larger shapes that are rarer than this are left out of the search, so only a text that has them pays for them."""

# The difference between a bead's two lengths has Student's t distribution.
_DEGREES_OF_FREEDOM = 5
_MEDIAN_OF_T_SQUARED = 0.53
_FIRST_VARIANCE = 2.5
"""The squared scale of that difference, for each character, until it has been measured."""
_MOST_SHARE_OF_CHANCE = 0.2
"""It is at first no more than this share of the variance that unrelated sentences have."""
_EXTRA_CHARACTERS = 8
"""These are added to a bead's length, since very short sentences differ by more than their length suggests."""
_LEAST_LOG_DENSITY = -12

# When a value is measured, the one that it had counts as so many beads, characters or sentences.
_PRIOR_BEADS_FOR_SHAPES = 100
_PRIOR_BEADS_FOR_VARIANCE = 20
_PRIOR_BEADS_FOR_JOINS = 2
_PRIOR_BEADS_FOR_ENDINGS = 4.0
_PRIOR_GAPS = 5
_PRIOR_CHARACTERS = 100
_PRIOR_BEADS_FOR_OWN_RATIO = 20
_PRIOR_SENTENCES = 10

# Until measured: how much likelier than by chance a bead spans a paragraph's end, or ends at one on both sides.
_JOIN_AT_PARAGRAPH = 0.1
_BOTH_END_PARAGRAPHS = 4.0


@dataclass(frozen=True)
class _Runs:
    """Some runs of one side's sentences. Both fields are [runs]."""

    length: Tensor  # in characters
    score: Tensor  # the part of a bead's score that does not depend on the other side


class Outline:
    """The lengths and endings of one side's sentences, by the points between them."""

    def __init__(self, passages: Passages) -> None:
        self._offsets = offsets_of(passages.lengths)
        self.endings = pad(passages.endings, (1, 0))  # [sentences + 1] the ending of the sentence before each point
        self.owners = pad(passages.owners, (1, 0))  # [sentences + 1] and that sentence's passage

    def lengths(self, starts: Tensor, ends: Tensor) -> Tensor:
        return self._offsets[ends] - self._offsets[starts]


class _SideModel:
    """How long one side's sentences are, and at which endings a bead goes on."""

    def __init__(self, passages: Passages) -> None:
        # A sentence's length has a gamma distribution. Made-up sentences of shape 2 keep it sane for a tiny document.
        lengths = passages.lengths.double()
        self.mean_length = float(lengths.mean())
        squared_deviations = float((lengths / self.mean_length - 1).square().sum())
        self.gamma_shape = (len(lengths) + _PRIOR_SENTENCES) / (squared_deviations + _PRIOR_SENTENCES / 2)

        is_paragraph = torch.arange(ENDING_KINDS, device=lengths.device) == PARAGRAPH_END
        self._first_join_ratios = torch.where(is_paragraph, _JOIN_AT_PARAGRAPH, 1.0)
        self._join_scores = self._first_join_ratios.log()  # [endings] for going on past one within a bead

    def runs(self, outline: Outline, ends: Tensor, longest: int) -> dict[int, _Runs]:
        """Returns, by their number of sentences, the runs that end at `ends`."""
        # Many points share an end, so each distinct end is scored once.
        first = int(ends.min())
        distinct = torch.arange(first, int(ends.max()) + 1, device=ends.device)
        places = ends - first
        joins = self._join_scores.new_zeros(len(distinct))
        runs = {}
        for size in range(1, longest + 1):
            starts = (distinct - size).clamp(min=0)
            length = outline.lengths(starts, distinct).clamp(min=1).float()

            # The density of that length for a sum of `size` sentences, whose gamma shapes add up.
            shape = size * self.gamma_shape
            scale = self.mean_length / self.gamma_shape
            log_density = (shape - 1) * (length / scale).log() - length / scale - math.lgamma(shape) - math.log(scale)

            # Either side could be the one that is predicted from the other, so each gives half of the divisor.
            score = joins - log_density.clamp(min=_LEAST_LOG_DENSITY) / 2
            runs[size] = _Runs(length.index_select(0, places), score.index_select(0, places))
            joins = joins + self._join_scores[outline.endings[starts]]
        return runs

    def refit_joins(self, outline: Outline, ends: Tensor, sizes: Tensor) -> None:
        """Learns how much likelier each ending is inside a bead than at its end."""
        closing = outline.endings[ends]
        inner = torch.cat([outline.endings[(ends - back)[sizes > back]] for back in range(1, _MOST_SENTENCES)])
        seen = inner.bincount(minlength=ENDING_KINDS)
        expected = closing.bincount(minlength=ENDING_KINDS) * (len(inner) / len(closing))
        ratios = (seen + _PRIOR_BEADS_FOR_JOINS * self._first_join_ratios) / (expected + _PRIOR_BEADS_FOR_JOINS)
        self._join_scores = ratios.log()


def _compared(src_length: Tensor, tgt_length: Tensor, ratio: Tensor) -> tuple[Tensor, Tensor]:
    """Returns the lengths' squared difference and their mean, in a unit halfway between the sides' characters."""
    src_length = src_length * ratio.sqrt()
    tgt_length = tgt_length / ratio.sqrt()
    return (src_length - tgt_length).square(), (src_length + tgt_length) / 2 + _EXTRA_CHARACTERS


def _tilted(priors: Tensor, excess: Tensor, wanted_mean: float) -> Tensor:
    """Returns the distribution nearest to `priors` [shapes] under which `excess` [shapes] has the wanted mean."""
    slopes = torch.linspace(-4, 4, 161, device=priors.device)
    tilted = (priors.log() + slopes[:, None] * excess).softmax(1)  # [slopes, shapes]
    return tilted[((tilted * excess).sum(1) - wanted_mean).abs().argmin()]


class BeadModel:
    """Scores beads by all but their words. It starts from values that suit any language pair, and `refit` learns.

    Attributes:
        ratio: the tgt characters for each src character, in all the text.
    """

    def __init__(self, src: Passages, tgt: Passages, sentence_ratio: float) -> None:
        """`sentence_ratio` is the number of tgt sentences that a src sentence is taken to have in a translation."""
        device = src.device
        self._src = _SideModel(src)
        self._tgt = _SideModel(tgt)
        self._sizes = torch.tensor(_PAIRED_SHAPES, device=device)  # [paired shapes, 2]
        self.ratio = sentence_ratio * self._tgt.mean_length / self._src.mean_length

        # Where sentences hardly vary in length, as in a phrase book, translations must differ by even less.
        length = math.sqrt(self._src.mean_length * self._tgt.mean_length)
        by_chance = length**2 * (1 / self._src.gamma_shape + 1 / self._tgt.gamma_shape) / (length + _EXTRA_CHARACTERS)
        self._first_variance = min(_FIRST_VARIANCE, _MOST_SHARE_OF_CHANCE * by_chance)
        self._variance = self._first_variance

        # A side with more sentences has cut them shorter, so the shapes must make up for the difference.
        priors = torch.tensor([_FIRST_PRIORS[min(shape), max(shape)] for shape in _PAIRED_SHAPES], device=device)
        self._first_priors = _tilted(priors, self._sizes[:, 1] - sentence_ratio * self._sizes[:, 0], 0)
        self._priors = self._first_priors
        self._gap_prior = _LEAST_GAP_PRIOR
        # Where the shapes explain a clear difference, long gaps must not explain it too.
        is_explained = abs(math.log(sentence_ratio)) > math.log(LIKE_SENTENCE_COUNTS)
        self._gap_after_a_gap = _LEAST_GAP_AFTER_A_GAP if is_explained else _MOST_GAP_AFTER_A_GAP

        # [src ending, tgt ending] how much likelier than by chance a bead ends so.
        is_paragraph = torch.arange(ENDING_KINDS, device=device) == PARAGRAPH_END
        self._first_ending_ratios = torch.where(is_paragraph & is_paragraph[:, None], _BOTH_END_PARAGRAPHS, 1.0)
        self._ending_scores = self._first_ending_ratios.log()

    def _log_priors(self) -> dict[tuple[int, int], float]:
        """Returns those of the shapes that are searched."""
        priors = dict.fromkeys(GAP_SHAPES, self._gap_prior)
        for shape, prior in zip(_PAIRED_SHAPES, self._priors.tolist()):
            if prior >= _LEAST_PRIOR or sum(shape) <= _ALWAYS_SEARCHED:
                priors[shape] = prior
        return {shape: math.log(prior) for shape, prior in priors.items()}

    @property
    def shapes(self) -> Shapes:
        return tuple(self._log_priors())

    @property
    def run_bonus(self) -> float:
        """What a gap gains by following another."""
        return math.log(self._gap_after_a_gap / self._gap_prior)

    def _log_length_density(self, src_length: Tensor, tgt_length: Tensor, ratio: Tensor) -> Tensor:
        """Returns the log density of the difference in length, whose squared scale grows with the mean length."""
        freedom = _DEGREES_OF_FREEDOM
        squared, mean = _compared(src_length, tgt_length, ratio)
        log_peak = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)
        log_peak -= math.log(freedom * math.pi * self._variance) / 2
        return log_peak - mean.log() / 2 - (freedom + 1) / 2 * (squared / (mean * (freedom * self._variance)) + 1).log()

    def scores(self, src: Outline, tgt: Outline, ratios: Tensor, i: Tensor, j: Tensor) -> Tensor:
        """Returns [points, shapes] the scores of the beads that end at those points. A gap has only its prior.

        `ratios` [passages] are each pair's own ratio of lengths.
        """
        log_priors = self._log_priors()
        paired_shapes = list(log_priors)[len(GAP_SHAPES) :]
        src_runs = self._src.runs(src, i, max(src_size for src_size, _ in paired_shapes))
        tgt_runs = self._tgt.runs(tgt, j, max(tgt_size for _, tgt_size in paired_shapes))
        ratio = ratios[src.owners[i]]
        endings = self._ending_scores[src.endings[i], tgt.endings[j]]
        columns = [torch.zeros_like(endings)] * len(GAP_SHAPES)
        for src_size, tgt_size in paired_shapes:
            src_run, tgt_run = src_runs[src_size], tgt_runs[tgt_size]
            lengths = self._log_length_density(src_run.length, tgt_run.length, ratio)
            columns.append(lengths + src_run.score + tgt_run.score + endings)
        return torch.stack(columns, 1) + endings.new_tensor(list(log_priors.values()))

    def own_ratios(self, src: Outline, tgt: Outline, beads: BeadPath, passage_count: int) -> Tensor:
        """Returns [passages] each pair's ratio of lengths by these beads, since some translators are wordier."""
        src_totals = sum_by(beads.document, src.lengths(beads.starts.i, beads.i), passage_count)
        tgt_totals = sum_by(beads.document, tgt.lengths(beads.starts.j, beads.j), passage_count)
        prior = _PRIOR_BEADS_FOR_OWN_RATIO * self._src.mean_length
        return ((tgt_totals + prior * self.ratio) / (src_totals + prior)).float()

    def refit(self, src: Outline, tgt: Outline, path: BeadPath) -> None:
        """Learns from a path that has some beads with two sides."""
        beads = path.select(path.is_pair)
        self._refit_gaps(path)
        self._refit_lengths(src, tgt, beads)
        self._refit_shapes(beads)
        self._refit_endings(src.endings[beads.i], tgt.endings[beads.j])
        self._src.refit_joins(src, beads.i, beads.src_size)
        self._tgt.refit_joins(tgt, beads.j, beads.tgt_size)

    def _refit_gaps(self, path: BeadPath) -> None:
        """Both values have a floor, so that one document can have a long gap although the others have none."""
        gaps = int((~path.is_pair).sum())
        runs = int((~path.is_pair & ~path.repeats_shape).sum())
        opened = runs / len(GAP_SHAPES) / (len(path) - gaps + _PRIOR_BEADS_FOR_SHAPES)
        self._gap_prior = min(max(opened, _LEAST_GAP_PRIOR), _MOST_GAP_PRIOR)
        continued = (gaps - runs) / (gaps + _PRIOR_GAPS)
        self._gap_after_a_gap = min(max(continued, self._gap_after_a_gap), _MOST_GAP_AFTER_A_GAP)

    def _refit_lengths(self, src: Outline, tgt: Outline, beads: BeadPath) -> None:
        src_lengths = src.lengths(beads.starts.i, beads.i)
        tgt_lengths = tgt.lengths(beads.starts.j, beads.j)
        tgt_total = tgt_lengths.sum() + _PRIOR_CHARACTERS * self.ratio
        self.ratio = float(tgt_total / (src_lengths.sum() + _PRIOR_CHARACTERS))

        ratios = self.own_ratios(src, tgt, beads, int(beads.document.max()) + 1)
        squared, mean = _compared(src_lengths, tgt_lengths, ratios[beads.document])
        measured = float((squared / mean).median()) / _MEDIAN_OF_T_SQUARED
        total = len(beads) * measured + _PRIOR_BEADS_FOR_VARIANCE * self._first_variance
        self._variance = total / (len(beads) + _PRIOR_BEADS_FOR_VARIANCE)

    def _refit_shapes(self, beads: BeadPath) -> None:
        """The share of the smaller beads tells how common the large ones are, which the search may not have tried."""
        sizes = torch.stack([beads.src_size, beads.tgt_size], 1)  # [beads, 2]
        counts = (sizes[:, None] == self._sizes).all(2).sum(0)  # [paired shapes]
        expected = _tilted(self._first_priors, self._sizes.sum(1), float(sizes.sum() / len(beads)))
        weight = len(beads) / (len(beads) + _PRIOR_BEADS_FOR_SHAPES)
        expected = self._first_priors.lerp(expected, weight)
        priors = expected.lerp(counts / len(beads), weight)

        # Two right beads also make a passable larger one. Left free, its prior would feed on such mistakes.
        is_divisible = self._sizes.amin(1) > 1
        self._priors = torch.where(is_divisible, priors.clamp(max=_MOST_GROWTH * self._first_priors), priors)

    def _refit_endings(self, src_endings: Tensor, tgt_endings: Tensor) -> None:
        cells = src_endings * ENDING_KINDS + tgt_endings
        seen = cells.bincount(minlength=ENDING_KINDS**2).view(ENDING_KINDS, ENDING_KINDS).float()
        expected = seen.sum(1).outer(seen.sum(0)) / seen.sum()
        ratios = (seen + _PRIOR_BEADS_FOR_ENDINGS * self._first_ending_ratios) / (expected + _PRIOR_BEADS_FOR_ENDINGS)
        self._ending_scores = ratios.log()
