"""A cost for each word that the src calls for and the translation lacks, such as a negation."""

from functools import cached_property, reduce
from typing import Any

import torch
from torch import Tensor

from torch_smt.decode.features import slots
from torch_smt.decode.features.base import Context, ContextFeature, FusedContext
from torch_smt.decode.options import Options
from torch_smt.phrases.expected_words import GROUPS
from torch_smt.phrases.table import PhraseTable
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.tensors.groups import hash_columns, is_winner
from torch_smt.tensors.lookup import SparseTable, pair_keys
from torch_smt.text.vocabulary import known_ids

_BITS, _STEP = 56, 8
"""A sentence with more groups than bits lets some share one."""


class MissingWords(ContextFeature):
    name = "missing"
    initial_weights = (-0.9,)

    def __init__(self, table: PhraseTable) -> None:
        self.table = table

    def bind(self, options: Options) -> Context:
        return _MissingContext(options, *self.table.expected_words)


class _MissingContext(FusedContext):
    """The state has a bit for each group that has been met. Each takes its cost off, and the end adds all costs."""

    slot = slots.MISSING

    def __init__(self, options: Options, expected: Tensor, costs: Tensor) -> None:
        words = known_ids(options.source.words, len(expected))
        groups, costs = expected[words].flatten(1, 2).long(), costs[words].flatten(1)  # [sentences, src and group, ...]
        places = ((costs > 0).cumsum(1) - 1) % _BITS
        bits = (costs > 0).long() << places
        self.by_bit = costs.new_zeros(len(words), _BITS).scatter_add_(1, places, costs)
        self.totals, self.sentence = self.by_bit.sum(1), options.sentence
        self.meets, self.estimate = (self._meet_fused if uses_kernels(words.device) else self._meet)(
            options, groups, bits
        )

    def _meet(self, options: Options, groups: Tensor, bits: Tensor) -> tuple[Tensor, Tensor]:
        """The bits of the groups that each option meets, and the cost of those that its own src words call for."""
        sentence, group, alternative = groups.nonzero().T
        keys, number = pair_keys(sentence, groups[sentence, group, alternative]).unique(return_inverse=True)
        own_bits = bits[sentence, group]
        distinct = is_winner(hash_columns(number, own_bits), torch.zeros_like(number))
        met = SparseTable(keys, torch.zeros_like(keys).index_add_(0, number, own_bits * distinct))
        meets = reduce(torch.bitwise_or, met.get(options.sentence[:, None], options.words).T)
        covered_places, covered = options.covered
        own = reduce(torch.bitwise_or, (bits.view(-1, GROUPS).sum(1)[covered_places] * covered).T)
        return meets, -self._cost(meets & own, options.sentence)

    def _meet_fused(self, options: Options, groups: Tensor, bits: Tensor) -> tuple[Tensor, Tensor]:
        from torch_smt.decode.features import kernels

        meets, estimates = torch.empty_like(options.start), torch.empty(len(options))
        columns = arrays(
            options.sentence.argsort(stable=True), options.sentence, options.start, options.cover, options.words
        )
        by_word = torch.zeros(int(groups.max()) + 1, dtype=torch.long)
        kernels.meet_expected(
            *arrays(groups.flatten(1), bits), columns, *arrays(by_word, self.by_bit, meets, estimates)
        )
        return meets, estimates[:, None]

    @cached_property
    def by_byte(self) -> Tensor:
        """[sentences, bytes, values of one]"""
        numbers = torch.arange(2**_STEP, device=self.by_bit.device)
        return (self.by_bit.view(len(self.by_bit), -1, 1, _STEP) * ((numbers[:, None] >> numbers[:_STEP]) & 1)).sum(3)

    def _cost(self, bits: Tensor, sentences: Tensor) -> Tensor:
        steps = torch.arange(_BITS // _STEP, device=bits.device)
        cells = (sentences[:, None] * len(steps) + steps) * 2**_STEP + (
            (bits[:, None] >> steps * _STEP) & (2**_STEP - 1)
        )
        return self.by_byte.take(cells).sum(1, keepdim=True)

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        after = states | self.meets.take(chosen)
        return -self._cost(after ^ states, self.sentence.take(chosen)), after

    def finish(self, states: Tensor, sentences: Tensor) -> Tensor:
        return self.totals[sentences, None]

    def kernel_tables(self) -> tuple[Any, ...]:
        return arrays(self.meets, self.by_bit, self.totals)
