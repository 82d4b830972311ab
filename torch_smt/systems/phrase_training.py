"""The phrase system's stages, in order: links, phrases, the language model, word classes, the neural model."""

from dataclasses import dataclass
from functools import cached_property, partial

import torch
from torch import Tensor

from torch_smt.align.linker import link_corpus
from torch_smt.checkpoint import State
from torch_smt.core.progress import log
from torch_smt.core.ragged import Ragged
from torch_smt.glossary.context import grow_word_trees
from torch_smt.glossary.trees import Trees
from torch_smt.lm.kneser_ney import kneser_ney
from torch_smt.lm.language_model import estimate_ngrams
from torch_smt.lm.ngrams import NgramModel
from torch_smt.models.neural import NeuralModel
from torch_smt.models.word_classes import induce_classes
from torch_smt.phrases import word_labels
from torch_smt.phrases.linked_text import LinkedText
from torch_smt.phrases.scoring import build_phrase_table
from torch_smt.phrases.table import PhraseTable
from torch_smt.systems.phrase_system import ClassModel, PhraseSystem
from torch_smt.systems.preparation import Prepared
from torch_smt.systems.settings import TrainSettings
from torch_smt.systems.stages import Stages
from torch_smt.text.vocabulary import END, PAD, RESERVED
from torch_smt.training.neural import train_neural_model

FEWEST_PAIRS_FOR_NEURAL = 1000
_RARE_WORD_CLASSES = 100
_CLASS_ORDER = 6
_SHARE_OF_PASSES = {"words": 1.0, "lexicon": 0.5, "jumps": 0.25}
_TOKENS_FOR_ALL_PASSES = 700_000
"""A larger corpus needs fewer passes."""


def _class_model(text: Ragged, words: int, count: int) -> ClassModel:
    ids = induce_classes(text, words, count) + RESERVED - 1
    ids[PAD], ids[END] = PAD, END
    ids = torch.cat([ids, ids[1:2]])  # words that pass through read the last entry
    ngrams = kneser_ney(text.mapped(ids), RESERVED + count, _CLASS_ORDER, warn=False)
    log.info(f"class language model: {ngrams.starts[-1] - 2:,} n-grams over {count} classes")
    return ClassModel(ids, ngrams)


def _examples(kind: str, text: LinkedText) -> tuple[Ragged, Tensor]:
    """What a network predicts in each sentence, and the src token that each item belongs to."""
    src = text.src.text
    if kind == "words":
        return text.tgt.text, word_labels.centers(text)
    if kind == "lexicon":
        return src.with_values(word_labels.translations(text)), torch.arange(len(src.values), device=src.device)
    tokens, labels = word_labels.jumps(text)
    return Ragged(labels, text.src.linked_before[src.offsets]), tokens


@dataclass(frozen=True)
class PhraseTraining:
    prepared: Prepared
    settings: TrainSettings
    stages: Stages

    @cached_property
    def _rare_word_classes(self) -> list[Tensor]:
        """For each side. The networks share them."""
        corpus, languages = self.prepared.corpus, self.prepared.languages
        rows, sizes = self.prepared.used.nonzero()[:, 0], (len(languages.src_vocabulary), len(languages.tgt_vocabulary))
        sides = corpus.src.select(rows), corpus.tgt.select(rows)
        return [induce_classes(*side, _RARE_WORD_CLASSES, 4) for side in zip(sides, sizes)]

    def _train_network(self, kind: str, text: LinkedText) -> State:
        src_classes, classes = self._rare_word_classes
        if kind == "jumps":
            classes = classes.new_ones(RESERVED + word_labels.JUMP_BUCKETS**2)
        items, centers = _examples(kind, text)
        size = len(centers) + len(items)
        passes = self.settings.neural_passes * _SHARE_OF_PASSES[kind] * min(1, _TOKENS_FOR_ALL_PASSES / size) ** 0.5
        return train_neural_model(
            text.src.text,
            items,
            centers,
            (src_classes, classes),
            int(passes * size),
            self.settings.seed,
            f"neural {kind}",
            kind != "jumps",
        ).state()

    def run(self) -> PhraseSystem:
        prepared, settings, stage = self.prepared, self.settings, self.stages.run
        corpus, words = prepared.corpus, len(prepared.languages.tgt_vocabulary)
        links = stage("links", [], lambda: {"links": link_corpus(corpus).keys})["links"]
        text = LinkedText.of(corpus.src, corpus.tgt, links).select(prepared.used)
        table = stage(
            "phrases", settings.phrase_length, lambda: build_phrase_table(text, settings.phrase_length).state()
        )
        counting = settings.order, settings.smoothing
        ngrams = stage("ngrams", counting, lambda: estimate_ngrams(prepared.tgt_text, words, settings).state())
        class_model = _class_model(prepared.tgt_text, words, settings.classes) if settings.classes else None
        networks = {}
        for kind in (
            _SHARE_OF_PASSES if settings.neural_passes and len(text.src.text) >= FEWEST_PAIRS_FOR_NEURAL else ()
        ):
            state = stage(
                f"neural-{kind}", (settings.neural_passes, settings.seed), partial(self._train_network, kind, text)
            )
            networks[kind] = NeuralModel.from_state(state)
        trees, src_words = None, len(prepared.languages.src_vocabulary)
        if settings.context_trees:
            trees = Trees(**stage("trees", [], lambda: grow_word_trees(text, src_words).state()))
        return PhraseSystem(
            prepared.languages,
            NgramModel.from_state(ngrams),
            PhraseTable.from_state(table),
            class_model,
            networks,
            trees,
        )
