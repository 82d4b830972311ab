"""The three stages of Brown et al. (1988): cut into locutions, choose translations by context, arrange the words."""

from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.align.corpus_links import train_and_link
from torch_smt.align.linker import Linker
from torch_smt.align.settings import AlignSettings
from torch_smt.corpus.linked_text import LinkedText
from torch_smt.decode.features.base import NgramFeature, WordCount
from torch_smt.decode.features.locution import LocutionScores
from torch_smt.decode.features.phrase import CopyCount, PhraseCount
from torch_smt.decode.search.bags import rearranged
from torch_smt.decode.search.decoder import Sentences
from torch_smt.decode.search.lattice import Derivations
from torch_smt.decode.search.locution_options import LocutionOptions
from torch_smt.glossary.locution_table import LocutionTable
from torch_smt.lm.language_model import estimate_ngrams
from torch_smt.lm.ngrams import NgramModel
from torch_smt.phrases.patterns import GAP
from torch_smt.phrases.table import phrase_keys
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.stages import Stages
from torch_smt.systems.languages import Languages
from torch_smt.systems.preparation import Prepared
from torch_smt.systems.settings import TrainSettings
from torch_smt.systems.translator import Translator
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import Ragged


class LocutionSystem(Translator):
    """The beam search weighs all three stages at once. With `bags`, the words that it chose are arranged afresh."""

    _kind = "locution"

    def __init__(self, languages: Languages, ngrams: NgramModel, table: LocutionTable, bags: bool) -> None:
        self._table, self._bags = table, bags
        features = [NgramFeature(ngrams, 0.6), LocutionScores(table), WordCount(1.0), PhraseCount(), CopyCount()]
        super().__init__(languages, ngrams, LocutionOptions(table), features, jump=0.5)

    def _decode(self, sentences: Sentences, count: int, beam: int | None) -> Derivations:
        found = super()._decode(sentences, count, beam)
        if not self._bags or not len(found.words):
            return found
        order = rearranged(self._ngrams, found.words)
        words, links = (column.with_values(column.values[order]) for column in (found.words, found.links))
        values = torch.cat([self._ngrams.score(words)[:, None], found.values[:, 1:]], 1)
        found = replace(found, words=words, links=links, values=values, scores=values @ self._weights.double())
        best = found.scores.argsort(descending=True, stable=True)
        return found.select(best[found.sentences[best].argsort(stable=True)])

    def describe(self, word: str | None = None, *, limit: int = 10) -> str:
        """For a src word or locution, with `…` for a gap, its translations whatever the context."""
        table, languages = self._table, self._languages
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
        return {"table": self._table.state(), "bags": self._bags}

    @classmethod
    def _from_state(cls, state: State) -> "LocutionSystem":
        ngrams, table = NgramModel.from_state(state["ngrams"]), LocutionTable.from_state(state["table"])
        return cls(Languages.from_state(state), ngrams, table, state["bags"])


def train_locution_system(prepared: Prepared, settings: TrainSettings, cache: FilePath | None) -> LocutionSystem:
    corpus, languages = prepared.corpus.to(prepared.device).distinct(), prepared.languages
    stages = Stages(cache, prepared.device, corpus.content)

    def build() -> State:
        links = train_and_link(Linker(AlignSettings(link_rule=False), corpus.device), corpus, stages=stages).joined()
        return LocutionTable.of(LinkedText.of(corpus.src, corpus.tgt, links.keys), corpus.src_vocabulary.words).state()

    table = LocutionTable.from_state(stages.run("locutions", [], build))
    stages.drop_passes()
    ngrams = estimate_ngrams(prepared.tgt_text, len(languages.tgt_vocabulary), settings, prepared.device)
    return LocutionSystem(languages, ngrams, table, settings.arrangement == "bag")
