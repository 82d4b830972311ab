"""Decision trees that choose among a word's translations by the guide words around it. All trees grow together.

A node holds a list of questions, and the first whose answer is yes leads on: this is a binary tree whose chains of
"no" are written flat. A question is kept if it predicts the translations better, with each one left out in turn.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property

import torch
from numpy import ndarray
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.models.base import smoothed
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.errors import require
from torch_smt.runtime.late import late_kernel, late_module
from torch_smt.runtime.progress import progress
from torch_smt.tensors.groups import add_at, number_groups, rank_in_groups
from torch_smt.tensors.lookup import KeyIndex, key_rows, pair_keys, split_keys
from torch_smt.tensors.ragged import steps_of

hash_kernels = late_module("torch_smt.tensors.kernels")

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
"""A question is one integer: a site's number, above so many bits of a word's id."""

_DEPTH = 3
_SMOOTHING = 15.0
"""A node's probabilities count its parent's as so many occurrences."""
_ROOT_SMOOTHING = 0.1
_LEAST_COUNT = 3
_LEAST_GAIN = 3.0
_PRUNING_TURNS = 2
_OCCURRENCES_PER_STEP = 2**16
_MOST_OCCURRENCES = 2**16
"""The tree of a commoner word is grown from an even sample."""


def guide_words(text: Tensor, first: Tensor, last: Tensor, start: Tensor, end: Tensor) -> Tensor:
    """Returns [occurrences, questions] the questions whose answer is yes, padded with -1.

    An occurrence is the tokens of `text` from `start` up to `end`, in a sentence from `first` up to `last`. The word 0
    stands for the sentence's edge.
    """
    # 1. Read the words on both sides, the nearest first: [occurrences, distance, side].
    steps = torch.arange(REACH, device=text.device)
    places = torch.stack([start[:, None] - 1 - steps, end[:, None] + steps], 2)
    is_inside = (places >= first[:, None, None]) & (places < last[:, None, None])
    words = text.take(places.clamp(0, len(text) - 1)).long() * is_inside

    # 2. The first four sites are single places. The last two ask once for each distinct word on their side.
    sites = torch.arange(len(SITES), device=text.device).view(-1, 2) << _WORD_BITS
    at_places = words[:, :2] + sites[:2]
    ordered = words.sort(1).values
    is_new = ordered > pad(ordered, (0, 0, 1, -1))
    anywhere = torch.where(is_new, ordered + sites[2], -1)
    return torch.cat([at_places, anywhere], 1).flatten(1)


def read_question(question: int) -> tuple[str, int]:
    """Returns a question's site in words, and the id of its guide word."""
    return SITES[question >> _WORD_BITS], question & (2**_WORD_BITS - 1)


def _first_yes(branches: Tensor, priorities: Tensor) -> Tensor:
    """Returns, of each row of `branches` that are answered by yes, the one that is asked first. -1 stands for none."""
    if not len(priorities):
        return branches[:, 0]
    urgency = priorities.take(branches).masked_fill_(branches < 0, -1)
    return branches.gather(1, urgency.argmax(1, keepdim=True))[:, 0]


@dataclass(frozen=True)
class Trees:
    """One tree for each word. Node n is the root of word n. Labels are the caller's numbers for translations."""

    choices: Tensor  # [words, CHOICES] each column's label, the commonest first, padded with -1
    probabilities: Tensor  # float16 [nodes, CHOICES + 1] among the occurrences that reach the node
    otherwise: Tensor  # the same among those that stop there
    counts: Tensor  # [nodes] the occurrences that reach it
    keys: Tensor  # [branches] the sorted `pair_keys` of a node and a question
    children: Tensor  # [branches] the node that yes leads to
    priorities: Tensor  # [branches] a higher one is asked earlier

    @cached_property
    def _index(self) -> KeyIndex:
        return KeyIndex(self.keys)

    def leaves(self, words: Tensor, questions: Tensor) -> Tensor:
        """Returns the node at which each occurrence stops, given its word and its `guide_words`."""
        if not len(self.keys):
            return words
        if uses_kernels(words.device):
            nodes = words.clone(memory_format=torch.contiguous_format)
            _descend(self._index.buckets, *arrays(self.keys, self.priorities, self.children, questions, nodes))
            return nodes
        nodes = words
        for _ in range(_DEPTH):  # an occurrence that has stopped finds no branch again, and so stays
            branch = _first_yes(self._index.find(pair_keys(nodes[:, None], questions)), self.priorities)
            nodes = torch.where(branch >= 0, self.children[branch], nodes)
        return nodes

    def predict(self, words: Tensor, questions: Tensor) -> Tensor:
        """Returns [occurrences, CHOICES + 1] the probability of each of the word's choices, and of any other."""
        return self.otherwise[self.leaves(words, questions)].float()

    def branches(self, node: int) -> Iterator[tuple[int, int]]:
        """Yields a node's questions in order, each with the node that yes leads to."""
        own = (key_rows(self.keys) == node).nonzero()[:, 0]
        own = own[self.priorities[own].argsort(descending=True)]
        _, questions = split_keys(self.keys[own])
        return zip(questions.tolist(), self.children[own].tolist())

    def state(self) -> State:
        return {item.name: getattr(self, item.name) for item in fields(self)}


