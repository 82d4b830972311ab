"""The two ends of a translator: text to ids, and ids to text."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import accumulate, chain

import torch
from torch import Tensor

from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.decode.search.decoder import Sentences
from torch_smt.runtime.checkpoint import State
from torch_smt.systems.terms import Terms
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.tokenizer import Tokenizer
from torch_smt.text.vocabulary import UNKNOWN, IndexedText, Vocabulary, normalize, split_tokens
from torch_smt.text.words import VERBATIM, bare, is_markup

MAX_PIECE = 100
"""Longer lines are translated in pieces."""
_BREAKS = ((".", "!", "?", "。"), (";", ":"), (",", "，"))


def _piece_lengths(tokens: Sequence[str]) -> list[int]:
    """Cuts after the strongest punctuation in the later part of each stretch."""
    lengths, start = [], 0
    while len(tokens) - start > MAX_PIECE:
        sizes = range(MAX_PIECE, MAX_PIECE // 4, -1)
        cuts = (size for marks in _BREAKS for size in sizes if bare(tokens[start + size - 1]) in marks)
        lengths.append(next(cuts, MAX_PIECE))
        start += lengths[-1]
    return [*lengths, len(tokens) - start]


@dataclass(frozen=True)
class Input:
    text: IndexedText  # the tokenised lines
    sentences: Sentences  # their pieces; an empty line has none
    pieces: Tensor  # [lines] how many each has
    new_words: list[str]  # what the tgt ids past the vocabulary spell
    references: list[Ragged]  # the tgt lines given with them, in those ids


@dataclass(frozen=True)
class LanguagePair:
    src_tokenizer: Tokenizer
    tgt_tokenizer: Tokenizer
    src_vocabulary: Vocabulary
    tgt_vocabulary: Vocabulary

    @classmethod
    def of(cls, corpus: EncodedCorpus) -> "LanguagePair":
        return cls(*corpus.tokenizers, corpus.src_vocabulary, corpus.tgt_vocabulary)

    @cached_property
    def _markup(self) -> Tensor:
        """[tgt words + 1] URLs, tags and placeholders, which only the src can call for."""
        words = map(bare, self.tgt_vocabulary.words)
        return torch.tensor([*(not word.isalnum() and is_markup(word) for word in words), False])

    def src_tokens(self, text: str) -> list[str]:
        return split_tokens(normalize(self.src_tokenizer.tokenize([text])[0]))

    def encode(
        self,
        lines: Sequence[str],
        device: torch.device,
        references: Sequence[Sequence[str]] = (),
        terms: Terms | None = None,
    ) -> Input:
        tokenized, forced = terms.tokenize(lines) if terms else (self.src_tokenizer.tokenize(lines), {})
        text, tgt_lines = IndexedText.of(tokenized), list(chain.from_iterable(references))
        tgt_text = IndexedText.of([*self.tgt_tokenizer.tokenize(tgt_lines), "", *map(" ".join, forced.values())])
        tgt_ids, new_words = self.tgt_vocabulary.open_ids(text.words + tgt_text.words)
        verbatim = torch.tensor([bool(VERBATIM.fullmatch(bare(word))) for word in text.words], dtype=torch.bool)
        cut = [[length] if length else [] for length in text.lines.lengths.tolist()]
        long = (text.lines.lengths > MAX_PIECE).nonzero()[:, 0]
        for row, tokens in zip(long.tolist(), text.lines.select(long).tolist()):
            cut[row] = _piece_lengths([text.words[token] for token in tokens])
        pieces, types = Ragged.from_lists(cut), text.lines.values
        term = torch.zeros_like(types, dtype=torch.long)
        term[list(forced)] = torch.arange(1, len(forced) + 1)
        # No table has an entry for an unknown word, so a term's own translation is its only option.
        words = self.src_vocabulary.encode(text).values.long().masked_fill_(term > 0, UNKNOWN)
        *given, term_words = (
            tgt_text.lines.mapped(tgt_ids[len(text.words) :]).select(rows).to(device)
            for rows in torch.arange(len(tgt_text.lines)).tensor_split(list(accumulate(map(len, references))))
        )
        copies, verbatim, term, markup = (c.to(device) for c in (tgt_ids[types], verbatim[types], term, self._markup))
        sentences = Sentences(
            Ragged.from_lengths(words, pieces.values).to(device), copies, verbatim, term, term_words, markup
        )
        return Input(text, sentences, pieces.lengths, new_words, given)

    def spell(self, rows: Ragged, new_words: Sequence[str]) -> list[list[str]]:
        known, size = self.tgt_vocabulary.words, len(self.tgt_vocabulary)
        return [[known[word] if word < size else new_words[word - size] for word in row] for row in rows.tolist()]

    def state(self) -> State:
        return {item.name: getattr(self, item.name).state() for item in fields(self)}

    @classmethod
    def from_state(cls, state: State) -> "LanguagePair":
        return cls(
            Tokenizer.from_state(state["src_tokenizer"]),
            Tokenizer.from_state(state["tgt_tokenizer"]),
            Vocabulary.from_state(state["src_vocabulary"]),
            Vocabulary.from_state(state["tgt_vocabulary"]),
        )
