"""The checks that hold each pair against the whole corpus. Each gives every pair a doubt, and 1 is the usual bar.

They weigh evidence in nats, as the log of how much likelier the pair is if it has the fault.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.checks.evidence import Evidence, Side, mask_of
from torch_smt.tensors.groups import is_winner, sum_by
from torch_smt.tensors.lookup import find_sorted, pair_keys, split_keys
from torch_smt.text.letter_model import LetterModel

_STRAY_LINKS = 0.3
"""A word with no translation is still linked, by chance, this share as often as one that has."""
_PRIOR_OCCURRENCES = 3
_COVERAGE_BAR = 9.0
_MISMATCH_SCALE = 4.0
_LANGUAGE_BAR = 8.0
_SWAP_BAR = 8.0
_FEWEST_WORDS_OF_A_LANGUAGE = 5
_SHARE_OF_FUNCTION_WORDS = 0.3
_FUNCTION_WORDS_IN_COMMON = 0.25
"""Another language has this share as many of them by chance."""
_FEWEST_USES_OF_A_TERM = 6
_STEADY = 0.8
_NEARLY_ALL = 0.85
_COMMONEST_WORDS = 100
_LENGTH_SLACK = 8
_MAD_TO_DEVIATION = 1.48


class Stretches(NamedTuple):
    """For each pair, the run of one side's tokens that most seems to lack a translation. All are [pairs]."""

    doubts: Tensor
    first: Tensor  # a place in its sentence
    last: Tensor


def _standardized(values: Tensor, least_spread: float) -> Tensor:
    """Returns how many deviations each lies from the middle. Medians keep the bad pairs from setting the scale."""
    centered = values - values.median()
    return centered / (_MAD_TO_DEVIATION * centered.abs().median()).clamp(min=least_spread)


def _is_word(side: Side) -> Tensor:
    return mask_of(any(map(str.isalnum, word)) for word in side.words)[side.text.values]


def lack_of_links(side: Side, linked_tokens: Tensor, probabilities: Tensor) -> Tensor:
    """Returns [tokens] the evidence that each has no translation. That of a linked word is negative."""
    words = side.text.values
    is_word = _is_word(side)
    linked = probabilities.new_zeros(len(words)).scatter_reduce_(0, linked_tokens, probabilities, "amax").double()

    # How often the word's other occurrences are linked. A rare word takes after the words that are as rare.
    band = side.counts.double().log2().long().clamp(min=0)[words]
    bands = int(band.max()) + 1 if len(band) else 0
    prior = (sum_by(band, linked * is_word, bands) / sum_by(band, is_word.double(), bands).clamp(min=1))[band]
    others = sum_by(words, linked, len(side.words))[words] - linked
    usual = ((others + _PRIOR_OCCURRENCES * prior) / (side.counts[words] - 1 + _PRIOR_OCCURRENCES)).clamp(0.02, 0.97)

    if_linked = math.log(_STRAY_LINKS)
    if_unlinked = ((1 - _STRAY_LINKS * usual) / (1 - usual)).log()
    return (linked * if_linked + (1 - linked) * if_unlinked) * is_word


def worst_runs(side: Side, evidence: Tensor) -> Stretches:
    """Returns the run of each sentence whose evidence has the greatest sum."""
    # A run's sum is the running total at its end, less that at its start. Each sentence is lowered far below the last,
    # so that the least total so far is always one of its own.
    totals = pad(evidence.cumsum(0), (1, 0))
    lowering = side.pair_of_token * (1 + 2 * float(totals.abs().max()))
    least, starts = (totals[:-1] - lowering).cummin(0)
    sums = totals[1:] - lowering - least  # [tokens] of the best run that ends at each

    ends = is_winner(side.pair_of_token, sums).nonzero()[:, 0]
    pairs = side.pair_of_token[ends]
    runs = Stretches(evidence.new_zeros(len(side.text)), *side.text.offsets.new_zeros(2, len(side.text)))
    runs.doubts[pairs] = sums[ends].clamp(min=0)
    runs.first[pairs] = starts[ends] - side.text.offsets[pairs]
    runs.last[pairs] = ends - side.text.offsets[pairs]
    return runs