@late_kernel
def _descend(
    buckets: ndarray, keys: ndarray, priorities: ndarray, children: ndarray, questions: ndarray, nodes: ndarray
) -> None:
    for occurrence in range(len(nodes)):
        for _ in range(_DEPTH):
            first_yes = -1
            for question in questions[occurrence]:
                branch = buckets[hash_kernels.bucket_of(buckets, keys, (nodes[occurrence] << 32) | question)]
                if branch >= 0 and (first_yes < 0 or priorities[branch] > priorities[first_yes]):
                    first_yes = branch
            if first_yes < 0:
                break
            nodes[occurrence] = children[first_yes]


def _count_columns(nodes: Tensor, columns: Tensor, node_count: int) -> Tensor:
    """Returns [nodes, CHOICES + 1] the number of occurrences with each node and column."""
    counts = torch.zeros(node_count, CHOICES + 1, device=nodes.device)
    add_at(counts, nodes * (CHOICES + 1) + columns, torch.ones_like(columns, dtype=torch.float32))
    return counts


def _gains(counts: Tensor, priors: Tensor) -> Tensor:
    """Returns each node's gain in log likelihood over its parent's `priors`, with each occurrence left out in turn."""
    from_others = ((counts - 1).clamp(min=0) + _SMOOTHING * priors) / (counts.sum(1, keepdim=True) - 1 + _SMOOTHING)
    return (counts * (from_others / priors).log()).sum(1)


@dataclass(frozen=True)
class _Level:
    """The children of some nodes."""

    keys: Tensor  # [children] the `pair_keys` of the parent and the question
    priorities: Tensor  # [children]
    counts: Tensor  # [children, CHOICES + 1]
    child: Tensor  # [occurrences] the one that it goes on to, or -1


def _grow_level(nodes: Tensor, questions: Tensor, columns: Tensor, parents: Tensor) -> _Level:
    """Splits the nodes whose probabilities are `parents`. Each occurrence has a node, its questions and its column."""
    # 1. A candidate is a node with a question that enough of its occurrences answer by yes.
    occurrence, place = (questions >= 0).nonzero().T  # [yeses]
    yes_keys = pair_keys(nodes[occurrence], questions[occurrence, place])
    groups = number_groups(yes_keys)[0].long()
    is_common = torch.bincount(groups, minlength=1) >= _LEAST_COUNT
    yeses = is_common[groups].nonzero()[:, 0]
    occurrence, place = occurrence[yeses], place[yeses]
    candidate = (is_common.cumsum(0) - 1)[groups[yeses]]
    keys = yes_keys.new_zeros(int(is_common.sum())).scatter_(0, candidate, yes_keys[yeses])  # [candidates]

    # 2. Judge each by itself. Those that gain most for each occurrence are asked first, and ties go by key.
    priors = parents[key_rows(keys)]
    counts = _count_columns(candidate, columns[occurrence], len(keys))
    gains = _gains(counts, priors)
    merit = gains / (counts.sum(1) + _SMOOTHING)
    by_key = keys.argsort()
    priorities = by_key[merit[by_key].argsort(stable=True)].argsort()

    def route(is_kept: Tensor) -> tuple[Tensor, Tensor]:
        """Returns each occurrence's first yes among the kept candidates, and the counts that they then get."""
        answered = torch.full_like(questions, -1)
        answered[occurrence, place] = torch.where(is_kept[candidate], candidate, -1)
        chosen = _first_yes(answered, priorities)
        return chosen, _count_columns(chosen[chosen >= 0], columns[chosen >= 0], len(keys))

    # 3. A question may add nothing after those before it. Dropping it frees its occurrences for others.
    is_kept = gains >= _LEAST_GAIN
    for _ in range(_PRUNING_TURNS):
        _, counts = route(is_kept)
        is_kept &= _gains(counts, priors) >= _LEAST_GAIN
    chosen, counts = route(is_kept)
    is_kept &= counts.sum(1) > 0

    # 4. Number the candidates that are left. The padding maps -1 to itself.
    numbers = pad(is_kept.cumsum(0) - 1, (0, 1), value=-1)
    return _Level(keys[is_kept], priorities[is_kept], counts[is_kept], numbers[chosen])


