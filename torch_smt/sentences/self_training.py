"""The default method: align, learn from the sure beads, and align again."""

from torch import Tensor

from torch_smt.runtime.progress import log
from torch_smt.sentences.band import Band, BeadPath
from torch_smt.sentences.band_search import SURE, find_band, fit_within, search_again, search_widening
from torch_smt.sentences.bead_model import LIKE_SENTENCE_COUNTS
from torch_smt.sentences.comparison import Comparison, Knowledge
from torch_smt.sentences.lattice import search
from torch_smt.sentences.moves import Moves, with_moves, without_moved
from torch_smt.sentences.piece_evidence import PieceEvidence
from torch_smt.sentences.texts import Texts

_MOST_SENTENCE_RATIO = 3.0
"""No translation cuts its sentences so much shorter."""
_FEWEST_TO_LEARN_FROM = 15
_NEGLIGIBLE_DOUBT = 0.003
"""Learning stops once no greater share of the beads is unsure."""
_MUCH_MOVED = 0.1
"""If more of the pairs are out of order, the alignment in order has learned too little of the text."""
_MOST_FRESH_STARTS = 3
_LEAST_MATCH_FOR_PIECES = 0.3
"""With a lower one, the encoder hardly knows one of the languages."""
_LAST_RADIUS = 3
_ROUNDS = 5
_ROUNDS_WHEN_LARGE = 3
_LARGE = 3000
"""From this many src sentences on, the first round already teaches most of the words."""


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
    for _ in range(_MOST_FRESH_STARTS):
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
        path = _settled_by_pieces(without_moved(comparison, found.moved), found.path, texts.pieces)
        found = found._replace(path=path)
    return comparison, found
