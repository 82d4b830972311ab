"""Model 3 or 4 in the search: its options, and its factors as features.

With weights of 1 they sum to log P(src, a | tgt). An option is a tgt word with the src words that it produces, a src
word of the null word, or an inserted tgt word.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.decode.features import Context, ContextFeature, Feature
from torch_smt.decode.options import INSERTION, Options, Shape, Source
from torch_smt.models.fertility import FertilityModel
from torch_smt.models.model3 import Model3
from torch_smt.models.model4 import Model4
from torch_smt.models.translation_table import FLOOR, TranslationTable
from torch_smt.runtime.movable import Movable
from torch_smt.tensors.groups import rank_in_groups
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import PAD, RESERVED

MIN_PROBABILITY = 1e-3


def _with_unlinked(options: Options, sentence: Tensor, start: Tensor, shape: int, word: Tensor) -> Options:
    """Adds options of one shape, each with one tgt word or with PAD for none, and no links."""
    zero = torch.zeros_like(start)
    return options.plus(
        sentence=sentence, start=start, shape=zero + shape, words=word[:, None], links=zero[:, None], entry=zero
    )


class WordOptions(Movable):
    """`span` is the widest stretch of src words that one tgt word may produce, with or without holes."""

    def __init__(self, table: TranslationTable, insertable: Tensor, insertions: int, span: int) -> None:
        self.table = table
        self.insertable = insertable
        self.insertions = insertions if len(insertable) else 0
        self.span = span
        # Every set of src words within the span that has the first, and last the null word's shape.
        self.shapes = (*(Shape(cover) for cover in range(1, 2**span, 2)), Shape(1, silent=True))
        # For each src word, the tgt words that may translate it, likeliest first.
        likely = table.inverse.filtered(table.inverse.values >= MIN_PROBABILITY)
        src, tgt = split_keys(likely.keys)
        order, _ = rank_in_groups(src, likely.values)
        self.candidates = Ragged.from_lengths(tgt[order], torch.bincount(src, minlength=len(table.null)))

    def _producers(self, source: Source, limit: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Returns sentence, start, shape and tgt word, wherever the word is a candidate of a src word covered."""
        # 1. Each known src token with each of its candidates.
        sentence, position = (source.words >= RESERVED).nonzero().T
        listed = self.candidates.padded(source.words[sentence, position], limit)
        token, rank = listed.nonzero().T
        sentence = sentence[token]
        position = position[token]
        word = listed[token, rank]

        # 2. Which src words round the token the candidate could produce too, as bits. Bit `reach` is the token itself.
        reach = self.span - 1
        around = pad(source.words, (reach, reach)).unfold(1, 2 * reach + 1, 1)[sentence, position]
        produces = self.table.words.get(around, word[:, None]) >= MIN_PROBABILITY
        produces[:, reach] = True
        bits = (produces << torch.arange(2 * reach + 1, device=word.device)).sum(1)

        # 3. Every way to lay a shape over the token, `back` words from the shape's start, that needs only those bits.
        placings = [
            (number, back, shape.cover << (reach - back))
            for number, shape in enumerate(self.shapes[:-1])
            for back in range(shape.span)
            if shape.cover >> back & 1
        ]
        shape, back, needed = torch.tensor(placings, device=word.device).T
        row, placing = (bits[:, None] & needed == needed).nonzero().T

        # 4. Several tokens may have found the same option, so each is packed into one key and kept once.
        width = source.words.shape[1]
        shapes = len(self.shapes)
        words = len(self.table.tgt_counts)
        cell = sentence[row] * width + position[row] - back[placing]
        keys = ((cell * shapes + shape[placing]) * words + word[row]).unique()
        cell = keys // (words * shapes)
        return cell // width, cell % width, keys // words % shapes, keys % words

    def gather(self, source: Source, limit: int) -> Options:
        sentence, start, shape, word = self._producers(source, limit)
        covers = torch.tensor([item.cover for item in self.shapes], device=word.device)
        entry = torch.zeros_like(word)
        options = Options(source, self.shapes, sentence, start, shape, word[:, None], covers[shape, None], entry)

        # Any known src word may come from the null word.
        sentence, start = (source.words >= RESERVED).nonzero().T
        options = _with_unlinked(options, sentence, start, len(self.shapes) - 1, torch.full_like(start, PAD))
        if not self.insertions:
            return options

        # Any sentence may take any insertable word.
        sentences = len(source.words)
        sentence = torch.arange(sentences, device=word.device).repeat_interleave(len(self.insertable))
        start = torch.zeros_like(sentence)
        return _with_unlinked(options, sentence, start, INSERTION, self.insertable.repeat(sentences))


