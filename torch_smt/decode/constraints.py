"""Which options the search is never offered, and what stands in where a src word is left with none."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.decode.options import FORCED, NO_ENTRY, Options
from torch_smt.tensors.ragged import Ragged

Constraint = Callable[[Options], Tensor]
"""Returns [options] whether each may be offered."""


def _is_markup(options: Options, markup: Tensor) -> Tensor:
    """Returns [options, tgt]. Words that pass through take the last place of `markup`."""
    return markup.take(options.words.clamp(max=len(markup) - 1))


def _keeps_verbatim(options: Options, markup: Tensor) -> Tensor:
    """Returns [options] false for those that lose or change a number, URL or placeholder, or make up `markup`."""
    places, covered = options.covered
    copies = options.source.copies.take(places)  # [options, src]
    is_needed = options.source.verbatim.take(places) & covered
    times_needed = ((copies[:, :, None] == copies[:, None]) & is_needed[:, None]).sum(2)
    is_copy = (copies[:, :, None] == options.words[:, None]) & is_needed[:, :, None]  # [options, src, tgt]
    loses_none = ((is_copy.sum(2) == times_needed) | ~is_needed).all(1)
    makes_up_none = (is_copy.any(1) | ~_is_markup(options, markup)).all(1)
    return loses_none & makes_up_none


def _keeps_structure(options: Options) -> Tensor:
    """Returns [options] false for those inside which a word crosses a wall, or two ordered tokens change places."""
    source = options.source
    places, covered = options.covered
    src_steps = torch.arange(covered.shape[1], device=covered.device)
    tgt_steps = torch.arange(options.words.shape[1], device=covered.device)
    is_spanned = src_steps < options.span[:, None]  # [options, src]
    is_wall = (source.walls & source.verbatim).take(places) & is_spanned
    is_ordered = source.ordered.take(places) & is_spanned

    # 1. Find each src token's own copy among the tgt words. Tensors are [options, src, tgt] from here.
    links = options.links[:, None]
    is_linked = (links >> src_steps[:, None]) & 1 == 1
    is_copy = is_linked & (options.words[:, None] == source.copies.take(places)[:, :, None])
    copy_place = is_copy.int().argmax(2)  # [options, src]
    is_lost = (is_wall | is_ordered) & ~is_copy.any(2)

    # 2. A word crosses a wall if it stands after the wall's copy and translates something before the wall, or so on.
    is_from_before = links & ((1 << src_steps[:, None]) - 1) != 0
    is_from_after = links >> (src_steps[:, None] + 1) != 0
    goes_forward = is_from_before & (tgt_steps > copy_place[..., None])
    goes_back = is_from_after & (tgt_steps < copy_place[..., None])
    is_crossed = is_wall & (goes_forward | goes_back).any(2)

    # 3. An ordered token is overtaken if its copy stands before that of an earlier one.
    is_overtaken = is_ordered & (copy_place < (copy_place * is_ordered).cummax(1).values)
    return ~(is_lost | is_crossed | is_overtaken).any(1) | (is_spanned.sum(1) < 2)


def keeps_protected_spans(options: Options, markup: Tensor) -> Tensor:
    """Returns [options] whether each keeps the src's protected spans and their order, and makes up no `markup`."""
    source = options.source
    # Few options come near a protected span, and only those are looked at.
    rows = options.spans_any(source.verbatim | source.ordered).nonzero()[:, 0]
    keeps = ~options.most_among_words(markup)  # any other has no src to copy it from
    if len(rows):
        near = options.select(rows)
        keeps[rows] = _keeps_verbatim(near, markup) & _keeps_structure(near)
    return keeps


def with_copies(options: Options, term_words: Ragged) -> Options:
    """Adds an option for each src word that has none of its own: a term gets the user's words, and any other a copy."""
    source = options.source
    is_own = (options.shape == 0) & ~options.is_guess  # a guess competes with the copy
    own_options = torch.zeros_like(source.words).view(-1).index_add_(0, options.cells, is_own.long())
    sentence, start = ((source.words != 0) & (own_options.view_as(source.words) == 0)).nonzero().T
    if not len(sentence):
        return options
    term = source.terms[sentence, start]
    words = term_words.padded(term, None if len(term_words.values) else 1)
    words = pad(words, (0, int(words.shape[1] == 0)))
    words[:, 0] += source.copies[sentence, start] * (term == 0)
    return options.plus(
        sentence=sentence,
        start=start,
        shape=torch.zeros_like(start),
        words=words,
        links=(words != 0).long(),
        entry=torch.where(term == 0, NO_ENTRY, FORCED),
    )
