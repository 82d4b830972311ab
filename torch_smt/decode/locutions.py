"""The 1988 system in the search: every word and locution of a batch, and their translations in context."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.decode.features import Feature
from torch_smt.decode.options import Options, Shape, Source
from torch_smt.glossary.locution_table import COVERS, LocutionTable
from torch_smt.glossary.trees import CHOICES, guide_words
from torch_smt.phrases.patterns import Occurrences
from torch_smt.runtime.movable import Movable
from torch_smt.tensors.lookup import find_sorted

_LEAST_PROBABILITY = 1e-6


def guides_in(source: Source, sentence: Tensor, start: Tensor, end: Tensor) -> Tensor:
    """Returns the words that a decision tree may ask about, round each stretch of a batch from `start` to `end`."""
    first = sentence * source.words.shape[1]
    return guide_words(source.words.flatten(), first, first + source.lengths[sentence], first + start, first + end)


class LocutionOptions(Movable):
    """Looks up every word and locution. An option's entry is its locution × CHOICES + its translation's rank."""

    insertions = 0
    shapes = tuple(map(Shape, COVERS))

    def __init__(self, table: LocutionTable) -> None:
        self.table = table

    def gather(self, source: Source, limit: int) -> Options:
        table = self.table
        width = source.words.shape[1]
        device = source.words.device

        # 1. Every shape at every place where it fits, and the locution that its words make, or -1.
        covers, spans = torch.tensor([(shape.cover, shape.span) for shape in self.shapes], device=device).T
        fits = torch.arange(width, device=device)[:, None] + spans <= source.lengths[:, None, None]
        sentence, start, shape = fits.nonzero().T
        keys = Occurrences(sentence * width + start, covers[shape]).keys(source.words.flatten())
        locution = find_sorted(table.keys, keys)

        # 2. Each translation of each match. All its words are linked to all the locution's.
        match, rank = ((table.trees.choices[locution] >= 0) & (locution >= 0)[:, None]).nonzero().T
        words = table.translations.padded(table.trees.choices[locution[match], rank]).long()
        words = pad(words, (0, int(words.shape[1] == 0)))
        links = covers[shape[match], None] * (words != 0)
        entry = locution[match] * CHOICES + rank
        return Options(source, self.shapes, sentence[match], start[match], shape[match], words, links, entry)


class LocutionScores(Feature):
    """log P(the words form a unit), log P(its translation | its context), and whether that translation is empty."""

    name = "locutions"
    initial_weights = (0.1, 1.2, -2.0)

    def __init__(self, table: LocutionTable) -> None:
        self.table = table

    def score(self, options: Options) -> Tensor:
        rows = (options.entry >= 0).nonzero()[:, 0]
        locution = options.entry[rows] // CHOICES
        rank = options.entry[rows] % CHOICES

        # The options of one match follow each other and share their context, so the trees are asked once for each.
        places = options.cells * len(COVERS) + options.shape
        _, match, sizes = places[rows].unique_consecutive(return_inverse=True, return_counts=True)
        first = rows[sizes.cumsum(0) - sizes]
        matches = Occurrences(options.start[first], options.cover[first])
        guides = guides_in(options.source, options.sentence[first], matches.start, matches.context_start)
        probabilities = self.table.trees.predict(options.entry[first] // CHOICES, guides)[match, rank]

        columns = [
            self.table.unity[locution],
            probabilities.clamp(min=_LEAST_PROBABILITY).log(),
            options.length[rows] == 0,
        ]
        values = torch.zeros(len(options), len(columns), dtype=torch.float32, device=rows.device)
        values[rows] = torch.stack(columns, 1).float()
        return values
