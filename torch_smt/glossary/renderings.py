"""Finding how phrases were translated, for the term base and the concordance.

Every run of a tgt line is a candidate for the src phrases in its pair. The links say roughly where a translation
stands, but often miss a syllable or take in a particle. So a candidate is judged on all the phrase's sentences
together, and each sentence then takes the best candidate that it has.
"""

from dataclasses import dataclass, fields

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.checks.negation import AFFIRMS, NEGATES
from torch_smt.glossary.linked_units import LinkedUnits
from torch_smt.glossary.runs import Runs
from torch_smt.tensors.groups import hash_columns, is_winner
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged, offsets_of, spread, steps_of

WEIGHTS = {"linked": 3.6, "exclusive": 1.6, "incomplete": -3.0, "stranded": -1.0, "bound": -2.1, "particle": -1.6}
"""The weight of each of the signs that `_signs` describes. They were chosen on software terms in three languages."""
_COMMON_SHARE = 0.002
"""A unit with more than this share of the text starts to look like a particle."""
_FUNCTION_WORD_LIKENESS = 0.7
_OWN_LINKS_WEIGHT = 2.0
_LEAST_FIT = 0.1
_LEAST_DICE_WITHOUT_LINKS = 0.3
_LEAST_CLEAN_FIT = 0.3
_PARTICLE_COMMONNESS = 5
_UNLINKED_CREDIT = 0.7
_WRONG_POLARITY = 0.25
_UNIT_COST = 0.05
_WINDOW = 64
"""In a longer tgt line, only so many units around the phrase's links are candidates."""
_UNITS_PER_STEP = 200_000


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
class Rendered:
    """The tgt run that translates each of some places. It is empty where none was found."""

    start: Tensor  # [places]
    end: Tensor  # [places]
    score: Tensor  # [places] that of the run as a translation of the phrase, over all its places
    wholeness: Tensor  # [places] the part of that score which says that the run is no mere part; 0 at best
    is_clean: Tensor  # [places] whether the links show that the run holds nothing but the translation


