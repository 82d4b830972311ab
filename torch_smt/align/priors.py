"""What is known of a text's cells from outside the corpus, and how a batch reads it.

The tables have a matrix for each *part*: a pair, or a piece of one that is too long to be linked whole. Each token
carries its part and its place in it. So the priors follow the tokens when lines are selected, cut or respelled.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.align.settings import MAX_LENGTH
from torch_smt.corpus.batches import PairBatch
from torch_smt.runtime.scratch import stored
from torch_smt.runtime.transfer import sent
from torch_smt.tensors.lookup import split_keys
from torch_smt.tensors.ragged import Ragged, spread
from torch_smt.text.vocabulary import IndexedText

_PLACE_BITS = 8
_PLACE_MASK = 2**_PLACE_BITS - 1
assert MAX_LENGTH <= _PLACE_MASK
_ABSENT = -1

# The channels of an encoder's table.
MATCH, COSINE = range(2)
ENCODER_CHANNELS = 2

FULL_WEIGHT = 1.5
"""The weight of an encoder that knows both languages. Its prior is raised to the power of its weight."""
_LEAST_FACTOR = 0.001
"""This keeps a link possible that the encoder overlooks."""


def cut_long_pairs(src: Ragged, tgt: Ragged) -> tuple[Ragged, Ragged]:
    """Returns the same tokens, with each long pair cut into equal parts along the diagonal."""
    pair, part, part_counts = _parts_of(src, tgt)

    def cut(side: Ragged) -> Ragged:
        starts = side.offsets[pair] + side.lengths[pair] * part // part_counts[pair]
        return Ragged(side.values, torch.cat([starts, side.offsets[-1:]]))

    return cut(src), cut(tgt)


def _parts_of(src: Ragged, tgt: Ragged) -> tuple[Tensor, Tensor, Tensor]:
    """Returns [parts] each part's pair and its number in that pair, and [pairs] how many parts each pair has."""
    longer_sides = torch.maximum(src.lengths, tgt.lengths)
    part_counts = ((longer_sides + MAX_LENGTH - 1) // MAX_LENGTH).clamp_(min=1)
    return *spread(part_counts), part_counts


def with_own_words(text: IndexedText) -> IndexedText:
    """Returns the same lines without the words that they lack. A few lines of a large corpus lack nearly all."""
    used, ids = text.lines.values.unique(return_inverse=True)
    return IndexedText([text.words[word] for word in used.tolist()], text.lines.with_values(ids.int()))


def steps_of_like_size(sizes: Tensor, limit: int) -> list[Tensor]:
    """Returns groups of rows, the longest first. When padded, each has at most `limit` items, or is one row."""
    order = sizes.argsort(descending=True, stable=True)
    steps = []
    start = 0
    while start < len(order):
        count = max(1, limit // int(sizes[order[start]]))
        steps.append(order[start : start + count].clone())
        start += count
    return steps


@dataclass(frozen=True)
class Parts:
    """The parts of a text, on the host."""

    src: Ragged  # a row of words for each part
    tgt: Ragged
    lines: Tensor  # [parts] the line of each

    @classmethod
    def of(cls, src: Ragged, tgt: Ragged) -> "Parts":
        return cls(*cut_long_pairs(src, tgt), _parts_of(src, tgt)[0])

    def with_cells(self) -> Tensor:
        """Returns the numbers of the parts that have words on both sides."""
        return ((self.src.lengths > 0) & (self.tgt.lengths > 0)).nonzero()[:, 0]

    def cells(self, numbers: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Returns [cells] of those parts, in a table's order: each one's place in `numbers`, and its two tokens."""
        src_starts, tgt_starts = self.src.offsets[numbers], self.tgt.offsets[numbers]
        widths = self.tgt.offsets[numbers + 1] - tgt_starts
        part, cell = spread((self.src.offsets[numbers + 1] - src_starts) * widths)
        return part, src_starts[part] + cell // widths[part], tgt_starts[part] + cell % widths[part]


@dataclass(frozen=True)
class CellTable:
    """Some numbers for each cell of some parts, on the host. A big table is memory-mapped."""

    values: Tensor  # [cells, channels]; a part's cells lie together, a src word at a time
    starts: Tensor  # [parts] each part's first cell, or `_ABSENT`; it may end before the text's last part
    widths: Tensor  # [parts] its tgt words

    @classmethod
    def of(cls, parts: Parts, steps: Iterable[tuple[Tensor, Tensor]], dtype: torch.dtype, channels: int) -> "CellTable":
        """Each step has the numbers of some parts, and their cells [cells, channels] in that order."""
        sizes = parts.src.lengths * parts.tgt.lengths
        starts = torch.full_like(sizes, _ABSENT)

        def placed() -> Iterator[Tensor]:
            first_cell = 0
            for numbers, cells in steps:
                starts[numbers] = first_cell + sizes[numbers].cumsum(0) - sizes[numbers]
                first_cell += len(cells)
                yield cells.flatten()

        return cls(stored(placed(), dtype).view(-1, channels), starts, parts.tgt.lengths)

    def has(self, parts: Tensor) -> Tensor:
        return (parts < len(self.starts)) & (self.starts[parts.clamp(max=len(self.starts) - 1)] != _ABSENT)

    def cells_of(self, parts: Tensor, src_tokens: Tensor, tgt_tokens: Tensor) -> Tensor:
        """Returns rows of `values`, from parts and their tokens as `Priors.tokens` has them. The three broadcast."""
        return self.starts[parts] + (src_tokens & _PLACE_MASK) * self.widths[parts] + (tgt_tokens & _PLACE_MASK)


class Found(NamedTuple):
    """What a table has for a batch."""

    pairs: Tensor  # [found] the places in the batch of the pairs that it has
    values: Tensor  # float32 [src, tgt, found, channels], 0 where it has none
    has_value: Tensor  # [src, tgt, found]


@dataclass(frozen=True)
class Priors:
    """The priors of some lines. They lie on the host."""

    tokens: tuple[Ragged, Ragged]  # for each side and line: each token's part, above `_PLACE_BITS` bits for its place
    factors: Sequence[CellTable] = ()  # the user's
    similarities: CellTable | None = None  # an encoder's
    encoder_weight: float = FULL_WEIGHT

    @classmethod
    def of(cls, parts: Parts, src: Ragged, tgt: Ragged, factors: Sequence[CellTable] = ()) -> "Priors":
        """Returns the priors of the lines that those parts were cut from."""

        def addresses(side: Ragged) -> Tensor:
            part, place = spread(side.lengths)
            return part << _PLACE_BITS | place

        return cls((src.with_values(addresses(parts.src)), tgt.with_values(addresses(parts.tgt))), factors)

    @property
    def trust(self) -> float:
        """The encoder's share of the full weight."""
        return self.encoder_weight / FULL_WEIGHT

    def select(self, lines: Tensor) -> "Priors":
        return replace(self, tokens=(self.tokens[0].select(lines), self.tokens[1].select(lines)))

    def run(self, lines: slice) -> "Priors":
        return replace(self, tokens=(self.tokens[0].run(lines), self.tokens[1].run(lines)))

    def cut(self) -> "Priors":
        """Returns a line for each part that `cut_long_pairs` makes."""
        return replace(self, tokens=cut_long_pairs(*self.tokens))

    def respelled(self, lines: Sequence[Ragged], origins: Sequence[Tensor]) -> "Priors":
        """Returns the priors of other tokens. `origins` has, for each side, the token that each of them comes from."""
        src, tgt = (lines[side].with_values(self.tokens[side].values[origins[side]]) for side in (0, 1))
        return replace(self, tokens=(src, tgt))

    def _read(self, table: CellTable, batch: PairBatch) -> Found | None:
        """The batch's rows number these lines. The result lies on the batch's device."""
        src, tgt = self.tokens
        src_length, tgt_length, _ = batch.shape

        # 1. Keep the pairs that the table has. In a large corpus they may be few.
        rows = batch.rows.cpu()
        first_parts = src.values[src.offsets[rows]] >> _PLACE_BITS
        pairs = table.has(first_parts).nonzero()[:, 0]
        if not len(pairs):
            return None
        rows = rows[pairs]

        # 2. Their tokens' addresses, as [src, found] and [tgt, found].
        src_tokens = src.padded(rows, src_length).T
        tgt_tokens = tgt.padded(rows, tgt_length).T
        is_src = torch.arange(src_length)[:, None] < src.offsets[rows + 1] - src.offsets[rows]
        is_tgt = torch.arange(tgt_length)[:, None] < tgt.offsets[rows + 1] - tgt.offsets[rows]

        # 3. The cells. A view may cut a long pair elsewhere, and then a token of another part has no values.
        parts = first_parts[pairs]
        is_src &= src_tokens >> _PLACE_BITS == parts
        is_tgt &= tgt_tokens >> _PLACE_BITS == parts
        has_value = is_src[:, None] & is_tgt
        cells = table.cells_of(parts, src_tokens[:, None], tgt_tokens).mul_(has_value)
        values = torch.embedding(table.values, cells).float().mul_(has_value[..., None])
        return Found(*(sent(part, batch.rows.device) for part in (pairs, values, has_value)))

    def similarities_of(self, batch: PairBatch) -> Found | None:
        """Returns the encoder's channels, or None if it has read none of the batch's pairs."""
        return None if self.similarities is None else self._read(self.similarities, batch)

    def similarities_at(self, keys: Tensor) -> Tensor:
        """Returns [keys, channels] for the keys of `Links`. Each must lie in a part that the encoder has read."""
        assert self.similarities
        src, tgt = (side.values[tokens] for side, tokens in zip(self.tokens, split_keys(keys)))
        return self.similarities.values[self.similarities.cells_of(src >> _PLACE_BITS, src, tgt)].float()

    def prior_of(self, batch: PairBatch) -> Tensor | None:
        """Returns `Cells.prior`, or None if nothing is known of the batch's pairs."""
        factors = []
        for table in self.factors:
            if found := self._read(table, batch):
                factors.append((found, found.values[..., 0]))
        if found := self.similarities_of(batch):
            lengths = batch.src_lengths[found.pairs], batch.tgt_lengths[found.pairs]
            factors.append((found, encoder_factors(found.values[..., MATCH], *lengths, self.encoder_weight)))
        if not factors:
            return None
        prior = torch.ones(batch.shape, dtype=torch.float32, device=batch.rows.device)
        for found, values in factors:
            prior[..., found.pairs] *= torch.where(found.has_value, values, 1)
        return prior


def encoder_factors(matches: Tensor, src_lengths: Tensor, tgt_lengths: Tensor, weight: float) -> Tensor:
    """Returns the prior [src, tgt, batch] from an encoder's matches. A match by chance is 1 over the length."""
    lengths = (src_lengths * tgt_lengths).float().sqrt()
    return (matches * lengths + _LEAST_FACTOR).pow_(weight)
