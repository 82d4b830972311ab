"""What an encoder's sentence vectors say for a bead.

A run of sentences has the sum of their vectors, each weighted by the root of its length, so the encoder reads each
sentence only once. The cosine of a bead's two sums is about 0 if they are unrelated, and about `match` if they are
translations. The gain is near the log ratio of two normal densities with those means, and grows with the bead:

    gain = match / variance * (cosine - neutral * match) * sqrt(the bead's sentences / 2)

`match` is measured on the text. An encoder that does not know one of the languages has a low one, and so little say.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from torch_smt.sentences.passages import Passages
from torch_smt.tensors.ragged import Ragged

FIRST_MATCH = 0.5
_VARIANCE = 0.03
"""This is about twice the measured variance of LaBSE's cosines, which did better on dev text than the measured one."""
_NEUTRAL = 0.6
_POINTS_PER_STEP = 2**10


def centred(vectors: Tensor) -> Tensor:
    """Returns one side's vectors without what they all share, such as their language, and with the length 1."""
    vectors = normalize(vectors.float(), dim=1)
    return normalize(vectors - vectors.mean(0), dim=1)


def _run_norms(vectors: Tensor, longest: int) -> Tensor:
    """Returns [sentences + 1, longest] the norm of the sum of the 1, 2, ... vectors before each point."""
    padded = pad(vectors, (0, 0, longest, 0))
    sums = torch.zeros_like(padded[: len(vectors) + 1])
    norms = []
    for size in range(1, longest + 1):
        sums += padded[longest - size :][: len(sums)]
        norms.append(sums.norm(dim=1))
    return torch.stack(norms, 1).clamp(min=1e-6)


def _dots_before(src: Tensor, tgt: Tensor, i: Tensor, j: Tensor, longest: int) -> Tensor:
    """Returns [points, longest, longest] the dot products of the vectors before each point, the nearest first."""
    back = torch.arange(1, longest + 1, device=i.device)
    rows, row_places = (i[:, None] - back).clamp(min=0).unique(return_inverse=True)
    columns, column_places = (j[:, None] - back).clamp(min=0).unique(return_inverse=True)
    dots = src[rows] @ tgt[columns].T  # the points of a step lie close together, so this is small
    return dots[row_places[:, :, None], column_places[:, None]]


@dataclass(frozen=True)
class VectorEvidence:
    """The weighted vectors of both sides' sentences, each [sentences, width]."""

    src: Tensor
    tgt: Tensor
    match: float

    @classmethod
    def of(cls, src: Passages, tgt: Passages, match: float) -> "VectorEvidence | None":
        """Returns None if the passages have no vectors."""
        if src.vectors is None or tgt.vectors is None:
            return None
        src_weights = src.lengths[:, None].sqrt()
        tgt_weights = tgt.lengths[:, None].sqrt()
        return cls(src.vectors * src_weights, tgt.vectors * tgt_weights, match)

    def in_blocks(self, src_cuts: Tensor, tgt_cuts: Tensor) -> "VectorEvidence":
        """Returns the evidence for a text whose sentences are the runs of this one's between the cuts."""
        return VectorEvidence(Ragged(self.src, src_cuts).sums(), Ragged(self.tgt, tgt_cuts).sums(), self.match)

    def cosines(self, i: Tensor, j: Tensor, shapes: Tensor) -> Tensor:
        """Returns [points, shapes] the cosines of the beads that end at those points. A gap's has no meaning."""
        longest = int(shapes.max())
        src_back, tgt_back = (shapes - 1).clamp(min=0).T
        steps = []
        for step_i, step_j in zip(i.split(_POINTS_PER_STEP), j.split(_POINTS_PER_STEP)):
            # The dot product of two sums is the sum of a rectangle of dot products.
            rectangles = _dots_before(self.src, self.tgt, step_i, step_j, longest).cumsum(1).cumsum(2)
            steps.append(rectangles[:, src_back, tgt_back])
        src_norms = _run_norms(self.src, longest)[i[:, None], src_back]
        tgt_norms = _run_norms(self.tgt, longest)[j[:, None], tgt_back]
        return torch.cat(steps) / (src_norms * tgt_norms)

    def gains(self, i: Tensor, j: Tensor, shapes: Tensor) -> Tensor:
        """Returns [points, shapes] the gains of the beads that end at those points. A gap gains nothing."""
        gains = self.match / _VARIANCE * (self.cosines(i, j, shapes) - self.match * _NEUTRAL)
        return gains * (shapes.sum(1) / 2).sqrt() * (shapes > 0).all(1)
