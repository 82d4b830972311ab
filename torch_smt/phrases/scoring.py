"""From occurrences of phrase pairs to the phrase table."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.core.device import release_freed_memory
from torch_smt.core.groups import add_at, hash_columns, number_groups, sum_by, winners
from torch_smt.core.lookup import pair_keys
from torch_smt.core.progress import log, progress
from torch_smt.core.ragged import Ragged, spread
from torch_smt.lm.kneser_ney import FIXED_DISCOUNTS, estimate_discounts
from torch_smt.phrases.extraction import Spans, extract
from torch_smt.phrases.linked_text import LinkedSide, LinkedText
from torch_smt.phrases.table import PhraseTable, best_entries, longer_keys

TRANSLATIONS_KEPT = 40
_PAIRS_PER_STEP = 2**19
_ORIENTATION_SMOOTHING = 2.0


@dataclass(frozen=True)
class _Pairs:
    """Distinct phrase pairs, each at its occurrence with the best lexical weights."""

    places: Tensor  # int32 [pairs, 4] src start and length, tgt start and length
    src_keys: Tensor
    tgt_keys: Tensor
    lexical: Tensor  # [pairs, 2] of src given tgt, and of tgt given src
    orientations: Tensor  # [pairs, 2, 3] counts

    @property
    def counts(self) -> Tensor:
        return self.orientations[:, 0].sum(1)


def _span_keys(side: LinkedSide, max_length: int) -> Tensor:
    """[length - 1, start]"""
    keys = [torch.zeros_like(side.words)]
    for length in range(max_length):
        keys.append(longer_keys(keys[-1], side.words.roll(-length)))
    return torch.stack(keys[1:])


def _distinct(spans: Spans, keys: list[Tensor], lexical_sums: list[Tensor]) -> _Pairs:
    src_keys, tgt_keys = keys[0][spans.src_length - 1][spans.src_start], keys[1][spans.tgt_length - 1, spans.tgt_start]
    places = [spans.src_start, torch.full_like(spans.src_start, spans.src_length), spans.tgt_start, spans.tgt_length]
    # A consistent pair holds all the links of its words, so its lexical weights are sums over its tokens.
    sums = [
        totals[start + length] - totals[start] for totals, start, length in zip(lexical_sums, places[::2], places[1::2])
    ]
    lexical = torch.stack(sums, 1).float()
    winner = winners(hash_columns(src_keys, tgt_keys), (lexical.sum(1) * 1000).round())
    wins = winner == torch.arange(len(winner), device=winner.device)
    kept, pair = wins.nonzero()[:, 0], (wins.cumsum(0) - 1)[winner]
    orientations = lexical.new_zeros(len(kept), 2, 3)
    for side, found in enumerate((spans.before, spans.after)):
        add_at(orientations, (pair * 2 + side) * 3 + found, lexical.new_ones(len(pair)))
    return _Pairs(
        torch.stack([p[kept].int() for p in places], 1), src_keys[kept], tgt_keys[kept], lexical[kept], orientations
    )


def _count_pairs(text: LinkedText, max_length: int) -> _Pairs:
    keys = [_span_keys(side, max_length) for side in (text.src, text.tgt)]
    weights = text.src.lexical_weights(text.tgt), text.tgt.lexical_weights(text.src)
    sums = [torch.nn.functional.pad(side.cumsum(0), (1, 0)) for side in weights]
    parts = [_distinct(spans, keys, sums) for spans in progress(extract(text, max_length), "phrases", max_length)]
    columns = [list(column) for column in zip(*(vars(part).values() for part in parts))]
    del parts, keys  # each column's parts are freed as soon as it is joined
    return _Pairs(*(torch.cat(columns.pop(0)) for _ in range(len(columns))))


def _conditionals(pairs: _Pairs) -> tuple[Tensor, Tensor]:
    """log P(src | tgt) and log P(tgt | src) with Kneser-Ney smoothing (Foster, Kuhn and Johnson 2006)."""
    counts = pairs.counts
    taken = counts.new_tensor([0, *(estimate_discounts(counts.long()) or FIXED_DISCOUNTS)])[counts.long().clamp(max=3)]
    totals: list[Tensor] = []
    left_over: list[Tensor] = []
    partners: list[Tensor] = []
    for keys in (pairs.src_keys, pairs.tgt_keys):
        phrase, size = number_groups(keys)
        for column, weights in ((totals, counts), (left_over, taken), (partners, torch.ones_like(counts))):
            column.append(sum_by(phrase, weights, size).float().index_select(0, phrase))
    logs = [
        ((counts - taken + left_over[given] * partners[1 - given] / len(counts)) / totals[given]).log()
        for given in (1, 0)
    ]
    return logs[0], logs[1]


def _edge_groups(text: LinkedText, places: Tensor, side: int) -> tuple[Tensor, int]:
    """Numbers the pairs by their first words, or by their last."""
    src, tgt = (places[:, n] + side * (places[:, n + 1] - 1) for n in (0, 2))
    return number_groups(
        pair_keys(text.src.text.values.index_select(0, src), text.tgt.text.values.index_select(0, tgt))
    )


def _reordering(text: LinkedText, pairs: _Pairs, kept: Tensor) -> Tensor:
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


def _link_bits(side: LinkedSide) -> Tensor:
    """Each token's partners as bits from its lowest. Those too far to be in one phrase are left out."""
    steps = (side.partners - side.lowest[side.own]).clamp(max=8)
    return torch.zeros_like(side.words).index_add_(0, side.own, 1 << steps).bitwise_and_(0xFF)


def _best_pairs(pairs: _Pairs) -> tuple[Tensor, Tensor]:
    """The pairs to keep, in the table's order, and their scores."""
    inverse, direct = _conditionals(pairs)
    columns = inverse, pairs.lexical[:, 0], direct, pairs.lexical[:, 1], 1 / pairs.counts
    scores = torch.stack([column.half() for column in columns], 1)
    best = best_entries(pairs.src_keys, scores, TRANSLATIONS_KEPT)
    log.info(f"phrases: kept {len(best):,} of {len(direct):,} distinct pairs")
    return best, scores[best]


def _tgt_phrases(tgt: LinkedSide, places: Tensor) -> tuple[Ragged, Tensor]:
    """Their words, and each word's links as bits from the src phrase's start."""
    bits, words, links = _link_bits(tgt), [], []
    for step in places.split(_PAIRS_PER_STEP):
        entry, place = spread(step[:, 3])
        tokens = step[entry, 2] + place
        words.append(tgt.text.values[tokens])
        links.append((bits[tokens] << (tgt.lowest[tokens] - step[entry, 0]).clamp(max=8)).byte())
    return Ragged.from_lengths(torch.cat(words), places[:, 3]), torch.cat(links)


def build_phrase_table(text: LinkedText, max_length: int) -> PhraseTable:
    pairs = _count_pairs(text, max_length)
    release_freed_memory()
    kept, scores = _best_pairs(pairs)
    keys, first_entries = PhraseTable.group(pairs.src_keys[kept])
    places, reordering = pairs.places[kept], _reordering(text, pairs, kept)
    del pairs
    src = text.src.text.slices(*places[first_entries[:-1], :2].long().T)
    return PhraseTable(keys, first_entries, src, *_tgt_phrases(text.tgt, places), scores, reordering)
