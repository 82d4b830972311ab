"""What the checks learn from: a linked text, with each word in lower case and without its joining marks.

What they learn is kept as words, not ids. So it serves a system's tokens and an aligner's alike.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torch_smt.checks.seeds import Seeds, seeds_for
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.corpus.linked_text import LinkedText
from torch_smt.tensors.lookup import SparseTable, pair_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.pipeline.tokens import fold
from torch_smt.text.words import bare, continues_word


def folded(token: str) -> str:
    """Returns a token as the checks know it. A piece of a word keeps its mark, so that it is not taken for a word."""
    if token.isalnum():
        return token.lower().replace("ʼ", "'")
    return fold(token if continues_word(token) else bare(token)).lower()


def mask_of(truths: Iterable[object]) -> Tensor:
    return torch.tensor(list(map(bool, truths)), dtype=torch.bool)


@dataclass(frozen=True, eq=False)
class Side:
    """One language of a text. Its tensors lie on the host."""

    words: list[str]  # folded
    text: Ragged  # places in `words`
    is_capital: Tensor  # [tokens] whether it was written with one

    @classmethod
    def of(cls, tokens: Sequence[str], text: Ragged) -> "Side":
        """`text` has places in `tokens`."""
        numbers: dict[str, int] = {}
        word_of_token = torch.tensor(
            [numbers.setdefault(folded(token), len(numbers)) for token in tokens], dtype=torch.long
        )
        has_capital = torch.tensor([token[:1].isupper() for token in tokens], dtype=torch.bool)
        ids = text.values.long().cpu()
        return cls(list(numbers), Ragged(word_of_token[ids], text.offsets.cpu()), has_capital[ids])

    @cached_property
    def counts(self) -> Tensor:
        """[words]"""
        return torch.bincount(self.text.values, minlength=len(self.words))

    @cached_property
    def pair_of_token(self) -> Tensor:
        return torch.repeat_interleave(self.text.lengths)

    @cached_property
    def ranks(self) -> Tensor:
        """[words] 0 for the commonest."""
        return self.counts.argsort(descending=True, stable=True).argsort()

    @cached_property
    def seeds(self) -> Seeds:
        return seeds_for([self.words[word] for word in self.ranks.argsort()[:1000].tolist()])

    def counts_among(self, tokens: Tensor) -> Tensor:
        """Returns [words] each one's occurrences among some tokens. A token that is given twice counts once."""
        return torch.bincount(self.text.values[tokens.unique()], minlength=len(self.words))

    def pairs_with(self, words: Tensor) -> Tensor:
        """Returns [pairs] whether each has one of the words in a mask."""
        return self.text.mapped(words.long()).sums() > 0


@dataclass(frozen=True, eq=False)
class Evidence:
    src: Side
    tgt: Side
    src_tokens: Tensor  # [links]
    tgt_tokens: Tensor

    @classmethod
    def of(cls, text: LinkedText, src_tokens: Sequence[str], tgt_tokens: Sequence[str]) -> "Evidence":
        """The text's ids are places in those two lists."""
        src = text.src
        return cls(Side.of(src_tokens, src.text), Side.of(tgt_tokens, text.tgt.text), src.own.cpu(), src.partners.cpu())

    @cached_property
    def link_counts(self) -> SparseTable:
        """How often each src word is linked to each tgt word."""
        keys = pair_keys(self.src.text.values[self.src_tokens], self.tgt.text.values[self.tgt_tokens])
        return SparseTable(*keys.unique(return_counts=True))

    @cached_property
    def src_linked(self) -> Tensor:
        """[src words] how many of each one's occurrences have a link."""
        return self.src.counts_among(self.src_tokens)

    @cached_property
    def tgt_linked(self) -> Tensor:
        """[tgt words] the same."""
        return self.tgt.counts_among(self.tgt_tokens)

    def swapped(self) -> "Evidence":
        return Evidence(self.tgt, self.src, self.tgt_tokens, self.src_tokens)


def evidence_of(links: LinkedCorpus) -> Evidence:
    """Returns that of all pairs, or of as many as fit in memory."""
    return Evidence.of(links.sample(), links.corpus.src_vocabulary.words, links.corpus.tgt_vocabulary.words)
