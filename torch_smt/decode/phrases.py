"""The phrase model in the search: its options, and the features that its table gives."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.decode.features import Context, ContextFeature, Feature, FusedContext
from torch_smt.decode.options import Options, Shape, Source
from torch_smt.phrases.extraction import DISCONTINUOUS, MONOTONE, ORIENTATIONS, SWAP
from torch_smt.phrases.table import PhraseTable, longer_keys
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.movable import Movable
from torch_smt.tensors.lookup import KeyIndex, find_sorted

_GATHERED_PER_TRIED = 1.5
"""The table's own order knows nothing of the weights or the language model, so more are gathered than are tried."""


class PhraseOptions(Movable):
    """Looks up every src span of a batch in the phrase table."""

    insertions = 0

    def __init__(self, table: PhraseTable) -> None:
        self.table = table
        self.shapes = tuple(Shape(2**length - 1) for length in range(1, table.longest_src + 1))

    @cached_property
    def _index(self) -> KeyIndex:
        return KeyIndex(self.table.keys)

    def gather(self, source: Source, limit: int) -> Options:
        gather = self._gather_fused if uses_kernels(source.words.device) else self._gather_by_tensors
        return gather(source, int(_GATHERED_PER_TRIED * limit))

    def _gather_fused(self, source: Source, limit: int) -> Options:
        from torch_smt.decode.phrase_kernels import find_entries, read_entries

        table = self.table
        lookup = arrays(table.keys, table.first_entries, source.words)
        sentence, start, shape, entry = find_entries(self._index.buckets, *lookup, len(self.shapes), limit)
        words, links = read_entries(*arrays(table.tgt.offsets, table.tgt.values, table.links), entry)
        return Options(source, self.shapes, *map(torch.from_numpy, (sentence, start, shape, words, links, entry)))

    def _gather_by_tensors(self, source: Source, limit: int) -> Options:
        table = self.table
        width = source.words.shape[1]

        # 1. The key of each span: [sentences, src, lengths]. A span that runs into the padding has no entry.
        words = pad(source.words, (0, len(self.shapes)))
        keys = [torch.zeros_like(source.words)]
        for step in range(len(self.shapes)):
            keys.append(longer_keys(keys[-1], words[:, step : step + width]))
        phrases = find_sorted(table.keys, torch.stack(keys[1:], 2))

        # 2. The first entries of each span that the table has.
        sentence, start, shape = (phrases >= 0).nonzero().T
        span, entry = table.first_entries_of(phrases[sentence, start, shape], limit)

        # 3. Their words and links.
        tgt = table.tgt.padded(entry).long()
        tgt = pad(tgt, (0, int(tgt.shape[1] == 0)))
        links = table.tgt.with_values(table.links).padded(entry, tgt.shape[1]).long()
        return Options(source, self.shapes, sentence[span], start[span], shape[span], tgt, links, entry)


def _rows_of(column: Tensor, options: Options) -> Tensor:
    """Returns each option's row of a table's column, and zeros for an option that is not from the table."""
    if not len(column):
        return column.new_zeros(len(options), column.shape[1]).float()
    return column.index_select(0, options.entry.clamp(min=0)).float() * (options.entry >= 0)[:, None]


class TableScores(Feature):
    """Some columns of the table's scores, from `first`: as many as there are weights."""

    def __init__(self, name: str, table: PhraseTable, first: int, weights: Sequence[float]) -> None:
        self.name = name
        self.table = table
        self.first = first
        self.initial_weights = tuple(weights)

    def score(self, options: Options) -> Tensor:
        return _rows_of(self.table.scores, options)[:, self.first : self.first + len(self.initial_weights)]


class Reordering(ContextFeature):
    """log P(monotone, swap or discontinuous), by each phrase towards the one before it, and towards the next."""

    name = "reordering"
    initial_weights = (0.55, 0.0, 0.02, 0.25, 0.12, 0.14)

    def __init__(self, table: PhraseTable) -> None:
        self.table = table

    def bind(self, options: Options) -> Context:
        return _ReorderingContext(_rows_of(self.table.reordering, options), options)


class _ReorderingKernel(NamedTuple):
    before: ndarray
    after: ndarray
    spans: ndarray

    def extend(self, sentence: int, state: int, option: int, values: ndarray) -> int:
        if self.spans[option + 1, 0] == self.spans[state, 1]:
            orientation = MONOTONE
        elif self.spans[option + 1, 1] == self.spans[state, 0]:
            orientation = SWAP
        else:
            orientation = DISCONTINUOUS
        values[orientation] = self.before[option, orientation]
        values[ORIENTATIONS + orientation] = self.after[state, orientation]
        return option + 1


class _ReorderingContext(FusedContext):
    """The state is the last option, counted from 1. Row 0 of `after` and `spans` is the sentence's start."""

    def __init__(self, logs: Tensor, options: Options) -> None:
        self.before = logs[:, :ORIENTATIONS].contiguous()  # [options, 3]
        self.after = pad(logs[:, ORIENTATIONS:], (0, 0, 1, 0))  # [options + 1, 3]
        self.spans = pad(torch.stack([options.start, options.end], 1), (0, 0, 1, 0))  # [options + 1, 2]
        # [3, 6] the two values that each orientation uses
        self.masks = torch.eye(ORIENTATIONS, dtype=logs.dtype, device=logs.device).repeat(1, 2)
        # The estimate is the mean over the orientations, by their own probabilities. Taking every phrase as monotone
        # would prune those that seldom are, and the beam would have to be twice as wide.
        self.estimate = logs * logs.exp()

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        last_start, last_end = self.spans.index_select(0, states).T
        start, end = self.spans.index_select(0, chosen + 1).T
        orientation = torch.where(start == last_end, MONOTONE, torch.where(end == last_start, SWAP, DISCONTINUOUS))
        logs = torch.cat([self.before.index_select(0, chosen), self.after.index_select(0, states)], 1)
        return logs.mul_(self.masks.index_select(0, orientation)), chosen + 1

    def kernel(self) -> _ReorderingKernel:
        return _ReorderingKernel(*arrays(self.before, self.after, self.spans))

    @classmethod
    def empty_kernel(cls) -> _ReorderingKernel:
        no_logs = np.zeros((0, 0), np.float32)
        return _ReorderingKernel(before=no_logs, after=no_logs, spans=np.zeros((0, 0), np.int64))