class _Forest:
    """The nodes and branches that have been grown so far, as lists of runs."""

    def __init__(self, roots: Tensor, counts: Tensor) -> None:
        self._node_count = len(roots)
        self._probabilities = [roots]
        self._otherwise = [roots.clone()]
        self._counts = [counts]
        self._branches = [counts.new_zeros(3, 0)]  # the rows are keys, children and priorities

    def grow(self, words: slice, nodes: Tensor, questions: Tensor, columns: Tensor) -> None:
        """Grows the trees of a run of words from their occurrences, whose `nodes` count from the run's start."""
        first_parent = words.start
        parents = self._probabilities[0][words]
        otherwise = self._otherwise[0][words]
        for _ in range(_DEPTH):
            level = _grow_level(nodes, questions, columns, parents)
            goes_on = level.child >= 0
            stopped = _count_columns(nodes[~goes_on], columns[~goes_on], len(parents))
            otherwise.copy_(smoothed(stopped, parents, _SMOOTHING))

            parent, question = split_keys(level.keys)
            children = self._node_count + torch.arange(len(parent), device=parent.device)
            self._branches.append(torch.stack([pair_keys(first_parent + parent, question), children, level.priorities]))

            # The children are the next level's parents.
            first_parent = self._node_count
            parents = smoothed(level.counts, parents[parent], _SMOOTHING)
            otherwise = parents.clone()
            self._node_count += len(children)
            self._probabilities.append(parents)
            self._otherwise.append(otherwise)
            self._counts.append(level.counts.sum(1).long())
            nodes = level.child[goes_on]
            questions, columns = questions[goes_on], columns[goes_on]

    def trees(self, choices: Tensor) -> Trees:
        branches = torch.cat(self._branches, 1)
        keys, children, priorities = branches[:, branches[0].argsort()]
        return Trees(
            choices=choices,
            probabilities=torch.cat(self._probabilities).half(),
            otherwise=torch.cat(self._otherwise).half(),
            counts=torch.cat(self._counts),
            keys=keys,
            children=children,
            priorities=priorities,
        )


def _rank_labels(words: Tensor, labels: Tensor, word_count: int) -> tuple[Tensor, Tensor]:
    """Returns `Trees.choices`, and each occurrence's column."""
    pairs, pair, counts = pair_keys(words, labels).unique(return_inverse=True, return_counts=True)
    order, rank = rank_in_groups(key_rows(pairs), counts)
    column = rank.clamp(max=CHOICES)
    word, label = split_keys(pairs[order])
    choices = words.new_full((word_count, CHOICES + 1), -1)
    choices[word, column] = label
    return choices[:, :CHOICES].contiguous(), torch.empty_like(column).index_copy_(0, order, column)[pair]


def _sample_by_word(words: Tensor, word_counts: Tensor) -> Tensor:
    """Returns the occurrences to learn from, ordered by word. A word that is too rare to split has none."""
    order = words.argsort(stable=True)
    counts = word_counts[words[order]]
    strides = counts // _MOST_OCCURRENCES + 1
    is_sampled = torch.arange(len(order), device=order.device) % strides == 0
    return order[is_sampled & (counts > _LEAST_COUNT)]


def grow_trees(text: Tensor, bounds: Tensor, words: Tensor, labels: Tensor, word_count: int) -> Trees:
    """Grows a tree for each word, from occurrences that each have a word and a label.

    `bounds` [4, occurrences] are the places in `text` that `guide_words` takes.
    """
    require(word_count <= 2**_WORD_BITS, f"trees can be grown for at most {2**_WORD_BITS:,} words")

    # 1. A root has its word's relative frequencies.
    choices, columns = _rank_labels(words, labels, word_count)
    counts = _count_columns(words, columns, word_count)
    is_listed = pad(choices >= 0, (0, 1), value=True)
    roots = smoothed(counts, is_listed / is_listed.sum(1, keepdim=True), _ROOT_SMOOTHING).clamp_(min=1e-6)
    word_counts = counts.sum(1).long()
    forest = _Forest(roots, word_counts)

    # 2. Grow the trees of as many words at a time as have a bounded number of occurrences.
    waiting = _sample_by_word(words, word_counts)
    sample_sizes = torch.bincount(words[waiting], minlength=word_count)
    for run in progress(steps_of(sample_sizes, _OCCURRENCES_PER_STEP), "growing trees"):
        occurrences, waiting = waiting.tensor_split([int(sample_sizes[run].sum())])
        questions = guide_words(text, *bounds[:, occurrences])
        forest.grow(run, words[occurrences] - run.start, questions, columns[occurrences])
    return forest.trees(choices)
