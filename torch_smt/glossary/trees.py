"""Decision trees that choose among a word's translations by the guide words around it. All trees grow together.

A node holds a list of questions, and the first whose answer is yes leads on: a binary tree whose chains of
"no" are written flat. A question is kept if it predicts the translations better with each one left out in turn.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property

import torch
from torch import Tensor

from torch_smt.models.base import smoothed
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.progress import progress
from torch_smt.tensors.groups import add_at, number_groups, rank_in_groups
from torch_smt.tensors.lookup import KeyIndex, key_rows, pair_keys, split_keys
from torch_smt.tensors.ragged import steps_of

CHOICES = 16
"""A tree tells its commonest translations apart. All others share one more column."""
REACH = 8
SITES = (
    "the word before is",
    "the next word is",
    "the second word before is",
    "the second word after is",
    f"the {REACH} words before include",
    f"the {REACH} words after include",
)
_WORD_BITS = 28
_DEPTH = 3
_SMOOTHING = 15.0
_LEAST_COUNT, _LEAST_GAIN = 3, 3.0
_OCCURRENCES_PER_STEP = 2**16
_MOST_OCCURRENCES = 2**16


def guide_words(text: Tensor, first: Tensor, last: Tensor, start: Tensor, end: Tensor) -> Tensor:
    """[occurrences, questions] answered by yes for the tokens `start` to `end`, in a sentence from `first` to `last`.

    A question is a site and a word. Word 0 is the sentence's edge; -1 pads.
    """
    steps = torch.arange(REACH, device=text.device)
    places = torch.stack([start[:, None] - 1 - steps, end[:, None] + steps], 2)  # [occurrences, distance, side]
    inside = (places >= first[:, None, None]) & (places < last[:, None, None])
    words = text.take(places.clamp(0, len(text) - 1)).long() * inside
    near, sites = words.sort(1).values, torch.arange(len(SITES), device=text.device).view(-1, 2) << _WORD_BITS
    near = torch.where(near > torch.nn.functional.pad(near, (0, 0, 1, -1)), near + sites[2], -1)
    return torch.cat([words[:, :2] + sites[:2], near], 1).flatten(1)


def read_question(question: int) -> tuple[str, int]:
    return SITES[question >> _WORD_BITS], question & (2**_WORD_BITS - 1)


def _first_yes(children: Tensor, priorities: Tensor) -> Tensor:
    """Of each row's children, -1 for none, the one that is asked about first."""
    if not len(priorities):
        return children[:, 0]
    urgency = priorities.take(children).masked_fill_(children < 0, -1)
    return children.gather(1, urgency.argmax(1, keepdim=True))[:, 0]


def _judge(children: Tensor, labels: Tensor, priors: Tensor) -> tuple[Tensor, Tensor]:
    """The children's counts by label, and their gains in log likelihood over their parents' `priors`."""
    counts = torch.zeros_like(priors)
    add_at(counts, children * (CHOICES + 1) + labels, torch.ones_like(labels, dtype=priors.dtype))
    others = ((counts - 1).clamp(min=0) + _SMOOTHING * priors) / (counts.sum(1, keepdim=True) - 1 + _SMOOTHING)
    return counts, (counts * (others / priors).log()).sum(1)


