"""Translation options: the ways of turning a few src words into tgt words."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.neural.labels import DROPPED
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.transfer import constant
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import Ragged

NO_ENTRY = -1
FORCED = -2
INSERTION = -1
"""The shape of an option that covers no src word."""


@dataclass(frozen=True)
class Shape:
    """Which src words an option covers, as bits from its first word."""

    cover: int
    silent: bool = False  # gives no tgt word and no jump, so it is only taken at the first uncovered word

    @property
    def size(self) -> int:
        return self.cover.bit_count()

    @property
    def span(self) -> int:
        return self.cover.bit_length()


@dataclass(frozen=True)
class Source:
    """A batch of sentences to translate, longest first. Matrices are [sentences, src], padded with 0."""

    rows: Tensor  # [sentences] which of the caller's sentences these are
    words: Tensor
    lengths: Tensor  # [sentences]
    copies: Tensor  # the tgt id of each src token, should it pass through
    verbatim: Tensor  # whether it must
    terms: Tensor  # the number of the term that each token is, or 0
    walls: Tensor  # whether no word may cross it, as at a bracket
    ordered: Tensor  # whether it must stay in order with the others that are
    readings: Tensor | None = None  # [guesses + 1, values], for all batches; the first row is 0


@dataclass(frozen=True)
class Options:
    """All the ways of translating a few src words, for a batch of sentences. Its length is their number.

    Attributes:
        source: the batch. It has `words` [sentences, src], padded with 0, and `lengths` [sentences].
        sentence: [options] a row of `source.words`.
        start: [options] the first src position covered.
        words: [options, tgt] ids, padded with 0. Those from the vocabulary's size up are words that pass through.
        links: [options, tgt] for each tgt word, its src words as bits from `start`.
        entry: [options] the row of the model's table; -1 for a copied word, and -2 for a forced term.
        shapes: the sets of src words that an option can cover.
        shape: [options] a place in `shapes`, or -1 for an inserted word.
    """

    source: Source
    shapes: tuple[Shape, ...]  # the first is always one word
    sentence: Tensor
    start: Tensor
    shape: Tensor
    words: Tensor
    links: Tensor
    entry: Tensor
    reading: Tensor | None = None  # [options] from 1, the row of `Source.readings` for a guess at an unknown word

    def __len__(self) -> int:
        return len(self.sentence)

    def _by_shape(self, values: list[int]) -> Tensor:
        return constant([*values, 0], self.shape.device).take(self.shape)

    @cached_property
    def cover(self) -> Tensor:
        """[options] the src words covered, as bits from `start`."""
        return self._by_shape([shape.cover for shape in self.shapes])

    @cached_property
    def end(self) -> Tensor:
        """One past the last src position covered."""
        return self.start + self._by_shape([shape.span for shape in self.shapes])

    @cached_property
    def jumps(self) -> Tensor:
        """Whether the option has a place in the src order: not an insertion, and not silent."""
        return self._by_shape([not shape.silent for shape in self.shapes]).bool()

    @cached_property
    def length(self) -> Tensor:
        """The number of tgt words."""
        return (self.words != 0).sum(1)

    @property
    def widest(self) -> int:
        """Internal."""
        return max(shape.span for shape in self.shapes)

    @cached_property
    def cells(self) -> Tensor:
        """Internal. [options] the flat place of `start` in the source's matrices."""
        return self.sentence * self.source.words.shape[1] + self.start

    @cached_property
    def covered(self) -> tuple[Tensor, Tensor]:
        """[options, widest span] flat places in the source's matrices, and which of them are covered."""
        steps, width = torch.arange(self.widest, device=self.start.device), self.source.words.shape[1]
        places = self.sentence[:, None] * width + (self.start[:, None] + steps).clamp(max=width - 1)
        return places, (self.cover[:, None] >> steps) & 1 == 1

    def bits_of(self, column: Tensor) -> Tensor:
        """Internal. [options] a boolean matrix of the source as bits from `start`, over the widest span."""
        windows = pad(column, (0, self.widest)).unfold(1, self.widest, 1)[:, :-1]
        return (windows << torch.arange(self.widest, device=column.device)).sum(2).take(self.cells)

    @cached_property
    def word_translations(self) -> Tensor:
        """Like `covered`: each src word's rarest linked tgt word, or DROPPED; 0 where it is not covered."""
        if uses_kernels(self.start.device):
            from torch_smt.decode import option_kernels

            translations = self.words.new_empty(len(self), self.widest)
            option_kernels.word_translations(*arrays(self.cover, self.words, self.links, translations))
            return translations
        covered = self.covered[1]
        steps = torch.arange(covered.shape[1], device=covered.device)
        row, place = self.links.nonzero().T
        linked = ((self.links[row, place, None] >> steps) & 1) * self.words[row, place, None]
        return (covered * DROPPED).scatter_reduce_(0, row[:, None].expand_as(linked), linked, "amax")

    def filtered(self, keep: Tensor) -> "Options":
        """Those where `keep` [options] is true."""
        return self.select(keep.nonzero()[:, 0])

    def select(self, rows: Tensor) -> "Options":
        """Internal."""
        columns = (getattr(self, name) for name in (*_COLUMNS, "reading"))
        return Options(
            self.source, self.shapes, *(column.index_select(0, rows) for column in columns if column is not None)
        )

    def plus(self, **columns: Tensor) -> "Options":
        """With more rows, given by column."""
        width = max(self.words.shape[1], columns["words"].shape[1])

        def joined(*parts: Tensor) -> Tensor:
            return torch.cat([pad(part, (0, width - part.shape[1])) if part.dim() == 2 else part for part in parts])

        merged = {name: joined(getattr(self, name), columns[name]) for name in _COLUMNS}
        if "reading" in columns or self.reading is not None:
            own = torch.zeros_like(self.entry) if self.reading is None else self.reading
            merged["reading"] = joined(own, columns.get("reading", torch.zeros_like(columns["entry"])))
        return Options(self.source, self.shapes, **merged)


