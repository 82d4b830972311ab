"""The noisy channel of Brown et al. (1990): argmax over tgt of P(tgt) P(src | tgt)."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.lm.language_model import LanguageModel, train_language_model
from torch_smt.models.em import EM, TextFacts
from torch_smt.models.translation_table import TranslationTable
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.history import TrainingHistory
from torch_smt.runtime.movable import moved
from torch_smt.systems.engine import Engine
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.systems.settings import TrainSettings
from torch_smt.systems.translator import CHANGING, Translator
from torch_smt.systems.word_model import Channel, WordModel
from torch_smt.tensors.lookup import split_keys
from torch_smt.text.vocabulary import normalize

_PRUNE_BELOW = 1e-4
_INSERTABLE_WORDS = 12
_LEAST_SHOWN = 0.0005


def _insertable(tgt_frequencies: Tensor, model: Channel) -> Tensor:
    """Returns the tgt words that most often have fertility zero."""
    count = min(_INSERTABLE_WORDS, int((tgt_frequencies > 0).sum()))
    return (tgt_frequencies * model.fertility[:, 0]).topk(count).indices


def _listing(title: str, names: Sequence[object], ids: Tensor, probabilities: Tensor, limit: int) -> list[str]:
    """Returns the likeliest rows of a distribution, and then what all the others share, so that the rows sum to 1."""
    top, places = probabilities.topk(min(limit, len(ids)))
    shown = [(names[n], p) for n, p in zip(ids[places].tolist(), top.tolist()) if p >= _LEAST_SHOWN]
    if not shown:
        return []
    rest = 1 - sum(p for _, p in shown)
    if rest >= _LEAST_SHOWN:
        shown.append(("(all others)", rest))
    return [title, *(f"  {name}\t{p:.3f}" for name, p in shown)]


class WordSystem(Translator[WordModel]):
    """The noisy channel of Brown et al. (1990): it maximises P(tgt) P(src | tgt). It has all that a `Translator` has.

    Args:
        corpus: from `encode`.
        table: a `TranslationTable`, such as `EM.table`. Entries under 1e-4 in both directions are dropped.
        model: a `Model3` or `Model4` that was trained on the corpus, or a subclass.
        lm: by default `train_language_model(corpus)`.
        insertions: how many words of fertility 0 may come in a row.
        fertility_span: the widest stretch of src words that one tgt word may translate.

    Raises:
        SmtError: if the model is of another kind, or was not trained on this corpus's words.
    """

    def __init__(
        self,
        corpus: EncodedCorpus | Engine[WordModel],
        table: TranslationTable | None = None,
        model: Channel | None = None,
        *,
        lm: LanguageModel | None = None,
        insertions: int = 1,
        fertility_span: int = 4,
    ) -> None:
        if isinstance(corpus, Engine):
            super().__init__(corpus)
            return
        if table is None or model is None:
            raise TypeError("a word system needs a TranslationTable and a model")
        TrainSettings(insertions=insertions, fertility_span=fertility_span)
        require(corpus.word_order is None, "only a phrase system can be made from a reordered corpus")
        require(isinstance(model, Channel), "a word system decodes with a Model3 or a Model4")
        require(len(model.fertility) == len(corpus.tgt_vocabulary), "the model was trained on other words")
        table = moved(table, corpus.device).pruned(_PRUNE_BELOW)
        model = moved(model, corpus.device)
        lm = moved(lm or train_language_model(corpus), corpus.device)
        facts = moved(TextFacts.of(corpus), corpus.device)
        word_model = WordModel(
            table=table,
            channel=model,
            insertable=_insertable(facts.tgt_frequencies, model),
            insertions=insertions,
            span=fertility_span,
            src_frequencies=facts.src_frequencies,
            tgt_frequencies=facts.tgt_frequencies,
            max_length=facts.max_length,
        )
        arguments = {**table.settings, "insertions": insertions, "fertility_span": fertility_span}
        engine = Engine.of_corpus(corpus, lm, word_model, arguments)
        super().__init__(replace(engine, history=TrainingHistory(perplexities=list(table.perplexities))))

    def _change_model(self, **fields: object) -> None:
        with CHANGING:
            model = replace(self.engine.model, **moved(fields, self.device))  # type: ignore[arg-type]
            self._change(model=model.for_words(self.language_pair))

    @property
    def table(self) -> TranslationTable:
        """Its `TranslationTable`. Another can be assigned."""
        return self.engine.model.table

    @table.setter
    def table(self, table: TranslationTable) -> None:
        require(isinstance(table, TranslationTable), "table must be a TranslationTable")
        self._change_model(table=table)

    @property
    def model(self) -> Channel:
        """Its `Model3` or `Model4`. Another of the same corpus can be assigned."""
        return self.engine.model.channel

    @model.setter
    def model(self, model: Channel) -> None:
        require(isinstance(model, Channel), "a word system decodes with a Model3 or a Model4")
        require(0 < len(model.fertility) <= len(self.tgt_vocabulary), "the model was trained on other words")
        self._change_model(channel=model)

    @property
    def em(self) -> EM:
        """Its table and model as an `EM` without a corpus, to score and align new pairs, or for `export_giza`."""
        engine = self.engine
        facts = TextFacts(
            src_tokenizer=engine.languages.src_tokenizer,
            tgt_tokenizer=engine.languages.tgt_tokenizer,
            max_length=engine.model.max_length,
            src_frequencies=engine.model.src_frequencies,
            tgt_frequencies=engine.model.tgt_frequencies,
        )
        em = EM(facts, engine.model.table)
        em.models.append(engine.model.channel)
        return em

    @property
    def translation_table(self) -> Tensor:
        """Sparse [src words, tgt words] P(src | tgt), indexed by `token_ids`. It is a copy: assign one to change it."""
        return self.table.tensor

    @translation_table.setter
    def translation_table(self, table: Tensor) -> None:
        words = TranslationTable.from_tensor(table.to(self.device), self.src_vocabulary, self.tgt_vocabulary).words
        with CHANGING:
            self._change(model=replace(self.engine.model, table=replace(self.table, words=words)))

    @property
    def fertility(self) -> Tensor:
        """[tgt words, 26] P(a word generates 0 to 25 src words). A change in place takes effect."""
        return self.model.fertility

    @property
    def distortion(self) -> Tensor:
        """Its model's `distortion`, whose axes differ between `Model3` and `Model4`. A change in place takes effect."""
        return self.model.distortion

    @property
    def jumps(self) -> Tensor:
        """The `jumps` of the HMM that its model started from; if there was none, an untrained one's."""
        return self.engine.model.hmm.jumps

    def describe(self, word: str | None = None, *, limit: int = 10) -> str:
        """Returns a summary, or the src words that a tgt word produces and how many, as the paper's figures do."""
        table = self.table
        if word is None:
            return self._summary(f"translation table\t{len(table.words.keys):,} entries")
        require(limit >= 1, f"the limit must be at least 1, not {limit}")
        word = normalize(word)
        src, tgt = split_keys(table.words.keys)
        lines = []
        if word in self.tgt_vocabulary:
            number = int(self.tgt_vocabulary.ids([word]))
            is_own = tgt == number
            names = self.src_vocabulary.words
            lines += _listing(f"t(src | {word})", names, src[is_own], table.words.values[is_own], limit)
            counts = torch.arange(self.fertility.shape[1], device=self.device)
            lines += _listing(f"fertility of {word}", counts.tolist(), counts, self.fertility[number], limit)
        if word in self.src_vocabulary:
            is_own = src == int(self.src_vocabulary.ids([word]))
            names = self.tgt_vocabulary.words
            lines += _listing(f"P(tgt | {word})", names, tgt[is_own], table.inverse.values[is_own], limit)
        require(bool(lines), f"the word {word!r} is not in the translation table")
        return "\n".join(lines)

    @classmethod
    def from_state(cls, state: State, model: Channel | None = None) -> "WordSystem":
        languages = LanguagePair.from_state(state)
        return cls(Engine.from_state(state, languages, WordModel.from_state(state, languages, model)))
