"""Translations for the src words that no phrase pair translates alone, as when all their links are shared."""

from collections.abc import Iterable

import torch
from torch import Tensor

from torch_smt.corpus.linked_text import LinkedText
from torch_smt.phrases.table import PhraseScores, PhraseTable, longer_keys, phrase_keys
from torch_smt.phrases.unlinked import UnlinkedCounts
from torch_smt.tensors.groups import best_in_groups, hash_columns, sum_by, winners
from torch_smt.tensors.lookup import find_sorted, pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged

_KEPT = 5
_LONGEST = 4
USUALLY_DROPPED = 0.8
_GUESS = 0.3
"""What a tgt word counts for if it only stood unlinked in the same pair."""
_LOG_INVERSE_OF_NOTHING = -2.0


def _lack_entries(table: PhraseTable, size: int) -> Tensor:
    ids = torch.arange(size, device=table.keys.device)
    return find_sorted(table.keys, longer_keys(torch.zeros_like(ids), ids)) < 0


def _occurrences(text: LinkedText, wanted: Tensor, guesses: bool) -> tuple[Tensor, Ragged, Tensor]:
    """Each token of a `wanted` word, its translation there, and how much that counts."""
    src, tgt = text.src, text.tgt
    tokens = (wanted[src.words] & ((src.links > 0) | guesses)).nonzero()[:, 0]
    links, span = src.links[tokens], src.highest[tokens] - src.lowest[tokens] + 1
    rarity = pair_keys(tgt.words, torch.arange(len(tgt.words), device=tokens.device))  # rarer words have higher ids
    rarest = torch.zeros_like(src.words).scatter_reduce_(0, src.own, rarity[src.partners], "amax")[tokens]
    leftover = torch.full_like(src.text.lengths, -(2**62)).scatter_reduce_(
        0, tgt.sentence, rarity - (tgt.links > 0) * 2**62, "amax"
    )
    single = split_keys(torch.where(links > 0, rarest, leftover[src.sentence[tokens]]))[1]
    is_run = (links > 0) & (span == links) & (links <= _LONGEST)
    phrases = tgt.text.slices(torch.where(is_run, src.lowest[tokens], single), torch.where(is_run, links, 1))
    return src.words[tokens], phrases, torch.where(links > 0, 1.0, _GUESS) * text.weights_of(src, tokens)


def with_own_entries(
    table: PhraseTable,
    texts: Iterable[LinkedText],
    src: UnlinkedCounts,
    tgt: UnlinkedCounts,
    is_dropped: Tensor | None = None,
) -> PhraseTable:
    """A word that nearly never has a link, such as a full stop on its way into Thai, may also give nothing.

    With `is_dropped`, those words do, and no translation is guessed for a word without links.
    """
    guesses = is_dropped is None
    is_dropped = src.unlinked_shares >= USUALLY_DROPPED if is_dropped is None else is_dropped
    wanted = _lack_entries(table, len(src.seen))
    parts = [_occurrences(text, wanted & ~(is_dropped & (src.unlinked == src.seen)), guesses) for text in texts]
    dropped = is_dropped.nonzero()[:, 0]
    parts.append((dropped, Ragged.from_lengths(table.tgt.values[:0], dropped * 0), src.unlinked[dropped].float()))
    words, weights = (torch.cat([part[column] for part in parts]) for column in (0, 2))  # type: ignore[misc]
    phrases = Ragged.cat([part[1] for part in parts])
    if not len(words):
        return table
    same = winners(hash_columns(words, phrase_keys(phrases)), torch.zeros_like(weights))
    counts = sum_by(same, weights, len(words)).float()
    rows = counts.nonzero()[:, 0]
    rows = rows[best_in_groups(words[rows], counts[rows], _KEPT)]
    words, phrases, counts = words[rows], phrases.select(rows), counts[rows]
    is_empty, rarest = phrases.lengths == 0, phrases.padded(width=_LONGEST).amax(1).long()
    direct = (counts / (src.seen[words] + 1)).log()
    inverse = torch.where(is_empty, _LOG_INVERSE_OF_NOTHING, (counts / (tgt.seen[rarest] + 1)).log())
    price = src.unlinked_shares[words].log() * is_empty
    columns = *PhraseScores(inverse, inverse, direct, direct), 1 / counts.clamp(min=1), price, price * 0
    scores = torch.stack([column.half() for column in columns[: table.scores.shape[1]]], 1)
    return table.plus_words(words, phrases, scores)
