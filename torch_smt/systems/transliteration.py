"""Spelling a name in the tgt script, by a monotone phrase model over the letters of the corpus's own names."""

from torch_smt.align.linking import link_words
from torch_smt.align.settings import AlignSettings
from torch_smt.corpus.encoding import encode
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.decode.settings import SearchSettings
from torch_smt.phrases.building import build_phrase_table
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import log, silenced
from torch_smt.systems.names import name_pairs
from torch_smt.systems.phrase_system import PhraseSystem

_LETTERS_IN_A_PHRASE = 3


def train_transliterator(links: LinkedCorpus, *, cache: FilePath | None = None) -> PhraseSystem | None:
    """A system from the letters of a src name, with spaces between, to those of its tgt spelling, in lower case.

    It is None for tokenised text, and unless the corpus changes the script of 30 names or more, and of most.

    Args:
        cache: a folder that keeps the result for a rerun.
    """

    def train() -> State:
        names = name_pairs(links)
        if names is None:
            return {"system": None}
        log.info(f"transliteration: learning from {len(names):,} names")
        with silenced():
            letters = link_words(
                encode(names, pretokenized=True, device=links.corpus.device), AlignSettings(link_rule=False, classes=1)
            )
            system = PhraseSystem(letters, build_phrase_table(letters, _LETTERS_IN_A_PHRASE))
        system.search = SearchSettings(beam=8, distortion_limit=0)
        for name in ("readings", "missing", "reordering"):
            system.remove_feature(name)
        return {"system": system.state()}

    state = links.stages(cache).run("names", [], train)["system"]
    return PhraseSystem.from_state(state) if state else None
