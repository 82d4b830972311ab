"""How little of a translation a reviewer would change, as its features show it.

The weights are a least-squares fit to 1 less the character edit rate, on held-out catalogue messages and verses.
"""

from collections.abc import Mapping, Sequence

from torch_smt.checks.problems import Problem

_BASE, _UNKNOWN, _MOST = 0.8, -0.15, 0.99
_BY_SRC_WORD = {("translation", 2): 0.068, ("translation", 1): 0.068, ("close_matches", 0): 0.256}
_FLUENCY, _NETWORK, _FLUENCY_BESIDE_NETWORK = 0.055, 0.062, 0.011


def confidence(
    features: Mapping[str, Sequence[float]], src: int, tgt: int, unknown: int, problems: Sequence[Problem]
) -> float:
    """From the numbers of src and tgt tokens, and of unknown words. A line with nothing to translate is sure."""
    if not src:
        return 1.0
    adequacy = sum(
        weight * features[name][column]
        for (name, column), weight in _BY_SRC_WORD.items()
        if len(features.get(name, ())) > 2
    )
    fluency = _FLUENCY * features["lm"][0]
    if "neural_words" in features:
        fluency = _FLUENCY_BESIDE_NETWORK * features["lm"][0] + _NETWORK * features["neural_words"][0]
    return min(_MOST, max(0.0, _BASE + (adequacy + _UNKNOWN * unknown) / src + fluency / (tgt + 1)))
