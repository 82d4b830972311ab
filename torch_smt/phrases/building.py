"""A word-aligned corpus of any size, and its phrase table within the memory limit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torch_smt.corpus.linked_text import LinkedText
from torch_smt.lm.kneser_ney import counts_of_counts
from torch_smt.phrases.lexical_weights import LinkCounts
from torch_smt.phrases.pairs import CountedPairs, pairs_by_length
from torch_smt.phrases.scoring import TokenColumns, Unpruned, build_phrase_table, score_pairs
from torch_smt.phrases.table import PhraseTable
from torch_smt.runtime.device import release_freed_memory
from torch_smt.runtime.memory import working_bytes
from torch_smt.runtime.progress import log, progress
from torch_smt.runtime.scratch import Spool
from torch_smt.runtime.shelf import Buckets, Shelf
from torch_smt.tensors.groups import least_kept
from torch_smt.tensors.lookup import pair_keys
from torch_smt.tensors.ragged import Ragged, steps_of

PLACE_BITS = 16
_BYTES_PER_TOKEN = 600
_BYTES_PER_PAIR = 260
_COUNTS_TOLD_APART, _LENGTHS = 100, 16


def _worth(pairs: CountedPairs) -> Tensor:
    """Commoner pairs first, and then shorter ones. A single word needs its translations, however rare."""
    src, tgt = pairs.places[:, 1], pairs.places[:, 3]
    counts = pairs.counts.long() + 2 * ((src == 1) & (tgt <= 2))
    return counts.clamp(max=_COUNTS_TOLD_APART) * _LENGTHS - src - tgt


@dataclass(frozen=True)
class LinkedCorpus:
    """On the host, and perhaps memory-mapped."""

    src: Ragged
    tgt: Ragged
    links: Ragged  # by pair: (src place << PLACE_BITS) + tgt place
    rows: Tensor  # the pairs to use
    device: torch.device

    @property
    def sizes(self) -> Tensor:
        return (self.src.lengths + self.tgt.lengths)[self.rows]

    def part(self, rows: Tensor) -> LinkedText:
        src, tgt, links = (side.select(rows).to(self.device) for side in (self.src, self.tgt, self.links))
        firsts = pair_keys(src.offsets[:-1], tgt.offsets[:-1]).repeat_interleave(links.lengths)
        return LinkedText.of(
            src, tgt, firsts + pair_keys(links.values >> PLACE_BITS, links.values & (2**PLACE_BITS - 1))
        )

    def sample(self, tokens: int) -> LinkedText:
        """Evenly spaced pairs with about so many tokens on their two sides, or all."""
        count = min(len(self.rows), max(1, len(self.rows) * tokens // int(self.sizes.sum())))
        return self.part(self.rows[torch.arange(count) * len(self.rows) // count])

    def _shards(self, runs: list[slice], label: str) -> Iterator[LinkedText]:
        for run in progress(runs, label):
            release_freed_memory()
            yield self.part(self.rows[run])

    def _spill_pairs(self, runs: list[slice], max_length: int) -> tuple[Buckets, TokenColumns]:
        links, buckets = LinkCounts.of(self._shards(runs, "counting links")), Buckets(len(runs))
        spools, firsts = [Spool() for _ in range(4)], [0, 0]
        kind = torch.int32 if int(self.sizes.sum()) < 2**31 else torch.long
        for text in self._shards(runs, "extracting phrases"):
            shift = torch.tensor([firsts[0], 0, firsts[1], 0], dtype=kind, device=self.device)
            for pairs in pairs_by_length(text, max_length, links):
                buckets.add(pairs.src_keys, list(vars(replace(pairs, places=pairs.places + shift)).values()))
            for spool, column in zip(spools, vars(TokenColumns.of(text, firsts[0])).values()):
                spool.append_tensor(column)
            firsts = [firsts[0] + len(text.src.words), firsts[1] + len(text.tgt.words)]
        src, tgt, bits, lowest = (spool.mapped() for spool in spools)
        return buckets, TokenColumns(src.view(self.src.values.dtype), tgt.view(self.tgt.values.dtype), bits, lowest)

    def phrase_table(self, max_length: int) -> PhraseTable:
        """If the pairs do not all fit, the rarest are pruned. Those kept have the probabilities of the whole table."""
        budget = working_bytes(self.device)
        runs = steps_of(self.sizes, budget // _BYTES_PER_TOKEN)
        if len(runs) == 1:
            return build_phrase_table(self.part(self.rows), max_length)
        buckets, text = self._spill_pairs(runs, max_length)
        merged: Shelf[CountedPairs] = Shelf(True)
        by_worth, by_count = (self.rows.new_zeros(size).to(self.device) for size in (_COUNTS_TOLD_APART * _LENGTHS, 6))
        for columns in progress(buckets.each(self.device), "merging phrases", len(runs)):
            pairs = CountedPairs(*columns).merged()
            by_worth += torch.bincount(_worth(pairs), minlength=len(by_worth))
            by_count += counts_of_counts(pairs.counts.long())
            merged.put(len(merged), pairs)
            del pairs, columns
            release_freed_memory()
        del buckets
        least = least_kept(by_worth, budget // _BYTES_PER_PAIR)
        if bool(by_worth[:least].any()):
            log.info(
                f"phrases: pruning the {int(by_worth[:least].sum()):,} rarest pairs, to stay within the memory limit"
            )
        kept = [pairs.select((_worth(pairs) >= least).nonzero()[:, 0]) for pairs in merged.each(self.device)]
        return score_pairs(kept, text, Unpruned(lambda: merged.each(self.device), by_count))
