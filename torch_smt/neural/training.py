"""Training the phrase system's window networks on a linked corpus."""

from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import torch
from torch import Tensor
from torch.nn.functional import embedding

from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.corpus.linked_text import LinkedText
from torch_smt.models.word_classes import induce_classes
from torch_smt.neural import labels
from torch_smt.neural.context import HISTORY, REACH, TOKEN_MASK, WINDOW
from torch_smt.neural.fitting import RowAdagrad, coarsened, fit, perplexities, require_passes
from torch_smt.neural.layers import Dropout, random_weights
from torch_smt.neural.network import KINDS, WindowNetwork
from torch_smt.neural.sampled_softmax import (
    NORMALIZER_PENALTY,
    NegativeSamples,
    draw_negative_samples,
    self_normalized_loss,
)
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import log
from torch_smt.tensors.adam import Adam
from torch_smt.tensors.ragged import Ragged, offsets_of, spread
from torch_smt.text.vocabulary import END, PAD, RESERVED, START

EMBEDDING = 48
UNITS = 256
_UNITS_FOR_LITTLE_TEXT = 128
_LITTLE_TEXT = 100_000
"""In tgt tokens. Below this, half the units translate as well, and train in two thirds of the time."""
_TABLE_RATE = 0.1
_LAYER_RATE = 0.002
_DROPOUT_PER_PASS = 0.04
_MOST_DROPOUT = 0.3
_BLANKED = 0.1
"""The share of examples whose history is cut short, as it is when options are ranked before the search."""

_USUAL_PASSES = 4
_USUAL_STEPS = 800
"""Batches grow with the corpus, so as to fill a GPU. With half as many steps, dev BLEU falls."""
_LEAST_BATCH = 512
_MOST_BATCH = 16_384
_SHARE_OF_PASSES = {"words": 1.0, "lexicon": 0.5, "jumps": 0.25}
_TOKENS_FOR_ALL_PASSES = 700_000
"""A larger corpus needs fewer passes."""

_LEAST_COUNT_FOR_A_TOKEN = 2
_RARE_WORD_CLASSES = 100
_rare_word_classes: "WeakKeyDictionary[LinkedCorpus, tuple[Tensor, Tensor]]" = WeakKeyDictionary()
"""The classes of the src words and of the tgt words. The networks of one corpus share them."""


def _word_tokens(text: Ragged, classes: Tensor) -> Tensor:
    """Returns each word's token [words]: its own if it is common enough and there is room, and else its class's."""
    is_common = torch.bincount(text.values, minlength=len(classes)) >= _LEAST_COUNT_FOR_A_TOKEN
    class_tokens = RESERVED - 1 + classes
    own_tokens = RESERVED + int(classes.max()) + is_common.cumsum(0) - 1
    tokens = torch.where(is_common & (own_tokens <= TOKEN_MASK), own_tokens, class_tokens)
    for marker in (PAD, START, END):
        tokens[marker] = marker
    return tokens


def _framed(text: Ragged, before: int, after: int) -> tuple[Tensor, Tensor]:
    """Returns the tokens with so many STARTs and ENDs round each sentence, and where each one's first word is."""
    starts = offsets_of(text.lengths + before + after)
    first_words = starts[:-1] + before
    framed = text.values.new_full((int(starts[-1]),), END)
    framed[starts[:-1, None] + torch.arange(before, device=text.device)] = START
    sentence, place = spread(text.lengths)
    framed[first_words[sentence] + place] = text.values
    return framed, first_words


class WindowBatch(NamedTuple):
    windows: Tensor  # [batch, WINDOW] src tokens
    histories: Tensor  # [batch, HISTORY] tgt tokens, the latest first
    wanted: Tensor  # [batch] the tgt tokens to predict


