"""Training the rescorer on a linked corpus."""

import math

import torch
from torch import Tensor

from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.neural import labels
from torch_smt.neural.adagrad import RowAdagrad
from torch_smt.neural.layers import Dropout, word_features
from torch_smt.neural.sampled_softmax import draw_negative_samples, self_normalized_loss
from torch_smt.neural.sentence_network import SentenceNetwork
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import log, progress
from torch_smt.tensors.ragged import Ragged, steps_of
from torch_smt.text.vocabulary import END, PAD, START

_WORDS_PER_STEP = 700
_DENSE_RATE, _TABLE_RATE, _DROPOUT = 0.003, 0.1, 0.25
_NORMALIZER_PENALTY = 0.5
_TOKENS_FOR_ALL_PASSES = 500_000


def _batches(lengths: Tensor, passes: float, generator: torch.Generator) -> list[Tensor]:
    """Shuffled, and each of sentences about as long. `lengths` lie on the host."""
    batches: list[Tensor] = []
    for _ in range(math.ceil(passes)):
        order = (lengths + 3 * torch.rand(len(lengths), generator=generator)).argsort()
        runs = steps_of(lengths[order] + 1, _WORDS_PER_STEP)
        batches += [order[runs[number]] for number in torch.randperm(len(runs), generator=generator).tolist()]
    return batches[: math.ceil(len(batches) * passes / math.ceil(passes))]


def _fit(network: SentenceNetwork, src: Ragged, tgt: Ragged, centers: Ragged, passes: float, seed: int) -> None:
    generator, lengths = torch.Generator().manual_seed(seed), (src.lengths.cpu(), tgt.lengths.cpu())
    batches, drop = _batches(lengths[1], passes, generator), Dropout(_DROPOUT, generator)
    drawn = draw_negative_samples(network.log_frequencies.exp().cpu(), len(batches), generator)
    samples, log_weights = (part.to(src.device) for part in drawn)
    by_row = RowAdagrad([network.src_embeddings, network.tgt_embeddings], _TABLE_RATE)
    layers = [*network.encoders.parameters(), *network.readers.parameters()]
    dense, losses = torch.optim.AdamW(layers, betas=(0.9, 0.98), weight_decay=0.05, fused=True), []
    for step, batch in enumerate(progress(batches, "rescorer")):
        (width, height), rows = (int(side[batch].max()) for side in lengths), batch.to(src.device)
        inputs = src.padded(rows, width).long(), torch.arange(len(rows), device=rows.device)
        with torch.enable_grad():
            readings = network.readings(*inputs, tgt.padded(rows, height).long(), centers.padded(rows, height), drop)
            wanted, outputs, pointing = (
                torch.cat([getattr(reading, name) for reading in readings]).flatten(0, 1)
                for name in ("wanted", "outputs", "pointing")
            )
            right = torch.linalg.vecdot(outputs, network.tgt_vectors(wanted)) + network.log_frequencies[wanted]
            biases = (network.log_frequencies + log_weights)[samples[step]]
            wrong = torch.addmm(biases, outputs, network.tgt_vectors(samples[step]).T)
            words, real = (
                self_normalized_loss(right, wrong, wanted, samples[step], _NORMALIZER_PENALTY),
                (wanted != PAD).float(),
            )
            ((words - pointing) @ real).backward()
        pace = min(1.0, (step + 1) / 30, 1.5 * (1 - step / len(batches)))
        by_row.rate, dense.param_groups[0]["lr"] = _TABLE_RATE * pace, _DENSE_RATE * pace
        by_row.step()
        dense.step()
        network.zero_grad()
        losses.append(words.detach() @ real / real.sum())
    spans = torch.stack(losses).tensor_split(min(20, len(losses)))
    network.perplexities = torch.stack([span.mean() for span in spans]).clamp(max=50).exp().tolist()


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
    require(0 < passes < math.inf, f"passes must be above 0, not {passes}")
    require(units > 0 and units % 2 == 0, f"units must be an even number above 0, not {units}")
    corpus = links.corpus

    def train() -> State:
        text = links.sample(thinned=True)
        src, tgt = text.src.text, text.tgt.text
        centers = tgt.with_values(labels.centers(text) - src.offsets[text.tgt.sentence])
        vocabularies = corpus.src_vocabulary, corpus.tgt_vocabulary
        counts = [torch.bincount(side.values, minlength=len(words)) for side, words in zip((src, tgt), vocabularies)]
        for side in counts:
            side[START], side[END] = 0, len(src)
        frequencies = counts[1].clamp(min=1).cpu()
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            features = list(map(word_features, vocabularies, counts))
            network = SentenceNetwork(features[0], features[1], (frequencies / frequencies.sum()).log(), units)
        share = min(1, _TOKENS_FOR_ALL_PASSES / len(tgt.values)) ** 0.5
        _fit(network.to(src.device), src, tgt, centers, passes * share, seed)
        log.info(f"rescorer: last training perplexity {network.perplexities[-1]:.2f}")
        return network.state()

    settings = float(passes), units, seed, len(corpus.tgt_vocabulary)
    return SentenceNetwork.from_state(links.stages(cache).run("rescorer", settings, train))
