"""A second pass over each sentence's best translations, by a network that sees all of one at once."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torch_smt.decode.features.neural import link_middles
from torch_smt.decode.search.lattice import Derivations
from torch_smt.decode.search.scorer import weighted
from torch_smt.neural.sentence_network import SentenceNetwork
from torch_smt.runtime.memory import batch_items
from torch_smt.runtime.parallel import map_batches
from torch_smt.runtime.progress import progress
from torch_smt.tensors.groups import best_in_groups
from torch_smt.tensors.lookup import split_keys
from torch_smt.tensors.ragged import Ragged, steps_of

RESCORING = "rescoring"
"""The feature's name. Its values are the network's four, and the number of words."""
CANDIDATES = 100
FIRST_WEIGHTS = (0.35, 0.15, 0.35, 0.15, 1.1)
_CPU_WORDS, _GPU_BYTES_PER_WORD = 2**12, 40_000


def _centers(derivations: Derivations, width: int) -> Tensor:
    """[translations, width] as in training: the middle of a word's links, or else of the next linked word's."""
    starts, bits = split_keys(derivations.links.values)
    middles = derivations.links.with_values((starts + link_middles(bits) + 1) * (bits > 0)).padded(width=width)
    places = torch.arange(width, device=middles.device)
    later = torch.where(middles > 0, places, width).flip(1).cummin(1).values.flip(1)
    last = (places * (middles > 0)).amax(1, keepdim=True)
    return (middles.gather(1, later.minimum(last)) - 1).clamp_(min=0)


def reranked(derivations: Derivations, values: Tensor, weights: Tensor, count: int) -> Derivations:
    """Each sentence's `count` best, with more `values` and what they add to the score."""
    scores = derivations.scores + weighted(values, weights.double())
    whole = replace(derivations, values=torch.cat([derivations.values, values], 1), scores=scores)
    return whole.select(best_in_groups(whole.sentences, scores, count))


@dataclass(frozen=True)
class Rescoring:
    network: SentenceNetwork
    weights: Tensor  # the first pass's score has weight 1

    def values(self, src: Ragged, derivations: Derivations) -> Tensor:
        """float64 [translations, 5]"""
        lengths, device = derivations.words.lengths, src.device
        order = src.lengths[derivations.sentences].argsort(stable=True)
        runs = steps_of(lengths[order] + 1, batch_items(device, _CPU_WORDS, _GPU_BYTES_PER_WORD))

        @torch.no_grad()
        def score(run: slice) -> Tensor:
            part = derivations.select(order[run])
            sentences, rows = part.sentences.unique(return_inverse=True)
            width = max(1, int(part.words.lengths.max()))
            return self.network(src.padded(sentences), rows, part.words.padded(width=width), _centers(part, width))

        scores = torch.zeros(len(order), len(self.weights) - 1, device=device)
        for run, part in zip(runs, progress(map_batches(score, runs, device), "rescoring", len(runs))):
            scores[order[run]] = part
        return torch.cat([scores, lengths[:, None]], 1).double()
