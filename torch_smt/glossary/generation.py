"""Brown et al. (1988): the model of how tgt words come about.

Each src word f at h gives one primary word e at k, or the null word:

P(e | f) PD(k | h, m, n) R(number of secondary words | e) prod Q(secondary word | e)

In the left and right form each side has its own R and Q, and each secondary word a factor D(distance).
PD depends on how far k is from the diagonal. Training counts the likeliest pattern of each pair.
"""

from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.glossary.information import Information
from torch_smt.glossary.pattern_search import NEVER, Gains, best_patterns
from torch_smt.models.base import smoothed
from torch_smt.runtime.parallel import map_batches
from torch_smt.runtime.progress import log, progress
from torch_smt.tensors.groups import add_at, best_in_groups, sum_by
from torch_smt.tensors.lookup import KeyIndex, SparseTable, key_rows, pair_keys, split_keys
from torch_smt.text.vocabulary import RESERVED

REACH = 10
"""Longer shifts and distances share the last entry of their table."""
START_NUMBERS = (0.1, 0.8, 0.025, 0.025, 0.025, 0.025)
BEYOND_NUMBERS = 0.01
"""The paper has no R past 5, which would leave some pairs with no pattern. Each further word costs this factor."""
_LISTED, _UNLISTED = 20, 1e-3
_BEAM = 3
_PRIMARY_SMOOTHING, _SECONDARY_SMOOTHING, _NUMBER_SMOOTHING = 1.0, 50.0, 5.0


def _shifts(batch: PairBatch) -> Tensor:
    """[batch, tgt, src] places in the distortion table."""
    j, i = (torch.arange(size, device=batch.rows.device) + 0.5 for size in batch.shape[:2])
    expected = j * (batch.tgt_lengths / batch.src_lengths)[:, None, None]
    return (i[:, None] - expected).round().long().clamp_(-REACH, REACH) + REACH


@dataclass(frozen=True)
class GenerationModel:
    primary: Tensor  # [slots] P
    null: Tensor  # [src words] P of the null word
    distortion: Tensor  # [2 REACH + 1]
    numbers: Tensor  # [tgt words, sides, 6] R
    secondary: SparseTable  # Q by (primary word * sides + side, secondary word), less its share of the background
    background: tuple[Tensor, Tensor]  # that share [tgt words * sides], and the background [tgt words]
    distances: Tensor  # [sides, REACH + 1] D; all 1 in the plain form

    @classmethod
    def start(cls, corpus: EncodedBitext, slotted: SlottedCorpus) -> "GenerationModel":
        """The paper's values: the null word and the 20 best by information share nearly all of P, and Q is uniform."""
        words, device, merit = len(corpus.tgt_vocabulary), corpus.device, Information.of(slotted).merit
        listed = best_in_groups(split_keys(slotted.keys)[0], merit, _LISTED)
        share = (1 - _UNLISTED) / (_LISTED + 1)
        primary = torch.full_like(merit, _UNLISTED / (words - RESERVED)).index_fill_(0, listed, share)
        ones = partial(torch.ones, device=device)
        numbers = torch.tensor(START_NUMBERS, device=device).expand(words, 1, -1)
        nothing, background = SparseTable(listed[:0], merit[:0]), (ones(words), ones(words) / (words - RESERVED))
        null = ones(len(corpus.src_vocabulary)) * share
        return cls(primary, null, ones(2 * REACH + 1), numbers, nothing, background, ones(1, REACH + 1))

    @property
    def sides(self) -> int:
        return self.numbers.shape[1]

    def gains(self, batch: PairBatch, slots: Tensor, index: KeyIndex) -> Gains:
        """`index` is of the keys of `secondary`."""
        src, tgt, real = batch.src.T, batch.tgt.T, batch.tgt_mask.T
        positions = self.distortion.take(_shifts(batch)) * real[:, :, None]
        primary = self.primary[slots.permute(2, 1, 0)] * positions / (positions.sum(1) * self.null[src])[:, None]
        places = torch.arange(tgt.shape[1], device=tgt.device)
        steps = places[:, None] - places
        side = (steps > 0).long() * (self.sides - 1)
        rows = tgt[:, None] * self.sides + side
        own = torch.cat([self.secondary.values, primary.new_zeros(1)])[index.find(pair_keys(rows, tgt[:, :, None]))]
        secondary = own + self.background[0][rows] * self.background[1][tgt][:, :, None]
        secondary *= self.distances[side, steps.abs().clamp(max=REACH)]
        counts, most = torch.arange(len(places) + 1, device=tgt.device), len(START_NUMBERS) - 1
        numbers = self.numbers[tgt].log()[..., counts.clamp(max=most)]
        return Gains(
            primary.log_().masked_fill_(~(real[:, :, None] & batch.src_mask.T[:, None]), NEVER),
            secondary.log_().masked_fill_(~(real[:, :, None] & real[:, None] & (steps != 0)), NEVER),
            side.expand(len(tgt), -1, -1),
            numbers + (counts - most).clamp(min=0) * numbers.new_tensor(BEYOND_NUMBERS).log(),
            batch.tgt_lengths,
        )


