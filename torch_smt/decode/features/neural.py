"""The networks inside the beam: three that read a window of src words, and one that reads them all."""

from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

from torch_smt.decode.features import slots
from torch_smt.decode.features.base import Context, ContextFeature, Feature, FusedContext
from torch_smt.decode.options import Options
from torch_smt.neural.context import OPENING_HISTORY
from torch_smt.neural.global_lexicon import GlobalLexicon
from torch_smt.neural.labels import JUMP_BUCKETS, JUMP_EDGES
from torch_smt.neural.network import WindowNetwork
from torch_smt.neural.scorer import NetworkScorer
from torch_smt.phrases.table import MAX_PHRASE_LENGTH
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.transfer import constant, sent
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.text.vocabulary import END, RESERVED, UNKNOWN, known_ids

_MIDDLES = torch.tensor(
    [((bits & -bits).bit_length() + bits.bit_length() - 2) // 2 for bits in range(2**MAX_PHRASE_LENGTH)]
)


def link_middles(links: Tensor) -> Tensor:
    """For src words as bits, the place half way between the first and the last; -1 for none."""
    return sent(_MIDDLES, links.device).take(links)


def _centers(options: Options) -> Tensor:
    """[options, tgt] the middle of each word's links. A word with none takes the next word's, or else the last's."""
    if uses_kernels(options.links.device):
        from torch_smt.decode import option_kernels

        centers = torch.empty_like(options.links)
        option_kernels.centers(*arrays(options.links, _MIDDLES, options.start, centers))
        return centers
    columns = list(link_middles(options.links).T)
    for order in (range(len(columns) - 1, -1, -1), range(len(columns))):
        for done, place in pairwise(order):
            columns[place] = torch.where(columns[place] < 0, columns[done], columns[place])
    return torch.stack(columns, 1).clamp_(min=0) + options.start[:, None]


def _first_windows(options: Options) -> Tensor:
    """[sentences] where each sentence starts in `NetworkScorer.window_rows`."""
    sentences, width = options.source.words.shape
    return torch.arange(sentences, device=options.start.device) * (width + 1)


class NeuralWords(ContextFeature):
    """Each tgt word, given the tgt words before it."""

    name = "neural_words"
    initial_weights = (0.28,)

    def __init__(self, network: WindowNetwork) -> None:
        self.network = network

    def bind(self, options: Options) -> Context:
        return _WordsContext(self.network.scorer(), options)


class _WordsContext(FusedContext):
    initial_state, slot = OPENING_HISTORY, slots.WORDS

    def __init__(self, model: NetworkScorer, options: Options) -> None:
        firsts, source = _first_windows(options), options.source
        self.model, self.windows, self.ends = model, model.window_rows(source.words), firsts + source.lengths
        self.tokens, self.centers = model.tokens(options.words), _centers(options) + firsts[options.sentence, None]
        unknown_history = torch.zeros_like(options.start)
        self.estimate = model.advance(self.windows, unknown_history, self.tokens, self.centers)[0][:, None]

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        words = (columns.index_select(0, chosen) for columns in (self.tokens, self.centers))
        scores, states = self.model.advance(self.windows, states, *words)
        return scores[:, None], states

    def finish(self, states: Tensor, sentences: Tensor) -> Tensor:
        ending = torch.full_like(states, END)[:, None]
        return self.model.advance(self.windows, states, ending, self.ends[sentences, None])[0][:, None]

    def kernel_tables(self) -> tuple[Any, ...]:
        ends = self.ends[:, None]
        return self.model.kernel_tables, *arrays(
            self.windows, self.tokens, self.centers, torch.full_like(ends, END), ends
        )


class NeuralLexicon(Feature):
    """Each src word's translation, or that it is dropped, given those of the words before it in the phrase."""

    name = "neural_lexicon"
    initial_weights = (0.15,)

    def __init__(self, network: WindowNetwork) -> None:
        self.network = network

    def score(self, options: Options) -> Tensor:
        model, steps = self.network.scorer(), torch.arange(options.widest, device=options.start.device)
        last = options.source.words.numel() + len(options.source.words) - 1
        centers = ((options.cells + options.sentence)[:, None] + steps).clamp_(max=last)
        windows, tokens = model.window_rows(options.source.words), model.tokens(options.word_translations)
        return model.advance(windows, torch.zeros_like(options.start), tokens, centers)[0][:, None]


class SentenceWords(Feature):
    """For each tgt word, the log of how much likelier the whole src sentence makes it."""

    name = "global_lexicon"
    initial_weights = (0.45,)

    def __init__(self, model: GlobalLexicon) -> None:
        self.model = model

    def score(self, options: Options) -> Tensor:
        """Not by `GlobalLexicon.gains`, which scores every word, and rounds by the batch's shape."""
        model, sums = self.model, torch.zeros_like(options.start, dtype=torch.float32)
        sentences = model.sentence_vectors(options.source.words)
        if uses_kernels(sums.device):
            from torch_smt.decode.features import kernels

            tables = arrays(model.tgt_vectors, model.bias, sentences)
            kernels.sum_word_gains(*tables, *arrays(options.sentence, options.words, sums))
            return sums[:, None]
        words = known_ids(options.words, len(model.bias))
        keys, places = pair_keys(options.sentence[:, None], words).unique(return_inverse=True)
        sentence, word = split_keys(keys)
        gains = (sentences[sentence] * model.tgt_vectors[word]).sum(1) + model.bias[word]
        return (gains[places] * (words > UNKNOWN)).sum(1, keepdim=True)


class NeuralJumps(ContextFeature):
    """The jump between two phrases, as seen from the first word of the later, and from the last of the earlier."""

    name = "neural_jumps"
    initial_weights = (0.2, 0.15)

    def __init__(self, network: WindowNetwork) -> None:
        self.network = network

    def bind(self, options: Options) -> Context:
        return _JumpsContext(self.network.scorer(), options)


class _JumpsContext(FusedContext):
    """The state is one past the last src word translated."""

    slot = slots.JUMPS

    def __init__(self, model: NetworkScorer, options: Options) -> None:
        (sentences, self.width), device = options.source.words.shape, options.start.device
        labels = range(RESERVED, RESERVED + JUMP_BUCKETS**2)
        joint = model.distribution(options.source.words, labels).view(-1, JUMP_BUCKETS, JUMP_BUCKETS)
        self.arriving, self.leaving = (
            joint.sum(2).float().clamp_(min=1e-30).log_(),
            joint.sum(1).float().clamp_(min=1e-30).log_(),
        )
        jumps = torch.arange(-self.width, self.width + 1, device=device)
        self.buckets = torch.bucketize(jumps, constant(JUMP_EDGES, device))
        self.firsts, self.start, self.end = _first_windows(options)[options.sentence], options.start, options.end
        monotone = JUMP_EDGES.index(0)
        # The best case for a word that opens a phrase, since any may be reached by the jump that suits it.
        best = self.arriving.amax(1)
        self.estimate = torch.stack(
            [best[self.firsts + self.start], self.leaving[self.firsts + self.end - 1, monotone]], 1
        )
        self.score_gaps = (self.arriving - best[:, None]).view(sentences, -1)

    def extend(self, states: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        first, start = self.firsts.take(chosen), self.start.take(chosen)
        bucket = self.buckets.take(start - states + self.width)
        leaving = self.leaving.take((first + states - 1) * JUMP_BUCKETS + bucket) * (states > 0)
        return torch.stack([self.arriving.take((first + start) * JUMP_BUCKETS + bucket), leaving], 1), self.end.take(
            chosen
        )

    def preview(self, states: Tensor, starts: Tensor, sizes: Tensor) -> Tensor:
        starts = starts.clamp(max=self.width)
        cells = starts * JUMP_BUCKETS + self.buckets.take(starts - states[..., None] + self.width)
        return self.score_gaps[: len(states)].gather(1, cells.flatten(1)).view_as(starts)

    def kernel_tables(self) -> tuple[Any, ...]:
        gaps = self.score_gaps.view_as(self.arriving)
        return arrays(self.arriving, self.leaving, gaps, self.buckets, self.firsts, self.start, self.end)
