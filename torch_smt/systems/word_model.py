"""Model 3 or 4 and its translation table, as an engine uses them."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.corpus.batches import PairBatch, make_batches
from torch_smt.decode.common_features import Jump, WordCount
from torch_smt.decode.log_linear import AnyFeature, weighted
from torch_smt.decode.search.decoder import Sentences
from torch_smt.decode.words import (
    Distortion,
    Fertility,
    NullFertility,
    RelativeDistortion,
    WordOptions,
    WordTranslation,
)
from torch_smt.models.base import NULL
from torch_smt.models.hmm import Hmm
from torch_smt.models.model3 import Model3
from torch_smt.models.model4 import Model4
from torch_smt.models.storage import is_built_in, model_from_state, model_state
from torch_smt.models.translation_table import TranslationTable
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.systems.engine import Engine, TranslationModel
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import PAD, UNKNOWN

Channel = Model3 | Model4
_PROMISED = ("fertility", "distortion", "shifts")
"""The channel's tables that a checkpoint keeps in its entry `tables`, and so not with the channel."""


@dataclass(frozen=True, eq=False)
class WordModel(TranslationModel):
    table: TranslationTable
    channel: Channel
    insertable: Tensor  # the tgt words that may come with no src word
    insertions: int  # how many of those may come in a row
    span: int  # the widest stretch of src words that one tgt word may translate
    src_frequencies: Tensor  # [src words] in the training pairs
    tgt_frequencies: Tensor  # [tgt words]
    max_length: int  # the most tokens on a side of a training pair

    kind = "word"
    lm_weight = 1.0

    @cached_property
    def options(self) -> WordOptions:
        return WordOptions(self.table, self.insertable, self.insertions, self.span)

    def features(self) -> list[AnyFeature]:
        channel = self.channel
        distortion = RelativeDistortion(channel) if isinstance(channel, Model4) else Distortion(channel)
        factors = [WordTranslation(self.table), Fertility(channel), distortion, NullFertility(channel)]
        return [*factors, WordCount(), Jump(0.0)]

    def users_objects(self) -> list[object]:
        return [self.channel]

    def for_words(self, languages: LanguagePair) -> "WordModel":
        """The added words have the unknown word's fertility."""
        fertility = self.channel.fertility
        added = fertility[UNKNOWN].expand(len(languages.tgt_vocabulary) - len(fertility), -1)
        channel = copy.copy(self.channel)
        channel.tables = {**channel.tables, "fertility": torch.cat([fertility, added])}
        table = self.table.renumbered(languages.src_vocabulary, languages.tgt_vocabulary)
        frequencies = pad(self.tgt_frequencies, (0, len(languages.tgt_vocabulary) - len(self.tgt_frequencies)))
        return replace(self, table=table, channel=channel, tgt_frequencies=frequencies)

    @property
    def hmm(self) -> Hmm:
        """The HMM that the channel started from; if there was none, an untrained one."""
        starter = self.channel.starter
        return starter if isinstance(starter, Hmm) else Hmm().to(self.insertable.device)

    def _log_distortions(self, batch: PairBatch, alignment: Tensor) -> Tensor:
        """Returns [src, batch] the log probability of each src word's position, if the null word did not give it."""
        channel = self.channel
        if isinstance(channel, Model4):
            one_candidate = (alignment - NULL).T[:, None]  # [batch, 1, src]
            return channel.log_shifts(channel.shift_entries(batch, one_candidate))[:, 0].T
        j = torch.arange(len(batch.src), device=alignment.device)[:, None]
        return channel.log_distortion(j, alignment.clamp(min=0), batch.src_lengths)

    def _channel_values(self, batch: PairBatch, alignment: Tensor) -> Tensor:
        """Returns [batch, values] all the values of `features`, for the alignments [src, batch]."""
        channel = self.channel
        is_linked = alignment != NULL
        j = torch.arange(len(batch.src), device=alignment.device)[:, None]
        i = alignment.clamp(min=0)

        # 1. Each src word's translation, and each tgt word's fertility: [tgt, batch].
        producers = torch.where(is_linked, batch.tgt.gather(0, i), PAD)
        logs = WordTranslation(self.table).log_probabilities(batch.src, producers)  # [src, batch, 2]
        fertility = torch.zeros_like(batch.tgt).scatter_add_(0, i, is_linked.long())
        from_null = (batch.src_mask & ~is_linked).sum(0)

        # 2. The jumps: from the end of the src words of one fertile tgt word to the start of the next one's.
        starts = torch.full_like(batch.tgt, len(j)).scatter_reduce_(0, i, torch.where(is_linked, j, len(j)), "amin")
        ends = torch.zeros_like(batch.tgt).scatter_reduce_(0, i, (j + 1) * is_linked, "amax")
        places = torch.arange(len(batch.tgt), device=alignment.device)[:, None]
        last_fertile = (places * (fertility > 0)).cummax(0).values
        end_before = ends.gather(0, last_fertile).roll(1, 0) * (places > 0)

        columns = [
            *(logs * batch.src_mask[..., None]).sum(0).T,
            from_null,
            ((fertility == 0) & batch.tgt_mask).sum(0),
            (channel.log_fertility(batch.tgt, fertility) * batch.tgt_mask).sum(0),
            (self._log_distortions(batch, alignment) * is_linked).sum(0),
            channel.log_null(from_null, batch.src_lengths),
            batch.tgt_lengths,
            -((starts - end_before).abs() * (fertility > 0)).sum(0),
        ]
        return torch.stack([column.double() for column in columns], 1)

    def reference_scores(self, sentences: Sentences, references: Ragged, engine: Engine[Any]) -> Tensor:
        """Hill climbing finds the alignment, free of the decoder's limits."""
        is_plain = not (engine.added or engine.removed)
        require(is_plain, "search errors cannot be told apart in a word system with other features")
        lm_weight, channel_weights = engine.log_linear.vector.tensor_split([1])
        scores = engine.fluency.sentence_scores(references) * lm_weight
        for batch in make_batches(sentences.words, references):
            alignment = self.channel.best(batch, self.table.emissions(batch))
            scores[batch.rows] += weighted(self._channel_values(batch, alignment), channel_weights)
        return scores

    def state(self) -> State:
        """docs/experiments.md promises the entry `tables` to those who read a checkpoint without this package."""
        channel = copy.copy(self.channel)
        if not is_built_in(channel.starter):  # the search needs no starter, so loading must not ask for its code
            channel.starter = Hmm(self.hmm.null_probability, self.hmm.classes)
            channel.starter.tables["jumps"] = self.hmm.jumps
        channel.tables = {name: table for name, table in channel.tables.items() if name not in _PROMISED}
        return {
            "tables": {
                "src_words": list(self.table.src_vocabulary.words),
                "tgt_words": list(self.table.tgt_vocabulary.words),
                "word_pairs": torch.stack(split_keys(self.table.words.keys)).int(),
                "translation": self.table.words.values,
                "fertility": self.channel.fertility,
                "distortion": self.channel.distortion,
            },
            "table": {"null": self.table.null, "tgt_counts": self.table.tgt_counts},
            "channel": model_state(channel),
            "options": {"insertable": self.insertable, "insertions": self.insertions, "span": self.span},
            "text": {
                "src_frequencies": self.src_frequencies,
                "tgt_frequencies": self.tgt_frequencies,
                "max_length": self.max_length,
            },
        }

    @classmethod
    def from_state(cls, state: State, languages: LanguagePair, own_model: Channel | None) -> "WordModel":
        tables = state["tables"]
        entries = {"keys": pair_keys(*tables["word_pairs"]), "values": tables["translation"], **state["table"]}
        table = TranslationTable.from_state(entries, languages.src_vocabulary, languages.tgt_vocabulary)
        channel = cast(Channel, model_from_state(state["channel"], [own_model] if own_model else [], "load(model=...)"))
        channel.tables["fertility"] = tables["fertility"]
        channel.tables["shifts" if isinstance(channel, Model4) else "distortion"] = tables["distortion"]
        return cls(table, channel.to(table.null.device), **state["options"], **state["text"])
