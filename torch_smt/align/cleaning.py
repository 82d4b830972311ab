"""Finding the pairs that a corpus is better without."""

import math
from array import array
from collections.abc import Iterable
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
from torch_smt.text.tokenizer import Tokenizer, warn_if_unspaced
from torch_smt.text.vocabulary import IndexedText, count_ids, normalize
from torch_smt.text.words import UNSPACED_CLASS

REASONS = ("", "empty side", "duplicate", "length ratio", "low score", "copy")
_LENGTH_SLACK = 8
"""Characters added to both sides, since short sentences vary more."""
_FEWEST_SCORED = 200
_FEWEST_TOKENS_SCORED = 4
"""A pair with fewer on a side never goes for its score, which says too little about it."""
_ALLOWANCE = 11.0
_WORD, _WORDS_OF_A_COPY = (
    regex.compile(rf"(?<!\S)\p{{P}}?[\p{{L}}\p{{M}}]{{2,}}+(?![\w/=])|{UNSPACED_CLASS}{{2}}", regex.V1),
    3,
)
"""A name, a unit or a format is often rightly the same in both languages."""


def _measure(corpus: Bitext) -> torch.Tensor:
    """[4, pairs] a hash, the two lengths in characters, and whether tgt is a copy of a src of several words."""
    columns = array("q")
    for pair in corpus.pairs():
        src, tgt = (" ".join(normalize(side).split()) for side in (pair.src, pair.tgt))
        details = pair.standing.value, pair.context, pair.spellings, pair.forms
        digest = blake2b(f"{src}\n{tgt}\n{details}".encode(errors="replace"), digest_size=8).digest()
        is_copy = (
            len(src) == len(tgt) and src.casefold() == tgt.casefold() and len(_WORD.findall(src)) >= _WORDS_OF_A_COPY
        )
        columns.extend((int.from_bytes(digest, "big", signed=True), len(src), len(tgt), is_copy))
    return torch.from_numpy(np.asarray(columns)).view(-1, 4).T.contiguous()


def _allowed_scores(corpus: Bitext, raw: bool, device: torch.device) -> torch.Tensor:
    """Each pair's score, plus an allowance: a few rare words are little evidence against it."""
    for side, lines in () if raw else (("src", corpus.src), ("tgt", corpus.tgt)):
        warn_if_unspaced(lines, side)
    src, tgt = (
        IndexedText.of(side, (Tokenizer.train_to_split(side) if raw else Tokenizer()).plain_forms)
        for side in (corpus.src, corpus.tgt)
    )
    linker = Linker(AlignSettings(pieces=False), device)
    links = train_and_link(linker, EncodedBitext.of(src, tgt, MAX_LENGTH, torch.device("cpu")), (src, tgt))
    rarity = sum(text.lines.mapped(count_ids(text.lines.values, len(text.words)).rsqrt()).sums() for text in (src, tgt))
    scores = links.scores + _ALLOWANCE * rarity / links.lengths.sum(0).clamp(min=1) ** 1.5
    return scores.masked_fill(links.lengths.amin(0) < _FEWEST_TOKENS_SCORED, math.inf)


def find_bad_pairs(
    corpus: Bitext | Iterable[tuple[str, str]],
    settings: CleanSettings | None = None,
    *,
    pretokenized: bool = False,
    device: Device = "auto",
) -> dict[int, str]:
    """The pairs to drop, counted from 0, each with the first reason that holds. A duplicate's first copy stays."""
    corpus, settings = Bitext.of(corpus), settings or CleanSettings()
    keys, src, tgt, copied = _measure(corpus)
    ratios, empty = ((src + _LENGTH_SLACK) / (tgt + _LENGTH_SLACK)).log(), (src == 0) | (tgt == 0)
    repeated = ~is_winner(keys, torch.zeros_like(keys))
    uneven = (ratios - ratios[~empty & ~repeated].nanmedian()).abs() > math.log(settings.max_ratio)
    reasons = torch.where(
        empty, 1, torch.where(repeated, 2, torch.where(copied.bool() & settings.drop_copies, 5, uneven * 3))
    )
    rows = (reasons == 0).nonzero()[:, 0]
    if len(rows) < _FEWEST_SCORED:
        log.warning(f"under {_FEWEST_SCORED} pairs are too few to learn from, so none is dropped for its score")
    else:
        # Duplicates go first: a bad pair would vouch for its own copy.
        kept = Bitext(
            *(
                PackedLines(line.replace("\n", " ") for line in compress(side, (reasons == 0).tolist()))
                for side in (corpus.src, corpus.tgt)
            )
        )
        reasons[rows[_allowed_scores(kept, not pretokenized, resolve_device(device)) < settings.min_score]] = 4
    dropped = reasons.nonzero()[:, 0]
    drafts = {row for row, pair in enumerate(corpus.pairs()) if pair.draft} if corpus.notes else ()
    return {row: REASONS[why] for row, why in zip(dropped.tolist(), reasons[dropped].tolist()) if row not in drafts}
