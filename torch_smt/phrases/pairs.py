"""Counting the distinct phrase pairs of a text."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torch_smt.corpus.linked_text import LinkedSide, LinkedText
from torch_smt.phrases.extraction import Spans, extract
from torch_smt.phrases.lexical_weights import LinkCounts
from torch_smt.phrases.table import longer_keys
from torch_smt.runtime.progress import progress
from torch_smt.tensors.groups import add_at, hash_columns, winners


@dataclass(frozen=True)
class CountedPairs:
    """Distinct phrase pairs, each at its occurrence with the best lexical weights."""

    src_start: Tensor  # the first token
    src_length: Tensor  # uint8
    tgt_start: Tensor
    tgt_length: Tensor
    occurrences: Tensor  # int32
    src_keys: Tensor
    tgt_keys: Tensor
    lexical: Tensor  # [pairs, 2] of src given tgt, and of tgt given src
    orientations: Tensor  # [pairs, 2, 3] counts, by the weights of the sentences

    @classmethod
    def cat(cls, parts: list["CountedPairs"]) -> "CountedPairs":
        """Empties the list, so that each column's parts are freed as soon as it is joined."""
        columns = [list(column) for column in zip(*(vars(part).values() for part in parts))]
        parts.clear()
        return cls(*(torch.cat(columns.pop(0)) for _ in range(len(columns))))

    @property
    def counts(self) -> Tensor:
        return self.orientations[:, 0].sum(1)

    def span(self, side: int) -> tuple[Tensor, Tensor]:
        return (self.tgt_start, self.tgt_length) if side else (self.src_start, self.src_length)

    def discounts(self, by_count: Tensor) -> Tensor:
        """What smoothing takes from each count: the discount for so many occurrences, at their mean weight."""
        return by_count[self.occurrences.clamp(max=3)] * (self.counts / self.occurrences)

    def of_sets(self, sets: int) -> "CountedPairs":
        """For a text that came once for each of so many sets of links: its occurrences in one."""
        return replace(self, occurrences=(self.occurrences + sets - 1) // sets) if sets > 1 else self

    def select(self, rows: Tensor) -> "CountedPairs":
        return CountedPairs(*(column.index_select(0, rows) for column in vars(self).values()))

    def merged(self) -> "CountedPairs":
        """With the repeats that several texts gave added up."""
        kept, pair = _representatives(self.src_keys, self.tgt_keys, self.lexical)
        merged = self.select(kept)
        merged.orientations.zero_().index_add_(0, pair, self.orientations)
        merged.occurrences.zero_().index_add_(0, pair, self.occurrences)
        return merged


def _representatives(src_keys: Tensor, tgt_keys: Tensor, lexical: Tensor) -> tuple[Tensor, Tensor]:
    """The rows that stand for the distinct pairs, and each row's place among them."""
    winner = winners(hash_columns(src_keys, tgt_keys), (lexical.sum(1) * 1000).round())
    wins = winner == torch.arange(len(winner), device=winner.device)
    return wins.nonzero()[:, 0], (wins.cumsum(0) - 1)[winner]


def _span_keys(side: LinkedSide, max_length: int) -> Tensor:
    """[length - 1, start]"""
    keys = [torch.zeros_like(side.words)]
    for length in range(max_length):
        keys.append(longer_keys(keys[-1], side.words.roll(-length)))
    return torch.stack(keys[1:])


def _distinct(spans: Spans, weights: Tensor, keys: list[Tensor], lexical_sums: list[Tensor]) -> CountedPairs:
    src_keys, tgt_keys = keys[0][spans.src_length - 1][spans.src_start], keys[1][spans.tgt_length - 1, spans.tgt_start]
    places = [spans.src_start, torch.full_like(spans.src_start, spans.src_length), spans.tgt_start, spans.tgt_length]
    # A consistent pair holds all the links of its words, so its lexical weights are sums over its tokens.
    sums = [
        totals[start + length] - totals[start] for totals, start, length in zip(lexical_sums, places[::2], places[1::2])
    ]
    lexical = torch.stack(sums, 1).float()
    kept, pair = _representatives(src_keys, tgt_keys, lexical)
    orientations = lexical.new_zeros(len(kept), 2, 3)
    for side, orientation in enumerate((spans.before, spans.after)):
        add_at(orientations, (pair * 2 + side) * 3 + orientation, weights)
    src_start, src_length, tgt_start, tgt_length = (column[kept].int() for column in places)
    return CountedPairs(
        src_start=src_start,
        src_length=src_length.byte(),
        tgt_start=tgt_start,
        tgt_length=tgt_length.byte(),
        occurrences=torch.bincount(pair, minlength=len(kept)).int(),
        src_keys=src_keys[kept],
        tgt_keys=tgt_keys[kept],
        lexical=lexical[kept],
        orientations=orientations,
    )


def pairs_by_length(text: LinkedText, max_length: int, links: LinkCounts) -> Iterator[CountedPairs]:
    """For each src length in turn."""
    keys = [_span_keys(side, max_length) for side in (text.src, text.tgt)]
    sums = [torch.nn.functional.pad(side.cumsum(0), (1, 0)) for side in links.weights(text)]
    for spans in progress(extract(text, max_length), "phrases", max_length):
        yield _distinct(spans, text.weights_of(text.src, spans.src_start), keys, sums)
