"""The phrase table of a corpus of any size, within the memory limit."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace

import torch
from torch import Tensor

from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.corpus.linked_text import LinkedText
from torch_smt.lm.kneser_ney import counts_of_counts
from torch_smt.phrases.expected_words import find_expected_words
from torch_smt.phrases.lexical_weights import LinkCounts
from torch_smt.phrases.own_entries import with_own_entries
from torch_smt.phrases.pairs import CountedPairs, pairs_by_length
from torch_smt.phrases.pruning import coarsened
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
_COUNTS_TOLD_APART = 100
_LENGTHS = 16  # more than the words on both sides of a pair
_COUNTS_OF_COUNTS = 6


def _worth(pairs: CountedPairs) -> Tensor:
    """Returns [pairs] a rank for pruning. Commoner pairs are worth more, and then shorter ones."""
    # A single word needs its translations, however rare they are.
    translates_a_word = (pairs.src_length == 1) & (pairs.tgt_length <= 2)
    counts = pairs.counts.ceil().long() + 2 * translates_a_word
    return counts.clamp(max=_COUNTS_TOLD_APART) * _LENGTHS - pairs.src_length - pairs.tgt_length


def _shards(links: LinkedCorpus, runs: Sequence[Tensor], label: str) -> Iterator[LinkedText]:
    for rows in progress(runs, label):
        release_freed_memory()
        yield links.part(rows)


def _spill_pairs(links: LinkedCorpus, runs: Sequence[Tensor], max_length: int) -> tuple[Buckets, TokenColumns]:
    """Counts this worker's shards onto disk, into buckets by src phrase. Also returns the whole text, mapped."""
    link_counts = LinkCounts.of(_shards(links, runs, "counting links"))
    buckets = Buckets(len(runs))
    spools = [Spool() for _ in fields(TokenColumns)]
    ids = links.corpus.pairs
    token_type = torch.int32 if len(ids.src.values) + len(ids.tgt.values) < 2**31 else torch.long

    # A shard numbers its tokens from 0. These are the numbers that its first tokens have in the whole text.
    first_src = 0
    first_tgt = 0
    for number, text in enumerate(_shards(links, runs, "extracting phrases")):
        if number % team.size == team.rank:
            for pairs in pairs_by_length(text, max_length, link_counts):
                src_start = pairs.src_start.to(token_type) + first_src
                tgt_start = pairs.tgt_start.to(token_type) + first_tgt
                pairs = replace(pairs, src_start=src_start, tgt_start=tgt_start)
                buckets.add(pairs.src_keys, list(vars(pairs).values()))
        for spool, column in zip(spools, vars(TokenColumns.of(text, first_src)).values()):
            spool.append_tensor(column)
        first_src += len(text.src.words)
        first_tgt += len(text.tgt.words)

    src, tgt, partner_bits, first_partner = (spool.mapped() for spool in spools)
    columns = TokenColumns(src.view(ids.src.values.dtype), tgt.view(ids.tgt.values.dtype), partner_bits, first_partner)
    return buckets, columns


def _merged(buckets: Buckets, device: torch.device) -> Iterator[CountedPairs]:
    """Yields each bucket's distinct pairs, from what all workers have counted."""
    for columns in buckets.each(device):
        pairs = CountedPairs(*columns).merged()
        del columns
        if team.size > 1:
            pairs = CountedPairs.cat(gathered(pairs, device)).merged()
        yield pairs