def _letters(side: Side) -> Tensor:
    return side.text.mapped(torch.tensor([len(word) + 1 for word in side.words], dtype=torch.float64)).sums()


def _breaks_off(evidence: Evidence) -> Tensor:
    """Returns [pairs] the evidence from a tgt that lacks the src's last stop. It is strong if that is rare."""

    def is_open(side: Side) -> Tensor:
        last_words = side.text.values[side.text.offsets[1:] - 1]
        return mask_of(word[-1:].isalnum() or word == "," for word in side.words)[last_words]

    breaks_off = is_open(evidence.tgt) & ~is_open(evidence.src)
    return breaks_off * (0.5 / breaks_off.double().mean().clamp(min=0.02, max=0.5)).log()


def coverage(evidence: Evidence, src_lack: Tensor, tgt_lack: Tensor) -> tuple[Stretches, Stretches]:
    """Returns what the tgt seems to leave out of the src, and what it seems to add.

    A run counts for more if its side is also too long, and for less if the other side has such a run too: that is
    most often a free translation of it.
    """
    src = worst_runs(evidence.src, src_lack)
    tgt = worst_runs(evidence.tgt, tgt_lack)
    src_letters = _letters(evidence.src) + _LENGTH_SLACK
    tgt_letters = _letters(evidence.tgt) + _LENGTH_SLACK
    ratios = (tgt_letters / src_letters).log()
    too_long = _standardized((ratios - ratios.median()) * (src_letters + tgt_letters).sqrt(), least_spread=1.5)
    left_out = (src.doubts - tgt.doubts / 2 - 2 * too_long + _breaks_off(evidence)) / _COVERAGE_BAR
    added = (tgt.doubts - src.doubts / 2 + 2 * too_long) / _COVERAGE_BAR
    return src._replace(doubts=left_out * (src.doubts > 0)), tgt._replace(doubts=added * (tgt.doubts > 0))


def mismatch(evidence: Evidence, src_lack: Tensor, tgt_lack: Tensor) -> Tensor:
    """Returns [pairs] the doubt that the two sides are translations at all."""
    src = evidence.src.text.with_values(src_lack).sums()
    tgt = evidence.tgt.text.with_values(tgt_lack).sums()
    return 1 + torch.minimum(src, tgt) / _MISMATCH_SCALE


def _ids_in(other: Side, side: Side) -> Tensor:
    """Returns [words] each word's id on the other side, or -1."""
    ids = {word: number for number, word in enumerate(other.words)}
    return torch.tensor([ids.get(word, -1) for word in side.words], dtype=torch.long)


def _is_in_its_pair(ids: Tensor, side: Side, other: Side) -> Tensor:
    """Returns [tokens] whether the other side of each one's pair has the word with the id that is given for it."""
    present = pair_keys(other.pair_of_token, other.text.values).sort().values
    return (ids >= 0) & (find_sorted(present, pair_keys(side.pair_of_token, ids.clamp(min=0))) >= 0)


def is_copied(side: Side, other: Side) -> Tensor:
    """Returns [tokens] whether the other side of each one's pair has the same word."""
    return _is_in_its_pair(_ids_in(other, side)[side.text.values], side, other)


