"""The stages of an aligner's training, and the two directions' position models that they leave."""

import copy
from collections.abc import Sequence

import torch
from torch import Tensor

from torch_smt.align.agreement import AgreementTrainer
from torch_smt.align.estimates import WordEstimates
from torch_smt.align.settings import AlignSettings
from torch_smt.align.word_columns import WordColumns
from torch_smt.models.base import AlignmentModel
from torch_smt.models.diagonal import DiagonalModel
from torch_smt.models.fertility import MAX_FERTILITY
from torch_smt.models.hmm import Hmm
from torch_smt.models.model4 import Model4
from torch_smt.models.word_classes import induce_classes
from torch_smt.runtime.workers import from_owner

_TENSION = 3.0
_PASSES_FOR_CLASSES = 4
_TOKENS_FOR_CLASSES = 2**18
_MODEL4_TABLES = ("shifts", "null")

PositionTables = list[dict[str, Tensor]]
"""For each direction, the tables that do not depend on a vocabulary. The list is empty before training."""


def hmms(template: Hmm, sides: Sequence[WordEstimates], stored: PositionTables) -> list[AlignmentModel]:
    """Returns a copy of the template for each direction. Its jumps depend on the classes of the given side."""
    models: list[AlignmentModel] = []
    for direction in (0, 1):
        classes = sides[1 - direction].classes
        model = copy.deepcopy(template).to(classes.device)
        model.classes = classes
        # The template has a row for the sentence's start and one for all words, which each class starts from.
        rows = torch.arange(int(classes.max()) + 1, device=classes.device).clamp(max=1)
        model.tables["jumps"] = model.jumps[rows]
        if stored:
            model.tables |= {name: stored[direction][name] for name in model.tables}
        models.append(model)
    return models


def _fertility_table(side: WordEstimates) -> Tensor:
    """Returns [words, MAX_FERTILITY + 1]. The lexicon's share for 2 or more is spread over all those."""
    words = WordColumns.of_rows(side.table())
    steps = torch.arange(MAX_FERTILITY - 1, dtype=torch.float32, device=side.classes.device)
    tail = words.fertility_more[:, None] * (0.75 * 0.25**steps)
    return torch.cat([words.fertility_zero[:, None], words.fertility_one[:, None], tail], 1)


def models4(sides: Sequence[WordEstimates], starters: Sequence[AlignmentModel], stored: PositionTables) -> list[Model4]:
    """Returns a Model 4 for each direction, which climbs from the best alignments of that direction's starter."""
    models = []
    for direction, starter in enumerate(starters):
        generated, given = sides[direction], sides[1 - direction]
        model = Model4(starter)
        model.start_tables(_fertility_table(given), generated.classes, given.classes)
        if has_model4(stored):
            model.tables |= {name: stored[direction][name] for name in _MODEL4_TABLES}
        models.append(model)
    return models


def has_model4(stored: PositionTables) -> bool:
    return bool(stored) and "shifts" in stored[0]


def _induce_classes(trainer: AgreementTrainer, count: int) -> None:
    device = trainer.device
    for side, text in zip(trainer.sides, (trainer.corpus.src, trainer.corpus.tgt)):
        classes = induce_classes(text, len(side.vocabulary), count, _PASSES_FOR_CLASSES, _TOKENS_FOR_CLASSES, device)
        side.classes = from_owner(0, classes, device)  # the workers' GPUs may round differently


def train_directions(
    trainer: AgreementTrainer, settings: AlignSettings, stored: PositionTables, hmm: Hmm
) -> tuple[Sequence[AlignmentModel], PositionTables]:
    """Runs the stages, and returns the last one's models and the tables to store."""
    # 1. Word classes and the diagonal model. Training that continues from stored tables needs neither.
    if not stored:
        if settings.classes > 1:
            _induce_classes(trainer, settings.classes)
        diagonals = [DiagonalModel(_TENSION, learn_tension=False).to(trainer.device) for _ in trainer.sides]
        trainer.train(diagonals, settings.diagonal_passes)

    # 2. The HMM.
    models: Sequence[AlignmentModel] = hmms(hmm, trainer.sides, stored)
    trainer.train(models, settings.hmm_passes)
    tables = [dict(model.tables) for model in models]

    # 3. Model 4, if it is asked for.
    if settings.model4_passes:
        models = models4(trainer.sides, models, stored)
        trainer.train(models, settings.model4_passes)
        for kept, model in zip(tables, models):
            kept.update({name: model.tables[name] for name in _MODEL4_TABLES})
    return models, tables
