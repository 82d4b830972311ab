"""The links of a text, in flat tensors."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.align.settings import MAX_LENGTH
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import IndexedText

Texts = tuple[IndexedText, IndexedText]
"""The src and tgt lines, on the host."""

_PLACE_MASK = 0xFF
assert MAX_LENGTH <= _PLACE_MASK


@dataclass(frozen=True)
class Links:
    """Links between tokens that are numbered through the whole text."""

    keys: Tensor  # [links] sorted `pair_keys` of a src token and a tgt token
    probabilities: Tensor  # [links]

    @classmethod
    def sorted(cls, keys: Tensor, probabilities: Tensor) -> "Links":
        keys, order = keys.sort()
        return cls(keys, probabilities.index_select(0, order))

    @classmethod
    def joined(cls, parts: Sequence["Links"], device: torch.device) -> "Links":
        nothing = torch.zeros(0, dtype=torch.float32, device=device)
        keys = torch.cat([nothing.long(), *(part.keys for part in parts)])
        probabilities = torch.cat([nothing, *(part.probabilities for part in parts)])
        return cls.sorted(keys, probabilities)

    def above(self, threshold: float) -> "Links":
        kept = self.probabilities > threshold
        return Links(self.keys[kept], self.probabilities[kept])

    def has(self, keys: Tensor) -> Tensor:
        """Tells for each key whether it is one of these links."""
        return torch.searchsorted(self.keys, keys, right=True) > torch.searchsorted(self.keys, keys)

    def by_line(self, src_offsets: Tensor, tgt_offsets: Tensor) -> tuple[Ragged, Ragged]:
        """Returns each line's src places and tgt places. The offsets [lines + 1] are each line's first token."""
        first_links = torch.searchsorted(self.keys, pair_keys(src_offsets, torch.zeros_like(src_offsets)))
        line_starts = pair_keys(src_offsets, tgt_offsets)[:-1]
        starts = torch.repeat_interleave(line_starts, first_links.diff(), output_size=len(self.keys))
        src, tgt = split_keys(torch.sub(self.keys, starts, out=starts))
        return Ragged(src, first_links), Ragged(tgt, first_links)


def likeliest_partners(posteriors: Tensor) -> Tensor:
    """Returns int32 [words, batch] from posteriors [words, partners, batch]. It is 0 where the null word is likelier.

    Each entry is the bits of the best posterior, with that partner's place in the lowest 8. Positive floats sort as
    their bits do, and taking the maximum of these is far faster than an argmax.
    """
    places = torch.arange(posteriors.shape[1], dtype=torch.int32, device=posteriors.device)[:, None]
    best = (posteriors.view(torch.int32) & ~_PLACE_MASK).bitwise_or_(places).amax(1)
    of_null_word = 1 - posteriors.sum(1)
    return best * (best.view(torch.float32) > of_null_word)


@dataclass(frozen=True)
class BatchLinks:
    """What is kept of a batch."""

    links: Links  # not sorted
    starts: tuple[Tensor, Tensor]  # [batch] each pair's first token, on each side
    partners: list[Tensor]  # for each side, as `likeliest_partners` gives them
    log_likelihoods: Tensor  # [2, batch] of each side given the other
    baselines: Tensor  # [2, batch] of each side by its word frequencies

    def directed(self, side: int) -> Links:
        """Returns at most one link for each word of that side. They are not sorted."""
        place, pair = self.partners[side].nonzero().T
        packed = self.partners[side][place, pair]
        tokens = self.starts[side][pair] + place
        partners = self.starts[1 - side][pair] + (packed & _PLACE_MASK)
        keys = pair_keys(tokens, partners) if side == 0 else pair_keys(partners, tokens)
        return Links(keys, packed.view(torch.float32).clamp(max=1))
