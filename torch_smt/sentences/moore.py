"""The method of Moore (2002): lengths alone, then Model 1 from the surest pairs, then both where the first pass allows.

Each bead's probability is divided by that of its sentences taken alone, which every path has in common.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.models.base import Emissions, Expectation
from torch_smt.models.em import EM
from torch_smt.models.model1 import Model1
from torch_smt.models.translation_table import FLOOR
from torch_smt.runtime.errors import require
from torch_smt.sentences.band import Band, BeadPath, Borders, Points
from torch_smt.sentences.documents import Documents, words_of
from torch_smt.sentences.lattice import GAP_SHAPES, bead_posteriors, best_path, score_band
from torch_smt.sentences.word_evidence import WordEvidence
from torch_smt.tensors.lookup import SparseTable, pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import UNKNOWN, Vocabulary

SHAPES = (*GAP_SHAPES, (1, 1), (1, 2), (2, 1))
_PRIORS = (0.01, 0.01, 0.94, 0.02, 0.02)

# The first pass, by length.
_FIRST_RADIUS = 5
_MARGIN = 5
_MOST_POINTS = 2**25
_LEAST_SURVIVING = 1e-20
"""The second pass searches only the points to which the first gave more than this probability."""

# The word model.
_SURE = 0.99
_COMMON_WORDS = 5000
_PASSES = 4
_MOST_WORDS_IN_A_SENTENCE = 400


class PoissonLengths:
    """A bead's number of tgt words has a Poisson distribution, whose mean is in proportion to its src words."""

    def __init__(self, src: Ragged, tgt: Ragged) -> None:
        self._src_offsets = src.offsets
        self._tgt_offsets = tgt.offsets
        src_mean = max(1, len(src.values)) / max(1, len(src))
        tgt_mean = max(1, len(tgt.values)) / max(1, len(tgt))
        self._ratio = tgt_mean / src_mean

        # The observed distribution of one tgt sentence's length, and from it that of two: [lengths].
        lengths, counts = tgt.lengths.unique(return_counts=True)
        shares = counts.double() / len(tgt)
        of_one = shares.new_zeros(2 * max(lengths.tolist(), default=0) + 1).index_copy_(0, lengths, shares)
        summed_lengths = (lengths[:, None] + lengths).flatten()
        of_two = torch.zeros_like(of_one).index_add_(0, summed_lengths, shares.outer(shares).flatten())

        # By the number of tgt sentences, the terms that depend on the tgt length alone: that, and Poisson's factorial.
        log_factorials = torch.arange(1, len(of_one) + 1, device=of_one.device).double().lgamma()
        self._log_divisors = {
            size: (distribution.clamp(min=1e-300).log() + log_factorials).float()
            for size, distribution in ((1, of_one), (2, of_two))
        }

    def scores(self, i: Tensor, j: Tensor) -> Tensor:
        """Returns [points, shapes] the scores of the beads that end at those points. A gap has only its prior."""

        def words(offsets: Tensor, ends: Tensor, size: int) -> Tensor:
            return offsets.take(ends) - offsets.take((ends - size).clamp(min=0))

        means = {size: words(self._src_offsets, i, size).clamp(min=1) * self._ratio for size in (1, 2)}
        lengths = {size: words(self._tgt_offsets, j, size) for size in (1, 2)}
        columns = [torch.zeros_like(means[1])] * len(GAP_SHAPES)
        for src_size, tgt_size in SHAPES[len(GAP_SHAPES) :]:
            mean, length = means[src_size], lengths[tgt_size]
            columns.append(length * mean.log() - mean - self._log_divisors[tgt_size].take(length))
        return torch.stack(columns, 1) + means[1].new_tensor(_PRIORS).log()


