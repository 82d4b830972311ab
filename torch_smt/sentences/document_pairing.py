"""Which documents of two heaps translate each other, by their content.

Each round finds a few candidates for each document, aligns it with those, and pairs it with the one that fits best.
The first round has only the numbers, names and lengths to go by. The surest pairs then teach a lexicon, with which the
next round finds better candidates for the rest, and judges them better.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.runtime.progress import log
from torch_smt.sentences.band_search import find_band, fit_within, search_first
from torch_smt.sentences.candidates import by_content, by_form
from torch_smt.sentences.comparison import Comparison, Knowledge
from torch_smt.sentences.self_training import learn
from torch_smt.sentences.texts import Texts
from torch_smt.tensors.groups import is_winner, sum_by
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged, steps_of

_MOST_ROUNDS = 8
_FEWEST_CANDIDATES = 1
_MOST_CANDIDATES = 6
_SENTENCES_TO_TRY = 20_000
"""While the documents that are left have fewer sentences than this, each gets more candidates."""
_SENTENCES_PER_STEP = 30_000
_SENTENCES_TO_LEARN_FROM = 20_000

# These are log odds that two documents translate each other.
_SETTLED = 30.0
"""A pair that leads all its rivals by so much is not looked at again."""
_FIRST_ODDS_OF_A_NAME = math.log(20)
_TO_LEARN_FROM = 2.0
_LEAST_CONTENT = 2.0

# Two pages of one site share their menus, and two reports of one event some sentences. So where much of both documents
# finds no partner, the rest must fit well, as it does in a translation that only has another order.
_MOSTLY = 0.85
_LEAST_FIT_OF_ALL = 0.2
_LEAST_FIT_OF_THE_PAIRED = 0.45
"""Both are shares of the usual fit of a sentence."""

_MOST_RATIO_FACTOR = 1.3
_PRIOR_SENTENCES_FOR_RATIO = 100


@dataclass(frozen=True)
class Matches:
    """Pairs of documents, of which no two share one. Both fields are [pairs]."""

    keys: Tensor  # the `pair_keys` of the src and the tgt document
    lead: Tensor  # the log odds of the pair, against all other partners and against none

    def select(self, mask: Tensor) -> "Matches":
        return Matches(self.keys[mask], self.lead[mask])

    def plus(self, other: "Matches") -> "Matches":
        return Matches(torch.cat([self.keys, other.keys]), torch.cat([self.lead, other.lead]))


class _Fits(NamedTuple):
    """How well some pairs of documents fit. All fields are [pairs]."""

    log_ratios: Tensor  # how much likelier the text is as a translation than as two unrelated texts
    by_sentence: Tensor  # that, for each sentence of the shorter document
    shares: Tensor  # of the sentences that find a partner, in the document that has the greater share


def _comparison(knowledge: Knowledge, texts: Texts, keys: Tensor) -> Comparison:
    """A long pair is scored by its own ratio of lengths, as far as that is plausible, and a short one by the job's."""
    src_documents, tgt_documents = split_keys(keys)
    src, tgt = texts.src.select(src_documents), texts.tgt.select(tgt_documents)
    ratio = knowledge.bead_model.ratio
    factors = (tgt.characters / src.characters / ratio).clamp(1 / _MOST_RATIO_FACTOR, _MOST_RATIO_FACTOR)
    return Comparison(knowledge, src, tgt, ratio * factors ** (src.sizes / (src.sizes + _PRIOR_SENTENCES_FOR_RATIO)))


