"""One entry of a glossary."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Entry:
    """One translation of a word or locution. `…` stands for a gap."""

    src: str
    tgt: str
    probability: float  # P(tgt | src)
    count: float
    examples: tuple[tuple[str, str], ...]  # sentence pairs, as the corpus has them
