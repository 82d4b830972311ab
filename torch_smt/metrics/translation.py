"""BLEU and chrF through sacrebleu, exact matches, and the keystroke count of Brown et al. (1990)."""

from collections.abc import Iterable
from dataclasses import dataclass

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


def score_translations(
    outputs: Iterable[str], references: Iterable[str], *, pretokenized: bool = False
) -> TranslationScores:
    """BLEU splits raw text by sacrebleu's 13a rule, or into characters for scripts without spaces."""
    from rapidfuzz.distance import Indel
    from sacrebleu.metrics import BLEU, CHRF

    found, wanted = tidy(outputs), tidy(references)
    check_same_length(found, wanted, "the output", "the reference")
    require(len(found) > 0, "nothing to score: there are no lines")
    bleu = BLEU(tokenize="none" if pretokenized else "char" if is_unspaced(wanted) else "13a", force=True)
    return TranslationScores(
        bleu.corpus_score(found, [wanted]).score,
        CHRF().corpus_score(found, [wanted]).score,
        len(found),
        sum(map(str.__eq__, found, wanted)),
        sum(map(Indel.distance, found, wanted)),
        sum(map(len, wanted)),
        str(bleu.get_signature()),
    )
