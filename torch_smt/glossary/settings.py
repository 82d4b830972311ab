"""How a glossary is made, and which entries it keeps."""

from dataclasses import dataclass

from torch_smt.runtime.settings import Settings, setting

GLOSSARY_METHODS = ("aligner", "information", "removal", "generation", "left-right")
LOCUTION_METHODS = ("aligner", "left-right")
GLOSSARY_FORMATS = ("tsv", "csv", "jsonl", "tbx")
CONCORDANCE_SIDES = ("both", "src", "tgt")
USUAL_LIMIT = 500
"""A concordance reads so many places of a common phrase."""


@dataclass(frozen=True, kw_only=True)
class GlossarySettings(Settings):
    """Which entries to keep. The filters leave the probabilities as they are."""

    min_occurrences: int = setting(1, "keep src entries that the corpus has at least so often", low=1)
    min_count: float = setting(0.0, "keep translations that were counted at least so often", low=0)
    min_probability: float = setting(0.01, "keep translations that are at least so likely", low=0, high=1)
    mass: float = setting(1.0, "keep each src entry's best translations up to this much probability", low=0, high=1)
    ranking: str = setting(
        "frequency",
        "terms: a term base, with whole terms of one or more words in their plainest forms, the surest first",
        choices=("frequency", "terms"),
    )
    examples: int = setting(0, "sentence pairs of the corpus to quote with each entry", low=0, high=100)


LOCUTION_SETTINGS = GlossarySettings(min_occurrences=3)
DICTIONARY_SETTINGS = GlossarySettings(min_occurrences=6, mass=0.8, min_count=2.0)
"""The filters of Shin, Han and Choi (1996), and one against a link that was seen only once."""
