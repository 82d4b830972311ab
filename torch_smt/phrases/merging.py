"""One phrase table from two, as if their pairs had been counted together."""

from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.phrases.table import RARITY, PhraseScores, PhraseTable, best_entries, phrase_keys
from torch_smt.tensors.groups import hash_columns, number_groups, sum_by, winners
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import Ragged

_TRANSLATIONS_KEPT = 200


def entry_counts(table: PhraseTable) -> Tensor:
    """A table of Moses's has none."""
    return (
        1 / table.scores[:, RARITY].float().clamp(min=1e-6)
        if table.scores.shape[1] > RARITY
        else table.scores.new_ones(len(table)).float()
    )


def _shares(keys: Tensor, counts: Tensor, is_new: Tensor) -> Tensor:
    """For each entry, its own table's part of the counts of its phrase."""
    groups, size = number_groups(keys)
    cells = 2 * groups.long() + is_new
    totals = sum_by(cells, counts, 2 * size)
    return (totals[cells] / totals.view(-1, 2).sum(1)[groups]).float()


def merged(old: PhraseTable, new: PhraseTable, weight: float, overruled: Tensor) -> PhraseTable:
    """`new` counts `weight` times, and has the vocabularies. It replaces the phrases with the `overruled` keys."""
    scores = torch.cat([old.scores, new.scores[:, : old.scores.shape[1]]]).float()
    keys, tgt = (
        torch.cat([old.keys, new.keys]),
        Ragged.cat([old.tgt, new.tgt.with_values(new.tgt.values.to(old.tgt.values.dtype))]),
    )
    phrases = torch.repeat_interleave(torch.cat([old.first_entries.diff(), new.first_entries.diff()]))
    src_keys, tgt_keys, numbers = keys[phrases], phrase_keys(tgt), torch.arange(len(phrases), device=keys.device)
    is_new, counts = numbers >= len(old), torch.cat([entry_counts(old), weight * entry_counts(new)])
    first = winners(hash_columns(src_keys, tgt_keys), torch.zeros_like(counts))
    overruled = overruled[find_sorted(new.keys, overruled) >= 0].sort().values
    is_overruled, direct = find_sorted(overruled, src_keys) >= 0, _shares(src_keys, counts, is_new)
    direct = torch.where(is_overruled, is_new.float(), direct)
    logs = PhraseScores.of(scores)
    for column, shares in ((logs.direct, direct), (logs.inverse, _shares(tgt_keys, counts, is_new))):
        column.copy_(sum_by(first, column.exp() * shares, len(first)).log().clamp(min=-100))
    if scores.shape[1] > RARITY:
        scores[:, RARITY] = 1 / sum_by(first, counts / torch.where(is_new, weight, 1.0), len(first)).clamp(min=1)
    # Kept with a low share, the old translation would still win by what the networks learned from it.
    is_replaced = is_overruled & (sum_by(first, is_new.float(), len(first)) == 0)
    rows = ((first == numbers) & ~is_replaced).nonzero()[:, 0]
    entries = rows[best_entries(src_keys[rows], scores[rows], _TRANSLATIONS_KEPT)]
    joined = replace(
        new,
        tgt=tgt,
        links=torch.cat([old.links, new.links]),
        scores=scores.half(),
        reordering=torch.cat([old.reordering, new.reordering[:, : old.reordering.shape[1]]]),
        expected_words=old.expected_words,
        arguments=old.arguments,
    )
    src = Ragged.cat([old.src, new.src.with_values(new.src.values.to(old.src.values.dtype))])
    return joined.of_entries(keys, src, phrases[entries], entries)