def _extracted(links: LinkedCorpus, runs: Sequence[Tensor], max_length: int, sets: int, prune: bool) -> PhraseTable:
    """Returns the scored pairs of the corpus. Each of the `runs` holds the rows of one shard."""
    device = links.corpus.device
    budget = working_bytes(device)
    if len(runs) < max(2, team.size):
        return table_of_text(links.part(torch.cat(list(runs))), max_length, sets, prune)

    # 1. Count each shard's pairs onto disk.
    buckets, text = _spill_pairs(links, runs, max_length)

    # 2. Add up each bucket's repeats, and tally the pairs by their worth and by their number of occurrences.
    merged: Shelf[CountedPairs] = Shelf(True)
    by_worth = torch.zeros(_COUNTS_TOLD_APART * _LENGTHS, dtype=torch.long, device=device)
    by_count = torch.zeros(_COUNTS_OF_COUNTS, dtype=torch.long, device=device)
    for pairs in progress(_merged(buckets, device), "merging phrases", len(runs)):
        pairs = pairs.of_sets(sets)
        by_worth += torch.bincount(_worth(pairs), minlength=len(by_worth))
        by_count += counts_of_counts(pairs.occurrences.long())
        merged.put(len(merged), pairs)
        del pairs
        release_freed_memory()
    del buckets

    # 3. Score as many of the worthiest pairs as fit in memory.
    least = least_kept(by_worth, budget // _BYTES_PER_PAIR)
    if bool(by_worth[:least].any()):
        log.info(f"phrases: pruning the {int(by_worth[:least].sum()):,} rarest pairs, to stay within the memory limit")
    kept = [pairs.select((_worth(pairs) >= least).nonzero()[:, 0]) for pairs in merged.each(device)]
    return score_pairs(kept, text, prune, Unpruned(lambda: merged.each(device), by_count))


def _table(given: LinkedCorpus, max_length: int, prune: bool) -> PhraseTable:
    links = given.with_variants_as_pairs()
    corpus = links.corpus
    src_size = len(corpus.src_vocabulary)
    tgt_size = len(corpus.tgt_vocabulary)

    # 1. Cut the corpus into shards that fit in memory, and into at least one for each worker.
    rows, sizes = links.used_rows()
    tokens_per_worker = math.ceil(int(sizes.sum()) / team.size)
    tokens_per_shard = min(working_bytes(corpus.device) // _BYTES_PER_TOKEN, tokens_per_worker)
    runs = [rows[run] for run in steps_of(sizes, tokens_per_shard)]

    # 2. Extract and score the pairs.
    table = _extracted(links, runs, max_length, sets=1 + len(given.variants), prune=prune)

    # 3. Price the words that each pair drops or makes up, and remove the pairs that do so too freely.
    src_counts, tgt_counts = count_words(_shards(links, runs, "counting words"), (src_size, tgt_size))
    prices, allowed = unlinked_prices(table, src_counts, tgt_counts)
    table = replace(table, scores=torch.cat([table.scores, prices], 1)).filtered(allowed)

    # 4. Give every src word a translation of its own, and note which tgt words it calls for.
    table = with_own_entries(table, _shards(links, runs, "translating single words"), src_counts, tgt_counts)
    table = replace(table, expected_words=find_expected_words(given.sample(thinned=True), src_size))
    return coarsened(table) if prune else table


def build_phrase_table(
    links: LinkedCorpus, max_length: int = 7, *, prune: bool = True, cache: FilePath | None = None
) -> PhraseTable:
    """Extracts and scores the phrase pairs that the links allow, and keeps each src phrase's best 40.

    If the pairs do not all fit in memory, the rarest are pruned. Those kept have the whole table's probabilities.

    Args:
        max_length: most words on a side of a pair, up to 7.
        prune: make a large table smaller. It loses the unlikely pairs that were seen once, and its scores are rounded.
        cache: a folder that keeps the result for a rerun.
    """
    require(1 <= max_length <= MAX_PHRASE_LENGTH, f"max_length must be from 1 to {MAX_PHRASE_LENGTH}, not {max_length}")
    settings = max_length, prune
    state = links.stages(cache).run_together("phrases", settings, lambda: _table(links, *settings).state())
    table = PhraseTable.from_state(state, links.corpus.src_vocabulary, links.corpus.tgt_vocabulary)
    return replace(table, arguments={"build_phrase_table.max_length": max_length, "build_phrase_table.prune": prune})
