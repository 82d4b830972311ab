"""Tokens that know where they stand in their line, for alignment."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from torch_smt.checkpoint import State
from torch_smt.text.subwords import SubwordModel
from torch_smt.text.tokenizer import is_unspaced
from torch_smt.text.vocabulary import normalize
from torch_smt.text.words import UNSPACED, token_spans

Span = tuple[int, int]
_TOKEN = re.compile(r"[^ \t\n]+")
_PIECES = 8000


@dataclass(frozen=True)
class SpanTokenizer:
    """Raw text is split into words and symbols, and scripts without spaces into pieces."""

    raw: bool = False
    subwords: SubwordModel | None = None

    @classmethod
    def train(cls, lines: Sequence[str]) -> "SpanTokenizer":
        return cls(True, SubwordModel.train(lines, _PIECES) if is_unspaced(lines) else None)

    def _cut(self, line: str, start: int, end: int) -> list[Span]:
        if self.subwords is None or not UNSPACED.match(line, start):
            return [(start, end)]
        return list(pairwise(accumulate(map(len, self.subwords(line[start:end])), initial=start)))

    def spans(self, line: str) -> list[Span]:
        if not self.raw:
            return [token.span() for token in _TOKEN.finditer(line)]
        words = [(start, end) for start, end in token_spans(line) if not line[start:end].isspace()]
        return [piece for word in words for piece in self._cut(line, *word)] if self.subwords else words

    def tokenize(self, lines: Sequence[str]) -> Sequence[str]:
        """The tokens as a model knows them: those of raw text are lower-cased."""
        if not self.raw:
            return lines
        return [normalize(" ".join([line[start:end] for start, end in self.spans(line)]).lower()) for line in lines]

    def state(self) -> State:
        return {"raw": self.raw, "subwords": self.subwords.state() if self.subwords else None}

    @classmethod
    def from_state(cls, state: State) -> "SpanTokenizer":
        return cls(state["raw"], SubwordModel.from_state(state["subwords"]))
