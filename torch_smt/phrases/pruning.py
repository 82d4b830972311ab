"""Making a large phrase table small: threshold pruning (Zens, Stanton and Xu 2012) of the pairs that were seen once.

Nearly all pairs are seen once. Most of those are variants of one translation, which take in more or fewer of the
unlinked words at its edges, and the search hardly ever uses the unlikely ones. Significance pruning would drop the
likely ones too, which costs a small corpus 0.4 to 1.9 BLEU.
"""

import torch
from torch import Tensor

from torch_smt.phrases.pairs import CountedPairs
from torch_smt.phrases.table import PhraseScores
from torch_smt.runtime.transfer import constant
from torch_smt.tensors.groups import number_groups, sum_by

FEWEST_PAIRS_TO_PRUNE = 200_000
"""A smaller table takes only a few megabytes whole."""
_LEAST_SHARES = (0.0, 0.0, 0.01, 0.04, 0.1, 0.15, 0.2, 0.2)
"""By the src phrase's length. A longer phrase is less likely to come again, and a single word loses nothing."""
_LEXICAL_WEIGHT = 0.2
_WORD_BONUS = 0.9
"""These two weights were fitted to the pairs that the search chose, on the dev sets of five language pairs."""
_STEPS_PER_NAT = 16


def is_worth_keeping(pairs: CountedPairs, logs: PhraseScores) -> Tensor:
    """Returns [pairs] whether each was seen twice, or has a large enough share among its src phrase's translations."""
    phrase, phrases = number_groups(pairs.src_keys)
    merit = logs.direct + _LEXICAL_WEIGHT * (logs.direct_lexical + logs.inverse_lexical)
    odds = (merit + _WORD_BONUS * pairs.tgt_length).exp()
    shares = odds / sum_by(phrase, odds, phrases).float().index_select(0, phrase)
    least_shares = constant(_LEAST_SHARES, odds.device).index_select(0, pairs.src_length.int())
    return (pairs.occurrences > 1) | (shares >= least_shares)


def coarsened(logs: Tensor) -> Tensor:
    """Rounds log probabilities by up to 3%. That is far less than their counts can tell, and they compress well."""
    return torch.round(logs * _STEPS_PER_NAT) / _STEPS_PER_NAT
