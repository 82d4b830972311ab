"""The priors that users give: a function of a batch, links that are known, and a dictionary with weights."""

import operator
import reprlib
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from numbers import Real
from typing import Any

import torch
from torch import Tensor

from torch_smt.align.links import Links
from torch_smt.align.priors import CellTable, Parts, steps_of_like_size
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import Place
from torch_smt.formats.link_files import Link
from torch_smt.formats.word_list import LINKS_PER_ENTRY
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.progress import progress
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged, spread, steps_of
from torch_smt.text.vocabulary import IndexedText

_CELLS_PER_STEP = 2**18
_LARGEST_FACTOR = 1e9
_KNOWN_FACTOR = 1e7
"""This outweighs the least probability that the model gives two words of a large vocabulary."""


@dataclass(frozen=True)
class PriorBatch:
    """Some pairs for a prior function to judge. They are of like length, and none has an empty side.

    Attributes:
        rows: each pair's place in the corpus, from 0.
        src_tokens: each pair's src tokens, in the case in which they were typed.
        tgt_tokens: likewise.
    """

    rows: list[int]
    src_tokens: list[list[str]]
    tgt_tokens: list[list[str]]

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of the tensor to return: the pairs, the longest src and the longest tgt."""
        return len(self.rows), max(map(len, self.src_tokens)), max(map(len, self.tgt_tokens))


PriorFunction = Callable[[PriorBatch], Tensor]
"""Returns [batch, src, tgt] a factor on each link's probability. 1 says nothing, and the padding is not read."""


def _tokens_of(text: IndexedText, rows: Tensor) -> list[list[str]]:
    return [[text.words[word] for word in line] for line in text.lines.select(rows).tolist()]


def _checked_factors(result: object, batch: PriorBatch) -> Tensor:
    expected = f"the prior must return a tensor [batch, src, tgt], here {list(batch.shape)}"
    if not isinstance(result, Tensor):
        raise SmtError(f"{expected}, not {type(result).__name__}")
    require(result.shape == batch.shape, f"{expected}, not {list(result.shape)}")
    return result.detach().float().cpu()


def function_table(prior: PriorFunction, parts: Parts, texts: Sequence[IndexedText], place: Place) -> CellTable:
    """Calls the function once for each pair, and keeps its factors for all passes."""
    src, tgt = texts
    numbers = parts.with_cells()
    lines, part_counts = parts.lines[numbers].unique_consecutive(return_counts=True)
    parts_by_line = Ragged.from_lengths(numbers, part_counts)
    squares = torch.maximum(src.lines.lengths[lines], tgt.lines.lengths[lines]) ** 2

    def factors_of(step: Tensor) -> tuple[Tensor, Tensor]:
        # 1. The function sees whole pairs.
        rows = lines[step]
        batch = PriorBatch(rows.tolist(), _tokens_of(src, rows), _tokens_of(tgt, rows))
        padded = _checked_factors(prior(batch), batch)

        # 2. The table takes the cells of their parts.
        own_parts = parts_by_line.select(step)
        part, src_tokens, tgt_tokens = parts.cells(own_parts.values)
        pair = spread(own_parts.lengths)[0][part]
        factors = padded[pair, src_tokens - src.lines.offsets[rows][pair], tgt_tokens - tgt.lines.offsets[rows][pair]]

        wrong = (~((factors >= 0) & (factors <= _LARGEST_FACTOR))).nonzero()[:, 0]
        if len(wrong):
            where = place(int(rows[pair[wrong[0]]]))
            raise SmtError(f"{where}: a prior is a factor from 0 to {_LARGEST_FACTOR:g}, not {factors[wrong[0]]:g}")
        return own_parts.values, factors

    steps = progress(steps_of_like_size(squares, _CELLS_PER_STEP), "prior")
    return CellTable.of(parts, map(factors_of, steps), torch.float32, channels=1)


def numbered_links(links: Sequence[Collection[Link]], texts: Sequence[IndexedText], name: str) -> Links:
    """Returns the links of the first pairs, with their tokens numbered through the text. `name` is for an error."""
    src, tgt = (text.lines for text in texts)
    require(len(links) <= len(src), f"{name} are for {len(links):,} pairs, but the corpus has {len(src):,}")
    try:
        listed = [(operator.index(i), operator.index(j)) for i, j in chain.from_iterable(links)]
        places = torch.tensor(listed, dtype=torch.long).view(-1, 2)
    except (TypeError, ValueError):
        expected = "a list of (src token, tgt token) for each pair"
        raise SmtError(f"{name} must be {expected}, not {reprlib.repr(links)}") from None
    rows = torch.repeat_interleave(torch.tensor([len(pair) for pair in links], dtype=torch.long))

    lengths = torch.stack([src.lengths[rows], tgt.lengths[rows]], 1)
    outside = ((places < 0) | (places >= lengths)).any(1).nonzero()[:, 0].tolist()
    if outside:
        first = outside[0]
        cause = "the link {}-{} is outside {} by {} tokens".format(*places[first].tolist(), *lengths[first].tolist())
        raise SmtError(f"{name}, pair {int(rows[first]) + 1:,}: {cause}")
    keys = pair_keys(src.offsets[rows] + places[:, 0], tgt.offsets[rows] + places[:, 1]).unique()
    return Links(keys, torch.ones(len(keys), dtype=torch.float32))


def weighted_entries(dictionary: Any) -> tuple[Bitext, list[float]]:
    """Returns a dictionary's entries, and how many links each counts for. An entry may give that as its third item."""
    if not isinstance(dictionary, list | tuple | Iterator):  # such as a Bitext or a data frame
        entries = Bitext.of(dictionary)
        return entries, [LINKS_PER_ENTRY] * len(entries)
    pairs, weights = [], []
    for number, entry in enumerate(dictionary, 1):
        has_weight = isinstance(entry, list | tuple) and len(entry) == 3
        weight = entry[2] if has_weight else LINKS_PER_ENTRY
        is_weight = isinstance(weight, Real) and 0 <= float(weight) <= _LARGEST_FACTOR
        require(is_weight, f"the dictionary, entry {number}: a weight is from 0 to {_LARGEST_FACTOR:g}, not {weight!r}")
        pairs.append(entry[:2] if has_weight else entry)
        weights.append(float(weight))
    return Bitext.of(pairs), weights


def known_links_table(known: Links, parts: Parts) -> CellTable:
    """Returns factors that all but force those links, and say nothing of the other cells."""
    numbers = (torch.searchsorted(parts.src.offsets, split_keys(known.keys)[0], right=True) - 1).unique()
    sizes = parts.src.lengths[numbers] * parts.tgt.lengths[numbers]
    numbers, sizes = numbers[sizes > 0], sizes[sizes > 0]

    def each_step() -> Iterator[tuple[Tensor, Tensor]]:
        for step in steps_of(sizes, _CELLS_PER_STEP):
            _, src_tokens, tgt_tokens = parts.cells(numbers[step])
            yield numbers[step], torch.where(known.has(pair_keys(src_tokens, tgt_tokens)), _KNOWN_FACTOR, 1.0)

    return CellTable.of(parts, each_step(), torch.float32, channels=1)
