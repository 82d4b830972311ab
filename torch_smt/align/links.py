"""The links of a whole text, in flat tensors."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.align.settings import MAX_LENGTH
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged

PLACE_MASK = 0xFF
assert MAX_LENGTH <= PLACE_MASK


@dataclass(frozen=True)
class Links:
    """Tokens are numbered through the whole text."""

    keys: Tensor  # sorted `pair_keys` of a src token and a tgt token
    probabilities: Tensor

    @classmethod
    def sorted(cls, keys: Tensor, probabilities: Tensor) -> "Links":
        keys, order = keys.sort()
        return cls(keys, probabilities.index_select(0, order))

    @classmethod
    def joined(cls, parts: Sequence["Links"], device: torch.device) -> "Links":
        nothing = torch.zeros(0, device=device)
        keys = torch.cat([nothing.long(), *(part.keys for part in parts)])
        return cls.sorted(keys, torch.cat([nothing, *(part.probabilities for part in parts)]))

    def above(self, least: float) -> "Links":
        kept = self.probabilities > least
        return Links(self.keys[kept], self.probabilities[kept])

    def by_line(self, src_offsets: Tensor, tgt_offsets: Tensor) -> tuple[Ragged, Ragged]:
        """Each line's src places and tgt places."""
        offsets = torch.searchsorted(self.keys, pair_keys(src_offsets, torch.zeros_like(src_offsets)))
        lines = torch.repeat_interleave(offsets.diff(), output_size=len(self.keys))
        src, tgt = split_keys(self.keys - pair_keys(src_offsets, tgt_offsets).index_select(0, lines))
        return Ragged(src, offsets), Ragged(tgt, offsets)


@dataclass(frozen=True)
class BatchLinks:
    """What is kept of a batch."""

    links: Links  # not sorted
    starts: tuple[Tensor, Tensor]  # [batch] each pair's first token, on each side
    choices: list[Tensor]  # for each side, int32 [words, batch]: see `link_chooser`
    log_likelihoods: Tensor  # [2, batch] of each side given the other
    baselines: Tensor  # [2, batch] of each side by its word frequencies

    def directed(self, side: int) -> Links:
        """At most one link for each word of that side."""
        place, pair = self.choices[side].nonzero().T
        choice = self.choices[side][place, pair]
        tokens = self.starts[side][pair] + place, self.starts[1 - side][pair] + (choice & PLACE_MASK)
        return Links(pair_keys(*tokens[:: 1 - 2 * side]), choice.view(torch.float32).clamp(max=1))
