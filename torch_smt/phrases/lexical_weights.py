"""The lexical weights of Koehn, Och and Marcu (2003), from counts of links."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.corpus.linked_text import LinkedSide, LinkedText
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.lookup import SparseTable, pair_keys, split_keys


def _word_pairs(text: LinkedText) -> Tensor:
    return pair_keys(text.src.words[text.src.own], text.tgt.words[text.tgt.own])


def _counted(text: LinkedText, keys: Tensor, side: LinkedSide, tokens: Tensor) -> SparseTable:
    return SparseTable.summed(keys, text.weights_of(side, tokens).double())


@dataclass(frozen=True)
class LinkCounts:
    pairs: SparseTable
    unlinked: tuple[SparseTable, SparseTable]  # by word, for each side

    @classmethod
    def of(cls, texts: Iterable[LinkedText]) -> "LinkCounts":
        totals: list[SparseTable] = []
        for text in texts:
            counts = [_counted(text, _word_pairs(text), text.src, text.src.own)]
            for side in (text.src, text.tgt):
                unlinked = (side.links == 0).nonzero()[:, 0]
                counts.append(_counted(text, side.words[unlinked], side, unlinked))
            totals = list(map(SparseTable.plus, totals, counts)) or counts
        return cls(totals[0], (totals[1], totals[2]))

    def weights(self, text: LinkedText) -> list[Tensor]:
        """For each side, each token's log of w(its word | linked word), averaged over its links, or of w(it | null)."""
        entries, sides = torch.searchsorted(self.pairs.keys, _word_pairs(text)), []
        for side, conditioning, unlinked in zip((text.src, text.tgt), split_keys(self.pairs.keys)[::-1], self.unlinked):
            totals = sum_by(conditioning, self.pairs.values, int(conditioning.max()) + 1 if len(conditioning) else 0)
            shares = (self.pairs.values / totals[conditioning]).float()[entries]
            weights = sum_by(side.own, shares, len(side.words)) / side.links.clamp(min=1)
            alone = unlinked.at(side.words[side.links == 0]) / unlinked.values.sum()
            sides.append(weights.masked_scatter_(side.links == 0, alone).log())
        return sides