def third_language(side: Side, copied: Tensor) -> Tensor:
    """Returns [pairs] the doubt that each is in its side's language, by its spelling and its lack of function words."""
    words = side.text.values
    is_letters = mask_of(word.isalpha() for word in side.words)
    counted = (is_letters[words] & ~copied).double()  # names tell nothing

    def summed(by_word: Tensor) -> Tensor:
        return side.text.with_values(by_word[words] * counted).sums()

    # 1. How much less a letter model gains on the sentence than it usually does.
    by_frequency = side.ranks.argsort()
    model = LetterModel(side.words[word] for word in by_frequency[is_letters[by_frequency]].tolist())
    scores = [model.score(word) if word.isalpha() else (0.0, 0.0) for word in side.words]
    gains = summed(torch.tensor([in_context - alone for in_context, alone in scores], dtype=torch.float64))
    letters = summed(torch.tensor([len(word) + 1 for word in side.words], dtype=torch.float64))
    usual_gain = gains.sum() / letters.sum().clamp(min=1)
    oddness = _standardized((usual_gain * letters - gains) / letters.clamp(min=1).sqrt(), least_spread=0.5)

    # 2. The commonest words make up a share of any sentence in the language.
    counts = (side.counts * is_letters)[by_frequency]
    is_function_word = (side.ranks <= int((counts.cumsum(0) < _SHARE_OF_FUNCTION_WORDS * counts.sum()).sum())).double()
    share = min(0.9, float(summed(is_function_word).sum() / counted.sum().clamp(min=1)))
    if_other_word = math.log((1 - _FUNCTION_WORDS_IN_COMMON * share) / (1 - share))
    lack = summed(is_function_word * math.log(_FUNCTION_WORDS_IN_COMMON) + (1 - is_function_word) * if_other_word)

    has_enough = side.text.with_values(counted).sums() >= _FEWEST_WORDS_OF_A_LANGUAGE
    return (lack.clamp(max=3) + 2 * oddness) / _LANGUAGE_BAR * has_enough


def other_sides_language(side: Side, other: Side, copied: Tensor) -> Tensor:
    """Returns [pairs] the doubt that each is in the language of the corpus's other side."""
    ids = _ids_in(other, side)
    there = torch.where(ids >= 0, other.counts[ids], 0) / len(other.text.values)
    here = (side.counts - 1) / len(side.text.values)
    unseen = 1 / len(side.text.values)
    evidence = ((there + unseen) / (here + unseen)).log() * mask_of(word.isalpha() for word in side.words)
    return side.text.with_values(evidence[side.text.values].double() * ~copied).sums() / _SWAP_BAR


def longest_copies(side: Side, copied: Tensor) -> Stretches:
    """Returns each sentence's longest run of copied words, with the number of its words that have no capital."""
    is_letters = mask_of(len(word) > 1 and word.isalpha() for word in side.words)[side.text.values]
    breaks_run = _is_word(side) & ~copied
    return worst_runs(side, (is_letters & copied & ~side.is_capital).double() - 1000 * breaks_run)


def is_mostly_copied(side: Side, copied: Tensor) -> Tensor:
    """Returns [pairs] whether nearly all the words are those of the other side."""
    is_word = _is_word(side)
    return (
        side.text.with_values((is_word & copied).long()).sums()
        > _NEARLY_ALL * side.text.with_values(is_word.long()).sums()
    )


def unsteady_terms(evidence: Evidence) -> tuple[Tensor, Tensor]:
    """Returns the src tokens that lack the tgt word which theirs nearly always has, and that word for each."""
    src = evidence.src
    counts = evidence.link_counts
    src_words, tgt_words = split_keys(counts.keys)
    is_best = is_winner(src_words, counts.values.float())
    usual = torch.full_like(src.counts, -1).index_put_((src_words[is_best],), tgt_words[is_best])
    usual_links = torch.zeros_like(src.counts).index_put_((src_words[is_best],), counts.values[is_best])
    is_term = (src.counts >= _FEWEST_USES_OF_A_TERM) & (src.ranks >= _COMMONEST_WORDS)
    is_term &= (usual_links >= _STEADY * src.counts) & mask_of(word.isalpha() for word in src.words)

    words = src.text.values
    tokens = (is_term[words] & ~_is_in_its_pair(usual[words], src, evidence.tgt)).nonzero()[:, 0]
    return tokens, usual[words[tokens]]
