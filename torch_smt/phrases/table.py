"""The phrase table: for each src phrase, its translations, best first."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.tensors.groups import hash_columns, rank_in_groups
from torch_smt.tensors.ragged import Ragged, offsets_of

MAX_PHRASE_LENGTH = 7
MOSES_SCORES = 4
"""log P(src | tgt), its lexical weight, log P(tgt | src), its lexical weight. Further scores are the table's own."""


def longer_keys(keys: Tensor, words: Tensor) -> Tensor:
    """A phrase is known by a 64-bit hash, made a word at a time from 0."""
    return hash_columns(keys, words)


def phrase_keys(phrases: Ragged) -> Tensor:
    keys = torch.zeros_like(phrases.lengths)
    for column in phrases.padded().T:
        keys = torch.where(column != 0, longer_keys(keys, column), keys)
    return keys


def best_entries(src_keys: Tensor, scores: Tensor, limit: int) -> Tensor:
    """The entries to keep, in the table's order."""
    merit = scores[:, 2].float() + 0.5 * (scores[:, 0] + scores[:, 3]) + 0.25 * scores[:, 1]
    order, rank = rank_in_groups(src_keys.unique(return_inverse=True)[1], merit)
    return order[rank < limit]


@dataclass(frozen=True)
class PhraseTable:
    keys: Tensor  # [src phrases] sorted
    first_entries: Tensor  # [src phrases + 1]
    src: Ragged  # int32, by src phrase
    tgt: Ragged  # int32, by entry
    links: Tensor  # uint8, like tgt.values: each word's src words, as bits
    scores: Tensor  # float16 [entries, scores]
    reordering: Tensor  # float16 [entries, 6] log P(monotone, swap, discontinuous) before, then after; or no columns

    @staticmethod
    def group(sorted_keys: Tensor) -> tuple[Tensor, Tensor]:
        """`keys` and `first_entries`, from each entry's src key."""
        keys, counts = sorted_keys.unique_consecutive(return_counts=True)
        return keys, offsets_of(counts)

    def state(self) -> State:
        sides = {name: [side.values, side.lengths.byte()] for name, side in (("src", self.src), ("tgt", self.tgt))}
        return {**vars(self), **sides}

    @classmethod
    def from_state(cls, state: State) -> "PhraseTable":
        table = cls(**{**state, **{name: Ragged.from_lengths(*state[name]) for name in ("src", "tgt")}})
        sizes = {len(table.tgt), len(table.scores), len(table.reordering), int(table.first_entries[-1])}
        require(len(sizes) == 1 and len(table.keys) == len(table.src), "the phrase table's columns do not fit together")
        return table
