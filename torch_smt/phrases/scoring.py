"""From counted phrase pairs to the phrase table."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.corpus.linked_text import LinkedText
from torch_smt.lm.kneser_ney import FIXED_DISCOUNTS, counts_of_counts, estimate_discounts
from torch_smt.phrases.lexical_weights import LinkCounts
from torch_smt.phrases.pairs import CountedPairs, pairs_by_length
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
    """All that the table needs of the text, by token. It may lie on the host."""

    src: Tensor
    tgt: Tensor
    bits: Tensor  # uint8 [tgt] its src partners, from the lowest. Those too far to be in one phrase are left out
    lowest: Tensor  # uint8 [tgt] the last 8 bits of that one's number

    @classmethod
    def of(cls, text: LinkedText, first_src: int = 0) -> "TokenColumns":
        tgt = text.tgt
        steps = (tgt.partners - tgt.lowest[tgt.own]).clamp(max=8)
        bits = torch.zeros_like(tgt.words).index_add_(0, tgt.own, 1 << steps)
        return cls(
            text.src.text.values, tgt.text.values, (bits & 0xFF).byte(), ((tgt.lowest + first_src) & 0xFF).byte()
        )


@dataclass(frozen=True)
class Unpruned:
    """All the pairs, where only some are scored."""

    parts: Callable[[], Iterable[CountedPairs]]
    counts_of_counts: Tensor


def _read(column: Tensor, tokens: Tensor) -> Tensor:
    return column.index_select(0, tokens.to(column.device)).to(tokens.device)


def _margins(pairs: CountedPairs, name: str, discounts: Tensor, unpruned: Unpruned | None) -> list[Tensor]:
    """For each pair's phrase on one side: its count, what discounting takes from that, and how many partners it has."""
    keys = getattr(pairs, name)
    phrase, size = number_groups(keys)
    sums = discounts.new_zeros(3, size + 1, dtype=torch.float64)
    index = KeyIndex(keys.sort().values) if unpruned else None
    renumbered = torch.cat([phrase[keys.argsort()], phrase.new_full((1,), size)]) if unpruned else phrase
    for part in unpruned.parts() if unpruned else [pairs]:
        groups, counts = renumbered[index.find(getattr(part, name))] if index else phrase, part.counts
        for totals, weights in zip(sums, (counts, part.discounts(discounts), torch.ones_like(counts))):
            add_at(totals, groups, weights)
    return [totals.float().index_select(0, phrase) for totals in sums]


def _conditionals(pairs: CountedPairs, unpruned: Unpruned | None) -> tuple[Tensor, Tensor]:
    """log P(src | tgt) and log P(tgt | src) with Kneser-Ney smoothing (Foster, Kuhn and Johnson 2006)."""
    counts = pairs.counts
    sizes = unpruned.counts_of_counts if unpruned else counts_of_counts(pairs.occurrences.long())
    discounts = counts.new_tensor([0, *(estimate_discounts(sizes) or FIXED_DISCOUNTS)])
    totals, left_over, partners = zip(
        *(_margins(pairs, name, discounts, unpruned) for name in ("src_keys", "tgt_keys"))
    )
    kept, distinct = counts - pairs.discounts(discounts), int(sizes.sum())
    logs = [
        ((kept + left_over[conditioning] * partners[1 - conditioning] / distinct) / totals[conditioning]).log()
        for conditioning in (1, 0)
    ]
    return logs[0], logs[1]


def _edge_groups(text: TokenColumns, pairs: CountedPairs, edge: int) -> tuple[Tensor, int]:
    """Numbers the pairs by their first words, or by their last."""
    src, tgt = (start + edge * (length.int() - 1) for start, length in map(pairs.span, (0, 1)))
    return number_groups(pair_keys(_read(text.src, src), _read(text.tgt, tgt)))


