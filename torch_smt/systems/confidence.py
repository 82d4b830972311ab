"""How close a draft is likely to be to a person's translation, as its features and its problems show it.

The estimate is linear in a few signals. `scripts/fit_confidence.py` fits their weights to sentence chrF on dev sets.
"""

import math
from collections.abc import Mapping, Sequence
from operator import mul
from typing import NamedTuple

from torch_smt.checks.problems import Problem


class Signals(NamedTuple):
    """Each is an average over the draft. One that a system's features do not give is 0."""

    fluency: float  # log P(tgt) under the n-gram model, by character, so that cutting words into pieces changes little
    network: float  # the same under the network of words, by token
    sentence_words: float  # how much the whole src calls for the tgt words
    adequacy: float  # log P(src | tgt)
    dropped: float  # the log probability of leaving out the src words that have no link
    copied: float  # the share of src words that passed through, names included
    untranslated: float  # the share that are ordinary words and passed through
    guessed: float  # the share that were guessed at
    log_length: float
    inverse_length: float  # very short lines are often labels, and right


class Draft(NamedTuple):
    """What the estimate reads of a translation."""

    characters: int
    src_tokens: int
    tgt_tokens: int
    unknown_words: int
    features: Mapping[str, Sequence[float]]
    problems: Sequence[Problem]


_BASE = 0.588
_WEIGHTS = Signals(
    fluency=0.21,
    network=0.016,
    sentence_words=0.054,
    adequacy=0.057,
    dropped=0.299,
    copied=-0.2,
    untranslated=-0.48,
    guessed=-0.405,
    log_length=0.071,
    inverse_length=0.277,
)
_FOR_A_FAILED_CHECK = 0.6
"""This factor is not fitted. A lost negation or placeholder hardly changes chrF, but a reviewer must see it early."""
_KINDS_WITH_A_SIGNAL = ("untranslated", "guess")
_LONGEST_SENTENCE = 50
_MOST = 0.99


def signals(draft: Draft) -> Signals:
    def first_value(feature: str) -> float:
        return draft.features.get(feature, (0.0,))[0]

    kinds = [problem.kind for problem in draft.problems]
    predicted_tokens = draft.tgt_tokens + 1  # with the end of the sentence
    return Signals(
        fluency=first_value("lm") / (draft.characters + 5),
        network=first_value("neural_words") / predicted_tokens,
        sentence_words=first_value("global_lexicon") / predicted_tokens,
        adequacy=first_value("translation") / draft.src_tokens,
        dropped=first_value("unlinked") / draft.src_tokens,
        copied=draft.unknown_words / draft.src_tokens,
        untranslated=kinds.count("untranslated") / draft.src_tokens,
        guessed=kinds.count("guess") / draft.src_tokens,
        log_length=math.log(min(draft.src_tokens, _LONGEST_SENTENCE)),
        inverse_length=1 / draft.src_tokens,
    )


def confidence(draft: Draft) -> float:
    """Returns a number from 0 to 1. Only a line with nothing to translate gets 1."""
    if not draft.src_tokens:
        return 1.0
    estimate = _BASE + sum(map(mul, _WEIGHTS, signals(draft)))
    estimate = min(_MOST, max(0.0, estimate))
    if any(problem.kind not in _KINDS_WITH_A_SIGNAL for problem in draft.problems):
        estimate *= _FOR_A_FAILED_CHECK
    return estimate
