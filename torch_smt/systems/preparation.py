"""The first stages of any system: tokenising, numbering, and holding out a dev set."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.tokenized import TokenizedBitext
from torch_smt.runtime.scratch import chunks, stored
from torch_smt.systems.languages import MAX_PIECE, Languages
from torch_smt.systems.settings import TrainSettings
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import IndexedText

FEWEST_HELD_OUT, MOST_HELD_OUT = 20, 1000


@dataclass(frozen=True)
class Prepared:
    languages: Languages
    corpus: EncodedBitext
    monolingual: Ragged
    used: Tensor  # [pairs] false for those held out
    device: torch.device  # to train on; the text itself is on the host

    @property
    def tgt_text(self) -> Ragged:
        texts = [
            self.corpus.tgt if bool(self.used.all()) else self.corpus.tgt.stored(self.used.nonzero()[:, 0]),
            self.monolingual,
        ]
        if not len(self.monolingual):
            return texts[0]
        values = stored((part for text in texts for part in chunks(text.values)), torch.int32)
        return Ragged.from_lengths(values, torch.cat([text.lengths for text in texts]))

    @property
    def content(self) -> list[Tensor | str]:
        """All that training reads."""
        extra = self.languages.tgt_vocabulary.state(), self.monolingual.values, self.monolingual.offsets
        return [*self.corpus.content, self.used, *extra]

    def hold_out(self, seed: int) -> "tuple[Prepared, list[int]]":
        """A random tenth of the pairs, up to 1,000, and their lines in the input. None if too few to tune on."""
        fitting = (self.corpus.src.lengths <= MAX_PIECE).nonzero()[:, 0]
        count = min(MOST_HELD_OUT, len(fitting) // 10)
        order = torch.randperm(len(fitting), generator=torch.Generator().manual_seed(seed))
        rows = fitting[order[: count if count >= FEWEST_HELD_OUT else 0]].sort().values
        used = self.used.index_fill(0, rows, False)
        return replace(self, used=used), self.corpus.rows[rows].tolist()


def prepare(
    corpus: Bitext, monolingual: Sequence[str], pretokenized: bool, settings: TrainSettings, device: torch.device
) -> Prepared:
    text = TokenizedBitext.of(
        corpus, pretokenized, torch.device("cpu"), settings.max_length, settings.tokenizer, settings.pieces, monolingual
    )
    (src_tokenizer, tgt_tokenizer), encoded = text.tokenizers, text.ids
    extra = IndexedText.of(monolingual, tgt_tokenizer.tokenize)
    tgt_vocabulary, lengths = encoded.tgt_vocabulary.grown(extra), extra.lines.lengths
    extra_ids = Ragged.from_lengths(tgt_vocabulary.encode(extra).values, lengths[lengths > 0])
    languages = Languages(src_tokenizer, tgt_tokenizer, encoded.src_vocabulary, tgt_vocabulary)
    return Prepared(languages, encoded, extra_ids, torch.ones(len(encoded), dtype=torch.bool), device)
