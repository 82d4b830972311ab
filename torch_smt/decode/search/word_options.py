"""Model 3's options: a tgt word with the src words that it produces, a word of the null, or an inserted word."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_smt.decode.options import INSERTION, Options, Shape, Source
from torch_smt.models.translation_table import TranslationTable
from torch_smt.runtime.movable import Movable
from torch_smt.tensors.groups import rank_in_groups
from torch_smt.tensors.lookup import split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import RESERVED

MIN_PROBABILITY = 1e-3


class WordOptions(Movable):
    """`span` is the widest stretch of src words that one tgt word may produce, with or without holes."""

    def __init__(self, table: TranslationTable, insertable: Tensor, insertions: int, span: int) -> None:
        self.table, self.insertable = table, insertable
        self.insertions = insertions if len(insertable) else 0
        self.span = span
        self.shapes = (*(Shape(cover) for cover in range(1, 2**span, 2)), Shape(1, silent=True))
        likely = table.inverse.filtered(table.inverse.values >= MIN_PROBABILITY)
        src, tgt = split_keys(likely.keys)
        order, _ = rank_in_groups(src, likely.values)
        self.candidates = Ragged.from_lengths(tgt[order], torch.bincount(src, minlength=len(table.null)))

    def _producers(self, source: Source, limit: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Sentence, start, shape and tgt word, wherever the word is a candidate for one of the src words covered."""
        sentence, position = (source.words >= RESERVED).nonzero().T
        listed = self.candidates.padded(source.words[sentence, position], limit)
        token, rank = listed.nonzero().T
        sentence, position, word = sentence[token], position[token], listed[token, rank]
        reach = self.span - 1
        around = torch.nn.functional.pad(source.words, (reach, reach)).unfold(1, 2 * reach + 1, 1)[sentence, position]
        produces = self.table.words.get(around, word[:, None]) >= MIN_PROBABILITY
        produces[:, reach] = True
        bits = (produces << torch.arange(2 * reach + 1, device=word.device)).sum(1)
        placings: Sequence[tuple[int, int, int]] = [
            (number, back, shape.cover << (reach - back))
            for number, shape in enumerate(self.shapes[:-1])
            for back in range(shape.span)
            if shape.cover >> back & 1
        ]
        shape, back, needed = torch.tensor(placings, device=word.device).T
        row, placing = (bits[:, None] & needed == needed).nonzero().T
        width, shapes, words = source.words.shape[1], len(self.shapes), len(self.table.tgt_counts)
        place = sentence[row] * width + position[row] - back[placing]
        keys = ((place * shapes + shape[placing]) * words + word[row]).unique()
        place = keys // (words * shapes)
        return place // width, place % width, keys // words % shapes, keys % words

    def gather(self, source: Source, limit: int) -> Options:
        sentence, start, shape, word = self._producers(source, limit)
        covers = torch.tensor([item.cover for item in self.shapes], device=word.device)
        options = Options(source, self.shapes, sentence, start, shape, word[:, None], covers[shape, None], word * 0)

        def unlinked(sentence: Tensor, start: Tensor, shape: int, word: Tensor) -> dict[str, Tensor]:
            zero = torch.zeros_like(start)
            columns = {"shape": zero + shape, "words": word[:, None], "links": zero[:, None], "entry": zero}
            return {"sentence": sentence, "start": start, **columns}

        sentence, start = (source.words >= RESERVED).nonzero().T
        options = options.plus(**unlinked(sentence, start, len(self.shapes) - 1, start * 0))
        if self.insertions:
            sentence = torch.arange(len(source.words), device=word.device).repeat_interleave(len(self.insertable))
            options = options.plus(
                **unlinked(sentence, sentence * 0, INSERTION, self.insertable.repeat(len(source.words)))
            )
        return options
