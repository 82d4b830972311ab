"""The pairs of phrases that a term base is chosen from.

Each phrase that the src text repeats is translated, and its translation is translated back. Where that leads to the
same place, neither side is a part of a longer term, and neither has taken in a neighbour.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.glossary.linked_units import LinkedUnits
from torch_smt.glossary.renderings import Places, render
from torch_smt.glossary.runs import Run, Runs
from torch_smt.tensors.groups import hash_columns, is_winner, rank_in_groups
from torch_smt.tensors.lookup import find_sorted, pair_keys
from torch_smt.tensors.ragged import Ragged, offsets_of

MOST_PLACES = 200
"""Of a commoner phrase, so many places are read, and its counts are scaled up."""
_MOST_SRC_WORDS = 4


@dataclass(frozen=True)
class TermPair:
    src: Run  # each side's place is one where it has its usual capitals
    tgt: Run
    occurrences: int  # of the src phrase
    count: float  # of those that are translated so
    tgt_count: int  # in the whole tgt text
    confirmed: int  # the lines in which the way back leads to the src, and both runs are clean
    score: float  # these two are as in `Rendered`
    wholeness: float
    lines: list[int]


def _repeated_places(side: Runs, is_wanted: Callable[[Tensor, int, Tensor], Tensor]) -> Places:
    """Returns the places of repeated phrases. `is_wanted` chooses among some starts, given a length and their keys."""
    keys, starts, ends = [], [], []
    for length, own_starts, own_keys in side.repeated():
        wanted = is_wanted(own_starts, length, own_keys)
        keys.append(own_keys[wanted])
        starts.append(own_starts[wanted])
        ends.append(own_starts[wanted] + length)
    sorted_keys, order = torch.cat(keys).sort(stable=True)
    _, phrase = sorted_keys.unique_consecutive(return_inverse=True)
    return Places(phrase, torch.cat(starts)[order], torch.cat(ends)[order])


def _sampled(places: Places) -> Tensor:
    """Says which places are read. They are the same lines, as far as can be, for any two phrases of a side."""
    order, ranks = rank_in_groups(places.phrase, (hash_columns(places.start) >> 40).float())
    return torch.zeros_like(ranks, dtype=torch.bool).index_copy_(0, order, ranks < MOST_PLACES)


def _src_places(src: Runs) -> Places:
    is_function_word = src.habits.is_function_word[src.ids]
    words_before = offsets_of(src.is_word & ~src.is_grapheme & ~(src.text.touches & src.is_word.roll(2)))

    def may_be_term(starts: Tensor, length: int, keys: Tensor) -> Tensor:
        is_short = words_before[starts + length] - words_before[starts] <= _MOST_SRC_WORDS
        return is_short & ~is_function_word[starts] & ~is_function_word[starts + length - 1]

    return _repeated_places(src, may_be_term)


def _leads_back(corpus: LinkedUnits, src: Places, tgt: Places) -> Tensor:
    """Says for each tgt place whether its translation is the src place beside it, but for articles at its edges."""
    # 1. Read a sample of the tgt phrases' places, and those that are asked about.
    wanted_keys = corpus.tgt.keys(tgt.start, tgt.end).unique()
    places = _repeated_places(corpus.tgt, lambda _starts, _length, keys: find_sorted(wanted_keys, keys) >= 0)
    asked = pair_keys(tgt.start, tgt.end)
    places = places[_sampled(places) | (find_sorted(asked.unique(), pair_keys(places.start, places.end)) >= 0)]
    if not len(places):
        return torch.zeros_like(asked, dtype=torch.bool)
    back = render(corpus.swapped, places)

    # 2. Compare. A tgt phrase that the text has only once was not read.
    read, order = pair_keys(places.start, places.end).sort()
    found = find_sorted(read, asked)
    row = order[found]
    content_before = offsets_of(~corpus.swapped.is_tgt_article)
    starts_alike = content_before[back.start[row]] == content_before[src.start]
    return (found >= 0) & starts_alike & (content_before[back.end[row]] == content_before[src.end])


def term_pairs(corpus: LinkedUnits) -> list[list[TermPair]]:
    """Returns all the translations of each src phrase that was confirmed somewhere."""
    # 1. Translate the repeated phrases.
    src = _src_places(corpus.src)
    occurrences = torch.bincount(src.phrase)  # [phrases]
    src = src[_sampled(src)]
    rendered = render(corpus, src)
    is_found = rendered.end > rendered.start
    src = src[is_found]
    tgt = Places(src.phrase, rendered.start[is_found], rendered.end[is_found])
    scores = torch.stack([rendered.score, rendered.wholeness], 1)[is_found]

    # 2. Keep the phrases that the way back confirms. A line counts once.
    lines = corpus.src.lines_of(src.start)
    is_confirmed = _leads_back(corpus, src, tgt) & rendered.is_clean[is_found]
    is_confirmed &= is_winner(pair_keys(src.phrase, lines), is_confirmed.float())
    is_kept = (torch.bincount(src.phrase[is_confirmed], minlength=len(occurrences)) > 0)[src.phrase]
    src, tgt = src[is_kept], tgt[is_kept]
    scores, lines, is_confirmed = scores[is_kept], lines[is_kept], is_confirmed[is_kept]

    # 3. Gather the places of each distinct pair.
    _, pair, sizes = hash_columns(src.phrase, corpus.tgt.keys(tgt.start, tgt.end)).unique(
        return_inverse=True, return_counts=True
    )
    by_pair = Ragged.from_lengths(pair.argsort(stable=True), sizes)
    first = by_pair.values[by_pair.offsets[:-1]]  # [pairs]
    phrase = src.phrase[first]
    counts = sizes * (occurrences[phrase] / MOST_PLACES).clamp(min=1)
    confirmed = torch.bincount(pair[is_confirmed], minlength=len(sizes))
    columns = (
        occurrences[phrase],
        counts,
        corpus.tgt.counts(corpus.tgt.keys(tgt.start[first], tgt.end[first])),
        confirmed,
        scores[first, 0],
        scores[first, 1],
        by_pair.mapped(lines),
    )
    runs = corpus.src.usual_runs(src.start, src.end, pair), corpus.tgt.usual_runs(tgt.start, tgt.end, pair)

    by_phrase: dict[int, list[TermPair]] = {}
    for number, one in zip(phrase.tolist(), map(TermPair, *runs, *(column.tolist() for column in columns))):
        by_phrase.setdefault(number, []).append(one)
    return list(by_phrase.values())
