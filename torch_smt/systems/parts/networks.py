"""The three networks inside the beam. Each reads a window of src words, and scores words, translations or jumps."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.decode.features import Context, ContextFeature, Feature, FusedContext
from torch_smt.decode.options import Options
from torch_smt.neural.context import OPENING_HISTORY
from torch_smt.neural.labels import JUMP_BUCKETS, JUMP_EDGES
from torch_smt.neural.network import WindowNetwork
from torch_smt.neural.scorer import NetworkScorer
from torch_smt.neural.training import train_network
from torch_smt.phrases.table import MAX_PHRASE_LENGTH, PhraseTable
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.late import late_kernel, late_module
from torch_smt.runtime.transfer import constant, sent
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.systems.parts.class_models import stand_ins
from torch_smt.systems.parts.part import Part, Update
from torch_smt.systems.settings import TrainSettings
from torch_smt.text.vocabulary import END, RESERVED

network_kernels = late_module("torch_smt.neural.kernels")

FEWEST_PAIRS_FOR_NETWORKS = 1000
_LEAST_PROBABILITY = 1e-30


def _middle(bits: int) -> int:
    first = (bits & -bits).bit_length() - 1
    last = bits.bit_length() - 1
    return (first + last) // 2


_MIDDLES = torch.tensor([_middle(bits) for bits in range(2**MAX_PHRASE_LENGTH)])


def link_middles(links: Tensor) -> Tensor:
    """Returns, for src words given as bits, the place half way between the first and the last. It is -1 for none."""
    return sent(_MIDDLES, links.device).take(links)


def _centers(options: Options) -> Tensor:
    """Returns [options, tgt] the middle of each word's links. A word with none takes the next word's, or the last's."""
    if uses_kernels(options.links.device):
        centers = torch.empty_like(options.links)
        _find_centers(*arrays(options.links, _MIDDLES, options.start, centers))
        return centers
    columns = list(link_middles(options.links).T)
    forwards = range(len(columns))
    for order in (reversed(forwards), forwards):
        for done, place in pairwise(order):
            columns[place] = torch.where(columns[place] < 0, columns[done], columns[place])
    return torch.stack(columns, 1).clamp_(min=0) + options.start[:, None]


@late_kernel
def _find_centers(links: ndarray, middles: ndarray, starts: ndarray, centers: ndarray) -> None:
    for option in range(len(links)):
        middle = 0
        for place in range(links.shape[1]):
            if links[option, place]:
                middle = middles[links[option, place]]
        for place in range(links.shape[1] - 1, -1, -1):
            if links[option, place]:
                middle = middles[links[option, place]]
            centers[option, place] = starts[option] + middle


def _first_windows(options: Options) -> Tensor:
    """Returns [sentences] where each sentence starts in `NetworkScorer.window_rows`."""
    sentences, width = options.source.words.shape
    return torch.arange(sentences, device=options.start.device) * (width + 1)


class NeuralWords(ContextFeature):
    """Scores each tgt word, given the tgt words before it and the src words round its link."""

    name = "neural_words"
    initial_weights = (0.28,)

    def __init__(self, network: WindowNetwork) -> None:
        self.network = network

    def bind(self, options: Options) -> Context:
        return _WordsContext(self.network.scorer(), options)


class _WordsKernel(NamedTuple):
    network: Any  # `NetworkScorer.kernel_tables`
    windows: ndarray
    tokens: ndarray
    centers: ndarray
    end_tokens: ndarray  # [sentences, 1]
    end_centers: ndarray

    def extend(self, sentence: int, state: int, option: int, values: ndarray) -> int:
        values[0], state = network_kernels.score_row(
            self.network, self.windows, state, self.tokens, self.centers, option
        )
        return state

    def finish(self, sentence: int, state: int, values: ndarray) -> None:
        values[0], _ = network_kernels.score_row(
            self.network, self.windows, state, self.end_tokens, self.end_centers, sentence
        )