def _split(nodes: Tensor, questions: Tensor, labels: Tensor, parents: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """One level: the new nodes' keys, priorities and counts, and each occurrence's new node or -1."""
    row, column = (questions >= 0).nonzero().T
    keys = pair_keys(nodes[row], questions[row, column])
    groups = number_groups(keys)[0].long()
    common = torch.bincount(groups, minlength=1) >= _LEAST_COUNT
    asked = common[groups].nonzero()[:, 0]
    row, column, child = row[asked], column[asked], (common.cumsum(0) - 1)[groups[asked]]
    keys = keys.new_zeros(int(common.sum())).scatter_(0, child, keys[asked])
    priors = parents[key_rows(keys)]
    counts, gains = _judge(child, labels[row], priors)
    order = keys.argsort()
    merit = (gains / (counts.sum(1) + _SMOOTHING)).float()[order]
    priorities = torch.empty_like(keys).index_copy_(
        0, order[merit.argsort(stable=True)], torch.arange(len(keys), device=keys.device)
    )
    kept, children = gains >= _LEAST_GAIN, torch.full_like(questions, -1)
    for turn in range(3):  # a question may add nothing after those before it, which frees its occurrences for others
        children[row, column] = torch.where(kept[child], child, -1)
        chosen = _first_yes(children, priorities)
        counts, gains = _judge(chosen[chosen >= 0], labels[chosen >= 0], priors)
        kept &= gains >= _LEAST_GAIN if turn < 2 else counts.sum(1) > 0
    numbers = torch.cat([kept.cumsum(0) - 1, chosen.new_full((1,), -1)])
    return keys[kept], priorities[kept], counts[kept], numbers[chosen]


@dataclass(frozen=True)
class Trees:
    """Node n is the root of word n. Labels are the caller's numbers for translations."""

    choices: Tensor  # [words, CHOICES] labels, commonest first; -1 pads
    probabilities: Tensor  # float16 [nodes, CHOICES + 1] of the occurrences that reach the node
    otherwise: Tensor  # the same for those that stop there
    counts: Tensor  # [nodes]
    keys: Tensor  # [branches] sorted (node, question)
    children: Tensor  # [branches]
    priorities: Tensor  # [branches] higher is asked earlier

    @cached_property
    def _index(self) -> KeyIndex:
        return KeyIndex(self.keys)

    def leaves(self, words: Tensor, questions: Tensor) -> Tensor:
        """A node where no question is answered by yes stays so when it is asked again."""
        nodes = words
        for _ in range(_DEPTH if len(self.keys) else 0):
            branch = _first_yes(self._index.find(pair_keys(nodes[:, None], questions)), self.priorities)
            nodes = torch.where(branch >= 0, self.children[branch], nodes)
        return nodes

    def predict(self, words: Tensor, questions: Tensor) -> Tensor:
        """[occurrences, CHOICES + 1]"""
        return self.otherwise[self.leaves(words, questions)].float()

    def branches(self, node: int) -> Iterator[tuple[int, int]]:
        """Its questions in order, each with the node that yes leads to."""
        own = (key_rows(self.keys) == node).nonzero()[:, 0]
        own = own[self.priorities[own].argsort(descending=True)]
        return zip(split_keys(self.keys[own])[1].tolist(), self.children[own].tolist())

    def state(self) -> State:
        return {item.name: getattr(self, item.name) for item in fields(self)}


def _rank_labels(words: Tensor, labels: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """`Trees.choices`, and each occurrence's column."""
    pairs, pair, counts = pair_keys(words, labels).unique(return_inverse=True, return_counts=True)
    order, rank = rank_in_groups(key_rows(pairs), counts)
    choices = words.new_full((size, CHOICES + 1), -1)
    word, label = split_keys(pairs[order])
    choices[word, rank.clamp_(max=CHOICES)] = label
    return choices[:, :CHOICES].contiguous(), torch.empty_like(rank).index_copy_(0, order, rank)[pair]


def grow_trees(text: Tensor, bounds: Tensor, words: Tensor, labels: Tensor, size: int) -> Trees:
    """A tree for each of `size` words. `bounds` [4, occurrences] are the arguments of `guide_words`."""
    require(size <= 2**_WORD_BITS, f"trees can be grown for at most {2**_WORD_BITS:,} words")
    choices, columns = _rank_labels(words, labels, size)
    counts = torch.zeros(size, CHOICES + 1, device=words.device)
    add_at(counts, words * (CHOICES + 1) + columns, torch.ones_like(columns, dtype=torch.float32))
    listed = torch.nn.functional.pad(choices >= 0, (0, 1), value=True)
    roots = smoothed(counts, listed / listed.sum(1, keepdim=True), 0.1).clamp_(min=1e-6)
    seen, order = counts.sum(1).long(), words.argsort(stable=True)
    strides = (seen // _MOST_OCCURRENCES + 1)[words[order]]
    order = order[(torch.arange(len(order), device=order.device) % strides == 0) & (seen[words[order]] > _LEAST_COUNT)]
    sampled, total = torch.bincount(words[order], minlength=size), size
    reached, stopped, sizes = [roots], [roots.clone()], [seen]
    branches = [words.new_zeros(3, 0)]
    for step in progress(steps_of(sampled, _OCCURRENCES_PER_STEP), "growing trees"):
        rows, order = order.tensor_split([int(sampled[step].sum())])
        questions, nodes, wanted = guide_words(text, *bounds[:, rows]), words[rows] - step.start, columns[rows]
        parents, first, stopping = roots[step], step.start, stopped[0][step]
        for _ in range(_DEPTH):
            keys, priorities, counts, moved = _split(nodes, questions, wanted, parents)
            left = _judge(nodes[moved < 0], wanted[moved < 0], parents)[0]
            stopping.copy_(smoothed(left, parents, _SMOOTHING))
            numbers = total + torch.arange(len(keys), device=keys.device)
            branches.append(torch.stack([pair_keys(key_rows(keys) + first, split_keys(keys)[1]), numbers, priorities]))
            parents = smoothed(counts, parents[key_rows(keys)], _SMOOTHING)
            first, total, stopping = total, total + len(keys), parents.clone()
            reached.append(parents)
            stopped.append(stopping)
            sizes.append(counts.sum(1).long())
            nodes, questions, wanted = moved[moved >= 0], questions[moved >= 0], wanted[moved >= 0]
    matched = torch.cat(branches, 1)
    return Trees(
        choices,
        torch.cat(reached).half(),
        torch.cat(stopped).half(),
        torch.cat(sizes),
        *matched[:, matched[0].argsort()],
    )
