"""Aligning with a lexical table of fast_align's, by its own model: a Model 2 that favours the diagonal."""

import math
from dataclasses import dataclass
from itertools import chain

import torch
from torch import Tensor

from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath
from torch_smt.tensors.lookup import SparseTable, pair_keys
from torch_smt.tensors.ragged import Ragged, spread, steps_of
from torch_smt.text.lines import display_name, read_line_blocks
from torch_smt.text.vocabulary import IndexedText, Vocabulary, normalize, split_tokens

NULL_WORD = "<eps>"
WORST_SCORE = -9_999_999.0
"""Of a pair with an empty side."""
_UNLISTED = 1e-9
_CELLS_PER_STEP, MOST_CELLS = 2**22, 2**24


@dataclass(frozen=True)
class ForcedAligner:
    given: Vocabulary
    generated: Vocabulary
    table: SparseTable
    tension: float | None  # None for no diagonal
    null_probability: float
    length_ratio: float

    @staticmethod
    def read_table(path: FilePath, encoding: str | None) -> tuple[Vocabulary, Vocabulary, SparseTable]:
        columns: tuple[list[str], list[str], list[float]] = [], [], []
        for number, line in enumerate(chain.from_iterable(read_line_blocks(path, encoding)), 1):
            try:
                if fields := split_tokens(normalize(line)):
                    given, generated, value = fields
                    columns[2].append(math.exp(float(value)))
                    columns[0].append(given)
                    columns[1].append(generated)
            except (ValueError, OverflowError):
                raise SmtError(
                    f"{display_name(path)}, line {number}: expected two words and a log probability"
                ) from None
        require(bool(columns[0]), f"{display_name(path)}: the table has no entry")
        given_words, generated_words = Vocabulary().extended(columns[0]), Vocabulary().extended(columns[1])
        keys = pair_keys(given_words.ids(columns[0]), generated_words.ids(columns[1]))
        return given_words, generated_words, SparseTable.summed(keys, torch.tensor(columns[2], dtype=torch.float64))

    def _step(self, given: Ragged, generated: Ragged) -> tuple[Tensor, Tensor]:
        """For each generated word: its given word's place, or -1 for the null word; and its probability."""
        pair, j = spread(generated.lengths)
        word, i = spread(given.lengths[pair])
        sizes, zeros = given.lengths[pair].double(), torch.zeros(len(pair), dtype=torch.float64)
        if self.tension is None:
            priors = (1 / (sizes + (self.null_probability > 0)))[word]
            null = (self.null_probability > 0) / (sizes + 1)
        else:
            priors = (
                -self.tension * ((i + 1) / sizes[word] - ((j + 1).double() / generated.lengths[pair])[word]).abs()
            ).exp()
            priors *= (1 - self.null_probability) / zeros.index_add(0, word, priors)[word]
            null = zeros + self.null_probability

        def lexical(rows: Tensor, columns: Tensor) -> Tensor:
            listed = self.table.get(rows, columns)
            return torch.where(listed > 0, listed, _UNLISTED)

        joint = priors * lexical(given.values[given.offsets[pair][word] + i], generated.values[word])
        null = null * lexical(self.given.ids([NULL_WORD]), generated.values)
        best = zeros.scatter_reduce(0, word, joint, "amax")
        places = torch.full_like(pair, MOST_CELLS).scatter_reduce_(
            0, word, i + MOST_CELLS * (joint < best[word]), "amin"
        )
        return torch.where(best > null, places, -1), null.index_add(0, word, joint)

    def align(self, given_text: IndexedText, generated_text: IndexedText) -> tuple[Ragged, Tensor]:
        """By pair: each generated word's link, and the log probability."""
        given, generated = self.given.encode(given_text), self.generated.encode(generated_text)
        steps = steps_of(given.lengths * generated.lengths + 1, _CELLS_PER_STEP)
        places, totals = map(torch.cat, zip(*(self._step(given.run(step), generated.run(step)) for step in steps)))
        expected, lengths = 0.05 + given.lengths.double() * self.length_ratio, generated.lengths.double()
        scores = (
            generated.with_values(totals.log()).sums() + lengths * expected.log() - expected - (lengths + 1).lgamma()
        )
        return generated.with_values(places), scores.masked_fill_(given.lengths * generated.lengths == 0, WORST_SCORE)
