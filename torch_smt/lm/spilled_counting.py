"""Counting the n-grams of a text that is too big for one sort. If they do not all fit, the rarest are pruned."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.lm.counting import Level
from torch_smt.lm.ngrams import with_markers
from torch_smt.runtime.device import release_freed_memory
from torch_smt.runtime.progress import log, progress
from torch_smt.runtime.shelf import Buckets, Shelf
from torch_smt.tensors.groups import hash_columns, least_kept, sum_by
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import Ragged, steps_of
from torch_smt.text.vocabulary import END, count_ids

BYTES_PER_NGRAM = 110
"""While the model is estimated."""
_BYTES_PER_TOKEN = 250
_COUNTS_TOLD_APART = 1000


@dataclass(frozen=True)
class _Counted:
    """Distinct n-grams. A key is its history times the size of the vocabulary, plus its word."""

    keys: Tensor
    counts: Tensor
    suffixes: Tensor


@dataclass(frozen=True)
class _Endings:
    """The n-gram that ends at each token of a run of sentences."""

    keys: Tensor  # the run's distinct n-grams
    numbers: Tensor  # [tokens] places in `keys`, or -1

    def places_in(self, kept_keys: Tensor) -> Tensor:
        """Returns [tokens] each one's place in the level that was kept, or -1."""
        return torch.cat([find_sorted(kept_keys, self.keys), self.keys.new_full((1,), -1)])[self.numbers]


def _count_run(run: Ragged, length: int, size: int, shorter: Tensor | None) -> tuple[_Counted, _Endings]:
    """Counts the n-grams of that length whose history and suffix were both kept.

    `shorter` [tokens] has the n-gram of the level below that ends at each token, or -1. For bigrams it is None.
    """
    marked, places = with_markers(run)
    tokens = marked.values
    if shorter is None:
        shorter = tokens
    ends = ((places >= length - 1) & (shorter >= 0) & (shorter.roll(1) >= 0)).nonzero()[:, 0]
    keys, numbers, counts = (shorter[ends - 1] * size + tokens[ends]).unique(return_inverse=True, return_counts=True)
    suffixes = torch.empty_like(keys).scatter_(0, numbers, shorter[ends])
    endings = _Endings(keys, torch.full_like(tokens, -1).scatter_(0, ends, numbers).int())
    return _Counted(keys, counts.int(), suffixes.int()), endings


def _commonest(buckets: Buckets, room: int, least: int, device: torch.device) -> tuple[_Counted, int]:
    """Returns the sorted n-grams that were seen `least` times, and that count. It is raised until they fit `room`."""
    # 1. Sum each bucket's counts, and see how many n-grams have each count.
    merged: Shelf[_Counted] = Shelf(spills=True)
    sizes = torch.zeros(_COUNTS_TOLD_APART + 1, dtype=torch.long, device=device)
    for keys, counts, suffixes in buckets.each(device):
        keys, numbers = keys.unique(return_inverse=True)
        counts = sum_by(numbers, counts, len(keys)).long()
        suffixes = suffixes.new_empty(len(keys)).scatter_(0, numbers, suffixes)
        sizes += torch.bincount(counts.clamp(max=_COUNTS_TOLD_APART), minlength=len(sizes))
        merged.put(len(merged), _Counted(keys, counts, suffixes))
    least = max(least, least_kept(sizes, room))

    # 2. Read back those that are common enough. Going a column at a time keeps the peak low.
    def kept(column: str) -> Tensor:
        return torch.cat([getattr(part, column)[part.counts >= least] for part in merged.each(device)])

    keys, order = kept("keys").sort()
    return _Counted(keys, kept("counts")[order], kept("suffixes")[order].long()), least


def _room_for_level(room: int, levels_left: int, is_pruning: bool) -> int:
    """Once pruning has begun, each level is smaller than the one below, and may take half. Until then it is larger."""
    return room // (min(2, levels_left) if is_pruning else levels_left)


def count_spilled(text: Ragged, size: int, order: int, budget: int, device: torch.device) -> tuple[list[Level], bool]:
    """Returns the levels over a vocabulary of that `size`, and whether any was pruned. `text` may lie on the host."""
    runs = steps_of(text.lengths + 2, budget // _BYTES_PER_TOKEN)
    word_counts = count_ids(text.values, size).to(device)
    word_counts[END] = len(text)
    levels = [Level.of_words(word_counts)]
    room = budget // BYTES_PER_NGRAM - size
    least_count = 1
    kept_keys = levels[0].words
    shorter: Shelf[_Endings] = Shelf(spills=True)
    for length in progress(range(2, order + 1), "counting n-grams"):
        # 1. Count each run of sentences, and part its n-grams on disk by their hashes.
        buckets = Buckets(len(runs))
        longer: Shelf[_Endings] = Shelf(spills=True)
        for number, run in enumerate(runs):
            below = shorter.get(number, device).places_in(kept_keys) if length > 2 else None
            counted, endings = _count_run(text.run(run).to(device), length, size, below)
            buckets.add(hash_columns(counted.keys), [counted.keys, counted.counts, counted.suffixes])
            if length < order:
                longer.put(number, endings)
            del below, counted, endings
            release_freed_memory()
        shorter = longer

        # 2. Keep as many as fit.
        allowed = _room_for_level(room, order - length + 1, is_pruning=least_count > 1)
        kept, least_count = _commonest(buckets, allowed, least_count, device)
        kept_keys = kept.keys
        levels.append(Level(kept.keys // size, kept.keys % size, kept.suffixes, kept.counts))
        room -= len(kept.keys)
        if least_count > 1:
            log.info(f"keeping the {length}-grams seen {least_count} times or more, to stay within the memory limit")
    release_freed_memory()
    return levels, least_count > 1
