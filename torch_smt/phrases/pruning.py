"""Making a large phrase table small: threshold pruning (Zens, Stanton and Xu 2012) of the pairs that were seen once.

Nearly all pairs are seen once. Most of those are variants of one translation, which take in more or fewer of the
unlinked words at its edges, and the search hardly ever uses the unlikely ones. Dropping the likely ones too, wherever
the src has over two words, cost five small corpora 0.2 to 1.9 BLEU.
"""

from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.phrases.pairs import CountedPairs
from torch_smt.phrases.table import MOSES_SCORES, RARITY, UNLINKED, PhraseScores, PhraseTable
from torch_smt.runtime.transfer import constant
from torch_smt.tensors.groups import number_groups, sum_by

FEWEST_PAIRS_TO_PRUNE = 200_000
"""A smaller table takes only a few megabytes whole."""
_LEAST_SHARES = (0.0, 0.0, 0.01, 0.04, 0.1, 0.15, 0.2, 0.2)
"""By the src phrase's length. A longer phrase is less likely to come again, and a single word loses nothing."""
_LEXICAL_WEIGHT = 0.2
_WORD_BONUS = 0.9
"""These two weights were fitted to the pairs that the search chose, on the dev sets of five language pairs."""
_FEWEST_ENTRIES_TO_ROUND = 100_000
_TRANSLATION_STEP = 1 / 16
_OTHER_STEP = 1 / 4
"""In nats. The first moves a probability by up to 3%."""


def is_worth_keeping(pairs: CountedPairs, logs: PhraseScores) -> Tensor:
    """Returns [pairs] whether each was seen twice, or has a large enough share among its src phrase's translations."""
    phrase, phrases = number_groups(pairs.src_keys)
    merit = logs.direct + _LEXICAL_WEIGHT * (logs.direct_lexical + logs.inverse_lexical)
    odds = (merit + _WORD_BONUS * pairs.tgt_length).exp()
    shares = odds / sum_by(phrase, odds, phrases).float().index_select(0, phrase)
    least_shares = constant(_LEAST_SHARES, odds.device).index_select(0, pairs.src_length.int())
    return (pairs.occurrences > 1) | (shares >= least_shares)


def _rounded(logs: Tensor, step: float) -> Tensor:
    return torch.round(logs / step) * step


def coarsened(table: PhraseTable) -> PhraseTable:
    """Rounds a large table's logs, so that they compress well. They stay finer than counts of one or two can tell."""
    if len(table) < _FEWEST_ENTRIES_TO_ROUND:
        return table
    translation = _rounded(table.scores[:, :MOSES_SCORES], _TRANSLATION_STEP)
    unlinked = _rounded(table.scores[:, UNLINKED:], _OTHER_STEP)
    scores = torch.cat([translation, table.scores[:, RARITY, None], unlinked], 1)
    return replace(table, scores=scores, reordering=_rounded(table.reordering, _OTHER_STEP))
