"""Tokens that know where they stand in their line, for alignment."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain, pairwise

from torch_smt.runtime.checkpoint import State
from torch_smt.text.korean import analyze_korean, wants_morphemes
from torch_smt.text.pipeline.apostrophes import Apostrophes
from torch_smt.text.pipeline.placing import Span
from torch_smt.text.pipeline.scanner import scan
from torch_smt.text.pipeline.tokens import fold
from torch_smt.text.subwords import SubwordModel
from torch_smt.text.tokenizer import is_unspaced
from torch_smt.text.vocabulary import normalize, sample_lines
from torch_smt.text.words import UNSPACED, plain_words, token_spans

_TOKEN = re.compile(r"[^ \t\n]+")
_PIECES = 8000
_LINES_LEARNED_FROM = 200_000


def _folded(token: str) -> str:
    return "\u00a0".join(fold(token).split()) or token


@dataclass(frozen=True)
class SpanTokenizer:
    """Raw text is split into words and symbols, scripts without spaces into pieces, and Korean into morphemes."""

    raw: bool = False
    subwords: SubwordModel | None = None
    morphemes: bool = False
    apostrophes: Apostrophes | None = None  # without them, words are split as the first pipeline did

    @classmethod
    def train(cls, lines: Sequence[str], kind: str = "auto", folds: bool = True) -> "SpanTokenizer":
        if wants_morphemes(lines, kind):
            return cls(True, None, True)
        sample = sample_lines(lines, _LINES_LEARNED_FROM)
        subwords = (
            SubwordModel.train(chain.from_iterable(map(plain_words, sample)), _PIECES) if is_unspaced(lines) else None
        )
        return cls(True, subwords, False, Apostrophes.learn(sample) if folds else None)

    def _cut(self, line: str, start: int, end: int) -> list[Span]:
        if self.subwords is None or not UNSPACED.match(line, start):
            return [(start, end)]
        return list(pairwise(accumulate(map(len, self.subwords(line[start:end])), initial=start)))

    def spans(self, line: str) -> list[Span]:
        if not self.raw:
            return [token.span() for token in _TOKEN.finditer(line)]
        if self.morphemes:
            return [(token.start, token.end) for token in next(analyze_korean([line]))]
        if self.apostrophes:
            words = [(token.start, token.end) for token in scan(line, 0, len(line), self.apostrophes)]
        else:
            words = [(start, end) for start, end in token_spans(line) if not line[start:end].isspace()]
        return [piece for word in words for piece in self._cut(line, *word)] if self.subwords else words

    def tokenize(self, lines: Sequence[str]) -> Sequence[str]:
        """The tokens as a model knows them: those of raw text are lower-cased."""
        if not self.raw:
            return lines
        if self.morphemes:
            return [normalize(" ".join(token.form for token in line).lower()) for line in analyze_korean(lines)]
        spell: Callable[[str], str] = _folded if self.apostrophes else str
        return [
            normalize(" ".join([spell(line[start:end]) for start, end in self.spans(line)]).lower()) for line in lines
        ]

    def state(self) -> State:
        return {
            "raw": self.raw,
            "subwords": self.subwords.state() if self.subwords else None,
            "morphemes": self.morphemes,
            "apostrophes": self.apostrophes.state() if self.apostrophes else None,
        }

    @classmethod
    def from_state(cls, state: State) -> "SpanTokenizer":
        return cls(
            state["raw"],
            SubwordModel.from_state(state["subwords"]),
            state["morphemes"],
            state["apostrophes"] and Apostrophes.from_state(state["apostrophes"]),
        )
