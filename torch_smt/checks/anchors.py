"""Names and numbers, which must be on both sides of a pair or on neither. Both are called anchors here.

A name is a word that its language writes with a capital. If a side has no capitals, or gives one to every noun, its
names are the words that go with the other side's. Each anchor has partners: the words that may stand for it. A pronoun
that translators replace by a name only out of habit is no partner, since it mostly goes with other words.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import torch
from anyascii import anyascii
from rapidfuzz.distance import Indel
from torch import Tensor

from torch_smt.align.spelling import by_sound
from torch_smt.checks.evidence import Evidence, Side, folded, mask_of
from torch_smt.checks.seeds import Seeds
from torch_smt.runtime.checkpoint import State
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.lookup import KeyIndex, pair_keys, split_keys
from torch_smt.text.vocabulary import Vocabulary

PLAIN, NAME, NUMBER = range(3)
"""The kinds of word."""
KIND_NAMES = {NAME: "name", NUMBER: "number"}

_MOSTLY_CAPITAL = 0.75
_CAPITALS_OF_NAMES = (0.002, 0.14)
"""The share of a text's words that have a capital, if only names do. German has about 0.3."""
_LEAST_LIKENESS = 0.6
_SHORTEST_ALIKE = 3
_SHORT_WORD = 3
_RARE = 2
_FREQUENT = 5
_COMMONEST_WORDS = 100
"""Pronouns are among these."""
_SELDOM = 0.1
_OFTEN = 0.3
_MOSTLY = 0.5
_NEARLY_ALWAYS = 0.7


def sound_alike(first: str, second: str) -> bool:
    """Tells whether two words may be one name in two spellings, perhaps with an ending on one of them."""
    if has_digit(first) or has_digit(second):
        return first == second
    first = by_sound(anyascii(first).lower())
    second = by_sound(anyascii(second).lower())
    shorter = min(len(first), len(second))
    if shorter < _SHORTEST_ALIKE:
        return first == second
    stems = first[: shorter + 1], second[: shorter + 1]
    return max(Indel.normalized_similarity(first, second), Indel.normalized_similarity(*stems)) >= _LEAST_LIKENESS


def has_digit(word: str) -> bool:
    return not word.isalpha() and any(map(str.isdecimal, word))


def _have_other_digits(first: str, second: str) -> bool:
    if not (has_digit(first) and has_digit(second)):
        return False
    return [int(letter) for letter in first if letter.isdecimal()] != [
        int(letter) for letter in second if letter.isdecimal()
    ]


class _Marked(NamedTuple):
    """What one side shows by itself."""

    kinds: Tensor  # [words]
    values: Tensor  # [words] of the numbers, and otherwise -1
    marks_names: bool


def _number_value(word: str, side: Side) -> int:
    return int(word) if word.isdecimal() and len(word) < 10 else side.seeds.numbers.get(word, -1)


def _marked(side: Side) -> _Marked:
    # 1. A capital says something only inside a sentence: after a word or a comma, and not in A Title Like This.
    words = side.text.values
    goes_on = mask_of([word[-1:].isalnum() or word == "," for word in side.words])
    is_inside = goes_on[words].roll(1) & (side.pair_of_token.diff(prepend=words.new_full((1,), -1)) == 0)
    is_small = ~side.is_capital & mask_of(len(word) > _SHORT_WORD and word.isalpha() for word in side.words)[words]
    is_inside &= (side.text.with_values(is_small.long()).sums() > 0)[side.pair_of_token]
    inside = torch.bincount(words[is_inside], minlength=len(side.words))
    capitals = torch.bincount(words[is_inside & side.is_capital], minlength=len(side.words))
    least, most = _CAPITALS_OF_NAMES
    marks_names = least < float(capitals.sum() / inside.sum().clamp(min=1)) < most

    # 2. A word of one letter, or one such as I'm, is no name.
    has_shape = mask_of([len(word) > 1 and word[1] != "'" and word[0].isalpha() for word in side.words])
    is_name = (capitals > _MOSTLY_CAPITAL * inside) & has_shape & marks_names
    values = torch.tensor([_number_value(word, side) for word in side.words], dtype=torch.long)
    return _Marked(
        torch.where((values >= 0) | mask_of(map(has_digit, side.words)), NUMBER, is_name * NAME), values, marks_names
    )


