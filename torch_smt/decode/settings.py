"""How widely the decoder searches."""

from dataclasses import dataclass

from torch_smt.runtime.settings import Settings, setting

MAX_BEAM = 10_000
MAX_DISTORTION = 12
"""Future costs are tabled for every coverage of a window this wide."""


@dataclass(frozen=True, kw_only=True)
class SearchSettings(Settings):
    """How widely the decoder searches."""

    beam: int = setting(32, "hypotheses kept in each stack", low=1, high=MAX_BEAM)
    distortion_limit: int = setting(6, "how many src words a translation may jump", low=0, high=MAX_DISTORTION)
    translations: int = setting(20, "translations tried for each src word or phrase", low=1, high=1000)
