"""Negation, which must be on both sides of a pair or on neither.

A word that NEGATES needs a cause on the other side. One that MAY_NEGATE is such a cause, but needs none itself:
German says "failed to" with a negation, but does not have to.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor

from torch_smt.checks.evidence import Evidence, Side, folded, mask_of
from torch_smt.runtime.checkpoint import State
from torch_smt.tensors.groups import is_winner

AFFIRMS, MAY_NEGATE, NEGATES = range(3)
"""The strengths of words."""
QUESTION_MARKS = frozenset("?？؟")
"""Languages differ in whether a question such as "Isn't it?" is negated."""

_FEWEST_OCCURRENCES = 3
_NEARLY_ALWAYS = 0.85
_USUALLY = 0.6
_MOSTLY = 0.5
_OFTEN = 0.3
_SOMETIMES = 0.2
_AFFIX_LENGTHS = (2, 3, 4)
_FEWEST_WORDS_WITH_AN_AFFIX = 8
_FEWEST_NEGATED_PAIRS = 5


def _seeded(side: Side) -> Tensor:
    """Returns [words] the strengths that are known beforehand."""
    negates = mask_of([side.seeds.negates.fullmatch(word) for word in side.words])
    may_negate = mask_of([side.seeds.may_negate.fullmatch(word) for word in side.words])
    return torch.where(negates, NEGATES, may_negate * MAY_NEGATE)


def _occurrences(side: Side, pairs: Tensor) -> Tensor:
    """Returns [words] how often each occurs in the pairs of a mask."""
    return torch.bincount(side.text.values[pairs[side.pair_of_token]], minlength=len(side.words))


def _linked_to(evidence: Evidence, tgt_words: Tensor) -> Tensor:
    """Returns [src tokens] whether each is linked to one of the tgt words in a mask."""
    tokens = evidence.src_tokens[tgt_words[evidence.tgt.text.values[evidence.tgt_tokens]]]
    return torch.bincount(tokens, minlength=len(evidence.src.text.values)) > 0


def _affixes(word: str) -> list[str]:
    lengths = [length for length in _AFFIX_LENGTHS if length + 1 < len(word)]
    return [*(f"{word[:length]}-" for length in lengths), *(f"-{word[-length:]}" for length in lengths)]


def _has_negative_affix(side: Side, negated_shares: Tensor) -> Tensor:
    """Returns [words] whether each starts or ends as many do that come with a negation, like hawa- in Swahili."""
    words: Counter[str] = Counter()
    negated: dict[str, float] = defaultdict(float)
    affixes = [_affixes(word) if word.isalpha() else [] for word in side.words]
    for own, share, count in zip(affixes, negated_shares.tolist(), side.counts.tolist()):
        if not count:
            continue
        for affix in own:
            words[affix] += 1
            negated[affix] += share
    negative = {
        affix
        for affix, count in words.items()
        if count >= _FEWEST_WORDS_WITH_AN_AFFIX and negated[affix] >= _NEARLY_ALWAYS * count
    }
    return mask_of([not negative.isdisjoint(own) for own in affixes])


def _negating_words(evidence: Evidence, own_seeds: Tensor, other_seeds: Tensor, in_graphemes: bool) -> Tensor:
    """Returns [src words] those that negate, by the seeds of both sides."""
    side = evidence.src
    negates = own_seeds == NEGATES
    is_other_negated = evidence.tgt.pairs_with(other_seeds == NEGATES)
    if bool(negates.any()) or int(is_other_negated.sum()) < _FEWEST_NEGATED_PAIRS:
        return negates

    # A verb such as "open" may nearly always stand beside a negation, but is not linked to it.
    negated_shares = _occurrences(side, is_other_negated) / side.counts.clamp(min=1)
    if in_graphemes:
        # The graphemes of an ending are linked along with their verb, so only the commonest can be told.
        return (negated_shares >= _MOSTLY) & (negated_shares * side.counts >= _MOSTLY * int(is_other_negated.sum()))
    links = torch.bincount(side.text.values[_linked_to(evidence, other_seeds == NEGATES)], minlength=len(side.words))
    is_linked = (side.counts >= _FEWEST_OCCURRENCES) & (links >= _OFTEN * side.counts) & (negated_shares >= _USUALLY)
    is_the_usual_one = links >= _MOSTLY * int(is_other_negated.sum())  # a free translation may use it far more often
    return (
        is_the_usual_one | is_linked | ((negated_shares >= _NEARLY_ALWAYS) & _has_negative_affix(side, negated_shares))
    )


def _strengths(evidence: Evidence, seeds: Tensor, negates: Tensor, other_negates: Tensor) -> dict[str, int]:
    """Returns the src words' strengths. A word may negate if it best explains the negations that nothing else does."""
    side = evidence.src
    words = side.text.values

    # 1. Among the pairs whose src has no word that negates, a candidate often stands in those whose tgt has one.
    is_affirmative = ~side.pairs_with(negates)
    is_unexplained = is_affirmative & evidence.tgt.pairs_with(other_negates)
    occurrences = _occurrences(side, is_affirmative)
    negated = _occurrences(side, is_unexplained)
    usual_share = float(is_unexplained.sum() / is_affirmative.sum().clamp(min=1))
    is_regular = (negated >= _FEWEST_OCCURRENCES) & (negated >= max(_SOMETIMES, 3 * usual_share) * occurrences)
    is_word = mask_of(any(map(str.isalpha, word)) for word in side.words)
    is_candidate = is_word & (is_regular | (negated >= _MOSTLY * occurrences))

    # 2. Each such pair is explained by its candidates that are linked to the negation, and by its likeliest. So in
    #    "failed to create" the cause is "failed".
    tokens = (is_unexplained[side.pair_of_token] & is_candidate[words]).nonzero()[:, 0]
    is_to_negation = _linked_to(evidence, other_negates)
    is_linked = is_to_negation[tokens]
    likelihood = (negated / (occurrences + 1))[words[tokens]] + is_linked
    explains = is_linked | is_winner(side.pair_of_token[tokens], likelihood.float())
    explained = torch.bincount(words[tokens[explains]], minlength=len(side.words))

    # 3. A rare negative form may have stood only beside another, so links count in all pairs.
    links = torch.bincount(words[is_to_negation], minlength=len(side.words))
    is_mostly_linked = is_word & (links > _MOSTLY * side.counts)
    may_negate = ((explained > 0) & (explained >= _OFTEN * negated)) | is_mostly_linked | (seeds == MAY_NEGATE)
    strengths = torch.where(negates, NEGATES, may_negate * MAY_NEGATE)
    return {word: strength for word, strength in zip(side.words, strengths.tolist()) if strength}


