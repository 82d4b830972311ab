"""Counting n-grams into the trie, one sort an order."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.lm.ngrams import NEVER, NgramModel, with_markers
from torch_smt.tensors.lookup import pair_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import PAD, START


@dataclass(frozen=True)
class Level:
    """The distinct n-grams of one order, sorted by history and then by word. Each column is [n-grams]."""

    histories: Tensor  # the n-gram without its last word, as a place in the level below
    words: Tensor  # its last word
    suffixes: Tensor  # the n-gram without its first word, as a place in the level below
    counts: Tensor

    @classmethod
    def of_words(cls, counts: Tensor) -> "Level":
        """Returns the level of unigrams. The level below it has only the empty history."""
        words = torch.arange(len(counts), device=counts.device)
        return cls(histories=torch.zeros_like(words), words=words, suffixes=torch.zeros_like(words), counts=counts)

    def __len__(self) -> int:
        return len(self.words)


@dataclass(frozen=True)
class Smoothed:
    """A model in the form P(w | h) = own(h w) + left_over(h) P(w | shorter h). Each list has one item an order."""

    levels: list[Level]
    own: list[Tensor]  # float64 [n-grams]
    left_over: list[Tensor]  # float64 [histories]


def history_count(levels: list[Level], number: int) -> int:
    """Returns how many histories the n-grams of that level can have."""
    return len(levels[number - 1]) if number else 1


def count_levels(text: Ragged, vocabulary_size: int, order: int) -> Iterator[tuple[Level, Tensor]]:
    """Yields each level, with [tokens] its n-gram that ends at each token of the marked text, or -1."""
    marked, places = with_markers(text)
    tokens = marked.values
    word_counts = torch.bincount(tokens, minlength=vocabulary_size)
    word_counts[START].zero_()  # it is never predicted
    ending = tokens
    yield Level.of_words(word_counts), ending

    for length in range(2, order + 1):
        # An n-gram is the shorter one that ends a token earlier, and this token.
        ends = (places >= length - 1).nonzero()[:, 0]
        keys, numbers = (ending[ends - 1] * vocabulary_size + tokens[ends]).unique(return_inverse=True)
        level = Level(
            histories=keys // vocabulary_size,
            words=keys % vocabulary_size,
            suffixes=torch.empty_like(keys).scatter_(0, numbers, ending[ends]),
            counts=torch.bincount(numbers, minlength=len(keys)),
        )
        ending = torch.full_like(tokens, -1).scatter_(0, ends, numbers)
        yield level, ending


def predictable(vocabulary_size: int, device: torch.device) -> Tensor:
    """Returns [words], true for those that can come next."""
    words = torch.arange(vocabulary_size, device=device)
    return (words != PAD) & (words != START)


def interpolate(smoothed: Smoothed) -> NgramModel:
    """Returns the model's back-off form. Below the unigrams lies a uniform distribution."""
    levels = smoothed.levels
    own = smoothed.own
    left_over = smoothed.left_over
    is_predictable = predictable(len(levels[0]), own[0].device)
    probabilities = 1 / is_predictable.sum(dtype=torch.float64)[None]

    # Each list starts with the root's entry, and gets one tensor a level.
    zero = own[0].new_zeros(1)
    keys = [zero.long() - 1]
    suffixes = [zero.int()]
    logs = [zero.float()]
    starts = [0, 1]
    for number, level in enumerate(levels):
        probabilities = own[number] + left_over[number][level.histories] * probabilities[level.suffixes]
        if number == 0:
            probabilities *= is_predictable
        first_node_below = starts[number]
        keys.append(pair_keys(level.histories + first_node_below, level.words))
        suffixes.append((level.suffixes + first_node_below).int())
        logs.append(probabilities.log().clamp(min=NEVER).float())
        starts.append(starts[-1] + len(level))

    # A node's back-off weight is what it leaves over as a history of the next level. The last level has none.
    backoffs = [zero, *(weights.log() for weights in left_over[1:]), torch.zeros_like(probabilities)]
    return NgramModel(
        keys=torch.cat(keys),
        log_probabilities=torch.cat(logs),
        backoffs=torch.cat(backoffs).float(),
        suffixes=torch.cat(suffixes),
        starts=starts[1:],
    )
