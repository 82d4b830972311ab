"""Finds the passages that a translation has in another place.

An alignment in order leaves such a passage over on both sides, or joins a short one to its neighbour. So the
sentences that may be alone are gathered into stretches, and the stretches of one document are aligned with those of
the other. A run of beads there is a move if it explains its sentences better than the alignment in order did.
"""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.sentences.band import BeadPath
from torch_smt.sentences.band_search import Fit, fit_near, search_again, search_first
from torch_smt.sentences.candidates import by_content
from torch_smt.sentences.comparison import Comparison
from torch_smt.sentences.passages import Passages
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.lookup import split_keys
from torch_smt.tensors.ragged import Ragged, spread

_LOOSE = 1e-3
"""A sentence that is alone with this probability may have been moved."""
_LONGEST_STRETCH = 40
"""A longer run is cut, since its parts may have gone to different places."""
_CANDIDATES = 3
_MOST_ROUNDS = 4
_LEAST_CONTENT = 1.0
"""Lengths alone never show a move, since among many sentences some always fit. The content must gain this."""
_NEVER = 1e4
"""The cost of pairing in order a sentence that has been moved."""


class Moves(NamedTuple):
    """An alignment of documents that need not have their passages in the same order."""

    path: BeadPath  # in order, with a gap for each moved sentence
    moved: BeadPath  # the beads of those sentences
    log_ratios: Tensor  # [documents] the fit of the part that is in order


def _stretches(side: Passages, alone: Tensor) -> Ragged:
    """Returns the runs of loose sentences that have not been moved yet, each within one document."""
    loose = ((alone > _LOOSE) & (side.costs == 0)).nonzero()[:, 0]
    # Within a run, a sentence's number less its place among the loose ones stays the same.
    runs = loose - torch.arange(len(loose), device=loose.device) + side.owners[loose]
    _, places = spread(runs.unique_consecutive(return_counts=True)[1])
    starts = (places % _LONGEST_STRETCH == 0).nonzero()[:, 0]
    return Ragged(loose, torch.cat([starts, starts.new_tensor([len(loose)])]))


def _sentences_of(ends: Tensor, sizes: Tensor) -> tuple[Tensor, Tensor]:
    """Returns the bead and the number of each sentence on one side of some beads."""
    bead, place = spread(sizes)
    return bead, ends[bead] - 1 - place


def _unrivalled(beads: BeadPath, gains: Tensor) -> Tensor:
    """Says which beads have a greater gain than all others that share a sentence with them."""
    ranks = gains.argsort(stable=True).argsort()
    is_best = torch.ones_like(ranks, dtype=torch.bool)
    for ends, sizes in ((beads.i, beads.src_size), (beads.j, beads.tgt_size)):
        bead, sentence = _sentences_of(ends, sizes)
        best = ranks.new_zeros(int(ends.max())).scatter_reduce_(0, sentence, ranks[bead], "amax")
        is_best[bead[ranks[bead] < best[sentence]]] = False
    return is_best


def _moved_beads(comparison: Comparison, fit: Fit) -> BeadPath | None:
    """Returns beads that are out of order, numbered through the whole documents. No two share a sentence."""
    # 1. Gather the stretches. Taking a sentence from its present place costs the log of its chance to be alone.
    _, src_alone, tgt_alone = fit
    src_rows, tgt_rows = _stretches(comparison.src, src_alone), _stretches(comparison.tgt, tgt_alone)
    if not len(src_rows) or not len(tgt_rows):
        return None
    src = replace(comparison.src, costs=-src_alone.clamp(_LOOSE, 1).log()).of_sentences(src_rows)
    tgt = replace(comparison.tgt, costs=-tgt_alone.clamp(_LOOSE, 1).log()).of_sentences(tgt_rows)
    src_documents = comparison.src.owners[src_rows.values[src.borders[:-1]]]
    tgt_documents = comparison.tgt.owners[tgt_rows.values[tgt.borders[:-1]]]

    # 2. Align each stretch with a few of the other document's.
    keys = by_content(comparison.knowledge, src, tgt, _CANDIDATES, (src_documents, tgt_documents))
    if not len(keys):
        return None
    src_stretch, tgt_stretch = split_keys(keys)
    documents = src_documents[src_stretch]
    ratios = comparison.ratios[documents]
    trial = Comparison(comparison.knowledge, src.select(src_stretch), tgt.select(tgt_stretch), ratios)
    found = search_first(trial)
    found = found.select(found.is_pair)
    if not len(found):
        return None

    # 3. Judge each run as a whole. It pays for the number of pairs of lone sentences from which it could be chosen.
    run = found.runs_of_pairs
    run_count = int(run[-1]) + 1
    document = documents[found.document]
    count = len(comparison.src)
    places = sum_by(comparison.src.owners, src_alone, count) * sum_by(comparison.tgt.owners, tgt_alone, count)
    scores, content = trial.path_scores(found)
    gains = sum_by(run, scores, run_count)[run] - places[document].log1p()
    has_content = sum_by(run, content, run_count)[run] > _LEAST_CONTENT
    beads = replace(
        found,
        document=document,
        i=src_rows.select(src_stretch).values[found.i - 1] + 1,
        j=tgt_rows.select(tgt_stretch).values[found.j - 1] + 1,
        probability=found.probability * gains.sigmoid().float(),
    )
    is_move = has_content & (beads.probability > 0.5)
    if not bool(is_move.any()):
        return None
    beads = beads.select(is_move)
    return beads.select(_unrivalled(beads, gains[is_move]))


def _kept_alone(side: Passages, ends: Tensor, sizes: Tensor) -> Passages:
    return replace(side, costs=side.costs.index_fill(0, _sentences_of(ends, sizes)[1], _NEVER))


def without_moved(comparison: Comparison, moved: BeadPath) -> Comparison:
    """Returns the comparison in which the sentences of those beads can only be gaps."""
    src = _kept_alone(comparison.src, moved.i, moved.src_size)
    tgt = _kept_alone(comparison.tgt, moved.j, moved.tgt_size)
    return replace(comparison, src=src, tgt=tgt)


def with_moves(comparison: Comparison, path: BeadPath) -> Moves:
    """Takes the moved passages out of a path, and aligns the rest again. What is then left may show further moves."""
    moved = path.select(torch.zeros_like(path.is_pair))
    fit = fit_near(path, comparison)
    for _ in range(_MOST_ROUNDS):
        beads = _moved_beads(comparison, fit)
        if beads is None:
            break
        moved = moved.plus(beads)
        comparison = without_moved(comparison, beads)
        path = search_again(path, comparison)
        fit = fit_near(path, comparison)
    return Moves(path, moved, fit.log_ratios)
