"""Adding a little text to a Kneser-Ney model whose counts are gone.

A history's back-off weight is its discounts over its count, so the count can be had from the weight.
"""

import torch
from torch import Tensor

from torch_smt.lm.counting import Level, count_levels, interpolate
from torch_smt.lm.ngrams import NgramModel
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import UNKNOWN

_DISCOUNT = 0.8


def can_take_text(model: NgramModel) -> bool:
    """Pruning by another tool may have left an n-gram without its suffix."""
    return all(
        bool((model.suffixes[start:end] >= below).all())
        for below, start, end in zip(model.starts, model.starts[1:], model.starts[2:])
    )


def _merged_levels(model: NgramModel, text: Ragged, size: int) -> tuple[list[Level], list[Tensor]]:
    """The n-grams of both, with the text's counts, and the places of the model's among them."""
    starts, levels, places = [0, *model.starts], list[Level](), list[Tensor]()
    old_below = new_below = model.keys.new_zeros(1)
    for order, (new, _) in enumerate(count_levels(text, size, model.order)):
        nodes = slice(starts[order + 1], starts[order + 2])
        histories, words = split_keys(model.keys[nodes])
        keys = torch.cat(
            [pair_keys(old_below[histories - starts[order]], words), pair_keys(new_below[new.histories], new.words)]
        )
        suffixes = torch.cat([old_below[model.suffixes[nodes] - starts[order]], new_below[new.suffixes]])
        keys, numbers = keys.unique(return_inverse=True)
        old_below, new_below = numbers.split([len(words), len(new.words)])
        counts = torch.zeros_like(keys).index_copy_(0, new_below, new.counts)
        levels.append(Level(*split_keys(keys), torch.empty_like(keys).scatter_(0, numbers, suffixes), counts))
        places.append(old_below)
    return levels, places


def with_text(model: NgramModel, text: Ragged, vocabulary_size: int, weight: float = 1.0) -> NgramModel:
    """Nearly the model of both texts, with each new count taken `weight` times. The vocabulary may have grown."""
    (levels, places), starts = _merged_levels(model, text, vocabulary_size), model.starts
    is_new = [torch.ones_like(level.counts).index_fill_(0, old, 0) for level, old in zip(levels, places)]
    probabilities, backoffs = model.log_probabilities.double().exp(), model.backoffs.double().exp()
    probabilities[0] = 1 / (model.vocabulary_size - 2)
    backoffs[0] = (probabilities[1 + UNKNOWN] / probabilities[0]).clamp(1e-9, 1)
    own, left_over = [], []
    for order, (level, old) in enumerate(zip(levels, places)):
        nodes, counts = slice(starts[order], starts[order + 1]), level.counts.double()
        if order + 1 < len(levels):  # occurrences after the same word count once, and not at all if the model had it
            longer = levels[order + 1]
            counts -= sum_by(longer.suffixes, longer.counts - is_new[order + 1], len(counts))
        histories = len(levels[order - 1].words) if order else 1
        backoff = backoffs[:1]
        if order:
            backoff = backoffs.new_ones(histories).index_copy_(
                0, places[order - 1], backoffs[starts[order - 1] : starts[order]]
            )
        had = probabilities[nodes] - backoff[level.histories[old]] * probabilities[model.suffixes[nodes]]
        had = torch.zeros_like(counts).index_copy_(0, old, had.clamp(min=0))
        before = _DISCOUNT * sum_by(level.histories, 1 - is_new[order], histories) / backoff
        taken, counts = weight * _DISCOUNT * is_new[order] * (counts > 0), weight * counts
        totals = before + sum_by(level.histories, counts, histories)
        own.append((had * before[level.histories] + counts - taken) / totals[level.histories])
        left_over.append(
            torch.where(totals > 0, (backoff * before + sum_by(level.histories, taken, histories)) / totals, 1.0)
        )
    return interpolate(levels, own, left_over)
