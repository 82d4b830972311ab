"""The method of Moore (2002): lengths alone, then Model 1 from the surest pairs, then both where the first pass allows.

Each bead's probability is divided by that of its sentences taken alone, which every path has in common.
"""

from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.models.base import Emissions, Expectation
from torch_smt.models.em import EM
from torch_smt.models.model1 import Model1
from torch_smt.models.translation_table import FLOOR
from torch_smt.runtime.progress import log
from torch_smt.sentences.band import Band, Borders, Path
from torch_smt.sentences.documents import Documents, words_of
from torch_smt.sentences.lattice import bead_posteriors, best_path, score_band
from torch_smt.sentences.word_evidence import WordEvidence
from torch_smt.tensors.lookup import SparseTable, pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import UNKNOWN, Vocabulary

SHAPES = ((1, 0), (0, 1), (1, 1), (1, 2), (2, 1))
PRIORS = (0.01, 0.01, 0.94, 0.02, 0.02)
SURE = 0.99
MAX_POINTS = 2**25
_FIRST_RADIUS, _MARGIN = 5, 5
_WORDS, _PASSES = 5000, 4
_LONGEST_PAIR = 400
_SURVIVAL = 1e-20


class PoissonLengths:
    def __init__(self, src: Ragged, tgt: Ragged) -> None:
        self.src, self.tgt = src.offsets, tgt.offsets
        self.ratio = (max(1, len(tgt.values)) / max(1, len(tgt))) / (max(1, len(src.values)) / max(1, len(src)))
        lengths, counts = tgt.lengths.unique(return_counts=True)
        shares = counts.double() / len(tgt)
        one = shares.new_zeros(2 * max(lengths.tolist(), default=0) + 1).index_copy_(0, lengths, shares)
        two = torch.zeros_like(one).index_add_(
            0, (lengths[:, None] + lengths).flatten(), shares.outer(shares).flatten()
        )
        factorials = torch.arange(1, len(one) + 1, device=one.device).double().lgamma()
        self._divisors = [(table.clamp(min=1e-300).log() + factorials).float() for table in (one, two)]

    def __call__(self, i: Tensor, j: Tensor) -> Tensor:
        means = [(self.src.take(i) - self.src.take((i - n).clamp(min=0))).clamp(min=1) * self.ratio for n in (1, 2)]
        lengths = [self.tgt.take(j) - self.tgt.take((j - n).clamp(min=0)) for n in (1, 2)]
        columns = [
            lengths[b - 1] * means[a - 1].log() - means[a - 1] - self._divisors[b - 1].take(lengths[b - 1])
            if a and b
            else i * 0.0
            for a, b in SHAPES
        ]
        return torch.stack(columns, 1) + means[0].new_tensor(PRIORS).log()


class PrunedModel1(Model1):
    """A count no greater than chance would give goes to the null word."""

    def expect(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        expectation = super().expect(batch, emissions)
        kept = expectation.links * (expectation.links > 1 / (batch.tgt_lengths + 1))
        return replace(expectation, links=kept, null=expectation.null + (expectation.links - kept).sum(1))


def _words(documents: Documents) -> tuple[Ragged, Vocabulary]:
    text = documents.tokens(words_of)
    vocabulary = Vocabulary.of(text)
    return vocabulary.encode(text).to(documents.borders.device), vocabulary


def _common_words(text: Ragged, vocabulary: Vocabulary, training: Tensor) -> tuple[Ragged, Vocabulary]:
    """All but about the 5,000 commonest words of the training sentences become one."""
    counts = torch.bincount(text.select(training).values, minlength=max(len(vocabulary), _WORDS))
    least = max(2, int(counts.topk(_WORDS).values[-1]))
    return text.with_values(torch.where(counts[text.values] >= least, text.values, UNKNOWN)), vocabulary


def _by_length(borders: Borders, lengths: PoissonLengths) -> tuple[Band, Tensor, Path]:
    """The last band, which of its points survive, and its best path."""
    radius = torch.full_like(borders[0][1:], _FIRST_RADIUS)
    band = Band.diagonal(borders, radius)
    while True:
        posteriors = bead_posteriors(band, radius.new_tensor(SHAPES), score_band(band, SHAPES, lengths), 0.0)
        survivors, path = posteriors.sum(1) > _SURVIVAL, best_path(band, SHAPES, posteriors)
        cramped = path.document[band.near_edge(path, _MARGIN)].unique()
        radius[cramped] *= 2
        wider = Band.diagonal(borders, radius)
        if not len(cramped) or len(wider) > MAX_POINTS:
            if len(cramped):
                log.warning(
                    "the documents stray too far from the diagonal for this method: the default one can follow them"
                )
            return band, survivors, path
        band = wider


def _word_model(src: tuple[Ragged, Vocabulary], tgt: tuple[Ragged, Vocabulary], sure: Path) -> WordEvidence:
    src, tgt = _common_words(*src, sure.i - 1), _common_words(*tgt, sure.j - 1)
    trainer = EM(
        EncodedBitext(tgt[0].select(sure.j - 1), src[0].select(sure.i - 1), tgt[1], src[1], sure.i), smoothing=0
    )
    trainer.train(Model1(), 1)
    trainer.train(PrunedModel1(), _PASSES - 1)
    table = trainer.table.words.filtered(trainer.table.words.values > FLOOR)
    generated, conditioning = split_keys(table.keys)
    unigram = (torch.bincount(tgt[0].values, minlength=len(tgt[1])) / len(tgt[0].values)).clamp(min=FLOOR)
    ratios = SparseTable.summed(pair_keys(conditioning, generated), table.values / unigram[generated])
    return WordEvidence.of(src[0], tgt[0], ratios, FLOOR / unigram, trainer.table.null / unigram)


def align_as_moore(src: Documents, tgt: Documents, with_words: bool) -> Path:
    borders, (src_words, tgt_words) = (src.borders, tgt.borders), map(_words, (src, tgt))
    lengths = PoissonLengths(src_words[0], tgt_words[0])
    band, survivors, path = _by_length(borders, lengths)
    sure = path.select((path.src_size == 1) & (path.tgt_size == 1) & (path.probability >= SURE))
    sure = sure.select(
        torch.maximum(src_words[0].lengths[sure.i - 1], tgt_words[0].lengths[sure.j - 1]) <= _LONGEST_PAIR
    )
    if not with_words or not len(sure.i):
        return path
    words, shapes = _word_model(src_words, tgt_words, sure), path.i.new_tensor(SHAPES)
    points = survivors.nonzero()[:, 0]
    row = torch.searchsorted(band.offsets, points, right=True) - 1
    document = band.document[row]
    i, j = row - document, band.low[row] + points - band.offsets[row]
    narrow = Band.around(borders, document, (i, j), (i, j), 2)
    scores = score_band(narrow, SHAPES, lambda i, j: lengths(i, j) + words.gains(i, j, shapes))
    dropped = torch.ones_like(scores[:, :1], dtype=torch.bool).index_fill_(
        0, narrow.offsets[row] + j - narrow.low[row], False
    )
    return best_path(narrow, SHAPES, bead_posteriors(narrow, shapes, scores.masked_fill_(dropped, -1e9), 0.0))
