"""BLEU and chrF through sacrebleu, exact matches, and the keystroke count of Brown et al. (1990)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import regex

from torch_smt.corpus.bitext import check_same_length
from torch_smt.runtime.errors import SmtError, require
from torch_smt.text.vocabulary import as_lines, normalize, split_tokens

BLEU_TOKENIZERS = ("13a", "intl", "zh", "char", "ja-mecab", "ko-mecab", "none")
"""The tokenisers of sacrebleu that download nothing."""

_HAN = regex.compile(r"\p{Han}")
_OTHER_UNSPACED = regex.compile(r"[\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}]")
_WORD = regex.compile(r"\p{L}[\p{L}\p{M}]*")
_LEAST_UNSPACED_SHARE = 0.25
"""Of a text's words, if each letter of an unspaced script counts as one. English that quotes Chinese stays below."""
_LEAST_HAN_SHARE = 0.9
"""Of the unspaced letters, for a text to be Chinese. About half of the letters of Japanese are kana."""


@dataclass(frozen=True)
class TranslationScores:
    """The scores of one output, from `score_translations`."""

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
    """Returns the lines in Unicode's composed form, with single spaces between their words."""
    return [" ".join(split_tokens(normalize(line))) for line in as_lines(lines)]


def checked_references(lines: Sequence[str], references: Iterable[Iterable[str]], name: str) -> list[list[str]]:
    """Returns the references after the first as lists, and refuses one that lacks a line for each of `lines`."""
    listed = [as_lines(reference) for reference in references]
    for number, reference in enumerate(listed, 2):
        check_same_length(lines, reference, name, f"reference {number}")
    return listed


def usual_tokenizer(references: Sequence[str]) -> str:
    """Returns the name of the BLEU tokeniser that suits the script of these raw lines."""
    without_han, han = _HAN.subn(" ", " ".join(references))
    spaced_text, other_unspaced = _OTHER_UNSPACED.subn(" ", without_han)
    unspaced = han + other_unspaced
    if unspaced <= _LEAST_UNSPACED_SHARE * (unspaced + len(_WORD.findall(spaced_text))):
        return "13a"
    return "zh" if han >= _LEAST_HAN_SHARE * unspaced else "char"


@dataclass(frozen=True)
class Yardstick:
    """The references of a test set and the two metrics, as sacrebleu takes them."""

    references: list[list[Any]]  # [references][lines], with None where a later reference lacks the line
    metrics: dict[str, Any]  # BLEU and chrF, by name

    @classmethod
    def of(
        cls,
        references: Iterable[str],
        more_references: Iterable[Iterable[str]],
        pretokenized: bool,
        tokenize: str | None,
    ) -> "Yardstick":
        """Takes the arguments of `score_translations`."""
        from sacrebleu.metrics import BLEU, CHRF

        first = tidy(references)
        others = checked_references(first, more_references, "the reference")
        if tokenize is None:
            tokenize = "none" if pretokenized else usual_tokenizer(first)
        require(tokenize in BLEU_TOKENIZERS, f"tokenize must be one of {', '.join(BLEU_TOKENIZERS)}, not {tokenize!r}")
        try:
            bleu = BLEU(tokenize=tokenize, force=True)
        except RuntimeError as error:  # sacrebleu's way of saying that MeCab is missing
            raise SmtError(f"the tokeniser {tokenize} needs MeCab: pip install 'sacrebleu[{tokenize[:2]}]'") from error
        with_gaps = [[line or None for line in tidy(lines)] for lines in others]
        return cls([first, *with_gaps], {"BLEU": bleu, "chrF": CHRF()})

    def checked(self, outputs: Iterable[str], name: str = "the output") -> list[str]:
        """Returns the outputs tidied, and refuses them unless they have a line for each reference line."""
        lines = tidy(outputs)
        check_same_length(lines, self.references[0], name, "the reference")
        require(len(lines) > 0, "nothing to score: there are no lines")
        return lines


def score_translations(
    outputs: Iterable[str],
    references: Iterable[str],
    *,
    pretokenized: bool = False,
    more_references: Iterable[Iterable[str]] = (),
    tokenize: str | None = None,
) -> TranslationScores:
    """Scores translations against references.

    Args:
        pretokenized: BLEU does not split the text again.
        more_references: other translations, each a list of lines. An empty line is no reference.
        tokenize: the name of sacrebleu's tokeniser for BLEU. By default it is `zh` for Chinese references, `char` for
            other scripts without spaces, and `13a` for the rest.

    Returns:
        An object with `bleu`, `chrf`, `sentences`, `exact`, `keystrokes` (to the nearest reference),
        `keystrokes_from_scratch` and sacrebleu's `signature`.

    Raises:
        SmtError: if there are no lines, or their numbers differ.
    """
    from rapidfuzz.distance import Indel

    yardstick = Yardstick.of(references, more_references, pretokenized, tokenize)
    lines = yardstick.checked(outputs)
    nearest = [
        min((Indel.distance(line, reference), len(reference)) for reference in row if reference is not None)
        for line, *row in zip(lines, *yardstick.references)
    ]
    bleu = yardstick.metrics["BLEU"]
    return TranslationScores(
        bleu=bleu.corpus_score(lines, yardstick.references).score,
        chrf=yardstick.metrics["chrF"].corpus_score(lines, yardstick.references).score,
        sentences=len(lines),
        exact=sum(distance == 0 for distance, _ in nearest),
        keystrokes=sum(distance for distance, _ in nearest),
        keystrokes_from_scratch=sum(length for _, length in nearest),
        signature=str(bleu.get_signature()),
    )
