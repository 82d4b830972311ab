"""Forced decoding: the best way of producing a given translation."""

from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.decode.features.base import Context, ContextFeature
from torch_smt.decode.options import Options
from torch_smt.decode.search.decoder import Decoder, Sentences
from torch_smt.tensors.ragged import Ragged

_BEAM = 200
_MISS = -1e4


class _Misses(ContextFeature):
    """How many options, or the ending, depart from the reference."""

    name = "misses"

    def __init__(self, references: Ragged) -> None:
        self.references = references

    def bind(self, options: Options) -> Context:
        return _MissContext(self.references.select(options.source.rows), options)


class _MissContext(Context):
    """The state is the number of tgt words so far."""

    def __init__(self, references: Ragged, options: Options) -> None:
        self.wanted, self.lengths, width = references.lengths, options.length, options.words.shape[1]
        padded = torch.nn.functional.pad(references.padded(), (0, width)).int()[options.sentence]
        self.fits = torch.ones_like(padded[:, width - 1 :], dtype=torch.bool)  # [options, place in the reference]
        for step, words in enumerate(options.words.T[:, :, None]):
            self.fits &= (words == 0) | (words == padded[:, step : step + self.fits.shape[1]])
        self.estimate = (~self.fits.any(1, keepdim=True)).float()

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        missed = ~self.fits[chosen, states.clamp(max=self.fits.shape[1] - 1)]
        return missed.float()[:, None], states + self.lengths[chosen]

    def finish(self, states: Tensor, sentences: Tensor) -> Tensor:
        return (states != self.wanted[sentences]).float()[:, None]


def forced_scores(decoder: Decoder, sentences: Sentences, references: Ragged) -> Tensor:
    """[sentences], and -inf where a wide beam finds no way to the reference."""
    forcing = replace(
        decoder,
        features=[_Misses(references), *decoder.features],
        weights=torch.nn.functional.pad(decoder.weights, (1, 0), value=_MISS),
        settings=replace(decoder.settings, beam=_BEAM, translations=max(20, decoder.settings.translations)),
    )
    derivations = forcing.decode(sentences)
    return derivations.scores.masked_fill(derivations.values[:, 0] > 0, -torch.inf)
