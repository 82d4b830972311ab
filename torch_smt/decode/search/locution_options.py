"""Looking up every word and locution of a batch, as Brown et al. (1988) do."""

import torch

from torch_smt.decode.options import Options, Shape, Source
from torch_smt.glossary.locution_table import COVERS, LocutionTable
from torch_smt.glossary.trees import CHOICES
from torch_smt.phrases.patterns import Occurrences
from torch_smt.runtime.movable import Movable
from torch_smt.tensors.lookup import find_sorted


class LocutionOptions(Movable):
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
        locution = find_sorted(
            table.keys, Occurrences(sentence * width + start, covers[shape]).keys(source.words.flatten())
        )
        row, column = ((table.trees.choices[locution] >= 0) & (locution >= 0)[:, None]).nonzero().T
        words = table.translations.padded(table.trees.choices[locution[row], column]).long()
        words = torch.nn.functional.pad(words, (0, int(words.shape[1] == 0)))
        links = covers[shape[row], None] * (words != 0)
        return Options(
            source, self.shapes, sentence[row], start[row], shape[row], words, links, locution[row] * CHOICES + column
        )
