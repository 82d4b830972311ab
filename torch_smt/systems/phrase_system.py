"""Phrase-based translation (Koehn, Och and Marcu 2003) under a log-linear model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.decode.features.base import Feature, NgramFeature, WordCount
from torch_smt.decode.features.neural import NeuralJumps, NeuralLexicon, NeuralWords
from torch_smt.decode.features.phrase import CopyCount, PhraseCount, Reordering, TableScores, UnlinkedWords
from torch_smt.decode.features.trees import WordContext
from torch_smt.decode.search.phrase_options import PhraseOptions
from torch_smt.decode.settings import SearchSettings
from torch_smt.glossary.trees import Trees
from torch_smt.lm.ngrams import NgramModel
from torch_smt.neural.network import NeuralModel
from torch_smt.phrases.table import MOSES_SCORES, PhraseTable, phrase_keys
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.systems.languages import Languages
from torch_smt.systems.translator import Translator
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import Ragged

_NEURAL_FEATURES: dict[str, Callable[[NeuralModel], Feature]] = {
    "words": NeuralWords,
    "lexicon": NeuralLexicon,
    "jumps": NeuralJumps,
}


@dataclass(frozen=True)
class ClassModel:
    classes: Tensor  # [tgt words] as ids of `ngrams`
    ngrams: NgramModel


class PhraseSystem(Translator):
    _kind = "phrase"

    def __init__(
        self,
        languages: Languages,
        ngrams: NgramModel,
        table: PhraseTable,
        class_model: ClassModel | None = None,
        networks: Mapping[str, NeuralModel] | None = None,
        trees: Trees | None = None,
    ) -> None:
        self._trees = trees
        self._table, self._class_model, self._networks = table, class_model, networks or {}
        features: list[Feature] = [
            NgramFeature(ngrams, 0.3 if networks else 0.5),
            TableScores("translation", table.scores[:, :MOSES_SCORES], (0.35, 0.05, 0.3, 0.05)),
            WordCount(0.6),
            PhraseCount(),
            CopyCount(),
        ]
        if table.reordering.shape[1]:
            features.append(Reordering(table.reordering))
        if table.scores.shape[1] > MOSES_SCORES:
            features += [TableScores("rarity", table.scores[:, MOSES_SCORES:], [-0.3]), UnlinkedWords()]
        if class_model:
            features.append(NgramFeature(class_model.ngrams, 0.1, "class_lm", class_model.classes))
        features += [_NEURAL_FEATURES[name](model) for name, model in self._networks.items()]
        if trees:
            features.append(WordContext(trees))
        super().__init__(languages, ngrams, PhraseOptions(table), features, jump=0.15)
        self.search = SearchSettings(beam=24)

    def describe(self, word: str | None = None, *, limit: int = 10) -> str:
        """For a src word or phrase, its translations with P(tgt | src) and P(src | tgt)."""
        table, languages = self._table, self._languages
        if word is None:
            return "\n".join([*self._summary(), f"phrase table\t{len(table.tgt):,} pairs"])
        require(limit >= 1, f"the limit must be at least 1, not {limit}")
        tokens = languages.src_tokens(word)
        ids = Ragged.from_lists([languages.src_vocabulary.ids(tokens).tolist()]).to(self.device)
        phrase = int(find_sorted(table.keys, phrase_keys(ids)))
        require(phrase >= 0, f"{word!r} is not in the phrase table as a src phrase")
        entries = torch.arange(*table.first_entries[phrase : phrase + 2].tolist(), device=self.device)[:limit]
        rows = zip(languages.spell(table.tgt.select(entries), []), table.scores[entries].float().exp().tolist())
        listed = [f"  {' '.join(words)}\t{scores[2]:.3f}\t{scores[0]:.3f}" for words, scores in rows]
        return "\n".join([f"{word}\tP(tgt | src)\tP(src | tgt)", *listed])

    def _model_state(self) -> State:
        classes = self._class_model
        return {
            "table": self._table.state(),
            "class_model": {"classes": classes.classes, "ngrams": classes.ngrams.state()} if classes else None,
            "networks": {name: model.state() for name, model in self._networks.items()},
            "trees": self._trees.state() if self._trees else None,
        }

    @classmethod
    def _from_state(cls, state: State) -> "PhraseSystem":
        classes = state["class_model"]
        return cls(
            Languages.from_state(state),
            NgramModel.from_state(state["ngrams"]),
            PhraseTable.from_state(state["table"]),
            ClassModel(classes["classes"], NgramModel.from_state(classes["ngrams"])) if classes else None,
            {name: NeuralModel.from_state(model) for name, model in state["networks"].items()},
            Trees(**state["trees"]) if state["trees"] else None,
        )
