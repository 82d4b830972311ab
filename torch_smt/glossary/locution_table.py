"""The complex glossary that the 1988 system translates with: words and locutions, each with a tree of translations."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.align.linker import Linker
from torch_smt.align.linking import train_and_link
from torch_smt.align.settings import AlignSettings
from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.corpus.linked_text import LinkedText
from torch_smt.glossary.locutions import MOST_WORDS, partition
from torch_smt.glossary.trees import Trees, grow_trees
from torch_smt.neural.labels import centers
from torch_smt.phrases.patterns import GAP, Occurrences
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.movable import Movable
from torch_smt.runtime.stages import Stages
from torch_smt.tensors.groups import add_at
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import Ragged

COVERS = (*range(1, 2**5, 2), *(2**length - 1 for length in range(6, MOST_WORDS + 1)))
"""The sets of src words that the decoder looks up: any within a stretch of 5, and longer runs with no gap."""


def _numbered(occurrences: Occurrences, text: Tensor) -> tuple[Tensor, Tensor, Occurrences]:
    """The sorted keys of the distinct patterns, each occurrence's place among them, and an occurrence of each."""
    keys, number = occurrences.keys(text).unique(return_inverse=True)
    rows = torch.arange(len(occurrences), device=text.device)
    return keys, number, occurrences[torch.zeros_like(keys).scatter_reduce_(0, number, rows, "amax")]


@dataclass(frozen=True, eq=False, repr=False)
class LocutionTable(Movable):
    """Words and locutions, each with a decision tree of its translations, from `build_locution_table`."""

    keys: Tensor  # [locutions] sorted; a single word is a locution too
    unity: Tensor  # [locutions] log P(its words form a unit, where they stand so)
    translations: Ragged  # by label
    trees: Trees

    @classmethod
    def of(cls, text: LinkedText, words: list[str]) -> "LocutionTable":
        """Internal. Each tgt word goes to one unit; one with no link is a secondary word of the next."""
        src, (units, owner) = text.src, partition(text, words)
        count, tokens, producers = len(units), torch.arange(len(text.tgt.words), device=owner.device), centers(text)
        # The words of a locution also count by themselves, so that each can be translated in new company.
        members = (units.bits[owner] > 1).nonzero()[:, 0]
        generated = Occurrences.gathered(owner[producers], tokens, count).plus(
            Occurrences.gathered(producers, tokens, len(owner))[members]
        )
        units = units.plus(Occurrences.single(members))
        keys, unit_types, _ = _numbered(units, src.words)
        _, labels, distinct = _numbered(generated, text.tgt.words)
        spelled = distinct.words(text.tgt.words)
        real = spelled.values != GAP
        translations = Ragged.from_lengths(spelled.values[real].int(), spelled.with_values(real.long()).sums())

        matches, room = torch.zeros(len(keys), device=keys.device), src.sentence_end
        room = room - torch.arange(len(room), device=room.device)
        for cover in COVERS:
            start = (room >= cover.bit_length()).nonzero()[:, 0]
            locution = find_sorted(keys, Occurrences(start, torch.full_like(start, cover)).keys(src.words))
            add_at(matches, locution.clamp(min=0), (locution >= 0).float())
        unity = (torch.bincount(unit_types[:count], minlength=len(keys)).clamp(min=0.5) / matches).clamp(max=1).log()
        bounds = torch.stack(
            [src.sentence_start[units.start], src.sentence_end[units.start], units.start, units.context_start]
        )
        return cls(keys, unity, translations, grow_trees(src.words, bounds, unit_types, labels, len(keys)))

    def state(self) -> State:
        translations = [self.translations.values, self.translations.lengths.byte()]
        return {"keys": self.keys, "unity": self.unity, "translations": translations, "trees": self.trees.state()}

    @classmethod
    def from_state(cls, state: State) -> "LocutionTable":
        return cls(state["keys"], state["unity"], Ragged.from_lengths(*state["translations"]), Trees(**state["trees"]))


def build_locution_table(corpus: EncodedCorpus | LinkedCorpus, *, cache: FilePath | None = None) -> LocutionTable:
    """Finds the fixed locutions of a corpus and their translations. A repeated src sentence counts once.

    Args:
        corpus: with links, or else it is aligned here.
        cache: a folder that keeps the result, and until then each pass, so that a rerun resumes.
    """
    links, encoded = (corpus, corpus.corpus) if isinstance(corpus, LinkedCorpus) else (None, corpus)
    rows = encoded.pairs.distinct_rows()
    rows = encoded.pairs.thinned(rows[encoded.used[rows]])
    pairs = encoded.pairs.select(rows).to(encoded.device)
    stages = Stages(cache, pairs.device, pairs.content, links and links.places)

    def build() -> State:
        if links:
            text = links.part(rows)
        else:
            linker = Linker(AlignSettings(link_rule=False), pairs.device)
            text = LinkedText.of(pairs.src, pairs.tgt, train_and_link(linker, pairs, stages=stages).joined().keys)
        return LocutionTable.of(text, pairs.src_vocabulary.words).state()

    table = LocutionTable.from_state(stages.run_together("locutions", [], build))
    stages.drop_passes()
    return table
