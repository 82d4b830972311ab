"""One language's way from raw text to tokens and back, as a checkpoint stores it."""

from collections.abc import Sequence
from dataclasses import dataclass

from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.progress import log
from torch_smt.text.casing import Truecaser
from torch_smt.text.korean import split_morphemes, wants_morphemes
from torch_smt.text.subwords import SubwordModel
from torch_smt.text.vocabulary import normalize, sample_lines
from torch_smt.text.words import UNSPACED, Subwords, join_words, split_words


def is_unspaced(lines: Sequence[str]) -> bool:
    """Whether the text is mostly in a script such as Chinese or Thai, and was not split into words."""
    sample = " ".join(line[:500] for line in sample_lines(lines, 1000))
    letters = len(UNSPACED.findall(sample))
    return letters > 0.3 * len(sample) and letters > 4 * (sample.count(" ") - len(sample_lines(lines, 1000)) + 1)


def warn_if_unspaced(lines: Sequence[str], side: str) -> None:
    if is_unspaced(lines):
        log.warning(f"the {side} text has no spaces, so its lines hold about one token each: give it as raw text")


@dataclass(frozen=True)
class Tokenizer:
    """With no truecaser the text is taken as already tokenised, and left alone."""

    casing: Truecaser | None = None
    subwords: SubwordModel | None = None
    morphemes: str = ""  # for Korean: `analysed`, or `written` where the tokens must join again

    @classmethod
    def train(cls, lines: Sequence[str], kind: str = "auto", pieces: int = 8000, is_src: bool = False) -> "Tokenizer":
        lines = [normalize(line) for line in lines]
        wants_pieces = kind == "sentencepiece" or (kind == "auto" and is_unspaced(lines))
        korean = wants_morphemes(lines, kind)
        return cls(
            Truecaser.train(split_words(lines)),
            SubwordModel.train(lines, pieces) if wants_pieces and not korean else None,
            ("analysed" if is_src else "written") * korean,
        )

    @property
    def pretokenized(self) -> bool:
        return self.casing is None

    def tokenize(self, lines: Sequence[str], subwords: Subwords | None = None) -> Sequence[str]:
        """`subwords` stands in for the model's own way of cutting words."""
        subwords = subwords or self.subwords
        if self.casing is None:
            return lines
        if self.morphemes:
            lines = [normalize(line) for line in lines]
            cut = split_morphemes(lines, split_words(lines), self.morphemes == "written")
            return [self.casing.apply(line) for line in cut]
        cased = [self.casing.apply(line) for line in split_words([normalize(line) for line in lines])]
        # Case is settled on whole words, so that `The` and `the` share their pieces.
        return split_words([join_words(line.split(" ")) for line in cased], subwords) if subwords else cased

    def detokenize(self, tokens: Sequence[str], original: str) -> str:
        """`original` is the line that the tokens translate."""
        return " ".join(tokens) if self.casing is None else join_words(self.casing.restore(tokens, original))

    def state(self) -> State:
        casing, subwords = (part.state() if part else None for part in (self.casing, self.subwords))
        return {"casing": casing, "subwords": subwords, "morphemes": self.morphemes}

    @classmethod
    def from_state(cls, state: State) -> "Tokenizer":
        casing = None if state["casing"] is None else Truecaser.from_state(state["casing"])
        return cls(casing, SubwordModel.from_state(state["subwords"]), state["morphemes"])
