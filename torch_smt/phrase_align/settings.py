"""How a phrase aligner is trained."""

from dataclasses import dataclass

from torch_smt.runtime.settings import Settings, setting

TAGGERS = ("auto", "korean", "english", "given", "classes")


@dataclass(frozen=True, kw_only=True)
class PhraseAlignSettings(Settings):
    """`start="model1"` gives the paper's method."""

    src_tagger: str = setting("auto", "given: the text has its tags; classes: they are induced", choices=TAGGERS)
    tgt_tagger: str = setting("auto", "the same for the tgt side", choices=TAGGERS)
    start: str = setting("aligner", "the word model to start from", choices=("aligner", "model1"))
    phrase_length: int = setting(4, "most words in a phrase", low=1, high=6)
    alignments: int = setting(4, "best alignments of each pair that are counted", low=1, high=100)
    passes: int = setting(3, "times that both tables are estimated again", low=0)
    preemptive: bool = setting(True, "let no two src phrases share a tgt word")
    classes: int = setting(20, "word classes, for a language with no tagger", low=1, high=1000)