@dataclass(frozen=True)
class _Examples:
    """One example for each tgt word and one for each sentence's end, as places in the two framed texts."""

    src: Tensor
    tgt: Tensor
    src_places: Tensor  # [examples] the middle of the window
    tgt_places: Tensor  # [examples] the token to predict
    sentences: Tensor  # [examples]

    @classmethod
    def of(cls, src: Ragged, tgt: Ragged, centers: Tensor) -> "_Examples":
        """Takes texts of tokens, and for each tgt token the number of its src token."""
        framed_src, src_firsts = _framed(src, before=REACH, after=REACH + 1)
        framed_tgt, tgt_firsts = _framed(tgt, before=HISTORY, after=1)
        sentence, place = spread(tgt.lengths)
        src_shifts = src_firsts - src.offsets[:-1]
        return cls(
            src=framed_src,
            tgt=framed_tgt,
            src_places=torch.cat([centers + src_shifts[sentence], src_firsts + src.lengths]),
            tgt_places=torch.cat([tgt_firsts[sentence] + place, tgt_firsts + tgt.lengths]),
            sentences=torch.cat([sentence, torch.arange(len(src), device=src.device)]),
        )

    def __len__(self) -> int:
        return len(self.tgt_places)

    def batch(self, rows: Tensor, is_blanked: Tensor) -> WindowBatch:
        """Returns those examples, with PAD in their histories where `is_blanked` [batch, HISTORY] says so."""
        src_places = self.src_places.index_select(0, rows)
        tgt_places = self.tgt_places.index_select(0, rows)
        windows = self.src.unfold(0, WINDOW, 1)[src_places - REACH]
        histories = self.tgt.unfold(0, HISTORY, 1)[tgt_places - HISTORY].flip(1)
        return WindowBatch(windows, histories.masked_fill_(is_blanked, PAD), self.tgt.take(tgt_places))


def _shuffled(count: int, wanted: int, weights: Tensor | None, generator: torch.Generator) -> Tensor:
    """Returns `wanted` numbers of examples, from shuffled passes that each keep an example by its weight."""
    passes: list[Tensor] = []
    while sum(map(len, passes)) < wanted:
        order = torch.randperm(count, generator=generator)
        if weights is not None:
            order = order[torch.rand(count, generator=generator, dtype=torch.float32) < weights[order]]
        passes.append(order)
    return torch.cat(passes)[:wanted]


def _blanked_words(kind: str, size: int, device: torch.device) -> Tensor:
    """Returns [size, HISTORY], true for the words of a batch's histories that the network is not shown."""
    if kind == "jumps":
        return torch.ones(size, HISTORY, dtype=torch.bool, device=device)
    # The first rows are shown no word, the next rows one, and so on. Past the blanked share, rows are shown all.
    shown = (torch.arange(size, dtype=torch.float32, device=device) * (HISTORY / (_BLANKED * size))).long()
    return torch.arange(HISTORY, device=device) >= shown[:, None]


def untrained_network(
    kind: str,
    src_tokens: Tensor,
    tgt_tokens: Tensor,
    frequencies: Tensor,
    generator: torch.Generator,
    units: int = UNITS,
) -> WindowNetwork:
    """Returns a network with small random weights, which predicts each tgt token by its frequency."""
    inputs = (WINDOW + HISTORY) * EMBEDDING
    tables = {
        "src_tokens": src_tokens,
        "tgt_tokens": tgt_tokens,
        "src_embeddings": random_weights(int(src_tokens.max()) + 1, EMBEDDING, scale=0.1, generator=generator),
        "tgt_embeddings": random_weights(len(frequencies), EMBEDDING, scale=0.1, generator=generator),
        "hidden": random_weights(inputs, units, scale=inputs**-0.5, generator=generator),
        "hidden_bias": random_weights(units, scale=inputs**-0.5, generator=generator),
        "output": random_weights(len(frequencies), units, scale=0.01, generator=generator),
        "output_bias": frequencies.log(),
    }
    return WindowNetwork(kind, {name: table.to(frequencies.device) for name, table in tables.items()})


def _product_precision(device: torch.device) -> torch.dtype:
    """Returns bfloat16 on a CPU with instructions for it, where products in it are several times as fast."""
    has_instructions = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    return torch.bfloat16 if device.type == "cpu" and has_instructions() else torch.float32


