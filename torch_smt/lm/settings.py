"""How a language model is estimated."""

from dataclasses import dataclass

from torch_smt.runtime.settings import Settings, setting

MAX_ORDER = 6


@dataclass(frozen=True, kw_only=True)
class LanguageModelSettings(Settings):
    """How n-grams are counted and smoothed."""

    order: int = setting(5, "words in an n-gram", low=1, high=MAX_ORDER)
    smoothing: str = setting(
        "kneser-ney", "how n-gram counts become probabilities", choices=("kneser-ney", "deleted-interpolation")
    )
