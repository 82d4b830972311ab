"""One phrase table from two, as if their pairs had been counted together."""

from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.phrases.table import RARITY, PhraseScores, PhraseTable, best_entries, phrase_keys
from torch_smt.tensors.groups import hash_columns, number_groups, sum_by, winners
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import Ragged

_TRANSLATIONS_KEPT = 200
_LEAST_LOG = -100


def entry_counts(table: PhraseTable) -> Tensor:
    """Returns [entries] how often each pair was seen. A table of Moses's does not say, so there each counts once."""
    if table.scores.shape[1] <= RARITY:
        return table.scores.new_ones(len(table)).float()
    return 1 / table.scores[:, RARITY].float().clamp(min=1e-6)


def _shares(keys: Tensor, counts: Tensor, is_new: Tensor) -> Tensor:
    """Returns, for each entry, the share that its own table has in the counts of the phrase with its key."""
    phrase, phrases = number_groups(keys)
    cells = 2 * phrase.long() + is_new
    by_cell = sum_by(cells, counts, 2 * phrases)  # [phrases, old or new], flattened
    by_phrase = by_cell.view(-1, 2).sum(1)
    return (by_cell[cells] / by_phrase[phrase]).float()


def _mix(logs: Tensor, shares: Tensor, first: Tensor) -> None:
    """Overwrites the logs: the `first` entry of each pair gets both tables' probabilities, mixed by `shares`."""
    logs.copy_(sum_by(first, logs.exp() * shares, len(first)).log().clamp(min=_LEAST_LOG))


def _stacked(old: Ragged, new: Ragged) -> Ragged:
    return Ragged.cat([old, new.with_values(new.values.to(old.values.dtype))])


def merged(old: PhraseTable, new: PhraseTable, weight: float, overruled: Tensor) -> PhraseTable:
    """Returns one table with the entries of both, and the vocabularies of `new`.

    Args:
        weight: how many times a pair of `new` counts.
        overruled: keys of the src phrases whose translations in `new` replace those in `old`.
    """
    # 1. Stack the tables, the old entries first. From here on a tensor has one row for each entry of either.
    keys = torch.cat([old.keys, new.keys])
    phrase = torch.repeat_interleave(torch.cat([old.first_entries.diff(), new.first_entries.diff()]))
    tgt = _stacked(old.tgt, new.tgt)
    scores = torch.cat([old.scores, new.scores[:, : old.scores.shape[1]]]).float()
    counts = torch.cat([entry_counts(old), weight * entry_counts(new)])
    numbers = torch.arange(len(phrase), device=keys.device)
    is_new = numbers >= len(old)

    # 2. A pair that both tables have is gathered in its first entry.
    src_keys = keys[phrase]
    tgt_keys = phrase_keys(tgt)
    first = winners(hash_columns(src_keys, tgt_keys), torch.zeros_like(counts))

    # 3. Mix the probabilities by each table's counts. For an overruled phrase only the new table speaks.
    overruled = overruled[find_sorted(new.keys, overruled) >= 0].sort().values
    is_overruled = find_sorted(overruled, src_keys) >= 0
    logs = PhraseScores.of(scores)
    _mix(logs.direct, torch.where(is_overruled, is_new.float(), _shares(src_keys, counts, is_new)), first)
    _mix(logs.inverse, _shares(tgt_keys, counts, is_new), first)
    if scores.shape[1] > RARITY:
        occurrences = counts / torch.where(is_new, weight, 1.0)
        scores[:, RARITY] = 1 / sum_by(first, occurrences, len(first)).clamp(min=1)

    # 4. Drop the replaced translations. Kept with a low share, they would still win by what the networks learned.
    is_in_new = sum_by(first, is_new.float(), len(first)) > 0
    is_replaced = is_overruled & ~is_in_new
    rows = ((first == numbers) & ~is_replaced).nonzero()[:, 0]
    entries = rows[best_entries(src_keys[rows], scores[rows], _TRANSLATIONS_KEPT)]

    stacked = replace(
        new,
        tgt=tgt,
        links=torch.cat([old.links, new.links]),
        scores=scores.half(),
        reordering=torch.cat([old.reordering, new.reordering[:, : old.reordering.shape[1]]]),
        expected_words=old.expected_words,
        arguments=old.arguments,
    )
    return stacked.of_entries(keys, _stacked(old.src, new.src), phrase[entries], entries)