class _Ends(NamedTuple):
    """One side of some pairs of linked words. All are [pairs]."""

    words: Tensor
    kinds: Tensor
    values: Tensor  # of the numbers, and otherwise -1
    counts: Tensor
    shares: Tensor  # of the word's linked occurrences, those with this link
    is_common: Tensor
    marks_names: bool

    @classmethod
    def of(cls, side: Side, linked: Tensor, marked: _Marked, words: Tensor, links: Tensor) -> "_Ends":
        counts = side.counts[words]
        is_common = side.ranks[words] < _COMMONEST_WORDS
        # Between distant languages most tokens get no link, so a share is taken of the linked occurrences only.
        # At least half of all occurrences count, or a word with one stray link would have a share of 1.
        shares = links / torch.maximum(linked[words], counts / 2)
        return cls(words, marked.kinds[words], marked.values[words], counts, shares, is_common, marked.marks_names)


def _stands_for(word: _Ends, anchor: _Ends) -> Tensor:
    """Tells which plain words go with an anchor regularly enough, as devil does with Ibilisi."""
    may_be_a_pronoun = word.is_common & word.marks_names
    is_devoted = word.shares >= torch.where(may_be_a_pronoun, _NEARLY_ALWAYS, _MOSTLY)
    is_usual = ~may_be_a_pronoun & (anchor.shares >= _NEARLY_ALWAYS)
    is_one_of_its_forms = (anchor.kinds == NUMBER) & (anchor.shares >= _SELDOM)  # numbers often agree with their nouns
    return (word.kinds == PLAIN) & (is_devoted | ((is_usual | is_one_of_its_forms) & (word.shares >= _SELDOM)))


class _Pairing(NamedTuple):
    """The pairs of linked words in which one is marked."""

    src: _Ends
    tgt: _Ends
    links: Tensor  # how often each pair is linked
    spelled: list[tuple[str, str]]
    is_partner: Tensor
    respells: bool  # whether rare names mostly keep their sound

    def swapped(self) -> "_Pairing":
        return self._replace(src=self.tgt, tgt=self.src)

    def explained(self, size: int, by: Tensor | bool = True) -> Tensor:
        """Returns [src words] the share of each one's occurrences that are linked to some of its partners.

        This decides whether a word must have a partner, so its unlinked occurrences count too. Otherwise the verb
        "may", which is seldom linked, would have to become the 5 that stands for the month in Japanese.
        """
        return sum_by(self.src.words, self.links / self.src.counts * (self.is_partner & by), size)


def _are_one_number(src: _Ends, tgt: _Ends, is_close: Tensor) -> Tensor:
    """Returns [pairs] whether both words have one value, or one is a part of the other's number."""
    is_equal = (src.values >= 0) & (src.values == tgt.values)
    # A number of several words, such as four tens, shares them with others.
    are_numbers = (src.kinds == NUMBER) & (tgt.kinds == NUMBER)
    lacks_a_value = (src.values < 0) | (tgt.values < 0)
    return is_equal | (are_numbers & lacks_a_value & is_close)


def _rare_names_keep_their_sound(ends: _Ends, is_alike: Tensor) -> bool:
    """Tells whether most of a side's rare names are linked to a word that sounds like them."""
    is_rare_name = (ends.kinds == NAME) & (ends.counts <= _RARE)
    rare_names = ends.words[is_rare_name].unique()
    respelled = ends.words[is_rare_name & is_alike].unique()
    return len(respelled) > _MOSTLY * len(rare_names)


def _has_no_partner(ends: _Ends, is_partner: Tensor) -> Tensor:
    """Returns [pairs] whether the word on this side has no partner, in this pair or any other."""
    return ~torch.isin(ends.words, ends.words[is_partner])


