"""The tgt words that nearly always come with a src word, whether or not a link or a phrase joins them.

In German `cannot` calls for one of kann and konnte, and also for one of nicht and keine, which often stands far away.
"""

import torch
from torch import Tensor

from torch_smt.corpus.linked_text import LinkedText
from torch_smt.tensors.groups import best_in_groups
from torch_smt.tensors.lookup import find_sorted, pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import RESERVED

GROUPS, ALTERNATIVES = 2, 8
_COMPANIONS, _COMMON_WORDS = 2, 64
_LEAST_PAIRS = 5
_STEP = 2**17
_NEARLY_ALWAYS = 0.85
_LEADERS_SHARE = 0.4
_SELDOM_TOGETHER = 0.3
_TOO_COMMON = 0.4
"""A word that so many pairs have anyway says little. A rare one leads no group: its links already keep it."""


def _linked_words(text: LinkedText, words: Tensor, size: int) -> Tensor:
    """[words, the other alternatives] those linked to each most often, and at least twice."""
    links = pair_keys(text.src.words[text.src.own], text.tgt.words[text.src.partners])
    keys, counts = links.unique(return_counts=True)
    src, tgt = split_keys(keys[counts > 1])
    best = best_in_groups(src, counts[counts > 1], ALTERNATIVES - _COMPANIONS)
    return Ragged.from_lengths(tgt[best], torch.bincount(src[best], minlength=size)).padded(
        words, ALTERNATIVES - _COMPANIONS
    )


def _companions(linked: Tensor, in_tgt: Tensor, sentence: Tensor, row: Tensor, sentences: int) -> Tensor:
    """[words, _COMPANIONS] common words that come with each far more often than with others, though not `linked`."""
    owner, word = split_keys(in_tgt)
    counts = torch.bincount(word)
    common = counts.topk(min(_COMMON_WORDS, len(counts))).indices
    column = find_sorted(common := common.sort().values, word)
    present = torch.zeros(sentences, len(common), device=word.device)
    present[owner[column >= 0], column[column >= 0]] = 1
    totals = present.new_zeros(len(linked), len(common))
    for rows, own in zip(row.split(_STEP), sentence.split(_STEP)):
        totals.index_add_(0, rows, present[own])
    excess = totals / torch.bincount(row, minlength=len(linked))[:, None] - present.mean(0)
    excess, best = excess.masked_fill_((linked[:, :, None] == common).any(1), 0).topk(_COMPANIONS)
    return common[best] * (excess >= _LEADERS_SHARE)


def find_expected_words(text: LinkedText, size: int) -> tuple[Tensor, Tensor]:
    """int32 [src words, GROUPS, ALTERNATIVES] padded with 0, and [src words, GROUPS] minus the log probability that a
    translation has no word of that group."""
    device, places = text.src.words.device, torch.arange(ALTERNATIVES, device=text.src.words.device)
    in_tgt = pair_keys(text.tgt.sentence, text.tgt.words).unique()
    sentence, word = split_keys(pair_keys(text.src.sentence, text.src.words).unique())
    pairs = torch.bincount(word, minlength=size)
    words = (pairs >= _LEAST_PAIRS).nonzero()[:, 0]
    candidates, row = _linked_words(text, words, size), find_sorted(words, word)
    sentence, row = sentence[row >= 0], row[row >= 0]
    candidates = torch.cat([candidates, _companions(candidates, in_tgt, sentence, row, len(text.src.text))], 1)
    # Which candidates a pair has is one byte, so a word's pairs come to 256 counts.
    patterns = row << ALTERNATIVES
    for place in range(ALTERNATIVES):
        patterns += (find_sorted(in_tgt, pair_keys(sentence, candidates[row, place])) >= 0) << place
    counts = torch.bincount(patterns, minlength=len(words) << ALTERNATIVES).view(-1, 2**ALTERNATIVES).float()
    has = ((torch.arange(2**ALTERNATIVES, device=device)[:, None] >> places) & 1).float()
    together = (counts @ (has[:, :, None] * has[:, None]).flatten(1)).view(-1, ALTERNATIVES, ALTERNATIVES)
    alone = together.diagonal(dim1=1, dim2=2)
    members = (together < _SELDOM_TOGETHER * alone[:, None]) | (places == places[:, None])  # [words, leader, member]
    covered = torch.stack([((group.float() @ has.T > 0) * counts).sum(1) for group in members.unbind(1)], 1)
    common = torch.bincount(split_keys(in_tgt)[1], minlength=1)[candidates] / len(text.src.text)
    total = pairs[words, None]
    usable = (
        (covered >= _NEARLY_ALWAYS * (total + 1))
        & (alone >= _LEADERS_SHARE * total)
        & (common < _TOO_COMMON)
        & (candidates < RESERVED + _COMMON_WORDS)
    )
    expected, rows = (
        torch.zeros(size, GROUPS, ALTERNATIVES, dtype=torch.int32, device=device),
        torch.arange(len(words), device=device),
    )
    costs, surprise = counts.new_zeros(size, GROUPS), -(1 - covered / (total + 1)).log()
    for number in range(GROUPS):
        strength, leader = (alone * usable).max(1)
        group = members[rows, leader] & (strength > 0)[:, None]
        expected[words, number], usable = (candidates * group).int(), usable & ~group
        costs[words, number] = surprise[rows, leader] * (strength > 0)
    return expected, costs
