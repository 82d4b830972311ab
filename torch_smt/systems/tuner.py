"""A system's decoders, bound to a dev set, for `tune_weights`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from torch import Tensor

from torch_smt.decode.objective import Objective
from torch_smt.decode.rescoring import CANDIDATES, Rescoring
from torch_smt.decode.search.decoder import Decoder, Kept
from torch_smt.decode.search.lattice import Derivations
from torch_smt.decode.search.whole_lines import whole_lines
from torch_smt.decode.tuning import tune_second_pass, tune_weights
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.transfer import constant
from torch_smt.systems.language_pair import Input, LanguagePair

_QUICK_BEAM = 4
_OFF_UNLESS_WEIGHTED = ("rarity",)
"""Tuning these gains nothing on held-out pairs."""


@dataclass(frozen=True)
class Tuner:
    decoder: Decoder
    arrange: Callable[[Derivations, Tensor], Derivations]
    rescoring: Rescoring | None
    dev: Input
    columns: Sequence[str]  # the feature of each weight
    kept: Kept = field(default_factory=Kept)

    def _search(self, beam: int, weights: Tensor, count: int) -> Derivations:
        settings = replace(self.decoder.settings, beam=beam)
        decoder = replace(self.decoder, settings=settings, weights=weights, spare_paths=2, kept=self.kept)
        return decoder.decode(self.dev.sentences, count)

    def _lines(self, beam: int, weights: Tensor, count: int) -> Derivations:
        lines = whole_lines(self.arrange(self._search(beam, weights, count), weights), self.dev.pieces, count)
        return replace(lines, values=lines.values * self._is_tuned)

    @cached_property
    def _is_tuned(self) -> Tensor:
        weights = self.decoder.weights
        return (weights != 0) | constant([name not in _OFF_UNLESS_WEIGHTED for name in self.columns], weights.device)

    def fit(self, languages: LanguagePair, metric: str, rounds: int) -> State:
        dev, beam = self.dev, self.decoder.settings.beam
        usual_length = languages.length_ratio * len(dev.sentences.words.values)
        objective = Objective(dev.references, languages.tgt_vocabulary.words + dev.new_words, metric, usual_length)
        decoders = partial(self._lines, beam), partial(self._lines, min(_QUICK_BEAM, beam))
        words = self.columns.index("words") if "words" in self.columns else None
        weights, curve, best = tune_weights(*decoders, objective, self.decoder.weights, words, rounds)
        weights = weights.masked_fill(~self._is_tuned, 0)
        tuned = {"weights": weights, "curve": curve, "best": best, "bleu": curve[best]}
        if self.rescoring:
            candidates = self._search(beam, weights, CANDIDATES)
            values = self.rescoring.values(dev.sentences.words, candidates)
            tuned |= tune_second_pass(candidates, values, dev.pieces, objective, self.rescoring.weights, rounds)
        return tuned
