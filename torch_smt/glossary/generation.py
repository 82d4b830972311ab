"""Brown et al. (1988): the model of how tgt words come about.

Each src word f at position h gives the null word, or one primary word e at position k with its secondary words:

P(e | f) PD(k | h, m, n) R(number of secondary words | e) prod Q(secondary word | e)

PD depends on the shift, which is how far k is from the diagonal of a pair of m and n words. In the left and right form
each side of a primary word has its own R and Q, and each secondary word has a factor D(distance). A pattern says where
each tgt word of a pair came from. Training counts the likeliest pattern of each pair.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.glossary.information import Information
from torch_smt.glossary.pattern_search import NEVER, Gains, best_patterns
from torch_smt.models.base import smoothed
from torch_smt.runtime.parallel import map_batches
from torch_smt.runtime.progress import log, progress
from torch_smt.tensors.groups import best_in_groups, sum_by
from torch_smt.tensors.lookup import KeyIndex, SparseTable, key_rows, pair_keys
from torch_smt.text.vocabulary import RESERVED

REACH = 10
"""Longer shifts and distances share the last entry of their table."""
_BEAM = 3

# The paper's starting values.
_START_NUMBERS = (0.1, 0.8, 0.025, 0.025, 0.025, 0.025)
_LISTED_TRANSLATIONS = 20
_UNLISTED_SHARE = 1e-3

_BEYOND_NUMBERS = 0.01
"""The paper has no R past 5, which would leave some pairs with no pattern. Each further word costs this factor."""

# Made-up counts, which keep every pattern possible.
_PRIMARY_SMOOTHING = 1.0
_SECONDARY_SMOOTHING = 50.0
_NUMBER_SMOOTHING = 5.0


def _shifts(batch: PairBatch) -> Tensor:
    """Returns [batch, tgt, src] each cell's place in the distortion table."""
    src_middles, tgt_middles = (torch.arange(size, device=batch.rows.device) + 0.5 for size in batch.shape[:2])
    on_diagonal = src_middles * (batch.tgt_lengths / batch.src_lengths)[:, None, None]  # [batch, 1, src]
    return (tgt_middles[:, None] - on_diagonal).round().long().clamp_(-REACH, REACH) + REACH


@dataclass(frozen=True)
class SecondaryWords:
    """Q, whose row is `primary word * sides + side`. It is a sparse table plus a share of one background."""

    own: SparseTable  # by (row, secondary word)
    background_shares: Tensor  # [rows]
    background: Tensor  # [tgt words]


@dataclass(frozen=True)
class GenerationModel:
    """The model's tables. The plain form has one side, and the left and right form two."""

    primary: Tensor  # [slots] P
    null: Tensor  # [src words] P of the null word
    distortion: Tensor  # [2 REACH + 1] PD, before it is normalised over a sentence
    numbers: Tensor  # [tgt words, sides, 6] R
    secondary: SecondaryWords
    distances: Tensor  # [sides, REACH + 1] D, which is all 1 in the plain form

    @classmethod
    def start(cls, corpus: EncodedBitext, slotted: SlottedCorpus) -> "GenerationModel":
        """Returns the paper's start: the null word and the 20 best by information share P, and Q is uniform."""
        device = corpus.device
        tgt_words = len(corpus.tgt_vocabulary)
        merit = Information.of(slotted).merit
        listed = best_in_groups(key_rows(slotted.keys), merit, _LISTED_TRANSLATIONS)
        listed_share = (1 - _UNLISTED_SHARE) / (_LISTED_TRANSLATIONS + 1)
        primary = torch.full_like(merit, _UNLISTED_SHARE / (tgt_words - RESERVED)).index_fill_(0, listed, listed_share)
        ones = torch.ones(tgt_words, device=device)
        return cls(
            primary=primary,
            null=torch.full((len(corpus.src_vocabulary),), listed_share, device=device),
            distortion=torch.ones(2 * REACH + 1, device=device),
            numbers=torch.tensor(_START_NUMBERS, device=device).expand(tgt_words, 1, -1),
            secondary=SecondaryWords(SparseTable(listed[:0], merit[:0]), ones, ones / (tgt_words - RESERVED)),
            distances=torch.ones(1, REACH + 1, device=device),
        )

    @property
    def sides(self) -> int:
        return self.numbers.shape[1]

    def gains(self, batch: PairBatch, slots: Tensor, secondary_index: KeyIndex) -> Gains:
        """Returns what each choice adds to a pattern. The index is of the keys of `secondary.own`."""
        src, tgt = batch.src.T, batch.tgt.T  # [batch, words]
        is_tgt_word = batch.tgt_mask.T[:, :, None]  # [batch, tgt, 1]
        places = torch.arange(tgt.shape[1], device=tgt.device)

        # 1. A primary word has P times PD, in place of its src word's null word: [batch, tgt, src].
        distortion = self.distortion.take(_shifts(batch)) * is_tgt_word
        primary = self.primary[slots.permute(2, 1, 0)] * distortion / (distortion.sum(1) * self.null[src])[:, None]
        can_generate = is_tgt_word & batch.src_mask.T[:, None]

        # 2. A secondary word has Q times D: [batch, tgt, tgt of the primary].
        steps = places[:, None] - places
        side = (steps > 0).long() * (self.sides - 1)
        rows = tgt[:, None] * self.sides + side
        entries = secondary_index.find(pair_keys(rows, tgt[:, :, None]))
        own = pad(self.secondary.own.values, (0, 1))[entries]  # a missing entry is -1, and finds the padding
        secondary = own + self.secondary.background_shares[rows] * self.secondary.background[tgt][:, :, None]
        secondary *= self.distances[side, steps.abs().clamp(max=REACH)]
        can_depend = is_tgt_word & is_tgt_word.transpose(1, 2) & (steps != 0)

        # 3. A primary word has R for each side's number of secondary words: [batch, tgt, sides, tgt + 1].
        counts = torch.arange(len(places) + 1, device=tgt.device)
        most_listed = len(_START_NUMBERS) - 1
        numbers = self.numbers[tgt].log()[..., counts.clamp(max=most_listed)]
        numbers = numbers + (counts - most_listed).clamp(min=0) * numbers.new_tensor(_BEYOND_NUMBERS).log()
        return Gains(
            primary=primary.log_().masked_fill_(~can_generate, NEVER),
            secondary=secondary.log_().masked_fill_(~can_depend, NEVER),
            sides=side.expand(len(tgt), -1, -1),
            numbers=numbers,
            lengths=batch.tgt_lengths,
        )


