"""From occurrences of phrase pairs to the phrase table."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.core.groups import add_at, hash_columns, number_groups, sum_by, winners
from torch_smt.core.lookup import pair_keys
from torch_smt.core.progress import log, progress
from torch_smt.core.ragged import offsets_of
from torch_smt.lm.kneser_ney import FIXED_DISCOUNTS, estimate_discounts
from torch_smt.phrases.extraction import Spans, extract
from torch_smt.phrases.linked_text import LinkedSide, LinkedText
from torch_smt.phrases.table import PhraseTable, best_entries, longer_keys

TRANSLATIONS_KEPT = 50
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
    return _Pairs(*map(torch.cat, zip(*(vars(part).values() for part in parts))))


def _conditionals(pairs: _Pairs) -> tuple[Tensor, Tensor, Tensor]:
    """log P(src | tgt) and log P(tgt | src) with Kneser-Ney smoothing (Foster, Kuhn and Johnson 2006); src counts."""
    counts = pairs.counts
    taken = counts.new_tensor([0, *(estimate_discounts(counts.long()) or FIXED_DISCOUNTS)])[counts.long().clamp(max=3)]
    totals, left_over, partners = [], [], []
    for keys in (pairs.src_keys, pairs.tgt_keys):
        phrase, size = number_groups(keys)
        for column, weights in ((totals, counts), (left_over, taken), (partners, torch.ones_like(counts))):
            column.append(sum_by(phrase, weights, size).float().index_select(0, phrase))
    logs = [
        ((counts - taken + left_over[given] * partners[1 - given] / len(counts)) / totals[given]).log()
        for given in (1, 0)
    ]
    return logs[0], logs[1], totals[0]


def _reordering(text: LinkedText, pairs: _Pairs, kept: Tensor) -> Tensor:
    """[kept, 6]. A pair seen rarely takes after the pairs with the same two words at that edge."""
    src_start, src_length, tgt_start, tgt_length = pairs.places.T
    logs = []
    for side, counts in enumerate(pairs.orientations.unbind(1)):
        words = text.src.words[src_start + side * (src_length - 1)], text.tgt.words[tgt_start + side * (tgt_length - 1)]
        edge, size = number_groups(pair_keys(*words))
        by_edge = torch.stack(
            [sum_by(edge, column, size) for column in (counts / counts.sum(1, keepdim=True)).T], 1
        ).float()
        shares = (by_edge.sum(0) + 1) / (by_edge.sum() + 3)
        for seen in (by_edge[edge[kept]], counts[kept]):
            shares = (seen + _ORIENTATION_SMOOTHING * shares) / (seen.sum(1, keepdim=True) + _ORIENTATION_SMOOTHING)
        logs.append(shares.log())
    return torch.cat(logs, 1)


def _link_bits(side: LinkedSide) -> Tensor:
    """Each token's partners as bits from its lowest. Those too far to be in one phrase are left out."""
    steps = (side.partners - side.lowest[side.own]).clamp(max=8)
    return torch.zeros_like(side.words).index_add_(0, side.own, 1 << steps).bitwise_and_(0xFF)


def build_phrase_table(text: LinkedText, max_length: int, max_unique_length: int) -> PhraseTable:
    """A src phrase that is longer than `max_unique_length` must have been seen more than once."""
    pairs = _count_pairs(text, max_length)
    inverse, direct, src_counts = _conditionals(pairs)
    useful = ((pairs.places[:, 1] <= max_unique_length) | (src_counts > 1)).nonzero()[:, 0]
    columns = inverse, pairs.lexical[:, 0], direct, pairs.lexical[:, 1], 1 / pairs.counts
    scores = torch.stack([column[useful] for column in columns], 1).half()
    best = best_entries(pairs.src_keys[useful], scores.float(), TRANSLATIONS_KEPT)
    kept = useful[best]
    keys, first_entries = PhraseTable.group(pairs.src_keys[kept])
    src_start, src_length, tgt_start, tgt_length = pairs.places[kept].long().T
    src = text.src.text.slices(src_start[first_entries[:-1]], src_length[first_entries[:-1]])
    tgt = text.tgt.text.slices(tgt_start, tgt_length)
    entry = torch.repeat_interleave(tgt_length)
    tokens = torch.arange(len(entry), device=entry.device) + (tgt_start - offsets_of(tgt_length)[:-1])[entry]
    links = _link_bits(text.tgt)[tokens] << (text.tgt.lowest[tokens] - src_start[entry]).clamp(max=8)
    log.info(f"phrases: kept {len(kept):,} of {len(direct):,} distinct pairs")
    return PhraseTable(keys, first_entries, src, tgt, links.byte(), scores[best], _reordering(text, pairs, kept).half())