@dataclass(frozen=True)
class Patterns:
    """The corpus's patterns, by tgt token."""

    src: Tensor  # the src token that it comes from, itself or through its primary
    head: Tensor  # its primary, which may be itself
    slots: Tensor  # with its src token
    shifts: Tensor

    @property
    def is_primary(self) -> Tensor:
        return self.head == torch.arange(len(self.head), device=self.head.device)


def find_patterns(model: GenerationModel, corpus: EncodedBitext, slotted: SlottedCorpus, beam: int = _BEAM) -> Patterns:
    index = KeyIndex(model.secondary.keys)

    def search(number: int) -> tuple[Tensor, Tensor]:
        batch, slots = slotted.batches[number], slotted.slots[number]
        choice, width, real = best_patterns(model.gains(batch, slots, index), beam)[0], batch.shape[0], batch.tgt_mask.T
        places = torch.arange(choice.shape[1], device=choice.device)
        head = torch.where(choice < width, places, choice - width)
        j = choice.gather(1, head).clamp_(max=width - 1)[..., None]
        src_start, tgt_start = corpus.src.offsets[batch.rows, None], corpus.tgt.offsets[batch.rows, None]
        cells = [table.gather(2, j)[..., 0] for table in (slots.permute(2, 1, 0), _shifts(batch))]
        return (tgt_start + places)[real], torch.stack([src_start + j[..., 0], tgt_start + head, *cells])[:, real]

    columns, count = corpus.tgt.offsets.new_empty(4, len(corpus.tgt.values)), len(slotted.batches)
    for tokens, patterns in progress(map_batches(search, range(count), corpus.device), "generation patterns", count):
        columns[:, tokens] = patterns
    return Patterns(*columns)


def reestimate(
    patterns: Patterns, corpus: EncodedBitext, start: GenerationModel, keys: Tensor, sides: int
) -> GenerationModel:
    """Relative frequencies. A few made-up counts keep any pattern possible; those of P follow its start."""
    tgt, words, is_primary = corpus.tgt.values.long(), len(corpus.tgt_vocabulary), patterns.is_primary
    links = sum_by(patterns.slots, is_primary.float(), len(keys))
    seen, src_words = torch.bincount(corpus.src.values, minlength=len(start.null)), split_keys(keys)[0]
    primary = (links + _PRIMARY_SMOOTHING * start.primary) / (seen + _PRIMARY_SMOOTHING)[src_words]
    null = (seen - sum_by(src_words, links, len(seen)) + _PRIMARY_SMOOTHING * start.null) / (seen + _PRIMARY_SMOOTHING)
    distortion = torch.bincount(patterns.shifts[is_primary], minlength=2 * REACH + 1) + 1.0
    distortion[[0, -1]] = distortion[[1, -2]].minimum(
        distortion[[0, -1]]
    )  # they stand for one place each, not all beyond

    tokens = (~is_primary).nonzero()[:, 0]
    heads = patterns.head[tokens]
    side = (tokens > heads).long() * (sides - 1)
    dependents = torch.bincount(heads * sides + side, minlength=len(tgt) * sides).view(-1, sides)[is_primary]
    numbers = links.new_zeros(words, sides, len(START_NUMBERS))
    rows = tgt[is_primary, None] * sides + torch.arange(sides, device=tgt.device)
    add_at(
        numbers, rows * len(START_NUMBERS) + dependents.clamp(max=len(START_NUMBERS) - 1), torch.ones_like(rows).float()
    )
    usual = smoothed(numbers.sum(0), start.numbers[0], 1.0)

    rows = tgt[heads] * sides + side
    pairs, counts = pair_keys(rows, tgt[tokens]).unique(return_counts=True)
    totals = torch.bincount(rows, minlength=words * sides) + _SECONDARY_SMOOTHING
    background = smoothed(torch.bincount(tgt[tokens], minlength=words), start.background[1], 0.01 * words)
    distances = torch.bincount(
        side * (REACH + 1) + (tokens - heads).abs().clamp(max=REACH), minlength=sides * (REACH + 1)
    )
    distances = smoothed(distances.view(sides, -1), start.distances / REACH, 1.0) if sides == 2 else start.distances
    return GenerationModel(
        primary.float(),
        null.float(),
        distortion / distortion.sum(),
        smoothed(numbers, usual, _NUMBER_SMOOTHING),
        SparseTable(pairs, counts / totals[key_rows(pairs)]),
        (_SECONDARY_SMOOTHING / totals, background),
        distances,
    )


def train_generation(corpus: EncodedBitext, left_right: bool, passes: int = 4) -> Patterns:
    """The patterns of the last pass. The left and right form takes over after the first."""
    slotted = SlottedCorpus.of(corpus.src, corpus.tgt)
    start = GenerationModel.start(corpus, slotted)
    patterns = find_patterns(start, corpus, slotted)
    for number in range(1, passes + 1):
        model, before = reestimate(patterns, corpus, start, slotted.keys, 1 + left_right), patterns
        patterns = find_patterns(model, corpus, slotted)
        changed = float((patterns.src != before.src).float().mean())
        log.info(f"generation model, pass {number}: {changed:.1%} of the tgt words changed their src word")
    return patterns
