"""The three stages of Brown et al. (1988): cut into locutions, choose translations by context, arrange the words."""

from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.decode.features.base import WordCount
from torch_smt.decode.features.locution import LocutionScores
from torch_smt.decode.features.phrase import CopyCount, PhraseCount
from torch_smt.decode.search.bags import rearranged
from torch_smt.decode.search.lattice import Derivations
from torch_smt.decode.search.locution_options import LocutionOptions
from torch_smt.glossary.locution_table import LocutionTable
from torch_smt.lm.language_model import LanguageModel, train_language_model
from torch_smt.phrases.patterns import GAP
from torch_smt.phrases.table import phrase_keys
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.history import TrainingHistory
from torch_smt.runtime.movable import moved
from torch_smt.systems.given_lm import languages_with
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.systems.settings import TrainSettings
from torch_smt.systems.translator import Translator
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import Ragged


class LocutionSystem(Translator):
    """The three stages of Brown et al. (1988), weighed at once by the beam. It has all that a `Translator` has.

    Args:
        corpus: from `encode`.
        table: from `build_locution_table`, of that corpus.
        lm: by default `train_language_model(corpus)`.
        arrangement: with `bag`, the language model alone then orders the chosen words, as in the paper.

    Attributes:
        table: its `LocutionTable`.
    """

    kind = "locution"

    def __init__(
        self, corpus: EncodedCorpus, table: LocutionTable, *, lm: LanguageModel | None = None, arrangement: str = "beam"
    ) -> None:
        TrainSettings(arrangement=arrangement)
        lm, table = moved((lm or train_language_model(corpus), table), corpus.device)
        self._set_up(languages_with(corpus, lm), lm, table, arrangement == "bag")
        self._record(corpus, TrainingHistory(), arrangement=arrangement)

    def _set_up(self, languages: LanguagePair, lm: LanguageModel, table: LocutionTable, bags: bool) -> None:
        self.table, self._bags = table, bags
        features = [LocutionScores(table), WordCount(0.8), PhraseCount(0.7), CopyCount()]
        self._assemble(languages, lm, LocutionOptions(table), features, lm_weight=0.3, jump=0.25)

    def _arranged(self, derivations: Derivations, weights: Tensor) -> Derivations:
        if not self._bags or not len(derivations.words):
            return derivations
        order = rearranged(self.lm.ngrams, self._fluency.renumbered_rows(derivations.words))
        words, links = (column.with_values(column.values[order]) for column in (derivations.words, derivations.links))
        values = torch.cat(
            [self.lm.ngrams.score(self._fluency.renumbered_rows(words))[:, None], derivations.values[:, 1:]], 1
        )
        derivations = replace(derivations, words=words, links=links, values=values, scores=values @ weights.double())
        best = derivations.scores.argsort(descending=True, stable=True)
        return derivations.select(best[derivations.sentences[best].argsort(stable=True)])

    def describe(self, word: str | None = None, *, limit: int = 10) -> str:
        """For a src word or locution, with `…` for a gap, its translations whatever the context."""
        table, languages = self.table, self.language_pair
        if word is None:
            return "\n".join([*self._summary(), f"words and locutions\t{len(table.keys):,}"])
        require(limit >= 1, f"the limit must be at least 1, not {limit}")
        tokens = languages.src_tokens(word)
        ids = [GAP if token == "…" else id for token, id in zip(tokens, languages.src_vocabulary.ids(tokens).tolist())]
        number = int(find_sorted(table.keys, phrase_keys(Ragged.from_lists([ids]).to(self.device))))
        require(number >= 0, f"{word!r} is not a src word or locution of the system")
        labels: Tensor = table.trees.choices[number, :limit]
        rows = zip(
            languages.spell(table.translations.select(labels[labels >= 0]), []),
            table.trees.probabilities[number].tolist(),
        )
        return "\n".join(
            [f"{word}\tP(tgt | src)", *(f"  {' '.join(words) or '(nothing)'}\t{p:.3f}" for words, p in rows)]
        )

    def _model_state(self) -> State:
        return {"table": self.table.state(), "bags": self._bags}

    @classmethod
    def from_state(cls, state: State) -> "LocutionSystem":
        system = cls.__new__(cls)
        table = LocutionTable.from_state(state["table"])
        cls._set_up(system, LanguagePair.from_state(state), LanguageModel.from_state(state), table, state["bags"])
        cls._restore(system, state)
        return system
