"""Brown et al. (1988), section 2: word pairs by mutual information.

Each src word f gives 1/n of a count to each of the n tgt words e in its pair:

I(e; f) = log P(e | f) / P(e),   P(e) = sum_f P(e | f) P(f)

Alone, I puts any rare word first. So a pair's merit is its count times I, which is its part of the average information.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.runtime.progress import progress
from torch_smt.tensors.groups import add_at, is_winner, sum_by
from torch_smt.tensors.lookup import pair_keys, split_keys

_ROUNDS = 12


class _Remaining(NamedTuple):
    """For each side of a batch, [words, batch] which tokens have not been taken out of the text."""

    src: Tensor
    tgt: Tensor


def _whole_text(slotted: SlottedCorpus) -> list[_Remaining]:
    return [_Remaining(batch.src_mask, batch.tgt_mask) for batch in slotted.batches]


@dataclass(frozen=True)
class Information:
    """The count and the mutual information of each word pair that meets in a sentence pair."""

    counts: Tensor  # [slots]
    values: Tensor  # [slots] I, and 0 where there is no count

    @classmethod
    def of(cls, slotted: SlottedCorpus, remaining: Sequence[_Remaining] | None = None) -> "Information":
        counts = torch.zeros_like(slotted.keys, dtype=torch.float64)
        for slots, text in zip(slotted.slots, remaining or _whole_text(slotted)):
            shares = text.tgt / text.tgt.sum(0).clamp(min=1)  # [tgt, batch]
            add_at(counts, slots, text.src[:, None] * shares)
        ratios = counts * counts.sum()
        for words in split_keys(slotted.keys):
            word_counts = sum_by(words, counts, int(words.max()) + 1)
            ratios /= word_counts[words]
        return cls(counts, torch.where(counts > 0, ratios.log_(), 0).float())

    @property
    def merit(self) -> Tensor:
        return (self.counts * self.values).float()


def _token_links(corpus: EncodedBitext, batch: PairBatch, is_linked: Tensor) -> Tensor:
    """Returns the `pair_keys` of the tokens that a mask [src, tgt, batch] joins."""
    src_place, tgt_place, pair = is_linked.nonzero().T
    rows = batch.rows[pair]
    return pair_keys(corpus.src.offsets[rows] + src_place, corpus.tgt.offsets[rows] + tgt_place)


def best_cells(corpus: EncodedBitext, slotted: SlottedCorpus, merit: Tensor) -> Tensor:
    """Links each src token to its pair's tgt token of the most merit, if that is above 0. Returns the links' keys."""
    links = []
    for batch, slots in zip(slotted.batches, slotted.slots):
        best, place = merit[slots].max(1, keepdim=True)  # [src, 1, batch]
        is_linked = torch.zeros_like(slots, dtype=torch.bool).scatter_(1, place, best > 0)
        links.append(_token_links(corpus, batch, is_linked))
    return torch.cat(links)


def _repeats_before(words: Tensor, remains: Tensor) -> Tensor:
    """Returns [words, batch] the number of remaining tokens of the same word that come before each token."""
    is_earlier = torch.ones(len(words), len(words), dtype=torch.bool, device=words.device).tril(-1)
    return ((words[:, None] == words) & remains & is_earlier[:, :, None]).sum(1, dtype=torch.uint8)


def _best_for_both_words(keys: Tensor, merit: Tensor) -> Tensor:
    """Says [slots] which word pairs have some merit, and more than any other pair of either of their words."""
    likely = (merit > 0).nonzero()[:, 0]
    src_words, tgt_words = split_keys(keys[likely])
    is_best = torch.zeros_like(merit, dtype=torch.bool)
    is_best[likely] = is_winner(src_words, merit[likely]) & is_winner(tgt_words, merit[likely])
    return is_best


def remove_best_pairs(corpus: EncodedBitext, slotted: SlottedCorpus) -> Tensor:
    """Links the best word pairs wherever they stand, takes them out of the text, and counts again.

    It returns the links' keys. If a sentence repeats a word, its n-th token is linked to the other word's n-th.
    """
    remaining = _whole_text(slotted)
    links = [slotted.keys[:0]]
    for _ in progress(range(_ROUNDS), "removing pairs"):
        is_best = _best_for_both_words(slotted.keys, Information.of(slotted, remaining).merit)
        for number, (batch, slots) in enumerate(zip(slotted.batches, slotted.slots)):
            src, tgt = remaining[number]
            is_in_turn = _repeats_before(batch.src_ids, src)[:, None] == _repeats_before(batch.tgt_ids, tgt)
            is_linked = is_best[slots] & src[:, None] & tgt & is_in_turn  # [src, tgt, batch]
            links.append(_token_links(corpus, batch, is_linked))
            remaining[number] = _Remaining(src & ~is_linked.any(1), tgt & ~is_linked.any(0))
    return torch.cat(links)
