"""The noisy channel of Brown et al. (1990): argmax over tgt of P(tgt) P(src | tgt)."""

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch, make_batches
from torch_smt.decode.features.base import NgramFeature, WordCount
from torch_smt.decode.features.word import Distortion, Fertility, NullFertility, WordTranslation
from torch_smt.decode.search.decoder import Sentences
from torch_smt.decode.search.scorer import weighted
from torch_smt.decode.search.word_options import WordOptions
from torch_smt.lm.ngrams import NgramModel
from torch_smt.models.base import NULL
from torch_smt.models.hmm import Hmm
from torch_smt.models.model3 import Model3
from torch_smt.models.translation_table import TranslationTable
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.systems.languages import Languages
from torch_smt.systems.translator import Translator
from torch_smt.tensors.lookup import split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import PAD, normalize


class WordSystem(Translator):
    _kind = "word"

    def __init__(
        self, languages: Languages, ngrams: NgramModel, table: TranslationTable, model: Model3, options: WordOptions
    ) -> None:
        self._table, self._model, self._word_options = table, model, options
        self._translation = WordTranslation(table)
        channel = [self._translation, Fertility(model), Distortion(model), NullFertility(model)]
        super().__init__(languages, ngrams, options, [NgramFeature(ngrams, 1.0), *channel, WordCount()], jump=0.0)

    def _channel_values(self, batch: PairBatch, alignment: Tensor) -> Tensor:
        """[batch, values] every feature after the language model, for the given alignments [src, batch]."""
        model, real, linked = self._model, batch.src_mask, alignment != NULL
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

    def _reference_scores(self, sentences: Sentences, references: Ragged) -> Tensor:
        """Hill climbing finds the alignment, free of the decoder's limits."""
        require(not self._added, "search errors cannot be told apart in a word system with features of your own")
        scores = self._ngrams.score(references) * self._weights[0]
        for batch in make_batches(sentences.words, references):
            values = self._channel_values(batch, self._model.best(batch, self._table.emissions(batch)))
            scores[batch.rows] += weighted(values, self._weights[1:])
        return scores

    def describe(self, word: str | None = None, *, limit: int = 10) -> str:
        """For a tgt word, the src words that it produces and how many, as in the paper's figures 4 to 6."""
        if word is None:
            return "\n".join([*self._summary(), f"translation table\t{len(self._table.words.keys):,} entries"])
        require(limit >= 1, f"the limit must be at least 1, not {limit}")
        languages, word = self._languages, normalize(word)
        src, tgt = split_keys(self._table.words.keys)

        def listing(title: str, names: list[str], ids: Tensor, probabilities: Tensor) -> list[str]:
            top, places = probabilities.topk(min(limit, len(ids)))
            rows = [f"  {names[n]}\t{p:.3f}" for n, p in zip(ids[places].tolist(), top.tolist()) if p >= 0.0005]
            return [title, *rows] if rows else []

        lines = []
        if word in languages.tgt_vocabulary:
            number = int(languages.tgt_vocabulary.ids([word]))
            own, names = tgt == number, languages.src_vocabulary.words
            lines += listing(f"t(src | {word})", names, src[own], self._table.words.values[own])
            for row in self._model.tables["fertility"][number : number + 1]:
                counts = torch.arange(len(row), device=self.device)
                lines += listing(f"fertility of {word}", [str(n) for n in range(len(row))], counts, row)
        if word in languages.src_vocabulary:
            own, names = src == int(languages.src_vocabulary.ids([word])), languages.tgt_vocabulary.words
            lines += listing(f"P(tgt | {word})", names, tgt[own], self._table.inverse.values[own])
        require(bool(lines), f"the word {word!r} is not in the translation table")
        return "\n".join(lines)

    def _model_state(self) -> State:
        options, hmm = self._word_options, self._model.starter
        return {
            "table": self._table.state(),
            "model3": self._model.tables,
            "jumps": hmm.tables["jumps"],
            "options": {"insertable": options.insertable, "insertions": options.insertions, "span": options.span},
        }

    @classmethod
    def _from_state(cls, state: State) -> "WordSystem":
        table, hmm = TranslationTable.from_state(state["table"]), Hmm(state["jumps"].device)
        hmm.tables["jumps"] = state["jumps"]
        parts = Languages.from_state(state), NgramModel.from_state(state["ngrams"]), table, Model3(hmm, state["model3"])
        return cls(*parts, WordOptions(table, **state["options"]))
