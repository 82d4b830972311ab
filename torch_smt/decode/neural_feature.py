"""The neural model inside the beam."""

import torch
from torch import Tensor

from torch_smt.decode.features import Context, ContextFeature
from torch_smt.decode.options import Options
from torch_smt.models.neural import OPENING_HISTORY, NeuralModel
from torch_smt.phrases.table import MAX_PHRASE_LENGTH
from torch_smt.text.vocabulary import END

_MIDDLES = [((bits & -bits).bit_length() + bits.bit_length() - 2) // 2 for bits in range(2**MAX_PHRASE_LENGTH)]


def _centers(options: Options) -> Tensor:
    """[options, tgt] the middle of each word's links. A word with none takes the next word's, or else the last's."""
    columns = list(options.links.new_tensor(_MIDDLES).take(options.links).T)
    for order in (range(len(columns) - 1, -1, -1), range(len(columns))):
        for done, place in zip(order, order[1:]):
            columns[place] = torch.where(columns[place] < 0, columns[done], columns[place])
    return torch.stack(columns, 1).clamp_(min=0) + options.start[:, None]


class NeuralFeature(ContextFeature):
    name = "neural"

    def __init__(self, model: NeuralModel, weight: float) -> None:
        self.model, self.initial_weights = model, (weight,)

    def bind(self, options: Options) -> Context:
        return _NeuralContext(self.model, options)


class _NeuralContext(Context):
    initial_state = OPENING_HISTORY

    def __init__(self, model: NeuralModel, options: Options) -> None:
        source = options.source
        firsts = torch.arange(len(source.words), device=source.words.device) * (source.words.shape[1] + 1)
        self.model, self.windows, self.ends = model, model.window_rows(source.words), firsts + source.lengths
        self.tokens, self.centers = model.tokens(options.words), _centers(options) + firsts[options.sentence, None]
        self.estimate = model.advance(self.windows, torch.zeros_like(options.start), self.tokens, self.centers)[0][
            :, None
        ]

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        words = (columns.index_select(0, chosen) for columns in (self.tokens, self.centers))
        scores, states = self.model.advance(self.windows, states, *words)
        return scores[:, None], states

    def finish(self, states: Tensor, sentences: Tensor) -> Tensor:
        ending = torch.full_like(states, END)[:, None]
        return self.model.advance(self.windows, states, ending, self.ends[sentences, None])[0][:, None]
