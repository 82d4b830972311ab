"""Looking up every src span of a batch in the phrase table."""

import torch
from torch.nn.functional import pad

from torch_smt.decode.options import Options, Shape, Source
from torch_smt.phrases.table import PhraseTable, longer_keys
from torch_smt.runtime.movable import Movable
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import spread

_GATHERED_PER_TRIED = 1.5
"""The table's own order knows nothing of the weights or the language model."""


class PhraseOptions(Movable):
    insertions = 0

    def __init__(self, table: PhraseTable) -> None:
        self.table = table
        longest = int(table.src.lengths.max()) if len(table.src) else 1
        self.shapes = tuple(Shape(2**length - 1) for length in range(1, longest + 1))

    def gather(self, source: Source, limit: int) -> Options:
        table, width = self.table, source.words.shape[1]
        words, keys = torch.nn.functional.pad(source.words, (0, len(self.shapes))), [torch.zeros_like(source.words)]
        for step in range(len(self.shapes)):  # a span that runs into the padding has no entry
            keys.append(longer_keys(keys[-1], words[:, step : step + width]))
        phrases = find_sorted(table.keys, torch.stack(keys[1:], 2))
        sentence, start, shape = (phrases >= 0).nonzero().T
        phrase = phrases[sentence, start, shape]
        first = table.first_entries[phrase]
        span, rank = spread((table.first_entries[phrase + 1] - first).clamp(max=int(_GATHERED_PER_TRIED * limit)))
        entry = first[span] + rank
        tgt = table.tgt.padded(entry).long()
        tgt = pad(tgt, (0, int(tgt.shape[1] == 0)))
        links = table.tgt.with_values(table.links).padded(entry, tgt.shape[1]).long()
        return Options(source, self.shapes, sentence[span], start[span], shape[span], tgt, links, entry)
