"""The heuristics of Och and Ney (2003) and Koehn et al. (2003) that merge two directions' links.

The order in which links are tried matters; it is that of fast_align's atools. Each line tries its n-th
candidate in the same step.
"""

import torch
from torch import Tensor

from torch_smt.align.links import Links
from torch_smt.tensors.lookup import find_sorted, pair_keys, split_keys

_AROUND = [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]


class _Growth:
    def __init__(self, keys: Tensor, chosen: Tensor, offsets: tuple[Tensor, Tensor]) -> None:
        self.keys, self.src, self.tgt = keys, *split_keys(keys)
        self.lines = torch.searchsorted(offsets[0], self.src, right=True)
        self.chosen = torch.cat([chosen, chosen.new_zeros(1)])  # -1, no link, reads the extra entry
        self.free = [torch.ones(int(side[-1]), dtype=torch.bool, device=keys.device) for side in offsets]
        self.free[0][self.src[chosen]] = self.free[1][self.tgt[chosen]] = False

    def _neighbors(self, candidates: Tensor) -> Tensor:
        i, j = self.keys.new_tensor(_AROUND).T
        places = find_sorted(self.keys, pair_keys(self.src[candidates, None] + i, self.tgt[candidates, None] + j))
        return places.masked_fill_(self.lines[places] != self.lines[candidates, None], -1)

    def sweep(self, among: Tensor, *, adjacent: bool = False, both_free: bool = False) -> Tensor:
        """Tries each link once. Returns the mask of links in the lines that grew."""
        candidates = (among & ~self.chosen[:-1]).nonzero()[:, 0]
        lines = self.lines[candidates]
        turns, order = (torch.arange(len(lines), device=lines.device) - torch.searchsorted(lines, lines)).sort()
        for turn in candidates[order].split(torch.bincount(turns, minlength=1).tolist()):
            src, tgt = self.src[turn], self.tgt[turn]
            src_free, tgt_free = self.free[0][src], self.free[1][tgt]
            added = src_free & tgt_free if both_free else src_free | tgt_free
            if adjacent:
                added &= self.chosen[self._neighbors(turn)].any(1)
            self.chosen[turn], self.free[0][src], self.free[1][tgt] = added, src_free & ~added, tgt_free & ~added
        return torch.isin(self.lines, lines[self.chosen[candidates]])


def symmetrize(forward: Links, reverse: Links, offsets: tuple[Tensor, Tensor], heuristic: str) -> Links:
    """A link's probability is the mean of the two directions', with 0 from one that did not choose it."""
    keys, places = torch.cat([forward.keys, reverse.keys]).unique(return_inverse=True)
    both = torch.cat([forward.probabilities, reverse.probabilities])
    probabilities = both.new_zeros(len(keys)).index_add_(0, places, both / 2)
    if heuristic == "union":
        return Links(keys, probabilities)
    in_forward, in_reverse = (find_sorted(links.keys, keys) >= 0 for links in (forward, reverse))
    chosen = in_forward & in_reverse
    if heuristic != "intersect":
        growth, growing = _Growth(keys, chosen, offsets), torch.ones_like(chosen)
        while bool(growing.any()):
            growing = growth.sweep(growing, adjacent=True)
        for among in (in_forward, in_reverse) if "final" in heuristic else ():
            growth.sweep(among, both_free=heuristic.endswith("and"))
        chosen = growth.chosen[:-1]
    return Links(keys[chosen], probabilities[chosen])
