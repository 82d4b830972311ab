"""Finding how phrases were translated, for the term base and the concordance.

Every run of a tgt line is a candidate for the src phrases in its pair. The links say roughly where a translation
stands, but often miss a syllable or take in a particle. So a candidate is judged on all the phrase's sentences
together, and each sentence then takes the best candidate that it has.
"""

from dataclasses import dataclass, fields

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.glossary.candidates import WINDOW, Candidates, Places, Windows, run_sums
from torch_smt.glossary.linked_units import LinkedUnits
from torch_smt.glossary.runs import Runs
from torch_smt.tensors.groups import is_winner
from torch_smt.tensors.ragged import Ragged, offsets_of, steps_of

_WEIGHTS = {"linked": 3.3, "exclusive": 1.4, "incomplete": -3.3, "stranded": -1.6, "bound": -1.8, "particle": -1.8}
"""The weight of each sign that `_signs` describes. They were fitted to software terms in three languages, both ways."""
_SEEN_ONCE = -4.0
"""The sign `exclusive` of a pair that is seen once. Any long run is rare, so its share would say nothing."""
_COMMON_SHARE = 0.002
"""A unit with more than this share of the text starts to look like a particle."""
_PARTICLE_COMMONNESS = 5
_FUNCTION_WORD_LIKENESS = 0.7
_OWN_LINKS_WEIGHT = 2.0
_LEAST_FIT = 0.1
_LEAST_CLEAN_FIT = 0.3
_LEAST_DICE_WITHOUT_LINKS = 0.3
_UNIT_COST = 0.05
_UNITS_PER_STEP = 200_000


@dataclass(frozen=True)
class Rendered:
    """The tgt run that translates each of some places. It is empty where none was found."""

    start: Tensor  # [places]
    end: Tensor  # [places]
    score: Tensor  # [places] that of the run as a translation of the phrase, over all its places
    wholeness: Tensor  # [places] the part of that score which says that the run is no mere part; 0 at best
    is_clean: Tensor  # [places] whether the run seems to hold the translation and nothing else


def _commonness(side: Runs, units: Tensor) -> Tensor:
    return side.word_counts[side.ids[units]] / (_COMMON_SHARE * len(side.ids))


def _particle_likeness(tgt: Runs, candidates: Candidates) -> Tensor:
    """Returns [pairs] how common a run's edges are, if they are function words, or graphemes of another script."""
    start = candidates.start[candidates.example]
    end = candidates.end[candidates.example]
    expects_one = candidates.has_function_edge[candidates.place[candidates.example]]
    likeness = torch.zeros_like(candidates.joint)
    for edge, cut in ((start, start + 1), (end - 1, end - 1)):
        is_apart = tgt.is_grapheme[edge] & ~tgt.may_continue_word[cut]
        weight = is_apart + _FUNCTION_WORD_LIKENESS * (tgt.is_function_word[edge] & ~expects_one)
        likeness += weight * _commonness(tgt, edge).log1p()
    return likeness * (end - start > 1)


def _signs(corpus: LinkedUnits, candidates: Candidates) -> dict[str, Tensor]:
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
    rarity = 1 / (1 + 2 * _commonness(corpus.tgt, candidates.windows.unit) / _PARTICLE_COMMONNESS)  # [rows]
    for longer, neighbor in candidates.extensions():
        exists = longer >= 0
        with_neighbor = joint[longer] * exists * (1 - candidates.windows.foreign[neighbor])
        incomplete += (candidates.mean(with_neighbor) / (joint + 1)) ** 2
        stranded += candidates.mean(with_neighbor * rarity[neighbor]) / (joint + 1)
        bound += (candidates.mean(total[longer] * exists) / total) ** 3
    return {
        "linked": ((candidates.sum(candidates.fit.square()) + 0.1) / candidates.phrase_count).log(),
        "exclusive": torch.where(joint > 1, (joint / (total + 2)).log(), _SEEN_ONCE),
        "incomplete": incomplete,
        "stranded": stranded,
        "bound": bound,
        "particle": _particle_likeness(corpus.tgt, candidates),
    }