def sampled_loss(
    network: WindowNetwork, batch: WindowBatch, samples: NegativeSamples, dropout: Dropout, precision: torch.dtype
) -> Tensor:
    """Returns the batch's summed loss. It is `network.forward` with dropout, over the wanted and the sampled tokens."""

    def embedded(tokens: Tensor, table: Tensor) -> Tensor:
        vectors = embedding(tokens, table, sparse=True)
        return vectors.mul_(dropout.mask(vectors.shape, vectors.device)).flatten(1).to(precision)

    # 1. The hidden layer [batch, units]. Two products cost less than joining their inputs would.
    of_window, of_history = network.hidden.to(precision).split([WINDOW * EMBEDDING, HISTORY * EMBEDDING])
    hidden = torch.addmm(network.hidden_bias.to(precision), embedded(batch.windows, network.src_embeddings), of_window)
    hidden = hidden.addmm_(embedded(batch.histories, network.tgt_embeddings), of_history).relu_()

    # 2. The output rows [batch + samples, units] of the only tokens that are scored.
    tokens = torch.cat([batch.wanted, samples.tokens])
    sizes = [len(batch.wanted), len(samples.tokens)]
    wanted_rows, sample_rows = embedding(tokens, network.output, sparse=True).split(sizes)
    wanted_biases, sample_biases = network.output_bias.gather(0, tokens, sparse_grad=True).split(sizes)

    # 3. The scores: [batch] and [batch, samples].
    wanted_scores = torch.linalg.vecdot(hidden.float(), wanted_rows) + wanted_biases
    sample_scores = (hidden @ sample_rows.to(precision).T).float().add_(sample_biases + samples.log_weights)
    return self_normalized_loss(wanted_scores, sample_scores, batch.wanted, samples.tokens, NORMALIZER_PENALTY).sum()


