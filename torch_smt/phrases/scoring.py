"""From counted phrase pairs to the phrase table."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.corpus.linked_text import LinkedText
from torch_smt.lm.kneser_ney import FIXED_DISCOUNTS, counts_of_counts, estimate_discounts
from torch_smt.phrases.extraction import ORIENTATIONS
from torch_smt.phrases.lexical_weights import LinkCounts
from torch_smt.phrases.pairs import CountedPairs, pairs_by_length
from torch_smt.phrases.pruning import FEWEST_PAIRS_TO_PRUNE, is_worth_keeping
from torch_smt.phrases.table import PhraseScores, PhraseTable, best_entries, group_entries
from torch_smt.runtime.device import release_freed_memory
from torch_smt.runtime.progress import log
from torch_smt.tensors.groups import add_at, number_groups, sum_by
from torch_smt.tensors.lookup import KeyIndex, pair_keys
from torch_smt.tensors.ragged import Ragged, spread

TRANSLATIONS_KEPT = 40
_PAIRS_PER_STEP = 2**19
_ORIENTATION_SMOOTHING = 2.0


@dataclass(frozen=True)
class TokenColumns:
    """All that the table needs of the text, by token. It may lie on the host while the pairs are on a GPU."""

    src: Tensor  # [src tokens] word ids
    tgt: Tensor  # [tgt tokens] word ids
    # uint8 [tgt tokens] the token's src partners as bits, counted from the first. Any that is too far off to be in one
    # phrase with the first is left out.
    partner_bits: Tensor
    first_partner: Tensor  # uint8 [tgt tokens] the lowest 8 bits of the first partner's number

    @classmethod
    def of(cls, text: LinkedText, first_src: int = 0) -> "TokenColumns":
        """`first_src` is the number that the text's first src token has in the whole corpus."""
        tgt = text.tgt
        steps = (tgt.partners - tgt.lowest[tgt.own]).clamp(max=8)
        bits = torch.zeros_like(tgt.words).index_add_(0, tgt.own, 1 << steps)
        return cls(
            src=text.src.text.values,
            tgt=tgt.text.values,
            partner_bits=(bits & 0xFF).byte(),
            first_partner=((tgt.lowest + first_src) & 0xFF).byte(),
        )


@dataclass(frozen=True)
class Unpruned:
    """All the pairs of a corpus, where only some fit in memory to be scored."""

    parts: Callable[[], Iterable[CountedPairs]]
    counts_of_counts: Tensor


def table_of_text(text: LinkedText, max_length: int, sets: int = 1, prune: bool = False) -> PhraseTable:
    """Returns the table of a text that fits in memory. It holds each pair once for each of its `sets` of links."""
    counted = [pairs.of_sets(sets) for pairs in pairs_by_length(text, max_length, LinkCounts.of([text]))]
    return score_pairs(counted, TokenColumns.of(text), prune)


def score_pairs(
    counted: list[CountedPairs], text: TokenColumns, prune: bool, unpruned: Unpruned | None = None
) -> PhraseTable:
    """Returns the table of the counted pairs. Empties `counted`, to free its memory."""
    pairs = CountedPairs.cat(counted)
    release_freed_memory()

    # 1. Score the pairs, and keep each src phrase's best. kept: [entries], sorted by src phrase.
    distinct = int(unpruned.counts_of_counts.sum()) if unpruned else len(pairs.src_keys)
    prune = prune and distinct >= FEWEST_PAIRS_TO_PRUNE
    kept, scores = _best_pairs(pairs, unpruned, prune)
    log.info(f"phrases: kept {len(kept):,} of {distinct:,} distinct pairs")
    keys, first_entries = group_entries(pairs.src_keys[kept])
    reordering = _reordering(text, pairs, kept)

    # 2. Only their places in the text are needed from here on.
    src_start = pairs.src_start[kept]
    src_length = pairs.src_length[kept]
    tgt_start = pairs.tgt_start[kept]
    tgt_length = pairs.tgt_length[kept]
    del pairs

    # 3. Copy their words and links out of the text. A src phrase is stored once for all of its entries.
    first_of_phrase = first_entries[:-1]
    src = _phrases(text.src, src_start[first_of_phrase], src_length[first_of_phrase])
    tgt = _phrases(text.tgt, tgt_start, tgt_length)
    links = _inner_links(text, src_start, tgt_start, tgt_length)
    return PhraseTable(keys, first_entries, src, tgt, links, scores, reordering)


def _best_pairs(pairs: CountedPairs, unpruned: Unpruned | None, prune: bool) -> tuple[Tensor, Tensor]:
    """Returns the pairs to keep, in the table's order, and their scores."""
    inverse, direct = _conditionals(pairs, unpruned)
    inverse_lexical, direct_lexical = pairs.lexical.T
    logs = PhraseScores(inverse, inverse_lexical, direct, direct_lexical)
    is_kept = is_worth_keeping(pairs, logs) if prune else torch.ones_like(direct, dtype=torch.bool)
    rows = is_kept.nonzero()[:, 0]
    rarity = 1 / pairs.occurrences
    scores = torch.stack([column[rows].half() for column in (*logs, rarity)], 1)
    best = best_entries(pairs.src_keys[rows], scores, TRANSLATIONS_KEPT)
    return rows[best], scores[best]


class _Margins(NamedTuple):
    """[pairs] sums over all the pairs that share a pair's phrase on one side."""

    total: Tensor  # their count
    discounted: Tensor  # what smoothing takes from that count
    partners: Tensor  # how many phrases of the other side it occurs with


