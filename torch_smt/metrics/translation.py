"""BLEU and chrF through sacrebleu, exact matches, and the keystroke count of Brown et al. (1990)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from torch_smt.corpus.bitext import check_same_length
from torch_smt.runtime.errors import require
from torch_smt.text.tokenizer import is_unspaced
from torch_smt.text.vocabulary import as_lines, normalize, split_tokens


@dataclass(frozen=True)
class TranslationScores:
    bleu: float
    chrf: float
    sentences: int
    exact: int
    keystrokes: int  # letters deleted and inserted to turn the outputs into the references
    keystrokes_from_scratch: int
    signature: str

    def __str__(self) -> str:
        saved = 1 - self.keystrokes / max(self.keystrokes_from_scratch, 1)
        return (
            f"BLEU\t{self.bleu:.2f}\t{self.signature}\n"
            f"chrF\t{self.chrf:.2f}\n"
            f"exact\t{self.exact}\tof {self.sentences} sentences ({self.exact / self.sentences:.1%})\n"
            f"keystrokes\t{self.keystrokes}\tagainst {self.keystrokes_from_scratch} from scratch ({saved:.1%} saved)"
        )


def tidy(lines: Iterable[str]) -> list[str]:
    return [" ".join(split_tokens(normalize(line))) for line in as_lines(lines)]


def checked_references(lines: Sequence[str], references: Iterable[Iterable[str]], name: str) -> list[list[str]]:
    """The references after the first, each with a line for each of `lines`."""
    listed = [as_lines(reference) for reference in references]
    for number, reference in enumerate(listed, 2):
        check_same_length(lines, reference, name, f"reference {number}")
    return listed


def _prepared(
    outputs: Sequence[str], references: Iterable[str], more_references: Iterable[Iterable[str]], pretokenized: bool
) -> tuple[list[list[Any]], Any, Any]:
    """The references and the two metrics, as sacrebleu takes them."""
    from sacrebleu.metrics import BLEU, CHRF

    first = tidy(references)
    check_same_length(outputs, first, "the output", "the reference")
    require(len(outputs) > 0, "nothing to score: there are no lines")
    others = [
        [line or None for line in tidy(lines)] for lines in checked_references(outputs, more_references, "the output")
    ]
    bleu = BLEU(tokenize="none" if pretokenized else "char" if is_unspaced(first) else "13a", force=True)
    return [first, *others], bleu, CHRF()


def score_translations(
    outputs: Iterable[str],
    references: Iterable[str],
    *,
    pretokenized: bool = False,
    more_references: Iterable[Iterable[str]] = (),
) -> TranslationScores:
    """Scores translations. BLEU splits raw text by sacrebleu's 13a rule, or into characters for scripts without spaces.

    Args:
        more_references: other translations, each a list of lines. An empty line is no reference.

    Returns:
        An object with `bleu`, `chrf`, `sentences`, `exact`, `keystrokes` (to the nearest reference),
        `keystrokes_from_scratch` and sacrebleu's `signature`.

    Raises:
        SmtError: if there are no lines, or their numbers differ.
    """
    from rapidfuzz.distance import Indel

    lines = tidy(outputs)
    wanted, bleu, chrf = _prepared(lines, references, more_references, pretokenized)
    nearest = [
        min((Indel.distance(line, reference), len(reference)) for reference in row if reference is not None)
        for line, *row in zip(lines, *wanted)
    ]
    return TranslationScores(
        bleu.corpus_score(lines, wanted).score,
        chrf.corpus_score(lines, wanted).score,
        len(lines),
        sum(distance == 0 for distance, _ in nearest),
        sum(distance for distance, _ in nearest),
        sum(length for _, length in nearest),
        str(bleu.get_signature()),
    )


@dataclass(frozen=True)
class Comparison:
    """Two systems under one metric, from `compare_translations`.

    Attributes:
        metric: `BLEU` or `chrF`.
        baseline: the baseline's score.
        score: the other system's.
        p_value: the chance of so large a difference, if the two were equally good.
    """

    metric: str
    baseline: float
    score: float
    p_value: float

    def __str__(self) -> str:
        return (
            f"{self.metric} gain\t{self.score - self.baseline:+.2f}\tover {self.baseline:.2f}, p = {self.p_value:.3f}"
        )


def compare_translations(
    outputs: Iterable[str],
    baseline: Iterable[str],
    references: Iterable[str],
    *,
    pretokenized: bool = False,
    more_references: Iterable[Iterable[str]] = (),
) -> list[Comparison]:
    """BLEU and then chrF under sacrebleu's paired bootstrap test (Koehn 2004), with 1,000 samples and its fixed seed.

    Raises:
        SmtError: if there are no lines, or their numbers differ.
    """
    from sacrebleu.significance import PairedTest

    lines, baseline = tidy(outputs), tidy(baseline)
    check_same_length(lines, baseline, "the output", "the baseline")
    wanted, bleu, chrf = _prepared(lines, references, more_references, pretokenized)
    systems = [("baseline", baseline), ("output", lines)]
    _, results = PairedTest(systems, {"BLEU": bleu, "chrF": chrf}, wanted, test_type="bs", n_samples=1000)()
    # sacrebleu counts only the samples that differ by more than the whole sets do, so equal scores get its least p.
    return [
        Comparison(name, first.score, second.score, 1.0 if first.score == second.score else second.p_value)
        for name, (first, second) in zip(("BLEU", "chrF"), list(results.values())[1:])
    ]
