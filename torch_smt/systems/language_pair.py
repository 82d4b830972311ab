"""The two ends of a translator: text to ids, and ids to text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from itertools import accumulate, chain, pairwise

import numpy as np
import torch
from torch import Tensor

from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.decode.constraints import Constraint
from torch_smt.decode.search.decoder import Sentences
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.movable import attributes, moved_off_host
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.pipeline.cells import is_ordered
from torch_smt.text.pipeline.forms import CLASS_FORMS
from torch_smt.text.pipeline.line import ParsedLine, Reserve, Sentence
from torch_smt.text.pipeline.marks import QUOTES, mark_form
from torch_smt.text.pipeline.plain_writing import PlainWriter
from torch_smt.text.pipeline.tokens import TRAILING, Kind, RawToken
from torch_smt.text.pipeline.writing import SentenceWriter
from torch_smt.text.tokenizer import Tokenizer
from torch_smt.text.vocabulary import UNKNOWN, IndexedText, Vocabulary, normalize, split_tokens
from torch_smt.text.words import bare, is_markup

MAX_PIECE = 100
"""Longer sentences are translated in pieces."""
_BREAKS = ((".", "!", "?", "。"), (";", ":"), (",", "，"))


def _piece_lengths(tokens: Sequence[RawToken]) -> list[int]:
    """Cuts after the strongest punctuation in the later part of each stretch."""
    lengths, start = [], 0
    while len(tokens) - start > MAX_PIECE:
        sizes = range(MAX_PIECE, MAX_PIECE // 4, -1)
        cuts = (size for marks in _BREAKS for size in sizes if tokens[start + size - 1].text in marks)
        lengths.append(next(cuts, MAX_PIECE))
        start += lengths[-1]
    return [*lengths, len(tokens) - start]


def has_capital(word: str, tokenizer: Tokenizer) -> bool:
    """Tells whether a word has a capital, in a language where that means something."""
    return word != word.lower() and (tokenizer.casing is None or tokenizer.casing.shows_case(word))


def is_label(word: str, tokenizer: Tokenizer) -> bool:
    """Tells whether a word is an acronym, an identifier or has digits. An unknown one is copied, never guessed at."""
    return any(map(str.isdigit, word)) or has_capital(word[1:], tokenizer)


class Offer(Enum):
    """Where an option from outside the phrase table comes from."""

    GUESSED = auto()
    LISTED = auto()  # a person wrote it in a word list


Offers = Mapping[tuple[str, tuple[str, ...]], Offer]
"""By the text of a src token, and the tgt tokens that it was offered."""


@dataclass(frozen=True)
class Input:
    lines: list[ParsedLine]
    translated: list[list[Sentence]]  # by line: those that have words
    sentences: Sentences  # what is searched: those sentences, with long ones in pieces
    pieces: Tensor  # [lines] how many each has
    references: list[Ragged]  # the tgt lines given with them, as ids
    order: Tensor | None = None  # if `sentences` were reordered, the number of the token at each place
    offers: Offers = field(default_factory=dict)

    def with_constraint(self, constraint: Constraint) -> "Input":
        """Returns the input with one more rule on which options the search is offered."""
        return replace(self, sentences=replace(self.sentences, constraints=(*self.sentences.constraints, constraint)))

    @property
    def new_words(self) -> Sequence[str]:
        """What the tgt ids past the vocabulary spell."""
        return self.sentences.new_words

    @property
    def positions(self) -> Sequence[int]:
        """Where each of the `tokens` stands in the search's order."""
        return range(len(self.sentences.words.values)) if self.order is None else self.order.argsort().tolist()

    @cached_property
    def tokens(self) -> list[RawToken]:
        return [token for sentences in self.translated for sentence in sentences for token in sentence.tokens]


