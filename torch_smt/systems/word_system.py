"""The noisy channel of Brown et al. (1990): argmax over tgt of P(tgt) P(src | tgt)."""

from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch, make_batches
from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.decode.features.base import WordCount
from torch_smt.decode.features.word import Distortion, Fertility, NullFertility, WordTranslation
from torch_smt.decode.search.decoder import Sentences
from torch_smt.decode.search.scorer import weighted
from torch_smt.decode.search.word_options import WordOptions
from torch_smt.lm.language_model import LanguageModel, train_language_model
from torch_smt.models.base import NULL, require_subclass, subclass_name
from torch_smt.models.hmm import Hmm
from torch_smt.models.model3 import Model3
from torch_smt.models.translation_table import TranslationTable
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.history import TrainingHistory
from torch_smt.runtime.movable import moved
from torch_smt.systems.given_lm import languages_with
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.systems.settings import TrainSettings
from torch_smt.systems.translator import Translator
from torch_smt.tensors.lookup import split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import PAD, UNKNOWN, count_ids, normalize

_PRUNE_BELOW = 1e-4
_INSERTABLE_WORDS = 12


def _insertable(corpus: EncodedCorpus, model: Model3) -> Tensor:
    """The tgt words that most often have fertility zero."""
    counts = count_ids(corpus.used_pairs().tgt.values, len(model.fertility)).to(corpus.device)
    return (counts * model.fertility[:, 0]).topk(min(_INSERTABLE_WORDS, int((counts > 0).sum()))).indices


