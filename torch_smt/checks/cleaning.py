"""Finds the pairs that a corpus is better without."""

import math
from array import array
from collections.abc import Iterable
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
import regex
import torch

from torch_smt.align.aligner import Aligner
from torch_smt.align.settings import CleanSettings
from torch_smt.checks.corpus import FEWEST_PAIRS_TO_LEARN_FROM, FEWEST_TOKENS_JUDGED, examine
from torch_smt.checks.linking import LinkedPairs, chosen_pairs, link_pairs
from torch_smt.corpus.bitext import Bitext
from torch_smt.runtime.device import Device, resolve_device
from torch_smt.runtime.progress import log
from torch_smt.tensors.groups import is_winner
from torch_smt.text.vocabulary import normalize
from torch_smt.text.words import UNSPACED_CLASS

REASONS = ("", "empty side", "duplicate", "length ratio", "low score", "copy")
_KEPT, _EMPTY, _DUPLICATE, _UNEVEN, _LOW_SCORE, _COPY = range(len(REASONS))
_LENGTH_SLACK = 8
"""So many characters are added to both sides, since short sentences vary more."""
_ALLOWANCE = 11.0
_WORD = regex.compile(rf"(?<!\S)\p{{P}}?[\p{{L}}\p{{M}}]{{2,}}+(?![\w/=])|{UNSPACED_CLASS}{{2}}", regex.V1)
_WORDS_OF_A_COPY = 3


def _is_wording(text: str) -> bool:
    """A name, a unit or a format is often rightly the same in both languages."""
    words = _WORD.findall(text)
    return len(words) >= _WORDS_OF_A_COPY and 2 * sum(word != word.lower() for word in words) < len(words)


def _measure(corpus: Bitext) -> torch.Tensor:
    """Returns [4, pairs]: a hash, the two lengths in characters, and whether tgt copies a src of several words."""
    columns = array("q")
    for pair in corpus.pairs():
        src, tgt = (" ".join(normalize(side).split()) for side in (pair.src, pair.tgt))
        details = pair.standing.value, pair.context, pair.spellings, pair.forms
        digest = blake2b(f"{src}\n{tgt}\n{details}".encode(errors="replace"), digest_size=8).digest()
        is_same = len(src) == len(tgt) and src.casefold() == tgt.casefold()
        is_copy = is_same and _is_wording(src)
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


def _allowed_scores(pairs: LinkedPairs) -> torch.Tensor:
    """Returns [pairs]: each pair's alignment score, plus an allowance.

    A few rare words are little evidence against a pair. So the allowance is the mean of 1 / sqrt(count) over its
    words, divided by the root of their number.
    """
    src = pairs.evidence.src
    tgt = pairs.evidence.tgt
    rarity = src.text.mapped(src.counts.float().rsqrt()).sums() + tgt.text.mapped(tgt.counts.float().rsqrt()).sums()
    scores = pairs.scores + _ALLOWANCE * rarity / (src.text.lengths + tgt.text.lengths).clamp(min=1) ** 1.5
    return scores.masked_fill(torch.minimum(src.text.lengths, tgt.text.lengths) < FEWEST_TOKENS_JUDGED, math.inf)


class Verdicts(NamedTuple):
    reasons: dict[int, str]  # for the pairs to drop
    scores: torch.Tensor  # [pairs] alignment scores with their allowance; NaN for a pair that was not aligned
    doubts: torch.Tensor


def judge_pairs(
    corpus: Bitext, settings: CleanSettings, aligner: Aligner | None, pretokenized: bool, device: Device
) -> Verdicts:
    plain_reasons = _plain_reasons(corpus, settings)
    dropped = plain_reasons.nonzero()[:, 0]
    reasons = {row: REASONS[why] for row, why in zip(dropped.tolist(), plain_reasons[dropped].tolist())}
    scores = torch.full((len(corpus),), math.nan, dtype=torch.float32)
    doubts = scores.clone()

    # Only the other pairs are linked, since a bad pair would vouch for its own copy.
    rows = (plain_reasons == _KEPT).nonzero()[:, 0]
    if len(rows):
        pairs = link_pairs(chosen_pairs(corpus, rows), aligner, pretokenized, [], resolve_device(device))
        if len(rows) >= FEWEST_PAIRS_TO_LEARN_FROM or aligner is not None:
            scores[rows] = _allowed_scores(pairs).float()
        else:
            log.info(f"under {FEWEST_PAIRS_TO_LEARN_FROM} pairs are too few to judge any by its links")
        reasons |= dict.fromkeys((scores < settings.min_score).nonzero()[:, 0].tolist(), REASONS[_LOW_SCORE])

        findings = examine(pairs)
        doubts[rows] = 0
        for place in findings.by_pair:
            row = int(rows[place])
            doubts[row] = findings.doubt(place)
            kind = findings.worst_first(place)[0].problem.kind
            if doubts[row] >= settings.max_doubt and (settings.drop_copies or kind != "untranslated"):
                reasons.setdefault(row, kind)

    drafts = {row for row, pair in enumerate(corpus.pairs()) if pair.draft} if corpus.notes else ()
    return Verdicts({row: reasons[row] for row in sorted(reasons) if row not in drafts}, scores, doubts)


def find_bad_pairs(
    corpus: Bitext | Iterable[tuple[str, str]],
    settings: CleanSettings | None = None,
    *,
    pretokenized: bool = False,
    device: Device = "auto",
    aligner: Aligner | None = None,
) -> dict[int, str]:
    """Returns the pairs to drop, counted from 0, each with its reason. A duplicate's first copy stays, as drafts do.

    Args:
        aligner: a trained `Aligner` to link the pairs with. By default one learns from the corpus itself.
    """
    return judge_pairs(Bitext.of(corpus), settings or CleanSettings(), aligner, pretokenized, device).reasons
