"""One side's sentences as the default method compares them, grouped into passages.

A passage is at first a whole document. `select` makes others from the same sentences, such as the candidates for a
document's partner, or what an alignment has left over. The src's passage n is aligned with the tgt's.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.tensors.ragged import Ragged


@dataclass(frozen=True)
class Passages:
    """The sentences are numbered from 0 through all passages."""

    borders: Tensor  # [passages + 1] each passage's first sentence
    lengths: Tensor  # [sentences] in characters
    endings: Tensor  # [sentences] the kind of each one's ending
    stems: Ragged  # each sentence's stem ids
    costs: Tensor  # [sentences] what each one takes from the score of a bead that pairs it
    vectors: Tensor | None = None  # [sentences, width] from an encoder

    def __len__(self) -> int:
        return len(self.borders) - 1

    @property
    def device(self) -> torch.device:
        return self.borders.device

    @property
    def sizes(self) -> Tensor:
        """[passages] each one's number of sentences."""
        return self.borders.diff()

    @property
    def owners(self) -> Tensor:
        """[sentences] each one's passage."""
        return torch.repeat_interleave(self.sizes)

    @property
    def characters(self) -> Tensor:
        """[passages] each one's length."""
        return Ragged(self.lengths, self.borders).sums()

    @property
    def sentences(self) -> Ragged:
        """The numbers of each passage's sentences."""
        return Ragged(torch.arange(len(self.lengths), device=self.device), self.borders)

    def of_sentences(self, sentences: Ragged) -> "Passages":
        """Returns a passage for each row of sentence numbers."""
        chosen = sentences.values
        return Passages(
            borders=sentences.offsets,
            lengths=self.lengths[chosen],
            endings=self.endings[chosen],
            stems=self.stems.select(chosen),
            costs=self.costs[chosen],
            vectors=None if self.vectors is None else self.vectors[chosen],
        )

    def select(self, passages: Tensor) -> "Passages":
        """Returns those passages. One may be chosen several times."""
        return self.of_sentences(self.sentences.select(passages))