@dataclass(frozen=True, eq=False)
class Negation:
    """The strengths of the words of two languages, which are folded. It is empty if neither language has seeds."""

    src: Mapping[str, int] = field(default_factory=dict)
    tgt: Mapping[str, int] = field(default_factory=dict)
    is_complete: tuple[bool, bool] = (False, False)  # whether each side has seeds, so that no unseen word negates

    def __bool__(self) -> bool:
        return bool(self.src and self.tgt)

    @classmethod
    def learn(cls, evidence: Evidence, in_graphemes: tuple[bool, bool] = (False, False)) -> "Negation":
        """`in_graphemes` says which sides have those for words."""
        src_seeds = _seeded(evidence.src)
        tgt_seeds = _seeded(evidence.tgt)
        src_negates = _negating_words(evidence, src_seeds, tgt_seeds, in_graphemes[0])
        tgt_negates = _negating_words(evidence.swapped(), tgt_seeds, src_seeds, in_graphemes[1])
        return cls(
            _strengths(evidence, src_seeds, src_negates, tgt_negates),
            _strengths(evidence.swapped(), tgt_seeds, tgt_negates, src_negates),
            (bool((src_seeds == NEGATES).any()), bool((tgt_seeds == NEGATES).any())),
        )

    def plus(self, other: "Negation") -> "Negation":
        """Returns the words of both, each with the greater of its strengths."""

        def merged(own: Mapping[str, int], others: Mapping[str, int]) -> dict[str, int]:
            return {word: max(own.get(word, AFFIRMS), others.get(word, AFFIRMS)) for word in {**own, **others}}

        return Negation(merged(self.src, other.src), merged(self.tgt, other.tgt), self.is_complete)

    def with_approved(self, evidence: Evidence) -> "Negation":
        """Returns the words once they have seen a few approved pairs: what is linked to a negation may be one."""

        def linked(evidence: Evidence, other_strengths: Mapping[str, int], own: Mapping[str, int]) -> dict[str, int]:
            negates = mask_of(other_strengths.get(word) == NEGATES for word in evidence.tgt.words)
            is_unexplained = ~evidence.src.pairs_with(mask_of(word in own for word in evidence.src.words))
            tokens = _linked_to(evidence, negates) & is_unexplained[evidence.src.pair_of_token]
            return {evidence.src.words[word]: MAY_NEGATE for word in evidence.src.text.values[tokens].tolist()}

        return self.plus(Negation(linked(evidence, self.tgt, self.src), linked(evidence.swapped(), self.src, self.tgt)))

    def state(self) -> State:
        return {
            "src": ["\n".join(self.src), list(self.src.values())],
            "tgt": ["\n".join(self.tgt), list(self.tgt.values())],
            "is_complete": self.is_complete,
        }

    @classmethod
    def from_state(cls, state: State) -> "Negation":
        src, tgt = (dict(zip(words.split("\n"), strengths)) for words, strengths in (state["src"], state["tgt"]))
        src_is_complete, tgt_is_complete = state["is_complete"]
        return cls(src, tgt, (src_is_complete, tgt_is_complete))


def strengths_of(tokens: Sequence[str], strengths: Mapping[str, int]) -> Tensor:
    """Returns [tokens + 1] on the host. The last row serves any other token."""
    return torch.tensor([*(strengths.get(folded(token), AFFIRMS) for token in tokens), AFFIRMS])
