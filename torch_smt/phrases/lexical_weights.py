"""The lexical weights of Koehn, Och and Marcu (2003), from counts of links."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import torch
from torch import Tensor

from torch_smt.corpus.linked_text import LinkedSide, LinkedText
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.lookup import SparseTable, pair_keys, split_keys


def _word_pairs(text: LinkedText) -> Tensor:
    """Returns [links] the key of each link's src word and tgt word."""
    return pair_keys(text.src.words[text.src.own], text.tgt.words[text.tgt.own])


def _unlinked_words(text: LinkedText, side: LinkedSide) -> SparseTable:
    tokens = (side.links == 0).nonzero()[:, 0]
    return SparseTable.summed(side.words[tokens], text.weights_of(side, tokens).double())


@dataclass(frozen=True)
class LinkCounts:
    """How often two words are linked, and how often a word has no link."""

    pairs: SparseTable
    unlinked_src: SparseTable
    unlinked_tgt: SparseTable

    @classmethod
    def of(cls, texts: Iterable[LinkedText]) -> "LinkCounts":
        return reduce(cls._plus, map(cls._of_text, texts))

    @classmethod
    def _of_text(cls, text: LinkedText) -> "LinkCounts":
        pairs = SparseTable.summed(_word_pairs(text), text.weights_of(text.src, text.src.own).double())
        return cls(pairs, _unlinked_words(text, text.src), _unlinked_words(text, text.tgt))

    def _plus(self, other: "LinkCounts") -> "LinkCounts":
        return LinkCounts(
            self.pairs.plus(other.pairs),
            self.unlinked_src.plus(other.unlinked_src),
            self.unlinked_tgt.plus(other.unlinked_tgt),
        )

    def log_src_weights(self, text: LinkedText) -> Tensor:
        """Returns [src tokens] the log of w(src word | tgt word), averaged over the token's links."""
        _, tgt_words = split_keys(self.pairs.keys)
        return self._log_weights(text, text.src, tgt_words, self.unlinked_src)

    def log_tgt_weights(self, text: LinkedText) -> Tensor:
        """Returns [tgt tokens] the log of w(tgt word | src word), averaged over the token's links."""
        src_words, _ = split_keys(self.pairs.keys)
        return self._log_weights(text, text.tgt, src_words, self.unlinked_tgt)

    def _log_weights(self, text: LinkedText, side: LinkedSide, given: Tensor, unlinked: SparseTable) -> Tensor:
        """`given` holds the conditioning word of each entry in `pairs`. A token without links gets w(word | null)."""
        vocabulary_size = int(given.max()) + 1 if len(given) else 0
        given_totals = sum_by(given, self.pairs.values, vocabulary_size)
        by_entry = (self.pairs.values / given_totals[given]).float()
        by_link = by_entry[torch.searchsorted(self.pairs.keys, _word_pairs(text))]
        by_token = sum_by(side.own, by_link, len(side.words)) / side.links.clamp(min=1)

        is_unlinked = side.links == 0
        given_null = unlinked.at(side.words[is_unlinked]) / unlinked.values.sum()
        return by_token.masked_scatter_(is_unlinked, given_null).log()