class WordSystem(Translator):
    """The noisy channel of Brown et al. (1990): it maximises P(tgt) P(src | tgt). It has all that a `Translator` has.

    Args:
        corpus: from `encode`.
        table: a `TranslationTable`, such as `EM.table`. Entries under 1e-4 in both directions are dropped.
        model: a `Model3` that was trained on the corpus, or a subclass.
        lm: by default `train_language_model(corpus)`.
        insertions: how many words of fertility 0 may come in a row.
        fertility_span: the widest stretch of src words that one tgt word may translate.

    Attributes:
        table: its `TranslationTable`.
        model: its `Model3`.

    Raises:
        SmtError: if the model is of another kind, or was not trained on this corpus's words.
    """

    kind = "word"

    def __init__(
        self,
        corpus: EncodedCorpus,
        table: TranslationTable,
        model: Model3,
        *,
        lm: LanguageModel | None = None,
        insertions: int = 1,
        fertility_span: int = 4,
    ) -> None:
        TrainSettings(insertions=insertions, fertility_span=fertility_span)
        require(corpus.word_order is None, "only a phrase system can be made from a reordered corpus")
        require(isinstance(model, Model3), "a word system decodes with a Model3")
        require(len(model.fertility) == len(corpus.tgt_vocabulary), "the model was trained on other words")
        table, model, lm = moved((table, model, lm or train_language_model(corpus)), corpus.device)
        languages, insertable = languages_with(corpus, lm), _insertable(corpus, model)
        table = table.renumbered(languages.src_vocabulary, languages.tgt_vocabulary).pruned(_PRUNE_BELOW)
        unknown = model.fertility[UNKNOWN].expand(len(languages.tgt_vocabulary) - len(model.fertility), -1)
        model.tables["fertility"] = torch.cat([model.fertility, unknown])
        self._set_up(languages, lm, table, model, WordOptions(table, insertable, insertions, fertility_span))
        history = TrainingHistory(perplexities=list(table.perplexities))
        self._record(corpus, history, insertions=insertions, fertility_span=fertility_span)

    def _set_up(
        self, languages: LanguagePair, lm: LanguageModel, table: TranslationTable, model: Model3, options: WordOptions
    ) -> None:
        self.table, self.model, self._word_options = table, model, options
        self._translation = WordTranslation(table)
        channel = [self._translation, Fertility(model), Distortion(model), NullFertility(model)]
        self._assemble(languages, lm, options, [*channel, WordCount()], lm_weight=1.0, jump=0.0)

    @property
    def translation_table(self) -> Tensor:
        """Sparse [src words, tgt words] P(src | tgt), indexed by `token_ids`. It is a copy: assign one to change it."""
        return self.table.tensor

    @translation_table.setter
    def translation_table(self, table: Tensor) -> None:
        words = TranslationTable.from_tensor(table.to(self.device), self.src_vocabulary, self.tgt_vocabulary).words
        self.table = self._translation.table = replace(self.table, words=words)
        old = self._word_options
        self._options = self._word_options = WordOptions(self.table, old.insertable, old.insertions, old.span)

    @property
    def fertility(self) -> Tensor:
        """[tgt words, 26] P(a word generates 0 to 25 src words). A change in place takes effect."""
        return self.model.fertility

    @property
    def distortion(self) -> Tensor:
        """[src length - 1, tgt position, src position] d(j | i, J). A change in place takes effect."""
        return self.model.distortion

    @property
    def jumps(self) -> Tensor:
        """The `jumps` of the HMM that Model 3 started from; if there was none, an untrained one's."""
        return self._hmm().jumps

    def _hmm(self) -> Hmm:
        return self.model.starter if isinstance(self.model.starter, Hmm) else Hmm().to(self.device)

    def _channel_values(self, batch: PairBatch, alignment: Tensor) -> Tensor:
        """[batch, values] every feature after the language model, for the given alignments [src, batch]."""
        model, real, linked = self.model, batch.src_mask, alignment != NULL
        j, i = torch.arange(len(batch.src), device=self.device)[:, None], alignment.clamp(min=0)
        logs = self._translation.log_probabilities(batch.src, torch.where(linked, batch.tgt.gather(0, i), PAD))
        fertility = torch.zeros_like(batch.tgt).scatter_add_(0, i, linked.long())
        from_null = (real & ~linked).sum(0)
        starts = torch.full_like(batch.tgt, len(j)).scatter_reduce_(0, i, torch.where(linked, j, len(j)), "amin")
        ends = torch.zeros_like(batch.tgt).scatter_reduce_(0, i, (j + 1) * linked, "amax")
        places = torch.arange(len(batch.tgt), device=self.device)[:, None]
        last_end = ends.gather(0, (places * (fertility > 0)).cummax(0).values).roll(1, 0) * (places > 0)
        columns = [
            *(logs * real[..., None]).sum(0).T,
            from_null,
            ((fertility == 0) & batch.tgt_mask).sum(0),
            (model.log_fertility(batch.tgt, fertility) * batch.tgt_mask).sum(0),
            (model.log_distortion(j, i, batch.src_lengths) * linked).sum(0),
            model.log_null(from_null, batch.src_lengths),
            batch.tgt_lengths,
            -((starts - last_end).abs() * (fertility > 0)).sum(0),
        ]
        return torch.stack([column.double() for column in columns], 1)

    def reference_scores(self, sentences: Sentences, references: Ragged) -> Tensor:
        """Internal. Hill climbing finds the alignment, free of the decoder's limits."""
        require(
            not (self._added or self._removed),
            "search errors cannot be told apart in a word system with other features",
        )
        scores = self.lm.ngrams.score(self._fluency.renumbered_rows(references)) * self._weights[0]
        for batch in make_batches(sentences.words, references):
            values = self._channel_values(batch, self.model.best(batch, self.table.emissions(batch)))
            scores[batch.rows] += weighted(values, self._weights[1:])
        return scores

    def describe(self, word: str | None = None, *, limit: int = 10) -> str:
        """For a tgt word, the src words that it produces and how many, as in the paper's figures 4 to 6."""
        if word is None:
            return "\n".join([*self._summary(), f"translation table\t{len(self.table.words.keys):,} entries"])
        require(limit >= 1, f"the limit must be at least 1, not {limit}")
        languages, word = self.language_pair, normalize(word)
        src, tgt = split_keys(self.table.words.keys)

        def listing(title: str, names: list[str], ids: Tensor, probabilities: Tensor) -> list[str]:
            top, places = probabilities.topk(min(limit, len(ids)))
            rows = [f"  {names[n]}\t{p:.3f}" for n, p in zip(ids[places].tolist(), top.tolist()) if p >= 0.0005]
            return [title, *rows] if rows else []

        lines = []
        if word in languages.tgt_vocabulary:
            number = int(languages.tgt_vocabulary.ids([word]))
            own, names = tgt == number, languages.src_vocabulary.words
            lines += listing(f"t(src | {word})", names, src[own], self.table.words.values[own])
            for row in self.model.tables["fertility"][number : number + 1]:
                counts = torch.arange(len(row), device=self.device)
                lines += listing(f"fertility of {word}", [str(n) for n in range(len(row))], counts, row)
        if word in languages.src_vocabulary:
            own, names = src == int(languages.src_vocabulary.ids([word])), languages.tgt_vocabulary.words
            lines += listing(f"P(tgt | {word})", names, tgt[own], self.table.inverse.values[own])
        require(bool(lines), f"the word {word!r} is not in the translation table")
        return "\n".join(lines)

    def _model_state(self) -> State:
        options, hmm = self._word_options, self._hmm()
        return {
            "table": self.table.state(),
            "model3": self.model.tables,
            "subclass": subclass_name(self.model, Model3),
            "jumps": hmm.jumps,
            "hmm": {"null_probability": hmm.null_probability, "classes": hmm.classes},
            "options": {"insertable": options.insertable, "insertions": options.insertions, "span": options.span},
        }

    @classmethod
    def from_state(cls, state: State, model: Model3 | None = None) -> "WordSystem":
        require_subclass(state["subclass"], model, "load(model=...)")
        system = cls.__new__(cls)
        languages = LanguagePair.from_state(state)
        table = TranslationTable.from_state(state["table"], languages.src_vocabulary, languages.tgt_vocabulary)
        model = moved(model or Model3(), table.null.device)
        model.tables, model.starter = state["model3"], Hmm(state["hmm"]["null_probability"], state["hmm"]["classes"])
        model.starter.tables["jumps"] = state["jumps"]
        cls._set_up(
            system, languages, LanguageModel.from_state(state), table, model, WordOptions(table, **state["options"])
        )
        cls._restore(system, state)
        return system