def _fits(knowledge: Knowledge, texts: Texts, keys: Tensor) -> _Fits:
    """Aligns each pair of documents."""
    src_documents, tgt_documents = split_keys(keys)
    src_sizes, tgt_sizes = texts.src.sizes[src_documents], texts.tgt.sizes[tgt_documents]
    log_ratios = torch.zeros_like(keys, dtype=torch.float64)
    shares = torch.zeros_like(log_ratios)
    for step in steps_of(src_sizes + tgt_sizes, _SENTENCES_PER_STEP):
        comparison = _comparison(knowledge, texts, keys[step])
        fit = fit_within(find_band(comparison), comparison)
        src_paired = Ragged(1 - fit.src_alone, comparison.src.borders).sums()
        tgt_paired = Ragged(1 - fit.tgt_alone, comparison.tgt.borders).sums()
        log_ratios[step] = fit.log_ratios
        shares[step] = torch.maximum(src_paired / src_sizes[step], tgt_paired / tgt_sizes[step])
    return _Fits(log_ratios, log_ratios / torch.minimum(src_sizes, tgt_sizes), shares)


def _rivals(documents: Tensor, log_odds: Tensor, is_chosen: Tensor, count: int) -> Tensor:
    """Returns [documents] the log odds of each one's best candidate that was not chosen, or 0 for having no partner."""
    others = log_odds.masked_fill(is_chosen, 0)
    return log_odds.new_zeros(count).scatter_reduce_(0, documents, others, "amax")


def _matched(keys: Tensor, log_odds: Tensor) -> Matches:
    """Takes the best pair, then the best of those that share no document with it, and so on while any is likely."""
    keys, log_odds = keys[log_odds > 0], log_odds[log_odds > 0]
    src, tgt = split_keys(keys)
    is_chosen = torch.zeros_like(keys, dtype=torch.bool)
    is_open = ~is_chosen
    while bool(is_open.any()):
        # A pair that is the best for both of its documents is one that this order would take.
        scores = log_odds.masked_fill(~is_open, 0)
        is_chosen |= is_open & is_winner(src, scores) & is_winner(tgt, scores)
        is_open = ~torch.isin(src, src[is_chosen]) & ~torch.isin(tgt, tgt[is_chosen])
    if not len(keys):
        return Matches(keys, log_odds)
    src_rivals = _rivals(src, log_odds, is_chosen, int(src.max()) + 1)[src]
    tgt_rivals = _rivals(tgt, log_odds, is_chosen, int(tgt.max()) + 1)[tgt]
    return Matches(keys, log_odds - torch.maximum(src_rivals, tgt_rivals)).select(is_chosen)


def _unpaired(count: int, paired: Tensor) -> Tensor:
    return torch.ones(count, dtype=torch.bool, device=paired.device).index_fill_(0, paired, False).nonzero()[:, 0]


def _candidates(knowledge: Knowledge, texts: Texts, settled: Tensor, kept: Tensor) -> Tensor:
    """Returns the pairs to try among the documents that are not settled: new ones, and those of `kept`."""
    src_settled, tgt_settled = split_keys(settled)
    src_left, tgt_left = _unpaired(len(texts.src), src_settled), _unpaired(len(texts.tgt), tgt_settled)
    if not len(src_left) or not len(tgt_left):
        return kept[:0]
    src, tgt = texts.src.select(src_left), texts.tgt.select(tgt_left)
    count = _SENTENCES_TO_TRY // (len(src.lengths) + len(tgt.lengths))
    count = max(_FEWEST_CANDIDATES, min(count, _MOST_CANDIDATES))
    found = torch.cat([by_content(knowledge, src, tgt, count), by_form(knowledge, src, tgt, count)])
    src_places, tgt_places = split_keys(found)
    src_kept, tgt_kept = split_keys(kept)
    kept = kept[torch.isin(src_kept, src_left) & torch.isin(tgt_kept, tgt_left)]
    return torch.cat([pair_keys(src_left[src_places], tgt_left[tgt_places]), kept]).unique()


def _learn_from(knowledge: Knowledge, texts: Texts, matches: Matches) -> bool:
    """Teaches the knowledge from the surest pairs, and tells whether they had enough to learn from."""
    sure = matches.select(matches.lead > _TO_LEARN_FROM)
    keys = sure.keys[sure.lead.argsort(descending=True)]
    sizes = texts.src.sizes[split_keys(keys)[0]]
    keys = keys[sizes.cumsum(0) - sizes < _SENTENCES_TO_LEARN_FROM]
    if not len(keys):
        return False
    comparison = _comparison(knowledge, texts, keys)
    return learn(comparison, search_first(comparison)) is not None


