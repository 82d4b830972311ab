"""Forced decoding: the best way of producing a given translation."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.decode.features import Context, ContextFeature
from torch_smt.decode.log_linear import LogLinearModel
from torch_smt.decode.options import Options
from torch_smt.decode.search.decoder import Decoder, Sentences
from torch_smt.tensors.ragged import Ragged

_BEAM = 200
_FEWEST_TRANSLATIONS = 20


class _Misses(ContextFeature):
    """Counts the options that depart from the reference, and an end that comes too soon."""

    name = "missed reference"  # no user's feature can have a space in its name
    initial_weights = (-1e4,)

    def __init__(self, references: Ragged) -> None:
        self.references = references

    def bind(self, options: Options) -> Context:
        return _MissContext(self.references.select(options.source.rows), options)


class _MissContext(Context):
    """The state is the number of tgt words so far."""

    def __init__(self, references: Ragged, options: Options) -> None:
        self.reference_lengths = references.lengths
        self.option_lengths = options.length
        width = options.words.shape[1]
        wanted = pad(references.padded(), (0, width)).int()[options.sentence]  # [options, longest reference + width]
        # [options, places] whether the option's words stand at each place of its reference
        self.fits = torch.ones_like(wanted[:, width - 1 :], dtype=torch.bool)
        for step, words in enumerate(options.words.T[:, :, None]):
            self.fits &= (words == 0) | (words == wanted[:, step : step + self.fits.shape[1]])
        self.estimate = (~self.fits.any(1, keepdim=True)).float()

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        missed = ~self.fits[chosen, states.clamp(max=self.fits.shape[1] - 1)]
        return missed.float()[:, None], states + self.option_lengths[chosen]

    def finish(self, states: Tensor, sentences: Tensor) -> Tensor:
        return (states != self.reference_lengths[sentences]).float()[:, None]


def forced_scores(decoder: Decoder, sentences: Sentences, references: Ragged) -> Tensor:
    """Returns [sentences] each reference's score, and -inf where a wide beam finds no way to it."""
    model = decoder.model
    weights = {feature.name: model.weights[feature.name] for feature in model.features}
    forcing = LogLinearModel.of([_Misses(references), *model.features], model.device).with_weights(weights)
    translations = max(_FEWEST_TRANSLATIONS, decoder.settings.translations)
    settings = replace(decoder.settings, beam=_BEAM, translations=translations)
    derivations = replace(decoder, model=forcing, settings=settings).decode(sentences)
    (misses,) = forcing.columns(_Misses.name)
    return derivations.scores.masked_fill(derivations.values[:, misses] > 0, -torch.inf)