class WordTranslation(Feature):
    """log t(src | tgt); then, unweighted until tuned, log P(tgt | src) and the number of null and inserted words."""

    name = "translation"
    initial_weights = (1.0, 0.0, 0.0, 0.0)

    def __init__(self, table: TranslationTable) -> None:
        self.table = table

    def log_probabilities(self, src: Tensor, tgt: Tensor) -> Tensor:
        """Returns [..., 2] both directions. A tgt word of PAD is the null word."""
        channel = torch.where(tgt == PAD, self.table.of_null(src), self.table.words.get(src, tgt))
        direct = torch.where(tgt == PAD, 1.0, self.table.inverse.get(src, tgt))
        return torch.stack([channel, direct], -1).clamp(min=FLOOR).log()

    def score(self, options: Options) -> Tensor:
        places, covered = options.covered
        option, step = covered.nonzero().T
        logs = self.log_probabilities(options.source.words.take(places[option, step]), options.words[option, 0])
        summed = logs.new_zeros(len(options), 2).index_add_(0, option, logs)
        is_null = options.length == 0
        is_inserted = options.cover == 0
        return torch.cat([summed, is_null[:, None], is_inserted[:, None]], 1)


class Fertility(Feature):
    """log P(the tgt word produces so many src words)."""

    name = "fertility"
    initial_weights = (1.0,)

    def __init__(self, model: FertilityModel) -> None:
        self.model = model

    def score(self, options: Options) -> Tensor:
        _, covered = options.covered
        logs = self.model.log_fertility(options.words[:, 0], covered.sum(1))
        return (logs * options.length)[:, None]  # the null word's options have no tgt word


class Distortion(ContextFeature):
    """log d(src position | tgt position, src length), for each src word that an option covers."""

    name = "distortion"
    initial_weights = (1.0,)

    def __init__(self, model: Model3) -> None:
        self.model = model

    def bind(self, options: Options) -> Context:
        return _DistortionContext(self.model, options)


class _DistortionContext(Context):
    """The state is the number of tgt words so far, and so the next word's tgt position."""

    def __init__(self, model: Model3, options: Options) -> None:
        lengths = options.source.lengths
        width = options.source.words.shape[1]
        height = len(model.tables["distortion"])
        j = torch.arange(width, device=lengths.device)
        i = torch.arange(height, device=lengths.device)
        self.logs = model.log_distortion(j, i[:, None], lengths[:, None, None])  # [sentences, tgt, src]

        # A src word's estimate is its best tgt position, in a translation of at most twice the src's length.
        is_too_far = i[: 2 * width] >= 2 * lengths[:, None]
        best = self.logs[:, : 2 * width].masked_fill(is_too_far[..., None], -torch.inf).amax(1)  # [sentences, src]
        self.score_gaps = self.logs - best[:, None]

        places, covered = options.covered
        self.is_placed = (covered & options.jumps[:, None]).float()  # [options, span]
        self.length = options.length
        self.estimate = (best.take(places) * self.is_placed).sum(1, keepdim=True)
        self.cells = places + options.sentence[:, None] * (width * (height - 1))  # in `logs`, at tgt position 0

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        _, height, width = self.logs.shape
        cells = self.cells.index_select(0, chosen) + states.clamp(max=height - 1)[:, None] * width
        values = (self.logs.take(cells) * self.is_placed.index_select(0, chosen)).sum(1, keepdim=True)
        return values, states + self.length.take(chosen)

    def preview(self, states: Tensor, starts: Tensor, sizes: Tensor) -> Tensor:
        _, height, width = self.logs.shape
        cells = starts.clamp(max=width - 1) + states.clamp(max=height - 1)[..., None] * width
        return self.score_gaps[: len(states)].flatten(1).gather(1, cells.flatten(1)).view_as(starts) * sizes


