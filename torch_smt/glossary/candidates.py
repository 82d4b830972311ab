"""The runs of tgt units that may translate some places of src phrases, and what the links say of each."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.checks.negation import AFFIRMS, NEGATES
from torch_smt.glossary.linked_units import LinkedUnits
from torch_smt.tensors.groups import hash_columns, is_winner
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.tensors.ragged import offsets_of, spread

WINDOW = 64
"""In a longer tgt line, only so many units around the phrase's links are looked at."""
_MOST_FOREIGN_UNITS = 2.5
_UNLINKED_CREDIT = 0.7
"""A unit with no link counts as belonging to the phrase by this much."""
_MOVED_NEGATION = 0.25
"""The fit of a run that changes what the sentence negates is multiplied by this."""
_FEW_PLACES = 20


@dataclass(frozen=True)
class Places:
    """Places where a side has some phrases. Those of one phrase stand together."""

    phrase: Tensor  # [places] a number for each distinct phrase
    start: Tensor  # [places] the first unit
    end: Tensor  # [places]

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Tensor | slice) -> "Places":
        return Places(self.phrase[rows], self.start[rows], self.end[rows])


@dataclass(frozen=True)
class Windows:
    """The tgt units that may translate each place, as rows of one flat list."""

    place: Tensor  # [rows]
    unit: Tensor  # [rows]
    room: Tensor  # [rows] the rows from this one to the end of its window
    cover: Tensor  # [rows] the share of the phrase's links that reach it
    own: Tensor  # [rows] from 0 to 1, how surely it is linked to the phrase
    foreign: Tensor  # [rows] and how surely to other words

    @classmethod
    def of(cls, corpus: LinkedUnits, places: Places, width: int = WINDOW) -> "Windows":
        # 1. Gather each place's links.
        first_link = corpus.first_links[places.start]
        place_of_link, step = spread(corpus.first_links[places.end] - first_link)
        link = first_link[place_of_link] + step
        src, tgt = split_keys(corpus.links.keys[link])
        probability = corpus.links.probabilities[link]

        # 2. A window is the whole tgt line, or else lies around the surest link.
        line = corpus.src.lines_of(places.start)
        first = corpus.tgt.text.ids.offsets[line]
        line_end = corpus.tgt.text.ids.offsets[line + 1]
        size = (line_end - first).clamp(max=width)
        if int(size.max()) == width:
            is_surest = is_winner(place_of_link, probability)
            centered = first.index_put((place_of_link[is_surest],), tgt[is_surest] - width // 2)
            first = centered.clamp(first, line_end - size)
        place, step = spread(size)
        unit = first[place] + step

        # 3. Add the links up by row.
        step_of_link = tgt - first[place_of_link]
        is_inside = (step_of_link >= 0) & (step_of_link < size[place_of_link])
        row = (offsets_of(size)[place_of_link] + step_of_link)[is_inside]

        def by_row(values: Tensor) -> Tensor:
            return values.new_zeros(len(unit)).index_add_(0, row, values[is_inside])

        cover = by_row(probability / corpus.src_mass[src] / (places.end - places.start)[place_of_link])
        own = by_row(probability)
        foreign = (corpus.tgt_claims[unit] - by_row(corpus.claims[link])).clamp(min=0)
        total = (own + foreign).clamp(min=1)
        return cls(place, unit, size[place] - step, cover, own / total, foreign / total)


def run_sums(values: Tensor, starts: Tensor, lengths: Tensor) -> Tensor:
    """Returns the sum of the values over each of those runs of rows."""
    totals = torch.cat([values.new_zeros(1), values]).double().cumsum(0)
    return (totals[starts + lengths] - totals[starts]).float()


def _moves_negation(corpus: LinkedUnits, places: Places, place: Tensor, start: Tensor, end: Tensor) -> Tensor:
    """Says which tgt runs take in a negation of the rest of the sentence, or leave out the phrase's own."""
    line = corpus.src.lines_of(places.start)
    _, src_outside = corpus.src.polarity(places.start, places.end, line)
    inside, outside = corpus.tgt.polarity(start, end, line[place])
    src_outside = src_outside[place]
    takes_in = (inside == NEGATES) & (src_outside > AFFIRMS) & (outside == AFFIRMS)
    leaves_out = (outside == NEGATES) & (src_outside == AFFIRMS)
    return takes_in | leaves_out


class Candidates:
    """Each run of each window that may be a phrase. A pair is a distinct src phrase with a distinct run.

    Attributes:
        row: [candidates] its first row of the windows.
        fit: [candidates] from 0 to 1: the share of the phrase's links that it holds, times the share of its own units
            that belong to the phrase.
        pair: [candidates]
        has_function_edge: [places] whether the phrase starts or ends with a function word.
        example: [pairs] one of its candidates.
        phrase_count: [pairs] the places of its phrase.
        joint: [pairs] how many of those have the run.
        total: [pairs] how often the whole tgt text has it.
    """

    def __init__(self, corpus: LinkedUnits, places: Places) -> None:
        # 1. List the runs, but for those that mostly translate other words, or have an article at an edge.
        tgt = corpus.tgt
        self.windows = windows = Windows.of(corpus, places)
        row, extra = spread(torch.minimum(tgt.reach[windows.unit], windows.room) * tgt.opens[windows.unit])
        is_plausible = run_sums(windows.foreign, row, extra + 1) <= _MOST_FOREIGN_UNITS
        # The translation of `il y a` may well have a function word at its edge, since the phrase itself has.
        self.has_function_edge = corpus.src.is_function_word[places.start] | corpus.src.is_function_word[places.end - 1]
        is_article = corpus.is_tgt_article[windows.unit] & ~self.has_function_edge[windows.place]  # [rows]
        is_plausible &= ~is_article[row] & ~is_article[row + extra]
        kept = (tgt.closes[windows.unit[row] + extra] & is_plausible).nonzero()[:, 0]
        self.row = row[kept]
        self.length = extra[kept] + 1
        self.place = windows.place[self.row]
        self.start = windows.unit[self.row]
        self.end = self.start + self.length
        self._longest = tgt.longest

        # 2. Hold each against the links.
        belonging = windows.own + _UNLINKED_CREDIT * (1 - windows.own - windows.foreign)
        fit = run_sums(windows.cover, self.row, self.length) * run_sums(belonging, self.row, self.length) / self.length
        moves_negation = _moves_negation(corpus, places, self.place, self.start, self.end)
        self.fit = torch.where(moves_negation, _MOVED_NEGATION * fit, fit)

        # 3. Count the pairs. If a line has a run twice, only the one that fits better counts.
        keys = tgt.keys(self.start, self.end)
        distinct, self.pair = hash_columns(places.phrase[self.place], keys).unique(return_inverse=True)
        numbers = torch.arange(len(keys), device=keys.device)
        self.example = torch.zeros_like(distinct).scatter_reduce_(0, self.pair, numbers, "amax")
        self._is_counted = is_winner(pair_keys(self.place, self.pair), self.fit)
        _, sizes = places.phrase.unique_consecutive(return_counts=True)
        self.phrase_count = sizes.repeat_interleave(sizes)[self.place[self.example]]
        self.joint = self.sum(torch.ones_like(self.fit))

        # 4. Most pairs of a common phrase are seen once, and will not win. Looking those up would only cost time.
        asked = ((self.joint > 1) | (self.phrase_count <= _FEW_PLACES)).nonzero()[:, 0]
        totals = torch.zeros_like(self.joint).index_copy_(0, asked, tgt.counts(keys[self.example[asked]]).float())
        self.total = torch.maximum(totals, self.joint)

    def sum(self, values: Tensor) -> Tensor:
        """Returns [pairs] from [candidates]."""
        return values.new_zeros(len(self.example)).index_add_(0, self.pair, values * self._is_counted)

    def mean(self, values: Tensor) -> Tensor:
        return self.sum(values) / self.joint

    def extensions(self) -> list[tuple[Tensor, Tensor]]:
        """Returns for each side [candidates] the pair that has one unit more there, or -1, and that unit's row."""
        rows = len(self.windows.unit)
        pairs = self.pair.new_full((rows + 1, self._longest + 2), -1)  # by first row and length
        pairs[self.row, self.length] = self.pair
        left = pairs[self.row - 1, self.length + 1], self.row - 1
        right = pairs[self.row, self.length + 1], (self.row + self.length) % rows
        return [left, right]
