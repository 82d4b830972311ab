"""Means, intervals and significance tests for BLEU and chrF, over several runs of a system.

A mean score is uncertain for two reasons (Clark et al. 2011): another test set would give another score, and so would
other seeds. With n runs whose scores have the variance s², the variance of their mean is taken as

    variance over bootstrap samples of the sentences (Koehn 2004)  +  s² / n

A gain has one such term for the sentences, which both sides share, and one for each side's seeds. Few seeds give a
poor estimate of s², so the result is read against Student's t, with Welch and Satterthwaite's degrees of freedom.
The luck of one seed on one sentence enters both terms, which makes the test err on the side of caution.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from torch_smt.metrics.translation import Yardstick
from torch_smt.runtime.errors import require

_SAMPLES = 1000
_SEED = 12345
_OUTSIDE_INTERVAL = 0.05


@dataclass(frozen=True)
class MeanScore:
    """One system's runs under one metric, from `score_runs`.

    Attributes:
        metric: `BLEU` or `chrF`.
        scores: each run's.
        mean: their mean.
        deviation: their standard deviation, or None for one run.
        interval: the 95% confidence interval of the mean, over other test sentences and, given two runs, other seeds.
    """

    metric: str
    scores: tuple[float, ...]
    mean: float
    deviation: float | None
    interval: tuple[float, float]

    def __str__(self) -> str:
        interval = f"95% interval {self.interval[0]:.2f} to {self.interval[1]:.2f}"
        if self.deviation is None:
            return f"{self.metric}\t{self.mean:.2f}\tof one run, {interval}"
        runs = f"mean of {len(self.scores)} runs, standard deviation {self.deviation:.2f}"
        return f"{self.metric}\t{self.mean:.2f}\t{runs}, {interval}"


@dataclass(frozen=True)
class Comparison:
    """Two sides under one metric, from `compare_runs` or `compare_translations`.

    Attributes:
        metric: `BLEU` or `chrF`.
        baseline: the baseline's mean score.
        score: the other side's.
        p_value: the chance of so large a difference, if the two were equally good.
        interval: the 95% confidence interval of the gain. It is None with one run a side, when `p_value` speaks only
            of the two outputs, and not of the systems that made them.
    """

    metric: str
    baseline: float
    score: float
    p_value: float
    interval: tuple[float, float] | None = None

    def __str__(self) -> str:
        interval = f"95% interval {self.interval[0]:+.2f} to {self.interval[1]:+.2f}, " if self.interval else ""
        gain = f"{self.metric} gain\t{self.score - self.baseline:+.2f}"
        return f"{gain}\tover {self.baseline:.2f}, {interval}p = {self.p_value:.3f}"


@dataclass(frozen=True)
class _Variance:
    """One source of a mean's variance, and how well it is known."""

    value: float
    degrees_of_freedom: int


def _between_seeds(scores: np.ndarray, share: float) -> _Variance:
    return _Variance(share * float(scores.var(ddof=1)), len(scores) - 1)


class _Uncertainty:
    """Student's t distribution of an error that is the sum of independent parts."""

    def __init__(self, parts: Sequence[_Variance]) -> None:
        variance = sum(part.value for part in parts)
        doubt = sum(part.value**2 / part.degrees_of_freedom for part in parts)
        degrees_of_freedom = variance**2 / doubt if doubt else 1.0
        # Under t = sqrt(df) tan(angle), the density of t becomes cos(angle)^(df - 1), which is easy to integrate.
        self._scale = math.sqrt(variance * degrees_of_freedom)
        self._angles = np.linspace(0, math.pi / 2, 100_001)
        density = np.cos((self._angles[:-1] + self._angles[1:]) / 2) ** (degrees_of_freedom - 1)
        self._mass_within = np.append(0, density.cumsum()) / density.sum()

    def p_value(self, difference: float) -> float:
        """Returns the chance of an error at least so large, in either direction."""
        angle = math.atan2(abs(difference), self._scale)
        return max(0.0, 1 - float(np.interp(angle, self._angles, self._mass_within)))

    def interval(self, center: float) -> tuple[float, float]:
        margin = self._scale * math.tan(np.interp(1 - _OUTSIDE_INTERVAL, self._mass_within, self._angles))
        return center - margin, center + margin


