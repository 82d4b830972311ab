"""Counting n-grams into the trie, one sort an order."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice

import torch
from torch import Tensor

from torch_smt.lm.ngrams import NEVER, NgramModel, with_markers
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.tensors.lookup import pair_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import PAD, START


@dataclass(frozen=True)
class Level:
    """The n-grams of one order. `histories` and `suffixes` are places in the level below."""

    histories: Tensor
    words: Tensor
    suffixes: Tensor
    counts: Tensor


def _longer_levels(tokens: Tensor, places: Tensor, vocabulary_size: int) -> Iterator[tuple[Level, Tensor]]:
    ending = tokens
    for length in count(2):
        fits = (places >= length - 1).nonzero()[:, 0]
        keys, numbers = (ending[fits - 1] * vocabulary_size + tokens[fits]).unique(return_inverse=True)
        suffixes = torch.empty_like(keys).scatter_(0, numbers, ending[fits])
        ending = torch.full_like(tokens, -1).scatter_(0, fits, numbers)
        counts = torch.bincount(numbers, minlength=len(keys))
        yield Level(keys // vocabulary_size, keys % vocabulary_size, suffixes, counts), ending


def _longer_levels_fused(tokens: Tensor, vocabulary_size: int) -> Iterator[tuple[Level, Tensor]]:
    from torch_smt.lm import counting_kernels as kernels

    tokens = ending = tokens.int()
    by_word, size = kernels.places_by_word(tokens.numpy(), vocabulary_size), vocabulary_size
    level = tokens.new_empty(4, len(tokens))
    while True:
        shorter, ending = ending, torch.full_like(tokens, -1)
        size = kernels.count_longer(tokens.numpy(), by_word, shorter.numpy(), size, START, *arrays(level, ending))
        yield Level(*(row[:size].long() for row in level)), ending


def count_levels(text: Ragged, vocabulary_size: int, order: int) -> Iterator[tuple[Level, Tensor]]:
    """Each level, with the n-gram that ends at each token of the marked text, or -1."""
    marked, places = with_markers(text)
    tokens, words = marked.values, torch.arange(vocabulary_size, device=text.device)
    counts = torch.bincount(tokens, minlength=vocabulary_size) * (words != START)
    yield Level(torch.zeros_like(words), words, torch.zeros_like(words), counts), tokens
    is_fused = uses_kernels(text.device) and len(tokens) < 2**31
    levels = (
        _longer_levels_fused(tokens, vocabulary_size) if is_fused else _longer_levels(tokens, places, vocabulary_size)
    )
    yield from islice(levels, order - 1)


def predictable(vocabulary_size: int, device: torch.device) -> Tensor:
    words = torch.arange(vocabulary_size, device=device)
    return (words != PAD) & (words != START)


def interpolate(levels: list[Level], own: list[Tensor], left_over: list[Tensor]) -> NgramModel:
    """The back-off form of P(w | h) = own(h w) + left_over(h) P(w | shorter h), down to a uniform distribution."""
    allowed = predictable(len(levels[0].words), own[0].device)
    root = own[0].new_zeros(1)
    lower = 1 / allowed.sum(dtype=torch.float64)[None]
    starts, keys, suffixes, logs = [0, 1], [root.long() - 1], [root.int()], [root.float()]
    for order, level in enumerate(levels):
        lower = own[order] + left_over[order][level.histories] * lower[level.suffixes]
        lower = lower * allowed if order == 0 else lower
        keys.append(pair_keys(level.histories + starts[order], level.words))
        suffixes.append((level.suffixes + starts[order]).int())
        logs.append(lower.log().clamp(min=NEVER).float())
        starts.append(starts[-1] + len(lower))
    backoffs = [root, *(weights.log() for weights in left_over[1:]), torch.zeros_like(lower)]
    return NgramModel(torch.cat(keys), torch.cat(logs), torch.cat(backoffs).float(), torch.cat(suffixes), starts[1:])