@dataclass(frozen=True)
class LanguagePair:
    src_tokenizer: Tokenizer
    tgt_tokenizer: Tokenizer
    src_vocabulary: Vocabulary
    tgt_vocabulary: Vocabulary
    length_ratio: float = 0.0  # tgt tokens for each src token in the training corpus, if that is known

    @classmethod
    def of(cls, corpus: EncodedCorpus) -> "LanguagePair":
        ratio = len(corpus.pairs.tgt.values) / len(corpus.pairs.src.values)
        return cls(*corpus.tokenizers, corpus.src_vocabulary, corpus.tgt_vocabulary, ratio)

    def __post_init__(self) -> None:
        # Each tokeniser spells its forms as its side's vocabulary has them.
        object.__setattr__(self, "src_tokenizer", replace(self.src_tokenizer, vocabulary=self.src_vocabulary))
        object.__setattr__(self, "tgt_tokenizer", replace(self.tgt_tokenizer, vocabulary=self.tgt_vocabulary))

    @cached_property
    def writer(self) -> SentenceWriter | None:
        """None for tokenised text."""
        return None if self.tgt_tokenizer.pretokenized else SentenceWriter(self.src_tokenizer, self.tgt_tokenizer)

    @cached_property
    def plain_writer(self) -> PlainWriter | None:
        return PlainWriter(self.writer) if self.writer else None

    @cached_property
    def markup(self) -> Tensor:
        """[tgt words + 1] those that only the src can call for: URLs, tags, placeholders, and in raw text brackets."""

        def needs_source(word: str) -> bool:
            if self.writer and (word in CLASS_FORMS or mark_form(word)):
                return not (self.writer.adds_quotes and mark_form(word) in QUOTES)
            return is_markup(bare(word))

        return torch.tensor([*(not word.isalnum() and needs_source(word) for word in self.tgt_vocabulary.words), False])

    def src_tokens(self, text: str) -> list[str]:
        return split_tokens(normalize(self.src_tokenizer.tokenize([text])[0]))

    def _translated(self, line: ParsedLine) -> list[Sentence]:
        if line.is_plain or not self.writer:
            return line.sentences
        return [sentence for sentence in line.sentences if sentence.has_words]

    def _reference_forms(self, lines: Sequence[str]) -> list[str]:
        tokenizer = self.tgt_tokenizer
        return [
            " ".join(tokenizer.respell(token.form) for sentence in self._translated(line) for token in sentence.tokens)
            for line in tokenizer.parse(lines)
        ]

    def _tgt_ids(
        self, copied: list[str], references: Sequence[Sequence[str]], terms: Sequence[str]
    ) -> tuple[Tensor, list[str], list[Ragged], Ragged]:
        """Returns the ids of the `copied` forms, the new words, each set of references, and the terms after no term."""
        if not references and not terms:
            return *self.tgt_vocabulary.open_ids(copied), [], Ragged.from_lists([[]])
        # The models see a term's own tokens, though it comes out as the user wrote it.
        term_forms = [forms or "｟code｠" for forms in self.tgt_tokenizer.tokenize(terms)]
        text = IndexedText.of([*self._reference_forms(list(chain.from_iterable(references))), "", *term_forms])
        ids, new_words = self.tgt_vocabulary.open_ids(copied + text.words)
        lines = text.lines.mapped(ids[len(copied) :])
        ends = [0, *accumulate(map(len, references)), len(lines)]
        *given, term_words = (lines.run(slice(*rows)) for rows in pairwise(ends))
        return ids[: len(copied)], new_words, given, term_words

    def encode(
        self,
        lines: Sequence[str],
        device: torch.device,
        references: Sequence[Sequence[str]] = (),
        reserve: Reserve | None = None,
    ) -> Input:
        parsed = list(self.src_tokenizer.parse(lines, reserve))
        translated = list(map(self._translated, parsed))
        tokens = [token for sentences in translated for sentence in sentences for token in sentence.tokens]
        forms = [token.form for token in tokens]
        kinds = np.frombuffer(bytes([token.kind for token in tokens]), np.int8)
        is_term = kinds == Kind.TERM
        is_mark = (kinds == Kind.OPENING) | (kinds == Kind.CLOSING)
        is_protected = kinds >= Kind.NUMBER

        # 1. Number the src. No table has an entry for an unknown word, so a term's own translation is its only option.
        words = self.src_vocabulary.ids(list(map(self.src_tokenizer.respell, forms)))
        words.masked_fill_(torch.from_numpy(is_term), UNKNOWN)
        pieces = Ragged.from_lists(
            [[size for sentence in sentences for size in _piece_lengths(sentence.tokens)] for sentences in translated]
        )

        # 2. Number what may stand in the tgt: each token's copy, the references and the terms' translations.
        respell = self.tgt_tokenizer.respell
        is_respelled = is_mark | (kinds == Kind.WORD)
        copied = [respell(form) if respelled else form for form, respelled in zip(forms, is_respelled.tolist())]
        terms = [tokens[place].translation for place in is_term.nonzero()[0]]
        copies, new_words, given, term_words = self._tgt_ids(copied, references, terms)

        # 3. In raw text, a sentence's stop is a wall too, and some protected spans keep their order.
        is_wall = is_mark | (kinds == Kind.WALL)
        keeps_order = np.zeros_like(is_wall)
        if self.writer:
            ends = list(accumulate(len(sentence.tokens) for sentences in translated for sentence in sentences))
            is_wall[[end - 1 for end in ends if tokens[end - 1].text in TRAILING]] = True
            keeps_order[is_protected] = [is_ordered(tokens[place]) for place in is_protected.nonzero()[0]]

        sentences = Sentences(
            words=Ragged.from_lengths(words, pieces.values),
            copies=copies,
            verbatim=torch.from_numpy(is_protected | is_mark),
            terms=torch.from_numpy(is_term.cumsum(dtype=np.int64) * is_term),
            walls=torch.from_numpy(is_wall),
            ordered=torch.from_numpy(keeps_order),
            term_words=term_words,
            markup=self.markup,
            tgt_vocabulary=self.tgt_vocabulary,
            new_words=new_words,
        )
        given = [rows.to(device) for rows in given]
        return Input(parsed, translated, moved_off_host(sentences, device), pieces.lengths, given)

    def spell(self, rows: Ragged, new_words: Sequence[str]) -> list[list[str]]:
        known, size = self.tgt_vocabulary.words, len(self.tgt_vocabulary)
        return [[known[word] if word < size else new_words[word - size] for word in row] for row in rows.tolist()]

    def state(self) -> State:
        return {name: part if name == "length_ratio" else part.state() for name, part in attributes(self).items()}

    @classmethod
    def from_state(cls, state: State) -> "LanguagePair":
        return cls(
            Tokenizer.from_state(state["src_tokenizer"]),
            Tokenizer.from_state(state["tgt_tokenizer"]),
            Vocabulary.from_state(state["src_vocabulary"]),
            Vocabulary.from_state(state["tgt_vocabulary"]),
            state["length_ratio"],
        )
