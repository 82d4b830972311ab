"""A second pass over each sentence's best translations, by a network that sees all of one at once."""

from typing import Any

import torch
from torch import Tensor

from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.decode.derivations import Derivations
from torch_smt.decode.log_linear import SecondPassFeature
from torch_smt.neural.sentence_network import SentenceNetwork
from torch_smt.neural.sentence_training import train_rescorer
from torch_smt.phrases.table import PhraseTable
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.memory import batch_items
from torch_smt.runtime.parallel import map_batches
from torch_smt.runtime.progress import progress
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.systems.parts.networks import FEWEST_PAIRS_FOR_NETWORKS, link_middles
from torch_smt.systems.parts.part import Part
from torch_smt.systems.settings import TrainSettings
from torch_smt.tensors.lookup import split_keys
from torch_smt.tensors.ragged import Ragged, steps_of

_CPU_WORDS = 2**12
_GPU_BYTES_PER_WORD = 40_000


def _centers(derivations: Derivations, width: int) -> Tensor:
    """Returns [translations, width] the middle of each word's links, or else of the next linked word's."""
    starts, bits = split_keys(derivations.links.values)
    # Middles count from 1 here, so that 0 can mean no link.
    middles = derivations.links.with_values((starts + link_middles(bits) + 1) * (bits > 0)).padded(width=width)
    places = torch.arange(width, device=middles.device)
    next_linked = torch.where(middles > 0, places, width).flip(1).cummin(1).values.flip(1)
    last_linked = (places * (middles > 0)).amax(1, keepdim=True)
    return (middles.gather(1, next_linked.minimum(last_linked)) - 1).clamp_(min=0)


class Rescoring(SecondPassFeature):
    """The network's four log probabilities, and the number of words."""

    name = "rescoring"
    initial_weights = (0.35, 0.15, 0.35, 0.15, 1.1)

    def __init__(self, network: SentenceNetwork) -> None:
        self.network = network

    def score(self, src: Ragged, derivations: Derivations) -> Tensor:
        device = src.device
        lengths = derivations.words.lengths
        order = src.lengths[derivations.sentences].argsort(stable=True)
        batches = steps_of(lengths[order] + 1, batch_items(device, _CPU_WORDS, _GPU_BYTES_PER_WORD))

        @torch.no_grad()
        def score_batch(batch: slice) -> Tensor:
            part = derivations.select(order[batch])
            sentences, rows = part.sentences.unique(return_inverse=True)
            width = max(1, int(part.words.lengths.max()))
            return self.network(src.padded(sentences), rows, part.words.padded(width=width), _centers(part, width))

        scores = torch.zeros(len(order), len(self.initial_weights) - 1, dtype=torch.float32, device=device)
        for batch, part in zip(batches, progress(map_batches(score_batch, batches, device), "rescoring", len(batches))):
            scores[order[batch]] = part
        return torch.cat([scores, lengths[:, None]], 1).double()


class Rescorer(Part[SentenceNetwork]):
    name = "rescorer"

    def train(self, links: LinkedCorpus, settings: TrainSettings, cache: FilePath | None) -> SentenceNetwork | None:
        if not settings.rescorer_passes or len(links.corpus) < FEWEST_PAIRS_FOR_NETWORKS:
            return None
        return train_rescorer(links, passes=settings.rescorer_passes, seed=settings.seed, cache=cache)

    def accepted(self, given: Any, table: PhraseTable) -> SentenceNetwork:
        require(isinstance(given, SentenceNetwork), "rescorer must be a SentenceNetwork")
        require(len(given.src_features) == len(table.src_vocabulary), "a network was made from another corpus")
        return given

    def features(self, model: SentenceNetwork) -> list[Rescoring]:
        return [Rescoring(model)]

    def state(self, model: SentenceNetwork) -> State:
        return model.state()

    def from_state(self, state: State, languages: LanguagePair) -> SentenceNetwork:
        return SentenceNetwork.from_state(state)


PARTS = [Rescorer()]