def fit_network(
    kind: str,
    src: Ragged,
    tgt: Ragged,
    centers: Tensor,
    classes: tuple[Tensor, Tensor],
    passes: float,
    seed: int,
    weights: Tensor | None = None,
    size: int = _LEAST_BATCH,
    units: int = UNITS,
) -> WindowNetwork:
    """Trains a network to predict each word of `tgt`.

    Args:
        centers: for each tgt word, the number of its src word in the whole text.
        classes: those of the src words and of the tgt words. Rare words are known only by them.
        weights: [sentences], at most 1.
        size: the examples in a batch.
        units: of the hidden layer.
    """
    device = src.device
    generator = torch.Generator().manual_seed(seed)

    # 1. The examples, and how many steps they make.
    src_tokens = _word_tokens(src, classes[0])
    tgt_tokens = _word_tokens(tgt, classes[1])
    examples = _Examples.of(src.mapped(src_tokens), tgt.mapped(tgt_tokens), centers)
    example_weights = None if weights is None else weights[examples.sentences].cpu()
    examples_per_pass = len(examples) if example_weights is None else float(example_weights.sum())
    steps = max(1, int(passes * examples_per_pass) // size)

    # 2. The first weights, and all that is random in each step.
    counts = torch.bincount(examples.tgt.take(examples.tgt_places), minlength=int(tgt_tokens.max()) + 1).float() + 0.1
    network = untrained_network(kind, src_tokens, tgt_tokens, counts / counts.sum(), generator, units)
    samples = draw_negative_samples(counts, steps, generator)
    rows = _shuffled(len(examples), steps * size, example_weights, generator).view(steps, size).to(device)
    dropout = Dropout(min(_MOST_DROPOUT, _DROPOUT_PER_PASS * passes), generator)
    is_blanked = _blanked_words(kind, size, device)
    precision = _product_precision(device)

    # 3. The steps.
    def loss_of(step: int) -> Tensor:
        return sampled_loss(network, examples.batch(rows[step], is_blanked), samples.at(step), dropout, precision)

    tables = RowAdagrad([network.src_embeddings, network.tgt_embeddings, network.output, network.output_bias])
    layers = Adam([network.hidden, network.hidden_bias], betas=(0.9, 0.99), eps=1e-6)
    losses = fit(f"neural {kind}", range(steps), loss_of, {tables: _TABLE_RATE, layers: _LAYER_RATE})
    network.perplexities = perplexities(losses / size)
    log.info(f"neural {kind}: {steps * size:,} examples, last training perplexity {network.perplexities[-1]:.2f}")
    return network


def _targets(kind: str, text: LinkedText) -> tuple[Ragged, Tensor]:
    """Returns what a network of that kind predicts in each sentence, and the src token that each item belongs to."""
    src = text.src.text
    if kind == "words":
        return text.tgt.text, labels.centers(text)
    if kind == "lexicon":
        return src.with_values(labels.translations(text)), torch.arange(len(src.values), device=src.device)
    linked_tokens, buckets = labels.jumps(text)
    return Ragged(buckets, text.src.linked_before[src.offsets]), linked_tokens


def _classes(links: LinkedCorpus, text: LinkedText, kind: str) -> tuple[Tensor, Tensor]:
    """Returns the classes of the src words, and of what a network of that kind predicts."""
    if links not in _rare_word_classes:
        _rare_word_classes[links] = (
            induce_classes(text.src.text, len(links.corpus.src_vocabulary), _RARE_WORD_CLASSES, 4),
            induce_classes(text.tgt.text, len(links.corpus.tgt_vocabulary), _RARE_WORD_CLASSES, 4),
        )
    src_classes, tgt_classes = _rare_word_classes[links]
    if kind == "jumps":
        return src_classes, src_classes.new_ones(RESERVED + labels.JUMP_BUCKETS**2)
    return src_classes, tgt_classes


def _trained(links: LinkedCorpus, kind: str, passes: float, seed: int) -> State:
    text = links.sample()
    targets, centers = _targets(kind, text)

    share_for_size = min(1, _TOKENS_FOR_ALL_PASSES / (len(centers) + len(targets))) ** 0.5
    share = _SHARE_OF_PASSES[kind] * share_for_size
    steps = _USUAL_STEPS * _SHARE_OF_PASSES[kind] ** 0.5
    size = int(_USUAL_PASSES * share * len(centers) / steps) // 128 * 128
    size = min(max(size, _LEAST_BATCH), _MOST_BATCH)

    classes = _classes(links, text, kind)
    units = _UNITS_FOR_LITTLE_TEXT if len(text.tgt.words) < _LITTLE_TEXT else UNITS
    src = text.src.text
    network = fit_network(kind, src, targets, centers, classes, passes * share, seed, text.weights, size, units)
    tables = network.state_dict() | {name: coarsened(weights) for name, weights in network.named_parameters()}
    return {"tables": dict(tables), "perplexities": network.perplexities}


def train_network(
    links: LinkedCorpus,
    kind: str,
    *,
    passes: float = _USUAL_PASSES,
    seed: int = 0,
    cache: FilePath | None = None,
) -> WindowNetwork:
    """Trains one of the phrase system's three networks. They need about 1,000 pairs to be of use.

    Args:
        kind: `words` predicts each tgt word, `lexicon` each src word's translation, and `jumps` the word order.
        passes: over the corpus. `lexicon` takes half as many and `jumps` a quarter, and a large corpus fewer.
        seed: for the first weights and the order of the examples.
        cache: a folder that keeps the result for a rerun.
    """
    require(kind in KINDS, f"kind must be one of {', '.join(KINDS)}, not {kind!r}")
    require_passes(passes)
    sizes = len(links.corpus.src_vocabulary), len(links.corpus.tgt_vocabulary)
    settings = float(passes), seed, sizes
    state = links.stages(cache).run(f"neural-{kind}", settings, lambda: _trained(links, kind, passes, seed))
    network = WindowNetwork.from_state(kind, state["tables"], state["perplexities"], seed)
    network.arguments = {f"train_network.{kind}.passes": float(passes), f"train_network.{kind}.seed": seed}
    return network
