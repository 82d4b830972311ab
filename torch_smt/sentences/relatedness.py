"""Whether two documents translate each other at all.

The search only weighs one alignment against another, and so is sure of the best that two unrelated texts have. Here
the alignment is weighed against there being none. Sentences of like length are easy to come by, so lengths count for
little, and the rest must come from what the sentences say: numbers, names, marks, learned words, or vectors.
"""

from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.sentences.band import BeadPath
from torch_smt.sentences.comparison import Comparison
from torch_smt.sentences.moves import Moves
from torch_smt.tensors.groups import sum_by

# These are in log odds.
_MOST_FROM_LENGTHS = 3.0
_BENEFIT_OF_THE_DOUBT = 4.0
"""A sentence or two can show nothing, so they are taken on trust. Each sentence uses up 1 of this."""
_LEAST_PRIOR = -6.0

_LEAST_PAIRED_SHARE = 0.4
"""If less of the shorter document finds a partner, the two are taken to be mostly unrelated."""
_TRUSTED_RUN = 10
"""Even in such documents, a run of beads is trusted if it has the evidence, and its probabilities add up to this."""


def _log_odds(sentences: Tensor, scores: Tensor, content: Tensor) -> Tensor:
    """Returns the log odds of being a translation, for texts with those scores, of which `content` is a part."""
    prior = (_BENEFIT_OF_THE_DOUBT - sentences).clamp(min=_LEAST_PRIOR)
    return prior + torch.minimum(scores, content + _MOST_FROM_LENGTHS)


def _chances(comparison: Comparison, beads: BeadPath, scores: Tensor, content: Tensor, fit: Tensor) -> Tensor:
    """Returns [documents] the probability that each pair of documents is a translation. `scores` are the beads'."""
    count = len(comparison.src)
    shorter = torch.minimum(comparison.src.sizes, comparison.tgt.sizes)

    # 1. An excerpt does not pay for the gaps before and after it, but for the places in which it might stand.
    src_borders, tgt_borders = comparison.borders
    is_before = (beads.i == src_borders[beads.document]) | (beads.j == tgt_borders[beads.document])
    is_after = (beads.i == src_borders[beads.document + 1]) | (beads.j == tgt_borders[beads.document + 1])
    inner_scores = scores.masked_fill((is_before | is_after) & ~beads.is_pair, 0)
    places = (comparison.src.sizes - comparison.tgt.sizes).abs() + 1
    by_beads = sum_by(beads.document, inner_scores, count) - places.log()

    # 2. Where the path is unsure, the sum over all paths is fairer than its beads' scores.
    document_scores = torch.maximum(by_beads, fit)
    chance = _log_odds(shorter, document_scores, sum_by(beads.document, content, count)).sigmoid()

    # 3. Long documents teach the model words that vouch for chance pairs too, but few sentences then find a partner.
    paired = sum_by(beads.document, torch.minimum(beads.src_size, beads.tgt_size) * beads.probability, count)
    paired_share = paired / shorter
    return torch.where(paired_share < _LEAST_PAIRED_SHARE, torch.minimum(chance, paired_share), chance).float()


def _in_trusted_runs(comparison: Comparison, beads: BeadPath, scores: Tensor, content: Tensor) -> Tensor:
    """Among unrelated sentences some fit by chance, but not many in a row. A run pays for the places it may have."""
    run = beads.runs_of_pairs
    sizes = sum_by(run, beads.probability, len(beads))
    log_odds = _log_odds(sizes, sum_by(run, scores, len(beads)), sum_by(run, content, len(beads)))
    places = comparison.src.sizes * comparison.tgt.sizes
    return (sizes[run] >= _TRUSTED_RUN) & (log_odds[run] > places[beads.document].log())


def doubted(comparison: Comparison, found: Moves) -> tuple[Moves, Tensor]:
    """Multiplies each pair's probability by the chance that its documents are a translation, but in trusted runs.

    It also returns [documents] those chances.
    """
    beads = found.path.plus(found.moved)
    scores, content = comparison.path_scores(beads)
    chances = _chances(comparison, beads, scores, content, found.log_ratios)
    is_kept = _in_trusted_runs(comparison, beads, scores, content) | ~beads.is_pair
    probabilities = beads.probability * torch.where(is_kept, 1, chances[beads.document])
    in_order, out_of_order = probabilities.split([len(found.path), len(found.moved)])
    path, moved = replace(found.path, probability=in_order), replace(found.moved, probability=out_of_order)
    return Moves(path, moved, found.log_ratios), chances
