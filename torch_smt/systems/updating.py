"""What a phrase system learns from a few new pairs: their links, and from those its grown table and n-grams."""

import torch

from torch_smt.align.linker import Linker
from torch_smt.align.linking import train_and_link
from torch_smt.align.settings import AlignSettings
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext, trainable_rows
from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.lm.language_model import LanguageModel
from torch_smt.lm.updating import can_take_text, with_text
from torch_smt.order.grammar import BracketingGrammar
from torch_smt.order.training import reordered_by
from torch_smt.phrases.building import build_phrase_table
from torch_smt.phrases.merging import entry_counts, merged
from torch_smt.phrases.table import MAX_PHRASE_LENGTH, PhraseTable, phrase_keys
from torch_smt.runtime.progress import silenced
from torch_smt.runtime.provenance import Provenance
from torch_smt.systems.given_lm import has_same_ids
from torch_smt.systems.language_pair import MAX_PIECE, LanguagePair
from torch_smt.tensors.ragged import Ragged, spread
from torch_smt.text.vocabulary import IndexedText

NGRAM_WEIGHT = 3.0
"""What a new line counts for against an old one, in an n-gram model."""
_PHRASE_WEIGHT = 3.0
"""What a new pair counts for against an old one, in the table."""
_KNOWN_LINK_WEIGHT = 3.0
"""What a link that the table knows counts for against a new one, in the aligner."""


def known_links(table: PhraseTable, words: list[str]) -> list[tuple[str, str, float]]:
    """Returns a dictionary with counts. A checkpoint has no aligner, but its table says much of what that knew."""
    ids = table.src_vocabulary.ids(words).to(table.keys.device)
    word, entries = table.first_entries_of(table.find_words(ids))
    tgt = table.tgt.select(entries)
    is_linked = table.tgt_links.select(entries).values > 0
    entry = spread(tgt.lengths)[0][is_linked]  # [links] a place in `entries`
    counts = _KNOWN_LINK_WEIGHT * entry_counts(table)[entries][entry] / tgt.lengths[entry] ** 2
    rows = zip(word[entry].tolist(), tgt.values[is_linked].tolist(), counts.tolist())
    return [(words[src], table.tgt_vocabulary.words[tgt_word], count) for src, tgt_word, count in rows]


def link_new_pairs(
    pairs: Bitext, languages: LanguagePair, table: PhraseTable, grammar: BracketingGrammar | None
) -> LinkedCorpus | None:
    """Returns the pairs in the system's ids, grown by their new words. None if none is short enough to learn from."""
    device = table.keys.device
    src = IndexedText.of(pairs.src, languages.src_tokenizer.tokenize)
    tgt = IndexedText.of(pairs.tgt, languages.tgt_tokenizer.tokenize)
    rows = trainable_rows(src, tgt, MAX_PIECE, place=pairs.place)
    if not len(rows):
        return None

    # 1. Align them in their own few words, which is quicker, with the table as a dictionary.
    linker = Linker(AlignSettings(classes=1, pieces=False), device)
    linker.add_dictionary(known_links(table, src.words))
    with silenced():
        places = train_and_link(linker, EncodedBitext.of_rows(src, tgt, rows, MAX_PIECE)).places()

    # 2. Number their words as the system does.
    ids = EncodedBitext.of_rows(src, tgt, rows, MAX_PIECE, (languages.src_vocabulary, languages.tgt_vocabulary))
    tokenizers = languages.src_tokenizer, languages.tgt_tokenizer
    no_monolingual_text = Ragged.from_lists([])
    is_used = torch.ones(len(rows), dtype=torch.bool)
    corpus = EncodedCorpus(
        pairs, tokenizers, ids, ids.tgt_vocabulary, no_monolingual_text, is_used, device, Provenance()
    )
    links = LinkedCorpus(corpus, places)
    return reordered_by(links, grammar) if grammar else links


def grown_table(table: PhraseTable, links: LinkedCorpus) -> PhraseTable:
    """Returns the table with the new phrases. One that is a whole new src line gets only its new translations."""
    longest = table.longest_src if len(table) else MAX_PHRASE_LENGTH
    with silenced():
        new = build_phrase_table(links, max(longest, 2), prune=False)
    lines = links.corpus.pairs.src.to(table.keys.device)
    short_lines = lines.select((lines.lengths <= MAX_PHRASE_LENGTH).nonzero()[:, 0])
    return merged(table, new, _PHRASE_WEIGHT, phrase_keys(short_lines))


def grown_lm(lm: LanguageModel, corpus: EncodedCorpus) -> LanguageModel:
    """Returns the model with the new tgt lines. One that came with its own words stays as it is."""
    if not has_same_ids(lm, corpus.tgt_vocabulary) or not can_take_text(lm.ngrams):
        return lm
    ngrams = with_text(lm.ngrams, corpus.pairs.tgt.to(lm.device), len(corpus.tgt_vocabulary), NGRAM_WEIGHT)
    return LanguageModel(ngrams, corpus.tgt_vocabulary, lm.provenance)
