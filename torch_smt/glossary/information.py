"""Brown et al. (1988), section 2: word pairs by mutual information.

Each src word f gives 1/n of a count to each of the n tgt words e in its pair:

I(e; f) = log P(e | f) / P(e),   P(e) = sum_f P(e | f) P(f)

Alone, I puts any rare word first. Pairs are ranked by count times I, their part of the average information.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.runtime.progress import progress
from torch_smt.tensors.groups import add_at, is_winner, sum_by
from torch_smt.tensors.lookup import pair_keys, split_keys

_ROUNDS = 12
Live = tuple[Tensor, Tensor]
"""[words, batch] for each side: the tokens that are still in the text."""


@dataclass(frozen=True)
class Information:
    counts: Tensor  # [slots]
    values: Tensor  # [slots] I, and 0 where there is no count

    @classmethod
    def of(cls, slotted: SlottedCorpus, live: Sequence[Live] | None = None) -> "Information":
        counts = torch.zeros_like(slotted.keys, dtype=torch.float64)
        masks = live or [(batch.src_mask, batch.tgt_mask) for batch in slotted.batches]
        for slots, (src, tgt) in zip(slotted.slots, masks):
            add_at(counts, slots, src[:, None] * (tgt / tgt.sum(0).clamp(min=1)))
        ratios = counts * counts.sum()
        for words in split_keys(slotted.keys):
            ratios /= sum_by(words, counts, int(words.max()) + 1)[words]
        return cls(counts, torch.where(counts > 0, ratios.log_(), 0).float())

    @property
    def merit(self) -> Tensor:
        return (self.counts * self.values).float()


def token_links(corpus: EncodedBitext, batch: PairBatch, linked: Tensor) -> Tensor:
    """`pair_keys` of the tokens that a mask [src, tgt, batch] joins."""
    j, i, pair = linked.nonzero().T
    return pair_keys(corpus.src.offsets[batch.rows][pair] + j, corpus.tgt.offsets[batch.rows][pair] + i)


def best_cells(corpus: EncodedBitext, slotted: SlottedCorpus, merit: Tensor) -> Tensor:
    """Each src token's link to the tgt token of the most merit, if that is above 0."""
    links = []
    for batch, slots in zip(slotted.batches, slotted.slots):
        best, place = merit[slots].max(1, keepdim=True)
        links.append(token_links(corpus, batch, torch.zeros_like(slots, dtype=torch.bool).scatter_(1, place, best > 0)))
    return torch.cat(links)


def _turns(words: Tensor, live: Tensor) -> Tensor:
    """[words, batch] how many live tokens of the same word come before each."""
    earlier = torch.ones(len(words), len(words), dtype=torch.bool, device=words.device).tril(-1)
    return ((words[:, None] == words) & live & earlier[:, :, None]).sum(1, dtype=torch.uint8)


def remove_best_pairs(corpus: EncodedBitext, slotted: SlottedCorpus) -> Tensor:
    """Links the best pair wherever it stands, takes it out of the text, and counts again.

    A round takes every pair that is the best for both its words. A repeated word's n-th token gets the other's n-th.
    """
    live = [(batch.src_mask, batch.tgt_mask) for batch in slotted.batches]
    links = [slotted.keys[:0]]
    for _ in progress(range(_ROUNDS), "removing pairs"):
        merit = Information.of(slotted, live).merit
        likely = (merit > 0).nonzero()[:, 0]
        src_words, tgt_words = split_keys(slotted.keys[likely])
        taken = torch.zeros_like(merit, dtype=torch.bool)
        taken[likely] = is_winner(src_words, merit[likely]) & is_winner(tgt_words, merit[likely])
        for number, (batch, slots) in enumerate(zip(slotted.batches, slotted.slots)):
            src, tgt = live[number]
            linked = (
                taken[slots] & src[:, None] & tgt & (_turns(batch.src_ids, src)[:, None] == _turns(batch.tgt_ids, tgt))
            )
            links.append(token_links(corpus, batch, linked))
            live[number] = src & ~linked.any(1), tgt & ~linked.any(0)
    return torch.cat(links)
