"""The tgt words that nearly always come with a src word, whether or not a link or a phrase joins them.

In German `cannot` calls for one of kann and konnte, and also for one of nicht and keine, which often stands far away.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.corpus.linked_text import LinkedText
from torch_smt.tensors.groups import best_in_groups
from torch_smt.tensors.lookup import find_sorted, pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import RESERVED

GROUPS = 2
"""How many things a src word may call for."""
ALTERNATIVES = 8
"""How many tgt words may stand for one of them. These are also the candidates that are looked at for each src word."""
_COMPANIONS = 2
_COMMON_WORDS = 64
_LEAST_PAIRS = 5
_STEP = 2**17
_NEARLY_ALWAYS = 0.85
_LEADERS_SHARE = 0.4
_SELDOM_TOGETHER = 0.3
_TOO_COMMON = 0.4
"""A word that so many pairs have anyway says little. A rare one leads no group: its links already keep it."""


class _Occurrences(NamedTuple):
    """The pairs that each of the examined src words is in. A word counts once in a pair."""

    sentence: Tensor
    row: Tensor  # the word's place among the examined words


def find_expected_words(text: LinkedText, size: int) -> tuple[Tensor, Tensor]:
    """Returns the groups of tgt words that each of the `size` src words calls for, and the cost of missing a group.

    The groups are int32 [src words, GROUPS, ALTERNATIVES], padded with 0. The costs are [src words, GROUPS]: minus the
    log probability that a translation has no word of the group.
    """
    device = text.src.words.device
    sentences = len(text.src.text)

    # 1. Examine the src words that are in enough pairs.
    in_tgt = pair_keys(text.tgt.sentence, text.tgt.words).unique()
    sentence, word = split_keys(pair_keys(text.src.sentence, text.src.words).unique())
    pairs_with_word = torch.bincount(word, minlength=size)
    words = (pairs_with_word >= _LEAST_PAIRS).nonzero()[:, 0]
    row = find_sorted(words, word)
    occurrences = _Occurrences(sentence[row >= 0], row[row >= 0])
    total = pairs_with_word[words, None]

    # 2. Choose their candidates: [words, ALTERNATIVES].
    linked = _linked_words(text, words, size)
    candidates = torch.cat([linked, _companions(linked, in_tgt, occurrences, sentences)], 1)

    # 3. Let each candidate lead a group of those that seldom come with it, and so stand in for it.
    members, with_leader, with_group = _groups(candidates, in_tgt, occurrences)

    # 4. A group is usable if it nearly always comes, and its leader is common, but not in every other pair.
    _, tgt_word = split_keys(in_tgt)
    share_of_all_pairs = torch.bincount(tgt_word, minlength=1)[candidates] / sentences
    usable = (
        (with_group >= _NEARLY_ALWAYS * (total + 1))
        & (with_leader >= _LEADERS_SHARE * total)
        & (share_of_all_pairs < _TOO_COMMON)
        & (candidates < RESERVED + _COMMON_WORDS)
    )
    surprise = -(1 - with_group / (total + 1)).log()

    # 5. Take the group with the commonest leader, then the best one that is led by none of its members.
    expected = torch.zeros(size, GROUPS, ALTERNATIVES, dtype=torch.int32, device=device)
    costs = surprise.new_zeros(size, GROUPS)
    rows = torch.arange(len(words), device=device)
    for number in range(GROUPS):
        strength, leader = (with_leader * usable).max(1)
        has_group = strength > 0
        group = members[rows, leader] & has_group[:, None]
        expected[words, number] = (candidates * group).int()
        costs[words, number] = surprise[rows, leader] * has_group
        usable = usable & ~group
    return expected, costs


def _linked_words(text: LinkedText, words: Tensor, size: int) -> Tensor:
    """Returns [words, ALTERNATIVES - _COMPANIONS] the tgt words linked to each most often, and at least twice."""
    width = ALTERNATIVES - _COMPANIONS
    links = pair_keys(text.src.words[text.src.own], text.tgt.words[text.src.partners])
    keys, counts = links.unique(return_counts=True)
    src, tgt = split_keys(keys[counts > 1])
    best = best_in_groups(src, counts[counts > 1], width)
    by_src_word = Ragged.from_lengths(tgt[best], torch.bincount(src[best], minlength=size))
    return by_src_word.padded(words, width)


def _companions(linked: Tensor, in_tgt: Tensor, occurrences: _Occurrences, sentences: int) -> Tensor:
    """Returns [words, _COMPANIONS] common tgt words that come with each far more often than with others, unlinked."""
    # 1. Which of the commonest tgt words each pair has: [sentences, common words].
    sentence, word = split_keys(in_tgt)
    counts = torch.bincount(word)
    common = counts.topk(min(_COMMON_WORDS, len(counts))).indices.sort().values
    column = find_sorted(common, word)
    present = torch.zeros(sentences, len(common), device=word.device)
    present[sentence[column >= 0], column[column >= 0]] = 1

    # 2. How much more often a src word's pairs have them than all pairs do: [words, common words].
    totals = present.new_zeros(len(linked), len(common))
    for rows, pairs in zip(occurrences.row.split(_STEP), occurrences.sentence.split(_STEP)):
        totals.index_add_(0, rows, present[pairs])
    excess = totals / torch.bincount(occurrences.row, minlength=len(linked))[:, None] - present.mean(0)

    is_linked = (linked[:, :, None] == common).any(1)
    excess, best = excess.masked_fill_(is_linked, 0).topk(_COMPANIONS)
    return common[best] * (excess >= _LEADERS_SHARE)


def _groups(candidates: Tensor, in_tgt: Tensor, occurrences: _Occurrences) -> tuple[Tensor, Tensor, Tensor]:
    """Returns the group that each candidate would lead, as a mask [words, leader, member].

    Also returns [words, leader] how many of the src word's pairs have the leader, and how many have any member.
    """
    # 1. Which candidates a pair has is one byte, so a word's pairs come to counts of 256 patterns: [words, patterns].
    cells = occurrences.row << ALTERNATIVES
    for place in range(ALTERNATIVES):
        wanted = pair_keys(occurrences.sentence, candidates[occurrences.row, place])
        cells += (find_sorted(in_tgt, wanted) >= 0) << place
    counts = torch.bincount(cells, minlength=len(candidates) << ALTERNATIVES).view(-1, 2**ALTERNATIVES).float()

    # 2. How often two candidates come together: [words, candidate, candidate].
    places = torch.arange(ALTERNATIVES, device=candidates.device)
    patterns = torch.arange(2**ALTERNATIVES, device=candidates.device)
    has = ((patterns[:, None] >> places) & 1).float()  # [patterns, candidate]
    has_both = has[:, :, None] * has[:, None]
    together = (counts @ has_both.flatten(1)).view(-1, ALTERNATIVES, ALTERNATIVES)
    with_leader = together.diagonal(dim1=1, dim2=2)

    # 3. The groups, and the pairs whose pattern has a member.
    is_leader = places == places[:, None]
    members = (together < _SELDOM_TOGETHER * with_leader[:, None]) | is_leader
    with_group = torch.stack([((group.float() @ has.T > 0) * counts).sum(1) for group in members.unbind(1)], 1)
    return members, with_leader, with_group
