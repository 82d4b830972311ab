"""One entry of a glossary."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Entry:
    """One translation of a word or locution.

    Attributes:
        src: the word or locution. `…` stands for a gap.
        tgt: the translation.
        probability: P(tgt | src).
        count: how often it was seen.
        examples: sentence pairs, as the corpus has them.
    """

    src: str
    tgt: str
    probability: float
    count: float
    examples: tuple[tuple[str, str], ...]
