"""Word classes that make a class bigram model likely, as mkcls's do. Many words change class at once."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.tensors.groups import add_at, hash_columns
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import RESERVED

_MAX_TOKENS = 2**20
_GROUPS = 3
"""Words take turns, since two neighbours that move together each count on the other's old class."""


@dataclass(frozen=True)
class _Bigrams:
    """A text's distinct bigrams. Word 0 is the border between sentences."""

    left: Tensor
    right: Tensor
    counts: Tensor

    @classmethod
    def of(cls, text: Ragged, words: int) -> "_Bigrams":
        tokens = text.values.long()
        before = tokens.roll(1).index_fill_(0, text.offsets[:-1], 0)
        last = tokens[text.offsets[1:] - 1]
        keys, counts = torch.cat([before * words + tokens, last * words]).unique(return_counts=True)
        return cls(keys // words, keys % words, counts.float())


@dataclass(frozen=True)
class _Group:
    """The words that change class together, and each bigram that one of them is in."""

    members: Tensor  # [members] ids
    rows: Tensor  # [bigrams] 2 × the member's place in `members`, plus 1 if it is the right word
    neighbors: Tensor  # [bigrams] the other word
    counts: Tensor  # [bigrams]

    @classmethod
    def of(cls, is_member: Tensor, bigrams: _Bigrams) -> "_Group":
        places = is_member.cumsum(0) - 1
        on_left = is_member[bigrams.left].nonzero()[:, 0]
        on_right = is_member[bigrams.right].nonzero()[:, 0]
        return cls(
            members=is_member.nonzero()[:, 0],
            rows=torch.cat([2 * places[bigrams.left[on_left]], 2 * places[bigrams.right[on_right]] + 1]),
            neighbors=torch.cat([bigrams.right[on_left], bigrams.left[on_right]]),
            counts=torch.cat([bigrams.counts[on_left], bigrams.counts[on_right]]),
        )


def induce_classes(
    text: Ragged,
    words: int,
    count: int,
    rounds: int = 8,
    max_tokens: int = _MAX_TOKENS,
    device: torch.device | None = None,
) -> Tensor:
    """Returns [words] a class from 1 to `count` for each id. Ids must run from common to rare, and no line be empty."""
    evenly_spaced = torch.arange(0, len(text), len(text.values) // max_tokens + 1, device=text.device)
    bigrams = _Bigrams.of(text.select(evenly_spaced).to(device or text.device), words)
    exact_counts = bigrams.counts.double()
    ids = torch.arange(words, device=exact_counts.device)
    turn = (hash_columns(ids, ids) >> 40) % _GROUPS
    groups = [_Group.of((turn == number) & (ids >= RESERVED), bigrams) for number in range(_GROUPS)]

    # The commonest words each seed a class, and all the others start in the last. Class 0 is the border.
    classes = (ids - RESERVED + 1).clamp(0, count)
    size = count + 1
    for group in groups * rounds:
        # 1. For each class, the log probability of each class after it, and then before it: [classes, 2 classes].
        joint = exact_counts.new_full((size, size), 0.1)
        cells = classes.index_select(0, bigrams.right).add_(classes.index_select(0, bigrams.left), alpha=size)
        add_at(joint, cells, exact_counts)
        logs = torch.cat([joint / joint.sum(1, keepdim=True), (joint / joint.sum(0)).T], 1).log().float()

        # 2. For each member, how often each class comes after it, and then before it: [members, 2 classes].
        contexts = group.counts.new_zeros(len(group.members), 2 * size)
        add_at(contexts, classes.index_select(0, group.neighbors).add_(group.rows, alpha=size), group.counts)

        # 3. Each member takes the class that best predicts its contexts. One that the sample lacks scores 0, and stays.
        score, best = (contexts @ logs[1:].T).max(1)
        classes[group.members] = torch.where(score < 0, best + 1, classes[group.members])
    return classes.masked_fill_(classes == 0, count)
