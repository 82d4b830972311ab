"""A bitext as ids, without the pairs that training cannot use."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torch_smt.runtime.errors import require
from torch_smt.runtime.progress import log
from torch_smt.tensors.groups import hash_columns, is_winner
from torch_smt.tensors.ragged import Ragged, spread
from torch_smt.text.vocabulary import IndexedText, Vocabulary

Place = Callable[[int], str]
"""Names the file and line that a row came from, as `Bitext.place` does."""

_PLACES_SHOWN = 5
_LINES_HASHED_AT_ONCE = 20_000


def _line_of(row: int) -> str:
    return f"line {row + 1}"


def _described(left_out: Tensor, reason: str, place: Place) -> str:
    rows = left_out.nonzero()[:, 0].tolist()
    shown = [place(row) for row in rows[:_PLACES_SHOWN]]
    if len(rows) > _PLACES_SHOWN:
        shown.append("...")
    return f"{len(rows):,} pair(s) with {reason} ({'; '.join(shown)})"


def trainable_rows(
    src: IndexedText, tgt: IndexedText, max_length: int, left_out_of: str = "training", place: Place = _line_of
) -> Tensor:
    """Returns the rows with 1 to `max_length` tokens on both sides, and reports the others."""
    is_empty = torch.minimum(src.lines.lengths, tgt.lines.lengths) == 0
    is_long = ~is_empty & (torch.maximum(src.lines.lengths, tgt.lines.lengths) > max_length)
    if is_empty.any():  # as the drafts and untranslated entries of any memory are
        log.info(f"left out of {left_out_of}: {_described(is_empty, 'an empty side', place)}")
    if is_long.any():
        reason = f"more than {max_length} tokens on a side"
        log.warning(f"left out of {left_out_of}: {_described(is_long, reason, place)}")
    return (~is_empty & ~is_long).nonzero()[:, 0]


def line_keys(text: Ragged) -> Tensor:
    """Returns a 64-bit hash of each line. A big text is hashed a part at a time, so that memory stays bounded."""
    keys = []
    for rows in torch.arange(len(text), device=text.device).split(_LINES_HASHED_AT_ONCE):
        part = text.select(rows)
        keys.append(part.with_values(hash_columns(part.values, spread(part.lengths)[1], part.values)).sums())
    return torch.cat(keys)


@dataclass(frozen=True)
class EncodedBitext:
    src: Ragged
    tgt: Ragged
    src_vocabulary: Vocabulary
    tgt_vocabulary: Vocabulary
    rows: Tensor  # [pairs] each pair's line in the input, from 0
    weights: Tensor | None = None  # [pairs] on the host, at most 1
    max_length: int = 0  # the limit that its pairs were chosen by

    @classmethod
    def of(
        cls,
        src: IndexedText,
        tgt: IndexedText,
        max_length: int,
        device: torch.device,
        known: tuple[Vocabulary, Vocabulary] | None = None,
        place: Place = _line_of,
    ) -> "EncodedBitext":
        """Numbers the pairs that can be trained on. `known` are vocabularies to grow, so that their ids stay valid."""
        rows = trainable_rows(src, tgt, max_length, place=place)
        require(len(rows) > 0, f"nothing to train on: no pair has 1 to {max_length} tokens on both sides")
        return cls.of_rows(src, tgt, rows, max_length, known).to(device)

    @classmethod
    def of_rows(
        cls,
        src: IndexedText,
        tgt: IndexedText,
        rows: Tensor,
        max_length: int,
        known: tuple[Vocabulary, Vocabulary] | None = None,
    ) -> "EncodedBitext":
        if len(rows) < len(src.lines):
            src, tgt = src.select(rows), tgt.select(rows)
        src_known, tgt_known = known or (Vocabulary(), Vocabulary())
        src_words, tgt_words = src_known.grown(src), tgt_known.grown(tgt)
        return cls(src_words.encode(src), tgt_words.encode(tgt), src_words, tgt_words, rows, None, max_length)

    def to(self, device: torch.device) -> "EncodedBitext":
        return replace(self, src=self.src.to(device), tgt=self.tgt.to(device))

    @property
    def content(self) -> list[object]:
        """All that training reads."""
        return [self.src_vocabulary, self.tgt_vocabulary, self.src, self.tgt, self.weights]

    def select(self, rows: Tensor) -> "EncodedBitext":
        weights = None if self.weights is None else self.weights[rows.cpu()]
        src, tgt = self.src.select(rows), self.tgt.select(rows)
        return replace(self, src=src, tgt=tgt, rows=self.rows[rows.cpu()], weights=weights)

    def distinct_rows(self) -> Tensor:
        """Returns the rows of all pairs but those that repeat a src sentence."""
        keys = line_keys(self.src)
        return is_winner(keys, torch.zeros_like(keys)).nonzero()[:, 0]

    def thinned(self, rows: Tensor) -> Tensor:
        """Returns an evenly spread share of those rows, by their weights, for a learner that cannot weigh examples."""
        if self.weights is None:
            return rows
        totals = self.weights[rows].double().cumsum(0).ceil()
        return rows[totals.diff(prepend=totals.new_zeros(1)) > 0]

    def swapped(self) -> "EncodedBitext":
        return replace(
            self, src=self.tgt, tgt=self.src, src_vocabulary=self.tgt_vocabulary, tgt_vocabulary=self.src_vocabulary
        )

    def __len__(self) -> int:
        return len(self.src)

    @property
    def device(self) -> torch.device:
        return self.src.device
