"""The E-step of both directions of alignment, over one table of link counts c(s, t).

A direction generates the words of one side, s, from those of the other, t:

t(s | t)    = (c(s, t) + spelling(s, t) + α stem(s | t)) / (c(t) + α)
stem(s | t) = (P(s | stem of s) c(stem of s, stem of t) + β / words) / (c(stem of t) + β)

While training, a cell's own link from the last pass is taken out of all four counts, so that a rare word cannot
vouch for itself. Fertility enters by mean field: t(s | t) is multiplied by what one more link would cost t,
given the links that its other cells had in the last pass. A prior over the cells, if there is one, multiplies
t(s | t) in both directions, and leaves the null word as it is.

A direction is numbered by the side that it generates: 0 is P(src | tgt), and 1 is P(tgt | src).
`JointModel.emissions` is the reference, which the CPU and GPU kernels are tested against.
"""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torch_smt.align.word_columns import FERTILITY_ZERO, STEM_SMOOTHING, WORD_SMOOTHING, WordColumns
from torch_smt.corpus.batches import PairBatch
from torch_smt.models.base import AlignmentModel, Emissions, Expectation
from torch_smt.models.diagonal import DiagonalModel
from torch_smt.models.hmm import Hmm
from torch_smt.runtime.device import uses_kernels
from torch_smt.runtime.gpu_kernels import gpu_kernels
from torch_smt.tensors.groups import sum_by
from torch_smt.text.vocabulary import PAD

_TRITON_KERNEL = "the E-step's kernel"
LONGEST_FOR_TRITON = 126
"""The transitions of a longer sentence do not fit in a program's registers."""


@dataclass(frozen=True)
class Cells:
    """A batch of pairs, with a cell for each src word and tgt word."""

    batch: PairBatch
    slots: Tensor  # int32 [src, tgt, batch] each cell's row of `JointModel.slot_counts`
    last_links: Tensor | None = None  # [src, tgt, batch] each cell's link in the pass before, if there was one
    are_counted: bool = False  # whether the model's counts hold those links, which must then be left out
    prior: Tensor | None = None  # float32 [src, tgt, batch] a factor on each cell's link; 1 says nothing

    def without_prior(self, pairs: Tensor) -> "Cells":
        """Returns the cells of those pairs of the batch, as the corpus alone would judge them."""
        batch = PairBatch(*(column[..., pairs] for column in vars(self.batch).values()))
        last_links = None if self.last_links is None else self.last_links[..., pairs]
        return Cells(batch, self.slots[..., pairs], last_links, self.are_counted)

    def swapped(self) -> "Cells":
        """Returns the same cells with the tgt axis first."""
        last_links = None if self.last_links is None else self.last_links.transpose(0, 1)
        prior = None if self.prior is None else self.prior.transpose(0, 1)
        return Cells(self.batch.swapped(), self.slots.transpose(0, 1), last_links, self.are_counted, prior)


@dataclass(frozen=True)
class Posteriors:
    """What the two directions found for some cells. Each has the axis of the side that it generates first."""

    cells: Cells
    directions: list[Expectation]

    @property
    def by_src(self) -> Tensor:
        """[src, tgt, batch] each src word's posterior over the tgt words."""
        return self.directions[0].links

    @property
    def by_tgt(self) -> Tensor:
        """[src, tgt, batch] each tgt word's posterior over the src words."""
        return self.directions[1].links.transpose(0, 1)


def _has_own_fertility(model: AlignmentModel) -> bool:
    """Such a model does without the mean field."""
    return "fertility" in model.tables


def _from_kernel(
    side: int, links: Tensor, log_likelihood: Tensor, counts: dict[str, tuple[Tensor, Tensor]]
) -> Expectation:
    """Takes links [src, tgt, batch]. The kernels leave out the null word's posteriors, which nothing here reads."""
    return Expectation(links.transpose(0, side), links[:0, 0], log_likelihood, counts)


