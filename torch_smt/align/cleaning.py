"""Finding the pairs that a corpus is better without."""

import math
from array import array
from collections.abc import Iterable
from hashlib import blake2b
from itertools import compress

import numpy as np
import torch

from torch_smt.align.aligner import Aligner
from torch_smt.align.settings import AlignSettings, CleanSettings
from torch_smt.corpus.bitext import Bitext
from torch_smt.runtime.device import Device
from torch_smt.runtime.progress import log
from torch_smt.tensors.groups import is_winner
from torch_smt.text.packed import PackedLines
from torch_smt.text.vocabulary import normalize

REASONS = ("", "empty side", "duplicate", "length ratio", "low score")
_LENGTH_SLACK = 8
"""Characters added to both sides, since short sentences vary more."""
_FEWEST_SCORED = 200


def _measure(corpus: Bitext) -> torch.Tensor:
    """[3, pairs] a hash, and the two lengths in characters."""
    columns = array("q")
    for pair in corpus:
        src, tgt = (" ".join(normalize(side).split()) for side in pair)
        digest = blake2b(f"{src}\n{tgt}".encode(errors="replace"), digest_size=8).digest()
        columns.extend((int.from_bytes(digest, "big", signed=True), len(src), len(tgt)))
    return torch.from_numpy(np.asarray(columns)).view(-1, 3).T.contiguous()


def find_bad_pairs(
    corpus: Bitext | Iterable[tuple[str, str]],
    settings: CleanSettings | None = None,
    *,
    pretokenized: bool = False,
    device: Device = "auto",
) -> dict[int, str]:
    """The pairs to drop, counted from 0, each with the first reason that holds. A duplicate's first copy stays."""
    corpus, settings = Bitext.of(corpus), settings or CleanSettings()
    keys, src, tgt = _measure(corpus)
    ratios, empty = ((src + _LENGTH_SLACK) / (tgt + _LENGTH_SLACK)).log(), (src == 0) | (tgt == 0)
    repeated = ~is_winner(keys, torch.zeros_like(keys))
    uneven = (ratios - ratios[~empty & ~repeated].nanmedian()).abs() > math.log(settings.max_ratio)
    reasons = torch.where(empty, 1, torch.where(repeated, 2, uneven * 3))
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
        scores = (
            Aligner(AlignSettings(pieces=False), raw=not pretokenized, device=device).train(kept).corpus_links.scores
        )
        reasons[rows[scores < settings.min_score]] = 4
    dropped = reasons.nonzero()[:, 0]
    return {row: REASONS[reason] for row, reason in zip(dropped.tolist(), reasons[dropped].tolist())}
