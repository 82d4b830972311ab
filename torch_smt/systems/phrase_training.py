"""The phrase system's stages, in order: links, phrases, the language model, word classes, the neural model."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.align.linker import Linker
from torch_smt.align.links import TextLinks
from torch_smt.align.settings import AlignSettings
from torch_smt.checkpoint import State
from torch_smt.core.progress import log
from torch_smt.core.ragged import Ragged
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.lm.kneser_ney import kneser_ney
from torch_smt.lm.language_model import estimate_ngrams
from torch_smt.lm.ngrams import NgramModel
from torch_smt.models.neural import NeuralModel
from torch_smt.models.word_classes import induce_classes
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
_LONGEST_UNIQUE_PHRASE = 4
_EXAMPLES_FOR_ONE_PASS = 3_000_000


def link_corpus(corpus: EncodedBitext) -> Tensor:
    """`pair_keys` of linked tokens."""
    offsets = corpus.src.offsets, corpus.tgt.offsets
    batches = Linker(AlignSettings(), corpus.device).train(corpus, offsets)
    return TextLinks(batches, offsets).symmetric().keys


def _class_model(text: Ragged, words: int, count: int) -> ClassModel:
    ids = induce_classes(text, words, count) + RESERVED - 1
    ids[PAD], ids[END] = PAD, END
    ids = torch.cat([ids, ids[1:2]])  # words that pass through read the last entry
    ngrams = kneser_ney(text.mapped(ids), RESERVED + count, _CLASS_ORDER, warn=False)
    log.info(f"class language model: {ngrams.starts[-1] - 2:,} n-grams over {count} classes")
    return ClassModel(ids, ngrams)


def _centers(text: LinkedText) -> Tensor:
    """Each tgt token's src token: the middle of its links, or of those of the next word that has any, or the last."""
    tgt = text.tgt
    places = torch.arange(len(tgt.words), device=tgt.words.device)
    leader = torch.where(tgt.next_linked < tgt.sentence_end, tgt.next_linked, tgt.previous_linked)
    leader = torch.where(tgt.links > 0, places, leader)
    middle = (tgt.lowest[leader] + tgt.highest[leader]) // 2
    return torch.where(leader >= tgt.sentence_start, middle, text.src.text.offsets[tgt.sentence])


@dataclass(frozen=True)
class PhraseTraining:
    prepared: Prepared
    settings: TrainSettings
    stages: Stages

    def _neural_state(self, text: LinkedText) -> State:
        languages, sides = self.prepared.languages, (text.src.text, text.tgt.text)
        sizes = len(languages.src_vocabulary), len(languages.tgt_vocabulary)
        src_classes, tgt_classes = (induce_classes(*side, _RARE_WORD_CLASSES, 4) for side in zip(sides, sizes))
        tokens = len(text.tgt.words) + len(text.tgt.text)
        # A large corpus needs fewer passes.
        examples = min(
            self.settings.neural_passes * tokens, max(tokens, self.settings.neural_passes * _EXAMPLES_FOR_ONE_PASS // 4)
        )
        return train_neural_model(
            *sides, _centers(text), (src_classes, tgt_classes), examples, self.settings.seed
        ).state()

    def run(self) -> PhraseSystem:
        prepared, settings, stage = self.prepared, self.settings, self.stages.run
        corpus, words = prepared.corpus, len(prepared.languages.tgt_vocabulary)
        links = stage("links", [], lambda: {"links": link_corpus(corpus)})["links"]
        text = LinkedText.of(corpus.src, corpus.tgt, links).select(prepared.used)
        lengths = settings.phrase_length, _LONGEST_UNIQUE_PHRASE
        table = stage("phrases", lengths, lambda: build_phrase_table(text, *lengths).state())
        counting = settings.order, settings.smoothing
        ngrams = stage("ngrams", counting, lambda: estimate_ngrams(prepared.tgt_text, words, settings).state())
        class_model = _class_model(prepared.tgt_text, words, settings.classes) if settings.classes else None
        neural = None
        if settings.neural_passes and len(text.src.text) >= FEWEST_PAIRS_FOR_NEURAL:
            choices = settings.neural_passes, settings.seed
            neural = NeuralModel.from_state(stage("neural", choices, lambda: self._neural_state(text)))
        return PhraseSystem(
            prepared.languages, NgramModel.from_state(ngrams), PhraseTable.from_state(table), class_model, neural
        )