@dataclass(frozen=True)
class Patterns:
    """The patterns of a whole corpus. Every field is [tgt tokens]."""

    src: Tensor  # the src token that it comes from, itself or through its primary word
    head: Tensor  # the token of its primary word, which may be itself
    slots: Tensor  # the slot that it has with its src token
    shifts: Tensor  # its place in the distortion table

    @property
    def is_primary(self) -> Tensor:
        return self.head == torch.arange(len(self.head), device=self.head.device)


def find_patterns(model: GenerationModel, corpus: EncodedBitext, slotted: SlottedCorpus, beam: int = _BEAM) -> Patterns:
    """Returns the likeliest pattern of each pair."""
    secondary_index = KeyIndex(model.secondary.own.keys)

    def search(number: int) -> tuple[Tensor, Tensor]:
        """Returns a batch's tgt tokens, and [4, tokens] their fields of `Patterns`."""
        batch, slots = slotted.batches[number], slotted.slots[number]
        src_width = batch.shape[0]
        choices, _ = best_patterns(model.gains(batch, slots, secondary_index), beam)  # [batch, tgt]
        places = torch.arange(choices.shape[1], device=choices.device)
        head = torch.where(choices < src_width, places, choices - src_width)
        src_place = choices.gather(1, head).clamp_(max=src_width - 1)

        def at_src_place(cells: Tensor) -> Tensor:
            return cells.gather(2, src_place[..., None])[..., 0]

        src_start, tgt_start = corpus.src.offsets[batch.rows, None], corpus.tgt.offsets[batch.rows, None]
        fields = [
            src_start + src_place,
            tgt_start + head,
            at_src_place(slots.permute(2, 1, 0)),
            at_src_place(_shifts(batch)),
        ]
        is_word = batch.tgt_mask.T
        return (tgt_start + places)[is_word], torch.stack(fields)[:, is_word]

    columns = corpus.tgt.offsets.new_empty(4, len(corpus.tgt.values))
    batch_count = len(slotted.batches)
    results = map_batches(search, range(batch_count), corpus.device)
    for tokens, fields in progress(results, "generation patterns", batch_count):
        columns[:, tokens] = fields
    return Patterns(*columns)


def _estimate_primary(
    patterns: Patterns, corpus: EncodedBitext, start: GenerationModel, keys: Tensor
) -> tuple[Tensor, Tensor]:
    """Returns P for each slot, and for each src word's null word. The made-up counts follow the starting values."""
    src_words = key_rows(keys)
    generated = sum_by(patterns.slots, patterns.is_primary.float(), len(keys))
    seen = torch.bincount(corpus.src.values, minlength=len(start.null))
    silent = seen - sum_by(src_words, generated, len(seen))
    totals = seen + _PRIMARY_SMOOTHING
    primary = (generated + _PRIMARY_SMOOTHING * start.primary) / totals[src_words]
    null = (silent + _PRIMARY_SMOOTHING * start.null) / totals
    return primary.float(), null.float()


