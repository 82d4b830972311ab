"""A cost for each word that the src calls for and the translation lacks, such as a negation."""

from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from torch_smt.decode.features import Context, ContextFeature, FusedContext
from torch_smt.decode.options import Options
from torch_smt.phrases.expected_words import GROUPS
from torch_smt.phrases.table import PhraseTable
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.late import late_kernel
from torch_smt.tensors.groups import hash_columns, is_winner
from torch_smt.tensors.lookup import SparseTable, pair_keys
from torch_smt.text.vocabulary import known_ids

_BITS = 56
"""A sentence with more groups than bits lets some share one."""
_BYTE = 8


class MissingWords(ContextFeature):
    """Sums the costs of the groups of expected tgt words of which the translation has none."""

    name = "missing"
    initial_weights = (-0.9,)

    def __init__(self, table: PhraseTable) -> None:
        self.table = table

    def bind(self, options: Options) -> Context:
        return _MissingContext(options, *self.table.expected_words)


def _groups_met(options: Options, groups: Tensor, bits: Tensor) -> tuple[Tensor, Tensor]:
    """Returns [options] twice: the bits of the groups that each meets, and of those that its own src words call for.

    `groups` [sentences, groups, alternatives] has tgt words, and `bits` [sentences, groups] each group's bit.
    """
    bits_by_token = bits.view(-1, GROUPS).sum(1)
    if uses_kernels(bits.device):
        meets = torch.empty_like(options.start)
        own = torch.empty_like(options.start)
        order = options.sentence.argsort(stable=True)
        bits_by_word = bits.new_zeros(int(groups.max()) + 1)
        _find_groups_met(*arrays(groups, bits, order, options.sentence, options.words, bits_by_word, meets))
        _find_own_groups(*arrays(bits_by_token, options.cells, options.cover, meets, own))
        return meets, own
    sentence, group, alternative = groups.nonzero().T
    keys, key_number = pair_keys(sentence, groups[sentence, group, alternative]).unique(return_inverse=True)
    group_bits = bits[sentence, group]
    is_distinct = is_winner(hash_columns(key_number, group_bits), torch.zeros_like(key_number))
    by_word = SparseTable(keys, torch.zeros_like(keys).index_add_(0, key_number, group_bits * is_distinct))
    meets = reduce(torch.bitwise_or, by_word.get(options.sentence[:, None], options.words).T)
    places, covered = options.covered
    return meets, meets & reduce(torch.bitwise_or, (bits_by_token[places] * covered).T)


@late_kernel
def _find_groups_met(
    groups: ndarray,
    bits: ndarray,
    order: ndarray,
    sentences: ndarray,
    words: ndarray,
    bits_by_word: ndarray,
    meets: ndarray,
) -> None:
    """`order` takes the options sentence by sentence. `bits_by_word` starts as zeros, and serves each in turn."""
    done = 0
    for sentence in range(len(groups)):
        for group in range(groups.shape[1]):
            for word in groups[sentence, group]:
                bits_by_word[word] |= bits[sentence, group]
        while done < len(order) and sentences[order[done]] == sentence:
            option = order[done]
            meets[option] = 0
            for word in words[option]:
                if 0 < word < len(bits_by_word):
                    meets[option] |= bits_by_word[word]
            done += 1
        for group in range(groups.shape[1]):
            for word in groups[sentence, group]:
                bits_by_word[word] = 0


@late_kernel
def _find_own_groups(bits_by_token: ndarray, cells: ndarray, covers: ndarray, meets: ndarray, own: ndarray) -> None:
    for option in range(len(cells)):
        own[option] = 0
        step = 0
        while meets[option] and covers[option] >> step:
            if (covers[option] >> step) & 1:
                own[option] |= bits_by_token[cells[option] + step] & meets[option]
            step += 1


class _MissingKernel(NamedTuple):
    meets: ndarray
    costs: ndarray
    totals: ndarray

    def extend(self, sentence: int, state: int, option: int, values: ndarray) -> int:
        newly_met = self.meets[option] & ~state
        place = 0
        while newly_met >> place:
            if (newly_met >> place) & 1:
                values[0] -= self.costs[sentence, place]
            place += 1
        return state | newly_met

    def finish(self, sentence: int, state: int, values: ndarray) -> None:
        values[0] = self.totals[sentence]


class _MissingContext(FusedContext):
    """The state has a bit for each group that has been met. Each takes its cost off, and the end adds all costs."""

    def __init__(self, options: Options, expected: Tensor, costs: Tensor) -> None:
        words = known_ids(options.source.words, len(expected))
        groups = expected[words].flatten(1, 2).long()  # [sentences, src × GROUPS, alternatives]
        costs = costs[words].flatten(1)  # [sentences, src × GROUPS], 0 where there is no group
        places = ((costs > 0).cumsum(1) - 1) % _BITS
        self.costs = costs.new_zeros(len(words), _BITS).scatter_add_(1, places, costs)  # [sentences, bits]
        self.totals = self.costs.sum(1)
        self.sentence = options.sentence
        self.meets, own = _groups_met(options, groups, (costs > 0).long() << places)
        self.estimate = -self._cost_of(own, options.sentence)

    @cached_property
    def _costs_by_byte(self) -> Tensor:
        """[sentences, bytes of a state, 256] the summed cost of the bits of each value of each byte."""
        numbers = torch.arange(2**_BYTE, device=self.costs.device)
        has_bit = (numbers[:, None] >> numbers[:_BYTE]) & 1
        return (self.costs.view(len(self.costs), -1, 1, _BYTE) * has_bit).sum(3)

    def _cost_of(self, bits: Tensor, sentences: Tensor) -> Tensor:
        """Returns [rows, 1] the summed cost of each row's groups."""
        steps = torch.arange(_BITS // _BYTE, device=bits.device)
        byte_values = (bits[:, None] >> steps * _BYTE) & (2**_BYTE - 1)
        cells = (sentences[:, None] * len(steps) + steps) * 2**_BYTE + byte_values
        return self._costs_by_byte.take(cells).sum(1, keepdim=True)

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        after = states | self.meets.take(chosen)
        return -self._cost_of(after ^ states, self.sentence.take(chosen)), after

    def finish(self, states: Tensor, sentences: Tensor) -> Tensor:
        return self.totals[sentences, None]

    def kernel(self) -> _MissingKernel:
        return _MissingKernel(*arrays(self.meets, self.costs, self.totals))

    @classmethod
    def empty_kernel(cls) -> _MissingKernel:
        return _MissingKernel(np.zeros(0, np.int64), np.zeros((0, 0), np.float32), np.zeros(0, np.float32))
