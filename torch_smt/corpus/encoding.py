"""The first stage of any system: tokenising and numbering a corpus."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext, line_keys
from torch_smt.corpus.sentence_marks import without_sentence_marks
from torch_smt.corpus.settings import EncodeSettings
from torch_smt.formats.ids import document_of
from torch_smt.runtime.device import Device, characters_in, device_for
from torch_smt.runtime.errors import require
from torch_smt.runtime.parallel import collector_paused
from torch_smt.runtime.provenance import Provenance, text_digest
from torch_smt.runtime.scratch import chunks, stored
from torch_smt.tensors.groups import is_winner
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.korean import is_korean
from torch_smt.text.pipeline.protected import compile_patterns
from torch_smt.text.tokenizer import LINES_LEARNED_FROM, Tokenizer, require_spaces
from torch_smt.text.vocabulary import (
    RESERVED,
    IndexedText,
    Vocabulary,
    as_lines,
    as_sequence,
    normalize,
    sample_lines,
    split_tokens,
)

Pairs = Bitext | Iterable[tuple[str, str]]

_FEWEST_HELD_OUT = 20
_MOST_HELD_OUT = 1000
_LONGEST_HELD_OUT = 100
_FEWEST_FILES_AS_DOCUMENTS = 10
"""Fewer files are more likely several corpora, such as a text and a word list."""


def _document_numbers(lines: Bitext) -> Tensor | None:
    """Returns [lines] a number for each line's chapter or document, or None if the input shows none.

    A line that is in none gets a number of its own.
    """
    files = {file for file, _, _ in lines.places.runs()}
    # A memory's files get new entries among their old ones, and so are no documents.
    files_are_documents = len(files) >= _FEWEST_FILES_AS_DOCUMENTS and not lines.is_memory
    if not lines.notes and not files_are_documents:
        return None
    first_rows: dict[tuple[str, str], int] = {}
    numbers = []
    for row, pair in enumerate(lines.pairs()):
        document = document_of(pair)
        numbers.append(first_rows.setdefault((pair.file, document), row) if document or files_are_documents else row)
    return torch.tensor(numbers) if first_rows else None


def _whole_documents(documents: Tensor, count: int, generator: torch.Generator) -> Tensor:
    """Returns the places of about so many pairs, which make up whole documents. `documents` is [pairs] numbers."""
    # 1. A document with more pairs than are wanted can only give single ones.
    _, documents, sizes = documents.unique(return_inverse=True, return_counts=True)
    own_numbers = len(sizes) + torch.arange(len(documents))
    documents = torch.where(sizes[documents] > count, own_numbers, documents)

    # 2. Take documents in a random order, until they have enough pairs.
    _, documents, sizes = documents.unique(return_inverse=True, return_counts=True)
    order = torch.randperm(len(sizes), generator=generator)
    pairs_before = sizes[order].cumsum(0) - sizes[order]
    return torch.isin(documents, order[pairs_before < count]).nonzero()[:, 0]


@dataclass(frozen=True, eq=False, repr=False)
class EncodedCorpus:
    """A corpus as ids, from `encode`. Its length is the number of pairs that are trained on.

    The ids stay on the host, where a big corpus is memory-mapped, and go to the device a shard at a time.

    Attributes:
        src_vocabulary: the `Vocabulary` of the src side.
        tgt_vocabulary: that of the tgt side and the monolingual text.
        device: where the stages that take it compute.
        provenance: its settings and digests.
    """

    lines: Bitext
    tokenizers: tuple[Tokenizer, Tokenizer]
    pairs: EncodedBitext  # with those held out, and without the monolingual text's words
    tgt_vocabulary: Vocabulary
    monolingual: Ragged
    used: Tensor  # [pairs] false for those held out
    device: torch.device
    provenance: Provenance
    word_order: Any = None  # the grammar that its src has been reordered by

    def __repr__(self) -> str:
        words = f"src_words={len(self.src_vocabulary) - RESERVED}, tgt_words={len(self.tgt_vocabulary) - RESERVED}"
        return f"EncodedCorpus(pairs={len(self)}, {words}, device={self.device})"

    def __len__(self) -> int:
        return int(self.used.sum())

    @property
    def src_vocabulary(self) -> Vocabulary:
        return self.pairs.src_vocabulary

    def tokenize(self, lines: Iterable[str], side: str = "tgt") -> list[str]:
        """Lines of the `src` or `tgt` language as this corpus's tokens, with spaces between."""
        require(side in ("src", "tgt"), f"side must be src or tgt, not {side!r}")
        tokenized = self.tokenizers[side == "tgt"].tokenize(as_lines(lines))
        return [" ".join(split_tokens(normalize(line))) for line in tokenized]

    def hold_out(self, seed: int = 0) -> "tuple[EncodedCorpus, Bitext]":
        """The corpus without a random tenth of its pairs, at most 1,000, and those pairs as a dev set.

        Where the pairs have chapters or documents, whole ones are held out, until there are that many pairs. Each
        repeat of their src lines is left out with them. Under 200 distinct src lines, none is held out.
        """
        keys = line_keys(self.pairs.src)
        is_fitting = self.used & (self.pairs.src.lengths <= _LONGEST_HELD_OUT)
        if self.pairs.weights is not None:  # a corpus of less weight is not the text to tune for
            is_fitting &= self.pairs.weights == 1
        fitting = is_fitting.nonzero()[:, 0]
        fitting = fitting[is_winner(keys[fitting], torch.zeros_like(fitting))]  # one pair for each src line
        count = min(_MOST_HELD_OUT, len(fitting) // 10)
        generator = torch.Generator().manual_seed(seed)
        if count < _FEWEST_HELD_OUT:
            rows = fitting[:0]
        elif (documents := _document_numbers(self.lines)) is not None:
            rows = fitting[_whole_documents(documents[self.pairs.rows[fitting]], count, generator)]
        else:
            rows = fitting[torch.randperm(len(fitting), generator=generator)[:count]]
        rows = rows.sort().values
        rest = replace(self, used=self.used & ~torch.isin(keys, keys[rows]))
        return rest, self.lines[self.pairs.rows[rows].tolist()]

    def used_pairs(self) -> EncodedBitext:
        """Returns the pairs that are not held out."""
        pairs = self.pairs if bool(self.used.all()) else self.pairs.select(self.used.nonzero()[:, 0])
        return replace(pairs, tgt_vocabulary=self.tgt_vocabulary)

    def tgt_text(self) -> Ragged:
        """Returns the sentences that the language models learn from."""
        parallel = self.pairs.tgt if bool(self.used.all()) else self.pairs.tgt.stored(self.used.nonzero()[:, 0])
        if not len(self.monolingual):
            return parallel
        texts = parallel, self.monolingual
        values = stored((part for text in texts for part in chunks(text.values)), torch.int32)
        return Ragged.from_lengths(values, torch.cat([text.lengths for text in texts]))


def as_corpora(corpus: Pairs | Sequence[Bitext]) -> list[Bitext]:
    if isinstance(corpus, Bitext):
        return [corpus]
    items: Any = list(corpus) if isinstance(corpus, Iterator) else corpus
    are_corpora = isinstance(items, list | tuple) and items and all(isinstance(item, Bitext) for item in items)
    return list(items) if are_corpora else [Bitext.of(items)]


def _line_weights(corpora: Sequence[Bitext], weights: Sequence[float] | None) -> Tensor | None:
    if weights is None:
        return None
    require(len(weights) == len(corpora), f"there are {len(weights)} weight(s) for {len(corpora)} corpus(es)")
    require(all(0 < weight < math.inf for weight in weights), "each corpus's weight must be a number above 0")
    if min(weights) == max(weights):
        return None
    shares = torch.tensor([weight / max(weights) for weight in weights])
    return shares.repeat_interleave(torch.tensor([len(corpus) for corpus in corpora]))


def _learn_tokenizers(
    corpus: Bitext, more_tgt: Sequence[str], settings: EncodeSettings, protected: Sequence[str], classes: bool
) -> tuple[Tokenizer, Tokenizer]:
    if not classes:
        settings = replace(settings, src_pieces=max(0, settings.src_pieces), tgt_pieces=max(0, settings.tgt_pieces))
    has_korean = is_korean(corpus.src) or is_korean(corpus.tgt)
    require(
        settings.tokenizer != "morphemes" or has_korean, "the tokenizer morphemes is for Korean, and neither side is"
    )
    sample = zip(sample_lines(corpus.src, LINES_LEARNED_FROM), sample_lines(corpus.tgt, LINES_LEARNED_FROM))
    whole = [(src, tgt) for src, tgt in sample if src.strip(" \t") and tgt.strip(" \t")]
    src_lines = [src for src, _ in whole]
    tgt_lines = [tgt for _, tgt in whole]
    all_tgt_lines = [*tgt_lines, *sample_lines(more_tgt, LINES_LEARNED_FROM)]
    train = partial(
        Tokenizer.train, kind=settings.tokenizer, pieces=settings.pieces, protected=protected, classes=classes
    )
    return (
        train(src_lines, is_src=True, morphology=settings.src_pieces, translations=tgt_lines),
        train(all_tgt_lines, morphology=settings.tgt_pieces, translations=src_lines),
    )


def corpus_digests(corpora: Sequence[Bitext], monolingual: Sequence[str] = ()) -> dict[str, str]:
    digests: dict[str, str] = {}
    for number, corpus in enumerate(corpora, 1):
        digests |= corpus.digests(f"corpus {number}" if len(corpora) > 1 else "corpus")
    return digests | ({"monolingual": text_digest(monolingual)} if len(monolingual) else {})


@collector_paused()
def encode(
    corpus: Pairs | Sequence[Bitext],
    *,
    weights: Sequence[float] | None = None,
    pretokenized: bool = False,
    monolingual: Iterable[str] = (),
    protect: Iterable[str] = (),
    literal: bool = False,
    settings: EncodeSettings | None = None,
    device: Device = "auto",
) -> EncodedCorpus:
    """Learns each side's tokeniser and vocabulary, and numbers the text.

    Args:
        corpus: a `Bitext`, (src, tgt) pairs, or a list of `Bitext`s to train on together.
        weights: one for each `Bitext`. Only their ratios matter.
        pretokenized: leave the text alone; spaces separate its tokens.
        monolingual: more tgt lines for the language models.
        protect: regular expressions for spans that a translation must keep, besides URLs, placeholders and the like.
        literal: let the models know each protected span by its own text, and not only by its class.
        settings: an `EncodeSettings`, or the `TrainSettings` that extend it.

    Raises:
        SmtError: if no pair can be trained on, or the weights or languages do not fit the corpora.
    """
    settings, monolingual = settings or EncodeSettings(), without_sentence_marks(as_sequence(monolingual))
    corpora, patterns = as_corpora(corpus), tuple(pattern.pattern for pattern in compile_patterns(protect))
    lines, line_weights = Bitext.joined(corpora), _line_weights(corpora, weights)
    place = device_for(device, characters_in(lines.src, lines.tgt, monolingual))
    if pretokenized:
        tokenizers = Tokenizer(protected=patterns), Tokenizer(protected=patterns)
        require_spaces(lines.src, "src")
        require_spaces(lines.tgt, "tgt")
    else:
        tokenizers = _learn_tokenizers(lines, monolingual, settings, protected=patterns, classes=not literal)
    src, tgt = (IndexedText.by_all_workers(side, how.tokenize) for how, side in zip(tokenizers, (lines.src, lines.tgt)))
    pairs = EncodedBitext.of(src, tgt, settings.max_length, torch.device("cpu"), place=lines.place)
    if line_weights is not None:
        pairs = replace(pairs, weights=line_weights[pairs.rows] / line_weights[pairs.rows].max())
    extra = IndexedText.by_all_workers(monolingual, tokenizers[1].tokenize)
    vocabulary, lengths = pairs.tgt_vocabulary.grown(extra), extra.lines.lengths
    extra_ids = Ragged.from_lengths(vocabulary.encode(extra).values, lengths[lengths > 0])
    chosen = {item.name: getattr(settings, item.name) for item in fields(EncodeSettings)}
    chosen |= {"corpus_weights": list(map(float, weights))} if weights else {}
    chosen |= {"protect": list(patterns)} if patterns else {}
    provenance = Provenance(settings=chosen, data=corpus_digests(corpora, monolingual))
    used = torch.ones(len(pairs), dtype=torch.bool)
    return EncodedCorpus(lines, tokenizers, pairs, vocabulary, extra_ids, used, place, provenance)
