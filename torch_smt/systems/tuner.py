"""Fitting a system's weights to a dev set."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import torch
from torch import Tensor

from torch_smt.corpus.bitext import Bitext
from torch_smt.decode.common_features import WordCount
from torch_smt.decode.derivations import Derivations, whole_lines
from torch_smt.decode.log_linear import CANDIDATES, LogLinearModel
from torch_smt.decode.objective import Objective
from torch_smt.decode.search.decoder import OptionCache
from torch_smt.decode.tuning import tune_second_pass, tune_weights
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import log
from torch_smt.runtime.stages import Stages
from torch_smt.runtime.transfer import constant
from torch_smt.systems.engine import FEW_SPARE_PATHS, Engine
from torch_smt.systems.language_pair import Input
from torch_smt.systems.parts.letters import LetterCount

_QUICK_BEAM = 4
_OFF_UNLESS_WEIGHTED = ("rarity",)
"""Tuning these gains nothing on held-out pairs."""
_NOT_SEARCHED = ("memory", "training", "provenance", "language_codes")
"""The entries of a system's state that tuning does not depend on."""


@dataclass(frozen=True)
class _Tuner:
    """An engine, bound to a dev set."""

    engine: Engine[Any]
    dev: Input
    cache: OptionCache = field(default_factory=OptionCache)

    @cached_property
    def _is_tuned(self) -> Tensor:
        """[weights of the search]"""
        model = self.engine.log_linear
        is_tuned = [
            feature.is_tuned and (weight != 0 or feature.name not in _OFF_UNLESS_WEIGHTED)
            for feature in model.features
            for weight in model.weights[feature.name]
        ]
        return constant(is_tuned, model.device)

    def _with(self, weights: Tensor) -> LogLinearModel:
        model = self.engine.log_linear
        return model.with_vector(torch.where(self._is_tuned, weights, model.vector))

    def _search(self, beam: int, model: LogLinearModel, count: int) -> Derivations:
        decoder = replace(self.engine.decoder(beam), model=model, spare_paths=FEW_SPARE_PATHS, cache=self.cache)
        with self.engine.job(self.dev.sentences):
            return decoder.decode(self.dev.sentences, count)

    def _translate_lines(self, beam: int, weights: Tensor, count: int) -> Derivations:
        engine = self.engine
        model = self._with(weights)
        sentences = engine.model.arranged(self._search(beam, model, count), engine.fluency, model)
        lines = whole_lines(sentences, self.dev.pieces, count)
        return replace(lines, values=lines.values * self._is_tuned)

    def _usual_letters(self) -> float:
        """Returns how many letters the corpus would give the dev set's src, or 0 if the system counts none."""
        sentences = self.dev.sentences
        for feature in self.engine.log_linear.features:
            if isinstance(feature, LetterCount):
                return feature.lengths.ratio * float(feature.lengths.of(sentences.copies, sentences.new_words).sum())
        return 0.0

    def fit(self, metric: str, rounds: int) -> State:
        dev = self.dev
        languages = self.engine.languages
        model = self.engine.log_linear
        beam = self.engine.search.beam
        usual_length = languages.length_ratio * len(dev.sentences.words.values)
        words = [*languages.tgt_vocabulary.words, *dev.new_words]
        objective = Objective(dev.references, words, metric, usual_length, self._usual_letters())

        decode = partial(self._translate_lines, beam)
        decode_quickly = partial(self._translate_lines, min(_QUICK_BEAM, beam))
        words_column = model.columns(WordCount.name)[0] if WordCount.name in model.weights else None
        first = tune_weights(decode, decode_quickly, objective, model.vector * self._is_tuned, words_column, rounds)
        model = self._with(first.weights)

        if rounds and first.best_round == 0:
            log.info("tuning found no gain on the dev set: the search's weights are as they were")

        if model.second_pass:
            candidates = self._search(beam, model, CANDIDATES)
            values = model.second_pass_values(dev.sentences.words, candidates)
            last = tune_second_pass(candidates, values, dev.pieces, objective, model.second_pass_vector, rounds)
            model = model.with_second_pass_vector(last.weights)
        return {"weights": dict(model.weights), "curve": first.curve}


def tuned_weights(
    engine: Engine[Any],
    dev: Bitext,
    more_references: Sequence[Sequence[str]],
    metric: str,
    rounds: int,
    cache: FilePath | None,
) -> State:
    """Returns the `weights` by feature, and the `curve` of each round's BLEU in the system's own tokens."""

    def fit() -> State:
        rows, encoded = engine.usable_pairs(dev, more_references)
        require(bool(rows), "the dev set has no pair with words on both sides")
        return _Tuner(engine, encoded).fit(metric, rounds)

    # The key is made of what a checkpoint would hold, so it cannot miss a setting.
    state = {name: value for name, value in engine.state().items() if name not in _NOT_SEARCHED} if cache else {}
    stages = Stages(cache, engine.device, state, engine.added, engine.model.users_objects())
    return stages.run_together("weights", (list(dev), more_references), fit)
