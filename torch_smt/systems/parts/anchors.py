"""Keeping out of the search each phrase pair that adds or drops a name or a number."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torch_smt.checks.anchors import NAME, PLAIN, Anchors, AnchorTables, looked_up
from torch_smt.checks.evidence import evidence_of, folded
from torch_smt.decode.features import Feature
from torch_smt.decode.options import FORCED, Options
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.movable import moved_off_host
from torch_smt.systems.language_pair import Input, LanguagePair
from torch_smt.systems.parts.part import Material, Part, SystemView, Update
from torch_smt.text.vocabulary import Vocabulary


@dataclass(frozen=True, eq=False)
class AnchorGuard:
    """The anchors of a corpus, bound to a system's ids."""

    anchors: Anchors
    src_vocabulary: Vocabulary
    tgt_vocabulary: Vocabulary

    @cached_property
    def _tables(self) -> AnchorTables:
        """They lie on the host, and are small enough to send with each batch."""
        return self.anchors.for_tokens(self.src_vocabulary.words, self.tgt_vocabulary.words)

    def adds_a_name(self, src: str, tgt: Sequence[str]) -> bool:
        """Tells whether a guess would turn ordinary src words into one of the corpus's names."""
        is_ordinary = self.anchors.marks_names[0] and src.islower()
        return is_ordinary and any(not word.islower() and self.anchors.tgt.get(folded(word)) == NAME for word in tgt)

    def allows(self, options: Options) -> Tensor:
        """Returns [options] whether each anchor of an option has a partner or a copy on its other side."""
        source = options.source
        tables = moved_off_host(self._tables, source.words.device)

        # 1. Few options have an anchor, and only those are looked at.
        has_src_anchor = options.spans_any(looked_up(tables.src_kinds, source.words) != PLAIN)
        has_anchor = has_src_anchor | (options.most_among_words(tables.tgt_kinds) != PLAIN)
        is_translation = (options.entry >= 0) | (options.is_guess & (options.entry == FORCED))
        rows = (has_anchor & is_translation).nonzero()[:, 0]
        if not len(rows):
            return torch.ones_like(has_anchor)
        near = options.select(rows)
        places, covered = near.covered
        src = source.words.take(places) * covered  # [near options, src]
        tgt_kinds = looked_up(tables.tgt_kinds, near.words)  # [near options, tgt]

        # 2. Which of their words may stand for each other: [near options, src, tgt].
        is_copy = (source.copies.take(places)[:, :, None] == near.words[:, None]) & covered[:, :, None]
        stands_for = is_copy | tables.are_partners(src[:, :, None], near.words[:, None])

        is_rendered = stands_for.any(2) | (looked_up(tables.src_kinds, src) == PLAIN)
        has_cause = stands_for.any(1) | (tgt_kinds == PLAIN)
        # An unknown word has no partners. It may be read as a known name, or be respelled or listed as any anchor.
        has_cause |= near.is_guess[:, None] & ((tgt_kinds == NAME) | (near.entry == FORCED)[:, None])
        return torch.ones_like(has_anchor).index_put_((rows,), is_rendered.all(1) & has_cause.all(1))


class AnchorsPart(Part[AnchorGuard]):
    name = "anchors"

    def from_corpus(self, material: Material) -> AnchorGuard:
        corpus = material.corpus
        anchors = Anchors.learn(material.evidence)
        return AnchorGuard(anchors, corpus.src_vocabulary, corpus.tgt_vocabulary)

    def features(self, model: AnchorGuard) -> list[Feature]:
        return []

    def prepared(self, model: AnchorGuard, encoded: Input, system: SystemView) -> Input:
        return encoded.with_constraint(model.allows) if model.anchors.src or model.anchors.tgt else encoded

    def updated(self, model: AnchorGuard, update: Update) -> AnchorGuard:
        languages = update.languages
        anchors = model.anchors.with_approved(evidence_of(update.links), model.src_vocabulary)
        return AnchorGuard(anchors, languages.src_vocabulary, languages.tgt_vocabulary)

    def state(self, model: AnchorGuard) -> State:
        return model.anchors.state()

    def from_state(self, state: State, languages: LanguagePair) -> AnchorGuard:
        anchors = Anchors.from_state(state)
        return AnchorGuard(anchors, languages.src_vocabulary, languages.tgt_vocabulary)


PARTS = [AnchorsPart()]
