"""The stages of an aligner's training, and the position models that they leave."""

import copy
from collections.abc import Sequence

import torch
from torch import Tensor

from torch_smt.align.agreement import AgreementTrainer
from torch_smt.align.estimates import WordEstimates
from torch_smt.align.settings import AlignSettings
from torch_smt.align.word_columns import FERTILITY_MORE, FERTILITY_ONE, FERTILITY_ZERO
from torch_smt.models.base import AlignmentModel
from torch_smt.models.diagonal import DiagonalModel
from torch_smt.models.fertility import MAX_FERTILITY
from torch_smt.models.hmm import Hmm
from torch_smt.models.model4 import Model4
from torch_smt.models.word_classes import induce_classes
from torch_smt.runtime.workers import from_owner

_TENSION = 3.0
_TOKENS_FOR_CLASSES = 2**18

PositionTables = list[dict[str, Tensor]]
"""For each direction, the tables that do not depend on a vocabulary. Empty before training."""


def hmms(template: Hmm, sides: Sequence[WordEstimates], stored: PositionTables) -> list[AlignmentModel]:
    """A copy for each direction, with that direction's word classes."""
    models = []
    for number, side in enumerate(sides[::-1]):
        model = copy.deepcopy(template).to(side.classes.device)
        rows = torch.arange(int(side.classes.max()) + 1, device=side.classes.device).clamp(max=1)
        model.classes, model.tables["jumps"] = side.classes, model.jumps[rows]
        model.tables |= {name: stored[number][name] for name in model.tables if stored}
        models.append(model)
    return [*models]


def _fertility_table(side: WordEstimates) -> Tensor:
    """Spreads the lexicon's share for 2 or more over 2 to 25."""
    table = side.table()
    tail = 0.75 * 0.25 ** torch.arange(MAX_FERTILITY - 1, device=table.device)
    return torch.cat([table[:, [FERTILITY_ZERO, FERTILITY_ONE]], table[:, FERTILITY_MORE, None] * tail], 1)


def models4(sides: Sequence[WordEstimates], starters: Sequence[AlignmentModel], stored: PositionTables) -> list[Model4]:
    models = [Model4(starter) for starter in starters]
    for model, generated, conditioning in zip(models, sides, sides[::-1]):
        model.start_tables(_fertility_table(conditioning), generated.classes, conditioning.classes)
    for model, tables in zip(models, stored):
        model.tables.update({name: tables[name] for name in ("shifts", "null") if name in tables})
    return models


def train_directions(
    trainer: AgreementTrainer, settings: AlignSettings, stored: PositionTables, hmm: Hmm
) -> tuple[Sequence[AlignmentModel], PositionTables]:
    """The last stage's models, and the tables to store. Training that continues goes straight to the HMM."""
    corpus, sides = trainer.corpus, trainer.sides
    if not stored:
        for side, text in zip(sides, (corpus.src, corpus.tgt)) if settings.classes > 1 else ():
            side.classes = induce_classes(
                text, len(side.vocabulary), settings.classes, 4, _TOKENS_FOR_CLASSES, trainer.device
            )
            side.classes = from_owner(0, side.classes, trainer.device)  # GPUs may round differently
        diagonals = [DiagonalModel(_TENSION, learn_tension=False).to(trainer.device) for _ in sides]
        trainer.train(diagonals, settings.diagonal_passes)
    models: Sequence[AlignmentModel] = hmms(hmm, sides, stored)
    trainer.train(models, settings.hmm_passes)
    tables = [dict(model.tables) for model in models]
    if settings.model4_passes:
        models = models4(sides, models, stored)
        trainer.train(models, settings.model4_passes)
        tables = [
            {**old, "shifts": new.tables["shifts"], "null": new.tables["null"]} for old, new in zip(tables, models)
        ]
    return models, tables
