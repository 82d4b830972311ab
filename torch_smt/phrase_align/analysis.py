"""One side of a phrase aligner: its words, and their tags from a tagger, from the text itself, or induced."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import torch
from torch import Tensor

from torch_smt.models.word_classes import induce_classes
from torch_smt.phrase_align.tag_table import MOST_TAGS
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.progress import log, progress
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.korean import analyze_korean, is_korean
from torch_smt.text.pipeline.apostrophes import Apostrophes
from torch_smt.text.pipeline.forms import plain_form
from torch_smt.text.tagged import TaggedSentence, Token, inline_tokens, looks_tagged
from torch_smt.text.tokenizer import Tokenizer, require_spaces
from torch_smt.text.vocabulary import RESERVED, IndexedText, Vocabulary, as_lines, normalize, sample_lines

_ENGLISH = re.compile(r"\b(?:the|and|that|with|you|this|it|have|were|are|they|she|his|would|which|of)\b")
_ENGLISH_CLITICS = Apostrophes(after=frozenset(["s", "d", "m", "re", "ve", "ll", "n't"]))
_TAGGED_AT_ONCE = 200
_LONGEST_WORD = 40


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
    """Returns the tokens with the CLAWS5 tags of the British National Corpus."""
    words = [normalize(token.form).replace("’", "'") for token in tokens]
    tags = []
    for first in range(0, len(words), _TAGGED_AT_ONCE):
        stretch = [word[:_LONGEST_WORD] for word in words[first : first + _TAGGED_AT_ONCE]]
        tags += _english_tagger().tag_sent(stretch, taglevel=0)
    return [token._replace(form=word, tag=tag) for token, word, tag in zip(tokens, words, tags, strict=True)]


def _fitting_tagger(lines: Sequence[str], pretokenized: bool) -> str:
    if looks_tagged(lines):
        return "given"
    if not pretokenized and is_korean(lines):
        return "korean"
    return "english" if _is_english(lines) else "classes"


@dataclass(frozen=True)
class Analyzer:
    """Cuts lines into tokens and tags them. With the kind `classes` the tags are empty, for the caller to induce."""

    kind: str
    tokenizer: Tokenizer

    @classmethod
    def train(cls, lines: Sequence[str], kind: str, pretokenized: bool, side: str) -> "Analyzer":
        if kind == "auto":
            kind = _fitting_tagger(lines, pretokenized)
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


def indexed_words(lines: Sequence[Sequence[Token]]) -> IndexedText:
    return IndexedText.of([" ".join([plain_form(token.form) for token in line]) for line in lines])


def _indexed_tags(lines: Sequence[Sequence[Token]]) -> IndexedText:
    return IndexedText.of([" ".join([token.tag.replace(" ", "\u00a0") for token in line]) for line in lines])


@dataclass(frozen=True)
class TaggedLanguage:
    analyzer: Analyzer
    words: Vocabulary
    counts: Tensor  # [words]
    tags: Vocabulary  # empty where there are classes
    classes: Tensor  # [words], or empty where there are tags

    @classmethod
    def learn(
        cls, analyzer: Analyzer, lines: list[list[Token]], ids: Ragged, words: Vocabulary, classes: int
    ) -> "TaggedLanguage":
        counts = torch.bincount(ids.values, minlength=len(words))
        if analyzer.kind == "classes":
            return cls(analyzer, words, counts, Vocabulary(), induce_classes(ids, len(words), classes))
        tags = Vocabulary.of(_indexed_tags(lines))
        require(len(tags) <= MOST_TAGS, f"the text has more than {MOST_TAGS - RESERVED:,} different tags")
        return cls(analyzer, words, counts, tags, counts.new_zeros(0))

    def tag_ids(self, lines: list[list[Token]], words: Ragged) -> Tensor:
        """Returns [tokens] for lines whose word ids are `words`."""
        if self.analyzer.kind == "classes":
            return words.mapped(self.classes).values
        return self.tags.encode(_indexed_tags(lines)).values.long().to(words.device)

    def tag_name(self, tag: int) -> str:
        return f"C{tag}" if self.analyzer.kind == "classes" else self.tags.words[tag]

    def state(self) -> State:
        return {
            "analyzer": self.analyzer.state(),
            "words": self.words.state(),
            "counts": self.counts,
            "tags": self.tags.state(),
            "classes": self.classes,
        }

    @classmethod
    def from_state(cls, state: State) -> "TaggedLanguage":
        return cls(
            analyzer=Analyzer.from_state(state["analyzer"]),
            words=Vocabulary.from_state(state["words"]),
            counts=state["counts"],
            tags=Vocabulary.from_state(state["tags"]),
            classes=state["classes"],
        )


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