def _inflects_a_partner(spelled: Sequence[tuple[str, str]], is_partner: Tensor) -> Tensor:
    """Returns [pairs] whether the first word contains a partner of the second.

    The Quechua Diosmanda, "from God", contains Dios, which is a partner of God.
    """
    stems: dict[str, list[str]] = defaultdict(list)
    for stem, name in compress(spelled, is_partner.tolist()):
        if len(stem) >= _SHORTEST_ALIKE:
            stems[name].append(stem)
    return mask_of(any(stem in word for stem in stems[name]) for word, name in spelled)


def _pairing(evidence: Evidence, src_marked: _Marked, tgt_marked: _Marked, trusts_single_links: bool) -> _Pairing:
    """Decides, for each pair of linked words in which one is marked, whether they are partners. Masks are [pairs]."""
    src_words, tgt_words = split_keys(evidence.link_counts.keys)
    has_anchor = (src_marked.kinds[src_words] != PLAIN) | (tgt_marked.kinds[tgt_words] != PLAIN)
    links = evidence.link_counts.values[has_anchor]
    src = _Ends.of(evidence.src, evidence.src_linked, src_marked, src_words[has_anchor], links)
    tgt = _Ends.of(evidence.tgt, evidence.tgt_linked, tgt_marked, tgt_words[has_anchor], links)
    spelled = [(evidence.src.words[s], evidence.tgt.words[t]) for s, t in zip(src.words.tolist(), tgt.words.tolist())]

    # 1. Two words are partners if they sound alike, are one number, or go together regularly.
    is_close = torch.maximum(src.shares, tgt.shares) >= _OFTEN
    is_alike = mask_of(close and sound_alike(*pair) for close, pair in zip(is_close.tolist(), spelled))
    are_both_anchors = (src.kinds != PLAIN) & (tgt.kinds != PLAIN)
    is_regular = (are_both_anchors & is_close) | _stands_for(src, tgt) | _stands_for(tgt, src)
    is_partner = is_alike | _are_one_number(src, tgt, is_close) | (is_regular & (links > 1))

    # 2. A single link is weak evidence. Where rare names mostly keep their sound, it joins a src name only to a name.
    respells = _rare_names_keep_their_sound(src if src.marks_names else tgt, is_alike)
    src_is_free = _has_no_partner(src, is_partner)
    tgt_is_free = _has_no_partner(tgt, is_partner)
    are_rare = (src.counts <= _RARE) & (tgt.counts <= _RARE)
    if not respells:
        is_partner |= are_rare | (is_regular & (src_is_free | tgt_is_free))
    elif trusts_single_links:
        is_partner |= are_rare & src_is_free & tgt_is_free & (src.kinds != NAME)
        is_partner |= are_both_anchors & src_is_free & (tgt.shares >= _SELDOM)

    # 3. A name with an affix is often linked to what the affix means, and only now and then to the name.
    is_src_form = (tgt.kinds == NAME) & _inflects_a_partner(spelled, is_partner)
    is_tgt_form = (src.kinds == NAME) & _inflects_a_partner([pair[::-1] for pair in spelled], is_partner)
    is_partner |= (is_src_form | is_tgt_form) & (links > 1)

    # 4. Other digits are another number, unless the corpus does that again and again.
    is_partner &= (links > _RARE) | ~mask_of(_have_other_digits(*pair) for pair in spelled)
    return _Pairing(src, tgt, links, spelled, is_partner, respells)


def _with_unmarked_anchors(marked: _Marked, pairing: _Pairing) -> _Marked:
    """Adds the src words that go with the tgt's numbers, and with its names if the src does not mark its own."""
    kinds = marked.kinds.clone()
    unmarked_kinds = [NUMBER] if marked.marks_names else [NAME, NUMBER]
    for kind in unmarked_kinds:
        goes_with_it = pairing.explained(len(kinds), by=pairing.tgt.kinds == kind) >= _OFTEN
        kinds[goes_with_it & (kinds == PLAIN)] = kind
    return marked._replace(kinds=kinds)


