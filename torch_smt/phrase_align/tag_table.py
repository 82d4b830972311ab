"""p(tgt tag sequence | src tag sequence). A sequence is its tags packed into one integer, and 0 is no phrase."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torch_smt.tensors.groups import hash_columns, sum_by
from torch_smt.tensors.lookup import KeyIndex, find_sorted

TAG_BITS = 10
MOST_TAGS = 2**TAG_BITS
_DISCOUNT = 1.0
_SMOOTHING = 5.0
_EMPTY_SHARE = 0.3
_UNEQUAL_LENGTHS = 0.5


def tag_sequences(tags: Tensor, longest: int) -> Tensor:
    """[..., start, length - 1] for tags [..., words]."""
    ahead = torch.nn.functional.pad(tags, (0, longest - 1)).unfold(-1, longest, 1)
    return (ahead << TAG_BITS * torch.arange(longest, device=tags.device)).cumsum(-1)


def unpack(sequence: int) -> list[int]:
    return [sequence >> shift & (MOST_TAGS - 1) for shift in range(0, sequence.bit_length(), TAG_BITS)]


@dataclass(frozen=True)
class TagTable:
    """Discounted counts, backed off to tgt tags drawn one by one. So a pair seen once cannot vouch for itself."""

    src: Tensor  # [pairs]
    tgt: Tensor
    counts: Tensor
    frequencies: Tensor  # [tgt tags]

    @classmethod
    def counted(cls, src: Tensor, tgt: Tensor, weights: Tensor, frequencies: Tensor) -> "TagTable":
        keys, pair = hash_columns(src, tgt).unique(return_inverse=True)
        src, tgt = (torch.zeros_like(keys).scatter_(0, pair, side) for side in (src, tgt))
        return cls(src, tgt, sum_by(pair, weights, len(keys)).float(), frequencies)

    @cached_property
    def _estimates(self) -> tuple[KeyIndex, Tensor, Tensor, Tensor]:
        """Pairs and their own probabilities; src sequences and their back-off shares. -1 reads an extra entry."""
        sequences, conditioning = self.src.unique(return_inverse=True)
        kept = (self.counts - _DISCOUNT).clamp(min=0)
        own = (kept / (sum_by(conditioning, self.counts, len(sequences)) + _SMOOTHING)[conditioning]).float()
        left_over = torch.cat([1 - sum_by(conditioning, own, len(sequences)).float(), own.new_ones(1)])
        keys = hash_columns(self.src, self.tgt)[kept > 0]
        return KeyIndex(keys), torch.cat([own[kept > 0], own.new_zeros(1)]), sequences, left_over

    def log_probabilities(self, src_tags: Tensor, tgt_tags: Tensor, longest: int) -> Tensor:
        """[batch, src start, src length - 1, candidate], as `phrase_search` numbers them."""
        index, own, sequences, left_over = self._estimates
        src, tgt = tag_sequences(src_tags, longest), tag_sequences(tgt_tags, longest).flatten(1)
        tgt = torch.nn.functional.pad(tgt, (0, 1))
        steps = torch.arange(longest, device=src.device)
        lengths = _UNEQUAL_LENGTHS ** (steps[:, None] - steps).abs().float()
        empty = _EMPTY_SHARE * (steps == 0)[:, None]
        lengths *= (1 - empty) / lengths.sum(1, keepdim=True)
        drawn = torch.nn.functional.pad(self.frequencies[tgt_tags], (0, longest - 1)).unfold(1, longest, 1).cumprod(2)
        base = torch.cat([(drawn[:, None] * lengths[:, None]).flatten(2), empty.expand(len(src), -1, -1)], 2)
        counts = own[index.find(hash_columns(src[..., None], tgt[:, None, None]))]
        return counts.addcmul_(left_over[find_sorted(sequences, src)][..., None], base[:, None]).log_()
