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
    """Each tgt token's src token: the middle of its links, or of those of the next word that has any, or the last."""
    tgt = text.tgt
    places = torch.arange(len(tgt.words), device=tgt.words.device)
    leader = torch.where(tgt.next_linked < tgt.sentence_end, tgt.next_linked, tgt.previous_linked)
    leader = torch.where(tgt.links > 0, places, leader)
    middle = (tgt.lowest[leader] + tgt.highest[leader]) // 2
    return torch.where(leader >= tgt.sentence_start, middle, text.src.text.offsets[tgt.sentence])


def translations(text: LinkedText) -> Tensor:
    """Each src token's rarest linked word, which is the one with the highest id."""
    src = text.src
    return torch.full_like(src.words, DROPPED).scatter_reduce_(0, src.own, text.tgt.words[src.partners], "amax")


def jumps(text: LinkedText) -> tuple[Tensor, Tensor]:
    """The src tokens with links, and for each one id for the buckets of the jumps to it and from it.

    Jumps pass over words with no link, as the phrases' orientations do.
    """
    src, tgt = text.src, text.tgt
    tokens = src.links.nonzero()[:, 0]
    sentence, rank = src.sentence[tokens], src.linked_before
    earlier, later = tgt.previous_linked[src.lowest[tokens]], tgt.next_linked[src.highest[tokens]]
    origin = torch.where(earlier < tgt.text.offsets[sentence], src.text.offsets[sentence], tgt.highest[earlier] + 1)
    closes = later == tgt.text.offsets[sentence + 1]
    goal = torch.where(closes, src.text.offsets[sentence + 1], tgt.lowest[later.clamp(max=len(tgt.words) - 1)])
    edges = tokens.new_tensor(JUMP_EDGES)
    arriving, leaving = (torch.bucketize(rank[b] - rank[a], edges) for a, b in ((origin, tokens), (tokens + 1, goal)))
    return tokens, RESERVED + arriving * JUMP_BUCKETS + leaving
