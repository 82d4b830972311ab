"""The heuristics of Och and Ney (2003) and Koehn et al. (2003) that merge two directions' links.

They start from the links that both directions have, and add some that only one has. The order in which links are
tried matters; it is that of fast_align's atools. Each line tries its n-th candidate in the same step.
"""

from collections.abc import Iterable
from itertools import chain

import torch
from torch import Tensor

from torch_smt.align.links import Links
from torch_smt.align.settings import HEURISTICS
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.formats.link_files import GoldLinks, Link
from torch_smt.runtime.errors import SmtError, require
from torch_smt.tensors.lookup import find_sorted, pair_keys, split_keys
from torch_smt.tensors.ragged import offsets_of

_AROUND = [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]
_LINES_PER_STEP = 20_000
_MOST_TOKENS = 10_000
"""On a side of a pair. A step's tokens are numbered with 31 bits."""
_SURELY_TURNED = 1.2, 20
"""Links are the wrong way round if turning them multiplies the agreeing ones by the first and adds the second."""

LineLinks = LinkedCorpus | GoldLinks | Iterable[Iterable[Link]]


class _Growth:
    """The union of both directions' links, of which ever more are chosen. Tokens are numbered through the text."""

    def __init__(self, keys: Tensor, chosen: Tensor, offsets: tuple[Tensor, Tensor]) -> None:
        src_offsets, tgt_offsets = offsets
        self.keys = keys
        self.src, self.tgt = split_keys(keys)
        self.lines = torch.searchsorted(src_offsets, self.src, right=True)
        self.chosen = torch.cat([chosen, chosen.new_zeros(1)])  # -1, no link, reads the extra entry
        self.src_is_free = chosen.new_ones(int(src_offsets[-1]))
        self.tgt_is_free = chosen.new_ones(int(tgt_offsets[-1]))
        self.src_is_free[self.src[chosen]] = False
        self.tgt_is_free[self.tgt[chosen]] = False

    def _neighbors(self, candidates: Tensor) -> Tensor:
        """Returns [candidates, 8] the links of the same line in the cells around each, or -1."""
        i, j = self.keys.new_tensor(_AROUND).T
        places = find_sorted(self.keys, pair_keys(self.src[candidates, None] + i, self.tgt[candidates, None] + j))
        return places.masked_fill_(self.lines[places] != self.lines[candidates, None], -1)

    def sweep(self, among: Tensor, *, adjacent: bool = False, both_free: bool = False) -> Tensor:
        """Tries each link of the mask `among` once, and returns the mask of all links in the lines that grew."""
        candidates = (among & ~self.chosen[:-1]).nonzero()[:, 0]
        lines = self.lines[candidates]
        place_in_line = torch.arange(len(lines), device=lines.device) - torch.searchsorted(lines, lines)
        turns, order = place_in_line.sort()
        for turn in candidates[order].split(torch.bincount(turns, minlength=1).tolist()):
            src, tgt = self.src[turn], self.tgt[turn]
            src_is_free, tgt_is_free = self.src_is_free[src], self.tgt_is_free[tgt]
            added = src_is_free & tgt_is_free if both_free else src_is_free | tgt_is_free
            if adjacent:
                added &= self.chosen[self._neighbors(turn)].any(1)
            self.chosen[turn] = added
            self.src_is_free[src] = src_is_free & ~added
            self.tgt_is_free[tgt] = tgt_is_free & ~added
        return torch.isin(self.lines, lines[self.chosen[candidates]])


def merge_directions(forward: Links, reverse: Links, offsets: tuple[Tensor, Tensor], heuristic: str) -> Links:
    """A merged link's probability is the mean of the two directions', with 0 from one that did not choose it."""
    keys, places = torch.cat([forward.keys, reverse.keys]).unique(return_inverse=True)
    both = torch.cat([forward.probabilities, reverse.probabilities])
    probabilities = both.new_zeros(len(keys)).index_add_(0, places, both / 2)
    if heuristic == "union":
        return Links(keys, probabilities)
    in_forward = find_sorted(forward.keys, keys) >= 0
    in_reverse = find_sorted(reverse.keys, keys) >= 0
    chosen = in_forward & in_reverse
    if heuristic == "intersect":
        return Links(keys[chosen], probabilities[chosen])

    # grow-diag: add links that touch a chosen one and have a free word, until no line grows.
    growth = _Growth(keys, chosen, offsets)
    growing = torch.ones_like(chosen)
    while bool(growing.any()):
        growing = growth.sweep(growing, adjacent=True)
    # final: add any link that has a free word; final-and: any that has two.
    if "final" in heuristic:
        growth.sweep(in_forward, both_free=heuristic.endswith("and"))
        growth.sweep(in_reverse, both_free=heuristic.endswith("and"))
    chosen = growth.chosen[:-1]
    return Links(keys[chosen], probabilities[chosen])