def _estimate_distortion(patterns: Patterns) -> Tensor:
    counts = torch.bincount(patterns.shifts[patterns.is_primary], minlength=2 * REACH + 1) + 1.0
    # The two ends have counted all longer shifts, but are read as the probability of one.
    counts[[0, -1]] = torch.minimum(counts[[1, -2]], counts[[0, -1]])
    return counts / counts.sum()


@dataclass(frozen=True)
class _Dependents:
    """The corpus's secondary words. Every tensor is [secondary words]."""

    tokens: Tensor
    heads: Tensor  # the tokens of their primary words
    side: Tensor  # 0, or 1 to the right of the primary word in the left and right form
    sides: int

    @classmethod
    def of(cls, patterns: Patterns, sides: int) -> "_Dependents":
        tokens = (~patterns.is_primary).nonzero()[:, 0]
        heads = patterns.head[tokens]
        return cls(tokens, heads, (tokens > heads).long() * (sides - 1), sides)


def _estimate_numbers(dependents: _Dependents, is_primary: Tensor, tgt: Tensor, start: GenerationModel) -> Tensor:
    sides = dependents.sides
    word_count, _, columns = start.numbers.shape
    per_token = torch.bincount(dependents.heads * sides + dependents.side, minlength=len(tgt) * sides).view(-1, sides)
    rows = tgt[is_primary, None] * sides + torch.arange(sides, device=tgt.device)  # [primary words, sides]
    cells = rows * columns + per_token[is_primary].clamp(max=columns - 1)
    counts = torch.bincount(cells.flatten(), minlength=word_count * sides * columns).double().view(-1, sides, columns)
    of_any_word = smoothed(counts.sum(0), start.numbers[0], 1.0)
    return smoothed(counts, of_any_word, _NUMBER_SMOOTHING)


def _estimate_secondary(dependents: _Dependents, tgt: Tensor, start: GenerationModel) -> SecondaryWords:
    word_count = len(start.numbers)
    rows = tgt[dependents.heads] * dependents.sides + dependents.side
    words = tgt[dependents.tokens]
    keys, counts = pair_keys(rows, words).unique(return_counts=True)
    totals = torch.bincount(rows, minlength=word_count * dependents.sides) + _SECONDARY_SMOOTHING
    return SecondaryWords(
        own=SparseTable(keys, counts / totals[key_rows(keys)]),
        background_shares=_SECONDARY_SMOOTHING / totals,
        background=smoothed(torch.bincount(words, minlength=word_count), start.secondary.background, 0.01 * word_count),
    )


def _estimate_distances(dependents: _Dependents, start: GenerationModel) -> Tensor:
    if dependents.sides == 1:
        return start.distances
    distances = (dependents.tokens - dependents.heads).abs().clamp(max=REACH)
    counts = torch.bincount(dependents.side * (REACH + 1) + distances, minlength=dependents.sides * (REACH + 1))
    return smoothed(counts.view(dependents.sides, -1), start.distances / REACH, 1.0)


def reestimate(
    patterns: Patterns, corpus: EncodedBitext, start: GenerationModel, keys: Tensor, sides: int
) -> GenerationModel:
    """Returns the model whose tables are the patterns' relative frequencies. `keys` are the slots' word pairs."""
    tgt = corpus.tgt.values.long()
    dependents = _Dependents.of(patterns, sides)
    primary, null = _estimate_primary(patterns, corpus, start, keys)
    return GenerationModel(
        primary=primary,
        null=null,
        distortion=_estimate_distortion(patterns),
        numbers=_estimate_numbers(dependents, patterns.is_primary, tgt, start),
        secondary=_estimate_secondary(dependents, tgt, start),
        distances=_estimate_distances(dependents, start),
    )


def train_generation(corpus: EncodedBitext, left_right: bool, passes: int = 4) -> Patterns:
    """Returns the patterns of the last pass. The left and right form takes over after the first."""
    slotted = SlottedCorpus.of(corpus.src, corpus.tgt)
    start = GenerationModel.start(corpus, slotted)
    patterns = find_patterns(start, corpus, slotted)
    for number in range(1, passes + 1):
        model = reestimate(patterns, corpus, start, slotted.keys, sides=2 if left_right else 1)
        previous = patterns
        patterns = find_patterns(model, corpus, slotted)
        changed = float((patterns.src != previous.src).float().mean())
        log.info(f"generation model, pass {number}: {changed:.1%} of the tgt words changed their src word")
    return patterns
