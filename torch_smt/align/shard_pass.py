"""One shard's E-steps in both directions, and the links that they agree on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from torch_smt.align.estimates import PairEstimates
from torch_smt.align.joint import JointModel
from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.models.base import Expectation
from torch_smt.runtime.gpu_kernels import gpu_kernels

_NEGLIGIBLE = 1e-5
_TRITON_KERNEL = "the agreement's kernel"


def agreed_links(expectations: Sequence[Expectation]) -> Tensor:
    """[src, tgt, batch]. Dropping the negligible ones spares most of the writes to the table."""
    return torch.threshold_(expectations[0].links * expectations[1].links.transpose(0, 1), _NEGLIGIBLE, 0)


def _agree_by_tensors(expectations: Sequence[Expectation]) -> list[Tensor]:
    agreed, by_token = agreed_links(expectations), []
    agreed.copy_(agreed.bfloat16())  # as they are stored, so that a cell's own link subtracts exactly
    for side in (0, 1):
        fertility = expectations[1 - side].links.sum(0)
        by_token.append(
            torch.stack([agreed.sum(1 - side), (1 - fertility).clamp_(min=0), (fertility - 1).clamp_(0, 1)])
        )
    return [agreed, *by_token]


def agreement(expectations: Sequence[Expectation]) -> Sequence[Tensor]:
    """The agreed links; then for each side [3, words, batch] a token's links, their shortfall from 1 and excess."""
    by_src, by_tgt = expectations[0].links, expectations[1].links.transpose(0, 1)
    if not gpu_kernels.is_on(_TRITON_KERNEL, by_src.device):
        return _agree_by_tensors(expectations)

    def fused() -> list[Tensor]:
        from torch_smt.align import triton_kernels

        return triton_kernels.agree(by_src, by_tgt, _NEGLIGIBLE)

    return gpu_kernels.run(
        _TRITON_KERNEL, fused, partial(_agree_by_tensors, expectations), str(max(15, by_src.shape[1] - 1).bit_length())
    )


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
        """With what `agreement` gives."""
        batch, slots, expectations = self.expect(number, part, learn=True)
        agreed, *by_token = agreement(expectations)
        # Last, since a step that runs out of memory is tried again.
        self.links[number][..., part] = agreed
        return batch, slots, expectations, agreed, by_token
