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
"""The score of a pair with an empty side."""
MOST_CELLS = 2**24
"""The most pairs of words in one pair of sentences."""
_UNLISTED = 1e-9
_CELLS_PER_STEP = 2**22


@dataclass(frozen=True)
class ForcedAligner:
    given_words: Vocabulary
    generated_words: Vocabulary
    table: SparseTable  # P(generated word | given word)
    tension: float | None  # None for no diagonal
    null_probability: float
    length_ratio: float

    @staticmethod
    def read_table(path: FilePath, encoding: str | None) -> tuple[Vocabulary, Vocabulary, SparseTable]:
        """Returns the first three fields, from lines of a given word, a generated word and a log probability."""
        given = []
        generated = []
        probabilities = []
        for number, line in enumerate(chain.from_iterable(read_line_blocks(path, encoding)), 1):
            fields = split_tokens(normalize(line))
            if not fields:
                continue
            try:
                given_word, generated_word, log_probability = fields
                probability = math.exp(float(log_probability))
            except (ValueError, OverflowError):
                probability = math.nan
            if not math.isfinite(probability):
                raise SmtError(f"{display_name(path)}, line {number}: expected two words and a log probability")
            given.append(given_word)
            generated.append(generated_word)
            probabilities.append(probability)
        require(bool(given), f"{display_name(path)}: the table has no entry")
        given_words = Vocabulary().extended(given)
        generated_words = Vocabulary().extended(generated)
        keys = pair_keys(given_words.ids(given), generated_words.ids(generated))
        return given_words, generated_words, SparseTable.summed(keys, torch.tensor(probabilities, dtype=torch.float64))

    def _lexical(self, given: Tensor, generated: Tensor) -> Tensor:
        listed = self.table.get(given, generated)
        return torch.where(listed > 0, listed, _UNLISTED)

    def _align_step(self, given: Ragged, generated: Ragged) -> tuple[Tensor, Tensor]:
        """Returns for each generated token its given word's place, or -1 for the null word, and its probability."""
        # 1. Lay out the generated tokens [tokens], and a cell for each of them and each given word [cells].
        pair, generated_place = spread(generated.lengths)
        token, given_place = spread(given.lengths[pair])
        given_length = given.lengths[pair].double()
        zeros = torch.zeros(len(pair), dtype=torch.float64)

        # 2. The prior of each cell, and of each token's null word.
        if self.tension is None:
            has_null = self.null_probability > 0
            priors = (1 / (given_length + has_null))[token]
            null_priors = has_null / (given_length + 1)
        else:
            generated_share = (generated_place + 1).double() / generated.lengths[pair]
            given_share = (given_place + 1) / given_length[token]
            priors = (-self.tension * (given_share - generated_share[token]).abs()).exp()
            priors *= (1 - self.null_probability) / zeros.index_add(0, token, priors)[token]
            null_priors = zeros + self.null_probability

        # 3. Their joint probabilities with the words.
        given_word = given.values[given.offsets[pair][token] + given_place]
        by_cell = priors * self._lexical(given_word, generated.values[token])
        by_null = null_priors * self._lexical(self.given_words.ids([NULL_WORD]), generated.values)

        # 4. Each token takes the first of its best cells, unless the null word is as likely.
        best = zeros.scatter_reduce(0, token, by_cell, "amax")
        best_places = given_place.masked_fill(by_cell < best[token], MOST_CELLS)
        first_best = torch.full_like(pair, MOST_CELLS).scatter_reduce_(0, token, best_places, "amin")
        return torch.where(best > by_null, first_best, -1), by_null.index_add(0, token, by_cell)

    def align(self, given_text: IndexedText, generated_text: IndexedText) -> tuple[Ragged, Tensor]:
        """Returns for each pair its generated words' links, and its log probability."""
        given = self.given_words.encode(given_text)
        generated = self.generated_words.encode(generated_text)
        cells = given.lengths * generated.lengths
        steps = [self._align_step(given.run(run), generated.run(run)) for run in steps_of(cells + 1, _CELLS_PER_STEP)]
        places, probabilities = map(torch.cat, zip(*steps))

        # fast_align draws the generated length from a Poisson distribution.
        mean_length = 0.05 + given.lengths.double() * self.length_ratio
        length = generated.lengths.double()
        of_length = length * mean_length.log() - mean_length - (length + 1).lgamma()
        scores = generated.with_values(probabilities.log()).sums() + of_length
        return generated.with_values(places), scores.masked_fill_(cells == 0, WORST_SCORE)
