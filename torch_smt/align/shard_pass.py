"""One shard's E-steps in both directions, and the links that they agree on."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.align.estimates import PairEstimates
from torch_smt.align.joint import JointModel
from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.models.base import Expectation

_NEGLIGIBLE = 1e-5


def agreed_links(expectations: Sequence[Expectation]) -> Tensor:
    """[src, tgt, batch]. Dropping the negligible ones spares most of the writes to the table."""
    return torch.threshold_(expectations[0].links * expectations[1].links.transpose(0, 1), _NEGLIGIBLE, 0)


@dataclass(frozen=True)
class ShardPass:
    """A shard, with the model of the pass before."""

    slotted: SlottedCorpus
    estimates: PairEstimates
    model: JointModel
    links: Sequence[Tensor]  # each cell's link from that pass, by batch
    is_first: bool

    def expect(self, number: int, part: slice, learn: bool = False) -> tuple[PairBatch, Tensor, list[Expectation]]:
        """The E-step for some pairs of that batch, with each cell's own link left out."""
        batch, slots = self.slotted.part(number, part)
        last = None if self.is_first else self.links[number][..., part].float()
        return batch, slots, self.model.expect(batch, slots, last, leave_out=True, learn=learn)

    def step(self, number: int, part: slice) -> tuple[PairBatch, Tensor, list[Expectation], Tensor, list[Tensor]]:
        """Also [3, words, batch] for each side: a token's links, and how far they fall short of 1 or exceed it."""
        (batch, slots, expectations), by_token = self.expect(number, part, learn=True), []
        agreed = agreed_links(expectations)
        rounded = agreed.to(self.links[number].dtype)  # counts are made from these, so they subtract exactly
        agreed.copy_(rounded)
        for side in (0, 1):
            fertility = expectations[1 - side].links.sum(0)
            by_token.append(
                torch.stack([agreed.sum(1 - side), (1 - fertility).clamp_(min=0), (fertility - 1).clamp_(0, 1)])
            )
        # Last, since a step that runs out of memory is tried again.
        self.links[number][..., part] = rounded
        return batch, slots, expectations, agreed, by_token
