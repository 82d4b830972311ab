"""Tokens with tags, for the phrase aligner: from a tagger, from the text itself, or none."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.progress import log, progress
from torch_smt.text.korean import analyze_korean, is_korean
from torch_smt.text.pipeline.apostrophes import Apostrophes
from torch_smt.text.tagged import TaggedSentence, Token, inline_tokens, looks_tagged
from torch_smt.text.tokenizer import Tokenizer, require_spaces
from torch_smt.text.vocabulary import as_lines, normalize, sample_lines

_ENGLISH = re.compile(r"\b(?:the|and|that|with|you|this|it|have|were|are|they|she|his|would|which|of)\b")
_ENGLISH_CLITICS = Apostrophes(after=frozenset(["s", "d", "m", "re", "ve", "ll", "n't"]))
_TAGGED_AT_ONCE, _LONGEST_WORD = 200, 40


def _is_english(lines: Sequence[str]) -> bool:
    sample = " ".join(line[:500] for line in sample_lines(lines, 1000)).lower()
    return len(_ENGLISH.findall(sample)) > 0.06 * len(sample.split())


@cache
def _english_tagger() -> Any:
    from importlib.resources import as_file, files

    from HanTa.HanoverTagger import HanoverTagger

    # Given a bare name, HanTa would unpickle a file of that name in the working folder.
    with as_file(files("HanTa") / "morphmodel_en.pgz") as model:
        return HanoverTagger(str(model))


def _tag_english(tokens: list[Token]) -> list[Token]:
    """With the CLAWS5 tags of the British National Corpus."""
    words = [normalize(token.form).replace("’", "'") for token in tokens]
    tags = [
        tag
        for first in range(0, len(words), _TAGGED_AT_ONCE)
        for tag in _english_tagger().tag_sent(
            [word[:_LONGEST_WORD] for word in words[first : first + _TAGGED_AT_ONCE]], taglevel=0
        )
    ]
    return [token._replace(form=word, tag=tag) for token, word, tag in zip(tokens, words, tags, strict=True)]


@dataclass(frozen=True)
class Analyzer:
    """With the kind `classes` the tags are empty, for the caller to induce."""

    kind: str
    tokenizer: Tokenizer

    @classmethod
    def train(cls, lines: Sequence[str], kind: str, pretokenized: bool, side: str) -> "Analyzer":
        if kind == "auto":
            korean = not pretokenized and is_korean(lines)
            kind = (
                "given"
                if looks_tagged(lines)
                else "korean"
                if korean
                else "english"
                if _is_english(lines)
                else "classes"
            )
            log.info(f"tags of the {side} side: {kind}")
        if pretokenized:
            require_spaces(lines, side)
            return cls(kind, Tokenizer())
        if kind == "english":
            return cls(kind, replace(Tokenizer.untrained(), apostrophes=_ENGLISH_CLITICS))
        return cls(kind, Tokenizer.train_to_split(lines, "words") if kind == "classes" else Tokenizer.untrained())

    def analyze(self, lines: Sequence[str]) -> list[list[Token]]:
        tokenized: Iterable[list[Token]]
        if self.kind == "given":
            tokenized = (inline_tokens(line, number) for number, line in enumerate(lines, 1))
        elif self.kind == "korean":
            tokenized = analyze_korean(lines)
        elif self.kind == "english":
            tokenized = map(_tag_english, self.tokenizer.split(lines))
        else:
            tokenized = self.tokenizer.split(lines)
        return list(progress(tokenized, "tagging", len(lines)))

    def state(self) -> State:
        return {"kind": self.kind, "tokenizer": self.tokenizer.state()}

    @classmethod
    def from_state(cls, state: State) -> "Analyzer":
        return cls(state["kind"], Tokenizer.from_state(state["tokenizer"]))


def tag_sentences(lines: Iterable[str], tagger: str = "auto") -> list[TaggedSentence]:
    """Tags raw text once, for several runs of a `PhraseAligner`.

    Args:
        tagger: `korean`, `english`, or `auto` for the one that fits.

    Returns:
        The lines as strings that also have `tokens`, each a (form, tag, start, end).

    Raises:
        SmtError: if no tagger fits the text.
    """
    require(tagger in ("auto", "korean", "english"), f"tagger must be auto, korean or english, not {tagger!r}")
    lines = as_lines(lines)
    analyzer = Analyzer.train(lines, tagger, False, "given")
    require(analyzer.kind != "classes", "there are taggers only for Korean and English")
    return list(map(TaggedSentence.of, lines, analyzer.analyze(lines)))
