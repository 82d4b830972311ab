"""What the phrase system's three networks learn to predict, read off the links."""

import torch
from torch import Tensor

from torch_smt.corpus.linked_text import LinkedText
from torch_smt.text.vocabulary import END, RESERVED

DROPPED = END
"""The translation of a src word that has no link."""
JUMP_EDGES = (-5, -3, -2, -1, 0, 1, 2, 3, 4, 6)
"""A jump's bucket is the first edge that it does not pass. A jump of 0 is monotone."""
JUMP_BUCKETS = len(JUMP_EDGES) + 1


def centers(text: LinkedText) -> Tensor:
    """Returns each tgt token's src token, which is the middle of its links.

    A token with no link follows the next that has one, or else the last. In a pair with none, all take the first.
    """
    tgt = text.tgt
    nearest_linked = torch.where(tgt.next_linked < tgt.sentence_end, tgt.next_linked, tgt.previous_linked)
    leader = torch.where(tgt.links > 0, torch.arange(len(tgt.words), device=tgt.words.device), nearest_linked)
    middle = (tgt.lowest[leader] + tgt.highest[leader]) // 2
    return torch.where(leader >= tgt.sentence_start, middle, text.src.text.offsets[tgt.sentence])


def translations(text: LinkedText) -> Tensor:
    """Returns each src token's rarest linked word, which is the one with the highest id."""
    src = text.src
    return torch.full_like(src.words, DROPPED).scatter_reduce_(0, src.own, text.tgt.words[src.partners], "amax")


def jumps(text: LinkedText) -> tuple[Tensor, Tensor]:
    """Returns the src tokens that have links, and for each one id for the buckets of the jumps to it and from it.

    Jumps pass over words with no link, as the phrases' orientations do.
    """
    src, tgt = text.src, text.tgt
    tokens = src.links.nonzero()[:, 0]
    sentence = src.sentence[tokens]

    # 1. The jump to a token starts just past the src word of the linked tgt word before its own.
    earlier = tgt.previous_linked[src.lowest[tokens]]
    is_first = earlier < tgt.text.offsets[sentence]
    origin = torch.where(is_first, src.text.offsets[sentence], tgt.highest[earlier] + 1)

    # 2. The jump from it ends at the src word of the linked tgt word after its own.
    later = tgt.next_linked[src.highest[tokens]]
    is_last = later == tgt.text.offsets[sentence + 1]
    goal = torch.where(is_last, src.text.offsets[sentence + 1], tgt.lowest[later.clamp(max=len(tgt.words) - 1)])

    # 3. Each jump is measured in linked words.
    edges = tokens.new_tensor(JUMP_EDGES)
    arriving = torch.bucketize(src.linked_before[tokens] - src.linked_before[origin], edges)
    leaving = torch.bucketize(src.linked_before[goal] - src.linked_before[tokens + 1], edges)
    return tokens, RESERVED + arriving * JUMP_BUCKETS + leaving
