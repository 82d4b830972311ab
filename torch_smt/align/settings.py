"""How an aligner is trained, and the kinds of links that it gives."""

from dataclasses import dataclass

from torch_smt.runtime.settings import Settings, setting

MAX_LENGTH = 200
TOKENIZERS = ("auto", "words", "morphemes")
HEURISTICS = ("intersect", "union", "grow-diag", "grow-diag-final", "grow-diag-final-and")
LINK_KINDS = ("symmetric", "forward", "reverse", *HEURISTICS)


@dataclass(frozen=True, kw_only=True)
class AlignSettings(Settings):
    """One set of defaults serves every language pair and corpus size."""

    diagonal_passes: int = setting(2, "passes of the diagonal Model 2", low=0)
    hmm_passes: int = setting(3, "passes of the HMM", low=1)
    model4_passes: int = setting(0, "passes of Model 4, which is slow", low=0)
    classes: int = setting(80, "word classes that jumps depend on; 1 for none", low=1, high=1000)
    link_rule: bool = setting(True, "weigh each link with its neighbours; otherwise average the two directions")
    pieces: bool = setting(True, "with the link rule, in a small corpus with many rare words: align their pieces too")
    max_length: int = setting(MAX_LENGTH, "train without longer sentences", low=1, high=MAX_LENGTH)

    @classmethod
    def fast(cls) -> "AlignSettings":
        """Returns settings that trade accuracy for speed."""
        return cls(diagonal_passes=1, hmm_passes=1, classes=1, link_rule=False)


@dataclass(frozen=True, kw_only=True)
class CleanSettings(Settings):
    """Which pairs count as bad."""

    max_ratio: float = setting(2.5, "how many times the ratio of lengths may differ from the corpus's usual one", low=1)
    min_score: float = setting(-0.5, "the least alignment score, in nats a word, after an allowance for rare words")
    max_doubt: float = setting(1.0, "drop a pair that the checks doubt this much; inf for none", low=0)
    drop_copies: bool = setting(True, "drop a pair of three words or more whose tgt is a copy of its src")
