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
    conditioning: Ragged  # by sentence
    generated: Ragged
    words: Ragged  # by conditioning word: the generated words that it has a ratio for
    ratios: Tensor  # like words.values
    floors: Tensor  # [generated words]
    null: Tensor

    @classmethod
    def of(
        cls, conditioning: Ragged, generated: Ragged, ratios: SparseTable, floors: Tensor, null: Tensor
    ) -> "WordEvidence":
        rows, columns = split_keys(ratios.keys)
        size = int(conditioning.values.max()) + 1 if len(conditioning.values) else 0
        words = Ragged.from_lengths(columns.int(), torch.bincount(rows, minlength=size))
        return cls(conditioning, generated, words, ratios.values.float(), floors.float(), null.float())

    def in_blocks(self, conditioning_cuts: Tensor, generated_cuts: Tensor) -> "WordEvidence":
        """With runs of sentences for sentences. Only words that are found count, since blocks overlap in part."""
        conditioning, generated = (
            Ragged(side.values, side.offsets[cuts])
            for side, cuts in ((self.conditioning, conditioning_cuts), (self.generated, generated_cuts))
        )
        return replace(self, conditioning=conditioning, generated=generated, floors=torch.ones_like(self.floors))

    def _sentence_gains(self, first_row: int, low: Tensor, offsets: Tensor, longest: int) -> Tensor:
        """[cells, longest] for each row's generated sentences from `low`, given the 1, 2, ... before the row."""
        if uses_kernels(low.device):
            from torch_smt.sentences import kernels

            texts = ((side.values.numpy(), side.offsets.numpy()) for side in (self.conditioning, self.generated))
            table = self.words.values.numpy(), self.ratios.numpy(), self.words.offsets.numpy()
            rest = self.floors.numpy(), self.null.numpy(), first_row, low.numpy(), offsets.numpy(), longest
            return torch.from_numpy(kernels.sentence_gains(*texts, table, *rest))
        sentences = torch.arange(max(0, first_row - longest), first_row + len(low) - 1, device=low.device)
        text = self.conditioning.select(sentences)
        entries = self.words.select(text.values)
        owners = sentences.repeat_interleave(text.lengths).repeat_interleave(entries.lengths)
        sums = SparseTable.summed(
            pair_keys(owners, entries.values), self.words.with_values(self.ratios).select(text.values).values
        )
        rows, place = spread(offsets.diff())
        generated, parts = low[rows] + place, []
        for cells in torch.arange(len(rows), device=low.device).tensor_split(
            int(self.generated.lengths[generated].sum()) // _TOKENS_PER_STEP + 1
        ):
            text = self.generated.select(generated[cells])
            row, word = (rows[cells] + first_row).repeat_interleave(text.lengths)[:, None], text.values[:, None]
            earlier = row - 1 - torch.arange(longest, device=low.device)
            sizes = self.conditioning.offsets[row] - self.conditioning.offsets[earlier.clamp(min=0)] + 1
            ratios = self.floors[word] + (self.null[word] + sums.get(earlier, word).cumsum(1)) / sizes
            parts.append(text.with_values(ratios.double().log()).sums())
        return torch.cat(parts)

    def gains(self, i: Tensor, j: Tensor, shapes: Tensor) -> Tensor:
        """[points, shapes] for beads of (conditioning, generated) sentences that end before i and j."""
        (longest, reach), first_row = shapes.amax(0).tolist(), max(1, int(i.min()))
        row = (i - first_row).clamp(min=0)
        low = j.new_full((int(row.max()) + 1,), len(self.generated)).scatter_reduce_(
            0, row, (j - reach).clamp(min=0), "amin"
        )
        offsets = offsets_of((torch.zeros_like(low).scatter_reduce_(0, row, j, "amax") - low).clamp(min=0))
        if first_row > len(self.conditioning):
            return self.floors.new_zeros(len(i), len(shapes))
        totals = torch.nn.functional.pad(self._sentence_gains(first_row, low, offsets, longest).T.cumsum(1), (1, 0))
        end = offsets[row] + j - low[row]
        columns = [
            (totals[conditioning - 1].take(end) - totals[conditioning - 1].take((end - generated).clamp(min=0))).float()
            if conditioning and generated
            else end * 0.0
            for conditioning, generated in shapes.tolist()
        ]
        return torch.stack(columns, 1)
