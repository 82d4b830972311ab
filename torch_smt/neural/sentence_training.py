"""Training the rescorer on a linked corpus."""

import math

import torch
from torch import Tensor

from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.neural import labels
from torch_smt.neural.fitting import (
    RowAdagrad,
    Schedule,
    batches_by_length,
    fit,
    own_random_numbers,
    perplexities,
    require_passes,
)
from torch_smt.neural.layers import Dropout, word_features
from torch_smt.neural.sampled_softmax import draw_negative_samples, self_normalized_loss
from torch_smt.neural.sentence_network import Reading, SentenceNetwork
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import log
from torch_smt.tensors.adam import Adam
from torch_smt.tensors.ragged import Ragged, steps_of
from torch_smt.text.vocabulary import END, PAD, START, Vocabulary

_WORDS_PER_STEP = 700
_LAYER_RATE = 0.003
_TABLE_RATE = 0.1
_SCHEDULE = Schedule(rising_steps=30, falling_share=2 / 3)
_DROPOUT = 0.25
_NORMALIZER_PENALTY = 0.5
_TOKENS_FOR_ALL_PASSES = 500_000
"""A larger corpus needs fewer passes."""


def _word_counts(text: Ragged, vocabulary: Vocabulary) -> Tensor:
    counts = torch.bincount(text.values, minlength=len(vocabulary)).cpu()
    counts[START] = 0
    counts[END] = len(text)
    return counts


def _batches(lengths: Tensor, passes: float, generator: torch.Generator) -> list[Tensor]:
    """Returns the numbers of each batch's pairs, on the host."""

    def cut(order: Tensor) -> list[Tensor]:
        return [order[run] for run in steps_of(lengths[order] + 1, _WORDS_PER_STEP)]

    batches = batches_by_length(lengths, math.ceil(passes), 3, cut, generator)
    return batches[: math.ceil(len(batches) * passes / math.ceil(passes))]


def _fit_rescorer(
    network: SentenceNetwork, src: Ragged, tgt: Ragged, centers: Ragged, passes: float, seed: int
) -> None:
    generator = torch.Generator().manual_seed(seed)
    src_lengths, tgt_lengths = src.lengths.cpu(), tgt.lengths.cpu()
    batches = _batches(tgt_lengths, passes, generator)
    all_samples = draw_negative_samples(network.log_frequencies.exp(), len(batches), generator)
    dropout = Dropout(_DROPOUT, generator)
    word_losses = []

    def loss_of(step: int) -> Tensor:
        # 1. Read the pairs both ways, and lay all steps of both readings end to end: [steps] and [steps, units].
        rows = batches[step].to(src.device)
        src_width = int(src_lengths[batches[step]].max())
        tgt_width = int(tgt_lengths[batches[step]].max())
        readings = network.readings(
            src=src.padded(rows, src_width).long(),
            rows=torch.arange(len(rows), device=rows.device),
            tgt=tgt.padded(rows, tgt_width).long(),
            centers=centers.padded(rows, tgt_width),
            dropout=dropout,
        )
        steps = Reading(*(torch.cat(both).flatten(0, 1) for both in zip(*readings)))

        # 2. Score each step's word [steps] against the samples [steps, samples].
        samples = all_samples.at(step)
        wanted_scores = network.word_scores(steps.outputs, steps.wanted)
        sample_biases = network.log_frequencies[samples.tokens] + samples.log_weights
        sample_scores = torch.addmm(sample_biases, steps.outputs, network.tgt_vectors(samples.tokens).T)
        losses = self_normalized_loss(wanted_scores, sample_scores, steps.wanted, samples.tokens, _NORMALIZER_PENALTY)

        # 3. Sum the losses of words and of links over the steps that are not padding.
        is_real = (steps.wanted != PAD).float()
        word_losses.append(losses.detach() @ is_real / is_real.sum())
        return (losses - steps.pointing) @ is_real

    tables = RowAdagrad([network.src_embeddings, network.tgt_embeddings])
    layers = Adam([*network.encoders.parameters(), *network.readers.parameters()], (0.9, 0.98), weight_decay=0.05)
    fit("rescorer", range(len(batches)), loss_of, {tables: _TABLE_RATE, layers: _LAYER_RATE}, _SCHEDULE)
    network.perplexities = perplexities(torch.stack(word_losses))


def _trained(links: LinkedCorpus, passes: float, units: int, seed: int) -> State:
    text = links.sample(thinned=True)
    src, tgt = text.src.text, text.tgt.text
    centers = tgt.with_values(labels.centers(text) - src.offsets[text.tgt.sentence])

    src_words, tgt_words = links.corpus.src_vocabulary, links.corpus.tgt_vocabulary
    tgt_counts = _word_counts(tgt, tgt_words)
    src_features = word_features(src_words, _word_counts(src, src_words))
    tgt_features = word_features(tgt_words, tgt_counts)
    frequencies = tgt_counts.clamp(min=1).float()
    with own_random_numbers(seed):
        network = SentenceNetwork(src_features, tgt_features, (frequencies / frequencies.sum()).log(), units)

    share = min(1, _TOKENS_FOR_ALL_PASSES / len(tgt.values)) ** 0.5
    _fit_rescorer(network.to(src.device), src, tgt, centers, passes * share, seed)
    log.info(f"rescorer: last training perplexity {network.perplexities[-1]:.2f}")
    return network.state()


def train_rescorer(
    links: LinkedCorpus, *, passes: float = 8, units: int = 192, seed: int = 0, cache: FilePath | None = None
) -> SentenceNetwork:
    """Trains a `SentenceNetwork`, for a `PhraseSystem` to rescore its translations with.

    Args:
        passes: over the corpus; fewer on a large one.
        units: the width of its layers.
        seed: for the first weights and the order of the sentences.
        cache: a folder that keeps the result for a rerun.
    """
    require_passes(passes)
    require(units > 0 and units % 2 == 0, f"units must be an even number above 0, not {units}")
    settings = float(passes), units, seed, len(links.corpus.tgt_vocabulary)
    state = links.stages(cache).run("rescorer", settings, lambda: _trained(links, passes, units, seed))
    network = SentenceNetwork.from_state(state)
    network.arguments = {
        "train_rescorer.passes": float(passes),
        "train_rescorer.units": units,
        "train_rescorer.seed": seed,
    }
    return network
