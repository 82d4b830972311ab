"""Translation options: the ways of turning a few src words into tgt words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import torch
from numpy import ndarray
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.neural.labels import DROPPED
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.late import late_kernel
from torch_smt.runtime.transfer import sent
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import Vocabulary

NO_ENTRY = -1
"""The entry of an option that copies its src word."""
FORCED = -2
"""The entry of an option whose words come from outside the table: a user's term, a respelling or a list's entry."""
INSERTION = -1
"""The shape of an option that covers no src word."""


class Shape(NamedTuple):
    """Which src words an option covers, as bits from its first word."""

    cover: int
    silent: bool = False  # gives no tgt word and no jump, so it is only taken at the first uncovered word

    @property
    def size(self) -> int:
        """How many words it covers."""
        return self.cover.bit_count()

    @property
    def span(self) -> int:
        """How many words it reaches over, gaps included."""
        return self.cover.bit_length()

    @property
    def jumps(self) -> bool:
        return not self.silent


@lru_cache(64)
def _shape_column(shapes: tuple[Shape, ...], attribute: str) -> Tensor:
    """Returns [shapes + 1] an attribute of each. An insertion takes the 0 at the end."""
    return torch.tensor([*(int(getattr(shape, attribute)) for shape in shapes), 0])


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
    tgt_vocabulary: Vocabulary = field(default_factory=Vocabulary)
    new_words: Sequence[str] = ()  # what the tgt ids past the vocabulary spell
    # By feature, [guesses + 1, values] for all batches. The first row is 0.
    guess_values: Mapping[str, Tensor] = field(default_factory=dict)

    def spelled(self, ids: Tensor) -> list[str]:
        """Returns the words of some tgt ids."""
        known = self.tgt_vocabulary.words
        return [known[word] if word < len(known) else self.new_words[word - len(known)] for word in ids.tolist()]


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
    reading: Tensor | None = None  # [options] from 1, the row of `Source.guess_values` for a guess

    def __len__(self) -> int:
        return len(self.sentence)

    def _by_shape(self, attribute: str) -> Tensor:
        return sent(_shape_column(self.shapes, attribute), self.shape.device).take(self.shape)

    @cached_property
    def cover(self) -> Tensor:
        """[options] the src words covered, as bits from `start`."""
        return self._by_shape("cover")

    @cached_property
    def span(self) -> Tensor:
        """[options] how many src words each reaches over, gaps included."""
        return self._by_shape("span")

    @cached_property
    def end(self) -> Tensor:
        """[options] one past the last src position covered."""
        return self.start + self.span

    @cached_property
    def jumps(self) -> Tensor:
        """[options] whether each has a place in the src order: it is no insertion, and is not silent."""
        return self._by_shape("jumps").bool()

    @cached_property
    def is_guess(self) -> Tensor:
        """[options] whether each is one of the `Guesses`."""
        return torch.zeros_like(self.entry, dtype=torch.bool) if self.reading is None else self.reading > 0

    @cached_property
    def length(self) -> Tensor:
        """[options] the number of tgt words."""
        return (self.words != 0).sum(1)

    @property
    def widest(self) -> int:
        """The most src words that an option can reach over."""
        return max(shape.span for shape in self.shapes)

    @cached_property
    def cells(self) -> Tensor:
        """[options] the flat place of `start` in the source's matrices."""
        return self.sentence * self.source.words.shape[1] + self.start

    @cached_property
    def covered(self) -> tuple[Tensor, Tensor]:
        """[options, widest span] flat places in the source's matrices, and which of them are covered."""
        steps = torch.arange(self.widest, device=self.start.device)
        width = self.source.words.shape[1]
        places = self.sentence[:, None] * width + (self.start[:, None] + steps).clamp(max=width - 1)
        return places, (self.cover[:, None] >> steps) & 1 == 1

    def spans_any(self, is_marked: Tensor) -> Tensor:
        """Returns [options] whether each reaches over a src token that `is_marked` [sentences, src]."""
        marks_so_far = pad(is_marked.flatten().cumsum(0), (1, 0))
        return marks_so_far.take(self.cells + self.span) > marks_so_far.take(self.cells)

    def most_among_words(self, column: Tensor) -> Tensor:
        """Returns [options] the highest value that a column has for any of each one's tgt words, or for padding.

        The column has a row for each id, and a last one for the words that pass through.
        """
        if uses_kernels(column.device):
            most = column.new_empty(len(self))
            _find_most(*arrays(column, self.words, most))
            return most
        return column.take(self.words.clamp(max=len(column) - 1)).amax(1).maximum(column[0])

    @cached_property
    def word_translations(self) -> Tensor:
        """Like `covered`: each src word's rarest linked tgt word, or DROPPED; 0 where it is not covered."""
        if uses_kernels(self.start.device):
            translations = self.words.new_empty(len(self), self.widest)
            _find_word_translations(*arrays(self.cover, self.words, self.links, translations))
            return translations
        _, covered = self.covered
        steps = torch.arange(covered.shape[1], device=covered.device)
        option, place = self.links.nonzero().T
        # [linked tgt words, widest] the word's id at each src word that it is linked to. Rarer words have higher ids.
        linked = ((self.links[option, place, None] >> steps) & 1) * self.words[option, place, None]
        return (covered * DROPPED).scatter_reduce_(0, option[:, None].expand_as(linked), linked, "amax")

    def filtered(self, keep: Tensor) -> "Options":
        """Returns those where `keep` [options] is true."""
        rows = keep.nonzero()[:, 0]
        return self if len(rows) == len(self) else self.select(rows)

    def select(self, rows: Tensor) -> "Options":
        columns = {name: getattr(self, name).index_select(0, rows) for name in _COLUMNS}
        reading = None if self.reading is None else self.reading.index_select(0, rows)
        return Options(self.source, self.shapes, **columns, reading=reading)

    def plus(self, **columns: Tensor) -> "Options":
        """Returns these options and more, which are given by column."""
        width = max(self.words.shape[1], columns["words"].shape[1])

        def joined(*parts: Tensor) -> Tensor:
            return torch.cat([pad(part, (0, width - part.shape[1])) if part.dim() == 2 else part for part in parts])

        merged = {name: joined(getattr(self, name), columns[name]) for name in _COLUMNS}
        if "reading" in columns or self.reading is not None:
            own = torch.zeros_like(self.entry) if self.reading is None else self.reading
            merged["reading"] = joined(own, columns.get("reading", torch.zeros_like(columns["entry"])))
        return Options(self.source, self.shapes, **merged)


