"""Telling that the two sides of a corpus are out of step, as when a line is missing or was broken in two."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from torch_smt.corpus.bitext import Bitext
from torch_smt.runtime.errors import IF_IT_IS_RIGHT, SmtError, require
from torch_smt.text.letter_model import words_of
from torch_smt.text.vocabulary import RESERVED, IndexedText, Vocabulary, sample_lines

_BLOCKS = 10
_LINES_A_BLOCK = 500
_SHIFTS = (1, -1, 2, -2, 3, -3, 4, -4, 5, -5)
_LENGTH_CORRELATION = 0.75
"""That of the log lengths of translations. Real corpora lie between 0.6 and 0.97."""
_NATS_FOR_A_SHIFT = 12.0
_LEAST_SHIFTED_SHARE = 0.15

_PAIRS_FOR_A_LEXICON = 2000
_WORDS_OF_A_LEXICON = 1000
_DEV_LINES = 1500
_FEWEST_VOTES_FOR_A_SHIFT = 7
_VOTES_FOR_A_SHIFT_BY_LINE = 0.04
"""In running text a few lines in a hundred look most like their neighbour's translation."""
_VOTES_BY_CHANCE = 4
_FEWEST_UNRELATED_LINES = 100
_MOST_CORRELATION_IF_UNRELATED = 0.2


def _standard_lengths(lines: Sequence[str]) -> np.ndarray:
    """Returns the lines' log lengths in standard deviations from their mean, and 0 for an empty line."""
    lengths = np.array([len(line.strip()) for line in lines], dtype=float)
    is_filled = lengths > 0
    logs = np.log(lengths + 5)
    if is_filled.sum() < 2 or logs[is_filled].std() < 0.05:
        return np.zeros(len(lines))
    return np.where(is_filled, (logs - logs[is_filled].mean()) / logs[is_filled].std(), 0)


def _length_evidence(src: np.ndarray, tgt: np.ndarray) -> np.ndarray:
    """Returns [pairs] the log odds that lines of these standard lengths translate each other, or are unrelated."""
    rest = 1 - _LENGTH_CORRELATION**2
    log_ratio = tgt**2 / 2 - (tgt - _LENGTH_CORRELATION * src) ** 2 / (2 * rest) - math.log(rest) / 2
    return np.log(0.9 * np.exp(log_ratio.clip(max=4)) + 0.1)  # a tenth of the pairs may be noise


def _shifted_run(src: np.ndarray, tgt: np.ndarray) -> tuple[int, range] | None:
    """Returns a shift, and the run of src lines whose lengths plainly follow the tgt lines that far on."""
    in_step = _length_evidence(src, tgt)
    best = None
    most = _NATS_FOR_A_SHIFT + math.log(len(src))
    for shift in _SHIFTS:
        # The run with the greatest sum ends where the running total stands highest above an earlier low.
        totals = np.concatenate([[0], np.cumsum(_length_evidence(src, np.roll(tgt, -shift)) - in_step.clip(min=0))])
        rises = totals - np.minimum.accumulate(totals)
        end = int(rises.argmax())
        if rises[end] > most:
            most = rises[end]
            best = shift, range(int(totals[: end + 1].argmin()), end)
    return best


def _shifted(name: str, shift: int, line: int) -> SmtError:
    return SmtError(
        f"{name}: the sides seem to be shifted by {abs(shift)} line(s): from about line {line:,}, each src line "
        f"fits the tgt line {abs(shift)} {'below' if shift > 0 else 'above'} it. Look for a line that is missing "
        f"or broken in two, or use align-sentences; {IF_IT_IS_RIGHT}"
    )