def _reordering(text: TokenColumns, pairs: CountedPairs, kept: Tensor) -> Tensor:
    """[kept, 6]. A pair seen rarely takes after the pairs with the same two words at that edge."""

    def smoothed(seen: Tensor, prior: Tensor) -> Tensor:
        return (seen + _ORIENTATION_SMOOTHING * prior) / (seen.sum(1, keepdim=True) + _ORIENTATION_SMOOTHING)

    logs, totals = [], pairs.counts
    for side, counts in enumerate(pairs.orientations.unbind(1)):
        edge, size = _edge_groups(text, pairs, side)
        by_edge = torch.stack([sum_by(edge, column / totals, size) for column in counts.T], 1).float()
        by_edge = smoothed(by_edge, (by_edge.sum(0) + 1) / (by_edge.sum() + 3))
        steps = kept.split(_PAIRS_PER_STEP)
        logs.append(torch.cat([smoothed(counts[step], by_edge[edge[step]]).log().half() for step in steps]))
    return torch.cat(logs, 1)


def _best_pairs(pairs: CountedPairs, unpruned: Unpruned | None) -> tuple[Tensor, Tensor]:
    """The pairs to keep, in the table's order, and their scores."""
    inverse, direct = _conditionals(pairs, unpruned)
    inverse_lexical, direct_lexical = pairs.lexical.T
    columns = *PhraseScores(inverse, inverse_lexical, direct, direct_lexical), 1 / pairs.occurrences
    scores = torch.stack([column.half() for column in columns], 1)
    best = best_entries(pairs.src_keys, scores, TRANSLATIONS_KEPT)
    distinct = int(unpruned.counts_of_counts.sum()) if unpruned else len(direct)
    log.info(f"phrases: kept {len(best):,} of {distinct:,} distinct pairs")
    return best, scores[best]


def _tokens(starts: Tensor, lengths: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """A step at a time, each token's phrase and its number."""
    for first in range(0, max(1, len(starts)), _PAIRS_PER_STEP):
        phrase, place = spread(lengths[first : first + _PAIRS_PER_STEP])
        yield phrase + first, starts[phrase + first] + place


def _phrases(words: Tensor, starts: Tensor, lengths: Tensor) -> Ragged:
    return Ragged.from_lengths(torch.cat([_read(words, tokens) for _, tokens in _tokens(starts, lengths)]), lengths)


def _inner_links(text: TokenColumns, src_start: Tensor, tgt_start: Tensor, tgt_length: Tensor) -> Tensor:
    """Each tgt word's links, as bits from its src phrase's start."""
    links = []
    for phrase, tokens in _tokens(tgt_start, tgt_length):
        shifts = ((_read(text.lowest, tokens) - src_start[phrase]) & 0xFF).clamp(max=8)
        links.append((_read(text.bits, tokens).long() << shifts).byte())
    return torch.cat(links)


def score_pairs(counted: list[CountedPairs], text: TokenColumns, unpruned: Unpruned | None = None) -> PhraseTable:
    """Empties `counted`."""
    pairs = CountedPairs.cat(counted)
    release_freed_memory()
    kept, scores = _best_pairs(pairs, unpruned)
    keys, first_entries = group_entries(pairs.src_keys[kept])
    reordering = _reordering(text, pairs, kept)
    src_start, src_length, tgt_start, tgt_length = (column[kept] for column in (*pairs.span(0), *pairs.span(1)))
    del pairs
    src = _phrases(text.src, src_start[first_entries[:-1]], src_length[first_entries[:-1]])
    tgt, links = _phrases(text.tgt, tgt_start, tgt_length), _inner_links(text, src_start, tgt_start, tgt_length)
    return PhraseTable(keys, first_entries, src, tgt, links, scores, reordering)


def table_of_text(text: LinkedText, max_length: int, sets: int = 1) -> PhraseTable:
    counted = [pairs.of_sets(sets) for pairs in pairs_by_length(text, max_length, LinkCounts.of([text]))]
    return score_pairs(counted, TokenColumns.of(text))
