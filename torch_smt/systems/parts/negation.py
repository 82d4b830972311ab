"""Keeping a clause's negation, and adding none.

A negation may stand anywhere in its clause's translation, as the German nicht does. So the rule is not one of phrase
pairs alone: a pair that negates is offered only within a clause that gives cause, and a negated clause whose
translation has no such pair is charged heavily.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.checks.anchors import looked_up
from torch_smt.checks.evidence import evidence_of, folded, mask_of
from torch_smt.checks.negation import AFFIRMS, MAY_NEGATE, NEGATES, QUESTION_MARKS, Negation, strengths_of
from torch_smt.decode.demands import DEMANDS, Demands
from torch_smt.decode.features import Context, ContextFeature, Feature
from torch_smt.decode.options import Options
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.transfer import sent
from torch_smt.systems.language_pair import Input, LanguagePair
from torch_smt.systems.parts.part import Material, Part, SystemView, Update
from torch_smt.text.pipeline.tokens import TRAILING
from torch_smt.text.vocabulary import UNKNOWN, Vocabulary


class _Columns(NamedTuple):
    """Each has a row for each id, and one for any other."""

    src_strengths: Tensor
    tgt_strengths: Tensor
    ends_clause: Tensor
    ends_question: Tensor


class _Clauses(NamedTuple):
    """The clauses of a batch, and what its options do in them. Sets of clauses are bits."""

    gives_cause: Tensor  # [sentences, DEMANDS]
    is_negated: Tensor  # [sentences, DEMANDS]
    touched: Tensor  # [options] the clauses that each has src words of
    covers_negation: Tensor  # [options]

    def among(self, clauses: Tensor, options: Options) -> Tensor:
        """Returns [options] the clauses of a mask that each touches."""
        bits = (clauses.long() << torch.arange(DEMANDS, device=clauses.device)).sum(1)
        return self.touched & bits[options.sentence]


@dataclass(frozen=True, eq=False)
class NegationGuard:
    """The negating words of a corpus, bound to a system's ids."""

    negation: Negation
    src_vocabulary: Vocabulary
    tgt_vocabulary: Vocabulary

    @cached_property
    def _columns(self) -> _Columns:
        """They lie on the host, and are small enough to send with each batch."""
        src_strengths = strengths_of(self.src_vocabulary.words, self.negation.src)
        if not self.negation.is_complete[0]:
            src_strengths[UNKNOWN] = MAY_NEGATE
        marks = [*("" if word.isalnum() else folded(word) for word in self.src_vocabulary.words), ""]
        return _Columns(
            src_strengths=src_strengths,
            tgt_strengths=strengths_of(self.tgt_vocabulary.words, self.negation.tgt),
            ends_clause=mask_of(mark in TRAILING for mark in marks).long(),
            ends_question=mask_of(mark in QUESTION_MARKS for mark in marks),
        )

    def src_strengths(self, options: Options) -> Tensor:
        """Returns [sentences, src] how surely each token negates."""
        words = options.source.words
        return looked_up(sent(self._columns.src_strengths, words.device), words)

    def tgt_strengths(self, options: Options) -> Tensor:
        """Returns [options] that of each one's strongest word."""
        return options.most_among_words(sent(self._columns.tgt_strengths, options.words.device))

    def clauses(self, options: Options) -> _Clauses:
        words = options.source.words  # [sentences, src]
        columns = _Columns(*(sent(column, words.device) for column in self._columns))
        src_strengths = self.src_strengths(options)
        ends_clause = looked_up(columns.ends_clause, words)
        clause = (ends_clause.cumsum(1) - ends_clause).clamp(max=DEMANDS - 1)
        by_clause = words.new_zeros(len(words), DEMANDS).scatter_reduce_(1, clause, src_strengths, "amax")
        is_question = looked_up(columns.ends_question, words).any(1, keepdim=True)
        first = clause.take(options.cells)
        last = clause.take(options.cells + options.span - 1)
        return _Clauses(
            gives_cause=by_clause != AFFIRMS,
            is_negated=(by_clause == NEGATES) & ~is_question,
            touched=(2 << last) - (1 << first),
            covers_negation=options.spans_any(src_strengths == NEGATES),
        )

    def allows(self, options: Options) -> Tensor:
        """Returns [options] false for those that negate where no clause of theirs gives cause."""
        affirms = self.tgt_strengths(options) != NEGATES
        if affirms.all():
            return affirms
        clauses = self.clauses(options)
        has_cause = clauses.among(clauses.gives_cause, options) != 0
        is_copy_or_term = (options.entry < 0) & ~options.is_guess
        return affirms | has_cause | is_copy_or_term


class LostNegations(ContextFeature):
    """Counts the negated clauses whose translation has no word that negates. A question may do without."""

    name = "negation"
    initial_weights = (-4.0,)
    is_tuned = False

    def __init__(self, guard: NegationGuard) -> None:
        self.guard = guard

    def bind(self, options: Options) -> Context:
        if not (self.guard.src_strengths(options) == NEGATES).any():
            return Demands.none(options)
        clauses = self.guard.clauses(options)
        meets = clauses.among(clauses.is_negated, options) * (self.guard.tgt_strengths(options) != AFFIRMS)
        return Demands(options, clauses.is_negated.float(), meets, meets * clauses.covers_negation)


class NegationPart(Part[NegationGuard]):
    name = "negation"

    def from_corpus(self, material: Material) -> NegationGuard | None:
        negation = Negation.learn(material.evidence)
        corpus = material.corpus
        return NegationGuard(negation, corpus.src_vocabulary, corpus.tgt_vocabulary) if negation else None

    def features(self, model: NegationGuard) -> list[Feature]:
        return [LostNegations(model)]

    def prepared(self, model: NegationGuard, encoded: Input, system: SystemView) -> Input:
        return encoded.with_constraint(model.allows)

    def updated(self, model: NegationGuard, update: Update) -> NegationGuard:
        languages = update.languages
        negation = model.negation.with_approved(evidence_of(update.links))
        return NegationGuard(negation, languages.src_vocabulary, languages.tgt_vocabulary)

    def state(self, model: NegationGuard) -> State:
        return model.negation.state()

    def from_state(self, state: State, languages: LanguagePair) -> NegationGuard:
        return NegationGuard(Negation.from_state(state), languages.src_vocabulary, languages.tgt_vocabulary)


PARTS = [NegationPart()]
