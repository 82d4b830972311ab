"""A word-aligned corpus as columns over its tokens, which are numbered through each whole side."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torch_smt.tensors.lookup import split_keys
from torch_smt.tensors.ragged import Ragged, offsets_of

FAR = 2**40


class LinkedSide:
    """One side's tokens. Link n joins this side's token `own[n]` to the other's `partners[n]`.

    Attributes:
        words: [tokens] each one's id.
        sentence: [tokens] the sentence that it is in.
        links: [tokens] how many it has.
        lowest: [tokens] its first partner, or FAR.
        highest: [tokens] its last partner, or -FAR.
    """

    def __init__(self, text: Ragged, own: Tensor, partners: Tensor) -> None:
        self.text = text
        self.own = own
        self.partners = partners
        self.words = text.values.long()
        self.sentence = torch.repeat_interleave(text.lengths, output_size=len(self.words))
        self.links = torch.bincount(own, minlength=len(self.words))
        self.lowest = torch.full_like(self.words, FAR).scatter_reduce_(0, own, partners, "amin")
        self.highest = torch.full_like(self.words, -FAR).scatter_reduce_(0, own, partners, "amax")

    @property
    def sentence_start(self) -> Tensor:
        return self.text.offsets.index_select(0, self.sentence)

    @property
    def sentence_end(self) -> Tensor:
        return self.text.offsets.index_select(0, self.sentence + 1)

    @cached_property
    def links_before(self) -> Tensor:
        """[tokens + 1] how many links the tokens before each one have."""
        return offsets_of(self.links)

    @cached_property
    def linked_before(self) -> Tensor:
        """[tokens + 1] how many tokens with a link come before."""
        return offsets_of(self.links > 0)

    @cached_property
    def previous_linked(self) -> Tensor:
        """The nearest earlier token that has a link; else the one before the sentence."""
        places = torch.arange(len(self.words), device=self.words.device)
        latest = torch.where(self.links > 0, places, -1).cummax(0).values.roll(1)
        return torch.where(latest < places, latest, -1).clamp(min=self.sentence_start - 1)

    @cached_property
    def next_linked(self) -> Tensor:
        """The nearest later token that has a link; else the one after the sentence."""
        places = torch.arange(len(self.words), device=self.words.device)
        earliest = torch.where(self.links > 0, places, FAR).flip(0).cummin(0).values.flip(0).roll(-1)
        return torch.where(earliest > places, earliest, FAR).clamp(max=self.sentence_end)


@dataclass(frozen=True)
class LinkedText:
    src: LinkedSide
    tgt: LinkedSide
    weights: Tensor | None = None  # [pairs] at most 1

    @classmethod
    def of(cls, src: Ragged, tgt: Ragged, links: Tensor, weights: Tensor | None = None) -> "LinkedText":
        """`links` are `pair_keys` of a src token and a tgt token."""
        src_tokens, tgt_tokens = split_keys(links)
        return cls(LinkedSide(src, src_tokens, tgt_tokens), LinkedSide(tgt, tgt_tokens, src_tokens), weights)

    def weights_of(self, side: LinkedSide, tokens: Tensor) -> Tensor:
        """Returns the weight of each token's pair."""
        if self.weights is None:
            return torch.ones_like(tokens, dtype=torch.float32)
        return self.weights[side.sentence[tokens]]
