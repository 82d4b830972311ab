"""Using a language model that was not trained on the system's own corpus, and so has other words and ids."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.lm.language_model import LanguageModel
from torch_smt.runtime.errors import require
from torch_smt.runtime.progress import log
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.text.vocabulary import RESERVED, UNKNOWN, Vocabulary, count_ids
from torch_smt.text.words import bare

_LEAST_COVERAGE = 0.8


def has_same_ids(lm: LanguageModel, vocabulary: Vocabulary) -> bool:
    return lm.vocabulary.words == vocabulary.words[: len(lm.vocabulary)]


def lm_ids(lm: LanguageModel, languages: LanguagePair) -> Tensor | None:
    """[tgt words + 1] each tgt word's id in the model, or None if they are the same.

    A model of text that another tool tokenised lacks our joining marks, and often capitals.
    """
    words = languages.tgt_vocabulary.words
    if has_same_ids(lm, languages.tgt_vocabulary):
        return None
    ids = lm.vocabulary.ids(words)
    for spell in () if languages.tgt_tokenizer.pretokenized else (bare, lambda word: bare(word).lower()):
        ids = torch.where(ids == UNKNOWN, lm.vocabulary.ids(list(map(spell, words))), ids)
    ids[:RESERVED] = torch.arange(RESERVED)
    return pad(ids, (0, 1), value=UNKNOWN).to(lm.device)


def languages_with(corpus: EncodedCorpus, lm: LanguageModel) -> LanguagePair:
    """The corpus's words and the model's, so that a name that passes through gets its own probability."""
    require(isinstance(lm, LanguageModel), "lm must be a LanguageModel")
    languages = LanguagePair.of(corpus)
    ids = lm_ids(lm, languages)
    if ids is None:
        return languages
    counts = count_ids(corpus.pairs.tgt.values, len(ids))
    known = float(counts[ids.cpu() != UNKNOWN].sum() / counts.sum())
    if known < _LEAST_COVERAGE:
        log.warning(f"the language model knows only {known:.0%} of the tgt text: is it tokenised and cased alike?")
    return replace(languages, tgt_vocabulary=corpus.tgt_vocabulary.extended(lm.vocabulary.words[RESERVED:]))
