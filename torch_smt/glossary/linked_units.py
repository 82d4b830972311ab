"""A corpus in units, with the word aligner's links between them."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torch_smt.align.linker import Linker
from torch_smt.align.linking import train_and_link
from torch_smt.align.links import Links
from torch_smt.align.settings import MAX_LENGTH, AlignSettings
from torch_smt.checks.evidence import Evidence, Side
from torch_smt.checks.negation import Negation, strengths_of
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.glossary.runs import Runs
from torch_smt.glossary.units import Tokens, UnitText
from torch_smt.glossary.word_pairs import count_word_pairs
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.tensors.lookup import key_rows, pair_keys, split_keys
from torch_smt.tensors.ragged import offsets_of, spread
from torch_smt.text.tokenizer import Tokenizer, require_spaces, train_pair_to_split
from torch_smt.text.vocabulary import IndexedText

_USUAL_SHARE = 0.5
"""A word that has a translation of its own is linked to it in about this share of its places."""
_ARTICLE_SHARE = 0.2
"""An article is linked to no one word in this share of its places."""
_LEAST_SHARE_OF_AN_ARTICLE = 0.005


def _tokenizers(corpus: Bitext, pretokenized: bool) -> tuple[Tokenizer, Tokenizer]:
    if pretokenized:
        require_spaces(corpus.src, "src")
        require_spaces(corpus.tgt, "tgt")
        return Tokenizer(), Tokenizer()
    return train_pair_to_split(corpus.src, corpus.tgt)


def _token_links(src: IndexedText, tgt: IndexedText, method: str, device: torch.device) -> Links:
    lengths = torch.stack([src.lines.lengths, tgt.lines.lengths])
    rows = ((lengths > 0) & (lengths <= MAX_LENGTH)).all(0).nonzero()[:, 0]
    require(len(rows) > 0, f"nothing to learn from: no pair has 1 to {MAX_LENGTH} tokens on both sides")
    pairs = EncodedBitext.of_rows(src, tgt, rows, MAX_LENGTH)
    if method == "aligner":
        return train_and_link(Linker(AlignSettings(), device), pairs, (src, tgt)).joined()

    # The other methods link only the pairs that they learn from, so their tokens are numbered again.
    seen, _ = count_word_pairs(pairs.to(device), method)
    numbers = (side.lines.with_values(torch.arange(len(side.lines.values))).select(rows) for side in (src, tgt))
    src_numbers, tgt_numbers = (side.values.to(device) for side in numbers)
    return Links.sorted(pair_keys(src_numbers[seen.src.start], tgt_numbers[seen.tgt.start]), seen.weights)


def _negations(src: UnitText, tgt: UnitText, links: Links) -> tuple[Tensor, Tensor]:
    """Returns for each side [units] how strongly each negates."""
    src_side = Side.of(src.vocabulary.words, src.ids)
    tgt_side = Side.of(tgt.vocabulary.words, tgt.ids)
    evidence = Evidence(src_side, tgt_side, *split_keys(links.keys.cpu()))
    negation = Negation.learn(evidence, (src.is_in_graphemes, tgt.is_in_graphemes))
    src_strengths = strengths_of(src.vocabulary.words, negation.src)[src.ids.values.long()]
    tgt_strengths = strengths_of(tgt.vocabulary.words, negation.tgt)[tgt.ids.values.long()]
    return src_strengths.to(torch.uint8), tgt_strengths.to(torch.uint8)


def _between_units(links: Links, src_firsts: Tensor, tgt_firsts: Tensor) -> Links:
    """Links each unit of a token to each unit of its partner. The firsts are [tokens + 1] each token's first unit."""
    src, tgt = split_keys(links.keys)
    heights = tgt_firsts.diff()[tgt]
    link, cell = spread(src_firsts.diff()[src] * heights)
    keys = pair_keys(src_firsts[src[link]] + cell // heights[link], tgt_firsts[tgt[link]] + cell % heights[link])
    return Links.sorted(keys, links.probabilities[link])


@dataclass(frozen=True, eq=False)
class LinkedUnits:
    src: Runs
    tgt: Runs
    links: Links

    @classmethod
    def train(cls, corpus: Bitext, pretokenized: bool, device: torch.device, method: str = "aligner") -> "LinkedUnits":
        """`method` is one of `GLOSSARY_METHODS`."""
        src_tokenizer, tgt_tokenizer = _tokenizers(corpus, pretokenized)
        src = Tokens.of(corpus.src, src_tokenizer)
        tgt = Tokens.of(corpus.tgt, tgt_tokenizer)
        return cls.of_tokens(src, tgt, _token_links(src.folded, tgt.folded, method, device))

    @classmethod
    def of_tokens(cls, src_tokens: Tokens, tgt_tokens: Tokens, links: Links) -> "LinkedUnits":
        device = links.keys.device
        src, src_firsts = UnitText.of(src_tokens)
        tgt, tgt_firsts = UnitText.of(tgt_tokens)
        links = _between_units(links, src_firsts.to(device), tgt_firsts.to(device))
        src_negations, tgt_negations = _negations(src, tgt, links)
        return cls(
            Runs(src.to(device), src_negations.to(device)), Runs(tgt.to(device), tgt_negations.to(device)), links
        )

    @cached_property
    def swapped(self) -> "LinkedUnits":
        src, tgt = split_keys(self.links.keys)
        return LinkedUnits(self.tgt, self.src, Links.sorted(pair_keys(tgt, src), self.links.probabilities))

    @cached_property
    def first_links(self) -> Tensor:
        """[src units + 1] where each one's links start."""
        return offsets_of(torch.bincount(key_rows(self.links.keys), minlength=len(self.src.ids)))

    @cached_property
    def src_mass(self) -> Tensor:
        """[src units] the sum of each one's links' probabilities."""
        probabilities = self.links.probabilities
        return probabilities.new_zeros(len(self.src.ids)).index_add_(0, key_rows(self.links.keys), probabilities)

    @cached_property
    def _word_pairs(self) -> tuple[Tensor, Tensor, Tensor]:
        """[links] each one's src word, its tgt word, and how many links those two have."""
        src, tgt = split_keys(self.links.keys)
        src_words = self.src.ids[src]
        tgt_words = self.tgt.ids[tgt]
        _, pair, counts = pair_keys(src_words, tgt_words).unique(return_inverse=True, return_counts=True)
        return src_words, tgt_words, counts[pair]

    @cached_property
    def claims(self) -> Tensor:
        """[links] from 0 to 1, how firmly each takes its tgt unit away from other phrases.

        An article is linked to whatever noun stands there, so a link counts less if its src word seldom has it.
        """
        src_words, _, counts = self._word_pairs
        return self.links.probabilities * (counts / self.src.word_counts[src_words] / _USUAL_SHARE).clamp(max=1)

    @cached_property
    def tgt_claims(self) -> Tensor:
        """[tgt units] the sum of the claims on each."""
        _, tgt = split_keys(self.links.keys)
        return self.claims.new_zeros(len(self.tgt.ids)).index_add_(0, tgt, self.claims)

    @cached_property
    def is_tgt_article(self) -> Tensor:
        """[tgt units] whether it is a very common function word with no translation of its own, and no negation."""
        _, tgt_words, counts = self._word_pairs
        word_counts = self.tgt.word_counts
        with_best_partner = torch.zeros_like(word_counts).scatter_reduce_(0, tgt_words, counts, "amax")
        is_article = self.tgt.habits.is_function_word & (with_best_partner < _ARTICLE_SHARE * word_counts)
        is_article &= word_counts > _LEAST_SHARE_OF_AN_ARTICLE * len(self.tgt.ids)
        return is_article[self.tgt.ids] & (self.tgt.negations == 0)

    def state(self) -> State:
        return {
            "sides": [{**side.text.state(), "negations": side.negations} for side in (self.src, self.tgt)],
            "links": [self.links.keys, self.links.probabilities],
        }

    @classmethod
    def from_state(cls, state: State) -> "LinkedUnits":
        src, tgt = (Runs(UnitText.from_state(side), side["negations"]) for side in state["sides"])
        return cls(src, tgt, Links(*state["links"]))
