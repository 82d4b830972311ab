"""One side of a phrase aligner: its analyser, words and tags."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.models.word_classes import induce_classes
from torch_smt.phrase_align.analysis import Analyzer
from torch_smt.phrase_align.tag_table import MOST_TAGS
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.pipeline.forms import plain_form
from torch_smt.text.tagged import Token
from torch_smt.text.vocabulary import RESERVED, IndexedText, Vocabulary


def index_tokens(lines: Sequence[Sequence[Token]], column: str) -> IndexedText:
    spell = (lambda token: plain_form(token.form)) if column == "form" else (lambda token: token.tag)
    return IndexedText.of([" ".join([spell(token).replace(" ", "\u00a0") for token in line]) for line in lines])


@dataclass(frozen=True)
class TaggedLanguage:
    analyzer: Analyzer
    words: Vocabulary
    counts: Tensor  # [words]
    tags: Vocabulary  # empty where there are classes
    classes: Tensor  # [words]

    @classmethod
    def learn(
        cls, analyzer: Analyzer, lines: list[list[Token]], ids: Ragged, words: Vocabulary, classes: int
    ) -> "TaggedLanguage":
        counts = torch.bincount(ids.values, minlength=len(words))
        if analyzer.kind == "classes":
            return cls(analyzer, words, counts, Vocabulary(), induce_classes(ids, len(words), classes))
        tags = Vocabulary.of(index_tokens(lines, "tag"))
        require(len(tags) <= MOST_TAGS, f"the text has more than {MOST_TAGS - RESERVED:,} different tags")
        return cls(analyzer, words, counts, tags, counts[:0])

    def tag_ids(self, lines: list[list[Token]], words: Ragged) -> Tensor:
        if self.analyzer.kind == "classes":
            return words.mapped(self.classes).values
        return self.tags.encode(index_tokens(lines, "tag")).values.long().to(words.device)

    def tag_name(self, tag: int) -> str:
        return f"C{tag}" if self.analyzer.kind == "classes" else self.tags.words[tag]

    def state(self) -> State:
        return {name: part if isinstance(part, Tensor) else part.state() for name, part in vars(self).items()}

    @classmethod
    def from_state(cls, state: State) -> "TaggedLanguage":
        words, tags = (Vocabulary.from_state(state[name]) for name in ("words", "tags"))
        return cls(Analyzer.from_state(state["analyzer"]), words, state["counts"], tags, state["classes"])
