"""The pairs of phrases that a term base is chosen from.

Each word of the src text, and each phrase that it repeats, is translated, and the translation is translated back. Where
that leads to the same place, neither side is a part of a longer term, and neither has taken in a neighbour.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.glossary.candidates import Places
from torch_smt.glossary.linked_units import LinkedUnits
from torch_smt.glossary.renderings import render
from torch_smt.glossary.runs import Run, Runs
from torch_smt.tensors.groups import hash_columns, is_winner, rank_in_groups
from torch_smt.tensors.lookup import find_sorted, pair_keys
from torch_smt.tensors.ragged import Ragged, offsets_of

MOST_PLACES = 100
"""Of a commoner phrase, so many places are read, and its counts are scaled up."""
_MOST_PLACES_ON_THE_WAY_BACK = 30
_MOST_SRC_WORDS = 4
_FEWEST_OF_SEVERAL_WORDS = 3
_LINES_FOR_A_CHANCE_MEETING = 30_000
"""Any words may meet twice by chance, and once more for each so many lines."""


@dataclass(frozen=True)
class TermPair:
    src: Run  # each side's place is one where it has its usual capitals
    tgt: Run
    occurrences: int  # of the src phrase
    count: float  # of those that are translated so
    tgt_count: int  # in the whole tgt text
    confirmed: int  # the lines in which the tgt run is clean, and the way back leads to the src
    score: float  # these two are as in `Rendered`
    wholeness: float
    lines: list[int]


def _places(side: Runs, is_wanted: Callable[[Tensor, int, Tensor], Tensor]) -> Places:
    """Returns the places of words and repeated phrases. `is_wanted` chooses, given their starts, length and keys."""
    keys = []
    starts = []
    ends = []
    for length, own_starts, own_keys in side.repeated():
        wanted = is_wanted(own_starts, length, own_keys)
        keys.append(own_keys[wanted])
        starts.append(own_starts[wanted])
        ends.append(own_starts[wanted] + length)
    sorted_keys, order = torch.cat(keys).sort(stable=True)
    _, phrase = sorted_keys.unique_consecutive(return_inverse=True)
    return Places(phrase, torch.cat(starts)[order], torch.cat(ends)[order])


def _is_sampled(places: Places, most: int) -> Tensor:
    """Chooses at most so many places of each phrase, from all over the text."""
    order, ranks = rank_in_groups(places.phrase, (hash_columns(places.start) >> 40).float())
    return torch.zeros_like(ranks, dtype=torch.bool).index_copy_(0, order, ranks < most)


def _src_places(src: Runs) -> Places:
    words_before = offsets_of(src.opens & ~src.is_grapheme)
    fewest = _FEWEST_OF_SEVERAL_WORDS + len(src.text.ids) // _LINES_FOR_A_CHANCE_MEETING

    def may_be_term(starts: Tensor, length: int, keys: Tensor) -> Tensor:
        words = words_before[starts + length] - words_before[starts]
        counts = src.counts(keys)
        # No space shows where a run of graphemes is one word, so a long one counts as several.
        is_one_word = (words <= 1) & (length <= src.longest // 2)
        # A word that mostly opens this one phrase ends no clauses either, and yet is no function word.
        starts_well = ~src.is_function_word[starts] | (2 * counts > src.word_counts[src.ids[starts]])
        ends_well = ~src.is_function_word[starts + length - 1]
        return starts_well & ends_well & (words <= _MOST_SRC_WORDS) & (is_one_word | (counts >= fewest))

    return _places(src, may_be_term)


def _leads_back(corpus: LinkedUnits, src: Places, tgt: Places) -> Tensor:
    """Says for each tgt place whether its translation is the src place beside it, but for articles at its edges."""
    # 1. Read the places that are asked about, and a sample of their phrases' others.
    wanted_keys = corpus.tgt.keys(tgt.start, tgt.end).unique()
    places = _places(corpus.tgt, lambda _starts, _length, keys: find_sorted(wanted_keys, keys) >= 0)
    asked = pair_keys(tgt.start, tgt.end)
    is_asked = find_sorted(asked.unique(), pair_keys(places.start, places.end)) >= 0
    places = places[is_asked | _is_sampled(places, _MOST_PLACES_ON_THE_WAY_BACK)]
    if not len(places):
        return torch.zeros_like(asked, dtype=torch.bool)
    back = render(corpus.swapped, places)

    # 2. Compare. A tgt phrase of several units that the text has only once was not read.
    read, order = pair_keys(places.start, places.end).sort()
    found = find_sorted(read, asked)
    row = order[found]
    content_before = offsets_of(~corpus.swapped.is_tgt_article)
    starts_alike = content_before[back.start[row]] == content_before[src.start]
    ends_alike = content_before[back.end[row]] == content_before[src.end]
    # No space shows whether a run of graphemes is a whole word, so it is judged as a translation is.
    is_whole = back.is_clean[row] | ~corpus.src.is_grapheme[src.start]
    return (found >= 0) & starts_alike & ends_alike & is_whole


def term_pairs(corpus: LinkedUnits) -> list[list[TermPair]]:
    """Returns all the translations of each src phrase that was confirmed somewhere."""
    # 1. Translate.
    src = _src_places(corpus.src)
    occurrences = torch.bincount(src.phrase)  # [phrases]
    src = src[_is_sampled(src, MOST_PLACES)]
    rendered = render(corpus, src)
    tgt = Places(src.phrase, rendered.start, rendered.end)

    # 2. Translate back where the run is clean. A line counts once.
    lines = corpus.src.lines_of(src.start)
    clean = rendered.is_clean.nonzero()[:, 0]
    is_confirmed = rendered.is_clean.index_put((clean,), _leads_back(corpus, src[clean], tgt[clean]))
    is_confirmed &= is_winner(pair_keys(src.phrase, lines), is_confirmed.float())

    # 3. Keep the phrases that are confirmed somewhere, and group their places by distinct pair.
    confirmations = torch.bincount(src.phrase[is_confirmed], minlength=len(occurrences))
    kept = ((confirmations[src.phrase] > 0) & (tgt.end > tgt.start)).nonzero()[:, 0]
    tgt_keys = corpus.tgt.keys(tgt.start, tgt.end)
    _, pair, sizes = hash_columns(src.phrase[kept], tgt_keys[kept]).unique(return_inverse=True, return_counts=True)
    by_pair = Ragged.from_lengths(kept[pair.argsort(stable=True)], sizes)
    first = by_pair.values[by_pair.offsets[:-1]]  # [pairs] a place
    phrase = src.phrase[first]

    pairs = map(
        TermPair,
        corpus.src.usual_runs(src.start[kept], src.end[kept], pair),
        corpus.tgt.usual_runs(tgt.start[kept], tgt.end[kept], pair),
        occurrences[phrase].tolist(),
        (sizes * (occurrences[phrase] / MOST_PLACES).clamp(min=1)).tolist(),
        corpus.tgt.counts(tgt_keys[first]).tolist(),
        by_pair.mapped(is_confirmed.long()).sums().tolist(),
        rendered.score[first].tolist(),
        rendered.wholeness[first].tolist(),
        by_pair.mapped(lines).tolist(),
    )
    by_phrase: dict[int, list[TermPair]] = {}
    for number, one in zip(phrase.tolist(), pairs):
        by_phrase.setdefault(number, []).append(one)
    return list(by_phrase.values())
