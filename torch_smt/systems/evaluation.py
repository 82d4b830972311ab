"""Scoring a system on a test set, with the 1990 paper's split of its failures."""

from dataclasses import dataclass

from torch_smt.corpus.bitext import Bitext
from torch_smt.metrics.translation import TranslationScores, score_translations, tidy
from torch_smt.systems.translator import Translator

_ROUNDING = 1e-3


@dataclass(frozen=True)
class Evaluation:
    scores: TranslationScores
    search_errors: int  # the model scores the reference above the output
    model_errors: int  # any other output that is not the reference

    def __str__(self) -> str:
        total = self.scores.sentences
        errors = {"search errors": self.search_errors, "model errors": self.model_errors}
        return "\n".join([str(self.scores), *(f"{name}\t{n}\t{n / total:.1%}" for name, n in errors.items())])


def evaluate(system: Translator, test: Bitext, *, beam: int | None = None) -> Evaluation:
    """Translate `test.src`, score the result, and tell search errors from model errors."""
    best = [found[0] for found in system.nbest(test.src, beam=beam)]
    outputs, references = tidy(found.text for found in best), tidy(test.tgt)
    scores = score_translations(outputs, references, pretokenized=system.pretokenized)
    rows, given = system._whole_pairs(test)
    reference_scores = system._reference_scores(given.sentences, given.extra).tolist() if rows else []
    missed = sum(
        outputs[row] != references[row] and score > best[row].score + _ROUNDING
        for row, score in zip(rows, reference_scores)
    )
    return Evaluation(scores, missed, scores.sentences - scores.exact - missed)
