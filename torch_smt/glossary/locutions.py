"""Cutting a text into fixed locutions. Each round joins pairs of units, which are single words at first.

Two units are joined if their mutual information is high, their translations stand together, and they are
- bound: one tgt word translates both, as with a primary word and its secondary, or
- idiomatic: one of them is translated otherwise than it is alone, or
- a term: they stand together in a good part of all their uses, and neither is a very common word.
A gap that mostly holds the same words is filled. Only the occurrences that bear the pair out are joined.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.corpus.linked_text import FAR, LinkedText
from torch_smt.phrases.patterns import WIDEST, Occurrences
from torch_smt.tensors.groups import hash_columns, number_groups, sum_by
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.text.words import GLUE

MOST_WORDS = 7
_ROUNDS = 4
_WIDEST_GAP = 3
_LEAST_COUNT = 4
_NEAR = 3
_LEAST_INFORMATION, _TERM_INFORMATION = 3.0, 5.0
_LEAST_DIVERGENCE = 1.25
_LEAST_DICE = 0.2
_MOSTLY, _NEARLY_ALWAYS = 0.5, 0.9


@dataclass(frozen=True)
class _Units:
    """A partition of the src tokens, in the order of their first tokens."""

    places: Occurrences
    owner: Tensor  # [tokens]
    types: Tensor  # [units]
    counts: Tensor  # [units] of its type
    sizes: Tensor
    low: Tensor  # [units] the first and last tgt token linked
    high: Tensor

    @classmethod
    def of(cls, text: LinkedText, leader: Tensor) -> "_Units":
        """`leader` [tokens] is the first token of each one's unit."""
        tokens = torch.arange(len(leader), device=leader.device)
        owner = ((leader == tokens).cumsum(0) - 1)[leader]
        sizes = torch.bincount(owner)
        places = Occurrences.gathered(owner, tokens, len(sizes))
        types = number_groups(places.keys(text.src.words))[0].long()
        low = torch.full_like(sizes, FAR).scatter_reduce_(0, owner, text.src.lowest, "amin")
        high = torch.full_like(sizes, -FAR).scatter_reduce_(0, owner, text.src.highest, "amax")
        return cls(places, owner, types, torch.bincount(types)[types], sizes, low, high)


def _same(keys: Tensor, weights: Tensor) -> Tensor:
    """For each element, the sum of the weights of all with its key."""
    groups, count = number_groups(keys)
    return sum_by(groups, weights.float(), count).float().index_select(0, groups)


