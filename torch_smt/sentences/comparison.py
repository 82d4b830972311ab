"""All that the default method has learned, and how it scores the beads of some pairs of passages."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.runtime.parallel import map_batches
from torch_smt.sentences.band import BeadPath, Borders
from torch_smt.sentences.bead_model import BeadModel, Outline
from torch_smt.sentences.lattice import Shapes
from torch_smt.sentences.passages import Passages
from torch_smt.sentences.shared_lexicon import Evidence, SharedLexicon
from torch_smt.sentences.vector_evidence import FIRST_MATCH, VectorEvidence
from torch_smt.sentences.word_evidence import WordEvidence

_WORD_WEIGHT = 0.5
"""Each of the two directions has half of the say."""
_TOLD_BY_VECTORS = 0.5


@dataclass
class Knowledge:
    """What is known about the two languages. All documents of a job share it."""

    bead_model: BeadModel
    lexicon: SharedLexicon
    match: float  # the usual cosine of a bead's two vectors


@dataclass(frozen=True)
class Content:
    """The evidence of what sentences say: their words, and their vectors if there is an encoder."""

    words: Evidence
    vectors: VectorEvidence | None

    def in_blocks(self, cuts: Borders) -> "Content":
        """Returns the evidence for a text whose sentences are the runs of this one's between the cuts."""
        words = Evidence(
            tgt_given_src=self.words.tgt_given_src.in_blocks(cuts.src, cuts.tgt),
            src_given_tgt=self.words.src_given_tgt.in_blocks(cuts.tgt, cuts.src),
        )
        return Content(words, self.vectors and self.vectors.in_blocks(cuts.src, cuts.tgt))

    def gains(self, i: Tensor, j: Tensor, shapes: Tensor) -> Tensor:
        """Returns [points, shapes] what the content says for each bead. The words' two directions run side by side."""
        directions = [(self.words.tgt_given_src, i, j, shapes), (self.words.src_given_tgt, j, i, shapes.flip(1))]
        forward, reverse = map_batches(lambda arguments: WordEvidence.gains(*arguments), directions, i.device)
        if not self.vectors:
            return _WORD_WEIGHT * (forward + reverse)
        # What good vectors tell, the words mostly tell again.
        word_weight = _WORD_WEIGHT * (1 - _TOLD_BY_VECTORS * min(1, self.vectors.match / FIRST_MATCH))
        return word_weight * (forward + reverse) + self.vectors.gains(i, j, shapes)


@dataclass(frozen=True)
class Comparison:
    """Pairs of passages, scored by what is known at present. `learned_from` gives the comparison to go on with."""

    knowledge: Knowledge
    src: Passages
    tgt: Passages
    own_ratios: Tensor | None = None  # [passages] each pair's ratio of lengths, once that has been measured

    @property
    def borders(self) -> Borders:
        return Borders(self.src.borders, self.tgt.borders)

    @property
    def shapes(self) -> Shapes:
        return self.knowledge.bead_model.shapes

    @property
    def run_bonus(self) -> float:
        return self.knowledge.bead_model.run_bonus

    @cached_property
    def _outlines(self) -> tuple[Outline, Outline]:
        return Outline(self.src), Outline(self.tgt)

    @cached_property
    def ratios(self) -> Tensor:
        """[passages] the ratio of lengths that each pair is scored with."""
        if self.own_ratios is not None:
            return self.own_ratios
        return torch.full((len(self.src),), self.knowledge.bead_model.ratio, device=self.src.device)

    @cached_property
    def content(self) -> Content:
        words = self.knowledge.lexicon.evidence(self.src.stems, self.tgt.stems)
        return Content(words, VectorEvidence.of(self.src, self.tgt, self.knowledge.match))

    def _form_scores(self, i: Tensor, j: Tensor) -> Tensor:
        """Returns [points, shapes] the part of the scores that does not come from the content."""
        shapes = i.new_tensor(self.shapes)
        scores = self.knowledge.bead_model.scores(*self._outlines, self.ratios, i, j)
        for side, ends, sizes in ((self.src, i, shapes[:, 0]), (self.tgt, j, shapes[:, 1])):
            if bool(side.costs.any()):
                totals = pad(side.costs.double().cumsum(0), (1, 0))
                costs = totals[ends[:, None]] - totals[(ends[:, None] - sizes).clamp(min=0)]
                scores -= costs.float() * (shapes > 0).all(1)
        return scores

    def scores(self, i: Tensor, j: Tensor) -> Tensor:
        """Returns [points, shapes] the scores of the beads that end at those points."""
        return self._form_scores(i, j).add_(self.content.gains(i, j, i.new_tensor(self.shapes)))

    def _own_columns(self, table: Tensor, path: BeadPath) -> Tensor:
        """Returns [beads] from a table [beads, shapes]."""
        sizes = torch.stack([path.src_size, path.tgt_size], 1)
        shape = (sizes[:, None] == sizes.new_tensor(self.shapes)).all(2).long().argmax(1)
        return table.gather(1, shape[:, None])[:, 0]

    def path_scores(self, path: BeadPath) -> tuple[Tensor, Tensor]:
        """Returns [beads] each one's score, and the part of it that comes from the content.

        A run of gaps pays only for its first, so that an excerpt is not blamed for the length of the other document.
        """
        content = self._own_columns(self.content.gains(path.i, path.j, path.i.new_tensor(self.shapes)), path)
        scores = content + self._own_columns(self._form_scores(path.i, path.j), path)
        return scores.masked_fill(path.repeats_shape & ~path.is_pair, 0), content

    def learned_from(self, path: BeadPath, sure: BeadPath) -> "Comparison":
        """Changes the knowledge. The words are learned from the `sure` beads of the path, and all else from all of it.

        The sure beads are mostly the simple ones, so they would give a false idea of shapes and lengths.
        """
        likely = path.select(path.is_pair)
        if vectors := self.content.vectors:
            cosines = vectors.cosines(likely.i, likely.j, likely.i.new_tensor(self.shapes))
            self.knowledge.match = max(0.0, float(self._own_columns(cosines, likely).median()))
        bead_model = self.knowledge.bead_model
        bead_model.refit(*self._outlines, path)
        self.knowledge.lexicon.learn(self.src.stems, self.tgt.stems, sure)
        return replace(self, own_ratios=bead_model.own_ratios(*self._outlines, likely, len(self.src)))
