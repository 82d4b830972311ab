"""What an encoder's vectors of single pieces say for a bead.

A sentence's vector tells which sentences belong together, but hardly where a bead ends. For that, each piece of one
side is explained by the pieces of the other, as in Model 1, with exp(sharpness * cosine) for the lexicon:

    gain = sum over pieces p of log(floor + (1 - floor) * p's mean likeness to the bead / its mean likeness nearby)

Comparing all pieces costs too much for every search, so it only settles the last one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.sentences.vector_evidence import centred
from torch_smt.tensors.lookup import pair_keys
from torch_smt.tensors.ragged import Ragged

_SHARPNESS = 20.0
_FLOOR = 0.4
_WEIGHT = 0.2
_SQUARE = 48
"""The points are scored in squares of so many sentences a side."""
_CONTEXT = 12
"""So many more sentences round a square show what a piece's likeness is by chance."""


def _window(sentences: Sequence[Tensor], point: int, device: torch.device) -> tuple[int, Ragged]:
    """Returns the first sentence round a point's square, and the pieces' vectors there, centred and of length 1.

    All windows have one size, so that a bead's gain hardly depends on the square in which it ends.
    """
    size = _SQUARE + 2 * _CONTEXT
    first = max(0, min(point // _SQUARE * _SQUARE - _CONTEXT, len(sentences) - size))
    window = list(sentences[first : first + size])
    lengths = torch.tensor([len(pieces) for pieces in window]).to(device)
    return first, Ragged.from_lengths(centred(torch.cat(window).to(device)), lengths)


def _running_gains(likeness: Tensor, explained: Ragged, given: Ragged, longest: int) -> Tensor:
    """Returns [explained sentences + 1, given sentences + 1, longest] from `likeness` [given pieces, explained pieces].

    An entry is the gain of all explained sentences before one point, from the 1, 2, ... given sentences before another.
    """
    # 1. Sum each piece's likeness over the given sentences before each point: [given sentences + 1, explained pieces].
    by_sentence = given.with_values(likeness).sums().double()
    running = pad(by_sentence.cumsum(0), (0, 0, 1, 0)) / by_sentence.sum(0).clamp(min=1e-30) * len(likeness)

    # 2. Apply the formula to each run of given sentences, and sum over the explained sentences' pieces.
    ends = torch.arange(len(running), device=running.device)
    gains = []
    for size in range(1, longest + 1):
        starts = (ends - size).clamp(min=0)
        ratios = (running - running[starts]).float() / (given.offsets - given.offsets[starts] + 1)[:, None]
        by_piece = (_FLOOR + (1 - _FLOOR) * ratios).log()
        gains.append(pad(explained.with_values(by_piece.T).sums().cumsum(0), (0, 0, 1, 0)))
    return torch.stack(gains, 2)


@dataclass(frozen=True)
class PieceEvidence:
    """For each sentence of both sides, its pieces' vectors [pieces, width]. They wait on the host."""

    src: Sequence[Tensor]
    tgt: Sequence[Tensor]

    def _square_gains(self, i: Tensor, j: Tensor, shapes: Tensor) -> Tensor:
        """Returns [points, shapes] for the points of one square."""
        first_i, src = _window(self.src, int(i[0]), i.device)
        first_j, tgt = _window(self.tgt, int(j[0]), i.device)
        likeness = (src.values @ tgt.values.T).mul_(_SHARPNESS).exp_()  # [src pieces, tgt pieces]
        src_gains = _running_gains(likeness.T, src, tgt, int(shapes[:, 1].max()))
        tgt_gains = _running_gains(likeness, tgt, src, int(shapes[:, 0].max()))

        src_end, tgt_end = (i - first_i)[:, None], (j - first_j)[:, None]
        src_start, tgt_start = (src_end - shapes[:, 0]).clamp(min=0), (tgt_end - shapes[:, 1]).clamp(min=0)
        src_size, tgt_size = (shapes - 1).clamp(min=0).T  # as places in the last axis
        gains = src_gains[src_end, tgt_end, tgt_size] - src_gains[src_start, tgt_end, tgt_size]
        return gains + tgt_gains[tgt_end, src_end, src_size] - tgt_gains[tgt_start, src_end, src_size]

    def gains(self, i: Tensor, j: Tensor, shapes: Tensor) -> Tensor:
        """Returns [points, shapes] the gains of the beads that end at those points. A gap gains nothing."""
        squares, order = pair_keys(i // _SQUARE, j // _SQUARE).sort()
        gains = torch.zeros(len(i), len(shapes), device=i.device)
        for points in order.split(squares.unique_consecutive(return_counts=True)[1].tolist()):
            gains[points] = self._square_gains(i[points], j[points], shapes)
        return _WEIGHT * gains * (shapes > 0).all(1)
