"""Cutting a text into units, which are single words and fixed locutions. Each round joins pairs of units.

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
from torch_smt.tensors.ragged import offsets_of
from torch_smt.text.words import GLUE

MOST_WORDS = 7
_ROUNDS = 4
_WIDEST_GAP = 3
_JOINERS = ("-", "'", "’")

# What a pair of units needs. Information and divergence are in nats.
_LEAST_COUNT = 4
_LEAST_TIMES_CHANCE = 4
_LEAST_INFORMATION = 3.0
_LEAST_TERM_INFORMATION = 5.0
_LEAST_DIVERGENCE = 1.25
_LEAST_DICE = 0.2
_FARTHEST_TRANSLATIONS = 3
_MOSTLY = 0.5
_NEARLY_ALWAYS = 0.9

_GAP_PENALTY = 1e-3
"""Of two equally strong proposals, the one with the narrower gap wins."""


def _group_sums(keys: Tensor, weights: Tensor) -> Tensor:
    """Returns, for each element, the sum of the weights of all elements with its key."""
    groups, count = number_groups(keys)
    return sum_by(groups, weights.float(), count).float().index_select(0, groups)


def _group_sizes(keys: Tensor) -> Tensor:
    """Returns, for each element, the number of elements with its key."""
    return _group_sums(keys, torch.ones_like(keys))


@dataclass(frozen=True)
class _Units:
    """A partition of the src tokens, in the order of the units' first tokens."""

    owner: Tensor  # [tokens] each one's unit
    places: Occurrences  # [units], as are the rest
    types: Tensor  # equal for units of the same words
    counts: Tensor  # the number of units of its type
    sizes: Tensor  # in tokens
    first_link: Tensor  # the first tgt token that it is linked to, or FAR
    last_link: Tensor  # the last one, or -FAR

    @classmethod
    def of(cls, text: LinkedText, leader: Tensor) -> "_Units":
        """`leader` [tokens] is the first token of each one's unit."""
        tokens = torch.arange(len(leader), device=leader.device)
        owner = ((leader == tokens).cumsum(0) - 1)[leader]
        sizes = torch.bincount(owner)
        places = Occurrences.gathered(owner, tokens, len(sizes))
        types = number_groups(places.keys(text.src.words))[0].long()
        return cls(
            owner=owner,
            places=places,
            types=types,
            counts=torch.bincount(types)[types],
            sizes=sizes,
            first_link=torch.full_like(sizes, FAR).scatter_reduce_(0, owner, text.src.lowest, "amin"),
            last_link=torch.full_like(sizes, -FAR).scatter_reduce_(0, owner, text.src.highest, "amax"),
        )

    def __len__(self) -> int:
        return len(self.types)

    @property
    def is_linked(self) -> Tensor:
        return self.first_link < FAR


@dataclass(frozen=True)
class _TokenKinds:
    """Both fields are [src tokens]."""

    is_word: Tensor  # it may start a unit that is joined
    is_barrier: Tensor  # no gap may hold it

    @classmethod
    def of(cls, tokens: Tensor, words: list[str]) -> "_TokenKinds":
        def by_token(answers: list[bool]) -> Tensor:
            return torch.tensor(answers, device=tokens.device)[tokens]

        has_letter = by_token([any(map(str.isalpha, word)) for word in words])
        is_joiner = by_token([word.strip(GLUE) in _JOINERS for word in words])
        is_one_letter = by_token([len(word) == 1 and word.isascii() for word in words])
        # One letter with no word after it is an initial, or part of a code.
        is_word = has_letter & (~is_one_letter | has_letter.roll(-1))
        return cls(is_word, is_barrier=~is_word & ~is_joiner)


@dataclass(frozen=True)
class _Neighbors:
    """Places where two units stand near each other. Every field is [neighbors]."""

    left: Tensor
    right: Tensor
    gap: Tensor  # the number of tokens between them