_COLUMNS = ("sentence", "start", "shape", "words", "links", "entry")


@late_kernel
def _find_most(column: ndarray, words: ndarray, most: ndarray) -> None:
    for option in range(len(words)):
        most[option] = column[0]
        for word in words[option]:
            most[option] = max(most[option], column[min(word, len(column) - 1)])


@late_kernel
def _find_word_translations(covers: ndarray, words: ndarray, links: ndarray, translations: ndarray) -> None:
    for option in range(len(covers)):
        for step in range(translations.shape[1]):
            translations[option, step] = DROPPED * ((covers[option] >> step) & 1)
        for place in range(words.shape[1]):
            bits = links[option, place]
            step = 0
            while bits >> step:
                linked_word = words[option, place] * ((bits >> step) & 1)
                translations[option, step] = max(translations[option, step], linked_word)
                step += 1


@dataclass(frozen=True)
class Guesses:
    """Options from outside the table, made beforehand for all sentences. Each covers a run of tokens."""

    sentence: Tensor
    start: Tensor
    length: Tensor
    words: Ragged
    entry: Tensor
    values: Mapping[str, Tensor]  # [guesses, values] for each feature that scores some of them

    def plus(self, other: "Guesses") -> "Guesses":
        """Returns these guesses, and then the others. No feature scores some of both."""
        values = {name: pad(own, (0, 0, 0, len(other.entry))) for name, own in self.values.items()}
        values |= {name: pad(own, (0, 0, len(self.entry), 0)) for name, own in other.values.items()}
        return Guesses(
            sentence=torch.cat([self.sentence, other.sentence]),
            start=torch.cat([self.start, other.start]),
            length=torch.cat([self.length, other.length]),
            words=Ragged.cat([self.words, other.words]),
            entry=torch.cat([self.entry, other.entry]),
            values=values,
        )

    def added_to(self, options: Options) -> Options:
        """Returns a batch's options with the guesses for its sentences."""
        rows, order = options.source.rows.sort()
        place = find_sorted(rows, self.sentence)
        own = (place >= 0).nonzero()[:, 0]
        if not len(own):
            return options
        words = self.words.padded(own)
        length = self.length[own]
        all_src_words = 2**length - 1
        options = options.plus(
            sentence=order[place[own]],
            start=self.start[own],
            shape=length - 1,
            words=words,
            links=(words != 0) * all_src_words[:, None],
            entry=self.entry[own],
            reading=own + 1,
        )
        values = {name: pad(own, (0, 0, 1, 0)) for name, own in self.values.items()}
        return replace(options, source=replace(options.source, guess_values=values))