def _neighbors(text: LinkedText, units: _Units, is_word: Tensor, is_stop: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Pairs of units that are near and might be informative enough, and the tokens between them."""
    start, end = units.places.start, units.places.end
    stops_before = torch.nn.functional.pad(is_stop.cumsum(0), (1, 0))
    usable, limit, candidates = is_word[start] & (units.counts >= _LEAST_COUNT), text.src.sentence_end[start], []
    for gap in range(_WIDEST_GAP + 1):
        left = (usable & (end + gap < limit)).nonzero()[:, 0]
        token = end[left] + gap
        right = units.owner[token]
        fits = (start[right] == token) & usable[right] & (stops_before[token] == stops_before[end[left]])
        fits &= (end[right] - start[left] <= WIDEST) & (units.sizes[left] + units.sizes[right] <= MOST_WORDS)
        left, right = left[fits], right[fits]
        # Dropping pairs that are common by chance alone keeps memory down.
        count = _same(pair_keys(units.types[left], units.types[right]), torch.ones_like(left))
        kept = count * len(start) > 4 * units.counts[left] * units.counts[right]
        candidates.append(torch.stack([left[kept], right[kept], torch.full_like(left[kept], gap)]))
    left, right, gaps = torch.cat(candidates, 1)
    common = _same(pair_keys(units.types[left], units.types[right]), torch.ones_like(left)) >= _LEAST_COUNT
    return left[common], right[common], gaps[common]


def _divergence(text: LinkedText, units: _Units, chosen: Tensor, pair: Tensor, together: Tensor) -> Tensor:
    """How far, in nats, the `chosen` units' translations in a pair are from those that they have elsewhere."""
    linked = units.low < FAR
    ends = (text.tgt.words[token * linked] for token in (units.low, units.high))
    meanings = hash_columns(units.types, torch.maximum(*ends) * linked)  # the rarer word has the higher id
    inside = _same(hash_columns(pair, meanings[chosen]), torch.ones_like(pair))
    outside = (_same(meanings, torch.ones_like(meanings))[chosen] - inside).clamp(min=0)
    elsewhere = (outside + inside / together) / ((units.counts[chosen] - together).clamp(min=0) + 1)
    # A rare translation says nothing, and neither does none.
    return _same(pair, (inside / together / elsewhere).log() * ((inside > 2) & linked[chosen])) / together


def _proposals(text: LinkedText, units: _Units, is_word: Tensor, is_stop: Tensor) -> tuple[Occurrences, Tensor]:
    """The occurrences of longer units, and the strength of each."""
    left, right, gaps = _neighbors(text, units, is_word, is_stop)
    start, ones = units.places.start[left], torch.ones_like(left)
    bits = units.places.bits[left] | (units.places.bits[right] << (units.places.start[right] - start))
    filled = Occurrences(start, bits | (((1 << gaps) - 1) << (units.places.end[left] - start)))
    pair = pair_keys(units.types[left], units.types[right])
    exact = hash_columns(filled.keys(text.src.words), pair)
    fixed = (gaps == 0) | (_same(exact, ones) >= _MOSTLY * _same(pair, gaps > 0))
    pair = torch.where(fixed, exact, pair)
    together, sizes = _same(pair, ones), units.sizes[left] + units.sizes[right]

    apart = torch.maximum(units.low[left], units.low[right]) - torch.minimum(units.high[left], units.high[right])
    one_unlinked = (units.low[left] == FAR) != (units.low[right] == FAR)
    rarer = torch.where(units.counts[left] <= units.counts[right], left, right)
    fewer, more = units.counts[rarer], torch.maximum(units.counts[left], units.counts[right])
    information, dice = (together * len(units.types) / (fewer * more)).log(), 2 * together / (fewer + more)
    inseparable = together >= _NEARLY_ALWAYS * fewer
    bound = _same(pair, (apart <= 0) | one_unlinked) >= _MOSTLY * together
    usual, grown = together >= _MOSTLY * fewer, fixed & bound & (sizes > 2)
    divergence = _divergence(text, units, rarer, pair, together)
    divergence += _divergence(text, units, left + right - rarer, pair, together) * usual
    term = (information >= _TERM_INFORMATION) & (dice >= _LEAST_DICE)
    joined = (bound & (inseparable | (dice >= _LEAST_DICE))) | (fixed & ((divergence >= _LEAST_DIVERGENCE) | term))
    joined = ((joined | (grown & usual)) & (information >= _LEAST_INFORMATION)) | (grown & inseparable)
    borne_out = (apart <= _NEAR) | one_unlinked
    joined &= borne_out & (_same(pair, borne_out) >= (_MOSTLY * together).clamp(min=_LEAST_COUNT))
    rows = (joined & (sizes + gaps * fixed <= MOST_WORDS)).nonzero()[:, 0]
    strength = together / (fewer * more).sqrt() - 1e-3 * gaps
    return Occurrences(start, torch.where(fixed, filled.bits, bits))[rows], strength[rows]


def _join(leader: Tensor, proposed: Occurrences, strength: Tensor) -> Tensor:
    """Takes the proposals that no stronger one overlaps, and that hold only whole units."""
    owners, tokens = proposed.members()
    held = sum_by(owners, 1 / torch.bincount(leader)[leader[tokens]], len(proposed))
    whole = held - sum_by(owners, (leader[tokens] == tokens).float(), len(proposed))
    rank = strength.argsort(stable=True).argsort()
    free, leader = whole.abs() < 1e-4, leader.clone()
    for _ in range(2):  # the second turn is for those that lost only to a loser
        bids = torch.where(free, rank, -1)[owners]
        best = torch.full_like(leader, -1).scatter_reduce_(0, tokens, bids, "amax")[tokens]
        wins = free & (sum_by(owners, (best != bids).float(), len(proposed)) == 0)
        won = wins[owners]
        leader[tokens[won]] = proposed.start[owners[won]]
        used = torch.zeros_like(leader, dtype=torch.bool).index_fill_(0, tokens[won], True)
        free &= sum_by(owners, used[tokens].float(), len(proposed)) == 0
    return leader


def partition(text: LinkedText, words: list[str]) -> tuple[Occurrences, Tensor]:
    """The src side's units, and each token's unit. `words` spell the src ids."""
    device = text.src.words.device
    is_word = torch.tensor([any(map(str.isalpha, word)) for word in words], device=device)[text.src.words]
    joiners = torch.tensor([word.strip(GLUE) in ("-", "'", "’") for word in words], device=device)[text.src.words]
    is_letter = torch.tensor([len(word) == 1 and word.isascii() for word in words], device=device)[text.src.words]
    is_word &= ~is_letter | is_word.roll(-1)  # an initial, or part of a code
    leader = torch.arange(len(is_word), device=device)
    for _ in range(_ROUNDS):
        leader = _join(leader, *_proposals(text, _Units.of(text, leader), is_word, ~is_word & ~joiners))
    units = _Units.of(text, leader)
    return units.places, units.owner


def translations_of(text: LinkedText, owner: Tensor, count: int) -> Occurrences:
    """The tgt tokens linked to each unit, with the unlinked ones that alone part them."""
    units, tokens = split_keys(pair_keys(owner[text.src.own], text.src.partners).unique())
    linked = Occurrences.gathered(units, tokens, count)
    span = Occurrences(linked.start, (1 << (linked.end - linked.start)) - 1)
    inside = text.tgt.linked_before[span.end] - text.tgt.linked_before[span.start]
    return Occurrences(
        linked.start, torch.where(inside == torch.bincount(units, minlength=count), span.bits, linked.bits)
    )