def _neighbors(text: LinkedText, units: _Units, kinds: _TokenKinds) -> _Neighbors:
    """Returns the neighbours whose two types meet often, and far more often than by chance."""
    start, end = units.places.start, units.places.end
    sentence_end = text.src.sentence_end[start]
    barriers_before = offsets_of(kinds.is_barrier)
    is_usable = kinds.is_word[start] & (units.counts >= _LEAST_COUNT)

    def meetings(left: Tensor, right: Tensor) -> Tensor:
        return _group_sizes(pair_keys(units.types[left], units.types[right]))

    found = []
    for gap in range(_WIDEST_GAP + 1):
        left = (is_usable & (end + gap < sentence_end)).nonzero()[:, 0]
        next_token = end[left] + gap
        right = units.owner[next_token]
        fits = (start[right] == next_token) & is_usable[right]
        fits &= barriers_before[next_token] == barriers_before[end[left]]
        fits &= (end[right] - start[left] <= WIDEST) & (units.sizes[left] + units.sizes[right] <= MOST_WORDS)
        left, right = left[fits], right[fits]

        # Dropping at once the pairs that are common by chance alone keeps memory down.
        beats_chance = (
            meetings(left, right) * len(units) > _LEAST_TIMES_CHANCE * units.counts[left] * units.counts[right]
        )
        left, right = left[beats_chance], right[beats_chance]
        found.append(torch.stack([left, right, torch.full_like(left, gap)]))
    left, right, gaps = torch.cat(found, 1)
    is_common = meetings(left, right) >= _LEAST_COUNT
    return _Neighbors(left[is_common], right[is_common], gaps[is_common])


@dataclass(frozen=True)
class _Candidates:
    """What each pair of neighbours would be, if they were joined. Every field is [neighbors]."""

    places: Occurrences
    keys: Tensor  # equal for the occurrences of one locution
    is_solid: Tensor  # it has no gap, or the gap's words belong to it
    counts: Tensor  # the number of candidates with its key

    @classmethod
    def of(cls, text: LinkedText, units: _Units, near: _Neighbors) -> "_Candidates":
        left, right = units.places[near.left], units.places[near.right]
        gapped_bits = left.bits | (right.bits << (right.start - left.start))
        gap_bits = ((1 << near.gap) - 1) << (left.end - left.start)
        filled = Occurrences(left.start, gapped_bits | gap_bits)

        gapped_keys = pair_keys(units.types[near.left], units.types[near.right])
        filled_keys = hash_columns(filled.keys(text.src.words), gapped_keys)
        has_usual_filling = _group_sizes(filled_keys) >= _MOSTLY * _group_sums(gapped_keys, near.gap > 0)
        is_solid = (near.gap == 0) | has_usual_filling
        keys = torch.where(is_solid, filled_keys, gapped_keys)
        places = Occurrences(left.start, torch.where(is_solid, filled.bits, gapped_bits))
        return cls(places, keys, is_solid, _group_sizes(keys))


def _divergence(text: LinkedText, units: _Units, members: Tensor, candidates: _Candidates) -> Tensor:
    """Returns how far one member's translations in each locution are from those that it has elsewhere.

    `members` [neighbors] is the unit to judge in each candidate. The measure is the Kullback-Leibler divergence.
    """
    # 1. A unit's translation is the rarer of its first and last linked words, which is the one with the higher id.
    is_linked = units.is_linked
    first_word = text.tgt.words[units.first_link * is_linked]
    last_word = text.tgt.words[units.last_link * is_linked]
    senses = hash_columns(units.types, torch.maximum(first_word, last_word) * is_linked)  # [units]

    # 2. Find that translation's share inside the locution and outside it, where one made-up use follows the inside.
    count_inside = _group_sizes(hash_columns(candidates.keys, senses[members]))
    count_outside = (_group_sizes(senses)[members] - count_inside).clamp(min=0)
    uses_outside = (units.counts[members] - candidates.counts).clamp(min=0)
    share_inside = count_inside / candidates.counts
    share_outside = (count_outside + share_inside) / (uses_outside + 1)

    # 3. Average the log ratio over the locution. A rare translation says nothing, and neither does none.
    is_telling = (count_inside > 2) & is_linked[members]
    return _group_sums(candidates.keys, (share_inside / share_outside).log() * is_telling) / candidates.counts


