"""Counting the n-grams of a text that is too big for one sort. If they do not all fit, the rarest are pruned."""

from collections.abc import Iterator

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


def _merged(buckets: Buckets, device: torch.device) -> Iterator[list[Tensor]]:
    for keys, counts, suffixes in buckets.each(device):
        keys, numbers = keys.unique(return_inverse=True)
        yield [
            keys,
            sum_by(numbers, counts, len(keys)).long(),
            suffixes.new_empty(len(keys)).scatter_(0, numbers, suffixes),
        ]


def _commonest(buckets: Buckets, room: int, least: int, device: torch.device) -> tuple[list[Tensor], int]:
    """The sorted keys, counts and suffixes of the n-grams seen `least` times, or more often if those pass `room`."""
    merged: Shelf[list[Tensor]] = Shelf(True)
    sizes = torch.zeros(_COUNTS_TOLD_APART + 1, dtype=torch.long, device=device)
    for columns in _merged(buckets, device):
        sizes += torch.bincount(columns[1].clamp(max=_COUNTS_TOLD_APART), minlength=len(sizes))
        merged.put(len(merged), columns)
    least = max(least, least_kept(sizes, room))
    parts = [[column[columns[1] >= least] for column in columns] for columns in merged.each(device)]
    keys, counts, suffixes = map(torch.cat, zip(*parts))
    del parts
    keys, order = keys.sort()
    return [keys, counts[order], suffixes[order].long()], least


def count_spilled(text: Ragged, size: int, order: int, budget: int, device: torch.device) -> tuple[list[Level], bool]:
    """The levels over a vocabulary of that `size`, and whether any was pruned. `text` may lie on the host."""
    runs, words = steps_of(text.lengths + 2, budget // _BYTES_PER_TOKEN), torch.arange(size, device=device)
    counts = count_ids(text.values, size).to(device)
    counts[END] = len(text)
    levels = [Level(torch.zeros_like(words), words, torch.zeros_like(words), counts)]
    room, least, kept = budget // BYTES_PER_NGRAM - size, 1, words
    shorter: Shelf[list[Tensor]] = Shelf(True)
    for length in progress(range(2, order + 1), "counting n-grams"):
        buckets = Buckets(len(runs))
        longer: Shelf[list[Tensor]] = Shelf(True)
        for number, run in enumerate(runs):
            marked, places = with_markers(text.run(run).to(device))
            tokens = ending = marked.values
            if length > 2:  # each token's n-gram of the level below, or -1
                keys, numbers = shorter.get(number, device)
                ending = torch.cat([find_sorted(kept, keys), keys.new_full((1,), -1)])[numbers]
            fits = ((places >= length - 1) & (ending >= 0) & (ending.roll(1) >= 0)).nonzero()[:, 0]
            keys, numbers, counts = (ending[fits - 1] * size + tokens[fits]).unique(
                return_inverse=True, return_counts=True
            )
            suffixes = torch.empty_like(keys).scatter_(0, numbers, ending[fits])
            buckets.add(hash_columns(keys), [keys, counts.int(), suffixes.int()])
            if length < order:
                longer.put(number, [keys, torch.full_like(tokens, -1).scatter_(0, fits, numbers).int()])
            del marked, places, tokens, ending, fits, keys, numbers, counts, suffixes
            release_freed_memory()
        # Once pruning has begun, each order is smaller than the one below. Until then it is larger.
        allowed = room // (1 if length == order else 2 if least > 1 else order - length + 1)
        (kept, counts, suffixes), least = _commonest(buckets, allowed, least, device)
        levels.append(Level(kept // size, kept % size, suffixes, counts))
        room, shorter = room - len(kept), longer
        if least > 1:
            log.info(f"keeping the {length}-grams seen {least} times or more, to stay within the memory limit")
    release_freed_memory()
    return levels, least > 1