class RelativeDistortion(ContextFeature):
    """Model 4's distortion: log P(shift | class), for each src word that an option covers."""

    name = "distortion"
    initial_weights = (1.0,)

    def __init__(self, model: Model4) -> None:
        self.model = model

    def bind(self, options: Options) -> Context:
        return _ShiftContext(self.model, options)


class _ShiftContext(Context):
    """The state packs the last fertile tgt word's row of shifts with the centre of its src words. Both start as 0.

    Src positions count from 1 here, as they do in Model 4.
    """

    def __init__(self, model: Model4, options: Options) -> None:
        self.model = model
        places, covered = options.covered  # [options, span]
        steps = torch.arange(covered.shape[1], device=covered.device)
        self.is_placed = options.jumps
        self.heads = options.start + 1

        # 1. The src words after the head are each placed from the one before, so the option alone settles them.
        last_covered = (steps * covered).cummax(1).values
        rows = model.tail_row(options.source.words.take(places))
        entries = model.shift_entry(rows[:, 1:], steps[1:] - last_covered[:, :-1])
        self.tails = (model.log_shifts(entries) * covered[:, 1:]).sum(1)

        # 2. The state that a placed option leaves. A centre is rounded up.
        sizes = covered.sum(1).clamp(min=1)
        centers = self.heads + ((steps * covered).sum(1) + sizes - 1) // sizes
        self.states_after = pair_keys(model.head_row(options.words[:, 0]), centers)

        # 3. The estimate gives the head a usual row's likeliest shift.
        self.usual_head = model.distortion[: model.head_rows].amax(1).mean().log()
        self.estimate = ((self.tails + self.usual_head) * self.is_placed)[:, None]

    def _log_heads(self, states: Tensor, heads: Tensor) -> Tensor:
        rows, centers = split_keys(states)
        return self.model.log_shifts(self.model.shift_entry(rows, heads - centers))

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        is_placed = self.is_placed.take(chosen)
        logs = self._log_heads(states, self.heads.take(chosen)) + self.tails.take(chosen)
        return (logs * is_placed)[:, None], torch.where(is_placed, self.states_after.take(chosen), states)

    def preview(self, states: Tensor, starts: Tensor, sizes: Tensor) -> Tensor:
        return (self._log_heads(states[..., None], starts + 1) - self.usual_head) * (sizes > 0)


class NullFertility(ContextFeature):
    """log P(the null word produces so many src words)."""

    name = "null"
    initial_weights = (1.0,)

    def __init__(self, model: FertilityModel) -> None:
        self.model = model

    def bind(self, options: Options) -> Context:
        return _NullContext(self.model, options)


class _NullContext(Context):
    """The state is the number of src words given to the null word so far.

    Each such word pays the step from the last number's log probability to its own, and the end pays that of none.
    """

    def __init__(self, model: FertilityModel, options: Options) -> None:
        lengths = options.source.lengths
        width = options.source.words.shape[1]
        self.logs = model.log_null(torch.arange(width + 2, device=lengths.device), lengths[:, None])
        self.steps = self.logs.diff()  # [sentences, src + 1]
        self.first_steps = options.sentence * (width + 1)
        self.is_null = options.length == 0
        self.estimate = (self.steps.take(self.first_steps) * self.is_null)[:, None]

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        is_null = self.is_null.take(chosen)
        steps = self.steps.take(self.first_steps.take(chosen) + states)
        return (steps * is_null)[:, None], states + is_null

    def finish(self, states: Tensor, sentences: Tensor) -> Tensor:
        return self.logs[sentences, :1]