def _confirmed(side: Side, marked: _Marked, pairing: _Pairing) -> dict[str, int]:
    """Returns the src's anchors. A frequent word is none if nothing goes with it, as with the polite Sie."""
    size = len(side.words)
    is_with_an_anchor = pairing.is_partner & (pairing.tgt.kinds != PLAIN)
    has_anchor = torch.bincount(pairing.src.words[is_with_an_anchor], minlength=size) > 0
    is_rare_name = (marked.kinds == NAME) & (side.counts < _FREQUENT) & pairing.respells
    is_digits = mask_of(map(has_digit, side.words))
    holds = has_anchor | (pairing.explained(size) >= _MOSTLY) | is_rare_name | is_digits
    return {word: kind for word, kind in zip(side.words, (marked.kinds * holds).tolist()) if kind}


def _equal_numbers(src: Seeds, tgt: Seeds) -> Iterator[tuple[str, str]]:
    """Yields the ways to write one number, in words or digits, whether or not the corpus links them."""
    for src_word, value in src.numbers.items():
        yield src_word, str(value)
        yield from ((src_word, tgt_word) for tgt_word, other in tgt.numbers.items() if other == value)
    yield from ((str(value), tgt_word) for tgt_word, value in tgt.numbers.items())


def _capitalized(side: Side, known: Vocabulary) -> dict[str, int]:
    """Returns as names the words that always have a capital, other than those known in lower case."""
    capitals = torch.bincount(side.text.values[side.is_capital], minlength=len(side.words))
    words = [side.words[word] for word in ((capitals > 0) & (capitals == side.counts)).nonzero()[:, 0].tolist()]
    return {word: NAME for word in words if word not in known and word.capitalize() not in known}