class _WordsContext(FusedContext):
    """The state is the last tgt tokens, packed."""

    initial_state = OPENING_HISTORY

    def __init__(self, network: NetworkScorer, options: Options) -> None:
        first_windows = _first_windows(options)
        self.network = network
        self.windows = network.window_rows(options.source.words)  # [sentences × (src + 1), units]
        self.tokens = network.tokens(options.words)  # [options, tgt]
        self.centers = _centers(options) + first_windows[options.sentence, None]  # [options, tgt] rows of `windows`
        self.end_centers = (first_windows + options.source.lengths)[:, None]
        unknown_history = torch.zeros_like(options.start)
        scores, _ = network.advance(self.windows, unknown_history, self.tokens, self.centers)
        self.estimate = scores[:, None]

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        tokens = self.tokens.index_select(0, chosen)
        scores, states = self.network.advance(self.windows, states, tokens, self.centers.index_select(0, chosen))
        return scores[:, None], states

    def finish(self, states: Tensor, sentences: Tensor) -> Tensor:
        end_tokens = torch.full_like(states, END)[:, None]
        scores, _ = self.network.advance(self.windows, states, end_tokens, self.end_centers[sentences])
        return scores[:, None]

    def kernel(self) -> _WordsKernel:
        end_tokens = torch.full_like(self.end_centers, END)
        columns = arrays(self.windows, self.tokens, self.centers, end_tokens, self.end_centers)
        return _WordsKernel(self.network.kernel_tables, *columns)

    @classmethod
    def empty_kernel(cls) -> _WordsKernel:
        network = np.zeros((0, 0, 0), np.float32), np.zeros((0, 0), np.float32), np.zeros(0, np.float32)
        no_ids = np.zeros((0, 0), np.int64)
        return _WordsKernel(network, np.zeros((0, 0), np.float32), no_ids, no_ids, no_ids, no_ids)


class NeuralLexicon(Feature):
    """Scores each src word's translation, or that it is dropped, given those of the words before it in the phrase."""

    name = "neural_lexicon"
    initial_weights = (0.15,)

    def __init__(self, network: WindowNetwork) -> None:
        self.network = network

    def score(self, options: Options) -> Tensor:
        network = self.network.scorer()
        windows = network.window_rows(options.source.words)
        starts = _first_windows(options)[options.sentence] + options.start
        steps = torch.arange(options.widest, device=starts.device)
        centers = (starts[:, None] + steps).clamp_(max=len(windows) - 1)  # [options, widest]
        unknown_history = torch.zeros_like(starts)
        scores, _ = network.advance(windows, unknown_history, network.tokens(options.word_translations), centers)
        return scores[:, None]


class NeuralJumps(ContextFeature):
    """Scores the jump between two phrases, as seen from the later one's first word, and from the earlier one's last."""

    name = "neural_jumps"
    initial_weights = (0.2, 0.15)

    def __init__(self, network: WindowNetwork) -> None:
        self.network = network

    def bind(self, options: Options) -> Context:
        return _JumpsContext(self.network.scorer(), options)


class _JumpsKernel(NamedTuple):
    arriving: ndarray
    leaving: ndarray
    score_gaps: ndarray
    buckets: ndarray
    starts: ndarray
    ends: ndarray
    width: int

    def extend(self, sentence: int, state: int, option: int, values: ndarray) -> int:
        first = sentence * (self.width + 1)
        bucket = self.buckets[self.starts[option] - state + self.width]
        values[0] = self.arriving[first + self.starts[option], bucket]
        if state:
            values[1] = self.leaving[first + state - 1, bucket]
        return self.ends[option]

    def preview(self, sentence: int, state: int, start: int) -> Any:
        start = min(start, self.width)
        return self.score_gaps[sentence * (self.width + 1) + start, self.buckets[start - state + self.width]]


