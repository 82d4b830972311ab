"""Both directions of alignment over one table of link counts c(s, t). For P(s | t), and likewise in reverse:

t(s | t)    = (c(s, t) + spelling(s, t) + α stem(s | t)) / (c(t) + α)
stem(s | t) = (P(s | stem of s) c(stem of s, stem of t) + β / words) / (c(stem of t) + β)

While training, a cell's own link from the last pass is taken out of all four counts, so that a rare word cannot
vouch for itself. Fertility enters by mean field: t(s | t) is multiplied by what one more link would cost t,
given the links that its other cells had in the last pass.
"""

from dataclasses import dataclass
from functools import cached_property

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
from torch_smt.runtime.gpu_kernels import gpu_kernels
from torch_smt.tensors.groups import sum_by
from torch_smt.text.vocabulary import PAD

_TRITON_KERNEL = "the E-step's kernel"
_LONGEST_FOR_TRITON = 126
"""The transitions of a longer sentence do not fit in a program's registers."""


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

    @cached_property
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

    def _expect_on_gpu(
        self, side: int, batch: PairBatch, slots: Tensor, last: Tensor | None, leave_out: bool, learn: bool
    ) -> Expectation:
        model = self.directions[side]
        assert isinstance(model, Hmm | DiagonalModel)
        jumps, tension = (model.jumps, 0.0) if isinstance(model, Hmm) else (None, self._tension)

        def fused() -> list[Tensor]:
            from torch_smt.align import triton_kernels

            inputs = self.cells, slots, last, (batch.src_ids, batch.tgt_ids), self.words, jumps
            return triton_kernels.expect(side, *inputs, model.null_probability, tension, leave_out, learn)

        def plain() -> list[Tensor]:
            found = self._expect(side, batch, slots, last, leave_out)
            counts = [sum_by(*found.counts["jumps"], jumps.numel())] if learn and jumps is not None else []
            return [found.links.transpose(0, side), found.log_likelihood, *counts]

        variant = f"{model.name} {max(15, batch.shape[1 - side] + 1).bit_length()} {last is None} {learn}"
        links, log_likelihood, *counts = gpu_kernels.run(_TRITON_KERNEL, fused, plain, variant)
        tables = {"jumps": (self._jump_places[side], counts[0])} if counts else {}
        return Expectation(links.transpose(0, side), links[:0, 0], log_likelihood, tables)

    @cached_property
    def _jump_places(self) -> list[Tensor]:
        return [torch.arange(model.tables["jumps"].numel(), device=self.cells.device) for model in self.directions]

    @cached_property
    def _fertility_zero_logs(self) -> list[Tensor]:
        logs = [words[:, FERTILITY_ZERO].log() for words in self.words]
        for side in logs:
            side[PAD].zero_()
        return logs

    @cached_property
    def _tension(self) -> float:
        """Read once, since the host must wait for it."""
        return float(self.directions[0].tables["tension"][0])

    def expect(
        self, batch: PairBatch, slots: Tensor, last: Tensor | None, leave_out: bool = False, learn: bool = True
    ) -> list[Expectation]:
        """Each direction's E-step, its own src axis first. `last` [src, tgt, batch] are the last pass's links.

        Only `links` and, if `learn`, `counts` or else `log_likelihood` are filled in.
        """
        on_gpu = gpu_kernels.is_on(_TRITON_KERNEL, slots.device) and max(batch.shape[:2]) <= _LONGEST_FOR_TRITON
        if on_gpu and self._fits_the_kernel:
            expectations = [self._expect_on_gpu(side, batch, slots, last, leave_out, learn) for side in (0, 1)]
        elif uses_kernels(slots.device) and self._fits_the_kernel:
            expectations = self._expect_fused(batch, slots, last, leave_out, learn)
        else:
            expectations = [self._expect(side, batch, slots, last, leave_out) for side in (0, 1)]
        if "fertility" not in self.directions[0].tables and last is not None and not learn:
            # The mean field prices links against leaving every word with fertility zero.
            for expectation, logs, words in zip(
                expectations, self._fertility_zero_logs[::-1], (batch.tgt_ids, batch.src_ids)
            ):
                expectation.log_likelihood.add_(logs[words].sum(0))
        return expectations
