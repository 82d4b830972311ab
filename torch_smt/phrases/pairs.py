"""Counting the distinct phrase pairs of a text."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torch_smt.corpus.linked_text import LinkedSide, LinkedText
from torch_smt.phrases.extraction import ORIENTATIONS, Spans, extract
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
    src_keys: Tensor  # equal for equal phrases
    tgt_keys: Tensor
    lexical: Tensor  # [pairs, 2] of src given tgt, and of tgt given src
    orientations: Tensor  # [pairs, 2, 3] counts, by the weights of the sentences

    @classmethod
    def cat(cls, parts: list["CountedPairs"]) -> "CountedPairs":
        """Joins the parts. Empties the list, so that each column's pieces are freed as soon as it is joined."""
        columns = [list(column) for column in zip(*(vars(part).values() for part in parts))]
        parts.clear()
        return cls(*(torch.cat(columns.pop(0)) for _ in range(len(columns))))

    @property
    def counts(self) -> Tensor:
        """[pairs] the occurrences, each counted by the weight of its sentence."""
        return self.orientations[:, 0].sum(1)

    def discounts(self, by_count: Tensor) -> Tensor:
        """Returns what smoothing takes from each count: the discount for so many occurrences, at their mean weight."""
        return by_count[self.occurrences.clamp(max=3)] * (self.counts / self.occurrences)

    def of_sets(self, sets: int) -> "CountedPairs":
        """Divides the occurrences, rounding up, for a text that was counted once for each of several sets of links."""
        if sets == 1:
            return self
        return replace(self, occurrences=(self.occurrences + sets - 1) // sets)

    def select(self, rows: Tensor) -> "CountedPairs":
        return CountedPairs(*(column.index_select(0, rows) for column in vars(self).values()))

    def merged(self) -> "CountedPairs":
        """Returns each pair once, with the counts that several texts gave it added up."""
        kept, pair = _representatives(self.src_keys, self.tgt_keys, self.lexical)
        merged = self.select(kept)
        merged.orientations.zero_().index_add_(0, pair, self.orientations)
        merged.occurrences.zero_().index_add_(0, pair, self.occurrences)
        return merged


def _representatives(src_keys: Tensor, tgt_keys: Tensor, lexical: Tensor) -> tuple[Tensor, Tensor]:
    """Returns the rows that stand for the distinct pairs, and each row's place among them."""
    winner = winners(hash_columns(src_keys, tgt_keys), (lexical.sum(1) * 1000).round())
    wins = winner == torch.arange(len(winner), device=winner.device)
    return wins.nonzero()[:, 0], (wins.cumsum(0) - 1)[winner]


def _span_keys(side: LinkedSide, max_length: int) -> Tensor:
    """Returns the key of every span, as [length - 1, first token]."""
    keys = [torch.zeros_like(side.words)]
    for length in range(max_length):
        keys.append(longer_keys(keys[-1], side.words.roll(-length)))
    return torch.stack(keys[1:])


class _SideIndex:
    """What is looked up for any span of one side: its key, and its lexical weight."""

    def __init__(self, side: LinkedSide, max_length: int, log_weights: Tensor) -> None:
        self.keys = _span_keys(side, max_length)
        self._weights_before = torch.nn.functional.pad(log_weights.cumsum(0), (1, 0))

    def log_lexical_weights(self, start: Tensor, length: Tensor | int) -> Tensor:
        """A consistent pair holds all the links of its words, so its log weight is a sum over its tokens."""
        return self._weights_before[start + length] - self._weights_before[start]


def _distinct(spans: Spans, weights: Tensor, src: _SideIndex, tgt: _SideIndex) -> CountedPairs:
    """Counts the occurrences in `spans`, whose sentences have these `weights`."""
    # 1. Describe each occurrence.
    src_keys = src.keys[spans.src_length - 1][spans.src_start]
    tgt_keys = tgt.keys[spans.tgt_length - 1, spans.tgt_start]
    src_lexical = src.log_lexical_weights(spans.src_start, spans.src_length)
    tgt_lexical = tgt.log_lexical_weights(spans.tgt_start, spans.tgt_length)
    lexical = torch.stack([src_lexical, tgt_lexical], 1).float()

    # 2. Keep one occurrence of each pair. kept: [pairs], pair: [occurrences].
    kept, pair = _representatives(src_keys, tgt_keys, lexical)

    # 3. Count the orientations at each pair's two edges.
    orientations = lexical.new_zeros(len(kept), 2, ORIENTATIONS)
    for edge, orientation in enumerate((spans.before, spans.after)):
        add_at(orientations, (pair * 2 + edge) * ORIENTATIONS + orientation, weights)

    return CountedPairs(
        src_start=spans.src_start[kept].int(),
        src_length=torch.full_like(kept, spans.src_length, dtype=torch.uint8),
        tgt_start=spans.tgt_start[kept].int(),
        tgt_length=spans.tgt_length[kept].byte(),
        occurrences=torch.bincount(pair, minlength=len(kept)).int(),
        src_keys=src_keys[kept],
        tgt_keys=tgt_keys[kept],
        lexical=lexical[kept],
        orientations=orientations,
    )


def pairs_by_length(text: LinkedText, max_length: int, links: LinkCounts) -> Iterator[CountedPairs]:
    """Yields the distinct pairs of the text, for each src length in turn."""
    src = _SideIndex(text.src, max_length, links.log_src_weights(text))
    tgt = _SideIndex(text.tgt, max_length, links.log_tgt_weights(text))
    for spans in progress(extract(text, max_length), "phrases", max_length):
        yield _distinct(spans, text.weights_of(text.src, spans.src_start), src, tgt)
