"""From the translations of a line's sentences, which are searched apart, to translations of the line."""

import torch
from torch import Tensor

from torch_smt.decode.search.lattice import Derivations
from torch_smt.tensors.groups import best_in_groups
from torch_smt.tensors.ragged import Ragged, offsets_of, spread


def line_choices(derivations: Derivations, pieces: Tensor, count: int) -> tuple[Tensor, Ragged]:
    """Up to `count` translations of each line, best first: their lines, and for each a derivation of every piece.

    `pieces` [lines] is how many sentences each has. A translation differs from its line's best in one of them.
    """
    piece, pieces = derivations.sentences, pieces.to(derivations.sentences.device)
    if count == 1:
        lines = pieces.nonzero()[:, 0]
        return lines, Ragged.from_lengths(torch.arange(len(piece), device=piece.device), pieces[lines])
    firsts = torch.searchsorted(piece, torch.arange(int(pieces.sum()), device=piece.device))
    line_of, place_of = spread(pieces)
    is_other = torch.arange(len(piece), device=piece.device) != firsts[piece]
    changed = (is_other | (place_of[piece] == 0)).nonzero()[:, 0]
    losses = (derivations.scores - derivations.scores[firsts[piece]])[changed] - 1e-6 * is_other[changed]
    changed = changed[best_in_groups(line_of[piece[changed]], losses, count)]
    lines = line_of[piece[changed]]
    choice, place = spread(pieces[lines])
    own = offsets_of(pieces)[lines][choice] + place
    return lines, Ragged.from_lengths(
        torch.where(own == piece[changed][choice], changed[choice], firsts[own]), pieces[lines]
    )


def whole_lines(derivations: Derivations, pieces: Tensor, count: int) -> Derivations:
    """Those choices as derivations of lines. Their links still count from each sentence's start."""
    lines, rows = line_choices(derivations, pieces, count)
    parts = derivations.select(rows.values)
    offsets = parts.words.offsets[rows.offsets]
    values, scores = (rows.with_values(column).sums() for column in (parts.values, parts.scores))
    return Derivations(lines, Ragged(parts.words.values, offsets), Ragged(parts.links.values, offsets), values, scores)