@dataclass(frozen=True)
class _Windows:
    """The tgt units that may translate each place, as rows of one flat list."""

    place: Tensor  # [rows]
    unit: Tensor  # [rows]
    room: Tensor  # [rows] the rows from this one to the end of its window
    cover: Tensor  # [rows] the share of the phrase's links that reach it
    own: Tensor  # [rows] from 0 to 1, how surely it is linked to the phrase
    foreign: Tensor  # [rows] and how surely to other words

    @classmethod
    def of(cls, corpus: LinkedUnits, places: Places, width: int = _WINDOW) -> "_Windows":
        # 1. Gather each place's links.
        first_link = corpus.first_links[places.start]
        place_of_link, step = spread(corpus.first_links[places.end] - first_link)
        link = first_link[place_of_link] + step
        src, tgt = split_keys(corpus.links.keys[link])
        probability = corpus.links.probabilities[link]

        # 2. A window is the whole tgt line, or else lies around the surest link.
        line = corpus.src.lines_of(places.start)
        offsets = corpus.tgt.text.ids.offsets
        size = (offsets[line + 1] - offsets[line]).clamp(max=width)
        first = offsets[line]
        if int(size.max()) == width:
            is_surest = is_winner(place_of_link, probability)
            centered = first.index_put((place_of_link[is_surest],), tgt[is_surest] - width // 2)
            first = centered.clamp(first, offsets[line + 1] - size)
        place, step = spread(size)
        unit = first[place] + step

        # 3. Add the links up by row.
        step_of_link = tgt - first[place_of_link]
        is_inside = (step_of_link >= 0) & (step_of_link < size[place_of_link])
        row = (offsets_of(size)[place_of_link] + step_of_link) * is_inside
        probability = probability * is_inside
        share = probability / corpus.src_mass[src] / (places.end - places.start)[place_of_link]
        linked = probability.new_zeros(len(unit)).index_add_(0, row, probability)
        cover = torch.zeros_like(linked).index_add_(0, row, share)
        own_claims = torch.zeros_like(linked).index_add_(0, row, corpus.claims[link] * is_inside)
        foreign = (corpus.tgt_claims[unit] - own_claims).clamp(min=0)
        total = (linked + foreign).clamp(min=1)
        return cls(place, unit, size[place] - step, cover, linked / total, foreign / total)


def _sums(values: Tensor, starts: Tensor, ends: Tensor) -> Tensor:
    totals = torch.cat([values.new_zeros(1), values]).double().cumsum(0)
    return (totals[ends] - totals[starts]).float()


def _moves_negation(corpus: LinkedUnits, places: Places, place: Tensor, start: Tensor, end: Tensor) -> Tensor:
    """Says which tgt runs take in a negation of the rest of the sentence, or leave out the phrase's own."""
    line = corpus.src.lines_of(places.start)
    _, src_outside = corpus.src.polarity(places.start, places.end, line)
    inside, outside = corpus.tgt.polarity(start, end, line[place])
    src_outside = src_outside[place]
    takes_in = (inside == NEGATES) & (src_outside > AFFIRMS) & (outside == AFFIRMS)
    return takes_in | ((outside == NEGATES) & (src_outside == AFFIRMS))


class _Candidates:
    """Each run of each window that may be a phrase. A pair is a distinct src phrase with a distinct run.

    Attributes:
        row: [candidates] its first row of the windows.
        fit: [candidates] from 0 to 1: the share of the phrase's links that it holds, times that of it that they reach.
        joint: [pairs] the places that have the run.
        total: [pairs] how often the whole tgt text has it.
    """

    def __init__(self, corpus: LinkedUnits, places: Places) -> None:
        self.tgt = corpus.tgt
        self.windows = windows = _Windows.of(corpus, places)
        row, extra = spread(torch.minimum(self.tgt.reach[windows.unit], windows.room) * self.tgt.opens[windows.unit])
        kept = self.tgt.closes[windows.unit[row] + extra].nonzero()[:, 0]
        self.row = row[kept]
        self.length = extra[kept] + 1
        self.place = windows.place[self.row]
        self.start = windows.unit[self.row]
        self.end = self.start + self.length
        last = self.row + self.length
        belonging = windows.own + _UNLINKED_CREDIT * (1 - windows.own - windows.foreign)
        self.fit = _sums(windows.cover, self.row, last) * _sums(belonging, self.row, last) / self.length
        self.fit *= torch.where(_moves_negation(corpus, places, self.place, self.start, self.end), _WRONG_POLARITY, 1)

        keys = self.tgt.keys(self.start, self.end)
        distinct, self.pair = hash_columns(places.phrase[self.place], keys).unique(return_inverse=True)
        candidates = torch.arange(len(keys), device=keys.device)
        self.example = torch.zeros_like(distinct).scatter_reduce_(0, self.pair, candidates, "amax")  # [pairs]
        # A line may have a run twice. Only the one that fits better is counted.
        self._is_counted = is_winner(pair_keys(self.place, self.pair), self.fit)
        self.joint = self.sum(torch.ones_like(self.fit))
        self.total = torch.maximum(self.tgt.counts(keys[self.example]), self.joint)
        _, sizes = places.phrase.unique_consecutive(return_counts=True)
        self.phrase_count = sizes.repeat_interleave(sizes)[self.place[self.example]]  # [pairs]

    def sum(self, values: Tensor) -> Tensor:
        """Returns [pairs] from [candidates]."""
        return values.new_zeros(len(self.example)).index_add_(0, self.pair, values * self._is_counted)

    def mean(self, values: Tensor) -> Tensor:
        return self.sum(values) / self.joint

    def extensions(self) -> list[tuple[Tensor, Tensor]]:
        """Returns for each side [candidates] the pair that has one unit more there, or -1, and that unit's row."""
        rows = len(self.windows.unit)
        pairs = self.pair.new_full((rows + 1, self.tgt.longest + 2), -1)  # by first row and length
        pairs[self.row, self.length] = self.pair
        left = pairs[self.row - 1, self.length + 1], self.row - 1
        right = pairs[self.row, self.length + 1], (self.row + self.length) % rows
        return [left, right]


def _commonness(side: Runs, units: Tensor) -> Tensor:
    return side.word_counts[side.ids[units]] / (_COMMON_SHARE * len(side.ids))


def _particle_likeness(candidates: _Candidates) -> Tensor:
    """Returns [pairs] how common a run's edges are, if they are function words, or graphemes of another script."""
    tgt = candidates.tgt
    start = candidates.start[candidates.example]
    end = candidates.end[candidates.example]
    likeness = torch.zeros_like(candidates.joint)
    for edge, cut in ((start, start + 1), (end - 1, end - 1)):
        is_apart = tgt.is_grapheme[edge] & ~tgt.may_continue_word[cut]
        weight = is_apart + _FUNCTION_WORD_LIKENESS * tgt.habits.is_function_word[tgt.ids[edge]]
        likeness += weight * _commonness(tgt, edge).log1p()
    return likeness * (end - start > 1)


def _signs(candidates: _Candidates) -> dict[str, Tensor]:
    """Returns [pairs] each sign that a run is the whole translation of the phrase, or that it is not.

    - linked: the log of the share of the phrase's places in which the links fit the run.
    - exclusive: the log of the share of the run's own places that have the phrase.
    - incomplete: with this phrase, the run has a steady neighbour that translates nothing else.
    - stranded: such a neighbour is a rare unit, so even in some of the places it is most likely part of the term.
    - bound: the run has a steady neighbour in the whole text, as a syllable has.
    - particle: the run starts or ends with what looks like one.
    """
    joint = candidates.joint
    total = candidates.total
    incomplete = torch.zeros_like(joint)
    stranded = torch.zeros_like(joint)
    bound = torch.zeros_like(joint)
    rarity = 1 / (1 + _commonness(candidates.tgt, candidates.windows.unit) / 2.5)  # [rows]
    for longer, neighbor in candidates.extensions():
        exists = longer >= 0
        with_neighbor = joint[longer] * exists * (1 - candidates.windows.foreign[neighbor])
        incomplete += (candidates.mean(with_neighbor) / (joint + 1)) ** 2
        stranded += candidates.mean(with_neighbor * rarity[neighbor]) / (joint + 1)
        bound += (candidates.mean(total[longer] * exists) / total) ** 3
    return {
        "linked": ((candidates.sum(candidates.fit.square()) + 0.1) / candidates.phrase_count).log(),
        "exclusive": (joint / (total + 2)).log(),
        "incomplete": incomplete,
        "stranded": stranded,
        "bound": bound,
        "particle": _particle_likeness(candidates),
    }


def _is_clean(candidates: _Candidates, chosen: Tensor) -> Tensor:
    """Says which of those candidates hold no translation of another word, and no article or particle at an edge."""
    tgt = candidates.tgt
    windows = candidates.windows
    first = candidates.row[chosen]
    length = candidates.length[chosen]
    is_foreign = (windows.foreign > 0.5) & (windows.own == 0)  # [rows]
    is_clean = length < tgt.longest  # the longest runs may have been cut short
    is_clean &= (candidates.fit[chosen] >= _LEAST_CLEAN_FIT) & (_sums(is_foreign, first, first + length) == 0)

    # A function word may be part of a term, as a negation is of `invalid`, if it is linked to that alone.
    is_shared = (windows.foreign > 0) | (windows.own == 0)
    is_article = tgt.habits.is_function_word[tgt.ids[windows.unit]] & is_shared  # [rows]
    is_clean &= ~is_article[first] & ~is_article[first + length - 1]

    # A very common grapheme before another script is a particle. After one, it may be the word's own ending.
    start = candidates.start[chosen]
    is_apart = tgt.is_grapheme[start] & ~tgt.may_continue_word[start + 1] & (length > 1)
    is_clean &= ~(is_apart & (_commonness(tgt, start) > _PARTICLE_COMMONNESS))

    # In a tiny corpus the links are poor. Two phrases that are never seen apart need none.
    is_inseparable = (candidates.joint == candidates.total) & (candidates.joint == candidates.phrase_count)
    is_clean |= (is_inseparable & (candidates.joint > 2))[candidates.pair[chosen]]
    if tgt.changes_script:
        is_clean &= ~tgt.may_continue_word[start] & ~tgt.may_continue_word[start + length]
    return is_clean


def _render_step(corpus: LinkedUnits, places: Places) -> Rendered:
    # 1. Score each pair over all its places.
    candidates = _Candidates(corpus, places)
    weighted = {name: WEIGHTS[name] * values for name, values in _signs(candidates).items()}
    scores = torch.stack(list(weighted.values())).sum(0)
    wholeness = weighted["incomplete"] + weighted["stranded"] + weighted["bound"]

    # 2. A place may take a run that its own links reach, or one that goes with the phrase anyway.
    dice = 2 * candidates.joint / (candidates.phrase_count + candidates.total)
    is_usual = (candidates.joint > 1) & (dice >= _LEAST_DICE_WITHOUT_LINKS)
    allowed = ((candidates.fit >= _LEAST_FIT) | is_usual[candidates.pair]).nonzero()[:, 0]
    merit = scores[candidates.pair[allowed]] + _OWN_LINKS_WEIGHT * (candidates.fit[allowed] + _LEAST_FIT).log()
    best = allowed[is_winner(candidates.place[allowed], merit)]

    def by_place(values: Tensor) -> Tensor:
        return values.new_zeros(len(places)).index_copy_(0, candidates.place[best], values)

    pair = candidates.pair[best]
    columns = candidates.start[best], candidates.end[best], scores[pair], wholeness[pair], _is_clean(candidates, best)
    return Rendered(*map(by_place, columns))


def render(corpus: LinkedUnits, places: Places) -> Rendered:
    """Returns the translation of each src place. It works on some phrases at a time, so that memory stays bounded."""
    lengths = corpus.tgt.text.ids.offsets[corpus.src.lines_of(places.start)[:, None] + places.start.new_tensor([0, 1])]
    _, sizes = places.phrase.unique_consecutive(return_counts=True)
    first_places = offsets_of(sizes)
    units = offsets_of(lengths.diff()[:, 0].clamp(max=_WINDOW))[first_places].diff()  # [phrases]
    bounds = first_places.tolist()
    no_scores = corpus.links.probabilities[:0]
    parts = [Rendered(places.start[:0], places.end[:0], no_scores, no_scores, no_scores.bool())]
    for step in steps_of(units, _UNITS_PER_STEP):
        parts.append(_render_step(corpus, places[bounds[step.start] : bounds[step.stop]]))
    return Rendered(*(torch.cat([getattr(part, item.name) for part in parts]) for item in fields(Rendered)))


def project(corpus: LinkedUnits, places: Places) -> Rendered:
    """Returns for each place the run that its own links mark out. This serves a whole clause, or a symbol."""
    # 1. [places, units] what each unit of a window adds to a run, and the sums of that.
    windows = _Windows.of(corpus, places, _WINDOW + 4 * int((places.end - places.start).max()))
    sizes = torch.bincount(windows.place, minlength=len(places))
    gains = Ragged.from_lengths(windows.own - windows.foreign / 2 - _UNIT_COST, sizes).padded()
    sums = pad(gains.cumsum(1), (1, 0))

    # 2. The best run ends where the sum is furthest above an earlier low.
    lows, starts = sums.cummin(1)
    scores, ends = (sums - lows).max(1)
    ends = torch.minimum(ends, sizes)  # the padding adds nothing
    first = windows.unit[offsets_of(sizes)[:-1].clamp(max=len(windows.unit) - 1)]
    starts = starts.gather(1, ends[:, None])[:, 0]
    return Rendered(first + starts, first + ends, scores, torch.zeros_like(scores), scores > 0)
