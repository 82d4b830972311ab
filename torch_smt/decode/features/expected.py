"""A cost for each word that the src calls for and the translation lacks, such as a negation."""

from functools import reduce

import torch
from torch import Tensor

from torch_smt.decode.features.base import Context, ContextFeature
from torch_smt.decode.options import Options
from torch_smt.phrases.expected_words import GROUPS
from torch_smt.phrases.table import PhraseTable
from torch_smt.tensors.groups import hash_columns, is_winner
from torch_smt.tensors.lookup import SparseTable, pair_keys

_BITS, _STEP = 56, 8
"""A sentence with more groups than bits lets some share one."""


class MissingWords(ContextFeature):
    name = "missing"
    initial_weights = (-0.9,)

    def __init__(self, table: PhraseTable) -> None:
        self.table = table

    def bind(self, options: Options) -> Context:
        return _MissingContext(options, *self.table.expected_words)


class _MissingContext(Context):
    """The state has a bit for each group that has been met. Each takes its cost off, and the end adds all costs."""

    def __init__(self, options: Options, expected: Tensor, costs: Tensor) -> None:
        words, device = options.source.words, expected.device
        groups, costs = expected[words].flatten(1, 2).long(), costs[words].flatten(1)  # [sentences, src and group, ...]
        places = ((costs > 0).cumsum(1) - 1) % _BITS
        bits = (costs > 0).long() << places
        sentence, group, alternative = groups.nonzero().T
        keys, number = pair_keys(sentence, groups[sentence, group, alternative]).unique(return_inverse=True)
        distinct = is_winner(hash_columns(number, places[sentence, group]), torch.zeros_like(number))
        met = SparseTable(keys, torch.zeros_like(keys).index_add_(0, number, bits[sentence, group] * distinct))
        self.meets = reduce(torch.bitwise_or, met.get(options.sentence[:, None], options.words).T)
        by_bit = costs.new_zeros(len(words), _BITS).scatter_add_(1, places, costs)
        patterns = (torch.arange(2**_STEP, device=device)[:, None] >> torch.arange(_STEP, device=device)) & 1
        self.by_byte = (by_bit.view(len(words), -1, 1, _STEP) * patterns).sum(3)  # [sentences, bytes, values of one]
        self.totals, self.sentence = by_bit.sum(1), options.sentence
        covered_places, covered = options.covered
        own = reduce(torch.bitwise_or, (bits.view(-1, GROUPS).sum(1)[covered_places] * covered).T)
        self.estimate = -self._cost(self.meets & own, options.sentence)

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
