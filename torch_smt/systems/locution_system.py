"""The three stages of Brown et al. (1988): cut into locutions, choose translations by context, arrange the words."""

from dataclasses import dataclass, replace
from functools import cached_property

from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.decode.common_features import CopyCount, Jump, NgramFeature, PhraseCount, WordCount
from torch_smt.decode.derivations import Derivations
from torch_smt.decode.locutions import LocutionOptions, LocutionScores
from torch_smt.decode.log_linear import AnyFeature, LogLinearModel, weighted
from torch_smt.decode.search.bags import rearranged
from torch_smt.glossary.locution_table import LocutionTable
from torch_smt.lm.language_model import LanguageModel, train_language_model
from torch_smt.phrases.patterns import GAP
from torch_smt.phrases.table import phrase_keys
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.movable import moved
from torch_smt.systems.engine import Engine, TranslationModel
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.systems.parts.registry import all_parts
from torch_smt.systems.settings import TrainSettings
from torch_smt.systems.translator import CHANGING, Translator
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import Ragged


@dataclass(frozen=True, eq=False)
class LocutionModel(TranslationModel):
    table: LocutionTable
    uses_bags: bool  # whether the language model alone orders the chosen words

    kind = "locution"
    lm_weight = 0.3

    @cached_property
    def options(self) -> LocutionOptions:
        all_parts()  # with their contexts known, the fused search is the one that was compiled for phrase systems
        return LocutionOptions(self.table)

    def features(self) -> list[AnyFeature]:
        return [LocutionScores(self.table), WordCount(0.8), PhraseCount(0.7), CopyCount(), Jump(0.25)]

    def arranged(self, derivations: Derivations, fluency: NgramFeature, log_linear: LogLinearModel) -> Derivations:
        if not self.uses_bags or not len(derivations.words):
            return derivations
        order = rearranged(fluency.model, fluency.renumbered_rows(derivations.words))
        words = derivations.words.with_values(derivations.words.values[order])
        links = derivations.links.with_values(derivations.links.values[order])
        values = derivations.values.clone()
        values[:, log_linear.columns(fluency.name)[0]] = fluency.sentence_scores(words)
        scores = weighted(values, log_linear.vector.double())
        best_first = scores.argsort(descending=True, stable=True)
        by_sentence = best_first[derivations.sentences[best_first].argsort(stable=True)]
        return Derivations(derivations.sentences, words, links, values, scores).select(by_sentence)

    def state(self) -> State:
        return {"table": self.table.state(), "bags": self.uses_bags}


class LocutionSystem(Translator[LocutionModel]):
    """The three stages of Brown et al. (1988), weighed at once by the beam. It has all that a `Translator` has.

    Args:
        corpus: from `encode`.
        table: from `build_locution_table`, of that corpus.
        lm: by default `train_language_model(corpus)`.
        arrangement: with `bag`, the language model alone then orders the chosen words, as in the paper.
    """

    def __init__(
        self,
        corpus: EncodedCorpus | Engine[LocutionModel],
        table: LocutionTable | None = None,
        *,
        lm: LanguageModel | None = None,
        arrangement: str = "beam",
    ) -> None:
        if isinstance(corpus, Engine):
            super().__init__(corpus)
            return
        if not isinstance(table, LocutionTable):
            raise TypeError("a locution system needs a LocutionTable")
        TrainSettings(arrangement=arrangement)
        model = LocutionModel(moved(table, corpus.device), uses_bags=arrangement == "bag")
        lm = moved(lm or train_language_model(corpus), corpus.device)
        super().__init__(Engine.of_corpus(corpus, lm, model, {"arrangement": arrangement}))

    @property
    def table(self) -> LocutionTable:
        """Its `LocutionTable`. Another of the same corpus can be assigned."""
        return self.engine.model.table

    @table.setter
    def table(self, table: LocutionTable) -> None:
        require(isinstance(table, LocutionTable), "table must be a LocutionTable")
        with CHANGING:
            self._change(model=replace(self.engine.model, table=moved(table, self.device)))

    def describe(self, word: str | None = None, *, limit: int = 10) -> str:
        """Returns a summary, or the usual translations of a src word or locution, with `…` for a gap."""
        table = self.table
        languages = self.language_pair
        if word is None:
            return self._summary(f"words and locutions\t{len(table.keys):,}")
        require(limit >= 1, f"the limit must be at least 1, not {limit}")
        tokens = languages.src_tokens(word)
        ids = languages.src_vocabulary.ids(tokens).tolist()
        pattern = [GAP if token == "…" else number for token, number in zip(tokens, ids)]
        locution = int(find_sorted(table.keys, phrase_keys(Ragged.from_lists([pattern]).to(self.device))))
        require(locution >= 0, f"{word!r} is not a src word or locution of the system")
        labels = table.trees.choices[locution, :limit]
        translations = languages.spell(table.translations.select(labels[labels >= 0]), [])
        probabilities = table.trees.probabilities[locution].tolist()
        rows = [f"  {' '.join(words) or '(nothing)'}\t{p:.3f}" for words, p in zip(translations, probabilities)]
        return "\n".join([f"{word}\tP(tgt | src)", *rows])

    @classmethod
    def from_state(cls, state: State) -> "LocutionSystem":
        model = LocutionModel(LocutionTable.from_state(state["table"]), state["bags"])
        return cls(Engine.from_state(state, LanguagePair.from_state(state), model))
