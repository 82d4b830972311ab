"""The HMM of Vogel, Ney and Tillmann (1996), with a null word and jumps that depend on a word's class.

P(src, a | tgt) = prod_j [p0 t(src_j | null)  or  (1 - p0) jump(a_j | last) t(src_j | tgt_aj)] jump(end | last)

`last` is the latest tgt position used, at first the one before the sentence; `end` is the one after it.
jump(i | last) ∝ table[class of tgt_last, i - last], over the sentence's positions and its end.
"""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.corpus.batches import PairBatch
from torch_smt.models.base import NULL, TINY, AlignmentModel, Emissions, Expectation, smoothed
from torch_smt.runtime.device import arrays, uses_kernels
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
        device = None if classes is None else classes.device
        jumps = torch.arange(-MAX_JUMP, MAX_JUMP + 1, dtype=torch.float32, device=device)
        start = 1 / (1 + (jumps - 1).abs()) ** 1.5
        self.tables = {"jumps": (start / start.sum()).repeat(self._rows_needed(), 1)}

    def _rows_needed(self) -> int:
        return 2 if self.classes is None else int(self.classes.max()) + 1

    @property
    def jumps(self) -> Tensor:
        """[classes, 21] P(a jump of -10 to 10 | the last linked word's class). A jump of 1 is to the next word.

        Row 0 is the start of the sentence. Without classes, row 1 serves all words. The outer columns hold all longer
        jumps too.
        """
        return self.tables["jumps"]

    def _state_classes(self, batch: PairBatch) -> Tensor:
        """Returns [start + tgt, batch] the row of `jumps` for each state."""
        known = self.classes
        words = torch.ones_like(batch.tgt) if known is None else known.take(batch.tgt.clamp(max=len(known) - 1))
        return torch.cat([torch.zeros_like(words[:1]), words])

    def transitions(self, batch: PairBatch) -> tuple[Tensor, Tensor]:
        """[start + tgt, tgt + end, batch] probabilities of each move, and their indices in the flattened `jumps`."""
        # 1. Each move's entry in the table.
        places = torch.arange(len(batch.tgt) + 1, device=batch.tgt.device)
        jumps = (places - places[:, None] + 1)[:, :, None]  # [start + tgt, tgt + end, 1]
        columns = jumps.clamp(-MAX_JUMP, MAX_JUMP) + MAX_JUMP
        entries = self._state_classes(batch)[:, None] * (2 * MAX_JUMP + 1) + columns

        # 2. The long moves from a state divide the outer entries among themselves.
        far_back = (places - MAX_JUMP)[:, None, None].clamp(min=1)
        far_ahead = (batch.tgt_lengths - places[:, None] + 2 - MAX_JUMP)[:, None].clamp(min=1)
        sharing = torch.where(jumps <= -MAX_JUMP, far_back, torch.where(jumps >= MAX_JUMP, far_ahead, 1))

        # 3. The moves that stay inside the sentence, or go to its end, make a distribution.
        weights = self.tables["jumps"].take(entries) / sharing * (places[:, None] <= batch.tgt_lengths)
        return weights / weights.sum(1, keepdim=True), entries

    def step_weights(self, batch: PairBatch, emissions: Emissions) -> tuple[Tensor, Tensor]:
        """Returns [src, tgt, batch] the weight of each link, and [src, batch] that of null, which is 1 on padding."""
        null = torch.where(batch.src_mask, emissions.null * self.null_probability, 1.0)
        return emissions.words * (1 - self.null_probability), null

    @staticmethod
    def _endings(batch: PairBatch, transitions: Tensor) -> tuple[Tensor, Tensor]:
        """Returns [start + tgt, batch] the probability of ending from each state, and the index that gathered it."""
        ends = batch.tgt_lengths.expand(len(transitions), 1, -1)
        return transitions.gather(1, ends)[:, 0], ends

    def _suits_kernels(self, batch: PairBatch) -> bool:
        """The kernels work out the transitions themselves, so they cannot serve a subclass that has its own."""
        width, height, size = batch.shape
        moves = width * height * height * size
        return uses_kernels(batch.src_ids.device, moves) and type(self).transitions is Hmm.transitions

    def _kernel_arguments(self, batch: PairBatch, emissions: Emissions) -> tuple[Any, ...]:
        rows, columns = self.jumps.shape
        # The kernels do not check their indices.
        require(rows >= self._rows_needed() and columns == 2 * MAX_JUMP + 1, "the jumps do not fit the word classes")
        words, null = self.step_weights(batch, emissions)
        lengths = batch.tgt_lengths[None].float()
        return arrays(
            self.jumps.float(), self._state_classes(batch), lengths, words.flatten(0, 1).float(), null.float()
        )

    def _expect_fused(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        from torch_smt.models import kernels

        links, scales, jumps = map(torch.from_numpy, kernels.hmm_expect(*self._kernel_arguments(batch, emissions)))
        links = links.view(batch.shape)
        unlinked = (1 - links.sum(1)).clamp(min=0) * batch.src_mask
        return Expectation(links, unlinked, scales.log().sum(0), {"jumps": (torch.arange(jumps.numel()), jumps)})

    def expect(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        """The forward-backward algorithm. A state is `last`, which a word of the null word leaves as it is."""
        if self._suits_kernels(batch):
            return self._expect_fused(batch, emissions)
        width, height, size = batch.shape
        transitions, entries = self.transitions(batch)
        moves = transitions[:, :height]  # [start + tgt, tgt, batch]
        ending, ends = self._endings(batch, transitions)
        words, null = self.step_weights(batch, emissions)

        # 1. Forward: P(the src words before j, last), divided at each word by `scales` so that it sums to 1.
        forward = words.new_zeros(width + 1, height + 1, size)
        forward[0, 0] = 1
        links = torch.empty_like(words)  # [src, tgt, batch]; so far, the forward weight of each link
        scales = torch.empty_like(null)  # [src, batch]
        for j in range(width):
            links[j] = (forward[j, :, None] * moves).sum(0) * words[j]
            scales[j] = (links[j].sum(0) + null[j]).clamp(min=TINY)
            forward[j + 1] = forward[j] * null[j]
            forward[j + 1, 1:] += links[j]
            forward[j + 1] /= scales[j]
        closing = (forward[width] * ending).sum(0).clamp(min=TINY)  # [batch]

        # 2. Backward: P(the later src words and the end | last), on the same scales. It turns `links` into posteriors.
        backward = ending / closing  # [start + tgt, batch]
        jump_counts = torch.zeros_like(transitions)
        for j in reversed(range(width)):
            backward = backward / scales[j]
            links[j] *= backward[1:]
            onward = moves * (words[j] * backward[1:])  # [start + tgt, tgt, batch]
            jump_counts[:, :height].addcmul_(forward[j, :, None], onward)
            backward = onward.sum(1) + backward * null[j]

        # 3. The jump to the end counts too, and the null word has what the links leave.
        jump_counts.scatter_add_(1, ends, (forward[width] * ending / closing)[:, None])
        unlinked = (1 - links.sum(1)).clamp(min=0) * batch.src_mask
        return Expectation(links, unlinked, scales.log().sum(0) + closing.log(), {"jumps": (entries, jump_counts)})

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
        size, width, height = log_emissions.shape
        device = log_emissions.device
        require(src_lengths.shape == tgt_lengths.shape == (size,), "the lengths must be [batch]")
        require(log_null is None or log_null.shape == (size, width), "log_null must be [batch, src]")
        require(tgt is not None or self.classes is None, "a model with word classes needs the tgt ids")
        src_mask = torch.arange(width, device=device)[:, None] < src_lengths
        tgt_mask = torch.arange(height, device=device)[:, None] < tgt_lengths
        ids = tgt_mask.int() if tgt is None else tgt.T.int()
        batch = PairBatch(torch.arange(size, device=device), src_mask.int(), ids, src_lengths, tgt_lengths)
        transitions = self.transitions(batch)[0].to(torch.promote_types(log_emissions.dtype, torch.float32))
        # `_NEVER` is finite, since the gradient of a sum of nothing but log 0 is nan.
        moves = transitions[:, :height].log().clamp(min=_NEVER)  # [start + tgt, tgt, batch]
        ending = self._endings(batch, transitions)[0].log().clamp(min=_NEVER)  # [start + tgt, batch]
        words = torch.where(src_mask[:, None] & tgt_mask, log_emissions.permute(1, 2, 0), _NEVER).clamp(min=_NEVER)
        null = moves.new_full((width, size), _NEVER)
        if log_null is not None:
            words = words + math.log1p(-self.null_probability)
            null = log_null.T + math.log(self.null_probability)
        null = torch.where(src_mask, null, 0).clamp(min=_NEVER)
        forward = pad(moves.new_zeros(1, size), (0, 0, 0, height), value=_NEVER)  # [start + tgt, batch]
        for j in range(width):
            arrived = (forward[:, None] + moves).logsumexp(0) + words[j]
            forward = torch.logaddexp(forward + null[j], pad(arrived, (0, 0, 1, 0), value=_NEVER))
        return (forward + ending).logsumexp(0)

    def maximize(self, counts: dict[str, Tensor]) -> None:
        # A rare class falls back on the jumps of all classes together.
        overall = counts["jumps"].sum(0) + 0.5
        self.tables["jumps"] = smoothed(counts["jumps"], overall / overall.sum(), self._pseudo_counts(_CLASS_SMOOTHING))

    def best(self, batch: PairBatch, emissions: Emissions) -> Tensor:
        """The Viterbi algorithm."""
        if self._suits_kernels(batch):
            from torch_smt.models import kernels

            return torch.from_numpy(kernels.hmm_best(*self._kernel_arguments(batch, emissions)))
        width, height, size = batch.shape
        transitions, _ = self.transitions(batch)
        moves = transitions[:, :height].log()  # [start + tgt, tgt, batch]
        words, null = (weights.log() for weights in self.step_weights(batch, emissions))

        # 1. The best path's score into each state before word j, and whether that path has just made a link.
        scores = words.new_full((width + 1, height + 1, size), -torch.inf)
        scores[0, 0] = 0
        linked = torch.zeros_like(scores, dtype=torch.bool)
        for j in range(width):
            arriving = (scores[j, :, None] + moves).amax(0) + words[j]  # [tgt, batch]
            scores[j + 1] = scores[j] + null[j]
            linked[j, 1:] = arriving > scores[j + 1, 1:]
            scores[j + 1, 1:] = torch.maximum(scores[j + 1, 1:], arriving)

        # 2. Trace it back. Finding each predecessor again is cheaper than an argmax over every transition above.
        state = (scores[width] + self._endings(batch, transitions)[0].log()).max(0).indices  # [batch]
        alignment = torch.full_like(batch.src, NULL)
        for j in reversed(range(width)):
            is_link = linked[j].gather(0, state[None])[0]
            alignment[j] = torch.where(is_link, state - 1, NULL)
            into = moves.gather(1, (state - 1).clamp(min=0).expand(height + 1, 1, -1))[:, 0]  # [start + tgt, batch]
            state = torch.where(is_link, (scores[j] + into).max(0).indices, state)
        return alignment
