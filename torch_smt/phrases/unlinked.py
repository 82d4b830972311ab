"""What a phrase pair pays for the src words that it drops, and for the tgt words that it makes up.

Each costs the log of its own probability of having no link: Brown et al.'s fertility 0, and their null word.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import torch
from torch import Tensor

from torch_smt.corpus.linked_text import LinkedText
from torch_smt.phrases.table import PhraseTable
from torch_smt.tensors.groups import sum_by

_PRIOR_COUNT = 2.0
_NEARLY_NEVER = 0.005
"""A word that goes without a link less often than this may not be dropped or made up. 5% costs nearly 1 BLEU."""
_MOST_MADE_UP_PER_WORD = 2
_ENTRIES_PER_STEP = 2**18


@dataclass(frozen=True)
class UnlinkedCounts:
    seen: Tensor  # [words]
    unlinked: Tensor

    @property
    def unlinked_shares(self) -> Tensor:
        overall = (self.unlinked.sum() + 1) / (self.seen.sum() + 2)
        return ((self.unlinked + _PRIOR_COUNT * overall) / (self.seen + _PRIOR_COUNT)).float()


def count_words(texts: Iterable[LinkedText], sizes: tuple[int, int]) -> tuple[UnlinkedCounts, UnlinkedCounts]:
    totals: list[Tensor] = []
    for text in texts:
        counts = []
        for side, size in zip((text.src, text.tgt), sizes):
            weights = text.weights_of(side, torch.arange(len(side.words), device=side.words.device))
            counts += [sum_by(side.words, weights, size), sum_by(side.words, weights * (side.links == 0), size)]
        totals = list(map(torch.add, totals, counts)) or counts
    return UnlinkedCounts(*totals[:2]), UnlinkedCounts(*totals[2:])


def unlinked_prices(table: PhraseTable, src: UnlinkedCounts, tgt: UnlinkedCounts) -> tuple[Tensor, Tensor]:
    """[entries, 2] the logs for dropped and for made-up words, and [entries] whether each pair is allowed at all."""
    phrases, logs = (
        torch.repeat_interleave(table.first_entries.diff()),
        [side.unlinked_shares.log() for side in (src, tgt)],
    )
    prices, allowed = [table.scores.new_zeros(0, 2)], [phrases[:0].bool()]
    for entries in torch.arange(len(table), device=phrases.device).split(_ENTRIES_PER_STEP) if len(table) else ():
        words = table.src.padded(phrases[entries]).long(), table.tgt.padded(entries).long()
        links = table.tgt.with_values(table.links).padded(entries, words[1].shape[1]).long()
        linked = reduce(torch.bitwise_or, links.T, torch.zeros_like(entries))[:, None] >> torch.arange(
            words[0].shape[1], device=links.device
        )
        alone = (linked & 1 == 0) & (words[0] != 0), (links == 0) & (words[1] != 0)
        paid = [side[ids] * mask for side, ids, mask in zip(logs, words, alone)]
        prices.append(torch.stack([side.sum(1) for side in paid], 1).half())
        is_modest = alone[1].sum(1) <= _MOST_MADE_UP_PER_WORD * (words[0] != 0).sum(1)
        allowed.append((torch.cat(paid, 1) > math.log(_NEARLY_NEVER)).all(1) & is_modest)
    return torch.cat(prices), torch.cat(allowed)
