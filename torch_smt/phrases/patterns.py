"""Runs of words that may have gaps, such as `ne … pas`."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.phrases.table import longer_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import START

GAP = START
"""Among a pattern's words, a gap of any width."""
WIDEST = 16


def bit_lengths(bits: Tensor) -> Tensor:
    return torch.bucketize(bits, 1 << torch.arange(62, device=bits.device), right=True)


@dataclass(frozen=True)
class Occurrences:
    """Sets of tokens of a text."""

    start: Tensor  # the first token
    bits: Tensor  # the tokens, counted from there; 0 for none

    @classmethod
    def single(cls, tokens: Tensor) -> "Occurrences":
        return cls(tokens, torch.ones_like(tokens))

    @classmethod
    def gathered(cls, owners: Tensor, tokens: Tensor, count: int) -> "Occurrences":
        """For each of `count` owners, its tokens within `WIDEST` of the first. No owner may list a token twice."""
        start = tokens.new_zeros(count).scatter_reduce_(0, owners, tokens, "amin", include_self=False)
        steps = (tokens - start[owners]).clamp_(max=WIDEST)
        return cls(start, torch.zeros_like(start).index_add_(0, owners, (1 << steps) * (steps < WIDEST)))

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Tensor) -> "Occurrences":
        return Occurrences(self.start[rows], self.bits[rows])

    def plus(self, other: "Occurrences") -> "Occurrences":
        return Occurrences(torch.cat([self.start, other.start]), torch.cat([self.bits, other.bits]))

    @property
    def end(self) -> Tensor:
        return self.start + bit_lengths(self.bits)

    @property
    def context_start(self) -> Tensor:
        """Where the words after it begin. With a gap that is after its first word, so the gap's words count too."""
        return torch.where(self.bits & (self.bits + 1) == 0, self.end, self.start + 1)

    def column(self, text: Tensor, step: int) -> Tensor:
        """The word at that step, GAP where a gap opens, and else 0."""
        rest = self.bits >> step
        opens = (rest > 0) & ((self.bits << 1 >> step) & 1 == 1)
        return torch.where(rest & 1 == 1, text.take((self.start + step).clamp(max=len(text) - 1)), opens * GAP)

    def keys(self, text: Tensor) -> Tensor:
        """Returns keys that are equal for equal patterns. A pattern without gaps gets its phrase key."""
        keys = torch.zeros_like(self.start)
        live = self.bits.nonzero()[:, 0]  # the occurrences that reach as far as this step
        for step in range(WIDEST):
            column = self[live].column(text, step)
            keys[live] = torch.where(column != 0, longer_keys(keys[live], column), keys[live])
            live = live[self.bits[live] >> (step + 1) > 0]
        return keys

    def words(self, text: Tensor) -> Ragged:
        columns = torch.stack([self.column(text, step) for step in range(WIDEST)], 1)
        return Ragged.from_mask(columns, columns != 0)

    def members(self) -> tuple[Tensor, Tensor]:
        """Returns, for each token held, its occurrence and its number."""
        owners = []
        tokens = []
        live = self.bits.nonzero()[:, 0]  # the occurrences that reach as far as this step
        for step in range(WIDEST):
            owners.append(live[(self.bits[live] >> step) & 1 == 1])
            tokens.append(self.start[owners[-1]] + step)
            live = live[self.bits[live] >> (step + 1) > 0]
        return torch.cat(owners), torch.cat(tokens)
