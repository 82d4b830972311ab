"""The first stages of any system: tokenising, numbering, and the language model."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch

from torch_smt.core.ragged import Ragged
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.systems.languages import Languages
from torch_smt.systems.settings import TrainSettings
from torch_smt.text.tokenizer import Tokenizer, warn_if_unspaced
from torch_smt.text.vocabulary import IndexedText


@dataclass(frozen=True)
class Prepared:
    languages: Languages
    corpus: EncodedBitext
    tgt_text: Ragged  # the corpus's tgt side, then the monolingual text


def prepare(
    corpus: Bitext, monolingual: Sequence[str], pretokenized: bool, settings: TrainSettings, device: torch.device
) -> Prepared:
    if pretokenized:
        src_tokenizer = tgt_tokenizer = Tokenizer()
        warn_if_unspaced(corpus.src, "src")
        warn_if_unspaced(corpus.tgt, "tgt")
    else:
        whole = corpus[[row for row, (src, tgt) in enumerate(corpus) if src.strip(" \t") and tgt.strip(" \t")]]
        src_tokenizer = Tokenizer.train(whole.src, settings.tokenizer, settings.pieces)
        tgt_tokenizer = Tokenizer.train([*whole.tgt, *monolingual], settings.tokenizer, settings.pieces)
    src, tgt = IndexedText.of(src_tokenizer.tokenize(corpus.src)), IndexedText.of(tgt_tokenizer.tokenize(corpus.tgt))
    encoded = EncodedBitext.of(src, tgt, settings.max_length, device)
    extra = IndexedText.of(tgt_tokenizer.tokenize(monolingual))
    tgt_vocabulary, lengths = encoded.tgt_vocabulary.grown(extra), extra.lines.lengths
    extra_ids = Ragged.from_lengths(tgt_vocabulary.encode(extra).values, lengths[lengths > 0]).to(device)
    languages = Languages(src_tokenizer, tgt_tokenizer, encoded.src_vocabulary, tgt_vocabulary)
    return Prepared(languages, encoded, Ragged.cat([encoded.tgt, extra_ids]))
