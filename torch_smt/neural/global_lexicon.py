"""Which tgt words a whole src sentence calls for, wherever they stand (Mauser, Hasan and Ney 2009), at a low rank.

P(word | sentence) = P(word) exp(gain), and gain = tgt_vectors[word] · sum of src_vectors / √length + bias[word].
Training keeps that normalised, so that decoding needs no softmax. It uses no links, and so has none of their errors.
In training, a batch's softmax is over its own words, each weighted by its chance of being there.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.neural.fitting import RowAdagrad, coarsened, fit, require_passes
from torch_smt.neural.layers import random_weights, word_features
from torch_smt.neural.sampled_softmax import NORMALIZER_PENALTY, log_normalizers
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.movable import Movable
from torch_smt.runtime.stages import Stages
from torch_smt.runtime.transfer import sent
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged, spread
from torch_smt.text.vocabulary import UNKNOWN, Vocabulary, known_ids

RANK = 128
_USUAL_PASSES = 8
_USUAL_STEPS = 200
_LEAST_BATCH = 64
_MOST_BATCH = 768
_RATE = 0.05
_WORD_DROPOUT = 0.4


def word_shares(is_read: Tensor) -> Tensor:
    """Returns [batch, words] what each word counts for in its sentence's vector."""
    counts = is_read.float()
    return counts / counts.sum(1, keepdim=True).clamp(min=1).sqrt()


@dataclass(frozen=True, eq=False, repr=False)
class GlobalLexicon(Movable):
    """How much likelier a whole src sentence makes each tgt word, from `train_global_lexicon`.

    Attributes:
        src_vectors: [src words, 128].
        tgt_vectors: [tgt words, 128].
        bias: [tgt words].
    """

    src_vectors: Tensor
    tgt_vectors: Tensor
    bias: Tensor
    arguments: dict[str, Any] = field(default_factory=dict)  # of the stage that trained it, for a system's provenance

    def __repr__(self) -> str:
        words = f"src_words={len(self.src_vectors)}, tgt_words={len(self.tgt_vectors)}"
        return f"GlobalLexicon({words}, rank={self.src_vectors.shape[1]})"

    def sentence_vectors(self, words: Tensor) -> Tensor:
        """Returns [batch, 128] for src ids [batch, words], padded with 0."""
        words = known_ids(words, len(self.src_vectors))
        shares = word_shares(words > UNKNOWN)
        return torch.nn.functional.embedding_bag(words, self.src_vectors, mode="sum", per_sample_weights=shares)

    def gains(self, words: Tensor) -> Tensor:
        """Returns [batch, tgt words] log P(word | sentence) less log P(word), for src ids as above."""
        return torch.addmm(self.bias, self.sentence_vectors(words), self.tgt_vectors.T)

    def state(self) -> State:
        return {"src_vectors": self.src_vectors, "tgt_vectors": self.tgt_vectors, "bias": self.bias}

    @classmethod
    def from_state(cls, state: State) -> "GlobalLexicon":
        model = cls(**state)
        # The CPU kernel reads these rows without checking.
        fits = model.tgt_vectors.shape == (len(model.bias), model.src_vectors.shape[1]) and len(model.bias) > UNKNOWN
        require(fits, "the global lexicon's tables do not fit together")
        return model


class _WordVectors:
    """In training, a word's vector is the sum of three rows: its own, and those of its first and last letters."""

    def __init__(self, words: Vocabulary, scale: float, generator: torch.Generator, device: torch.device) -> None:
        self._features = word_features(words, counts=torch.full((len(words),), 2))
        rows = random_weights(int(self._features.max()) + 1, RANK, scale=scale, generator=generator)
        self.table = rows.to(device).requires_grad_()

    def of(self, words: Tensor) -> Tensor:
        """Returns [words, RANK], for ids on the host."""
        return embedding_bag(sent(self._features[words], self.table.device), self.table, mode="sum", sparse=True)

    @torch.no_grad()
    def of_all_words(self) -> Tensor:
        return self.of(torch.arange(len(self._features)))


class _Bags(NamedTuple):
    """A batch of sentences as bags of words."""

    words: Tensor  # [words] the batch's distinct words, on the host
    counts: Tensor  # [batch, words] what each counts for in each sentence, on the device

    @classmethod
    def of(cls, sentences: Tensor, words: Tensor, counts: Tensor, size: int, device: torch.device) -> "_Bags":
        """Takes each token's sentence, word and count, on the host."""
        distinct, columns = words.unique(return_inverse=True)
        summed = torch.zeros(size, len(distinct), dtype=torch.float32, device=device)
        summed.view(-1).index_add_(0, sent(sentences * len(distinct) + columns, device), sent(counts, device))
        return cls(distinct, summed)


