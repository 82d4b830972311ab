"""Adding a little text to a Kneser-Ney model whose counts are gone.

A history's back-off weight is its discounts over its count, so the count can be had from the weight.
"""

import torch
from torch import Tensor

from torch_smt.lm.counting import Level, Smoothed, count_levels, history_count, interpolate
from torch_smt.lm.ngrams import NgramModel
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import UNKNOWN

_DISCOUNT = 0.8


def can_take_text(model: NgramModel) -> bool:
    """Tells whether each n-gram has its suffix one level down. Pruning by another tool may have removed it."""
    return all(
        bool((model.suffixes[start:end] >= below).all())
        for below, start, end in zip(model.starts, model.starts[1:], model.starts[2:])
    )


def _merged_levels(model: NgramModel, text: Ragged, size: int) -> tuple[list[Level], list[Tensor]]:
    """Returns the n-grams of both, with the text's counts, and for each level the places of the model's among them."""
    levels = []
    old_places = []
    # Where the model's n-grams and the text's went in the merged level below, which at first has only the root.
    old_below = model.keys.new_zeros(1)
    new_below = model.keys.new_zeros(1)
    for number, (new, _) in enumerate(count_levels(text, size, model.order)):
        nodes = model.nodes_of(number + 1)
        first_node_below = model.starts[number - 1] if number else 0
        histories, words = split_keys(model.keys[nodes])
        old_keys = pair_keys(old_below[histories - first_node_below], words)
        new_keys = pair_keys(new_below[new.histories], new.words)
        suffixes = torch.cat([old_below[model.suffixes[nodes] - first_node_below], new_below[new.suffixes]])

        keys, places = torch.cat([old_keys, new_keys]).unique(return_inverse=True)
        old_below, new_below = places.split([len(old_keys), len(new_keys)])
        counts = torch.zeros_like(keys).index_copy_(0, new_below, new.counts)
        levels.append(Level(*split_keys(keys), torch.empty_like(keys).scatter_(0, places, suffixes), counts))
        old_places.append(old_below)
    return levels, old_places


def with_text(model: NgramModel, text: Ragged, vocabulary_size: int, weight: float = 1.0) -> NgramModel:
    """Returns nearly the model of both texts, with each new count taken `weight` times. The vocabulary may grow."""
    levels, old_places = _merged_levels(model, text, vocabulary_size)
    is_new = [torch.ones_like(level.counts).index_fill_(0, old, 0) for level, old in zip(levels, old_places)]

    # The root stands for the uniform distribution. Its back-off weight shows in the unknown word's probability.
    probabilities = model.log_probabilities.double().exp()
    backoffs = model.backoffs.double().exp()
    probabilities[0] = 1 / (model.vocabulary_size - 2)
    backoffs[0] = (probabilities[1 + UNKNOWN] / probabilities[0]).clamp(1e-9, 1)

    own = []
    left_over = []
    for number, (level, old) in enumerate(zip(levels, old_places)):
        # 1. The text's counts [n-grams]. Occurrences after the same word count once, or never if the model had it.
        counts = level.counts.double()
        if number + 1 < len(levels):
            longer = levels[number + 1]
            counts -= sum_by(longer.suffixes, longer.counts - is_new[number + 1], len(counts))
        taken = weight * _DISCOUNT * is_new[number] * (counts > 0)
        counts = weight * counts

        # 2. Each history's old back-off weight, and the old count that follows from it: [histories].
        histories = history_count(levels, number)
        if number == 0:
            old_backoffs = backoffs[:1]
        else:
            old_backoffs = backoffs.new_ones(histories)
            old_backoffs.index_copy_(0, old_places[number - 1], backoffs[model.nodes_of(number)])
        old_totals = _DISCOUNT * sum_by(level.histories, 1 - is_new[number], histories) / old_backoffs

        # 3. Each old n-gram's own share, which is its probability less what came by backing off: [n-grams].
        nodes = model.nodes_of(number + 1)
        backed_off = old_backoffs[level.histories[old]] * probabilities[model.suffixes[nodes]]
        old_shares = torch.zeros_like(counts).index_copy_(0, old, (probabilities[nodes] - backed_off).clamp(min=0))

        # 4. Add the old counts and the new.
        totals = old_totals + sum_by(level.histories, counts, histories)
        freed = old_backoffs * old_totals + sum_by(level.histories, taken, histories)
        own.append((old_shares * old_totals[level.histories] + counts - taken) / totals[level.histories])
        left_over.append(torch.where(totals > 0, freed / totals, 1.0))
    return interpolate(Smoothed(levels, own, left_over))
