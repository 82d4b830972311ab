"""Training the phrase system's networks on a linked corpus."""

import math
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.corpus.linked_text import LinkedText
from torch_smt.models.word_classes import induce_classes
from torch_smt.neural import labels
from torch_smt.neural.context import HISTORY, WINDOW
from torch_smt.neural.examples import Examples, word_tokens
from torch_smt.neural.network import KINDS, WindowNetwork
from torch_smt.neural.sampled_softmax import draw_negative_samples
from torch_smt.neural.step import Batch, Stepper
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import log, progress
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import RESERVED

EMBEDDING, UNITS = 48, 256
_LEAST_BATCH, _MOST_BATCH, _USUAL_PASSES, _USUAL_STEPS = 512, 16_384, 4, 800
"""Batches grow with the corpus, so as to fill a GPU. With half as many steps, dev BLEU falls."""
_DROPOUT_PER_PASS, _MOST_DROPOUT = 0.04, 0.3
_BLANKED = 0.1
"""The share of examples whose history is cut short, as it is when options are ranked before the search."""
_RARE_WORD_CLASSES = 100
_SHARE_OF_PASSES = {"words": 1.0, "lexicon": 0.5, "jumps": 0.25}
_TOKENS_FOR_ALL_PASSES = 700_000
"""A larger corpus needs fewer passes."""

_rare_word_classes: "WeakKeyDictionary[LinkedCorpus, list[Tensor]]" = WeakKeyDictionary()
"""For each side. The networks of one corpus share them."""


def _order(count: int, wanted: int, weights: Tensor | None, generator: torch.Generator) -> Tensor:
    """Shuffled passes, of which each keeps an example with the probability of its weight."""
    passes: list[Tensor] = []
    while sum(map(len, passes)) < wanted:
        order = torch.randperm(count, generator=generator)
        passes.append(order if weights is None else order[torch.rand(count, generator=generator) < weights[order]])
    return torch.cat(passes)


def _untrained(
    kind: str, tokens: tuple[Tensor, Tensor], frequencies: Tensor, generator: torch.Generator
) -> WindowNetwork:
    def normal(*shape: int, scale: float) -> Tensor:
        return (torch.randn(shape, generator=generator) * scale).to(frequencies.device)

    inputs = (WINDOW + HISTORY) * EMBEDDING
    tables = {
        "src_embeddings": normal(int(tokens[0].max()) + 1, EMBEDDING, scale=0.1),
        "tgt_embeddings": normal(len(frequencies), EMBEDDING, scale=0.1),
        "hidden": normal(inputs, UNITS, scale=inputs**-0.5),
        "hidden_bias": normal(UNITS, scale=inputs**-0.5),
        "output": normal(len(frequencies), UNITS, scale=0.01),
    }
    return WindowNetwork(
        kind, {"src_tokens": tokens[0], "tgt_tokens": tokens[1], "output_bias": frequencies.log(), **tables}
    )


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
) -> WindowNetwork:
    """`centers` gives each tgt token its src token. Random numbers come from the CPU, whatever the device."""
    (src_tokens, _), (tgt_tokens, tokens) = word_tokens(src, classes[0]), word_tokens(tgt, classes[1])
    examples, device = Examples.of(src, tgt, centers, (src_tokens, tgt_tokens)), src.device
    weights = None if weights is None else weights[examples.sentences].cpu()
    generator = torch.Generator().manual_seed(seed)
    steps = max(1, int(passes * (len(examples) if weights is None else float(weights.sum()))) // size)
    counts = torch.bincount(examples.tgt.take(examples.places), minlength=tokens) + 0.1
    network = _untrained(kind, (src_tokens, tgt_tokens), counts / counts.sum(), generator)
    stepper = Stepper(network, generator, min(_MOST_DROPOUT, _DROPOUT_PER_PASS * passes))
    samples, log_weights = (part.to(device) for part in draw_negative_samples(counts.cpu(), steps, generator))
    order = _order(len(examples), steps * size, weights, generator).to(device)
    known = (torch.arange(size, device=device) * (HISTORY / (_BLANKED * size))).long() * (kind != "jumps")
    hidden, log_weights, losses = torch.arange(HISTORY, device=device) >= known[:, None], log_weights[samples], []
    for step in progress(range(steps), f"neural {kind}"):
        inputs = examples.batch(order[step * size : (step + 1) * size], hidden)
        batch = Batch(*inputs, samples[step], log_weights[step])
        losses.append(stepper.step(batch, pace=min(1.0, 2 * (1 - step / steps))))
    spans = torch.stack(losses).tensor_split(min(20, steps))
    network.perplexities = torch.stack([span.mean() / size for span in spans]).clamp(max=50).exp().tolist()
    log.info(f"neural {kind}: {steps * size:,} examples, last training perplexity {network.perplexities[-1]:.2f}")
    return network


def _targets(kind: str, text: LinkedText) -> tuple[Ragged, Tensor]:
    """What a network predicts in each sentence, and the src token that each item belongs to."""
    src = text.src.text
    if kind == "words":
        return text.tgt.text, labels.centers(text)
    if kind == "lexicon":
        return src.with_values(labels.translations(text)), torch.arange(len(src.values), device=src.device)
    tokens, buckets = labels.jumps(text)
    return Ragged(buckets, text.src.linked_before[src.offsets]), tokens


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
    require(0 < passes < math.inf, f"passes must be above 0, not {passes}")
    sizes = len(links.corpus.src_vocabulary), len(links.corpus.tgt_vocabulary)

    def train() -> State:
        text = links.sample()
        if links not in _rare_word_classes:
            sides = zip((text.src.text, text.tgt.text), sizes)
            _rare_word_classes[links] = [induce_classes(*side, _RARE_WORD_CLASSES, 4) for side in sides]
        (src_classes, classes), (items, centers) = _rare_word_classes[links], _targets(kind, text)
        if kind == "jumps":
            classes = classes.new_ones(RESERVED + labels.JUMP_BUCKETS**2)
        share = _SHARE_OF_PASSES[kind] * min(1, _TOKENS_FOR_ALL_PASSES / (len(centers) + len(items))) ** 0.5
        size = int(_USUAL_PASSES * share * len(centers) / (_USUAL_STEPS * _SHARE_OF_PASSES[kind] ** 0.5))
        size = min(max(size // 128 * 128, _LEAST_BATCH), _MOST_BATCH)
        network = fit_network(
            kind, text.src.text, items, centers, (src_classes, classes), passes * share, seed, text.weights, size
        )
        return {"tables": dict(network.state_dict()), "perplexities": network.perplexities}

    state = links.stages(cache).run(f"neural-{kind}", (float(passes), seed, sizes), train)
    return WindowNetwork.from_state(kind, state["tables"], state["perplexities"], seed)