class PrunedModel1(Model1):
    """Model 1 in which a link that is no likelier than chance gives its count to the null word."""

    def expect(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        expectation = super().expect(batch, emissions)
        kept = expectation.links * (expectation.links > 1 / (batch.tgt_lengths + 1))
        return replace(expectation, links=kept, null=expectation.null + (expectation.links - kept).sum(1))


@dataclass(frozen=True)
class _Words:
    """One side's sentences as word ids."""

    sentences: Ragged
    vocabulary: Vocabulary

    @classmethod
    def of(cls, documents: Documents) -> "_Words":
        text = documents.tokens(words_of)
        vocabulary = Vocabulary.of(text)
        return cls(vocabulary.encode(text).to(documents.borders.device), vocabulary)

    def common_in(self, training: Tensor) -> Ragged:
        """Returns all the sentences, with one id for the words that are not among the commonest of those rows."""
        words = self.sentences.values
        training_words = self.sentences.select(training).values
        counts = torch.bincount(training_words, minlength=max(len(self.vocabulary), _COMMON_WORDS))
        least_count = max(2, int(counts.topk(_COMMON_WORDS).values[-1]))
        return self.sentences.with_values(torch.where(counts[words] >= least_count, words, UNKNOWN))


@dataclass(frozen=True)
class _FirstPass:
    band: Band
    survives: Tensor  # [points]
    path: BeadPath


def _align_by_length(borders: Borders, lengths: PoissonLengths) -> _FirstPass:
    """Searches round the diagonal, and doubles a document's radius until its path is clear of the band's edge."""
    radius = torch.full_like(borders.src[1:], _FIRST_RADIUS)
    band = Band.diagonal(borders, radius)
    while True:
        scores = score_band(band, SHAPES, lengths.scores)
        posteriors = bead_posteriors(band, radius.new_tensor(SHAPES), scores, run_bonus=0.0).beads
        survives = posteriors.sum(1) > _LEAST_SURVIVING
        path = best_path(band, SHAPES, posteriors)
        cramped_documents = path.document[band.near_edge(path, _MARGIN)].unique()
        if not len(cramped_documents):
            return _FirstPass(band, survives, path)
        radius[cramped_documents] *= 2
        band = Band.diagonal(borders, radius)
        require(
            len(band) <= _MOST_POINTS,
            f"the documents stray too far from the diagonal for this method, which searches at most {_MOST_POINTS:,} "
            "points: use the default method",
        )


def _train_word_model(src: _Words, tgt: _Words, sure: BeadPath) -> WordEvidence:
    """Trains P(tgt word | src word) on 1-1 beads, and returns it as ratios to the tgt words' frequencies."""
    src_rows, tgt_rows = sure.starts
    src_text, tgt_text = src.common_in(src_rows), tgt.common_in(tgt_rows)
    # EM generates its first side from its second.
    pairs = EncodedBitext(tgt_text.select(tgt_rows), src_text.select(src_rows), tgt.vocabulary, src.vocabulary, sure.i)
    trainer = EM(pairs, smoothing=0)
    trainer.train(Model1(), 1)
    trainer.train(PrunedModel1(), _PASSES - 1)

    table = trainer.table.words.filtered(trainer.table.words.values > FLOOR)
    tgt_words, src_words = split_keys(table.keys)
    tgt_counts = torch.bincount(tgt_text.values, minlength=len(tgt.vocabulary))
    unigram = (tgt_counts / len(tgt_text.values)).clamp(min=FLOOR)
    ratios = SparseTable.summed(pair_keys(src_words, tgt_words), table.values / unigram[tgt_words])
    return WordEvidence.of(src_text, tgt_text, ratios, floors=FLOOR / unigram, null=trainer.table.null / unigram)


def _align_survivors(first: _FirstPass, lengths: PoissonLengths, words: WordEvidence) -> BeadPath:
    """Searches by lengths and words, through the points that survived the first pass."""
    # 1. Find where the survivors lie: [survivors].
    points = first.survives.nonzero()[:, 0]
    row = first.band.rows_of(points)
    document = first.band.document[row]
    survivors = Points(i=row - document, j=first.band.low[row] + points - first.band.offsets[row])

    # 2. Score the narrowest band that holds them and their beads, and forbid its other points.
    band = Band.around(first.band.borders, document, survivors, survivors, radius=2)
    shapes = points.new_tensor(SHAPES)
    scores = score_band(band, SHAPES, lambda i, j: lengths.scores(i, j) + words.gains(i, j, shapes))
    is_forbidden = torch.ones_like(scores[:, :1], dtype=torch.bool)
    is_forbidden.index_fill_(0, band.offsets[row] + survivors.j - band.low[row], False)
    scores.masked_fill_(is_forbidden, -1e9)
    return best_path(band, SHAPES, bead_posteriors(band, shapes, scores, run_bonus=0.0).beads)


def align_as_moore(src: Documents, tgt: Documents, with_words: bool) -> BeadPath:
    """Aligns by length, and then, if `with_words` and some beads are sure enough to learn from, by words too."""
    src_words, tgt_words = _Words.of(src), _Words.of(tgt)
    lengths = PoissonLengths(src_words.sentences, tgt_words.sentences)
    first = _align_by_length(Borders(src.borders, tgt.borders), lengths)

    path = first.path
    sure = path.select((path.src_size == 1) & (path.tgt_size == 1) & (path.probability >= _SURE))
    longer_side = torch.maximum(src_words.sentences.lengths[sure.starts.i], tgt_words.sentences.lengths[sure.starts.j])
    sure = sure.select(longer_side <= _MOST_WORDS_IN_A_SENTENCE)
    if not with_words or not len(sure):
        return path
    return _align_survivors(first, lengths, _train_word_model(src_words, tgt_words, sure))
