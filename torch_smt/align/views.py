"""Two more ways to write a small corpus of richly inflected words. Each gets an aligner, and all three vote.

In one, rare words are cut into pieces, so that an ending can find its preposition. In the other, each word's longest
piece comes first, so that its stem is its root wherever that stands. Alone, neither beats the whole words.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.align.links import Links
from torch_smt.align.settings import MAX_LENGTH
from torch_smt.align.spelling import STEM_LETTERS
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.runtime.checkpoint import State
from torch_smt.tensors.groups import is_winner
from torch_smt.tensors.lookup import SparseTable, pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.morphology import FEWEST_WORDS, Morphology, unknown_share
from torch_smt.text.vocabulary import IndexedText, count_ids

MOST_TOKENS = 500_000
"""On a side. With more, most words are seen often enough by themselves."""
LEAST_VOTE = 0.03
LEAST_MEAN = 0.37
_LEAST_UNKNOWN, _PIECES = 0.02, 2000


@dataclass(frozen=True)
class View:
    kind: str  # pieces or roots
    sides: Sequence[Morphology]

    def forms(self, word: str, side: int) -> list[str]:
        if self.kind == "pieces":
            first, *others = self.sides[side].cut(word)
            return [first, *(f"+{piece}" for piece in others)]
        pieces = self.sides[side].subwords.with_start(word.lower())
        root = pieces.pop(pieces.index(max(pieces, key=len)))
        return [root.ljust(STEM_LETTERS, "_") + "".join(pieces)]

    def respelled(self, text: IndexedText, side: int) -> tuple[IndexedText, Tensor]:
        """The text in this view, and the token that each of its tokens comes from."""
        numbers: dict[str, int] = {}
        forms = [
            [numbers.setdefault(form, len(numbers)) for form in self.forms(word or " ", side)] for word in text.words
        ]
        by_word, words = Ragged.from_lists(forms), text.lines.values.long()
        sizes = by_word.lengths[words]
        too_long = text.lines.with_values(sizes).sums() > MAX_LENGTH
        sizes = sizes.masked_fill(too_long.repeat_interleave(text.lines.lengths), 1)
        tokens = by_word.slices(by_word.offsets[words], sizes)
        lines = Ragged(tokens.values.int(), tokens.offsets[text.lines.offsets])
        return IndexedText(list(numbers), lines), torch.repeat_interleave(sizes)

    def dictionary(self, links: Sequence[tuple[str, str, float]]) -> list[tuple[str, str, float]]:
        return [
            (max(self.forms(src, 0), key=len), max(self.forms(tgt, 1), key=len), count) for src, tgt, count in links
        ]

    def state(self) -> State:
        return {"kind": self.kind, "sides": [side.state() for side in self.sides]}

    @classmethod
    def from_state(cls, state: State) -> "View":
        return cls(state["kind"], list(filter(None, map(Morphology.from_state, state["sides"]))))


def views_of(corpus: EncodedBitext) -> list[View]:
    """None, unless the corpus is small and many of its words are seen once."""
    sizes = len(corpus.src.values), len(corpus.tgt.values)
    if min(sizes) < FEWEST_WORDS or max(sizes) > MOST_TOKENS:
        return []
    counts = [Counter[str](), Counter[str]()]
    for words, text, vocabulary in zip(
        counts, (corpus.src, corpus.tgt), (corpus.src_vocabulary, corpus.tgt_vocabulary)
    ):
        for word, count in zip(vocabulary.words, count_ids(text.values, len(vocabulary)).tolist()):
            words.update({word.lower(): count} if count else {})
    if max(map(unknown_share, counts)) < _LEAST_UNKNOWN:
        return []
    sides = list(filter(None, (Morphology.of_counts(words, _PIECES, is_src=True) for words in counts)))
    return [View("pieces", sides), View("roots", sides)]


def between_words(links: Links, origins: Sequence[Tensor]) -> Links:
    """A view's links, for the tokens that it was made from. Two words are linked as their likeliest pieces are."""
    src, tgt = (tokens.to(places.device)[places] for tokens, places in zip(origins, split_keys(links.keys)))
    best = is_winner(pair_keys(src, tgt), links.probabilities)
    return Links.sorted(pair_keys(src, tgt)[best], links.probabilities[best])


def voted(votes: Sequence[Links], least: float) -> Links:
    keys, probabilities = torch.cat([vote.keys for vote in votes]), torch.cat([vote.probabilities for vote in votes])
    mean = SparseTable.summed(keys, probabilities / len(votes))
    kept = mean.filtered(mean.values > least)
    return Links(kept.keys, kept.values)
