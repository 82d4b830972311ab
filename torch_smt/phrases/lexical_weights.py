"""The lexical weights of Koehn, Och and Marcu (2003), from counts of links."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.corpus.linked_text import LinkedText
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.lookup import SparseTable, pair_keys, split_keys


def _word_pairs(text: LinkedText) -> Tensor:
    return pair_keys(text.src.words[text.src.own], text.tgt.words[text.tgt.own])


def _counted(keys: Tensor) -> SparseTable:
    keys, counts = keys.unique(return_counts=True)
    return SparseTable(keys, counts.double())


@dataclass(frozen=True)
class LinkCounts:
    pairs: SparseTable
    unlinked: tuple[SparseTable, SparseTable]  # by word, for each side

    @classmethod
    def of(cls, texts: Iterable[LinkedText]) -> "LinkCounts":
        totals: list[SparseTable] = []
        for text in texts:
            found = [
                _counted(_word_pairs(text)),
                *(_counted(side.words[side.links == 0]) for side in (text.src, text.tgt)),
            ]
            totals = list(map(SparseTable.plus, totals, found)) or found
        return cls(totals[0], (totals[1], totals[2]))

    def weights(self, text: LinkedText) -> list[Tensor]:
        """For each side, each token's log of w(its word | linked word), averaged over its links, or of w(it | null)."""
        entries, found = torch.searchsorted(self.pairs.keys, _word_pairs(text)), []
        for side, given, unlinked in zip((text.src, text.tgt), split_keys(self.pairs.keys)[::-1], self.unlinked):
            totals = sum_by(given, self.pairs.values, int(given.max()) + 1 if len(given) else 0)
            shares = (self.pairs.values / totals[given]).float()[entries]
            weights = sum_by(side.own, shares, len(side.words)) / side.links.clamp(min=1)
            alone = unlinked.at(side.words[side.links == 0]) / unlinked.values.sum()
            found.append(weights.masked_scatter_(side.links == 0, alone).log())
        return found
