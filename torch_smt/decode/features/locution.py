"""The feature of the 1988 system: the partition into locutions, and their translations in context."""

import torch
from torch import Tensor

from torch_smt.decode.features.base import Feature
from torch_smt.decode.features.trees import guides_in
from torch_smt.decode.options import Options
from torch_smt.glossary.locution_table import COVERS, LocutionTable
from torch_smt.glossary.trees import CHOICES
from torch_smt.phrases.patterns import Occurrences


class LocutionScores(Feature):
    """log P(the words form a unit), log P(its translation | its context), and whether that is empty."""

    name = "locutions"
    initial_weights = (0.1, 1.2, -2.0)

    def __init__(self, table: LocutionTable) -> None:
        self.table = table

    def score(self, options: Options) -> Tensor:
        rows = (options.entry >= 0).nonzero()[:, 0]
        locution, column = options.entry[rows] // CHOICES, options.entry[rows] % CHOICES
        places = (options.sentence * options.source.words.shape[1] + options.start) * len(COVERS) + options.shape
        _, match, sizes = places[rows].unique_consecutive(return_inverse=True, return_counts=True)
        first = rows[sizes.cumsum(0) - sizes]  # a match's options follow each other, and share their context
        start, cover = options.start[first], options.cover[first]
        guides = guides_in(options.source, options.sentence[first], start, Occurrences(start, cover).context_start)
        chances = self.table.trees.predict(options.entry[first] // CHOICES, guides)[match, column]
        values = torch.zeros(len(options), 3, device=rows.device)
        values[rows] = torch.stack(
            [self.table.unity[locution], chances.clamp(min=1e-6).log(), options.length[rows] == 0], 1
        )
        return values
