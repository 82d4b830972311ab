"""Translations for the src words that no phrase pair translates alone, as when all their links are shared."""

from collections.abc import Iterable
from typing import NamedTuple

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
_ABOVE_ANY_KEY = 2**62


class _Translations(NamedTuple):
    """Src words, each with one translation that it was seen with."""

    words: Tensor
    phrases: Ragged
    counts: Tensor

    @classmethod
    def cat(cls, parts: list["_Translations"]) -> "_Translations":
        return cls(
            torch.cat([part.words for part in parts]),
            Ragged.cat([part.phrases for part in parts]),
            torch.cat([part.counts for part in parts]),
        )

    def commonest(self) -> "_Translations":
        """Adds up the repeats, and returns each word's commonest translations."""
        first = winners(hash_columns(self.words, phrase_keys(self.phrases)), torch.zeros_like(self.counts))
        counts = sum_by(first, self.counts, len(self.words)).float()
        rows = counts.nonzero()[:, 0]
        rows = rows[best_in_groups(self.words[rows], counts[rows], _KEPT)]
        return _Translations(self.words[rows], self.phrases.select(rows), counts[rows])


def _lack_entries(table: PhraseTable, size: int) -> Tensor:
    """Returns [src words] whether the table has no entry for the word alone."""
    ids = torch.arange(size, device=table.keys.device)
    return find_sorted(table.keys, longer_keys(torch.zeros_like(ids), ids)) < 0


def _occurrences(text: LinkedText, wanted: Tensor, guesses: bool) -> _Translations:
    """Returns a translation for each token of a `wanted` word. A token without links gets one only with `guesses`."""
    src, tgt = text.src, text.tgt
    tokens = (wanted[src.words] & ((src.links > 0) | guesses)).nonzero()[:, 0]
    links = src.links[tokens]
    is_linked = links > 0

    # 1. A token whose partners stand together, and are few, translates as all of them.
    span = src.highest[tokens] - src.lowest[tokens] + 1
    is_run = is_linked & (span == links) & (links <= _LONGEST)

    # 2. Any other takes one word: its rarest partner, or else the rarest unlinked word of its pair. Rarer words have
    #    higher ids, so the highest key of (word, token) tells that word's token.
    rarity = pair_keys(tgt.words, torch.arange(len(tgt.words), device=tokens.device))
    rarest_partner = torch.zeros_like(src.words).scatter_reduce_(0, src.own, rarity[src.partners], "amax")
    rarity_if_unlinked = rarity - (tgt.links > 0) * _ABOVE_ANY_KEY
    rarest_unlinked = torch.full_like(src.text.lengths, -_ABOVE_ANY_KEY)
    rarest_unlinked.scatter_reduce_(0, tgt.sentence, rarity_if_unlinked, "amax")
    _, single = split_keys(torch.where(is_linked, rarest_partner[tokens], rarest_unlinked[src.sentence[tokens]]))

    phrases = tgt.text.slices(torch.where(is_run, src.lowest[tokens], single), torch.where(is_run, links, 1))
    counts = torch.where(is_linked, 1.0, _GUESS) * text.weights_of(src, tokens)
    return _Translations(src.words[tokens], phrases, counts)


def _scores(found: _Translations, src: UnlinkedCounts, tgt: UnlinkedCounts) -> list[Tensor]:
    """Returns the table's columns for the new entries. A translation is taken to be as common as its rarest word."""
    is_empty = found.phrases.lengths == 0
    rarest = found.phrases.padded(width=_LONGEST).amax(1).long()
    direct = (found.counts / (src.seen[found.words] + 1)).log()
    inverse = torch.where(is_empty, _LOG_INVERSE_OF_NOTHING, (found.counts / (tgt.seen[rarest] + 1)).log())
    rarity = 1 / found.counts.clamp(min=1)
    for_dropped = src.unlinked_shares[found.words].log() * is_empty
    for_made_up = torch.zeros_like(for_dropped)
    return [*PhraseScores(inverse, inverse, direct, direct), rarity, for_dropped, for_made_up]


def with_own_entries(
    table: PhraseTable,
    texts: Iterable[LinkedText],
    src: UnlinkedCounts,
    tgt: UnlinkedCounts,
    is_dropped: Tensor | None = None,
) -> PhraseTable:
    """Returns the table with entries for the src words that had none of their own.

    A word that nearly never has a link, such as a full stop on its way into Thai, also gets the empty translation.

    Args:
        is_dropped: [src words] those that get the empty translation, where the caller knows them from a bigger corpus.
            No translation is then guessed for a word without links.
    """
    guesses = is_dropped is None
    if is_dropped is None:
        is_dropped = src.unlinked_shares >= USUALLY_DROPPED
    is_always_dropped = is_dropped & (src.unlinked == src.seen)
    wanted = _lack_entries(table, len(src.seen)) & ~is_always_dropped
    parts = [_occurrences(text, wanted, guesses) for text in texts]

    dropped = is_dropped.nonzero()[:, 0]
    nothing = Ragged.from_lengths(table.tgt.values[:0], torch.zeros_like(dropped))
    parts.append(_Translations(dropped, nothing, src.unlinked[dropped].float()))

    found = _Translations.cat(parts)
    if not len(found.words):
        return table
    found = found.commonest()
    columns = _scores(found, src, tgt)[: table.scores.shape[1]]
    return table.plus_words(found.words, found.phrases, torch.stack([column.half() for column in columns], 1))
