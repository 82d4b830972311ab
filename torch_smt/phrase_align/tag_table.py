"""p(tgt tag sequence | src tag sequence). A sequence is its tags packed into one integer, and 0 is no phrase."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.tensors.groups import hash_columns, sum_by
from torch_smt.tensors.lookup import KeyIndex, find_sorted

TAG_BITS = 10
MOST_TAGS = 2**TAG_BITS
_DISCOUNT = 1.0
_SMOOTHING = 5.0
_EMPTY_SHARE = 0.3
_UNEQUAL_LENGTHS = 0.5


def tag_sequences(tags: Tensor, longest: int) -> Tensor:
    """Returns the sequences [..., start, length - 1] of tags [..., words]."""
    ahead = pad(tags, (0, longest - 1)).unfold(-1, longest, 1)
    return (ahead << TAG_BITS * torch.arange(longest, device=tags.device)).cumsum(-1)


def unpack(sequence: int) -> list[int]:
    return [sequence >> shift & (MOST_TAGS - 1) for shift in range(0, sequence.bit_length(), TAG_BITS)]


class _Estimates(NamedTuple):
    """The two tensors of probabilities have one more entry, which the place -1 of an unseen key reads."""

    pairs: KeyIndex
    pair_probabilities: Tensor  # after the discount
    src_sequences: Tensor  # sorted
    back_off_shares: Tensor  # what the discount leaves of each src sequence's probability


@dataclass(frozen=True)
class TagTable:
    """Discounted counts, backed off to tgt tags drawn one by one. So a pair seen once cannot vouch for itself."""

    src: Tensor  # [pairs]
    tgt: Tensor
    counts: Tensor
    frequencies: Tensor  # [tgt tags]

    @classmethod
    def counted(cls, src: Tensor, tgt: Tensor, weights: Tensor, frequencies: Tensor) -> "TagTable":
        """Sums the weights of equal pairs of sequences."""
        keys, pair = hash_columns(src, tgt).unique(return_inverse=True)
        distinct_src = torch.zeros_like(keys).scatter_(0, pair, src)
        distinct_tgt = torch.zeros_like(keys).scatter_(0, pair, tgt)
        return cls(distinct_src, distinct_tgt, sum_by(pair, weights, len(keys)).float(), frequencies)

    @cached_property
    def _estimates(self) -> _Estimates:
        sequences, sequence = self.src.unique(return_inverse=True)
        totals = sum_by(sequence, self.counts, len(sequences)) + _SMOOTHING
        discounted = (self.counts - _DISCOUNT).clamp(min=0)
        probabilities = (discounted / totals[sequence]).float()
        back_off_shares = 1 - sum_by(sequence, probabilities, len(sequences)).float()
        is_kept = discounted > 0
        return _Estimates(
            KeyIndex(hash_columns(self.src, self.tgt)[is_kept]),
            pad(probabilities[is_kept], (0, 1), value=0),
            sequences,
            pad(back_off_shares, (0, 1), value=1),
        )

    def _back_off(self, tgt_tags: Tensor, longest: int) -> Tensor:
        """Returns [batch, src length - 1, candidate]: the probability of drawing a length, and then each tag."""
        steps = torch.arange(longest, device=tgt_tags.device)
        empty = _EMPTY_SHARE * (steps == 0)[:, None]  # only a single src word may give nothing
        lengths = _UNEQUAL_LENGTHS ** (steps[:, None] - steps).abs().float()  # [src length - 1, tgt length - 1]
        lengths *= (1 - empty) / lengths.sum(1, keepdim=True)
        # [batch, tgt start, tgt length - 1]
        drawn = pad(self.frequencies[tgt_tags], (0, longest - 1)).unfold(1, longest, 1).cumprod(2)
        phrases = (drawn[:, None] * lengths[:, None]).flatten(2)
        return torch.cat([phrases, empty.expand(len(tgt_tags), -1, -1)], 2)

    def log_probabilities(self, src_tags: Tensor, tgt_tags: Tensor, longest: int) -> Tensor:
        """Returns [batch, src start, src length - 1, candidate], with the candidates as `search.py` numbers them."""
        estimates = self._estimates
        src = tag_sequences(src_tags, longest)  # [batch, src start, src length - 1]
        tgt = pad(tag_sequences(tgt_tags, longest).flatten(1), (0, 1))  # [batch, candidate]
        seen = estimates.pair_probabilities[estimates.pairs.find(hash_columns(src[..., None], tgt[:, None, None]))]
        shares = estimates.back_off_shares[find_sorted(estimates.src_sequences, src)]
        return seen.addcmul_(shares[..., None], self._back_off(tgt_tags, longest)[:, None]).log_()
