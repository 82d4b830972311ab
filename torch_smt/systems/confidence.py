"""x"""

from collections.abc import Mapping, Sequence


def confidence(features: Mapping[str, Sequence[float]], src: int, tgt: int, unknown: int) -> float:
    return 0.0
