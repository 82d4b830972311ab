"""Every pair of spans that is consistent with the links (Koehn, Och and Marcu 2003), and its orientations.

A src span and the tgt span that its links reach are consistent exactly when both hold the same number of links.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.corpus.linked_text import LinkedText
from torch_smt.tensors.ragged import spread

ORIENTATIONS = 3
MONOTONE, SWAP, DISCONTINUOUS = range(ORIENTATIONS)


@dataclass(frozen=True)
class Spans:
    """Occurrences of phrase pairs with one src length."""

    src_start: Tensor
    src_length: int
    tgt_start: Tensor
    tgt_length: Tensor
    before: Tensor  # the orientation to the phrase before, in tgt order
    after: Tensor


def _orientations(text: LinkedText, start: Tensor, end: Tensor, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
    """Words with no link are passed over, since a decoder takes them along with a neighbouring phrase."""
    src, tgt = text.src, text.tgt
    left, right = src.previous_linked[start], src.next_linked[end - 1]
    sentence = src.sentence[start]
    earlier, later = tgt.previous_linked[low], tgt.next_linked[high]
    opens, closes = earlier < tgt.text.offsets[sentence], later == tgt.text.offsets[sentence + 1]
    later = later.clamp(max=len(tgt.words) - 1)
    follows = torch.where(opens, left < src.text.offsets[sentence], tgt.highest[earlier] == left)
    leads = torch.where(closes, right == src.text.offsets[sentence + 1], tgt.lowest[later] == right)
    before = torch.where(follows, MONOTONE, torch.where(~opens & (tgt.lowest[earlier] == right), SWAP, DISCONTINUOUS))
    after = torch.where(leads, MONOTONE, torch.where(~closes & (tgt.highest[later] == left), SWAP, DISCONTINUOUS))
    return before.to(torch.int8), after.to(torch.int8)


def extract(text: LinkedText, max_length: int) -> Iterator[Spans]:
    """For each src length in turn. Tgt spans grow over unlinked words at their edges."""
    src, tgt = text.src, text.tgt
    start = torch.arange(len(src.words), device=src.words.device)
    low, high, room = src.lowest, src.highest, src.sentence_end - start
    for length in range(1, max_length + 1):
        fits = ((room >= length) & (high - low < max_length)).nonzero()[:, 0]
        start, room = start[fits], room[fits]
        low = torch.minimum(low[fits], src.lowest[start + length - 1])
        high = torch.maximum(high[fits], src.highest[start + length - 1])
        linked = ((low <= high) & (high - low < max_length)).nonzero()[:, 0]
        j, first, last = start[linked], low[linked], high[linked]
        closed = (
            src.links_before[j + length] - src.links_before[j] == tgt.links_before[last + 1] - tgt.links_before[first]
        )
        j, first, last = j[closed], first[closed], last[closed]
        before, after = _orientations(text, j, j + length, first, last)
        spare = max_length - (last - first + 1)
        lefts = torch.minimum(first - tgt.previous_linked[first] - 1, spare) + 1
        core, left = spread(lefts)
        rights = torch.minimum((tgt.next_linked[last] - last - 1)[core], spare[core] - left) + 1
        grown, right = spread(rights)
        core, left = core[grown], left[grown]
        yield Spans(
            j[core], length, first[core] - left, (last - first + 1)[core] + left + right, before[core], after[core]
        )
