"""What the link rule reads of a cell. Its tensor code and its kernel share this layout.

The inputs are, in order: the cell's own four, its neighbours' mean posteriors, its src word's, and its tgt word's.
The rule for pairs that an encoder has read has more after those, and no kernel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.align.priors import COSINE, MATCH


class Traits(NamedTuple):
    """What tells function words from others, and whether they lean on the next word or the last. Each is [words]."""

    frequency: Tensor
    rarity: Tensor
    linked_share: Tensor
    is_punctuation: Tensor
    length: Tensor
    opens: Tensor  # how much more often than by chance it follows punctuation or a sentence's start
    closes: Tensor  # likewise, it comes before punctuation or a sentence's end


BY_SRC, BY_TGT, SIMILARITY, MEAN, FIRST_NEIGHBOR = range(5)
REACH = 2
IN_LINE = ((1, 0), (-1, 0), (0, 1), (0, -1), (2, 0), (-2, 0), (0, 2), (0, -2))
_DIAGONAL = ((1, 1), (-1, -1), (1, -1), (-1, 1))
NEIGHBORS = (*IN_LINE, *_DIAGONAL)
"""The steps to each neighbour, along src and along tgt."""
CELL_INPUTS = FIRST_NEIGHBOR + len(NEIGHBORS)

_WORD_INPUT_NAMES = (
    *Traits._fields,
    "links",
    "agreed_links",
    "links_before",
    "links_after",
    "frequency_before",
    "frequency_after",
)
WORD_INPUTS = len(_WORD_INPUT_NAMES)
_MIRROR_IMAGES = (("opens", "closes"), ("links_before", "links_after"), ("frequency_before", "frequency_after"))
INPUTS = CELL_INPUTS + 2 * WORD_INPUTS

_OWN_ENCODER_INPUTS = 2  # the cell's match and its cosine
_ADJACENT = (*IN_LINE[:4], *_DIAGONAL)
"""The neighbours whose matches follow those."""
INPUTS_WITH_ENCODER = INPUTS + _OWN_ENCODER_INPUTS + len(_ADJACENT)

# A cell is a candidate if its own mean posterior, that of a neighbour in line, or its match reaches these.
LIKELY_ITSELF = 0.01
LIKELY_NEIGHBOR = 0.3
_LIKELY_MATCH = 0.05
NO_CANDIDATE = -100
"""The log odds of any other cell."""


def _neighbors(values: Tensor, steps: Sequence[tuple[int, int]]) -> list[Tensor]:
    """Returns, for each step, the value [src, tgt, batch] that lies so far from each cell."""
    src_length, tgt_length, _ = values.shape
    framed = pad(values, (0, 0, REACH, REACH, REACH, REACH))
    return [
        framed.narrow(0, REACH + src_step, src_length).narrow(1, REACH + tgt_step, tgt_length)
        for src_step, tgt_step in steps
    ]


def _encoder_inputs(channels: Tensor) -> Tensor:
    """Returns [src, tgt, batch, inputs] from `Evidence.encoder`."""
    matches = channels[..., MATCH].sqrt()
    return torch.stack([matches, 2 * channels[..., COSINE], *_neighbors(matches, _ADJACENT)], 3)


@dataclass(frozen=True)
class Evidence:
    """What is known of a batch. The cells are [src, tgt, batch], and 0 on padding."""

    by_src: Tensor  # each src word's posterior over the tgt words
    by_tgt: Tensor  # each tgt word's posterior over the src words
    similarity: Tensor  # of the two words' spellings
    traits: tuple[Tensor, Tensor]  # [words, batch, `Traits`] for each side
    encoder: Tensor | None = None  # [src, tgt, batch, channels] an encoder's match and cosine

    def with_encoder(self, pairs: Tensor, channels: Tensor) -> "Evidence":
        """Returns the evidence of those pairs of the batch, with an encoder's channels for them."""
        return Evidence(
            by_src=self.by_src[..., pairs],
            by_tgt=self.by_tgt[..., pairs],
            similarity=self.similarity[..., pairs],
            traits=(self.traits[0][:, pairs], self.traits[1][:, pairs]),
            encoder=channels,
        )

    def cell_inputs(self) -> tuple[Tensor, Tensor]:
        """Returns [src, tgt, batch, CELL_INPUTS], and which cells are candidates."""
        mean = (self.by_src + self.by_tgt) / 2
        neighbors = _neighbors(mean, NEIGHBORS)
        inputs = torch.stack([self.by_src.sqrt(), self.by_tgt.sqrt(), self.similarity, mean, *neighbors], 3)
        best_in_line = inputs.narrow(3, FIRST_NEIGHBOR, len(IN_LINE)).amax(3)
        return inputs, (mean >= LIKELY_ITSELF) | (best_in_line >= LIKELY_NEIGHBOR)

    def word_inputs(self, side: int) -> Tensor:
        """Returns [words, WORD_INPUTS, batch] for one side."""
        other_axis = 1 - side
        traits = self.traits[side].transpose(1, 2)
        links = (self.by_src.sum(other_axis) + self.by_tgt.sum(other_axis)) / 2
        columns = [links, (self.by_src * self.by_tgt).sum(other_axis)]
        for values in (links, Traits(*traits.unbind(1)).frequency):
            framed = pad(values, (0, 0, 1, 1))
            columns += [framed[:-2], framed[2:]]  # of the word before, and of the word after
        return torch.cat([traits, torch.stack(columns, 1)], 1)

    def candidate_inputs(self) -> tuple[Tensor, Tensor]:
        """Returns all inputs [candidates, inputs], and the mask [src, tgt, batch] of the candidates."""
        cell_inputs, is_candidate = self.cell_inputs()
        if self.encoder is not None:
            is_candidate |= self.encoder[..., MATCH] >= _LIKELY_MATCH
        src, tgt, pair = is_candidate.nonzero().T
        parts = [cell_inputs[src, tgt, pair], self.word_inputs(0)[src, :, pair], self.word_inputs(1)[tgt, :, pair]]
        if self.encoder is not None:
            parts.append(_encoder_inputs(self.encoder)[src, tgt, pair])
        return torch.cat(parts, 1), is_candidate


