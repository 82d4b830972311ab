"""From counted phrase pairs to the phrase table."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.corpus.linked_text import LinkedText
from torch_smt.lm.kneser_ney import FIXED_DISCOUNTS, counts_of_counts, estimate_discounts
from torch_smt.phrases.lexical_weights import LinkCounts
from torch_smt.phrases.pairs import CountedPairs, pairs_by_length
from torch_smt.phrases.table import PhraseTable, best_entries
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
        found, counts = renumbered[index.find(getattr(part, name))] if index else phrase, part.counts
        for totals, weights in zip(sums, (counts, discounts[counts.long().clamp(max=3)], torch.ones_like(counts))):
            add_at(totals, found, weights)
    return [totals.float().index_select(0, phrase) for totals in sums]


def _conditionals(pairs: CountedPairs, unpruned: Unpruned | None) -> tuple[Tensor, Tensor]:
    """log P(src | tgt) and log P(tgt | src) with Kneser-Ney smoothing (Foster, Kuhn and Johnson 2006)."""
    counts = pairs.counts
    sizes = unpruned.counts_of_counts if unpruned else counts_of_counts(counts.long())
    discounts = counts.new_tensor([0, *(estimate_discounts(sizes) or FIXED_DISCOUNTS)])
    totals, left_over, partners = zip(
        *(_margins(pairs, name, discounts, unpruned) for name in ("src_keys", "tgt_keys"))
    )
    kept, distinct = counts - discounts[counts.long().clamp(max=3)], int(sizes.sum())
    logs = [((kept + left_over[given] * partners[1 - given] / distinct) / totals[given]).log() for given in (1, 0)]
    return logs[0], logs[1]


def _edge_groups(text: TokenColumns, places: Tensor, side: int) -> tuple[Tensor, int]:
    """Numbers the pairs by their first words, or by their last."""
    src, tgt = (places[:, n] + side * (places[:, n + 1] - 1) for n in (0, 2))
    return number_groups(pair_keys(_read(text.src, src), _read(text.tgt, tgt)))


def _reordering(text: TokenColumns, pairs: CountedPairs, kept: Tensor) -> Tensor:
    """[kept, 6]. A pair seen rarely takes after the pairs with the same two words at that edge."""

    def smoothed(seen: Tensor, prior: Tensor) -> Tensor:
        return (seen + _ORIENTATION_SMOOTHING * prior) / (seen.sum(1, keepdim=True) + _ORIENTATION_SMOOTHING)

    logs, totals = [], pairs.counts
    for side, counts in enumerate(pairs.orientations.unbind(1)):
        edge, size = _edge_groups(text, pairs.places, side)
        by_edge = torch.stack([sum_by(edge, column / totals, size) for column in counts.T], 1).float()
        by_edge = smoothed(by_edge, (by_edge.sum(0) + 1) / (by_edge.sum() + 3))
        steps = kept.split(_PAIRS_PER_STEP)
        logs.append(torch.cat([smoothed(counts[step], by_edge[edge[step]]).log().half() for step in steps]))
    return torch.cat(logs, 1)


def _best_pairs(pairs: CountedPairs, unpruned: Unpruned | None) -> tuple[Tensor, Tensor]:
    """The pairs to keep, in the table's order, and their scores."""
    inverse, direct = _conditionals(pairs, unpruned)
    columns = inverse, pairs.lexical[:, 0], direct, pairs.lexical[:, 1], 1 / pairs.counts
    scores = torch.stack([column.half() for column in columns], 1)
    best = best_entries(pairs.src_keys, scores, TRANSLATIONS_KEPT)
    distinct = int(unpruned.counts_of_counts.sum()) if unpruned else len(direct)
    log.info(f"phrases: kept {len(best):,} of {distinct:,} distinct pairs")
    return best, scores[best]


def _phrases(text: TokenColumns, places: Tensor, side: int) -> tuple[Ragged, Tensor]:
    """Their words on one side; and for tgt, each word's links as bits from the src phrase's start."""
    words, links = [], [places[:0, 0].byte()]
    for step in places.split(_PAIRS_PER_STEP):
        entry, place = spread(step[:, 2 * side + 1])
        tokens = step[entry, 2 * side] + place
        words.append(_read(text.tgt if side else text.src, tokens))
        if side:
            shifts = ((_read(text.lowest, tokens) - step[entry, 0]) & 0xFF).clamp(max=8)
            links.append((_read(text.bits, tokens).long() << shifts).byte())
    return Ragged.from_lengths(torch.cat(words), places[:, 2 * side + 1]), torch.cat(links)


def score_pairs(counted: list[CountedPairs], text: TokenColumns, unpruned: Unpruned | None = None) -> PhraseTable:
    """Empties `counted`."""
    pairs = CountedPairs.cat(counted)
    release_freed_memory()
    kept, scores = _best_pairs(pairs, unpruned)
    keys, first_entries = PhraseTable.group(pairs.src_keys[kept])
    places, reordering = pairs.places[kept], _reordering(text, pairs, kept)
    del pairs
    src = _phrases(text, places[first_entries[:-1]], 0)[0]
    return PhraseTable(keys, first_entries, src, *_phrases(text, places, 1), scores, reordering)


def build_phrase_table(text: LinkedText, max_length: int) -> PhraseTable:
    return score_pairs(list(pairs_by_length(text, max_length, LinkCounts.of([text]))), TokenColumns.of(text))