def _is_clean(tgt: Runs, candidates: Candidates, chosen: Tensor) -> Tensor:
    """Says which of those candidates hold no translation of another word, and no article or particle at an edge."""
    windows = candidates.windows
    row = candidates.row[chosen]
    start = candidates.start[chosen]
    length = candidates.length[chosen]

    # 1. The links fit. The longest runs may have been cut short.
    is_foreign = (windows.foreign > 0.5) & (windows.own == 0)  # [rows]
    is_clean = (candidates.fit[chosen] >= _LEAST_CLEAN_FIT) & (run_sums(is_foreign, row, length) == 0)
    is_clean &= length < tgt.longest

    # 2. A function word may be part of a term, as a negation is of `invalid`, if it is linked to that alone.
    is_article = tgt.is_function_word[windows.unit] & ((windows.foreign > 0) | (windows.own == 0))  # [rows]
    is_clean &= ~is_article[row] & ~is_article[row + length - 1]

    # 3. A very common grapheme before another script is a particle. After one, it may be the word's own ending.
    is_apart = tgt.is_grapheme[start] & ~tgt.may_continue_word[start + 1] & (length > 1)
    is_clean &= ~(is_apart & (_commonness(tgt, start) > _PARTICLE_COMMONNESS))

    # 4. In a tiny corpus the links are poor. Two phrases that are never seen apart need none.
    is_inseparable = (candidates.joint == candidates.total) & (candidates.joint == candidates.phrase_count)
    is_clean |= (is_inseparable & (candidates.joint > 2))[candidates.pair[chosen]]

    # 5. Where scripts show the words' edges, a run must keep to them.
    if tgt.changes_script:
        is_clean &= ~tgt.may_continue_word[start] & ~tgt.may_continue_word[start + length]
    return is_clean


def _render_step(corpus: LinkedUnits, places: Places) -> Rendered:
    # 1. Score each pair over all its places.
    candidates = Candidates(corpus, places)
    weighted = {name: _WEIGHTS[name] * values for name, values in _signs(corpus, candidates).items()}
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

    return Rendered(
        start=by_place(candidates.start[best]),
        end=by_place(candidates.end[best]),
        score=by_place(scores[candidates.pair[best]]),
        wholeness=by_place(wholeness[candidates.pair[best]]),
        is_clean=by_place(_is_clean(corpus.tgt, candidates, best)),
    )


def render(corpus: LinkedUnits, places: Places) -> Rendered:
    """Returns the translation of each src place. It works on some phrases at a time, so that memory stays bounded."""
    lines = corpus.src.lines_of(places.start)
    offsets = corpus.tgt.text.ids.offsets
    window_sizes = (offsets[lines + 1] - offsets[lines]).clamp(max=WINDOW)
    _, sizes = places.phrase.unique_consecutive(return_counts=True)
    by_phrase = Ragged.from_lengths(window_sizes, sizes)
    first_places = by_phrase.offsets.tolist()

    no_scores = corpus.links.probabilities[:0]
    parts = [Rendered(places.start[:0], places.end[:0], no_scores, no_scores, no_scores.bool())]
    for step in steps_of(by_phrase.sums(), _UNITS_PER_STEP):
        parts.append(_render_step(corpus, places[first_places[step.start] : first_places[step.stop]]))
    return Rendered(*(torch.cat([getattr(part, item.name) for part in parts]) for item in fields(Rendered)))


def project(corpus: LinkedUnits, places: Places) -> Rendered:
    """Returns for each place the run that its own links mark out. This serves a whole clause, or a symbol."""
    # 1. [places, units] what each unit of a window adds to a run, and the sums of that.
    windows = Windows.of(corpus, places, WINDOW + 4 * int((places.end - places.start).max()))
    sizes = torch.bincount(windows.place, minlength=len(places))
    gains = Ragged.from_lengths(windows.own - windows.foreign / 2 - _UNIT_COST, sizes).padded()
    sums = pad(gains.cumsum(1), (1, 0))

    # 2. The best run ends where the sum is furthest above an earlier low. The padding adds nothing.
    lows, starts = sums.cummin(1)
    scores, ends = (sums - lows).max(1)
    ends = torch.minimum(ends, sizes)
    starts = starts.gather(1, ends[:, None])[:, 0]
    first = pad(windows.unit, (0, 1))[offsets_of(sizes)[:-1]]
    return Rendered(first + starts, first + ends, scores, torch.zeros_like(scores), scores > 0)
