"""Training the global lexicon. A batch's softmax is over its own words, each weighted by its chance of being there."""

import math

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.neural.adagrad import RowAdagrad
from torch_smt.neural.global_lexicon import GlobalLexicon, word_shares
from torch_smt.neural.layers import word_features
from torch_smt.neural.sampled_softmax import LEAST_LOG_SHARE
from torch_smt.neural.step import NORMALIZER_PENALTY
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import progress
from torch_smt.runtime.stages import Stages
from torch_smt.runtime.transfer import sent
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged, spread
from torch_smt.text.vocabulary import UNKNOWN, Vocabulary

RANK = 128
_USUAL_PASSES, _USUAL_STEPS, _LEAST_BATCH, _MOST_BATCH = 8, 200, 64, 768
_RATE, _DROPOUT = 0.05, 0.4
_FIRST_SCALES = 0.03, 0.01


class _Table:
    """A word's vector is the sum of three rows: its own, and those of its first and last letters."""

    def __init__(self, words: Vocabulary, scale: float, generator: torch.Generator, device: torch.device) -> None:
        self._features = word_features(words, torch.full((len(words),), 2))
        self._rows = (torch.randn(int(self._features.max()) + 1, RANK, generator=generator) * scale).to(device)
        self._optimizer = RowAdagrad([self._rows], _RATE)

    def read(self, words: Tensor | slice) -> Tensor:
        self._last_read = sent(self._features[words], self._rows.device)
        return embedding_bag(self._last_read, self._rows, mode="sum")

    def learn(self, gradients: Tensor, rate: float) -> None:
        """For the words that were read last."""
        self._optimizer.rate = rate
        self._optimizer.update(self._rows, self._last_read.view(-1), gradients[:, None].expand(-1, 3, -1))


def slopes_of(logits: Tensor, present: Tensor) -> Tensor:
    """The gradient of the present words' losses, each with a penalty on the log normaliser. It uses `logits` up."""
    tops = logits.amax(1, keepdim=True)
    shares = logits.sub_(tops).clamp_(min=LEAST_LOG_SHARE).exp_()
    totals = shares.sum(1, keepdim=True)
    pull = totals.log().add_(tops).mul_(2 * NORMALIZER_PENALTY).add_(1)
    return shares.mul_(pull.mul_(present.sum(1, keepdim=True)).div_(totals)).sub_(present)


def _bags(rows: Tensor, words: Tensor, values: Tensor, size: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """A batch's distinct words, on the host, and [size, those] the sums of their values."""
    distinct, columns = words.unique(return_inverse=True)
    bags = torch.zeros(size, len(distinct), device=device)
    bags.view(-1).index_add_(0, sent(rows * len(distinct) + columns, device), sent(values, device))
    return distinct, bags


def _fit(corpus: EncodedCorpus, order: Tensor, generator: torch.Generator) -> GlobalLexicon:
    """`order` is [steps, batch] pairs. Batches and random numbers come from the CPU, whatever the device."""
    device, (steps, size), tgt = corpus.device, order.shape, corpus.pairs.tgt.select(order.flatten())
    inputs, outputs = (
        _Table(words, scale, generator, device)
        for words, scale in zip((corpus.src_vocabulary, corpus.tgt_vocabulary), _FIRST_SCALES)
    )
    pairs, words = split_keys(pair_keys(spread(tgt.lengths)[0], tgt.values).unique())
    tgt = Ragged.from_lengths(words, torch.bincount(pairs, minlength=len(tgt)))
    counts = torch.bincount(words, minlength=len(corpus.tgt_vocabulary)).double()
    offsets = (counts / counts.sum() / (1 - (1 - counts / order.numel()) ** size)).log().float()
    bias = torch.zeros(len(counts), device=device)
    optimizer = RowAdagrad([bias], _RATE)
    for step in progress(range(steps), "global lexicon"):
        src, own = corpus.pairs.src.padded(order[step]), tgt.run(slice(step * size, (step + 1) * size))
        is_read = (src > UNKNOWN) & (torch.rand(src.shape, generator=generator) >= _DROPOUT)
        read, bags = _bags(is_read.nonzero()[:, 0], src[is_read], word_shares(is_read)[is_read], size, device)
        wanted, present = _bags(spread(own.lengths)[0], own.values, torch.ones(len(own.values)), size, device)
        sentences, vectors, ids = bags @ inputs.read(read), outputs.read(wanted), sent(wanted, device)
        slopes = slopes_of(torch.addmm(bias[ids] + sent(offsets[wanted], device), sentences, vectors.T), present)
        optimizer.rate = _RATE * min(1.0, 2 * (1 - step / steps))
        inputs.learn(bags.T @ (slopes @ vectors), optimizer.rate)
        outputs.learn(slopes.T @ sentences, optimizer.rate)
        optimizer.update(bias, ids, slopes.sum(0))
    is_seen = sent(counts > 0, device)
    return GlobalLexicon(inputs.read(slice(None)), outputs.read(slice(None)) * is_seen[:, None], bias)


def train_global_lexicon(
    corpus: EncodedCorpus, *, passes: float = _USUAL_PASSES, seed: int = 0, cache: FilePath | None = None
) -> GlobalLexicon:
    """Learns which tgt words a whole src sentence calls for. It needs about 1,000 pairs to be of use.

    Args:
        passes: over the corpus; fewer if it has over 20,000 pairs.
        seed: for the first weights and the order of the pairs.
        cache: a folder that keeps the result for a rerun.
    """
    require(0 < passes < math.inf, f"passes must be above 0, not {passes}")

    def train() -> GlobalLexicon:
        rows, generator = corpus.pairs.thinned(corpus.used.nonzero()[:, 0]), torch.Generator().manual_seed(seed)
        size = min(max(_USUAL_PASSES * len(rows) // _USUAL_STEPS, _LEAST_BATCH), _MOST_BATCH, len(rows))
        steps = math.ceil(passes * min(len(rows) / size, _USUAL_STEPS / _USUAL_PASSES))
        shuffles = [torch.randperm(len(rows), generator=generator) for _ in range(math.ceil(steps * size / len(rows)))]
        return _fit(corpus, rows[torch.cat(shuffles)[: steps * size]].view(steps, size), generator)

    stages = Stages(
        cache, corpus.device, corpus.pairs.content, corpus.used, corpus.src_vocabulary, corpus.tgt_vocabulary
    )
    return GlobalLexicon.from_state(stages.run("global-lexicon", (float(passes), seed), lambda: train().state()))