def _proposals(text: LinkedText, units: _Units, kinds: _TokenKinds) -> tuple[Occurrences, Tensor]:
    """Returns the occurrences of longer units that the module's rules allow, and the strength of each."""
    near = _neighbors(text, units, kinds)
    left, right = near.left, near.right
    candidates = _Candidates.of(text, units, near)
    together = candidates.counts
    sizes = units.sizes[left] + units.sizes[right]

    # 1. Measure how strongly the two units go together in the src text. From here on, all is [neighbors].
    is_left_rarer = units.counts[left] <= units.counts[right]
    rarer, commoner = torch.where(is_left_rarer, left, right), torch.where(is_left_rarer, right, left)
    fewer, more = units.counts[rarer], units.counts[commoner]
    information = (together * len(units) / (fewer * more)).log()
    is_close = 2 * together / (fewer + more) >= _LEAST_DICE
    is_usual = together >= _MOSTLY * fewer
    is_inseparable = together >= _NEARLY_ALWAYS * fewer

    # 2. See how their translations lie.
    later_start = torch.maximum(units.first_link[left], units.first_link[right])
    earlier_end = torch.minimum(units.last_link[left], units.last_link[right])
    distance = later_start - earlier_end
    is_one_unlinked = units.is_linked[left] != units.is_linked[right]
    is_bound = _group_sums(candidates.keys, (distance <= 0) | is_one_unlinked) >= _MOSTLY * together
    divergence = _divergence(text, units, rarer, candidates) + _divergence(text, units, commoner, candidates) * is_usual

    # 3. Look for one of the signs of a locution. One that is only growing by a bound word needs less.
    is_idiom = candidates.is_solid & (divergence >= _LEAST_DIVERGENCE)
    is_term = candidates.is_solid & (information >= _LEAST_TERM_INFORMATION) & is_close
    is_growing = candidates.is_solid & is_bound & (sizes > 2)
    has_sign = (is_bound & (is_inseparable | is_close)) | is_idiom | is_term | (is_growing & is_usual)
    is_locution = (has_sign & (information >= _LEAST_INFORMATION)) | (is_growing & is_inseparable)

    # 4. Keep the occurrences whose translations stand together, if most of the locution's do.
    bears_out = (distance <= _FARTHEST_TRANSLATIONS) | is_one_unlinked
    is_borne_out = _group_sums(candidates.keys, bears_out) >= (_MOSTLY * together).clamp(min=_LEAST_COUNT)
    fits = sizes + near.gap * candidates.is_solid <= MOST_WORDS
    kept = (is_locution & bears_out & is_borne_out & fits).nonzero()[:, 0]
    strength = together / (fewer * more).sqrt() - _GAP_PENALTY * near.gap
    return candidates.places[kept], strength[kept]


def _join(leader: Tensor, proposed: Occurrences, strength: Tensor) -> Tensor:
    """Returns each token's new leader, after taking the proposals that no stronger one overlaps."""
    proposal, tokens = proposed.members()

    def sums(values: Tensor) -> Tensor:
        return sum_by(proposal, values.float(), len(proposed))

    # 1. A filled gap may hold only a part of some unit. Then the proposal's shares of units outweigh its leaders.
    unit_shares = sums(1 / torch.bincount(leader)[leader[tokens]])
    is_open = (unit_shares - sums(leader[tokens] == tokens)).abs() < 1e-4

    # 2. Each proposal bids its rank for its tokens. The second turn is for those that lost only to a loser.
    rank = strength.argsort(stable=True).argsort()
    leader = leader.clone()
    for _ in range(2):
        bids = torch.where(is_open, rank, -1)[proposal]
        best_bids = torch.full_like(leader, -1).scatter_reduce_(0, tokens, bids, "amax")[tokens]
        has_won = (is_open & (sums(best_bids != bids) == 0))[proposal]
        leader[tokens[has_won]] = proposed.start[proposal[has_won]]
        is_sold = torch.zeros_like(leader, dtype=torch.bool).index_fill_(0, tokens[has_won], True)
        is_open &= sums(is_sold[tokens]) == 0
    return leader


def partition(text: LinkedText, words: list[str]) -> tuple[Occurrences, Tensor]:
    """Returns the src side's units, and each token's unit. `words` spell the src ids."""
    kinds = _TokenKinds.of(text.src.words, words)
    leader = torch.arange(len(text.src.words), device=text.src.words.device)
    for _ in range(_ROUNDS):
        proposed, strength = _proposals(text, _Units.of(text, leader), kinds)
        leader = _join(leader, proposed, strength)
    units = _Units.of(text, leader)
    return units.places, units.owner


def translations_of(text: LinkedText, owner: Tensor, unit_count: int) -> Occurrences:
    """Returns the tgt tokens that are linked to each unit. A gap among them is filled if none of it has a link."""
    units, tokens = split_keys(pair_keys(owner[text.src.own], text.src.partners).unique())
    linked = Occurrences.gathered(units, tokens, unit_count)
    filled_bits = (1 << (linked.end - linked.start)) - 1
    linked_in_span = text.tgt.linked_before[linked.end] - text.tgt.linked_before[linked.start]
    are_all_its_own = linked_in_span == torch.bincount(units, minlength=unit_count)
    return Occurrences(linked.start, torch.where(are_all_its_own, filled_bits, linked.bits))
