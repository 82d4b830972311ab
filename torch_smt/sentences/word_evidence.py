"""Model 1 as a ratio: how much likelier one side's words are, given the other side's, than by their frequencies.

gain = sum over generated words w of
    log(floor(w) + (null(w) + sum over given words g of ratio(g, w)) / (number of given words + 1))
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.runtime.device import uses_kernels
from torch_smt.tensors.lookup import SparseTable, pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged, offsets_of, spread

_TOKENS_PER_STEP = 2**18


@dataclass(frozen=True)
class WordEvidence:
    """One direction's model, together with the text that it scores."""

    given: Ragged  # the word ids of each sentence of the side that is given
    generated: Ragged  # likewise for the side that is generated from it
    partners: Ragged  # for each given word, the generated words that it has a ratio for
    ratios: Tensor  # one for each of `partners.values`
    floors: Tensor  # [generated words]
    null: Tensor  # [generated words] the null word's ratios

    @classmethod
    def of(cls, given: Ragged, generated: Ragged, ratios: SparseTable, floors: Tensor, null: Tensor) -> "WordEvidence":
        """Takes the ratios as a table whose rows are given words, and whose columns are generated words."""
        rows, columns = split_keys(ratios.keys)
        word_count = int(given.values.max()) + 1 if len(given.values) else 0
        partners = Ragged.from_lengths(columns.int(), torch.bincount(rows, minlength=word_count))
        return cls(given, generated, partners, ratios.values.float(), floors.float(), null.float())

    def in_blocks(self, given_cuts: Tensor, generated_cuts: Tensor) -> "WordEvidence":
        """Returns the evidence for a text whose sentences are the runs of this one's between the cuts.

        Blocks of the two sides overlap only in part, so a word that finds no partner costs nothing.
        """
        return replace(
            self,
            given=Ragged(self.given.values, self.given.offsets[given_cuts]),
            generated=Ragged(self.generated.values, self.generated.offsets[generated_cuts]),
            floors=torch.ones_like(self.floors),
        )

    def _sentence_gains(self, first_row: int, low: Tensor, offsets: Tensor, longest: int) -> Tensor:
        """Returns [cells, longest] the gain of a cell's generated sentence from the 1, 2, ... sentences before its row.

        Row n lies before the given sentence `first_row + n`. Its cells start at `offsets[n]`, and stand for the
        generated sentences from `low[n]` on.
        """
        device = low.device
        if uses_kernels(device):
            from torch_smt.sentences import kernels

            gains = kernels.sentence_gains(
                (self.given.values.numpy(), self.given.offsets.numpy()),
                (self.generated.values.numpy(), self.generated.offsets.numpy()),
                (self.partners.values.numpy(), self.ratios.numpy(), self.partners.offsets.numpy()),
                self.floors.numpy(),
                self.null.numpy(),
                first_row,
                low.numpy(),
                offsets.numpy(),
                longest,
            )
            return torch.from_numpy(gains)

        # 1. Sum the ratios over each given sentence's words, into a table by (given sentence, generated word).
        sentences = torch.arange(max(0, first_row - longest), first_row + len(low) - 1, device=device)
        given = self.given.select(sentences)
        partners = self.partners.select(given.values)
        ratios = self.partners.with_values(self.ratios).select(given.values)
        entry_sentences = sentences.repeat_interleave(given.lengths).repeat_interleave(partners.lengths)
        sums = SparseTable.summed(pair_keys(entry_sentences, partners.values), ratios.values)

        # 2. Apply the formula to every token of every cell's sentence, a bounded number of tokens at a time.
        cell_rows, place = spread(offsets.diff())
        cell_sentences = low[cell_rows] + place
        step_count = int(self.generated.lengths[cell_sentences].sum()) // _TOKENS_PER_STEP + 1
        parts = []
        for cells in torch.arange(len(cell_rows), device=device).tensor_split(step_count):
            text = self.generated.select(cell_sentences[cells])
            word = text.values[:, None]  # [tokens, 1]
            row = (cell_rows[cells] + first_row).repeat_interleave(text.lengths)[:, None]  # [tokens, 1]
            earlier = row - 1 - torch.arange(longest, device=device)  # [tokens, longest] given sentences, nearest first
            given_words = self.given.offsets[row] - self.given.offsets[earlier.clamp(min=0)]
            factors = self.floors[word] + (self.null[word] + sums.get(earlier, word).cumsum(1)) / (given_words + 1)
            parts.append(text.with_values(factors.double().log()).sums())
        return torch.cat(parts)

    def gains(self, given_ends: Tensor, generated_ends: Tensor, shapes: Tensor) -> Tensor:
        """Returns [points, shapes] the gains of the beads that end before those given and generated sentences.

        `shapes` [shapes, 2] has each bead's numbers of given and generated sentences. A gap gains nothing.
        """
        most_given, most_generated = shapes.amax(0).tolist()
        first_row = max(1, int(given_ends.min()))
        if first_row > len(self.given):
            return self.floors.new_zeros(len(given_ends), len(shapes))

        # 1. Find the run of generated sentences that each row's beads reach: [rows].
        row = (given_ends - first_row).clamp(min=0)
        low = generated_ends.new_full((int(row.max()) + 1,), len(self.generated))
        low.scatter_reduce_(0, row, (generated_ends - most_generated).clamp(min=0), "amin")
        high = torch.zeros_like(low).scatter_reduce_(0, row, generated_ends, "amax")
        offsets = offsets_of((high - low).clamp(min=0))

        # 2. Generated sentences are independent, so a bead's gain is a difference of two running totals.
        sentence_gains = self._sentence_gains(first_row, low, offsets, most_given)
        totals = pad(sentence_gains.T.cumsum(1), (1, 0))  # [given sentences in the bead - 1, cells + 1]
        end_cell = offsets[row] + generated_ends - low[row]
        columns = []
        for given_size, generated_size in shapes.tolist():
            if given_size and generated_size:
                running = totals[given_size - 1]
                start_cell = (end_cell - generated_size).clamp(min=0)
                columns.append((running.take(end_cell) - running.take(start_cell)).float())
            else:
                columns.append(self.floors.new_zeros(len(end_cell)))
        return torch.stack(columns, 1)
