"""The phrase table with the parts beside it, as an engine uses them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from torch_smt.checks.anchors import Anchors
from torch_smt.checks.negation import Negation
from torch_smt.corpus.bitext import Bitext
from torch_smt.decode.common_features import CopyCount, Jump, PhraseCount, WordCount
from torch_smt.decode.log_linear import AnyFeature, LogLinearModel
from torch_smt.decode.missing_words import MissingWords
from torch_smt.decode.phrases import PhraseOptions, Reordering, TableScores
from torch_smt.decode.search.beam import Pruning
from torch_smt.phrases.table import MOSES_SCORES, RARITY, UNLINKED, PhraseTable
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import MissingCode
from torch_smt.systems.engine import LM, Engine, TranslationModel
from torch_smt.systems.language_pair import Input, LanguagePair
from torch_smt.systems.parts.part import SystemView, Update
from torch_smt.systems.parts.registry import all_parts
from torch_smt.systems.updating import grown_lm, grown_table, link_new_pairs

_LEAST_JUMP_COST = 1.5
"""What pruning charges at least for a jump over one word, in the language model's nats."""
_CROWDING = 5.0
"""What it charges a hypothesis that is like a better one."""


@dataclass(frozen=True, eq=False)
class PhraseModel(TranslationModel):
    table: PhraseTable
    parts: Mapping[str, Any] = field(default_factory=dict)  # each part's model, in the registry's order

    kind = "phrase"

    def with_parts(self, changes: Mapping[str, Any]) -> "PhraseModel":
        """Returns the model with those parts put in, and without those given as None."""
        parts = {**self.parts, **changes}
        return replace(self, parts={name: parts[name] for name in all_parts() if parts.get(name) is not None})

    def feature_names(self, part: str) -> list[str]:
        return [feature.name for feature in all_parts()[part].features(self.parts[part])]

    def without_feature(self, name: str) -> "PhraseModel":
        """A part goes with its only feature, so that the checkpoint does not keep data that nothing reads."""
        return self.with_parts({part: None for part in self.parts if self.feature_names(part) == [name]})

    @cached_property
    def options(self) -> PhraseOptions:
        return PhraseOptions(self.table)

    @property
    def lm_weight(self) -> float:
        """The networks take over some of the language model's work."""
        return 0.32 if any(name.startswith("neural_") for name in self.parts) else 0.5

    @property
    def _word_weight(self) -> float:
        """Each language model pulls towards fewer words, and counting letters towards more."""
        weight = 0.85 if "affix_lm" in self.parts else 0.6
        return weight - 0.2 if "letters" in self.parts else weight

    def features(self) -> list[AnyFeature]:
        table = self.table
        features: list[AnyFeature] = [
            TableScores("translation", table, 0, (0.35, 0.16, 0.21, 0.0)),
            WordCount(self._word_weight),
            PhraseCount(0.1),
            CopyCount(),
        ]
        # A table of Moses's has fewer columns than ours.
        if table.reordering.shape[1]:
            features.append(Reordering(table))
        if table.scores.shape[1] > MOSES_SCORES:
            features.append(TableScores("rarity", table, RARITY, [0.0]))
            features.append(TableScores("unlinked", table, UNLINKED, (0.45, 0.05)))
        if table.expected_words:
            features.append(MissingWords(table))
        for name, model in self.parts.items():
            features += all_parts()[name].features(model)
        return [*features, Jump(0.1)]

    def learned_checks(self) -> tuple[Anchors, Negation]:
        anchors = self.parts["anchors"].anchors if "anchors" in self.parts else Anchors()
        negation = self.parts["negation"].negation if "negation" in self.parts else Negation()
        return anchors, negation

    def pruning(self, log_linear: LogLinearModel) -> Pruning:
        """Tuning may leave jumps to the reordering features, whose estimates cannot see where a phrase stands."""
        (lm,) = log_linear.weights[LM]
        (jump,) = log_linear.weights[Jump.name]
        return Pruning(max(0.0, _LEAST_JUMP_COST * lm - jump), max(0.0, _CROWDING * lm))

    def prepared(self, encoded: Input, engine: Engine[Any]) -> Input:
        system = SystemView(engine.languages, self.table, self.parts)
        for name, model in self.parts.items():
            if name not in engine.removed:
                encoded = all_parts()[name].prepared(model, encoded, system)
        return encoded

    def taught(self, pairs: Bitext, engine: Engine[Any]) -> Engine[Any]:
        links = link_new_pairs(pairs, engine.languages, self.table, engine.word_order)
        if links is None:
            return engine
        corpus = links.corpus
        languages = replace(
            engine.languages, src_vocabulary=corpus.src_vocabulary, tgt_vocabulary=corpus.tgt_vocabulary
        )
        update = Update(links, languages, self.parts)
        parts = {}
        for name, part in all_parts().items():
            if name in self.parts:
                parts[name] = part.updated(self.parts[name], update)
            elif name not in engine.removed:
                parts[name] = part.started(update)
        model = PhraseModel(grown_table(self.table, links)).with_parts(parts)
        return engine.changed(languages=languages, lm=grown_lm(engine.lm, corpus), model=model)

    def state(self) -> State:
        parts = {name: all_parts()[name].state(model) for name, model in self.parts.items()}
        return {"table": self.table.state(), "parts": parts}

    @classmethod
    def from_state(cls, state: State, languages: LanguagePair) -> "PhraseModel":
        if unknown := state["parts"].keys() - all_parts().keys():
            raise MissingCode(f"was saved with the part {', '.join(sorted(unknown))}, which this installation lacks")
        table = PhraseTable.from_state(state["table"], languages.src_vocabulary, languages.tgt_vocabulary)
        parts = {name: all_parts()[name].from_state(stored, languages) for name, stored in state["parts"].items()}
        return cls(table).with_parts(parts)
