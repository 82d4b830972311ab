"""The phrase table of a corpus of any size, within the memory limit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.corpus.linked_text import LinkedText
from torch_smt.lm.kneser_ney import counts_of_counts
from torch_smt.phrases.expected_words import find_expected_words
from torch_smt.phrases.lexical_weights import LinkCounts
from torch_smt.phrases.own_entries import with_own_entries
from torch_smt.phrases.pairs import CountedPairs, pairs_by_length
from torch_smt.phrases.scoring import TokenColumns, Unpruned, score_pairs, table_of_text
from torch_smt.phrases.table import MAX_PHRASE_LENGTH, PhraseTable
from torch_smt.phrases.unlinked import count_words, unlinked_prices
from torch_smt.runtime.device import release_freed_memory
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.memory import working_bytes
from torch_smt.runtime.progress import log, progress
from torch_smt.runtime.scratch import Spool
from torch_smt.runtime.shelf import Buckets, Shelf
from torch_smt.runtime.team import team
from torch_smt.runtime.workers import gathered
from torch_smt.tensors.groups import least_kept
from torch_smt.tensors.ragged import steps_of

_BYTES_PER_TOKEN = 600
_BYTES_PER_PAIR = 260
_COUNTS_TOLD_APART, _LENGTHS = 100, 16


def _worth(pairs: CountedPairs) -> Tensor:
    """Commoner pairs first, and then shorter ones. A single word needs its translations, however rare."""
    counts = pairs.counts.ceil().long() + 2 * ((pairs.src_length == 1) & (pairs.tgt_length <= 2))
    return counts.clamp(max=_COUNTS_TOLD_APART) * _LENGTHS - pairs.src_length - pairs.tgt_length


def _shards(links: LinkedCorpus, runs: Sequence[Tensor], label: str) -> Iterator[LinkedText]:
    for rows in progress(runs, label):
        release_freed_memory()
        yield links.part(rows)


def _spill_pairs(links: LinkedCorpus, runs: Sequence[Tensor], max_length: int) -> tuple[Buckets, TokenColumns]:
    counts, buckets = LinkCounts.of(_shards(links, runs, "counting links")), Buckets(len(runs))
    spools, first_src, first_tgt, ids = [Spool() for _ in range(4)], 0, 0, links.corpus.pairs
    kind = torch.int32 if len(ids.src.values) + len(ids.tgt.values) < 2**31 else torch.long
    for number, text in enumerate(_shards(links, runs, "extracting phrases")):
        for pairs in pairs_by_length(text, max_length, counts) if number % team.size == team.rank else ():
            starts = {
                "src_start": pairs.src_start.to(kind) + first_src,
                "tgt_start": pairs.tgt_start.to(kind) + first_tgt,
            }
            buckets.add(pairs.src_keys, list(vars(replace(pairs, **starts)).values()))
        for spool, column in zip(spools, vars(TokenColumns.of(text, first_src)).values()):
            spool.append_tensor(column)
        first_src, first_tgt = first_src + len(text.src.words), first_tgt + len(text.tgt.words)
    src, tgt, bits, lowest = (spool.mapped() for spool in spools)
    return buckets, TokenColumns(src.view(ids.src.values.dtype), tgt.view(ids.tgt.values.dtype), bits, lowest)


def _merged(buckets: Buckets, device: torch.device) -> Iterator[CountedPairs]:
    """Each bucket's distinct pairs, from what all workers have counted."""
    for columns in buckets.each(device):
        pairs = CountedPairs(*columns).merged()
        del columns
        yield CountedPairs.cat(gathered(pairs, device)).merged() if team.size > 1 else pairs


def _extracted(links: LinkedCorpus, runs: Sequence[Tensor], max_length: int, sets: int) -> PhraseTable:
    device, rows = links.corpus.device, runs[0]
    budget = working_bytes(device)
    if len(runs) < max(2, team.size):
        return table_of_text(links.part(torch.cat(list(runs))), max_length, sets)
    buckets, text = _spill_pairs(links, runs, max_length)
    merged: Shelf[CountedPairs] = Shelf(True)
    by_worth, by_count = (rows.new_zeros(size).to(device) for size in (_COUNTS_TOLD_APART * _LENGTHS, 6))
    for pairs in progress(_merged(buckets, device), "merging phrases", len(runs)):
        pairs = pairs.of_sets(sets)
        by_worth += torch.bincount(_worth(pairs), minlength=len(by_worth))
        by_count += counts_of_counts(pairs.occurrences.long())
        merged.put(len(merged), pairs)
        del pairs
        release_freed_memory()
    del buckets
    least = least_kept(by_worth, budget // _BYTES_PER_PAIR)
    if bool(by_worth[:least].any()):
        log.info(f"phrases: pruning the {int(by_worth[:least].sum()):,} rarest pairs, to stay within the memory limit")
    kept = [pairs.select((_worth(pairs) >= least).nonzero()[:, 0]) for pairs in merged.each(device)]
    return score_pairs(kept, text, Unpruned(lambda: merged.each(device), by_count))


def _table(given: LinkedCorpus, max_length: int) -> PhraseTable:
    links = given.with_variants_as_pairs()
    corpus, (rows, sizes) = links.corpus, links.used_rows()
    tokens = min(working_bytes(corpus.device) // _BYTES_PER_TOKEN, -(-int(sizes.sum()) // team.size))
    runs = [rows[run] for run in steps_of(sizes, tokens)]
    table = _extracted(links, runs, max_length, 1 + len(given.variants))
    counts = count_words(
        _shards(links, runs, "counting words"), (len(corpus.src_vocabulary), len(corpus.tgt_vocabulary))
    )
    prices, allowed = unlinked_prices(table, *counts)
    table = replace(table, scores=torch.cat([table.scores, prices], 1)).filtered(allowed)
    table = with_own_entries(table, _shards(links, runs, "translating single words"), *counts)
    return replace(table, expected_words=find_expected_words(given.sample(thinned=True), len(corpus.src_vocabulary)))


def build_phrase_table(links: LinkedCorpus, max_length: int = 7, *, cache: FilePath | None = None) -> PhraseTable:
    """Extracts and scores the phrase pairs that the links allow, and keeps each src phrase's best 40.

    If the pairs do not all fit in memory, the rarest are pruned. Those kept have the whole table's probabilities.

    Args:
        max_length: most words on a side of a pair, up to 7.
        cache: a folder that keeps the result for a rerun.
    """
    require(1 <= max_length <= MAX_PHRASE_LENGTH, f"max_length must be from 1 to {MAX_PHRASE_LENGTH}, not {max_length}")
    state = links.stages(cache).run_together("phrases", max_length, lambda: _table(links, max_length).state())
    table = PhraseTable.from_state(state, links.corpus.src_vocabulary, links.corpus.tgt_vocabulary)
    return replace(table, arguments={"build_phrase_table.max_length": max_length})
