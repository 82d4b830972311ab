"""Model 4 (Brown et al. 1993): Model 3 with distortion relative to the words placed before.

A tgt word's first src word, its head, is placed from the centre of the last tgt word that had any, by
head(shift | class of that tgt word); each further one from its predecessor, by tail(shift | class of the src word).
Its words so have one order, and Model 3's φ! goes.

A move changes its neighbours' terms too, so gains are not cheap ratios. Each step scores in full only
the `candidates` neighbours that the starter's posteriors and the fertilities rank best.

As in `neighborhood`, the batch is the first axis here, position 0 is the null word, and src positions count from 1.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.models.base import NULL, TINY, AlignmentModel, Emissions, Expectation, smoothed
from torch_smt.models.fertility import MAX_FERTILITY, USUAL_NULL, FertilityModel, log_factorial
from torch_smt.models.neighborhood import AlignmentScores
from torch_smt.models.word_classes import induce_classes
from torch_smt.runtime.errors import require
from torch_smt.text.vocabulary import known_ids

MAX_SHIFT = 15
"""Longer shifts count as this one."""
_SHIFTS = 2 * MAX_SHIFT + 1
_CLASS_SMOOTHING = 50.0
_MAX_STEPS = 8
_CLASSES = 50


@dataclass(frozen=True)
class _Candidates:
    """For each pair, an alignment and then some of its neighbours, scored in full."""

    alignments: Tensor  # [batch, candidates, src]
    scores: Tensor  # [batch, candidates] log P(src, a | tgt); -inf where a pair has too few neighbours
    fertilities: Tensor  # [batch, candidates, null + tgt]
    shift_entries: Tensor  # [batch, candidates, src]

    def chosen(self, numbers: Tensor) -> Tensor:
        """Returns [batch, src] one candidate of each pair."""
        return self.alignments[torch.arange(len(numbers), device=numbers.device), numbers]


class Model4(FertilityModel):
    """Model 4 of Brown et al. (1993): Model 3 with distortion relative to the words placed before, by word class.

    Args:
        starter: as for `Model3`. Fertilities are taken over from a `Model3` that was trained just before.
        src_classes: [src words] a class from 1 for each id. By default 50 are induced.
        tgt_classes: the same for tgt.
        candidates: neighbours that each step of the climb scores in full.
    """

    name = "Model 4"
    src_classes: Tensor
    tgt_classes: Tensor

    def __init__(
        self,
        starter: AlignmentModel | None = None,
        src_classes: Tensor | None = None,
        tgt_classes: Tensor | None = None,
        candidates: int = 24,
    ) -> None:
        super().__init__(starter)
        require(candidates >= 1, f"candidates must be at least 1, not {candidates}")
        self.given_src_classes = src_classes
        self.given_tgt_classes = tgt_classes
        self.candidates = candidates

    def prepare(self, corpus: EncodedBitext, previous: AlignmentModel | None) -> None:
        super().prepare(corpus, previous)
        if self.tables:
            return
        src_classes, tgt_classes = self.given_src_classes, self.given_tgt_classes
        if src_classes is None:
            src_classes = induce_classes(corpus.src, len(corpus.src_vocabulary), _CLASSES)
        if tgt_classes is None:
            tgt_classes = induce_classes(corpus.tgt, len(corpus.tgt_vocabulary), _CLASSES)
        two_or_more = [0.075 * 0.25**extra for extra in range(MAX_FERTILITY - 1)]
        usual = torch.tensor([0.1, 0.8, *two_or_more], dtype=torch.float32)
        self.start_tables(usual.repeat(len(corpus.tgt_vocabulary), 1), src_classes, tgt_classes)
        if isinstance(previous, FertilityModel):
            self.tables |= {name: previous.tables[name].clone() for name in ("fertility", "null")}

    def start_tables(self, fertility: Tensor, src_classes: Tensor, tgt_classes: Tensor) -> None:
        """Takes those fertilities and classes, and starts from shifts that favour the next position."""
        self.src_classes = src_classes
        self.tgt_classes = tgt_classes
        self.head_rows = int(tgt_classes.max()) + 1
        shifts = torch.arange(-MAX_SHIFT, MAX_SHIFT + 1, dtype=torch.float32, device=fertility.device)
        head = 1 / (1 + (shifts - 1).abs()) ** 2
        tail = head * (shifts > 0)
        rows = torch.cat([head.repeat(self.head_rows, 1), tail.repeat(int(src_classes.max()) + 1, 1)])
        self.tables = {
            "fertility": fertility,
            "null": fertility.new_tensor(USUAL_NULL),
            "shifts": rows / rows.sum(1, keepdim=True),
        }

    @property
    def distortion(self) -> Tensor:
        """[tgt classes + src classes, 31] P(a shift of -15 to 15): of a word's first src word, then of its others."""
        require(bool(self.tables), "the model has not been trained yet")
        return self.tables["shifts"]

    def log_fertility(self, words: Tensor, fertility: Tensor) -> Tensor:
        """log n(φ | word), with no φ!, for tensors of tgt ids and fertilities that broadcast."""
        return super().log_fertility(words, fertility) - log_factorial(fertility)

    def log_shifts(self, entries: Tensor) -> Tensor:
        """Returns the log probabilities at places in the flattened `distortion`."""
        return self.tables["shifts"].take(entries).clamp(min=TINY).log()

    def head_row(self, tgt_words: Tensor) -> Tensor:
        """Returns the row of `distortion` that places the next head after each of these words. Row 0 starts a line."""
        return self.tgt_classes.take(known_ids(tgt_words, len(self.tgt_classes)))

    def tail_row(self, src_words: Tensor) -> Tensor:
        """Returns the row of `distortion` that places each of these words when it is not a head."""
        return self.head_rows + self.src_classes.take(known_ids(src_words, len(self.src_classes)))

    @staticmethod
    def shift_entry(rows: Tensor, shifts: Tensor) -> Tensor:
        """Returns places in the flattened `distortion`, for rows and shifts that broadcast."""
        return rows * _SHIFTS + shifts.clamp(-MAX_SHIFT, MAX_SHIFT) + MAX_SHIFT

    def shift_entries(self, batch: PairBatch, alignments: Tensor) -> Tensor:
        """Returns the entry of `distortion` that places each src word of `alignments` [batch, candidates, src]."""
        size, count, width = alignments.shape
        j = torch.arange(1, width + 1, device=alignments.device).expand_as(alignments)
        is_linked = alignments > 0

        # 1. Each tgt word's centre is the mean of its src positions, rounded up: [batch, candidates, null + tgt].
        blank = alignments.new_zeros(size, count, batch.shape[1] + 1)
        fertility = blank.scatter_add(2, alignments, is_linked.long())
        centers = (blank.scatter_add(2, alignments, j * is_linked) + fertility - 1) // fertility.clamp(min=1)

        # 2. A head is placed from the last fertile tgt word before its own, or from position 0 if there is none.
        i = torch.arange(blank.shape[2], device=j.device)
        last_fertile = (i * (fertility > 0)).cummax(2).values
        previous = last_fertile.gather(2, (alignments - 1).clamp(min=0))  # [batch, candidates, src]
        head_origins = centers.gather(2, previous) * (previous > 0)
        head_rows = pad(self.head_row(batch.tgt.T), (1, 0))[:, None].expand_as(blank).gather(2, previous)

        # 3. Any other src word is placed from the one before it with the same tgt word. Sorting puts them side by side.
        ordered, order = alignments.sort(dim=2, stable=True)
        follows = (ordered == ordered.roll(1, 2)) & (j > 1)
        predecessors = torch.zeros_like(alignments).scatter_(2, order, (order.roll(1, 2) + 1) * follows)

        is_tail = predecessors > 0
        rows = torch.where(is_tail, self.tail_row(batch.src.T)[:, None], head_rows)
        return self.shift_entry(rows, j - torch.where(is_tail, predecessors, head_origins))

    def _best_neighbors(self, guide: AlignmentScores, center: Tensor) -> tuple[Tensor, Tensor]:
        """Returns [batch, candidates, src] the centre and its likeliest neighbours, and which of those exist."""
        moves, swaps = guide.gains(center)
        is_repeat = torch.ones_like(swaps[0], dtype=torch.bool).tril()  # swaps are symmetric
        gains = torch.cat([moves.flatten(1), swaps.masked_fill_(is_repeat, -torch.inf).flatten(1)], 1)
        gains, steps = gains.topk(min(self.candidates, gains.shape[1]))
        exists = pad(gains > -torch.inf, (1, 0), value=True)
        return torch.cat([center[:, None], guide.neighbors(center, steps)], 1), exists

    def _scored(self, batch: PairBatch, terms: AlignmentScores, alignments: Tensor, exists: Tensor) -> _Candidates:
        """Adds each candidate's shifts to its `terms` for words and fertilities."""
        is_word = terms.src_mask[:, None]  # [batch, 1, src]
        entries = self.shift_entries(batch, alignments)
        fertilities = entries.new_zeros(*entries.shape[:2], batch.shape[1] + 1)
        fertilities.scatter_add_(2, alignments, is_word.expand_as(alignments).long())
        log_shifts = self.log_shifts(entries) * (alignments > 0)
        log_words = terms.links.gather(2, alignments.mT).mT
        scores = ((log_words + log_shifts) * is_word).sum(2)
        scores += (terms.fertilities.gather(2, fertilities.mT) * terms.tgt_mask[:, :, None]).sum(1)
        return _Candidates(alignments, scores.masked_fill_(~exists, -torch.inf), fertilities, entries)

    def _climb(self, batch: PairBatch, emissions: Emissions) -> _Candidates:
        """Returns the last neighbourhood of the climb."""
        # 1. The terms that do not depend on other links: the words and the fertilities.
        log_words = emissions.words.permute(2, 0, 1).clamp(min=TINY).log()
        terms = self._scores_with_fertility(batch, log_words, emissions)

        # 2. The starter's posteriors stand in for words and shifts when the neighbours are ranked.
        rough = self.starter.expect(batch, emissions)
        posteriors = torch.cat([rough.null[:, None], rough.links], 1).permute(2, 0, 1)  # [batch, src, null + tgt]
        guide = replace(terms, links=(posteriors + 1e-6).log().contiguous())

        # 3. Each pair moves to its best candidate, until the centre, which is candidate 0, is best for all.
        center = self._start_alignment(batch, emissions)
        for _ in range(_MAX_STEPS):
            candidates = self._scored(batch, terms, *self._best_neighbors(guide, center))
            best = candidates.scores.max(1).indices
            if not bool(best.any()):
                break
            center = candidates.chosen(best)
        return candidates

    def expect(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        width, height, size = batch.shape
        candidates = self._climb(batch, emissions)
        posterior = candidates.scores.softmax(1)[:, :, None]  # [batch, candidates, 1]
        src_weights = posterior * batch.src_mask.T[:, None]  # [batch, candidates, src]
        tgt_weights = posterior * batch.tgt_mask.T[:, None]  # [batch, candidates, tgt]
        links = posterior.new_zeros(size, width, height + 1).scatter_add_(2, candidates.alignments.mT, src_weights.mT)
        null = links[:, :, 0]
        fertilities = candidates.fertilities[:, :, 1:]
        counts = self._fertility_counts(batch, fertilities.transpose(0, 1), tgt_weights.transpose(0, 1), null)
        counts["shifts"] = candidates.shift_entries, src_weights * (candidates.alignments > 0)
        return Expectation(
            links[:, :, 1:].permute(1, 2, 0).contiguous(), null.T, candidates.scores.logsumexp(1), counts
        )

    def maximize(self, counts: dict[str, Tensor]) -> None:
        super().maximize(counts)
        # A rare class falls back on all heads together, or on all tails, which only go forward.
        heads, tails = counts["shifts"].tensor_split([self.head_rows])
        all_heads = heads.sum(0) + 0.1
        all_tails = tails.sum(0) + 0.1
        all_tails[: MAX_SHIFT + 1] = 0
        strength = self._pseudo_counts(_CLASS_SMOOTHING)
        heads = smoothed(heads, all_heads / all_heads.sum(), strength)
        tails = smoothed(tails, all_tails / all_tails.sum(), strength)
        self.tables["shifts"] = torch.cat([heads, tails])

    def best(self, batch: PairBatch, emissions: Emissions) -> Tensor:
        candidates = self._climb(batch, emissions)
        return candidates.chosen(candidates.scores.max(1).indices).T + NULL
