"""Using a language model that was not trained on the system's own corpus, and so has other words and ids."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.lm.language_model import KIND, LanguageModel
from torch_smt.runtime.checkpoint import State, looks_like_checkpoint, read_checkpoint
from torch_smt.runtime.device import Device, resolve_device
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.systems.settings import MODELS
from torch_smt.text.tokenizer import Tokenizer
from torch_smt.text.vocabulary import RESERVED, UNKNOWN, Vocabulary, count_ids
from torch_smt.text.words import bare

_LEAST_COVERAGE = 0.5
"""A model of the right language knows more of a text's tokens than this, whatever its subject."""
_COMMONEST_WORDS = 30


def has_same_ids(lm: LanguageModel, vocabulary: Vocabulary) -> bool:
    """Tells whether the model numbers its words as the vocabulary does, which may have more after them."""
    return lm.vocabulary.words == vocabulary.words[: len(lm.vocabulary)]


def spelled_for(lm: LanguageModel, token: str) -> str:
    """Returns a token of raw text as the model spells it, if the model has it in any spelling.

    A model of text that another tool tokenised lacks our joining marks, and often capitals.
    """
    spellings = (token, bare(token), bare(token).lower())
    return next((spelling for spelling in spellings if spelling in lm.vocabulary), token)


def lm_ids(lm: LanguageModel, languages: LanguagePair) -> Tensor | None:
    """Returns [tgt words + 1] each tgt word's id in the model, or None if the ids are the same.

    The last item serves the words that pass through.
    """
    if has_same_ids(lm, languages.tgt_vocabulary):
        return None
    words = languages.tgt_vocabulary.words
    if not languages.tgt_tokenizer.pretokenized:
        words = [spelled_for(lm, word) for word in words]
    ids = lm.vocabulary.ids(words)
    ids[:RESERVED] = torch.arange(RESERVED)
    return pad(ids, (0, 1), value=UNKNOWN).to(lm.device)


def check_coverage(corpus: EncodedCorpus, lm: LanguageModel) -> None:
    """Refuses a model that knows too little of the corpus's tgt side to be of its language and its tokens."""
    require(isinstance(lm, LanguageModel), "lm must be a LanguageModel")
    ids = lm_ids(lm, LanguagePair.of(corpus))
    if ids is not None:
        counts = count_ids(corpus.pairs.tgt.values, len(ids))
        known = float(counts[ids.cpu() != UNKNOWN].sum() / counts.sum())
        require(
            known >= _LEAST_COVERAGE,
            f"the language model knows only {known:.0%} of the tgt text: is it of that language, and tokenised alike?",
        )


def languages_with(corpus: EncodedCorpus, lm: LanguageModel) -> LanguagePair:
    """Returns the corpus's words and the model's, so that a name that passes through gets its own probability."""
    check_coverage(corpus, lm)
    languages = LanguagePair.of(corpus)
    if has_same_ids(lm, corpus.tgt_vocabulary):
        return languages
    return replace(languages, tgt_vocabulary=corpus.tgt_vocabulary.extended(lm.vocabulary.words[RESERVED:]))


def languages_for_another(languages: LanguagePair, lm: LanguageModel) -> LanguagePair:
    """Does as `languages_with` for a system, whose corpus is gone. Its commonest words stand for the text."""
    require(isinstance(lm, LanguageModel), "lm must be a LanguageModel")
    ids = lm_ids(lm, languages)
    if ids is None:
        return languages
    known = float((ids[RESERVED:-1][:_COMMONEST_WORDS] != UNKNOWN).float().mean())
    require(
        known >= _LEAST_COVERAGE,
        f"the language model knows only {known:.0%} of the commonest tgt words: is it of that language?",
    )
    return replace(languages, tgt_vocabulary=languages.tgt_vocabulary.extended(lm.vocabulary.words[RESERVED:]))


def load_with_tokenizer(path: FilePath, device: Device, encoding: str | None) -> tuple[LanguageModel, Tokenizer]:
    """Loads a model as `LanguageModel.load` does, with the tokeniser of its text. Only a translator stores one."""
    if not looks_like_checkpoint(path):
        return LanguageModel.load(path, device=device, encoding=encoding), Tokenizer()

    def of_translator(state: State) -> tuple[LanguageModel, Tokenizer]:
        return LanguageModel.from_state(state), LanguagePair.from_state(state).tgt_tokenizer

    def of_model(state: State) -> tuple[LanguageModel, Tokenizer]:
        return LanguageModel.from_state(state), Tokenizer()

    return read_checkpoint(path, {KIND: of_model, **dict.fromkeys(MODELS, of_translator)}, resolve_device(device))
