"""Scoring a system on a test set, with the 1990 paper's split of its failures."""

from collections.abc import Iterable
from dataclasses import dataclass

from torch_smt.corpus.bitext import Bitext
from torch_smt.metrics.translation import TranslationScores, checked_references, score_translations, tidy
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


def evaluate(
    system: Translator,
    test: Bitext,
    *,
    beam: int | None = None,
    more_references: Iterable[Iterable[str]] = (),
    tokenize: str | None = None,
) -> Evaluation:
    """Translates `test.src`, scores the result, and tells search errors from model errors by the first reference.

    Returns:
        An object with `scores`, as from `score_translations`, `search_errors` and `model_errors`.
    """
    test = Bitext.of(test)
    more_references = checked_references(test.src, more_references, "the test set")
    best = [translations[0] for translations in system.nbest(test.src, beam=beam)]
    outputs, references = tidy(translation.text for translation in best), tidy(test.tgt)
    scores = score_translations(
        outputs, references, pretokenized=system.pretokenized, more_references=more_references, tokenize=tokenize
    )
    engine = system.engine
    rows, encoded = engine.usable_pairs(test, whole=True)
    reference_scores = []
    if rows:
        with engine.job(encoded.sentences, beam):
            reference_scores = engine.model.reference_scores(encoded.sentences, encoded.references[0], engine).tolist()
    found = [best[row].score for row in rows]
    if rows and engine.log_linear.second_pass:  # references are scored by the first pass alone
        with engine.job(encoded.sentences, beam):
            found = engine.decoder(beam).decode(encoded.sentences).scores.tolist()
    right = [output in wanted for output, *wanted in zip(outputs, references, *map(tidy, more_references))]
    missed = sum(not right[row] and score > own + _ROUNDING for row, score, own in zip(rows, reference_scores, found))
    return Evaluation(scores, missed, scores.sentences - scores.exact - missed)