def _as_sets(links: LineLinks) -> list[set[Link]]:
    if isinstance(links, LinkedCorpus):
        links = links.tolist()
    elif isinstance(links, GoldLinks):
        links = links.possible
    try:
        return [{(int(i), int(j)) for i, j in line} for line in links]
    except (TypeError, ValueError):
        raise SmtError("expected a list of links for each sentence pair, and two places in each link") from None


def _merged_lines(forward: list[set[Link]], reverse: list[set[Link]], heuristic: str) -> list[list[Link]]:
    """Both directions have the src place first."""
    lines = [*forward, *reverse]
    places = torch.tensor(list(chain.from_iterable(lines)), dtype=torch.long).view(-1, 2)  # [links, 2]
    require(
        bool(((places >= 0) & (places < _MOST_TOKENS)).all()), f"a link's places must be from 0 to {_MOST_TOKENS:,}"
    )
    counts = torch.tensor(list(map(len, lines)))
    pair = torch.repeat_interleave(counts) % len(forward)  # [links]

    # A sentence is taken to end at its last linked word. Then its tokens are numbered through the text.
    lengths = places.new_zeros(len(forward), 2).scatter_reduce_(0, pair[:, None].expand(-1, 2), places + 1, "amax")
    offsets = offsets_of(lengths[:, 0]), offsets_of(lengths[:, 1])
    keys = pair_keys(offsets[0][pair] + places[:, 0], offsets[1][pair] + places[:, 1])
    forward_links, reverse_links = (
        Links.sorted(part, torch.ones(len(part))) for part in keys.tensor_split([int(counts[: len(forward)].sum())])
    )
    src, tgt = merge_directions(forward_links, reverse_links, offsets, heuristic).by_line(*offsets)
    return [list(zip(src_places, tgt_places)) for src_places, tgt_places in zip(src.tolist(), tgt.tolist())]


def symmetrize(
    forward: LineLinks, backward: LineLinks, heuristic: str = "grow-diag-final-and", *, swapped: bool = True
) -> list[list[Link]]:
    """Merges two directions' links into a list of (src place, tgt place) links for each pair, as atools does.

    Args:
        forward: each pair's (src place, tgt place) links, as `EM.align` or `read_links` gives them.
        backward: those of a model that was trained on the swapped pairs, and so with the tgt place first.
        heuristic: `intersect`, `union`, `grow-diag`, `grow-diag-final` or `grow-diag-final-and`.
        swapped: False if `backward` has the src place first, as fast_align's reverse links have.

    Raises:
        SmtError: if the numbers of pairs differ, or the directions agree far better the other way round.
    """
    require(heuristic in HEURISTICS, f"heuristic must be one of {', '.join(HEURISTICS)}, not {heuristic!r}")
    first, second = _as_sets(forward), _as_sets(backward)
    require(
        len(first) == len(second), f"one direction has links for {len(first):,} pairs, the other for {len(second):,}"
    )
    turned = [{(j, i) for i, j in line} for line in second]
    reverse, other_way = (turned, second) if swapped else (second, turned)

    def agreeing(lines: list[set[Link]]) -> int:
        return sum(len(ours & theirs) for ours, theirs in zip(first, lines))

    ratio, margin = _SURELY_TURNED
    require(
        agreeing(other_way) <= ratio * agreeing(reverse) + margin,
        f"the backward links agree with the forward ones the other way round: give swapped={not swapped}",
    )
    steps = [slice(start, start + _LINES_PER_STEP) for start in range(0, len(first), _LINES_PER_STEP)]
    return [line for step in steps for line in _merged_lines(first[step], reverse[step], heuristic)]
