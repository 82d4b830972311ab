"""The 1988 system's first two stages as options and a feature: the partition into locutions, and their translations."""

import torch
from torch import Tensor

from torch_smt.core.lookup import find_sorted
from torch_smt.decode.features import Feature
from torch_smt.decode.options import Options, Shape, Source
from torch_smt.decode.tree_features import guides_in
from torch_smt.glossary.locution_table import COVERS, LocutionTable
from torch_smt.glossary.trees import CHOICES
from torch_smt.phrases.patterns import Occurrences


class LocutionOptions:
    """An option's entry is its locution times CHOICES, plus its translation's column."""

    insertions = 0
    shapes = tuple(map(Shape, COVERS))

    def __init__(self, table: LocutionTable) -> None:
        self.table = table

    def gather(self, source: Source, limit: int) -> Options:
        table, width, device = self.table, source.words.shape[1], source.words.device
        covers, spans = torch.tensor([(shape.cover, shape.span) for shape in self.shapes], device=device).T
        fits = torch.arange(width, device=device)[:, None] + spans <= source.lengths[:, None, None]
        sentence, start, shape = fits.nonzero().T
        found = find_sorted(
            table.keys, Occurrences(sentence * width + start, covers[shape]).keys(source.words.flatten())
        )
        row, column = ((table.trees.choices[found] >= 0) & (found >= 0)[:, None]).nonzero().T
        words = table.translations.padded(table.trees.choices[found[row], column]).long()
        words = torch.nn.functional.pad(words, (0, int(words.shape[1] == 0)))
        links = covers[shape[row], None] * (words != 0)
        return Options(
            source, self.shapes, sentence[row], start[row], shape[row], words, links, found[row] * CHOICES + column
        )


class LocutionScores(Feature):
    """log P(the words form a unit), log P(its translation | its context), and whether that is empty."""

    name = "locutions"
    initial_weights = (0.5, 1.0, 0.0)

    def __init__(self, table: LocutionTable) -> None:
        self.table = table

    def score(self, options: Options) -> Tensor:
        rows = (options.entry >= 0).nonzero()[:, 0]
        locution, column = options.entry[rows] // CHOICES, options.entry[rows] % CHOICES
        places = (options.sentence * options.source.words.shape[1] + options.start) * len(COVERS) + options.shape
        _, match, sizes = places[rows].unique_consecutive(return_inverse=True, return_counts=True)
        first = rows[sizes.cumsum(0) - sizes]  # a match's options follow each other, and share their context
        start, cover = options.start[first], options.cover[first]
        end = torch.where(cover & (cover + 1) == 0, options.end[first], start + 1)
        guides = guides_in(options.source, options.sentence[first], start, end)
        chances = self.table.trees.predict(options.entry[first] // CHOICES, guides)[match, column]
        values = torch.zeros(len(options), 3, device=rows.device)
        values[rows] = torch.stack(
            [self.table.unity[locution], chances.clamp(min=1e-6).log(), options.length[rows] == 0], 1
        )
        return values