_COLUMNS = ("sentence", "start", "shape", "words", "links", "entry")


def _keeps_verbatim(options: Options, markup: Tensor) -> Tensor:
    """[options] false for those that would lose or change a number, URL or placeholder, or make up `markup`."""
    places, covered = options.covered
    copies, needed = options.source.copies.take(places), options.source.verbatim.take(places) & covered
    marked = markup.take(options.words.clamp(max=len(markup) - 1))
    wanted = ((copies[:, :, None] == copies[:, None]) & needed[:, None]).sum(2)
    same = (copies[:, :, None] == options.words[:, None]) & needed[:, :, None]
    return ((same.sum(2) == wanted) | ~needed).all(1) & (same.any(1) | ~marked).all(1)


def _keeps_structure(options: Options) -> Tensor:
    """[options] false for those inside which a word crosses a wall, or two ordered tokens change places."""
    source, (places, covered) = options.source, options.covered
    steps = torch.arange(covered.shape[1], device=covered.device)
    spanned = steps < (options.end - options.start)[:, None]
    walls, ordered = (source.walls & source.verbatim).take(places) & spanned, source.ordered.take(places) & spanned
    links = options.links[:, None]  # [options, src, tgt] from here
    own = ((links >> steps[:, None]) & 1 == 1) & (options.words[:, None] == source.copies.take(places)[:, :, None])
    place, tgt = own.int().argmax(2), torch.arange(own.shape[2], device=own.device)
    before, after = links & ((1 << steps[:, None]) - 1) != 0, links >> (steps[:, None] + 1) != 0
    crosses = ((before & (tgt > place[..., None])) | (after & (tgt < place[..., None]))).any(2)
    swaps = place < (place * ordered).cummax(1).values
    breaks = (((walls | ordered) & ~own.any(2)) | (walls & crosses) | (ordered & swaps)).any(1)
    return ~breaks | (spanned.sum(1) < 2)


def faithful(options: Options, markup: Tensor) -> Options:
    """Those that keep the src's protected spans and their order. Few come near one, and only those are looked at."""
    source = options.source
    is_near = options.bits_of(source.verbatim | source.ordered) & ((1 << (options.end - options.start)) - 1) != 0
    rows = (is_near | markup.take(options.words.clamp(max=len(markup) - 1)).any(1)).nonzero()[:, 0]
    if not len(rows):
        return options
    near = options.select(rows)
    return options.filtered(
        torch.ones_like(is_near).index_put_((rows,), _keeps_verbatim(near, markup) & _keeps_structure(near))
    )


def with_copies(options: Options, term_words: Ragged) -> Options:
    """A src word with no translation of its own passes through; a term gets the user's."""
    source = options.source
    translated = torch.zeros_like(source.words).view(-1)
    translated.index_add_(0, options.cells, (options.shape == 0).long())
    sentence, start = ((source.words != 0) & (translated.view_as(source.words) == 0)).nonzero().T
    if not len(sentence):
        return options
    term = source.terms[sentence, start]
    words = term_words.padded(term, None if len(term_words.values) else 1)
    words = pad(words, (0, int(words.shape[1] == 0)))
    words[:, 0] += source.copies[sentence, start] * (term == 0)
    entry = torch.where(term == 0, NO_ENTRY, FORCED)
    return options.plus(
        sentence=sentence, start=start, shape=start * 0, words=words, links=(words != 0).long(), entry=entry
    )


@dataclass(frozen=True)
class Guesses:
    """Options for unknown words, made beforehand for all sentences. Each covers a run of tokens."""

    sentence: Tensor
    start: Tensor
    length: Tensor
    words: Ragged
    entry: Tensor
    values: Tensor  # [guesses, values] for a feature

    def added_to(self, options: Options) -> Options:
        rows, order = options.source.rows.sort()
        place = find_sorted(rows, self.sentence)
        own = (place >= 0).nonzero()[:, 0]
        if not len(own):
            return options
        words, length = self.words.padded(own), self.length[own]
        columns = {
            "sentence": order[place[own]],
            "start": self.start[own],
            "shape": length - 1,
            "entry": self.entry[own],
        }
        options = options.plus(**columns, words=words, links=(words != 0) * (2**length - 1)[:, None], reading=own + 1)
        return replace(options, source=replace(options.source, readings=pad(self.values, (0, 0, 1, 0))))
