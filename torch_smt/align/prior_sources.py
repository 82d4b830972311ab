"""From what a user gives in one call to the `Priors` of a corpus."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import torch

from torch_smt.align.encoder import Encoder
from torch_smt.align.given_priors import PriorFunction, function_table, known_links_table
from torch_smt.align.linker import Linker
from torch_smt.align.linking import with_encoder_weighed
from torch_smt.align.links import Links, Texts
from torch_smt.align.priors import FULL_WEIGHT, Parts, Priors, with_own_words
from torch_smt.corpus.bitext import Bitext
from torch_smt.runtime.errors import require
from torch_smt.runtime.progress import log
from torch_smt.text.tokenizer import Tokenizer
from torch_smt.text.vocabulary import IndexedText

_NO_BREAK = "\u00a0"


def _typed_forms(tokenizer: Tokenizer, lines: Sequence[str]) -> list[str]:
    """Does as `Tokenizer.plain_forms`, but keeps the capitals, which an encoder needs."""
    by_line = tokenizer.split(lines)
    return [" ".join(_NO_BREAK.join(token.form.split()) or _NO_BREAK for token in tokens) for tokens in by_line]


@dataclass(frozen=True)
class IndexedCorpus:
    """A corpus, and its tokens as the aligner knows them."""

    lines: Bitext
    texts: Texts
    tokenizers: Sequence[Tokenizer]

    def as_typed(self, pairs: int) -> Texts:
        """Returns the same tokens of so many of the first pairs, spelled as they were typed."""
        sides = []
        for lines, text, tokenizer in zip((self.lines.src, self.lines.tgt), self.texts, self.tokenizers):
            if tokenizer.pretokenized and pairs == len(lines):
                sides.append(text)
            elif tokenizer.pretokenized:
                sides.append(with_own_words(text.select(torch.arange(pairs))))
            else:
                sides.append(IndexedText.by_all_workers(lines[:pairs], partial(_typed_forms, tokenizer)))
        return sides[0], sides[1]


@dataclass(frozen=True, kw_only=True)
class PriorSources:
    function: PriorFunction | None
    known_links: Links | None
    encoder: Encoder | None
    encoder_pairs: int | None

    def __post_init__(self) -> None:
        is_function = self.function is None or callable(self.function)
        require(is_function, f"the prior must be a function of a batch, not a {type(self.function).__name__}")
        if self.encoder_pairs is not None:
            require(self.encoder is not None, "encoder_pairs needs an encoder")
            is_count = isinstance(self.encoder_pairs, int) and self.encoder_pairs > 0
            require(is_count, f"encoder_pairs must be at least 1, not {self.encoder_pairs!r}")

    def pairs_read(self, corpus: IndexedCorpus) -> int:
        """Returns how many of the first pairs the encoder reads."""
        return min(self.encoder_pairs or len(corpus.lines), len(corpus.lines))

    def priors(self, corpus: IndexedCorpus, linker: Linker, saved_weight: float | None, learns: bool) -> Priors | None:
        """Returns None if nothing was given.

        Args:
            saved_weight: the encoder's weight from earlier training. It is kept, unless the linker `learns`.
        """
        size = len(corpus.lines)
        if not size or (self.function is None and self.known_links is None and self.encoder is None):
            return None

        # 1. The user's own factors.
        src, tgt = (text.lines for text in corpus.texts)
        parts = Parts.of(src, tgt)
        factors = []
        if self.function is not None:
            factors.append(function_table(self.function, parts, corpus.as_typed(size), corpus.lines.place))
        if self.known_links is not None:
            factors.append(known_links_table(self.known_links, parts))
        priors = Priors.of(parts, src, tgt, factors)
        if self.encoder is None:
            return priors

        # 2. The encoder's similarities.
        pairs = self.pairs_read(corpus)
        share = f"all {size:,}" if pairs == size else f"the first {pairs:,} of {size:,}"
        log.info(f"the encoder reads {share} pair(s)")
        priors = replace(priors, similarities=self.encoder.similarities(*corpus.as_typed(pairs)))

        # 3. Its weight.
        weight = FULL_WEIGHT if saved_weight is None else saved_weight
        if learns or saved_weight is None:
            return with_encoder_weighed(priors, linker, corpus.texts, pairs, expected=weight)
        return replace(priors, encoder_weight=weight)