def _best_guess(texts: Texts, named: Tensor) -> Knowledge:
    """Returns the first knowledge under which the documents' candidates fit best."""
    guesses = texts.guesses(sentence_ratio=float(texts.tgt.sizes.median() / texts.src.sizes.median()))

    def fit(guess: Knowledge) -> float:
        keys = _candidates(guess, texts, named[:0], named)
        return float(_fits(guess, texts, keys).log_ratios.clamp(min=0).sum())

    return max(guesses, key=fit) if len(guesses) > 1 else guesses[0]


def _with_content(knowledge: Knowledge, texts: Texts, matches: Matches, named: Tensor) -> Matches:
    """Drops the pairs that only their lengths speak for, such as two files of one short line."""
    if not len(matches.keys):
        return matches
    comparison = _comparison(knowledge, texts, matches.keys)
    path = search_first(comparison)
    _, content = comparison.path_scores(path)
    has_content = sum_by(path.document, content, len(matches.keys)) > _LEAST_CONTENT
    return matches.select(has_content | torch.isin(matches.keys, named))


class _Judge:
    """Gives candidates their log odds, by what the rounds so far have shown about the two heaps."""

    def __init__(self, texts: Texts, named: Tensor) -> None:
        self._named = named
        self._odds_of_any = -math.log(max(len(texts.src), len(texts.tgt)))
        self._odds_of_a_name = _FIRST_ODDS_OF_A_NAME
        self._usual_fit = 0.0  # of a sentence, in a pair that is wholly a translation

    def log_odds(self, keys: Tensor, fits: _Fits) -> Tensor:
        priors = torch.where(torch.isin(keys, self._named), self._odds_of_a_name, self._odds_of_any)
        log_odds = fits.log_ratios + priors
        is_whole = fits.shares > _MOSTLY
        whole_fits = fits.by_sentence[is_whole & (log_odds > 0)]
        if len(whole_fits):
            self._usual_fit = max(self._usual_fit, float(whole_fits.median()))
        least_fit = self._usual_fit * (_LEAST_FIT_OF_THE_PAIRED * fits.shares).clamp(min=_LEAST_FIT_OF_ALL)
        return log_odds.masked_fill(~is_whole & (fits.by_sentence < least_fit), 0)

    def weigh_names(self, matches: Matches) -> None:
        """Names count for as much as they have proved right, since two heaps may both be numbered in any order."""
        right = int(torch.isin(self._named, matches.keys).sum())
        odds = math.log((right + 1) / (len(self._named) - right + 1))
        self._odds_of_a_name = max(odds, self._odds_of_any)


def match_documents(texts: Texts, named: Tensor) -> Matches:
    """Returns the pairs of documents that are likely translations. None of the documents may be empty.

    Args:
        named: the `pair_keys` of the documents whose names say that they belong together.
    """
    knowledge = _best_guess(texts, named)
    judge = _Judge(texts, named)
    settled = unsettled = Matches(named[:0], named[:0].double())
    for number in range(_MOST_ROUNDS):
        earlier_keys = settled.plus(unsettled).keys
        keys = _candidates(knowledge, texts, settled.keys, torch.cat([named, unsettled.keys]))
        found = _matched(keys, judge.log_odds(keys, _fits(knowledge, texts, keys)))
        settled = settled.plus(found.select(found.lead >= _SETTLED))
        unsettled = found.select(found.lead < _SETTLED)
        matches = settled.plus(unsettled)
        log.info(f"pairing documents, round {number + 1}: {len(matches.keys):,} pairs")

        is_any_left = len(settled.keys) < min(len(texts.src), len(texts.tgt))
        has_new_pairs = not bool(torch.isin(matches.keys, earlier_keys).all())
        if not (is_any_left and has_new_pairs and _learn_from(knowledge, texts, matches)):
            break
        judge.weigh_names(matches)
    return settled.plus(_with_content(knowledge, texts, unsettled, named))