def _without_repeats(text: Ragged) -> Ragged:
    sentences, words = split_keys(pair_keys(spread(text.lengths)[0], text.values).unique())
    return Ragged.from_lengths(words, torch.bincount(sentences, minlength=len(text)))


def bag_loss(scores: Tensor, is_present: Tensor) -> Tensor:
    """Returns the self-normalised loss, summed over the words present. Both arguments are float [batch, words]."""
    log_normalizer = log_normalizers(scores)
    for_each_word = log_normalizer + NORMALIZER_PENALTY * log_normalizer.square()
    return for_each_word @ is_present.sum(1) - scores.flatten() @ is_present.flatten()


def _batches(corpus: EncodedCorpus, passes: float, generator: torch.Generator) -> Tensor:
    """Returns [steps, batch] numbers of pairs, from shuffled passes."""
    rows = corpus.pairs.thinned(corpus.used.nonzero()[:, 0])
    size = min(max(_USUAL_PASSES * len(rows) // _USUAL_STEPS, _LEAST_BATCH), _MOST_BATCH, len(rows))
    steps = math.ceil(passes * min(len(rows) / size, _USUAL_STEPS / _USUAL_PASSES))
    shuffles = [torch.randperm(len(rows), generator=generator) for _ in range(math.ceil(steps * size / len(rows)))]
    return rows[torch.cat(shuffles)[: steps * size]].view(steps, size)


def _trained(corpus: EncodedCorpus, passes: float, seed: int) -> State:
    device = corpus.device
    generator = torch.Generator().manual_seed(seed)
    batches = _batches(corpus, passes, generator)
    steps, size = batches.shape
    src_vectors = _WordVectors(corpus.src_vocabulary, 0.03, generator, device)
    tgt_vectors = _WordVectors(corpus.tgt_vocabulary, 0.01, generator, device)
    bias = torch.zeros(len(corpus.tgt_vocabulary), dtype=torch.float32, device=device, requires_grad=True)

    # A word's score starts from log P(word). A batch holds only some words, so each stands for 1 / P(it is there).
    all_tgt = _without_repeats(corpus.pairs.tgt.select(batches.flatten()))
    counts = torch.bincount(all_tgt.values, minlength=len(bias)).double()
    chances_in_a_batch = 1 - (1 - counts / batches.numel()) ** size
    priors = sent((counts / counts.sum() / chances_in_a_batch).log().float(), device)

    def loss_of(step: int) -> Tensor:
        # 1. The sentences' vectors [batch, RANK], from the src words that dropout leaves.
        src = corpus.pairs.src.padded(batches[step])
        is_read = (src > UNKNOWN) & (torch.rand(src.shape, generator=generator, dtype=torch.float32) >= _WORD_DROPOUT)
        read = _Bags.of(is_read.nonzero()[:, 0], src[is_read], word_shares(is_read)[is_read], size, device)
        sentences = read.counts @ src_vectors.of(read.words)

        # 2. The scores [batch, words] of all the tgt words in the batch.
        tgt = all_tgt.run(slice(step * size, (step + 1) * size))
        ones = torch.ones(len(tgt.values), dtype=torch.float32)
        wanted = _Bags.of(spread(tgt.lengths)[0], tgt.values, ones, size, device)
        words = sent(wanted.words, device)
        biases = bias.gather(0, words, sparse_grad=True) + priors[words]
        return bag_loss(torch.addmm(biases, sentences, tgt_vectors.of(wanted.words).T), wanted.counts)

    fit("global lexicon", range(steps), loss_of, {RowAdagrad([src_vectors.table, tgt_vectors.table, bias]): _RATE})
    is_seen = sent(counts > 0, device)
    model = GlobalLexicon(src_vectors.of_all_words(), tgt_vectors.of_all_words() * is_seen[:, None], bias)
    return {name: coarsened(table) for name, table in model.state().items()}


def train_global_lexicon(
    corpus: EncodedCorpus, *, passes: float = _USUAL_PASSES, seed: int = 0, cache: FilePath | None = None
) -> GlobalLexicon:
    """Learns which tgt words a whole src sentence calls for. It needs about 1,000 pairs to be of use.

    Args:
        passes: over the corpus; fewer if it has over 20,000 pairs.
        seed: for the first weights and the order of the pairs.
        cache: a folder that keeps the result for a rerun.
    """
    require_passes(passes)
    vocabularies = corpus.src_vocabulary, corpus.tgt_vocabulary
    stages = Stages(cache, corpus.device, corpus.pairs.content, corpus.used, *vocabularies)
    state = stages.run("global-lexicon", (float(passes), seed), lambda: _trained(corpus, passes, seed))
    arguments = {"train_global_lexicon.passes": float(passes), "train_global_lexicon.seed": seed}
    return replace(GlobalLexicon.from_state(state), arguments=arguments)