class _JumpsContext(FusedContext):
    """The state is one past the last src word translated."""

    def __init__(self, network: NetworkScorer, options: Options) -> None:
        device = options.start.device
        self.width = options.source.words.shape[1]
        self.start = options.start
        self.end = options.end
        self.first_windows = _first_windows(options)[options.sentence]  # [options]
        jumps = torch.arange(-self.width, self.width + 1, device=device)
        self.buckets = torch.bucketize(jumps, constant(JUMP_EDGES, device))

        # The network gives each src word's two jumps together. Both tables are [windows, buckets].
        labels = range(RESERVED, RESERVED + JUMP_BUCKETS**2)
        joint = network.distribution(options.source.words, labels).view(-1, JUMP_BUCKETS, JUMP_BUCKETS)
        self.arriving = joint.sum(2).float().clamp_(min=_LEAST_PROBABILITY).log_()
        self.leaving = joint.sum(1).float().clamp_(min=_LEAST_PROBABILITY).log_()

        # The estimate is that a phrase is reached by the jump that suits it best, and is left with no jump.
        best = self.arriving.amax(1)
        self.score_gaps = self.arriving - best[:, None]
        arrives = best[self.first_windows + self.start]
        leaves = self.leaving[self.first_windows + self.end - 1, JUMP_EDGES.index(0)]
        self.estimate = torch.stack([arrives, leaves], 1)

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        first = self.first_windows.take(chosen)
        start = self.start.take(chosen)
        bucket = self.buckets.take(start - states + self.width)
        arrives = self.arriving.take((first + start) * JUMP_BUCKETS + bucket)
        leaves = self.leaving.take((first + states - 1) * JUMP_BUCKETS + bucket) * (states > 0)
        return torch.stack([arrives, leaves], 1), self.end.take(chosen)

    def preview(self, states: Tensor, starts: Tensor, sizes: Tensor) -> Tensor:
        starts = starts.clamp(max=self.width)
        cells = starts * JUMP_BUCKETS + self.buckets.take(starts - states[..., None] + self.width)
        by_sentence = self.score_gaps.view(-1, (self.width + 1) * JUMP_BUCKETS)
        return by_sentence[: len(states)].gather(1, cells.flatten(1)).view_as(starts)

    def kernel(self) -> _JumpsKernel:
        columns = arrays(self.arriving, self.leaving, self.score_gaps, self.buckets, self.start, self.end)
        return _JumpsKernel._make([*columns, self.width])

    @classmethod
    def empty_kernel(cls) -> _JumpsKernel:
        no_logs = np.zeros((0, 0), np.float32)
        no_places = np.zeros(0, np.int64)
        return _JumpsKernel(no_logs, no_logs, no_logs, no_places, no_places, no_places, width=0)


class Network(Part[WindowNetwork]):
    def __init__(self, kind: str, feature: Callable[[WindowNetwork], Feature]) -> None:
        self.name = f"neural_{kind}"
        self.kind = kind
        self.feature = feature

    def train(self, links: LinkedCorpus, settings: TrainSettings, cache: FilePath | None) -> WindowNetwork | None:
        if not settings.neural_passes or len(links.corpus) < FEWEST_PAIRS_FOR_NETWORKS:
            return None
        return train_network(links, self.kind, passes=settings.neural_passes, seed=settings.seed, cache=cache)

    def accepted(self, given: Any, table: PhraseTable) -> WindowNetwork:
        is_right_kind = isinstance(given, WindowNetwork) and given.kind == self.kind
        require(is_right_kind, f"{self.name} must be a WindowNetwork of the kind {self.kind!r}")
        require(len(given.src_tokens) == len(table.src_vocabulary), "a network was made from another corpus")
        return given

    def features(self, model: WindowNetwork) -> list[Feature]:
        return [self.feature(model)]

    def updated(self, model: WindowNetwork, update: Update) -> WindowNetwork:
        """Each new tgt word takes an old word's token. The network of jumps has no tgt words."""
        words = None if self.kind == "jumps" else stand_ins(update)
        if words is None:
            return model
        tables = {**model.state_dict(), "tgt_tokens": model.scorer().tokens(words)}
        return WindowNetwork(self.kind, tables, model.perplexities, model.seed)

    def state(self, model: WindowNetwork) -> State:
        return {"tables": dict(model.state_dict()), "perplexities": model.perplexities}

    def from_state(self, state: State, languages: LanguagePair) -> WindowNetwork:
        return WindowNetwork.from_state(self.kind, state["tables"], state["perplexities"])


PARTS = [Network("words", NeuralWords), Network("lexicon", NeuralLexicon), Network("jumps", NeuralJumps)]
