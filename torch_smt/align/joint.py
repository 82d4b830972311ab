"""Both directions of alignment over one table of link counts c(s, t). For P(s | t), and likewise in reverse:

t(s | t)    = (c(s, t) + spelling(s, t) + α stem(s | t)) / (c(t) + α)
stem(s | t) = (P(s | stem of s) c(stem of s, stem of t) + β / words) / (c(stem of t) + β)

While training, a cell's own link from the last pass is taken out of all four counts, so that a rare word cannot
vouch for itself. Fertility enters by mean field: t(s | t) is multiplied by what one more link would cost t,
given the links that its other cells had in the last pass.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.align.word_columns import (
    FERTILITY_MORE,
    FERTILITY_ONE,
    FERTILITY_ZERO,
    LINKS,
    STEM_LINKS,
    STEM_SHARE,
    STEM_SMOOTHING,
    UNIFORM,
    UNIGRAM,
    WORD_SMOOTHING,
)
from torch_smt.corpus.batches import PairBatch
from torch_smt.models.base import AlignmentModel, Emissions, Expectation
from torch_smt.models.diagonal import DiagonalModel
from torch_smt.models.hmm import Hmm
from torch_smt.runtime.device import uses_kernels


@dataclass(frozen=True)
class JointModel:
    cells: Tensor  # [slots, 2] c(s, t) + spelling(s, t), and c(stem of s, stem of t)
    words: tuple[Tensor, Tensor]  # [words, `WordColumns`] for src, then tgt
    directions: tuple[AlignmentModel, AlignmentModel]  # of P(src | tgt), then of P(tgt | src)

    def _emissions(self, side: int, batch: PairBatch, cells: Tensor, last: Tensor | None, own: Tensor) -> Emissions:
        """`batch` has the words that `side` produces as its src."""
        generated, conditioning = self.words[side][batch.src][:, None], self.words[1 - side][batch.tgt]
        stem = (cells[..., 1] - own).clamp(min=0) * generated[..., STEM_SHARE] + STEM_SMOOTHING * generated[
            ..., UNIFORM
        ]
        stem /= (conditioning[..., STEM_LINKS] - own).clamp(min=0) + STEM_SMOOTHING
        words = (cells[..., 0] - own).clamp(min=0) + WORD_SMOOTHING * stem
        words /= (conditioning[..., LINKS] - own).clamp(min=0) + WORD_SMOOTHING
        if last is not None:
            taken = (last.sum(0) - last).clamp(0, 1)
            words *= torch.lerp(conditioning[..., FERTILITY_ONE], 2 * conditioning[..., FERTILITY_MORE], taken)
            words /= torch.lerp(conditioning[..., FERTILITY_ZERO], conditioning[..., FERTILITY_ONE], taken)
        return Emissions(
            words * (batch.src_mask[:, None] & batch.tgt_mask), generated[:, 0, :, UNIGRAM] * batch.src_mask
        )

    def _expect(self, side: int, batch: PairBatch, slots: Tensor, last: Tensor | None, leave_out: bool) -> Expectation:
        if side:
            batch, slots, last = batch.swapped(), slots.transpose(0, 1), None if last is None else last.transpose(0, 1)
        own = last if leave_out and last is not None else self.cells.new_zeros(())
        model = self.directions[side]
        # A model with fertility of its own does not need the mean field.
        emissions = self._emissions(side, batch, self.cells[slots], None if "fertility" in model.tables else last, own)
        return model.expect(batch, emissions)

    def _fits_the_kernel(self) -> bool:
        """It has the mathematics of two plain HMMs or diagonal models built in, and one set of parameters for both."""
        first, second = self.directions
        if type(first) is Hmm and type(second) is Hmm:
            return first.null_probability == second.null_probability
        if type(first) is DiagonalModel and type(second) is DiagonalModel:
            alike = (first.tension, first.null_probability) == (second.tension, second.null_probability)
            return alike and not (first.learn_tension or second.learn_tension)
        return False

    def _expect_fused(
        self, batch: PairBatch, slots: Tensor, last: Tensor | None, leave_out: bool, learn: bool
    ) -> list[Expectation]:
        from torch_smt.align import joint_kernels

        model = self.directions[0]
        assert isinstance(model, Hmm | DiagonalModel)
        tension = 0.0 if isinstance(model, Hmm) else model.tension
        jumps = [direction.tables.get("jumps", self.cells[:0]) for direction in self.directions]
        links, scales, counts = joint_kernels.expect_both(
            self.cells.numpy(),
            slots.flatten(0, 1).numpy(),
            (self.cells[:0] if last is None else last.flatten(0, 1)).numpy(),
            (batch.src_ids.numpy(), batch.tgt_ids.numpy()),
            (self.words[0].numpy(), self.words[1].numpy()),
            (jumps[0].numpy(), jumps[1].numpy()),
            model.null_probability,
            tension,
            leave_out,
            learn,
        )
        directions = []
        for side in (0, 1):
            posterior, used = torch.from_numpy(links[side]).view(batch.shape), torch.from_numpy(counts[side])
            tables = {"jumps": (torch.arange(used.numel()), used)} if used.numel() else {}
            log_likelihood = torch.from_numpy(scales[side]).log().sum(0)
            directions.append(Expectation(posterior.transpose(0, side), posterior[:0, 0], log_likelihood, tables))
        return directions

    def expect(
        self, batch: PairBatch, slots: Tensor, last: Tensor | None, leave_out: bool = False, learn: bool = True
    ) -> list[Expectation]:
        """Each direction's E-step, its own src axis first. `last` [src, tgt, batch] are the last pass's links.

        Only `links`, `log_likelihood` and, if `learn`, `counts` are filled in.
        """
        if uses_kernels(slots.device) and self._fits_the_kernel():
            expectations = self._expect_fused(batch, slots, last, leave_out, learn)
        else:
            expectations = [self._expect(side, batch, slots, last, leave_out) for side in (0, 1)]
        if "fertility" not in self.directions[0].tables and last is not None:
            # The mean field prices links against leaving every word with fertility zero.
            for expectation, words, conditioning in zip(expectations, self.words[::-1], (batch.tgt, batch.src)):
                expectation.log_likelihood.add_(
                    (words.take(conditioning * words.shape[1] + FERTILITY_ZERO).log() * (conditioning > 0)).sum(0)
                )
        return expectations
