"""The HMM of Vogel, Ney and Tillmann (1996), with a null word and jumps that depend on a word's class.

P(src, a | tgt) = prod_j [p0 t(src_j | null)  or  (1 - p0) jump(a_j | last) t(src_j | tgt_aj)] jump(end | last)

`last` is the latest tgt position used, at first the one before the sentence; `end` is the one after it.
jump(i | last) ∝ table[class of tgt_last, i - last], over the sentence's positions and its end.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.corpus.batches import PairBatch
from torch_smt.models.base import NULL, TINY, AlignmentModel, Emissions, Expectation, smoothed
from torch_smt.runtime.device import uses_kernels
from torch_smt.runtime.errors import require

MAX_JUMP = 10
"""Longer jumps share the table's outer entries, which they divide evenly."""
_CLASS_SMOOTHING = 50.0
_NEVER = -1e9


class Hmm(AlignmentModel):
    """The HMM of Vogel, Ney and Tillmann (1996): each link depends on its distance from the one before.

    Args:
        null_probability: that a src word comes from the null word.
        classes: [tgt words] a class from 1 for each id, on which the jump from that word depends.
    """

    name = "HMM"

    def __init__(self, null_probability: float = 0.2, classes: Tensor | None = None) -> None:
        require(0 < null_probability < 1, f"null_probability must be between 0 and 1, not {null_probability}")
        require(classes is None or int(classes.min()) >= 0, "word classes cannot be negative")
        self.null_probability = null_probability
        self.classes = classes
        jumps = torch.arange(-MAX_JUMP, MAX_JUMP + 1, device=None if classes is None else classes.device)
        start = 1 / (1 + (jumps - 1).abs()) ** 1.5
        self.tables = {"jumps": (start / start.sum()).repeat(2 if classes is None else int(classes.max()) + 1, 1)}

    @property
    def jumps(self) -> Tensor:
        """[classes, 21] P(a jump of -10 to 10 | the last linked word's class). A jump of 1 is to the next word.

        Row 0 is the start of the sentence. Without classes, row 1 serves all words. The outer columns hold all longer
        jumps too.
        """
        return self.tables["jumps"]

    def _state_classes(self, batch: PairBatch) -> Tensor:
        """[start + tgt, batch]"""
        known = self.classes
        words = torch.ones_like(batch.tgt) if known is None else known.take(batch.tgt.clamp(max=len(known) - 1))
        return torch.cat([torch.zeros_like(words[:1]), words])

    def transitions(self, batch: PairBatch) -> tuple[Tensor, Tensor]:
        """[start + tgt, tgt + end, batch] probabilities of each move, and their indices in the flattened `jumps`."""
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

    def step_weights(self, batch: PairBatch, emissions: Emissions) -> tuple[Tensor, Tensor]:
        """[src, tgt, batch] the weight of each link, and [src, batch] of the null word, which is 1 on padding."""
        null = torch.where(batch.src_mask, emissions.null * self.null_probability, 1.0)
        return emissions.words * (1 - self.null_probability), null

    @staticmethod
    def _endings(batch: PairBatch, transitions: Tensor) -> tuple[Tensor, Tensor]:
        ends = batch.tgt_lengths.expand(len(transitions), 1, -1)
        return transitions.gather(1, ends)[:, 0], ends

    def _expect_fused(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        from torch_smt.models import kernels

        words, null = self.step_weights(batch, emissions)
        lengths, table = batch.tgt_lengths[None].float(), self.jumps
        fits = self.classes is None or int(self.classes.max()) < len(table)  # the kernel does not check
        require(
            fits and len(table) > (self.classes is None) and table.shape[1] == 2 * MAX_JUMP + 1,
            "the jumps do not fit the word classes",
        )
        arrays = (
            part.contiguous().numpy()
            for part in (table, self._state_classes(batch), lengths, words.flatten(0, 1), null)
        )
        links, scales, jumps = map(torch.from_numpy, kernels.hmm_expect(*arrays))
        links = links.view(batch.shape)
        unlinked = (1 - links.sum(1)).clamp(min=0) * batch.src_mask
        return Expectation(links, unlinked, scales.log().sum(0), {"jumps": (torch.arange(jumps.numel()), jumps)})

    def expect(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        if uses_kernels(batch.src.device) and type(self).transitions is Hmm.transitions:  # the kernel has its own
            return self._expect_fused(batch, emissions)
        width, height, size = batch.shape
        transitions, entries = self.transitions(batch)
        moves, (ending, ends) = transitions[:, :height], self._endings(batch, transitions)
        words, null = self.step_weights(batch, emissions)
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

    def log_likelihood(
        self,
        log_emissions: Tensor,
        src_lengths: Tensor,
        tgt_lengths: Tensor,
        *,
        log_null: Tensor | None = None,
        tgt: Tensor | None = None,
    ) -> Tensor:
        """[batch] log P(src | tgt), summed over all alignments. Its gradient in the emissions is the links' posteriors.

        Args:
            log_emissions: [batch, src, tgt] log P(src word | tgt word), from any model. Padding is not read.
            src_lengths: [batch].
            tgt_lengths: [batch].
            log_null: [batch, src] log P(src word | null). Without it there is no null word.
            tgt: [batch, tgt] ids, if the model has classes.

        Raises:
            SmtError: if the shapes do not fit, or the classes need `tgt`.
        """
        require(log_emissions.dim() == 3, "log_emissions must be [batch, src, tgt]")
        (size, width, height), device = log_emissions.shape, log_emissions.device
        require(src_lengths.shape == tgt_lengths.shape == (size,), "the lengths must be [batch]")
        require(log_null is None or log_null.shape == (size, width), "log_null must be [batch, src]")
        require(tgt is not None or self.classes is None, "a model with word classes needs the tgt ids")
        src_mask = torch.arange(width, device=device)[:, None] < src_lengths
        tgt_mask = torch.arange(height, device=device)[:, None] < tgt_lengths
        ids = tgt_mask.int() if tgt is None else tgt.T.int()
        batch = PairBatch(torch.arange(size, device=device), src_mask.int(), ids, src_lengths, tgt_lengths)
        transitions = self.transitions(batch)[0].to(torch.promote_types(log_emissions.dtype, torch.float32))
        # Finite, since the gradient of a sum of nothing but log 0 is nan.
        moves, ending = (
            p.log().clamp(min=_NEVER) for p in (transitions[:, :height], self._endings(batch, transitions)[0])
        )
        words = torch.where(src_mask[:, None] & tgt_mask, log_emissions.permute(1, 2, 0), _NEVER).clamp(min=_NEVER)
        null = moves.new_full((width, size), _NEVER)
        if log_null is not None:
            words, null = words + math.log1p(-self.null_probability), log_null.T + math.log(self.null_probability)
        null = torch.where(src_mask, null, 0).clamp(min=_NEVER)
        forward = pad(moves.new_zeros(1, size), (0, 0, 0, height), value=_NEVER)  # [start + tgt, batch]
        for j in range(width):
            arrived = (forward[:, None] + moves).logsumexp(0) + words[j]
            forward = torch.logaddexp(forward + null[j], pad(arrived, (0, 0, 1, 0), value=_NEVER))
        return (forward + ending).logsumexp(0)

    def maximize(self, counts: dict[str, Tensor]) -> None:
        overall = counts["jumps"].sum(0) + 0.5
        self.tables["jumps"] = smoothed(counts["jumps"], overall / overall.sum(), _CLASS_SMOOTHING)

    def best(self, batch: PairBatch, emissions: Emissions) -> Tensor:
        width, height, size = batch.shape
        transitions, _ = self.transitions(batch)
        moves = transitions[:, :height].log()
        words, null = (weights.log() for weights in self.step_weights(batch, emissions))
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
