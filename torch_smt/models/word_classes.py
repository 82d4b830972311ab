"""Word classes that make a class bigram model likely, as mkcls's do. Many words change class at once."""

import torch
from torch import Tensor

from torch_smt.tensors.groups import add_at, hash_columns
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import RESERVED

_MAX_TOKENS = 2**20
_GROUPS = 3
"""Words take turns, since two neighbours that move together each count on the other's old class."""


def _bigrams(text: Ragged, words: int, max_tokens: int, device: torch.device) -> tuple[Tensor, Tensor, Tensor]:
    """Distinct bigrams and their counts, from evenly spaced sentences. Word 0 is the border between sentences."""
    text = text.select(torch.arange(0, len(text), len(text.values) // max_tokens + 1, device=text.device)).to(device)
    tokens, last = text.values.long(), text.offsets[1:] - 1
    before = tokens.roll(1).index_fill_(0, text.offsets[:-1], 0)
    keys, counts = torch.cat([before * words + tokens, tokens[last] * words]).unique(return_counts=True)
    return keys // words, keys % words, counts.float()


def _contexts(sides: list[tuple[Tensor, Tensor, Tensor]], rows: Tensor, counts: Tensor, size: int) -> list[Tensor]:
    """For each bigram of the words that move: where that word's row of contexts starts, the other word, the count."""
    columns = [((rows[word[n]] * 2 + side) * size, other[n], counts[n]) for side, (n, word, other) in enumerate(sides)]
    return [torch.cat(column) for column in zip(*columns)]


def induce_classes(
    text: Ragged,
    words: int,
    count: int,
    rounds: int = 8,
    max_tokens: int = _MAX_TOKENS,
    device: torch.device | None = None,
) -> Tensor:
    """[words] a class from 1 to `count` for each id. Ids must run from common to rare, and no sentence be empty."""
    left, right, counts = _bigrams(text, words, max_tokens, device or text.device)
    ids, size = torch.arange(words, device=left.device), count + 1
    # The commonest words each seed a class; all the others start in the last.
    classes = (ids - RESERVED + 1).clamp(0, count)
    turn = (hash_columns(ids, ids) >> 40) % _GROUPS
    groups, exact_counts = [], counts.double()
    for group in range(_GROUPS):
        moving = (turn == group) & (ids >= RESERVED)
        row = moving.cumsum(0) - 1
        sides = [(moving[word].nonzero()[:, 0], word, other) for word, other in ((left, right), (right, left))]
        groups.append((moving.nonzero()[:, 0], _contexts(sides, row, counts, size)))
    for members, (firsts, others, weights) in groups * rounds:
        joint = exact_counts.new_full((size, size), 0.1)
        add_at(joint, classes.index_select(0, right).add_(classes.index_select(0, left), alpha=size), exact_counts)
        contexts = counts.new_zeros(len(members), 2, size)  # the classes after each word, and before it
        add_at(contexts, classes.index_select(0, others).add_(firsts), weights)
        logs = torch.cat([joint / joint.sum(1, keepdim=True), (joint / joint.sum(0)).T], 1).log().float()
        best, choice = (contexts.flatten(1) @ logs[1:].T).max(1)
        classes[members] = torch.where(best < 0, choice + 1, classes[members])
    return classes.masked_fill_(classes == 0, count)
