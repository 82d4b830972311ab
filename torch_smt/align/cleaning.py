"""Finds the pairs that a corpus is better without."""

import math
from array import array
from collections.abc import Iterable, Sequence
from hashlib import blake2b
from itertools import compress

import numpy as np
import regex
import torch

from torch_smt.align.linker import Linker
from torch_smt.align.linking import train_and_link
from torch_smt.align.settings import MAX_LENGTH, AlignSettings, CleanSettings
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.runtime.device import Device, resolve_device
from torch_smt.runtime.progress import log
from torch_smt.tensors.groups import is_winner
from torch_smt.text.packed import PackedLines
from torch_smt.text.tokenizer import Tokenizer, require_spaces
from torch_smt.text.vocabulary import IndexedText, count_ids, normalize
from torch_smt.text.words import UNSPACED_CLASS

REASONS = ("", "empty side", "duplicate", "length ratio", "low score", "copy")
_KEPT, _EMPTY, _DUPLICATE, _UNEVEN, _LOW_SCORE, _COPY = range(len(REASONS))
_LENGTH_SLACK = 8
"""So many characters are added to both sides, since short sentences vary more."""
_FEWEST_SCORED = 200
_FEWEST_TOKENS_SCORED = 4
"""A pair with fewer on a side never goes for its score, which says too little about it."""
_ALLOWANCE = 11.0
_WORD = regex.compile(rf"(?<!\S)\p{{P}}?[\p{{L}}\p{{M}}]{{2,}}+(?![\w/=])|{UNSPACED_CLASS}{{2}}", regex.V1)
_WORDS_OF_A_COPY = 3
"""A name, a unit or a format is often rightly the same in both languages."""


def _measure(corpus: Bitext) -> torch.Tensor:
    """Returns [4, pairs]: a hash, the two lengths in characters, and whether tgt copies a src of several words."""
    columns = array("q")
    for pair in corpus.pairs():
        src, tgt = (" ".join(normalize(side).split()) for side in (pair.src, pair.tgt))
        details = pair.standing.value, pair.context, pair.spellings, pair.forms
        digest = blake2b(f"{src}\n{tgt}\n{details}".encode(errors="replace"), digest_size=8).digest()
        is_same = len(src) == len(tgt) and src.casefold() == tgt.casefold()
        is_copy = is_same and len(_WORD.findall(src)) >= _WORDS_OF_A_COPY
        columns.extend((int.from_bytes(digest, "big", signed=True), len(src), len(tgt), is_copy))
    return torch.from_numpy(np.asarray(columns)).view(-1, 4).T.contiguous()


def _plain_reasons(corpus: Bitext, settings: CleanSettings) -> torch.Tensor:
    """Returns [pairs]: the reason to drop each pair that needs no model to see, as a place in `REASONS`."""
    keys, src_lengths, tgt_lengths, is_copy = _measure(corpus)
    is_empty = (src_lengths == 0) | (tgt_lengths == 0)
    is_repeated = ~is_winner(keys, torch.zeros_like(keys))
    log_ratios = ((src_lengths + _LENGTH_SLACK) / (tgt_lengths + _LENGTH_SLACK)).log()
    usual = log_ratios[~is_empty & ~is_repeated].nanmedian()

    # Of several reasons, the one that is set last is reported.
    reasons = torch.full_like(keys, _KEPT)
    reasons[(log_ratios - usual).abs() > math.log(settings.max_ratio)] = _UNEVEN
    if settings.drop_copies:
        reasons[is_copy.bool()] = _COPY
    reasons[is_repeated] = _DUPLICATE
    reasons[is_empty] = _EMPTY
    return reasons


def _indexed(lines: Sequence[str], side: str, raw: bool) -> IndexedText:
    if raw:
        return IndexedText.of(lines, Tokenizer.train_to_split(lines).plain_forms)
    require_spaces(lines, side)
    return IndexedText.of(lines, Tokenizer().plain_forms)


def _allowed_scores(corpus: Bitext, raw: bool, device: torch.device) -> torch.Tensor:
    """Returns [pairs]: each pair's score under an aligner that is trained on them all, plus an allowance.

    A few rare words are little evidence against a pair. So the allowance is the mean of 1 / sqrt(count) over its
    words, divided by the root of their number.
    """
    src = _indexed(corpus.src, "src", raw)
    tgt = _indexed(corpus.tgt, "tgt", raw)
    linker = Linker(AlignSettings(pieces=False), device)
    links = train_and_link(linker, EncodedBitext.of(src, tgt, MAX_LENGTH, torch.device("cpu")), (src, tgt))
    rarity = sum(text.lines.mapped(count_ids(text.lines.values, len(text.words)).rsqrt()).sums() for text in (src, tgt))
    scores = links.scores + _ALLOWANCE * rarity / links.lengths.sum(0).clamp(min=1) ** 1.5
    return scores.masked_fill(links.lengths.amin(0) < _FEWEST_TOKENS_SCORED, math.inf)


def _chosen_lines(lines: Sequence[str], is_chosen: torch.Tensor) -> PackedLines:
    return PackedLines(line.replace("\n", " ") for line in compress(lines, is_chosen.tolist()))


def find_bad_pairs(
    corpus: Bitext | Iterable[tuple[str, str]],
    settings: CleanSettings | None = None,
    *,
    pretokenized: bool = False,
    device: Device = "auto",
) -> dict[int, str]:
    """Returns the pairs to drop, counted from 0, each with its reason. A duplicate's first copy stays, as drafts do."""
    corpus = Bitext.of(corpus)
    settings = settings or CleanSettings()
    reasons = _plain_reasons(corpus, settings)

    # Only the other pairs are scored, since a bad pair would vouch for its own copy.
    is_kept = reasons == _KEPT
    rows = is_kept.nonzero()[:, 0]
    if len(rows) < _FEWEST_SCORED:
        log.warning(f"under {_FEWEST_SCORED} pairs are too few to learn from, so none is dropped for its score")
    else:
        kept = Bitext(_chosen_lines(corpus.src, is_kept), _chosen_lines(corpus.tgt, is_kept))
        scores = _allowed_scores(kept, not pretokenized, resolve_device(device))
        reasons[rows[scores < settings.min_score]] = _LOW_SCORE

    dropped = reasons.nonzero()[:, 0]
    drafts = {row for row, pair in enumerate(corpus.pairs()) if pair.draft} if corpus.notes else ()
    return {row: REASONS[why] for row, why in zip(dropped.tolist(), reasons[dropped].tolist()) if row not in drafts}
