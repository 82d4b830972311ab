"""What a phrase pair pays for the src words that it drops, and for the tgt words that it makes up.

Each costs the log of its own probability of having no link: Brown et al.'s fertility 0, and their null word.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import torch
from torch import Tensor

from torch_smt.corpus.linked_text import LinkedSide, LinkedText
from torch_smt.phrases.table import PhraseTable
from torch_smt.tensors.groups import sum_by

_PRIOR_COUNT = 2.0
_NEARLY_NEVER = 0.005
"""A word that goes without a link less often than this may not be dropped or made up. 5% costs nearly 1 BLEU."""
_MOST_MADE_UP_PER_WORD = 2
_ENTRIES_PER_STEP = 2**18


@dataclass(frozen=True)
class UnlinkedCounts:
    """How often each word of one side occurs, and how often it has no link."""

    seen: Tensor  # [words]
    unlinked: Tensor  # [words]

    @classmethod
    def of(cls, text: LinkedText, side: LinkedSide, words: int) -> "UnlinkedCounts":
        weights = text.weights_of(side, torch.arange(len(side.words), device=side.words.device))
        return cls(sum_by(side.words, weights, words), sum_by(side.words, weights * (side.links == 0), words))

    def plus(self, other: "UnlinkedCounts") -> "UnlinkedCounts":
        return UnlinkedCounts(self.seen + other.seen, self.unlinked + other.unlinked)

    @property
    def unlinked_shares(self) -> Tensor:
        """[words] the probability of having no link. A rare word takes after the whole side."""
        overall = (self.unlinked.sum() + 1) / (self.seen.sum() + 2)
        return ((self.unlinked + _PRIOR_COUNT * overall) / (self.seen + _PRIOR_COUNT)).float()


def count_words(texts: Iterable[LinkedText], sizes: tuple[int, int]) -> tuple[UnlinkedCounts, UnlinkedCounts]:
    """Returns the counts of the src and of the tgt, whose vocabularies have these `sizes`."""
    src_size, tgt_size = sizes
    totals: tuple[UnlinkedCounts, UnlinkedCounts] | None = None
    for text in texts:
        src = UnlinkedCounts.of(text, text.src, src_size)
        tgt = UnlinkedCounts.of(text, text.tgt, tgt_size)
        totals = (src, tgt) if totals is None else (totals[0].plus(src), totals[1].plus(tgt))
    assert totals is not None, "a corpus has at least one shard"
    return totals


def unlinked_prices(table: PhraseTable, src: UnlinkedCounts, tgt: UnlinkedCounts) -> tuple[Tensor, Tensor]:
    """Returns [entries, 2] the logs for dropped and for made-up words, and [entries] whether each pair is allowed."""
    phrase = torch.repeat_interleave(table.first_entries.diff())  # [entries] the src phrase of each
    if not len(table):
        return table.scores.new_zeros(0, 2), phrase.bool()
    src_logs = src.unlinked_shares.log()
    tgt_logs = tgt.unlinked_shares.log()
    prices = []
    allowed = []
    for entries in torch.arange(len(table), device=phrase.device).split(_ENTRIES_PER_STEP):
        # 1. The pairs' words, padded with 0: [entries, src words] and [entries, tgt words].
        src_words = table.src.padded(phrase[entries]).long()
        tgt_words = table.tgt.padded(entries).long()

        # 2. Which of them have no link. A tgt word's links are bits, one for each src word.
        links = table.tgt.with_values(table.links).padded(entries, tgt_words.shape[1]).long()
        linked_src_bits = reduce(torch.bitwise_or, links.T, torch.zeros_like(entries))
        places = torch.arange(src_words.shape[1], device=links.device)
        is_dropped = ((linked_src_bits[:, None] >> places) & 1 == 0) & (src_words != 0)
        is_made_up = (links == 0) & (tgt_words != 0)

        # 3. What those cost.
        for_dropped = src_logs[src_words] * is_dropped
        for_made_up = tgt_logs[tgt_words] * is_made_up
        prices.append(torch.stack([for_dropped.sum(1), for_made_up.sum(1)], 1).half())

        # 4. Refuse a pair that leaves a word unlinked that nearly never is, or that makes up too many.
        is_plausible = (torch.cat([for_dropped, for_made_up], 1) > math.log(_NEARLY_NEVER)).all(1)
        is_modest = is_made_up.sum(1) <= _MOST_MADE_UP_PER_WORD * (src_words != 0).sum(1)
        allowed.append(is_plausible & is_modest)
    return torch.cat(prices), torch.cat(allowed)
