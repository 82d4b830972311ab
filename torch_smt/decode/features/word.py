"""The factors of Model 3 as features. With weights of 1 they sum to log P(src, a | tgt)."""

import torch
from torch import Tensor

from torch_smt.decode.features.base import Context, ContextFeature, Feature
from torch_smt.decode.options import Options
from torch_smt.models.model3 import Model3
from torch_smt.models.translation_table import FLOOR, TranslationTable
from torch_smt.text.vocabulary import PAD


class WordTranslation(Feature):
    """log t(src | tgt); then, unweighted until tuned, log P(tgt | src) and the number of null and inserted words."""

    name = "translation"
    initial_weights = (1.0, 0.0, 0.0, 0.0)

    def __init__(self, table: TranslationTable) -> None:
        self.table = table

    def log_probabilities(self, src: Tensor, tgt: Tensor) -> Tensor:
        """[..., 2] both directions; a tgt word of PAD is the null word."""
        channel = torch.where(tgt == PAD, self.table.of_null(src), self.table.words.get(src, tgt))
        direct = torch.where(tgt == PAD, 1.0, self.table.inverse.get(src, tgt))
        return torch.stack([channel, direct], -1).clamp(min=FLOOR).log()

    def score(self, options: Options) -> Tensor:
        places, covered = options.covered
        row, step = covered.nonzero().T
        logs = self.log_probabilities(options.source.words.take(places[row, step]), options.words[row, 0])
        summed = logs.new_zeros(len(options), 2).index_add_(0, row, logs)
        return torch.cat([summed, (options.length == 0)[:, None], (options.cover == 0)[:, None]], 1)


class Fertility(Feature):
    name = "fertility"
    initial_weights = (1.0,)

    def __init__(self, model: Model3) -> None:
        self.model = model

    def score(self, options: Options) -> Tensor:
        return (self.model.log_fertility(options.words[:, 0], options.covered[1].sum(1)) * options.length)[:, None]


class Distortion(ContextFeature):
    name = "distortion"
    initial_weights = (1.0,)

    def __init__(self, model: Model3) -> None:
        self.model = model

    def bind(self, options: Options) -> Context:
        return _DistortionContext(self.model, options)


class _DistortionContext(Context):
    """The state is the number of tgt words so far."""

    def __init__(self, model: Model3, options: Options) -> None:
        lengths, width = options.source.lengths, options.source.words.shape[1]
        j, i = (torch.arange(size, device=lengths.device) for size in (width, len(model.tables["distortion"])))
        self.logs = model.log_distortion(j, i[:, None], lengths[:, None, None])  # [sentences, tgt, src]
        best = (
            self.logs[:, : 2 * width]
            .masked_fill((i[: 2 * width] >= 2 * lengths[:, None])[..., None], -torch.inf)
            .amax(1)
        )
        self.score_gaps = self.logs - best[:, None]
        places, covered = options.covered
        self.placed, self.length = (covered & options.jumps[:, None]).float(), options.length
        self.estimate = (best.take(places) * self.placed).sum(1, keepdim=True)
        self.places = places + options.sentence[:, None] * (width * (len(i) - 1))

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        _, height, width = self.logs.shape
        logs = self.logs.take(self.places.index_select(0, chosen) + states.clamp(max=height - 1)[:, None] * width)
        return (logs * self.placed.index_select(0, chosen)).sum(1, keepdim=True), states + self.length.take(chosen)

    def preview(self, states: Tensor, starts: Tensor, sizes: Tensor) -> Tensor:
        _, height, width = self.logs.shape
        cells = starts.clamp(max=width - 1) + states.clamp(max=height - 1)[..., None] * width
        return self.score_gaps[: len(states)].flatten(1).gather(1, cells.flatten(1)).view_as(starts) * sizes


class NullFertility(ContextFeature):
    name = "null"
    initial_weights = (1.0,)

    def __init__(self, model: Model3) -> None:
        self.model = model

    def bind(self, options: Options) -> Context:
        return _NullContext(self.model, options)


class _NullContext(Context):
    """The state is the number of src words given to the null word so far."""

    def __init__(self, model: Model3, options: Options) -> None:
        lengths, width = options.source.lengths, options.source.words.shape[1]
        self.logs = model.log_null(torch.arange(width + 2, device=lengths.device), lengths[:, None])
        self.steps, self.rows, self.is_null = self.logs.diff(), options.sentence * (width + 1), options.length == 0
        self.estimate = (self.steps.take(self.rows) * self.is_null)[:, None]

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        is_null = self.is_null.take(chosen)
        return (self.steps.take(self.rows.take(chosen) + states) * is_null)[:, None], states + is_null

    def finish(self, states: Tensor, sentences: Tensor) -> Tensor:
        return self.logs[sentences, :1]