@dataclass(frozen=True, eq=False)
class Anchors:
    """The anchors of two languages, and their partners. All words are folded."""

    src: Mapping[str, int] = field(default_factory=dict)  # each one's kind
    tgt: Mapping[str, int] = field(default_factory=dict)
    partners: frozenset[tuple[str, str]] = frozenset()
    marks_names: tuple[bool, bool] = (False, False)  # whether each side's names are its words with capitals

    @classmethod
    def learn(cls, evidence: Evidence, trusts_single_links: bool = True) -> "Anchors":
        """Do not trust single links if the text itself is to be checked: a wrong name would vouch for itself."""
        src_marked = _marked(evidence.src)
        tgt_marked = _marked(evidence.tgt)
        first = _pairing(evidence, src_marked, tgt_marked, trusts_single_links)
        # The anchors that this shows have partners of their own, so the words are paired again.
        src_marked = _with_unmarked_anchors(src_marked, first)
        tgt_marked = _with_unmarked_anchors(tgt_marked, first.swapped())
        pairing = _pairing(evidence, src_marked, tgt_marked, trusts_single_links)
        partners = {*compress(first.spelled, first.is_partner.tolist())}
        partners.update(compress(pairing.spelled, pairing.is_partner.tolist()))
        partners.update(_equal_numbers(evidence.src.seeds, evidence.tgt.seeds))
        return cls(
            src=_confirmed(evidence.src, src_marked, pairing),
            tgt=_confirmed(evidence.tgt, tgt_marked, pairing.swapped()),
            partners=frozenset(partners),
            marks_names=(src_marked.marks_names, tgt_marked.marks_names),
        )

    def plus(self, other: "Anchors") -> "Anchors":
        """Returns the anchors and the partners of both."""
        src = {**other.src, **self.src}
        tgt = {**other.tgt, **self.tgt}
        return Anchors(src, tgt, self.partners | other.partners, self.marks_names)

    def with_approved(self, evidence: Evidence, known_src: Vocabulary) -> "Anchors":
        """Returns the anchors once they have seen a few approved pairs, which are too few to count on.

        A new word with a capital is a name. A src anchor gets all the words that it is linked to as partners, and a
        tgt anchor those that are new.
        """
        src = {**_capitalized(evidence.src, known_src), **self.src} if self.marks_names[0] else self.src
        partners = set(self.partners)
        tgt = dict(self.tgt)
        capitalized_tgt = _capitalized(evidence.tgt, Vocabulary())
        for src_id, tgt_id in zip(*(ids.tolist() for ids in split_keys(evidence.link_counts.keys))):
            src_word = evidence.src.words[src_id]
            tgt_word = evidence.tgt.words[tgt_id]
            is_its_name = src_word in src and (tgt_word in capitalized_tgt or sound_alike(src_word, tgt_word))
            if is_its_name and sound_alike(src_word, tgt_word):
                tgt.setdefault(tgt_word, src[src_word])
            if (
                is_its_name
                or (src_word in src and not self.marks_names[1])
                or (tgt_word in tgt and src_word not in known_src)
            ):
                partners.add((src_word, tgt_word))
        return Anchors(src, tgt, frozenset(partners), self.marks_names)

    def state(self) -> State:
        return {
            "src": ["\n".join(self.src), list(self.src.values())],
            "tgt": ["\n".join(self.tgt), list(self.tgt.values())],
            "partners": "\n".join(map(" ".join, sorted(self.partners))),
            "marks_names": self.marks_names,
        }

    @classmethod
    def from_state(cls, state: State) -> "Anchors":
        src, tgt = (dict(zip(words.split("\n"), kinds)) for words, kinds in (state["src"], state["tgt"]))
        partners = frozenset(line.partition(" ")[::2] for line in state["partners"].split("\n") if line)
        src_marks, tgt_marks = state["marks_names"]
        return cls(src, tgt, partners, (src_marks, tgt_marks))

    def for_tokens(self, src_tokens: Sequence[str], tgt_tokens: Sequence[str]) -> "AnchorTables":
        """Returns the anchors as tables over two lists of tokens, on the host."""
        numbers: dict[str, int] = {}  # from 1, for the words of both sides that have a partner
        pairs = [[numbers.setdefault(word, len(numbers) + 1) for word in pair] for pair in self.partners]
        keys = pair_keys(*torch.tensor(pairs, dtype=torch.long).view(-1, 2).T)

        def columns(tokens: Sequence[str], kinds: Mapping[str, int], marks_names: bool) -> tuple[Tensor, Tensor]:
            words = list(map(folded, tokens))
            found = torch.tensor([*(kinds.get(word, PLAIN) for word in words), PLAIN])
            if marks_names:
                for place in (found == NAME).nonzero()[:, 0].tolist():
                    if tokens[place].islower():  # as with god beside God
                        found[place] = PLAIN
            return found, torch.tensor([*(numbers.get(word, 0) for word in words), 0])

        src_kinds, src_numbers = columns(src_tokens, self.src, self.marks_names[0])
        tgt_kinds, tgt_numbers = columns(tgt_tokens, self.tgt, self.marks_names[1])
        return AnchorTables(src_kinds, tgt_kinds, src_numbers, tgt_numbers, keys.sort().values)


@dataclass(frozen=True, eq=False)
class AnchorTables:
    """Anchors by id. Each column has one row more than there are tokens, which serves any other."""

    src_kinds: Tensor
    tgt_kinds: Tensor
    src_numbers: Tensor  # each token's word among those that have partners, or 0
    tgt_numbers: Tensor
    keys: Tensor  # the partners, by those numbers

    @cached_property
    def _index(self) -> KeyIndex:
        return KeyIndex(self.keys)

    def are_partners(self, src: Tensor, tgt: Tensor) -> Tensor:
        """Tells it for each pair of ids, which are broadcast."""
        keys = pair_keys(looked_up(self.src_numbers, src), looked_up(self.tgt_numbers, tgt))
        return self._index.find(keys) >= 0


def looked_up(column: Tensor, ids: Tensor) -> Tensor:
    """Returns a column's value for each id. Its last row serves all ids past the others."""
    return column.take(ids.long().clamp(max=len(column) - 1))
