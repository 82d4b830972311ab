"""Choosing the pairs to tune on, so that no table or language model has learned them.

A system translates its own training text almost perfectly, by long phrases that new text will not have. Weights that
were fitted to such pairs make it worse.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import line_keys
from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.formats.ids import document_of
from torch_smt.runtime.progress import log
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import IndexedText

_DOCUMENTS_SHOWN = 8
_LEAST_NEW_SHARE = 0.5
"""If less of a dev set is new, its pairs are taken out of the corpus instead of being dropped."""
_LEAST_KEPT_SHARE = 0.5
"""If less of the corpus would be left, the dev set is in truth the corpus."""


@dataclass(frozen=True)
class TuningSet:
    """The pairs to tune on, and what the system must be without while it is tuned.

    Attributes:
        used: [pairs] false for the corpus's pairs that it must be without.
        monolingual: the lines of monolingual text that it may have.
        is_from_corpus: whether the pairs are part of the training text.
    """

    dev: Bitext
    used: Tensor
    monolingual: Ragged
    is_from_corpus: bool
    more_references: Sequence[Sequence[str]] = field(default_factory=list)

    def rest_of(self, corpus: EncodedCorpus) -> EncodedCorpus:
        return replace(corpus, used=self.used, monolingual=self.monolingual)


def _keys_of_lines(corpus: EncodedCorpus, lines: Sequence[str], side: str) -> Tensor:
    vocabulary = corpus.src_vocabulary if side == "src" else corpus.tgt_vocabulary
    return line_keys(vocabulary.encode(IndexedText.of(corpus.tokenize(lines, side))))


def _without(text: Ragged, keys: Tensor) -> Ragged:
    """Returns the lines that have none of those keys."""
    is_kept = ~torch.isin(line_keys(text), keys)
    return text if bool(is_kept.all()) else text.stored(is_kept.nonzero()[:, 0])


def held_out_set(corpus: EncodedCorpus, seed: int) -> TuningSet | None:
    """Returns some of the corpus's own pairs, or None if it has too few."""
    rest, dev = corpus.hold_out(seed)
    if not len(dev):
        log.info("the weights are not tuned: the corpus has too few pairs to hold some out")
        return None
    documents = list(dict.fromkeys(filter(None, map(document_of, dev.pairs()))))
    shown = ", ".join(documents[:_DOCUMENTS_SHOWN]) + (", ..." if len(documents) > _DOCUMENTS_SHOWN else "")
    log.info(f"holding out {len(dev):,} of the training pairs to tune on" + (f", from {shown}" if shown else ""))
    monolingual = _without(corpus.monolingual, _keys_of_lines(corpus, dev.tgt, "tgt"))
    return TuningSet(dev, rest.used, monolingual, is_from_corpus=True)


def given_set(corpus: EncodedCorpus, dev: Bitext, more_references: Sequence[Sequence[str]]) -> TuningSet | None:
    """Returns what is needed to tune on a dev set, or None if it is most of the corpus."""
    src_keys = line_keys(corpus.pairs.src)
    dev_src_keys = _keys_of_lines(corpus, dev.src, "src")
    is_new = ~torch.isin(dev_src_keys, src_keys)
    monolingual = corpus.monolingual
    reference_keys = torch.zeros(0).long()
    if len(monolingual):
        reference_keys = torch.cat([_keys_of_lines(corpus, lines, "tgt") for lines in (dev.tgt, *more_references)])
        is_new &= ~torch.isin(reference_keys, line_keys(monolingual)).view(-1, len(dev)).any(0)

    # 1. Most dev sets share only a few short lines with the training text. Dropping those saves training twice.
    rows = is_new.nonzero()[:, 0].tolist()
    if len(rows) == len(dev):
        return TuningSet(dev, corpus.used, monolingual, False, more_references)
    if len(rows) >= _LEAST_NEW_SHARE * len(dev):
        log.info(f"tuning on the {len(rows):,} of {len(dev):,} dev pairs that the training text lacks")
        references = [[lines[row] for row in rows] for lines in more_references]
        return TuningSet(dev[rows], corpus.used, monolingual, False, references)

    # 2. Otherwise the training text does without them until the weights are fitted.
    used = corpus.used & ~torch.isin(src_keys, dev_src_keys)
    if int(used.sum()) < _LEAST_KEPT_SHARE * len(corpus):
        log.info("the dev set is not used, since it is most of the corpus")
        return None
    log.info("the dev set is part of the training text, so it is held out until the weights are tuned")
    return TuningSet(dev, used, _without(monolingual, reference_keys), True, more_references)