def check_in_step(src: Sequence[str], tgt: Sequence[str], name: str) -> None:
    """Refuses two sides of which a good part is shifted by a few lines. The lines' lengths show that."""
    starts = range(0, len(src), max(_LINES_A_BLOCK, len(src) // _BLOCKS))
    shifted = 0
    read = 0
    first = None
    for start in starts:
        block = slice(start, start + _LINES_A_BLOCK)
        src_lengths = _standard_lengths(src[block])
        read += len(src_lengths)
        if found := _shifted_run(src_lengths, _standard_lengths(tgt[block])):
            shift, run = found
            shifted += len(run)
            first = first or (shift, start + run.start + 1)
    if first and shifted >= _LEAST_SHIFTED_SHARE * read:
        raise _shifted(name, *first)


def _length_correlation(corpus: Bitext) -> float:
    return float(np.mean(_standard_lengths(corpus.src) * _standard_lengths(corpus.tgt)))


def _as_words(lines: Sequence[str]) -> IndexedText:
    return IndexedText.of([" ".join(words_of(line)) for line in lines])


def _commonest(text: IndexedText) -> Vocabulary:
    counts = torch.bincount(text.lines.values, minlength=len(text.words))
    commonest = counts.argsort(descending=True, stable=True)[:_WORDS_OF_A_LEXICON]
    return Vocabulary([text.words[word] for word in commonest.tolist()])


def _presence(text: IndexedText, words: Vocabulary) -> Tensor:
    """Returns [lines, words] whether each line has each word, as 0 or 1."""
    ids = words.encode(text)
    presence = torch.zeros(len(ids), len(words), dtype=torch.float32, device="cpu")
    presence[torch.repeat_interleave(ids.lengths), ids.values.long()] = 1
    return presence[:, RESERVED:]


def _centred(values: Tensor, dim: int) -> Tensor:
    """Takes the mean line off [lines, words] values, and scales them to length 1 along that dimension."""
    return normalize(values - values.mean(0), dim=dim)


def _likeliest_partners(pairs: Bitext, corpus: Bitext) -> Tensor:
    """Returns [pairs] for each src line the tgt line whose words go best with its own, judging by the corpus."""
    # 1. A lexicon: how strongly each common src word and each common tgt word keep to the same pairs of the corpus.
    src = _as_words(sample_lines(corpus.src, _PAIRS_FOR_A_LEXICON))
    tgt = _as_words(sample_lines(corpus.tgt, _PAIRS_FOR_A_LEXICON))
    src_words = _commonest(src)
    tgt_words = _commonest(tgt)
    correlations = _centred(_presence(src, src_words), 0).T @ _centred(_presence(tgt, tgt_words), 0)
    lexicon = correlations.clamp(min=0) ** 2  # [src words, tgt words]; squaring leaves little of what is chance

    # 2. The cosine between the tgt words that each src line leads one to expect, and those that each tgt line has.
    expected = _presence(_as_words(pairs.src), src_words) @ lexicon
    found = _presence(_as_words(pairs.tgt), tgt_words)
    similarity = _centred(expected, 1) @ _centred(found, 1).T  # [pairs, pairs]
    return similarity.argmax(1)


def check_dev_in_step(dev: Bitext, corpus: Bitext, name: str) -> None:
    """Refuses a dev set whose lines, in good part, do not translate those beside them.

    The corpus shows which words translate each other, which tells more than lengths do.
    """
    dev = dev[:_DEV_LINES]
    if len(dev) < _FEWEST_VOTES_FOR_A_SHIFT:
        return
    shifts = _likeliest_partners(dev, corpus) - torch.arange(len(dev))
    votes = Counter(shifts.tolist())
    in_step = votes.pop(0, 0)
    for shift, count in votes.most_common(1):
        if count >= max(_FEWEST_VOTES_FOR_A_SHIFT, _VOTES_FOR_A_SHIFT_BY_LINE * len(dev), in_step / 4):
            voters = (shifts == shift).nonzero()[:, 0]
            raise _shifted(name, shift, int(voters[count // 20]) + 1)  # the very first votes may be chance
    if len(dev) >= _FEWEST_UNRELATED_LINES and in_step <= _VOTES_BY_CHANCE:
        require(
            _length_correlation(dev) > _MOST_CORRELATION_IF_UNRELATED,
            f"{name}: the lines do not seem to translate each other. Are the sides of different texts, or shuffled? "
            f"{IF_IT_IS_RIGHT.capitalize()}",
        )
