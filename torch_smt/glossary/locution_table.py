"""The complex glossary that the 1988 system translates with: words and locutions, each with a tree of translations."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.align.linker import Linker
from torch_smt.align.linking import train_and_link
from torch_smt.align.settings import AlignSettings
from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.corpus.linked_text import LinkedSide, LinkedText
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
"""The sets of src words that the decoder looks up, as bits: any within a stretch of 5, and longer runs with no gap."""
_LEAST_UNITS = 0.5
"""A word that was only seen inside locutions still counts as a unit so many times."""


@dataclass(frozen=True, eq=False, repr=False)
class LocutionTable(Movable):
    """Words and locutions, each with a decision tree of its translations, from `build_locution_table`."""

    keys: Tensor  # [locutions] sorted; a single word is a locution too
    unity: Tensor  # [locutions] log P(its words form a unit, where they stand so)
    translations: Ragged  # the tgt words of each of the trees' labels
    trees: Trees

    def __repr__(self) -> str:
        return f"LocutionTable({len(self.keys):,} words and locutions, {len(self.translations):,} translations)"

    def state(self) -> State:
        translations = [self.translations.values, self.translations.lengths.byte()]
        return {"keys": self.keys, "unity": self.unity, "translations": translations, "trees": self.trees.state()}

    @classmethod
    def from_state(cls, state: State) -> "LocutionTable":
        return cls(state["keys"], state["unity"], Ragged.from_lengths(*state["translations"]), Trees(**state["trees"]))


class _Patterns(NamedTuple):
    """The distinct runs of words among some occurrences."""

    keys: Tensor  # [patterns] sorted
    number: Tensor  # [occurrences] each one's pattern
    examples: Occurrences  # [patterns]

    @classmethod
    def of(cls, occurrences: Occurrences, text: Tensor) -> "_Patterns":
        keys, number = occurrences.keys(text).unique(return_inverse=True)
        rows = torch.arange(len(occurrences), device=text.device)
        return cls(keys, number, occurrences[torch.zeros_like(keys).scatter_reduce_(0, number, rows, "amax")])


def _without_gaps(patterns: Ragged) -> Ragged:
    is_word = patterns.values != GAP
    return Ragged.from_lengths(patterns.values[is_word].int(), patterns.with_values(is_word.long()).sums())


def _matches(keys: Tensor, src: LinkedSide) -> Tensor:
    """Returns [locutions] how often the decoder would find each one's words in the text, whether as a unit or not."""
    matches = torch.zeros(len(keys), device=keys.device)
    tokens_left = src.sentence_end - torch.arange(len(src.words), device=keys.device)
    for cover in COVERS:
        start = (tokens_left >= cover.bit_length()).nonzero()[:, 0]
        locution = find_sorted(keys, Occurrences(start, torch.full_like(start, cover)).keys(src.words))
        add_at(matches, locution.clamp(min=0), (locution >= 0).float())
    return matches


def _learn_table(text: LinkedText, src_words: list[str]) -> LocutionTable:
    src = text.src

    # 1. Give each tgt token to one unit. A token with no link goes with the next one that has a link.
    units, owner = partition(text, src_words)
    tgt_tokens = torch.arange(len(text.tgt.words), device=owner.device)
    producers = centers(text)  # [tgt tokens] the src token of each
    unit_outputs = Occurrences.gathered(owner[producers], tgt_tokens, len(units))

    # 2. The words of a locution also count by themselves, so that each can be translated in new company.
    members = (units.bits[owner] > 1).nonzero()[:, 0]
    member_outputs = Occurrences.gathered(producers, tgt_tokens, len(owner))[members]
    inputs = units.plus(Occurrences.single(members))
    locutions = _Patterns.of(inputs, src.words)
    translations = _Patterns.of(unit_outputs.plus(member_outputs), text.tgt.words)

    # 3. Find how often each locution's words are a unit, and grow its tree.
    as_units = torch.bincount(locutions.number[: len(units)], minlength=len(locutions.keys)).clamp(min=_LEAST_UNITS)
    start = inputs.start
    bounds = torch.stack([src.sentence_start[start], src.sentence_end[start], start, inputs.context_start])
    return LocutionTable(
        keys=locutions.keys,
        unity=(as_units / _matches(locutions.keys, src)).clamp(max=1).log(),
        translations=_without_gaps(translations.examples.words(text.tgt.words)),
        trees=grow_trees(src.words, bounds, locutions.number, translations.number, len(locutions.keys)),
    )


def build_locution_table(corpus: EncodedCorpus | LinkedCorpus, *, cache: FilePath | None = None) -> LocutionTable:
    """Finds the fixed locutions of a corpus and their translations. A repeated src sentence counts once.

    Args:
        corpus: with links, or else it is aligned here.
        cache: a folder that keeps the result, and until then each pass, so that a rerun resumes.
    """
    links = corpus if isinstance(corpus, LinkedCorpus) else None
    encoded = corpus.corpus if isinstance(corpus, LinkedCorpus) else corpus
    rows = encoded.pairs.distinct_rows()
    rows = encoded.pairs.thinned(rows[encoded.used[rows]])
    pairs = encoded.pairs.select(rows).to(encoded.device)
    stages = Stages(cache, pairs.device, pairs.content, links.places if links else None)

    def build() -> State:
        if links:
            text = links.part(rows)
        else:
            linker = Linker(AlignSettings(link_rule=False), pairs.device)
            own_links = train_and_link(linker, pairs, stages=stages).joined()
            text = LinkedText.of(pairs.src, pairs.tgt, own_links.keys)
        return _learn_table(text, pairs.src_vocabulary.words).state()

    table = LocutionTable.from_state(stages.run_together("locutions", [], build))
    stages.drop_passes()
    return table
