"""Two more ways to write a small corpus of richly inflected words. Each gets an aligner, and all three vote.

In one, rare words are cut into pieces, so that an ending can find its preposition. In the other, each word's longest
piece comes first, so that its stem is its root wherever that stands. Alone, neither beats the whole words.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.align.lexicon import WordLinks
from torch_smt.align.links import Links
from torch_smt.align.settings import MAX_LENGTH
from torch_smt.align.spelling import STEM_LETTERS
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.tensors.groups import is_winner
from torch_smt.tensors.lookup import SparseTable, pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.morphology import FEWEST_WORDS, Morphology, unknown_share
from torch_smt.text.vocabulary import IndexedText, Vocabulary, count_ids

LEAST_VOTE = 0.03
"""An aligner hands on the links that are likelier than this."""
LEAST_MEAN_VOTE = 0.37
"""A link needs this mean probability over the aligners."""
_MOST_TOKENS = 500_000
"""With more tokens on a side, most words are seen often enough by themselves."""
_LEAST_UNKNOWN_SHARE = 0.02
_PIECES = 2000


@dataclass(frozen=True)
class View:
    kind: str  # pieces or roots
    sides: Sequence[Morphology]

    def forms(self, word: str, side: int) -> list[str]:
        """Returns the tokens that stand for a word in this view."""
        if self.kind == "pieces":
            first, *others = self.sides[side].cut(word)
            return [first, *(f"+{piece}" for piece in others)]
        pieces = self.sides[side].subwords(word.lower())
        root = max(pieces, key=len)
        pieces.remove(root)
        return [root.ljust(STEM_LETTERS, "_") + "".join(pieces)]

    def respelled(self, text: IndexedText, side: int) -> tuple[IndexedText, Tensor]:
        """Returns the text in this view, and the token that each of its tokens comes from."""
        # 1. Each distinct word's forms. The reserved ids have no spelling, and are given a space.
        numbers: dict[str, int] = {}
        by_word = Ragged.from_lists(
            [[numbers.setdefault(form, len(numbers)) for form in self.forms(word or " ", side)] for word in text.words]
        )

        # 2. How many forms each token gets. In a line that would grow too long, each keeps only its first.
        words = text.lines.values.long()
        sizes = by_word.lengths[words]
        is_too_long = text.lines.with_values(sizes).sums() > MAX_LENGTH
        sizes = sizes.masked_fill(is_too_long.repeat_interleave(text.lines.lengths), 1)

        # 3. The lines of forms.
        by_token = by_word.slices(by_word.offsets[words], sizes)
        lines = Ragged(by_token.values.int(), by_token.offsets[text.lines.offsets])
        return IndexedText(list(numbers), lines), torch.repeat_interleave(sizes)

    def dictionary(self, entries: WordLinks) -> WordLinks:
        """Returns the entries with each word's longest form in its place."""

        def longest_form(word: str, side: int) -> str:
            return max(self.forms(word, side), key=len)

        return [(longest_form(src, 0), longest_form(tgt, 1), links) for src, tgt, links in entries]

    def state(self) -> State:
        return {"kind": self.kind, "sides": [side.state() for side in self.sides]}

    @classmethod
    def from_state(cls, state: State) -> "View":
        sides = [side for side in map(Morphology.from_state, state["sides"]) if side]
        require(len(sides) == 2, "a view lacks the pieces of one side")
        return cls(state["kind"], sides)


def is_small(corpus: EncodedBitext) -> bool:
    return max(len(corpus.src.values), len(corpus.tgt.values)) <= _MOST_TOKENS


def _lower_case_counts(text: Ragged, vocabulary: Vocabulary) -> Counter[str]:
    counts: Counter[str] = Counter()
    for word, count in zip(vocabulary.words, count_ids(text.values, len(vocabulary)).tolist()):
        if count:
            counts[word.lower()] += count
    return counts


def views_of(corpus: EncodedBitext) -> list[View]:
    """Returns both views if there is enough text to learn pieces from, and many of its words are seen once."""
    if min(len(corpus.src.values), len(corpus.tgt.values)) < FEWEST_WORDS:
        return []
    src_counts = _lower_case_counts(corpus.src, corpus.src_vocabulary)
    tgt_counts = _lower_case_counts(corpus.tgt, corpus.tgt_vocabulary)
    if max(unknown_share(src_counts), unknown_share(tgt_counts)) < _LEAST_UNKNOWN_SHARE:
        return []
    src = Morphology.of_counts(src_counts, _PIECES, is_src=True)
    tgt = Morphology.of_counts(tgt_counts, _PIECES, is_src=True)  # so that its pieces are in lower case too
    if src is None or tgt is None:
        return []
    return [View("pieces", (src, tgt)), View("roots", (src, tgt))]


def between_words(links: Links, src_origins: Tensor, tgt_origins: Tensor) -> Links:
    """Returns a view's links for the tokens that it was made from. Two words link as their likeliest pieces do."""
    src_forms, tgt_forms = split_keys(links.keys)
    device = links.keys.device
    keys = pair_keys(src_origins.to(device)[src_forms], tgt_origins.to(device)[tgt_forms])
    is_likeliest = is_winner(keys, links.probabilities)
    return Links.sorted(keys[is_likeliest], links.probabilities[is_likeliest])


def voted(votes: Sequence[Links], threshold: float) -> Links:
    """Returns the links whose mean probability passes the threshold. An aligner that lacks a link gives it 0."""
    keys = torch.cat([vote.keys for vote in votes])
    probabilities = torch.cat([vote.probabilities for vote in votes])
    means = SparseTable.summed(keys, probabilities / len(votes))
    return Links(means.keys, means.values).above(threshold)