def _neighbor_order(neighbors: Sequence[tuple[int, int]], first: int, swapped: bool, mirrored: bool) -> list[int]:
    """Does as `input_order`, for some neighbours whose inputs start at `first`."""
    order = []
    for src_step, tgt_step in neighbors:
        steps = (tgt_step, src_step) if swapped else (src_step, tgt_step)
        if mirrored:
            steps = (-steps[0], -steps[1])
        order.append(first + neighbors.index(steps))
    return order


def input_order(swapped: bool, mirrored: bool) -> list[int]:
    """Returns where each input stands if the sides are swapped, or both sentences are written backwards, or both.

    The list has `INPUTS_WITH_ENCODER` places. Its first `INPUTS` serve the rule that has no encoder.
    """
    own = [BY_TGT, BY_SRC, SIMILARITY, MEAN] if swapped else [BY_SRC, BY_TGT, SIMILARITY, MEAN]
    neighbors = _neighbor_order(NEIGHBORS, FIRST_NEIGHBOR, swapped, mirrored)

    of_a_word = list(range(WORD_INPUTS))
    if mirrored:
        for names in _MIRROR_IMAGES:
            first, second = map(_WORD_INPUT_NAMES.index, names)
            of_a_word[first], of_a_word[second] = second, first
    src_word = [CELL_INPUTS + place for place in of_a_word]
    tgt_word = [CELL_INPUTS + WORD_INPUTS + place for place in of_a_word]
    words = tgt_word + src_word if swapped else src_word + tgt_word

    first_adjacent = INPUTS + _OWN_ENCODER_INPUTS
    of_encoder = [*range(INPUTS, first_adjacent), *_neighbor_order(_ADJACENT, first_adjacent, swapped, mirrored)]
    return own + neighbors + words + of_encoder
