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

    src_start: Tensor  # [occurrences] the number of the first token in the whole side
    src_length: int
    tgt_start: Tensor
    tgt_length: Tensor
    before: Tensor  # the orientation to the phrase before, in tgt order
    after: Tensor  # the orientation to the phrase after


@dataclass(frozen=True)
class _Cores:
    """Src spans of one length, each with the shortest tgt span that holds all of its links."""

    src_start: Tensor  # [spans]
    src_length: int
    tgt_first: Tensor  # [spans] FAR for a src span without links
    tgt_last: Tensor  # [spans] -FAR for a src span without links

    @property
    def src_end(self) -> Tensor:
        return self.src_start + self.src_length

    def where(self, is_kept: Tensor) -> "_Cores":
        rows = is_kept.nonzero()[:, 0]
        return _Cores(self.src_start[rows], self.src_length, self.tgt_first[rows], self.tgt_last[rows])


def extract(text: LinkedText, max_length: int) -> Iterator[Spans]:
    """Yields the phrase pairs of the whole text, for each src length in turn."""
    src = text.src
    sentence_end = src.sentence_end
    tokens = torch.arange(len(src.words), device=src.words.device)
    cores = _Cores(tokens, 1, src.lowest, src.highest)
    for length in range(1, max_length + 1):
        # 1. Give up the spans that would leave their sentence, or whose links already reach too far.
        has_room = cores.src_start + length <= sentence_end[cores.src_start]
        cores = cores.where(has_room & (cores.tgt_last - cores.tgt_first < max_length))

        # 2. Let each span take in its last word, and the tgt words that this word is linked to.
        last_word = cores.src_start + length - 1
        tgt_first = torch.minimum(cores.tgt_first, src.lowest[last_word])
        tgt_last = torch.maximum(cores.tgt_last, src.highest[last_word])
        cores = _Cores(cores.src_start, length, tgt_first, tgt_last)

        # 3. Each consistent span gives one pair, and more if its tgt span has unlinked neighbours.
        yield _with_unlinked_edges(text, _consistent(text, cores, max_length), max_length)


def _consistent(text: LinkedText, cores: _Cores, max_length: int) -> _Cores:
    """Returns the spans that have a link, fit the length limit, and have no link that leads out of the pair."""
    is_linked = cores.tgt_first <= cores.tgt_last
    cores = cores.where(is_linked & (cores.tgt_last - cores.tgt_first < max_length))
    src_links = text.src.links_before[cores.src_end] - text.src.links_before[cores.src_start]
    tgt_links = text.tgt.links_before[cores.tgt_last + 1] - text.tgt.links_before[cores.tgt_first]
    return cores.where(src_links == tgt_links)


def _with_unlinked_edges(text: LinkedText, cores: _Cores, max_length: int) -> Spans:
    """Returns every way to grow the tgt spans over the unlinked words on their left and right."""
    core_length = cores.tgt_last - cores.tgt_first + 1
    spare = max_length - core_length
    unlinked_on_left = cores.tgt_first - text.tgt.previous_linked[cores.tgt_first] - 1
    unlinked_on_right = text.tgt.next_linked[cores.tgt_last] - cores.tgt_last - 1

    # One row for each core and number of words added on the left, from 0.
    core, added_left = spread(torch.minimum(unlinked_on_left, spare) + 1)
    # Each of those rows once for each number of words that still fit on the right.
    row, added_right = spread(torch.minimum(unlinked_on_right[core], spare[core] - added_left) + 1)
    core = core[row]
    added_left = added_left[row]

    before, after = _orientations(text, cores)
    return Spans(
        src_start=cores.src_start[core],
        src_length=cores.src_length,
        tgt_start=cores.tgt_first[core] - added_left,
        tgt_length=core_length[core] + added_left + added_right,
        before=before[core],
        after=after[core],
    )


def _orientations(text: LinkedText, cores: _Cores) -> tuple[Tensor, Tensor]:
    """Returns each pair's orientation to what comes before it in the tgt, and to what comes after.

    Words with no link are passed over, since a decoder takes them along with a neighbouring phrase.
    """
    src, tgt = text.src, text.tgt
    sentence = src.sentence[cores.src_start]

    # The nearest linked tokens outside the pair. Where there is none, they lie just outside the sentence.
    src_left = src.previous_linked[cores.src_start]
    src_right = src.next_linked[cores.src_end - 1]
    tgt_left = tgt.previous_linked[cores.tgt_first]
    tgt_right = tgt.next_linked[cores.tgt_last]
    opens_src = src_left < src.text.offsets[sentence]
    opens_tgt = tgt_left < tgt.text.offsets[sentence]
    closes_src = src_right == src.text.offsets[sentence + 1]
    closes_tgt = tgt_right == tgt.text.offsets[sentence + 1]
    tgt_right = tgt_right.clamp(max=len(tgt.words) - 1)

    # A tgt neighbour is monotone if it translates the src neighbour on the same side, and swapped if on the other.
    before = _orientation(
        is_monotone=torch.where(opens_tgt, opens_src, tgt.highest[tgt_left] == src_left),
        is_swap=~opens_tgt & (tgt.lowest[tgt_left] == src_right),
    )
    after = _orientation(
        is_monotone=torch.where(closes_tgt, closes_src, tgt.lowest[tgt_right] == src_right),
        is_swap=~closes_tgt & (tgt.highest[tgt_right] == src_left),
    )
    return before, after


def _orientation(is_monotone: Tensor, is_swap: Tensor) -> Tensor:
    return torch.where(is_monotone, MONOTONE, torch.where(is_swap, SWAP, DISCONTINUOUS)).to(torch.int8)
