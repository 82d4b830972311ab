"""A raw or tokenised bitext as ids, with the tokenisers that were learned from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch

from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.runtime.errors import require
from torch_smt.text.korean import is_korean
from torch_smt.text.tokenizer import Tokenizer, warn_if_unspaced
from torch_smt.text.vocabulary import IndexedText, sample_lines

_LINES_LEARNED_FROM = 200_000


@dataclass(frozen=True)
class TokenizedBitext:
    lines: Bitext
    tokenizers: tuple[Tokenizer, Tokenizer]
    ids: EncodedBitext

    @classmethod
    def of(
        cls,
        corpus: Bitext,
        pretokenized: bool,
        device: torch.device,
        max_length: int = 100,
        kind: str = "auto",
        pieces: int = 8000,
        more_tgt: Sequence[str] = (),
    ) -> "TokenizedBitext":
        if pretokenized:
            tokenizers = Tokenizer(), Tokenizer()
            warn_if_unspaced(corpus.src, "src")
            warn_if_unspaced(corpus.tgt, "tgt")
        else:
            korean = is_korean(corpus.src) or is_korean(corpus.tgt)
            require(kind != "morphemes" or korean, "the tokenizer morphemes is for Korean, and neither side is")
            sample = zip(sample_lines(corpus.src, _LINES_LEARNED_FROM), sample_lines(corpus.tgt, _LINES_LEARNED_FROM))
            whole = Bitext.of((src, tgt) for src, tgt in sample if src.strip(" \t") and tgt.strip(" \t"))
            tgt_lines = [*whole.tgt, *sample_lines(more_tgt, _LINES_LEARNED_FROM)]
            tokenizers = Tokenizer.train(whole.src, kind, pieces, is_src=True), Tokenizer.train(tgt_lines, kind, pieces)
        src, tgt = (IndexedText.of(side, how.tokenize) for how, side in zip(tokenizers, (corpus.src, corpus.tgt)))
        return cls(corpus, tokenizers, EncodedBitext.of(src, tgt, max_length, device))
