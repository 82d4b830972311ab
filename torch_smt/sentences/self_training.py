"""The default method: align, learn from the sure beads, and align again."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.runtime.progress import log
from torch_smt.sentences.band import Band, BeadPath
from torch_smt.sentences.band_search import SURE, find_band, fit_within, search_again, search_widening
from torch_smt.sentences.bead_model import LIKE_SENTENCE_COUNTS, BeadModel
from torch_smt.sentences.comparison import Comparison, Knowledge
from torch_smt.sentences.documents import Documents
from torch_smt.sentences.lattice import search
from torch_smt.sentences.moves import Moves, with_moves, without_moved
from torch_smt.sentences.passages import Passages
from torch_smt.sentences.piece_evidence import PieceEvidence
from torch_smt.sentences.sentence_encoder import Vectors
from torch_smt.sentences.shared_lexicon import KnownPair, SharedLexicon
from torch_smt.sentences.vector_evidence import FIRST_MATCH, centred
from torch_smt.tensors.ragged import Ragged

_MOST_SENTENCE_RATIO = 3.0
"""No translation cuts its sentences so much shorter."""
_FEWEST_TO_LEARN_FROM = 15
_NEGLIGIBLE_DOUBT = 0.003
"""Learning stops once no greater share of the beads is unsure."""
_MUCH_MOVED = 0.1
"""If more of the pairs are out of order, the alignment in order has learned too little of the text."""
_LEAST_MATCH_FOR_PIECES = 0.3
"""With a lower one, the encoder hardly knows one of the languages."""
_LAST_RADIUS = 3
_ROUNDS = 5
_ROUNDS_WHEN_LARGE = 3
_LARGE = 3000
"""From this many src sentences on, the first round already teaches most of the words."""


def _passages(documents: Documents, stems: Ragged, vectors: Sequence[Vectors]) -> Passages:
    lengths = documents.characters().clamp(min=1)
    costs = torch.zeros_like(lengths, dtype=torch.float32)
    wholes = centred(torch.stack([one.whole for one in vectors]).to(lengths.device)) if vectors else None
    return Passages(documents.borders, lengths, documents.endings, stems, costs, wholes)


@dataclass(frozen=True)
class Texts:
    """Both sides' documents, and the lexicon that has numbered their stems."""

    src: Passages
    tgt: Passages
    lexicon: SharedLexicon
    pieces: PieceEvidence

    @classmethod
    def of(
        cls,
        src: Documents,
        tgt: Documents,
        known: Iterable[KnownPair],
        src_vectors: Sequence[Vectors],
        tgt_vectors: Sequence[Vectors],
    ) -> "Texts":
        """There are no vectors if there is no encoder."""
        lexicon = SharedLexicon(src, tgt, known)
        src_stems, tgt_stems = lexicon.stems
        pieces = PieceEvidence([one.pieces for one in src_vectors], [one.pieces for one in tgt_vectors])
        return cls(_passages(src, src_stems, src_vectors), _passages(tgt, tgt_stems, tgt_vectors), lexicon, pieces)

    def guesses(self, sentence_ratio: float) -> list[Knowledge]:
        """Returns what may be assumed before any alignment. An encoder either knows both languages, or does not."""
        matches = [0.0] if self.src.vectors is None else [FIRST_MATCH, 0.0]
        return [Knowledge(BeadModel(self.src, self.tgt, sentence_ratio), self.lexicon, match) for match in matches]


def _first_guesses(texts: Texts) -> list[Knowledge]:
    """A side that has many more sentences has either cut them shorter, or has text of its own."""
    counted = len(texts.tgt.lengths) / len(texts.src.lengths)
    imbalance = max(counted, 1 / counted)
    sentence_ratios = [counted] if imbalance < _MOST_SENTENCE_RATIO else []
    if imbalance > LIKE_SENTENCE_COUNTS:
        sentence_ratios.append(1.0)
    return [guess for sentence_ratio in sentence_ratios for guess in texts.guesses(sentence_ratio)]


def _first_alignment(texts: Texts) -> tuple[Comparison, BeadPath]:
    """Aligns by the guess that fits best."""
    comparisons = [Comparison(guess, texts.src, texts.tgt) for guess in _first_guesses(texts)]
    best = comparisons[0]
    band = find_band(best)
    if len(comparisons) > 1:
        best = max(comparisons, key=lambda comparison: float(fit_within(band, comparison).log_ratios.sum()))
    if best.knowledge.match != comparisons[0].knowledge.match:  # the vectors have misled the search for the band
        band = find_band(best)
    return best, search_widening(band, best)


def learn(comparison: Comparison, path: BeadPath) -> Comparison | None:
    """Returns the comparison after it has learned from a path, or None if that has too few sure beads."""
    sure = path.select(path.is_pair & (path.probability > SURE))
    if len(sure) < _FEWEST_TO_LEARN_FROM:
        return None
    return comparison.learned_from(path, sure)


def align_in_order(texts: Texts) -> tuple[Comparison, BeadPath]:
    """Aligns by what the lexicon knows at first, then learns from that and aligns again."""
    comparison, path = _first_alignment(texts)
    rounds = _ROUNDS if len(texts.src.lengths) < _LARGE else _ROUNDS_WHEN_LARGE
    for number in range(1, rounds):
        if number > 1 and int((path.probability < SURE).sum()) < _NEGLIGIBLE_DOUBT * len(path):
            break
        learned = learn(comparison, path)
        if number > 1 and not learned:
            break
        log.info(f"aligning sentences, round {number + 1}")
        comparison = learned or comparison
        # The first words that are learned may show a quite different way, so the band is found afresh once.
        path = search_again(path, comparison, afresh=number == 1)
    return comparison, path


def _settled_by_pieces(comparison: Comparison, path: BeadPath, pieces: PieceEvidence) -> BeadPath:
    """Searches once more, near the path, with the encoder's pieces as further evidence."""
    shapes = path.i.new_tensor(comparison.shapes)

    def scores(i: Tensor, j: Tensor) -> Tensor:
        return comparison.scores(i, j) + pieces.gains(i, j, shapes)

    return search(Band.along(comparison.borders, path, _LAST_RADIUS), comparison.shapes, scores, comparison.run_bonus)


def align_in_any_order(texts: Texts) -> tuple[Comparison, Moves]:
    """Aligns in order, and finds what was moved. If that is much, it learns from those beads too, and starts again."""
    comparison, path = align_in_order(texts)
    found = with_moves(comparison, path)
    learned_moves = 0
    for _ in range(_ROUNDS_WHEN_LARGE):
        beads = found.path.plus(found.moved)
        if len(found.moved) - learned_moves <= _MUCH_MOVED * int(beads.is_pair.sum()):
            break
        learned = learn(comparison, beads)
        if not learned:
            break
        comparison = learned
        learned_moves = len(found.moved)
        found = with_moves(comparison, search_again(found.path, comparison, afresh=True))
    if comparison.knowledge.match > _LEAST_MATCH_FOR_PIECES:
        found = found._replace(
            path=_settled_by_pieces(without_moved(comparison, found.moved), found.path, texts.pieces)
        )
    return comparison, found