@dataclass(frozen=True)
class ResampledRuns:
    """The scores of one side's runs under one metric, on the test set and on bootstrap samples of it."""

    metric: str
    scores: np.ndarray  # [runs]
    resampled: np.ndarray  # [runs, samples]; any two sides have the same samples
    sentences: int

    @classmethod
    def of(cls, runs: Sequence[Sequence[str]], yardstick: Yardstick, name: str) -> "ResampledRuns":
        metric = yardstick.metrics[name]

        # sacrebleu's own significance tests use these two methods, and it has no public ones for chrF.
        def statistics_of(lines: Sequence[str]) -> list[list[int]]:
            return metric._extract_corpus_statistics(lines, yardstick.references)  # noqa: SLF001

        def scores_of(totals: np.ndarray) -> list[float]:
            return [metric._compute_score_from_stats(row).score for row in totals.tolist()]  # noqa: SLF001

        statistics = np.array([statistics_of(lines) for lines in runs], dtype=np.float64)  # [runs, sentences, counts]
        sentences = statistics.shape[1]
        generator = np.random.default_rng(_SEED)
        resampled = []
        for _ in range(_SAMPLES):
            times_drawn = np.bincount(generator.integers(sentences, size=sentences), minlength=sentences)
            resampled.append(scores_of(times_drawn @ statistics))
        return cls(name, np.array(scores_of(statistics.sum(1))), np.array(resampled).T, sentences)

    def _between_sentences(self, means: np.ndarray) -> _Variance:
        return _Variance(float(means.var(ddof=1)), max(1, self.sentences - 1))

    def mean_score(self) -> MeanScore:
        runs = len(self.scores)
        mean = float(self.scores.mean())
        parts = [self._between_sentences(self.resampled.mean(0))]
        deviation = None
        if runs > 1:
            parts.append(_between_seeds(self.scores, 1 / runs))
            deviation = float(self.scores.std(ddof=1))
        low, high = _Uncertainty(parts).interval(mean)
        return MeanScore(self.metric, tuple(self.scores.tolist()), mean, deviation, (max(low, 0.0), min(high, 100.0)))

    def compared_with(self, baseline: "ResampledRuns") -> Comparison:
        """At least one of the two sides must have several runs."""
        parts = [self._between_sentences(self.resampled.mean(0) - baseline.resampled.mean(0))]
        for side, other in ((self, baseline), (baseline, self)):
            if len(side.scores) > 1:
                # A lone run on the other side is taken to depend on its seed as much as these runs do.
                lone_runs = 1 if len(other.scores) == 1 else 0
                parts.append(_between_seeds(side.scores, 1 / len(side.scores) + lone_runs))
        uncertainty = _Uncertainty(parts)
        score = float(self.scores.mean())
        baseline_score = float(baseline.scores.mean())
        gain = round(score - baseline_score, 9)  # the same runs in another order gain nothing
        return Comparison(self.metric, baseline_score, score, uncertainty.p_value(gain), uncertainty.interval(gain))


def _checked_runs(runs: Iterable[Iterable[str]], yardstick: Yardstick, name: str) -> list[list[str]]:
    listed = list(runs)
    require(len(listed) > 0, f"{name} has no run")
    require(not any(isinstance(run, str) for run in listed), f"{name} must be a list of runs, each a list of lines")
    if len(listed) == 1:
        return [yardstick.checked(listed[0], name)]
    return [yardstick.checked(run, f"run {number} of {name}") for number, run in enumerate(listed, 1)]


def score_runs(
    runs: Iterable[Iterable[str]],
    references: Iterable[str],
    *,
    pretokenized: bool = False,
    more_references: Iterable[Iterable[str]] = (),
    tokenize: str | None = None,
) -> list[MeanScore]:
    """Gives the mean BLEU and then the mean chrF of several runs of one system, each with its interval.

    Args:
        runs: for each seed, its translation of the test set as a list of lines.
        references: these and the other arguments are as for `score_translations`.

    Raises:
        SmtError: if there are no lines, or their numbers differ.
    """
    yardstick = Yardstick.of(references, more_references, pretokenized, tokenize)
    checked = _checked_runs(runs, yardstick, "the output")
    return [ResampledRuns.of(checked, yardstick, metric).mean_score() for metric in yardstick.metrics]


def _compare_two_outputs(outputs: list[str], baseline: list[str], yardstick: Yardstick) -> list[Comparison]:
    from sacrebleu.significance import PairedTest

    systems = [("baseline", baseline), ("output", outputs)]
    _, results = PairedTest(systems, yardstick.metrics, yardstick.references, test_type="bs", n_samples=_SAMPLES)()
    del results["System"]
    comparisons = []
    for metric, (first, second) in zip(yardstick.metrics, results.values()):
        # sacrebleu counts only samples that differ by more than the whole sets do, so equal scores get its least p.
        p_value = 1.0 if first.score == second.score else float(second.p_value)
        comparisons.append(Comparison(metric, first.score, second.score, p_value))
    return comparisons


def compare_runs(
    runs: Iterable[Iterable[str]],
    baseline: Iterable[Iterable[str]],
    references: Iterable[str],
    *,
    pretokenized: bool = False,
    more_references: Iterable[Iterable[str]] = (),
    tokenize: str | None = None,
) -> list[Comparison]:
    """Tests whether a system differs from a baseline, in BLEU and then in chrF, given several runs of each.

    The test counts the spread between seeds as well as that between sentences (Clark et al. 2011). With one run a side
    the first is unknown, and the result is that of `compare_translations`.

    Args:
        runs: for each seed of the system, its translation of the test set as a list of lines.
        baseline: the same for the baseline, which may have another number of runs.
        references: these and the other arguments are as for `score_translations`.

    Raises:
        SmtError: if there are no lines, or their numbers differ.
    """
    yardstick = Yardstick.of(references, more_references, pretokenized, tokenize)
    ours = _checked_runs(runs, yardstick, "the output")
    theirs = _checked_runs(baseline, yardstick, "the baseline")
    if len(ours) == len(theirs) == 1:
        return _compare_two_outputs(ours[0], theirs[0], yardstick)
    return [
        ResampledRuns.of(ours, yardstick, metric).compared_with(ResampledRuns.of(theirs, yardstick, metric))
        for metric in yardstick.metrics
    ]


def compare_translations(
    outputs: Iterable[str],
    baseline: Iterable[str],
    references: Iterable[str],
    *,
    pretokenized: bool = False,
    more_references: Iterable[Iterable[str]] = (),
    tokenize: str | None = None,
) -> list[Comparison]:
    """Tests whether two outputs differ, in BLEU and then in chrF, by sacrebleu's paired bootstrap (Koehn 2004).

    Two seeds of one system can differ by this test. To compare systems, use `compare_runs`.

    Raises:
        SmtError: if there are no lines, or their numbers differ.
    """
    yardstick = Yardstick.of(references, more_references, pretokenized, tokenize)
    return _compare_two_outputs(yardstick.checked(outputs), yardstick.checked(baseline, "the baseline"), yardstick)
