"""The HMM of Vogel, Ney and Tillmann (1996), with a null word and jumps that depend on a word's class.

P(src, a | tgt) = prod_j [p0 t(src_j | null)  or  (1 - p0) jump(a_j | last) t(src_j | tgt_aj)] jump(end | last)

`last` is the latest tgt position used, at first the one before the sentence; `end` is the one after it.
jump(i | last) ∝ table[class of tgt_last, i - last], over the sentence's positions and its end.
"""

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.models.base import NULL, TINY, AlignmentModel, Emissions, Expectation, smoothed
from torch_smt.runtime.device import uses_kernels

MAX_JUMP = 10
"""Longer jumps share the table's outer entries, which they divide evenly."""
_CLASS_SMOOTHING = 50.0


class Hmm(AlignmentModel):
    name = "HMM"

    def __init__(self, device: torch.device, null_probability: float = 0.2, classes: Tensor | None = None) -> None:
        """`classes` [tgt words] numbers them from 1; class 0 is the start of the sentence."""
        self.null_probability = null_probability
        self.classes = classes
        jumps = torch.arange(-MAX_JUMP, MAX_JUMP + 1, device=device)
        start = 1 / (1 + (jumps - 1).abs()) ** 1.5
        self.tables = {"jumps": (start / start.sum()).repeat(2 if classes is None else int(classes.max()) + 1, 1)}

    def _state_classes(self, batch: PairBatch) -> Tensor:
        """[start + tgt, batch]"""
        known = self.classes
        words = torch.ones_like(batch.tgt) if known is None else known.take(batch.tgt.clamp(max=len(known) - 1))
        return torch.cat([torch.zeros_like(words[:1]), words])

    def _transitions(self, batch: PairBatch) -> tuple[Tensor, Tensor]:
        """[start + tgt, tgt + end, batch] probabilities, and their places in the table."""
        places = torch.arange(len(batch.tgt) + 1, device=batch.tgt.device)
        jumps = (places - places[:, None] + 1)[:, :, None]
        entries = self._state_classes(batch)[:, None] * (2 * MAX_JUMP + 1) + (
            jumps.clamp(-MAX_JUMP, MAX_JUMP) + MAX_JUMP
        )
        far_back = (places - MAX_JUMP)[:, None, None].clamp(min=1)
        far_ahead = (batch.tgt_lengths - places[:, None] + 2 - MAX_JUMP)[:, None].clamp(min=1)
        sharing = torch.where(jumps <= -MAX_JUMP, far_back, torch.where(jumps >= MAX_JUMP, far_ahead, 1))
        weights = self.tables["jumps"].take(entries) / sharing * (places[:, None] <= batch.tgt_lengths)
        return weights / weights.sum(1, keepdim=True), entries

    def _step_weights(self, batch: PairBatch, emissions: Emissions) -> tuple[Tensor, Tensor]:
        """Past a sentence's end the chain stays put with weight 1."""
        null = torch.where(batch.src_mask, emissions.null * self.null_probability, 1.0)
        return emissions.words * (1 - self.null_probability), null

    @staticmethod
    def _endings(batch: PairBatch, transitions: Tensor) -> tuple[Tensor, Tensor]:
        ends = batch.tgt_lengths.expand(len(transitions), 1, -1)
        return transitions.gather(1, ends)[:, 0], ends

    def _expect_fused(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        from torch_smt.models import kernels

        words, null = self._step_weights(batch, emissions)
        lengths, table = batch.tgt_lengths[None].float(), self.tables["jumps"]
        arrays = (
            part.contiguous().numpy()
            for part in (table, self._state_classes(batch), lengths, words.flatten(0, 1), null)
        )
        links, scales, jumps = map(torch.from_numpy, kernels.hmm_expect(*arrays))
        links = links.view(batch.shape)
        unlinked = (1 - links.sum(1)).clamp(min=0) * batch.src_mask
        return Expectation(links, unlinked, scales.log().sum(0), {"jumps": (torch.arange(jumps.numel()), jumps)})

    def expect(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        if uses_kernels(batch.src.device):
            return self._expect_fused(batch, emissions)
        width, height, size = batch.shape
        transitions, entries = self._transitions(batch)
        moves, (ending, ends) = transitions[:, :height], self._endings(batch, transitions)
        words, null = self._step_weights(batch, emissions)
        forward = words.new_zeros(width + 1, height + 1, size)  # scaled P(src up to j, last)
        forward[0, 0] = 1
        arrived, scales = torch.empty_like(words), torch.empty_like(null)
        for j in range(width):
            arrived[j] = (forward[j, :, None] * moves).sum(0) * words[j]
            scales[j] = (arrived[j].sum(0) + null[j]).clamp(min=TINY)
            forward[j + 1] = forward[j] * null[j]
            forward[j + 1, 1:] += arrived[j]
            forward[j + 1] /= scales[j]
        closing = (forward[width] * ending).sum(0).clamp(min=TINY)
        backward = ending / closing
        used = torch.zeros_like(transitions)
        for j in reversed(range(width)):
            backward = backward / scales[j]
            arrived[j] *= backward[1:]
            onward = moves * (words[j] * backward[1:])  # [start + tgt, tgt, batch]
            used[:, :height].addcmul_(forward[j, :, None], onward)
            backward = onward.sum(1) + backward * null[j]
        used.scatter_add_(1, ends, (forward[width] * ending / closing)[:, None])
        unlinked = (1 - arrived.sum(1)).clamp(min=0) * batch.src_mask
        return Expectation(arrived, unlinked, scales.log().sum(0) + closing.log(), {"jumps": (entries, used)})

    def maximize(self, counts: dict[str, Tensor]) -> None:
        overall = counts["jumps"].sum(0) + 0.5
        self.tables["jumps"] = smoothed(counts["jumps"], overall / overall.sum(), _CLASS_SMOOTHING)

    def best(self, batch: PairBatch, emissions: Emissions) -> Tensor:
        width, height, size = batch.shape
        transitions, _ = self._transitions(batch)
        moves = transitions[:, :height].log()
        words, null = (weights.log() for weights in self._step_weights(batch, emissions))
        scores = words.new_full((width + 1, height + 1, size), -torch.inf)
        scores[0, 0] = 0
        linked = torch.zeros_like(scores, dtype=torch.bool)
        for j in range(width):
            arriving = (scores[j, :, None] + moves).amax(0) + words[j]
            scores[j + 1] = scores[j] + null[j]
            linked[j, 1:] = arriving > scores[j + 1, 1:]
            scores[j + 1, 1:] = torch.maximum(scores[j + 1, 1:], arriving)
        # Finding each predecessor again is cheaper than an argmax over every transition above.
        state = (scores[width] + self._endings(batch, transitions)[0].log()).max(0).indices
        alignment = torch.full_like(batch.src, NULL)
        for j in reversed(range(width)):
            is_link = linked[j].gather(0, state[None])[0]
            alignment[j] = torch.where(is_link, state - 1, NULL)
            into = moves.gather(1, (state - 1).clamp(min=0).expand(height + 1, 1, -1))[:, 0]
            state = torch.where(is_link, (scores[j] + into).max(0).indices, state)
        return alignment
