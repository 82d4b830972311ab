"""What a phrase system learns from a few new pairs: their links, and from those its grown tables."""

import torch
from torch import Tensor

from torch_smt.align.linker import Linker
from torch_smt.align.linking import train_and_link
from torch_smt.align.settings import AlignSettings
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext, trainable_rows
from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.lm.class_model import ClassLanguageModel
from torch_smt.lm.language_model import LanguageModel
from torch_smt.lm.ngrams import with_markers
from torch_smt.lm.updating import can_take_text, with_text
from torch_smt.order.grammar import BracketingGrammar
from torch_smt.order.training import reordered_by
from torch_smt.phrases.building import build_phrase_table
from torch_smt.phrases.merging import entry_counts, merged
from torch_smt.phrases.table import MAX_PHRASE_LENGTH, PhraseTable, longer_keys, phrase_keys
from torch_smt.runtime.progress import silenced
from torch_smt.runtime.provenance import Provenance
from torch_smt.systems.given_lm import has_same_ids
from torch_smt.systems.language_pair import MAX_PIECE, LanguagePair
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import Ragged, spread
from torch_smt.text.vocabulary import RESERVED, START, UNKNOWN, IndexedText

_PHRASE_WEIGHT, _NGRAM_WEIGHT, _KNOWN_LINK_WEIGHT = 3.0, 3.0, 3.0
"""What a new pair counts for against an old one; and for the aligner, a known link against a new one."""


def _known_links(table: PhraseTable, words: list[str]) -> list[tuple[str, str, float]]:
    """A checkpoint has no aligner, but its table's single words say much of what that knew."""
    ids = table.src_vocabulary.ids(words).to(table.keys.device)
    phrases = find_sorted(table.keys, longer_keys(torch.zeros_like(ids), ids))
    word, rank = spread((table.first_entries[phrases + 1] - table.first_entries[phrases]) * (phrases >= 0))
    entries = table.first_entries[phrases][word] + rank
    tgt, bits = table.tgt.select(entries), table.tgt.with_values(table.links).select(entries)
    entry = spread(tgt.lengths)[0][bits.values > 0]
    counts = _KNOWN_LINK_WEIGHT * entry_counts(table)[entries][entry] / tgt.lengths[entry] ** 2
    columns = word[entry].tolist(), tgt.values[bits.values > 0].tolist(), counts.tolist()
    return [(words[src], table.tgt_vocabulary.words[tgt], count) for src, tgt, count in zip(*columns)]


def link_new_pairs(
    pairs: Bitext, languages: LanguagePair, table: PhraseTable, grammar: BracketingGrammar | None
) -> LinkedCorpus | None:
    """In the system's ids, grown by their new words. None if none is short enough to learn from."""
    device, tokenizers = table.keys.device, (languages.src_tokenizer, languages.tgt_tokenizer)
    src, tgt = (IndexedText.of(side, how.tokenize) for how, side in zip(tokenizers, (pairs.src, pairs.tgt)))
    rows = trainable_rows(src, tgt, MAX_PIECE)
    if not len(rows):
        return None
    linker = Linker(AlignSettings(classes=1, pieces=False), device)
    linker.add_dictionary(_known_links(table, src.words))
    with silenced():
        places = train_and_link(linker, EncodedBitext.of_rows(src, tgt, rows, MAX_PIECE)).places()
    ids = EncodedBitext.of_rows(src, tgt, rows, MAX_PIECE, (languages.src_vocabulary, languages.tgt_vocabulary))
    used = torch.ones(len(rows), dtype=torch.bool)
    corpus = EncodedCorpus(
        pairs, tokenizers, ids, ids.tgt_vocabulary, Ragged.from_lists([]), used, device, Provenance()
    )
    return reordered_by(LinkedCorpus(corpus, places), grammar) if grammar else LinkedCorpus(corpus, places)


def grown_table(table: PhraseTable, links: LinkedCorpus) -> PhraseTable:
    """A phrase that is a whole new src line gets only its new translations."""
    longest = int(table.src.lengths.max()) if len(table.src) else MAX_PHRASE_LENGTH
    with silenced():
        new = build_phrase_table(links, max(longest, 2))
    lines = links.corpus.pairs.src.to(table.keys.device)
    short = lines.select((lines.lengths <= MAX_PHRASE_LENGTH).nonzero()[:, 0])
    return merged(table, new, _PHRASE_WEIGHT, phrase_keys(short))


def grown_lm(lm: LanguageModel, corpus: EncodedCorpus) -> LanguageModel:
    """One that came with its own words stays as it is."""
    if not has_same_ids(lm, corpus.tgt_vocabulary) or not can_take_text(lm.ngrams):
        return lm
    ngrams = with_text(lm.ngrams, corpus.pairs.tgt.to(lm.device), len(corpus.tgt_vocabulary), _NGRAM_WEIGHT)
    return LanguageModel(ngrams, corpus.tgt_vocabulary, lm.provenance)


def stand_ins(class_lm: ClassLanguageModel, text: Ragged, size: int) -> Tensor:
    """[size] each tgt word itself, or for a new one a rare old word of the class that fits best between its neighbours.

    The class models and the networks would otherwise take it as unknown, and so as most unlikely.
    """
    classes, ngrams, known = class_lm.classes[:-1], class_lm.ngrams, len(class_lm.classes) - 1
    words = torch.arange(size, device=classes.device)
    rarest = torch.zeros_like(ngrams.keys[: ngrams.vocabulary_size]).scatter_reduce_(0, classes, words[:known], "amax")
    bigrams = ngrams.distributions(ngrams.node_states[1 : ngrams.starts[1]].long())
    marked = with_markers(text)[0].values
    ids, places = (
        class_lm.classes[marked.clamp(max=known)].masked_fill_(marked == START, START),
        (marked >= known).nonzero()[:, 0],
    )
    fits = bigrams[ids[places - 1]] + bigrams.T[ids[places + 1]] - bigrams[UNKNOWN]
    prior = (
        torch.bincount(classes[known // 2 :], minlength=len(rarest)).log().masked_fill_(rarest < RESERVED, -torch.inf)
    )
    best = prior.repeat(size - known, 1).index_add_(0, marked[places] - known, fits).argmax(1)
    return torch.cat([words[:known], rarest[best].clamp(min=UNKNOWN)])


def grown_class_lm(model: ClassLanguageModel, text: Ragged, stand_in: Tensor) -> ClassLanguageModel:
    classes = torch.cat([model.classes[stand_in.clamp(max=len(model.classes) - 1)], model.classes[-1:]])
    return ClassLanguageModel(
        classes, with_text(model.ngrams, text.mapped(classes), model.ngrams.vocabulary_size, _NGRAM_WEIGHT)
    )
