"""Model 4 (Brown et al. 1993): Model 3 with distortion relative to the words placed before.

A tgt word's first src word is placed from the centre of the last tgt word that had any, by
head(jump | class of that tgt word); each further one from its predecessor, by tail(jump | class of the src word).
Its words so have one order, and Model 3's φ! goes.

A move changes its neighbours' terms too, so gains are not cheap ratios. Each step scores in full only
the `candidates` neighbours that the starter's posteriors and the fertilities rank best.
"""

from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.models.base import NULL, TINY, AlignmentModel, Emissions, Expectation, smoothed
from torch_smt.models.fertility import MAX_FERTILITY, FertilityModel
from torch_smt.models.neighborhood import AlignmentScores
from torch_smt.models.word_classes import induce_classes
from torch_smt.runtime.errors import require

MAX_SHIFT = 15
_SHIFTS = 2 * MAX_SHIFT + 1
_CLASS_SMOOTHING = 50.0
_MAX_STEPS = 8
_CLASSES = 50


class Model4(FertilityModel):
    """Model 4 of Brown et al. (1993): Model 3 with distortion relative to the words placed before, by word class.

    Args:
        starter: as for `Model3`. Fertilities are taken over from a `Model3` that was trained just before.
        src_classes: [src words] a class from 1 for each id. By default 50 are induced.
        tgt_classes: the same for tgt.
        candidates: neighbours that each step of the climb scores in full.
    """

    name = "Model 4"

    def __init__(
        self,
        starter: AlignmentModel | None = None,
        src_classes: Tensor | None = None,
        tgt_classes: Tensor | None = None,
        candidates: int = 24,
    ) -> None:
        super().__init__(starter)
        self._given_classes, self.candidates = (src_classes, tgt_classes), candidates

    def prepare(self, corpus: EncodedBitext, previous: AlignmentModel | None) -> None:
        super().prepare(corpus, previous)
        if self.tables:
            return
        sides = (corpus.src, len(corpus.src_vocabulary)), (corpus.tgt, len(corpus.tgt_vocabulary))
        src, tgt = (
            induce_classes(*side, _CLASSES) if known is None else known
            for known, side in zip(self._given_classes, sides)
        )
        usual = torch.cat([torch.tensor([0.1, 0.8]), 0.075 * 0.25 ** torch.arange(MAX_FERTILITY - 1)])
        self.start_tables(usual.repeat(sides[1][1], 1), src, tgt)
        if isinstance(previous, FertilityModel):
            self.tables |= {name: previous.tables[name].clone() for name in ("fertility", "null")}

    def start_tables(self, fertility: Tensor, src_classes: Tensor, tgt_classes: Tensor) -> None:
        """Internal."""
        self.src_classes, self.tgt_classes, self._heads = src_classes, tgt_classes, int(tgt_classes.max()) + 1
        jumps = torch.arange(-MAX_SHIFT, MAX_SHIFT + 1, device=fertility.device)
        head = 1 / (1 + (jumps - 1).abs()) ** 2
        rows = torch.cat([head.repeat(self._heads, 1), (head * (jumps > 0)).repeat(int(src_classes.max()) + 1, 1)])
        null = fertility.new_tensor([0.95, 0.05])
        self.tables = {"fertility": fertility, "null": null, "shifts": rows / rows.sum(1, keepdim=True)}

    @property
    def distortion(self) -> Tensor:
        """[tgt classes + src classes, 31] P(a shift of -15 to 15): of a word's first src word, then of its others."""
        require(bool(self.tables), "the model has not been trained yet")
        return self.tables["shifts"]

    def _shift_entries(self, batch: PairBatch, alignments: Tensor) -> Tensor:
        """For [batch, alignments, src] in which 0 is the null word, each src word's place in `shifts`."""
        size, count, width = alignments.shape
        j = torch.arange(1, width + 1, device=alignments.device).expand_as(alignments)
        blank = alignments.new_zeros(size, count, len(batch.tgt) + 1)
        fertility = blank.scatter_add(2, alignments, (alignments > 0).long())
        centers = (blank.scatter_add(2, alignments, j * (alignments > 0)) + fertility - 1) // fertility.clamp(min=1)
        latest = (torch.arange(blank.shape[2], device=j.device) * (fertility > 0)).cummax(2).values
        previous = latest.gather(2, (alignments - 1).clamp(min=0))
        ordered, order = alignments.sort(dim=2, stable=True)
        follows = (ordered == ordered.roll(1, 2)) & (j > 1)
        predecessor = torch.zeros_like(alignments).scatter_(2, order, (order.roll(1, 2) + 1) * follows)
        tgt_classes = torch.nn.functional.pad(self.tgt_classes[batch.tgt.T], (1, 0))[:, None].expand_as(blank)
        tail_rows = self._heads + self.src_classes[batch.src.T][:, None]
        rows = torch.where(predecessor > 0, tail_rows, tgt_classes.gather(2, previous))
        origin = torch.where(predecessor > 0, predecessor, centers.gather(2, previous) * (previous > 0))
        return rows * _SHIFTS + (j - origin).clamp(-MAX_SHIFT, MAX_SHIFT) + MAX_SHIFT

    def _search(self, batch: PairBatch, emissions: Emissions) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The last neighbourhood [batch, centre + candidates, src], its scores, fertilities and shift entries."""
        exact = self.scores_of(batch, emissions.words.permute(2, 0, 1).clamp(min=TINY).log(), emissions.null)
        fertility = torch.arange(exact.fertilities.shape[2], device=batch.src.device)
        exact.fertilities[:, 1:] -= (fertility + 1.0).lgamma()
        rough = self.starter.expect(batch, emissions)
        posteriors = torch.cat([rough.null[:, None], rough.links], 1).permute(2, 0, 1)
        guide = replace(exact, links=(posteriors + 1e-6).log().contiguous())
        center = self.start_alignment(batch, emissions)
        for _ in range(_MAX_STEPS):
            alignments, real = self._neighborhood(guide, center)
            entries, real_words = self._shift_entries(batch, alignments), exact.src_mask[:, None]
            fertilities = entries.new_zeros(*entries.shape[:2], len(batch.tgt) + 1)
            fertilities.scatter_add_(2, alignments, real_words.expand_as(alignments).long())
            shifts = self.tables["shifts"].take(entries).clamp(min=TINY).log() * (alignments > 0)
            scores = ((exact.links.gather(2, alignments.mT).mT + shifts) * real_words).sum(2)
            scores += (exact.fertilities.gather(2, fertilities.mT) * exact.tgt_mask[:, :, None]).sum(1)
            best = scores.masked_fill_(~real, -torch.inf).max(1).indices
            if not bool(best.any()):
                break
            center = alignments[torch.arange(len(best), device=best.device), best]
        return alignments, scores, fertilities, entries

    def _neighborhood(self, guide: AlignmentScores, center: Tensor) -> tuple[Tensor, Tensor]:
        moves, swaps = guide.gains(center)
        twice = torch.ones_like(swaps[0], dtype=torch.bool).tril()
        gains = torch.cat([moves.flatten(1), swaps.masked_fill_(twice, -torch.inf).flatten(1)], 1)
        gains, steps = gains.topk(min(self.candidates, gains.shape[1]))
        real = torch.nn.functional.pad(gains > -torch.inf, (1, 0), value=True)
        return torch.cat([center[:, None], guide.neighbors(center, steps)], 1), real

    def expect(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        alignments, scores, fertilities, entries = self._search(batch, emissions)
        posterior = scores.softmax(1)[:, :, None]
        weights = posterior * batch.src_mask.T[:, None]
        links = scores.new_zeros(len(scores), len(batch.src), len(batch.tgt) + 1)
        links.scatter_add_(2, alignments.mT, weights.mT)
        by_word = fertilities[:, :, 1:].transpose(0, 1), (posterior * batch.tgt_mask.T[:, None]).transpose(0, 1)
        counts = {
            **self.fertility_counts(batch, *by_word, links[:, :, 0]),
            "shifts": (entries, weights * (alignments > 0)),
        }
        return Expectation(links[:, :, 1:].permute(1, 2, 0).contiguous(), links[:, :, 0].T, scores.logsumexp(1), counts)

    def maximize(self, counts: dict[str, Tensor]) -> None:
        super().maximize(counts)
        parts = counts["shifts"].tensor_split([self._heads])
        overall = [part.sum(0) + 0.1 for part in parts]
        overall[1][: MAX_SHIFT + 1] = 0
        self.tables["shifts"] = torch.cat([smoothed(p, o / o.sum(), _CLASS_SMOOTHING) for p, o in zip(parts, overall)])

    def best(self, batch: PairBatch, emissions: Emissions) -> Tensor:
        alignments, scores, _, _ = self._search(batch, emissions)
        return alignments[torch.arange(len(scores), device=scores.device), scores.max(1).indices].T + NULL
