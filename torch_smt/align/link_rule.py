"""From the two directions' posteriors to the probability that people would draw a link.

People also link words that no model would, such as an article with no counterpart to its noun's translation.
The rule is a small network over a cell, its neighbours and its two words. It reads no word or language as such,
and is symmetric by construction: swapping the sides, or writing both backwards, gives the same links.
`recipes/fit_link_rule.py` fits its weights.
"""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.align.link_inputs import (
    CELL_INPUTS,
    IN_LINE,
    LIKELY_ITSELF,
    LIKELY_NEIGHBOR,
    NEIGHBORS,
    REACH,
    WORD_INPUTS,
)
from torch_smt.runtime.device import uses_kernels

THRESHOLD = 0.4
_MIRRORED_WORD = (0, 1, 2, 3, 4, 6, 5, 7, 8, 10, 9, 12, 11)


@dataclass(frozen=True)
class Evidence:
    """Cells are [src, tgt, batch], and 0 on padding."""

    by_src: Tensor  # each src word's posterior over tgt words
    by_tgt: Tensor
    similarity: Tensor
    traits: tuple[Tensor, Tensor]  # [words, batch, 7] for each side

    def cell_inputs(self) -> tuple[Tensor, Tensor]:
        """[src, tgt, batch, CELL_INPUTS], and which cells are candidates."""
        mean = (self.by_src + self.by_tgt) / 2
        framed, (width, height, _) = pad(mean, (0, 0, *[REACH] * 4)), mean.shape
        around = [framed[REACH + j : REACH + j + width, REACH + i : REACH + i + height] for j, i in NEIGHBORS]
        inputs = torch.stack([self.by_src.sqrt(), self.by_tgt.sqrt(), self.similarity, mean, *around], 3)
        return inputs, (mean >= LIKELY_ITSELF) | (inputs[..., 4 : 4 + len(IN_LINE)].amax(3) >= LIKELY_NEIGHBOR)

    def word_inputs(self, side: int) -> Tensor:
        """[words, WORD_INPUTS, batch]: traits, links so far, and both neighbours' links and frequency."""
        linked = (self.by_src.sum(1 - side) + self.by_tgt.sum(1 - side)) / 2
        traits = self.traits[side].transpose(1, 2)
        framed = [pad(values, (0, 0, 1, 1)) for values in (linked, traits[:, 0])]
        beside = [values[start : start + len(linked)] for values in framed for start in (0, 2)]
        return torch.cat([traits, torch.stack([linked, (self.by_src * self.by_tgt).sum(1 - side), *beside], 1)], 1)


def _orders() -> list[list[int]]:
    """The order of all inputs as it is, mirrored, with the sides swapped, and both."""
    orders = []
    for swapped in (False, True):
        for sign, word in ((1, range(WORD_INPUTS)), (-1, _MIRRORED_WORD)):
            around = [
                4 + NEIGHBORS.index((sign * i, sign * j) if swapped else (sign * j, sign * i)) for j, i in NEIGHBORS
            ]
            words = [CELL_INPUTS + side * WORD_INPUTS + n for side in (swapped, not swapped) for n in word]
            orders.append([int(swapped), int(not swapped), 2, 3, *around, *words, CELL_INPUTS + 2 * WORD_INPUTS])
    return orders


@dataclass(frozen=True)
class LinkRule:
    hidden: Tensor  # [cell inputs + src word inputs + tgt word inputs + 1, units]
    output: Tensor  # [units + 1]

    @staticmethod
    @cache
    def packaged() -> "LinkRule":
        weights = json.loads((files("torch_smt.align") / "link_rule.json").read_text())
        return LinkRule(torch.tensor(weights["hidden"]), torch.tensor(weights["output"])).symmetric()

    def symmetric(self) -> "LinkRule":
        """Each unit four times, once for each view of the pair."""
        hidden = torch.cat([self.hidden[order] for order in _orders()], 1)
        return LinkRule(hidden, torch.cat([self.output[:-1].repeat(4), self.output[-1:]]))

    def to(self, device: torch.device) -> "LinkRule":
        return LinkRule(self.hidden.to(device), self.output.to(device))

    @staticmethod
    def inputs(evidence: Evidence) -> tuple[Tensor, Tensor]:
        """The candidates' inputs [candidates, inputs], and the mask of them."""
        cells, candidates = evidence.cell_inputs()
        j, i, pair = candidates.nonzero().T
        return torch.cat(
            [cells[j, i, pair], evidence.word_inputs(0)[j, :, pair], evidence.word_inputs(1)[i, :, pair]], 1
        ), candidates

    def logits(self, inputs: Tensor) -> Tensor:
        return torch.addmm(self.hidden[-1], inputs, self.hidden[:-1]).relu() @ self.output[:-1] + self.output[-1]

    def log_odds(self, evidence: Evidence) -> Tensor:
        """[src, tgt, batch], and very low for all but candidates. A cell of padding can be a candidate."""
        if uses_kernels(evidence.by_src.device):
            from torch_smt.align import link_rule_kernels

            cells = [part.flatten(0, 1).numpy() for part in (evidence.by_src, evidence.by_tgt, evidence.similarity)]
            words = [evidence.word_inputs(side).flatten(0, 1).numpy() for side in (0, 1)]
            odds = link_rule_kernels.link_log_odds(
                *cells, *words, self.hidden.T.contiguous().numpy(), self.output.numpy()
            )
            return torch.from_numpy(odds).view(evidence.by_src.shape)
        inputs, candidates = self.inputs(evidence)
        return torch.full_like(evidence.similarity, -100).masked_scatter_(candidates, self.logits(inputs))
