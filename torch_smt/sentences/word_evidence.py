"""Model 1 as a ratio: how much likelier one side's words are given the other's than by their frequencies.

gain = sum over made words w of log(floor(w) + (null(w) + sum over given words s of ratio(s, w)) / (given words + 1))
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torch_smt.runtime.device import uses_kernels
from torch_smt.tensors.lookup import SparseTable, pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged, offsets_of, spread

_TOKENS_PER_STEP = 2**22


@dataclass(frozen=True)
class WordEvidence:
    given: Ragged  # by sentence
    made: Ragged
    words: Ragged  # by given word: the made words that it has a ratio for
    ratios: Tensor  # like words.values
    floors: Tensor  # [made words]
    null: Tensor

    @classmethod
    def of(cls, given: Ragged, made: Ragged, ratios: SparseTable, floors: Tensor, null: Tensor) -> "WordEvidence":
        rows, columns = split_keys(ratios.keys)
        size = int(given.values.max()) + 1 if len(given.values) else 0
        words = Ragged.from_lengths(columns.int(), torch.bincount(rows, minlength=size))
        return cls(given, made, words, ratios.values.float(), floors.float(), null.float())

    def in_blocks(self, given_cuts: Tensor, made_cuts: Tensor) -> "WordEvidence":
        """With runs of sentences for sentences. Only words that are found count, since blocks overlap in part."""
        given, made = (
            Ragged(side.values, side.offsets[cuts]) for side, cuts in ((self.given, given_cuts), (self.made, made_cuts))
        )
        return replace(self, given=given, made=made, floors=torch.ones_like(self.floors))

    def _sentence_gains(self, first_row: int, low: Tensor, offsets: Tensor, longest: int) -> Tensor:
        """[cells, longest] for each row's made sentences from `low`, given the 1, 2, ... sentences before the row."""
        if uses_kernels(low.device):
            from torch_smt.sentences import kernels

            texts = ((side.values.numpy(), side.offsets.numpy()) for side in (self.given, self.made))
            table = self.words.values.numpy(), self.ratios.numpy(), self.words.offsets.numpy()
            rest = self.floors.numpy(), self.null.numpy(), first_row, low.numpy(), offsets.numpy(), longest
            return torch.from_numpy(kernels.sentence_gains(*texts, table, *rest))
        sentences = torch.arange(max(0, first_row - longest), first_row + len(low) - 1, device=low.device)
        text = self.given.select(sentences)
        entries = self.words.select(text.values)
        owners = sentences.repeat_interleave(text.lengths).repeat_interleave(entries.lengths)
        sums = SparseTable.summed(
            pair_keys(owners, entries.values), self.words.with_values(self.ratios).select(text.values).values
        )
        rows, place = spread(offsets.diff())
        made, parts = low[rows] + place, []
        for cells in torch.arange(len(rows), device=low.device).tensor_split(
            int(self.made.lengths[made].sum()) // _TOKENS_PER_STEP + 1
        ):
            text = self.made.select(made[cells])
            row, word = (rows[cells] + first_row).repeat_interleave(text.lengths)[:, None], text.values[:, None]
            earlier = row - 1 - torch.arange(longest, device=low.device)
            sizes = self.given.offsets[row] - self.given.offsets[earlier.clamp(min=0)] + 1
            ratios = self.floors[word] + (self.null[word] + sums.get(earlier, word).cumsum(1)) / sizes
            parts.append(text.with_values(ratios.double().log()).sums())
        return torch.cat(parts)

    def gains(self, i: Tensor, j: Tensor, shapes: Tensor) -> Tensor:
        """[points, shapes] for beads of (given, made) sentences that end before given i and made j."""
        (longest, reach), first_row = shapes.amax(0).tolist(), max(1, int(i.min()))
        row = (i - first_row).clamp(min=0)
        low = j.new_full((int(row.max()) + 1,), len(self.made)).scatter_reduce_(
            0, row, (j - reach).clamp(min=0), "amin"
        )
        offsets = offsets_of((torch.zeros_like(low).scatter_reduce_(0, row, j, "amax") - low).clamp(min=0))
        if first_row > len(self.given):
            return self.floors.new_zeros(len(i), len(shapes))
        totals = torch.nn.functional.pad(self._sentence_gains(first_row, low, offsets, longest).T.cumsum(1), (1, 0))
        end = offsets[row] + j - low[row]
        columns = [
            (totals[given - 1].take(end) - totals[given - 1].take((end - made).clamp(min=0))).float()
            if given and made
            else end * 0.0
            for given, made in shapes.tolist()
        ]
        return torch.stack(columns, 1)