@dataclass(frozen=True)
class JointModel:
    slot_counts: Tensor  # [slots, 2] c(s, t) + spelling(s, t), and c(stem of s, stem of t)
    word_tables: tuple[Tensor, Tensor]  # [words, `WordColumns`] for src, then tgt
    directions: tuple[AlignmentModel, AlignmentModel]

    def expect(self, cells: Cells, learn: bool = True) -> Posteriors:
        """Runs each direction's E-step. Its `counts` are filled in if `learn`, and its `log_likelihood` if not."""
        device = cells.slots.device
        suits_gpu = gpu_kernels.is_on(_TRITON_KERNEL, device) and max(cells.batch.shape[:2]) <= LONGEST_FOR_TRITON
        if suits_gpu and self._fits_the_kernels:
            found = [self._expect_on_gpu(side, cells, learn) for side in (0, 1)]
        elif uses_kernels(device, cells.slots.numel()) and self._fits_the_kernels:
            found = self._expect_fused(cells, learn)
        else:
            found = [self._expect_by_tensors(side, cells) for side in (0, 1)]

        if not learn and cells.last_links is not None and not _has_own_fertility(self.directions[0]):
            # The mean field has priced the links against leaving every given word with fertility zero.
            src_logs, tgt_logs = self._fertility_zero_logs
            found[0].log_likelihood.add_(tgt_logs[cells.batch.tgt_ids].sum(0))
            found[1].log_likelihood.add_(src_logs[cells.batch.src_ids].sum(0))
        return Posteriors(cells, found)

    def emissions(self, side: int, cells: Cells) -> Emissions:
        """Returns t(s | t) [generated, given, batch]. The generated side must be the first axis of `cells`."""
        batch, last_links = cells.batch, cells.last_links

        # 1. Look up the words, as [generated, 1, batch] and [given, batch], and the cells' counts.
        generated = WordColumns.of_rows(self.word_tables[side][batch.src][:, None])
        given = WordColumns.of_rows(self.word_tables[1 - side][batch.tgt])
        pair_links, stem_pair_links = self.slot_counts[cells.slots].unbind(-1)
        own_link = last_links if cells.are_counted and last_links is not None else pair_links.new_zeros(())

        def without_own_link(count: Tensor) -> Tensor:
            return (count - own_link).clamp(min=0)

        # 2. stem(s | t).
        by_stem = without_own_link(stem_pair_links) * generated.stem_share + STEM_SMOOTHING * generated.uniform
        by_stem /= without_own_link(given.stem_links) + STEM_SMOOTHING

        # 3. t(s | t), smoothed towards that.
        by_word = without_own_link(pair_links) + WORD_SMOOTHING * by_stem
        by_word /= without_own_link(given.links) + WORD_SMOOTHING

        # 4. The price of one more link: from fertility 0 to 1 if the given word is free, and from 1 to 2 if taken.
        if last_links is not None and not _has_own_fertility(self.directions[side]):
            taken = (last_links.sum(0) - last_links).clamp(0, 1)
            by_word *= torch.lerp(given.fertility_one, 2 * given.fertility_more, taken)
            by_word /= torch.lerp(given.fertility_zero, given.fertility_one, taken)

        # 5. The prior.
        if cells.prior is not None:
            by_word *= cells.prior

        is_real = batch.src_mask[:, None] & batch.tgt_mask
        return Emissions(words=by_word * is_real, null=generated.unigram[:, 0] * batch.src_mask)

    def _expect_by_tensors(self, side: int, cells: Cells) -> Expectation:
        if side == 1:
            cells = cells.swapped()
        return self.directions[side].expect(cells.batch, self.emissions(side, cells))

    @cached_property
    def _fits_the_kernels(self) -> bool:
        """The kernels know two plain HMMs or two diagonal models, with one set of parameters for both."""
        first, second = self.directions
        if type(first) is Hmm and type(second) is Hmm:
            return first.null_probability == second.null_probability
        if type(first) is DiagonalModel and type(second) is DiagonalModel:
            are_alike = (first.tension, first.null_probability) == (second.tension, second.null_probability)
            return are_alike and not (first.learn_tension or second.learn_tension)
        return False

    def _expect_fused(self, cells: Cells, learn: bool) -> list[Expectation]:
        from torch_smt.align import joint_kernels

        model, batch = self.directions[0], cells.batch
        assert isinstance(model, Hmm | DiagonalModel)
        nothing = self.slot_counts[:0]  # a kernel takes an empty array in place of None
        jumps = [direction.tables.get("jumps", nothing) for direction in self.directions]
        last_links = nothing if cells.last_links is None else cells.last_links.flatten(0, 1)
        prior = nothing if cells.prior is None else cells.prior.flatten(0, 1)
        links, scales, jump_counts = joint_kernels.expect_both(
            slot_counts=self.slot_counts.numpy(),
            slots=cells.slots.flatten(0, 1).numpy(),
            last_links=last_links.numpy(),
            prior=prior.contiguous().numpy(),
            ids=(batch.src_ids.numpy(), batch.tgt_ids.numpy()),
            word_tables=(self.word_tables[0].numpy(), self.word_tables[1].numpy()),
            jumps=(jumps[0].numpy(), jumps[1].numpy()),
            null_probability=model.null_probability,
            tension=self._tension,
            leave_out=cells.are_counted,
            learn=learn,
        )
        found = []
        for side in (0, 1):
            counts = {}
            if isinstance(model, Hmm):
                counts["jumps"] = self._jump_places[side], torch.from_numpy(jump_counts[side])
            log_likelihood = torch.from_numpy(scales[side]).log().sum(0)
            found.append(_from_kernel(side, torch.from_numpy(links[side]).view(batch.shape), log_likelihood, counts))
        return found

    def _expect_on_gpu(self, side: int, cells: Cells, learn: bool) -> Expectation:
        model, batch = self.directions[side], cells.batch
        assert isinstance(model, Hmm | DiagonalModel)
        jumps = model.jumps if isinstance(model, Hmm) else None
        ids = batch.src_ids, batch.tgt_ids

        def by_triton() -> list[Tensor]:
            from torch_smt.align import triton_kernels

            return triton_kernels.expect(
                side=side,
                slot_counts=self.slot_counts,
                slots=cells.slots,
                last_links=cells.last_links,
                prior=cells.prior,
                ids=ids,
                word_tables=self.word_tables,
                jumps=jumps,
                null_probability=model.null_probability,
                tension=self._tension,
                leave_out=cells.are_counted,
                learn=learn,
            )

        def by_tensors() -> list[Tensor]:
            found = self._expect_by_tensors(side, cells)
            results = [found.links.transpose(0, side), found.log_likelihood]
            if learn and jumps is not None:
                results.append(sum_by(*found.counts["jumps"], jumps.numel()))
            return results

        tile_bits = max(15, len(ids[1 - side]) + 1).bit_length()
        variant = f"{model.name} {tile_bits} {cells.last_links is None} {cells.prior is None} {learn}"
        links, log_likelihood, *jump_counts = gpu_kernels.run(_TRITON_KERNEL, by_triton, by_tensors, variant)
        counts = {"jumps": (self._jump_places[side], jump_counts[0])} if jump_counts else {}
        return _from_kernel(side, links, log_likelihood, counts)

    @cached_property
    def _jump_places(self) -> list[Tensor]:
        """The kernels count into a whole table of jumps, so the counts' indices are all its places."""
        device = self.slot_counts.device
        return [torch.arange(model.tables["jumps"].numel(), device=device) for model in self.directions]

    @cached_property
    def _fertility_zero_logs(self) -> list[Tensor]:
        logs = [table[:, FERTILITY_ZERO].log() for table in self.word_tables]
        for side in logs:
            side[PAD].zero_()
        return logs

    @cached_property
    def _tension(self) -> float:
        """It is read once, since the host must wait for a GPU to get it."""
        model = self.directions[0]
        return model.tension if isinstance(model, DiagonalModel) else 0.0
