"""The word system's stages, in order: Model 1, Model 2, the HMM, Model 3, the language model."""

import torch
from torch import Tensor

from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.decode.search.word_options import WordOptions
from torch_smt.lm.language_model import estimate_ngrams
from torch_smt.models.diagonal import DiagonalModel
from torch_smt.models.em import EmTrainer
from torch_smt.models.hmm import Hmm
from torch_smt.models.model1 import Model1
from torch_smt.models.model2 import Model2
from torch_smt.models.model3 import Model3
from torch_smt.models.translation_table import TranslationTable
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.stages import Stages
from torch_smt.systems.preparation import Prepared
from torch_smt.systems.settings import TrainSettings
from torch_smt.systems.word_system import WordSystem
from torch_smt.text.vocabulary import RESERVED

_TABLE_SMOOTHING = 5.0
_PRUNE_BELOW = 1e-4
_INSERTABLE_WORDS = 12


def _train_channel(
    corpus: EncodedBitext, settings: TrainSettings, stages: Stages
) -> tuple[TranslationTable, Model3, list[tuple[str, float]]]:
    trainer, device = EmTrainer(corpus, _TABLE_SMOOTHING, stages), corpus.device
    trainer.train(Model1(), settings.model1_passes)
    model2 = DiagonalModel(device) if settings.model2 == "diagonal" else Model2(corpus.src.lengths, corpus.tgt.lengths)
    trainer.train(model2, settings.model2_passes)
    hmm = Hmm(device)
    trainer.train(hmm, settings.hmm_passes)
    model3 = trainer.start_model3(hmm, settings.max_length)
    trainer.train(model3, settings.model3_passes)
    return trainer.table.pruned(_PRUNE_BELOW), model3, trainer.history


def _insertable(corpus: EncodedBitext, model: Model3) -> Tensor:
    """The tgt words that most often produce nothing."""
    barren = model.tables["fertility"][:, 0]
    expected = torch.bincount(corpus.tgt.values, minlength=len(barren)) * barren
    return expected.topk(min(_INSERTABLE_WORDS, len(barren) - RESERVED)).indices


def train_word_system(prepared: Prepared, settings: TrainSettings, cache: FilePath | None) -> WordSystem:
    corpus = prepared.corpus.to(prepared.device)
    stages = Stages(cache, prepared.device, [*corpus.content, str(settings.max_length)])
    table, model, history = _train_channel(corpus, settings, stages)
    ngrams = estimate_ngrams(prepared.tgt_text, len(prepared.languages.tgt_vocabulary), settings, prepared.device)
    options = WordOptions(table, _insertable(corpus, model), settings.insertions, settings.fertility_span)
    system = WordSystem(prepared.languages, ngrams, table, model, options)
    system._training["perplexities"] = history
    return system