def _conditionals(pairs: CountedPairs, unpruned: Unpruned | None) -> tuple[Tensor, Tensor]:
    """Returns log P(src | tgt) and log P(tgt | src), with Kneser-Ney smoothing (Foster, Kuhn and Johnson 2006).

    P(tgt | src) = (count(pair) - discount + discounted(src) * partners(tgt) / distinct pairs) / count(src)
    """
    counts = pairs.counts
    by_occurrences = unpruned.counts_of_counts if unpruned else counts_of_counts(pairs.occurrences.long())
    discounts = counts.new_tensor([0, *(estimate_discounts(by_occurrences) or FIXED_DISCOUNTS)])
    distinct = int(by_occurrences.sum())
    src = _margins(pairs, attrgetter("src_keys"), discounts, unpruned)
    tgt = _margins(pairs, attrgetter("tgt_keys"), discounts, unpruned)
    remaining = counts - pairs.discounts(discounts)
    inverse = (remaining + tgt.discounted * src.partners / distinct) / tgt.total
    direct = (remaining + src.discounted * tgt.partners / distinct) / src.total
    return inverse.log_(), direct.log_()


def _margins(
    pairs: CountedPairs, keys_of: Callable[[CountedPairs], Tensor], discounts: Tensor, unpruned: Unpruned | None
) -> _Margins:
    """Returns the sums on the side that `keys_of` reads. Pruned pairs count too, so pruning changes no probability."""
    keys = keys_of(pairs)
    phrase, phrases = number_groups(keys)
    # The extra last column takes the pruned pairs whose phrase no kept pair has.
    sums = discounts.new_zeros(3, phrases + 1, dtype=torch.float64)

    def add(part: CountedPairs, phrase_of_part: Tensor) -> None:
        counts = part.counts
        add_at(sums[0], phrase_of_part, counts)
        add_at(sums[1], phrase_of_part, part.discounts(discounts))
        add_at(sums[2], phrase_of_part, torch.ones_like(counts))

    if unpruned is None:
        add(pairs, phrase)
    else:
        sorted_keys, order = keys.sort()
        index = KeyIndex(sorted_keys)
        # A key that is not found gives -1, and so the extra column.
        phrase_at = torch.cat([phrase[order], phrase.new_full((1,), phrases)])
        for part in unpruned.parts():
            add(part, phrase_at[index.find(keys_of(part))])
    return _Margins(*(totals.float().index_select(0, phrase) for totals in sums))


def _reordering(text: TokenColumns, pairs: CountedPairs, kept: Tensor) -> Tensor:
    """Returns [kept, 6] the log probabilities of the orientations before each pair, then of those after it."""
    before, after = pairs.orientations.unbind(1)
    first_words = _word_pairs(text, pairs.src_start, pairs.tgt_start)
    logs_before = _orientation_logs(before, pairs.counts, first_words, kept)
    del first_words
    last_words = _word_pairs(text, pairs.src_start + pairs.src_length - 1, pairs.tgt_start + pairs.tgt_length - 1)
    logs_after = _orientation_logs(after, pairs.counts, last_words, kept)
    return torch.cat([logs_before, logs_after], 1)


def _word_pairs(text: TokenColumns, src_tokens: Tensor, tgt_tokens: Tensor) -> Tensor:
    return pair_keys(_read(text.src, src_tokens), _read(text.tgt, tgt_tokens))


def _orientation_logs(seen: Tensor, totals: Tensor, edge_words: Tensor, kept: Tensor) -> Tensor:
    """Returns [kept, 3] for one edge of the pairs, from the counts `seen` [pairs, 3] and their `totals` [pairs].

    A pair that was seen rarely takes after the pairs with the same two words at that edge, and those after all pairs.
    """
    group, groups = number_groups(edge_words)
    group_counts = torch.stack([sum_by(group, column / totals, groups) for column in seen.T], 1).float()
    overall = (group_counts.sum(0) + 1) / (group_counts.sum() + ORIENTATIONS)
    by_group = _smoothed(group_counts, overall)
    steps = kept.split(_PAIRS_PER_STEP)
    return torch.cat([_smoothed(seen[step], by_group[group[step]]).log().half() for step in steps])


def _smoothed(seen: Tensor, prior: Tensor) -> Tensor:
    return (seen + _ORIENTATION_SMOOTHING * prior) / (seen.sum(1, keepdim=True) + _ORIENTATION_SMOOTHING)


def _read(column: Tensor, tokens: Tensor) -> Tensor:
    """Returns `column[tokens]` on the device of `tokens`."""
    return column.index_select(0, tokens.to(column.device)).to(tokens.device)


def _tokens(starts: Tensor, lengths: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """Yields the spans' tokens, a step of spans at a time: the span that each is in, and its number in the text."""
    for first in range(0, max(1, len(starts)), _PAIRS_PER_STEP):
        span, place = spread(lengths[first : first + _PAIRS_PER_STEP])
        yield span + first, starts[span + first] + place


def _phrases(words: Tensor, starts: Tensor, lengths: Tensor) -> Ragged:
    return Ragged.from_lengths(torch.cat([_read(words, tokens) for _, tokens in _tokens(starts, lengths)]), lengths)


def _inner_links(text: TokenColumns, src_start: Tensor, tgt_start: Tensor, tgt_length: Tensor) -> Tensor:
    """Returns each tgt word's links, as bits counted from the start of its src phrase."""
    links = []
    for entry, tokens in _tokens(tgt_start, tgt_length):
        # A phrase is short, so the lowest 8 bits of two token numbers are enough to tell their distance.
        shifts = ((_read(text.first_partner, tokens) - src_start[entry]) & 0xFF).clamp(max=8)
        links.append((_read(text.partner_bits, tokens).long() << shifts).byte())
    return torch.cat(links)
