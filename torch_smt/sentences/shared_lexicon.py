"""The default method's word evidence: stems that both languages spell alike, a dictionary, and what beads teach."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import torch
from anyascii import anyascii
from torch import Tensor

from torch_smt.align.agreement import AgreementTrainer
from torch_smt.align.lexicon import Lexicon
from torch_smt.align.spelling import by_sound
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.formats.word_list import entry_links
from torch_smt.models.diagonal import DiagonalModel
from torch_smt.sentences.band import BeadPath
from torch_smt.sentences.documents import Documents, words_of
from torch_smt.sentences.word_evidence import WordEvidence
from torch_smt.tensors.groups import best_in_groups, sum_by
from torch_smt.tensors.lookup import SparseTable, pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import Vocabulary
from torch_smt.text.words import UNSPACED

_STEM_LETTERS = 5
_TRANSLATED = 0.6
"""The share of words that come from a translation rather than by chance."""
_SAME_STEM_LINKS = 2.0
_DISCOUNT = 1.0
"""A pair of words must be seen in more than one bead, or a wrong bead would vouch for itself."""
_UNEXPLAINED_LINKS = 1.0
"""Each word is taken to have so many links to unknown partners, so that a rare word's translations are not sure."""
_TRANSLATIONS_PER_WORD = 6
_TOKENS_TO_LEARN_FROM = 200_000
_LEAST_SHARE_TO_LEARN_FROM = 1 / 8
_MOST_TOKENS_IN_A_BEAD = 200
_PASSES = 4


class KnownPair(NamedTuple):
    """A src and a tgt text that are known to translate each other, and the number of links that this counts for."""

    src: str
    tgt: str
    links: float


class Evidence(NamedTuple):
    tgt_given_src: WordEvidence
    src_given_tgt: WordEvidence


def _stem(word: str) -> str:
    """Returns a form that two languages may share: a word's first sounds in Latin letters, or a symbol in ASCII."""
    if UNSPACED.match(word) and word.isalpha():
        return word
    if word.isdecimal() or not word[0].isalpha() or UNSPACED.match(word):
        return anyascii(word).strip() or word
    return by_sound(anyascii(word).lower()).replace(" ", "")[:_STEM_LETTERS] or word


@dataclass
class _Side:
    sentences: Ragged  # of stem ids
    counts: Tensor  # [stems] in all the sentences
    trained_counts: Tensor  # [stems] in the beads that were last learned from


class SharedLexicon:
    """Counts links between stems. Both sides have one vocabulary, so a stem that they share has one id."""

    def __init__(self, src: Documents, tgt: Documents, known: Iterable[KnownPair]) -> None:
        device = src.borders.device
        stem = cache(_stem)

        def stems(text: str) -> list[str]:
            return [stem(word) for word in words_of(text)]

        src_text, tgt_text = src.tokens(stems), tgt.tokens(stems)
        self._vocabulary = Vocabulary.of(src_text).grown(tgt_text)
        self._src = self._side(self._vocabulary.encode(src_text).to(device))
        self._tgt = self._side(self._vocabulary.encode(tgt_text).to(device))

        # Before any bead is known, links come from the known pairs, and from each stem that occurs on both sides.
        links = entry_links((stems(pair.src), stems(pair.tgt), pair.links) for pair in known)
        known_src = self._vocabulary.ids([src_stem for src_stem, _, _ in links]).to(device)
        known_tgt = self._vocabulary.ids([tgt_stem for _, tgt_stem, _ in links]).to(device)
        shared = ((self._src.counts > 0) & (self._tgt.counts > 0)).nonzero()[:, 0]
        keys = torch.cat([pair_keys(known_src, known_tgt), pair_keys(shared, shared)])
        weights = [weight for _, _, weight in links] + [_SAME_STEM_LINKS] * len(shared)
        self._first_links = SparseTable.summed(keys, torch.tensor(weights, device=device))
        self._links = self._first_links
        self._evidence = self._both_ways()

    @property
    def stems(self) -> tuple[Ragged, Ragged]:
        """The stem ids of each src sentence, and of each tgt sentence."""
        return self._src.sentences, self._tgt.sentences

    def _counts(self, sentences: Ragged) -> Tensor:
        return torch.bincount(sentences.values, minlength=len(self._vocabulary))

    def _side(self, sentences: Ragged) -> _Side:
        counts = self._counts(sentences)
        return _Side(sentences, counts, trained_counts=torch.zeros_like(counts))

    def _training_pairs(self, src: Ragged, tgt: Ragged, beads: BeadPath) -> EncodedBitext:
        """Returns an even sample of the beads that are neither empty nor too long, each as one sentence pair."""
        src_starts, tgt_starts = src.offsets[beads.starts.i], tgt.offsets[beads.starts.j]
        src_lengths = src.offsets[beads.i] - src_starts
        tgt_lengths = tgt.offsets[beads.j] - tgt_starts
        has_words = torch.minimum(src_lengths, tgt_lengths) > 0
        is_short = torch.maximum(src_lengths, tgt_lengths) <= _MOST_TOKENS_IN_A_BEAD
        rows = (has_words & is_short).nonzero()[:, 0]

        tokens = int(src_lengths[rows].sum())
        wanted_tokens = max(_TOKENS_TO_LEARN_FROM, tokens * _LEAST_SHARE_TO_LEARN_FROM)
        rows = rows[:: max(1, round(tokens / wanted_tokens))]
        src = src.slices(src_starts[rows], src_lengths[rows])
        tgt = tgt.slices(tgt_starts[rows], tgt_lengths[rows])
        return EncodedBitext(src, tgt, self._vocabulary, self._vocabulary, rows)

    def learn(self, src: Ragged, tgt: Ragged, beads: BeadPath) -> None:
        """Aligns the words of beads over those sentences, and takes their links in place of the earlier ones."""
        pairs = self._training_pairs(src, tgt, beads)
        if not len(pairs.src):
            return
        device = pairs.src.device
        trainer = AgreementTrainer(pairs, Lexicon.empty(device))
        trainer.train([DiagonalModel(learn_tension=False).to(device) for _ in range(2)], _PASSES, quiet=True)
        learned = trainer.learned().pairs
        learned = learned.filtered(learned.values > _DISCOUNT)
        keys = torch.cat([self._first_links.keys, learned.keys])
        links = torch.cat([self._first_links.values, learned.values - _DISCOUNT])
        self._links = SparseTable.summed(keys, links)
        self._src.trained_counts = self._counts(pairs.src)
        self._tgt.trained_counts = self._counts(pairs.tgt)
        self._evidence = self._both_ways()

    def _one_way(self, given: _Side, generated: _Side, given_stems: Tensor, generated_stems: Tensor) -> WordEvidence:
        """Returns one direction's evidence. The two lists of stems are the ends of each entry of the links."""
        stem_count = len(self._vocabulary)
        links = self._links.values

        # 1. Find P(generated stem | given stem), and keep each given stem's likeliest few: [entries].
        linked = sum_by(given_stems, links, stem_count)
        totals = torch.maximum(linked, given.trained_counts.double()) + _UNEXPLAINED_LINKS
        probabilities = (links / totals[given_stems]).float()
        probabilities.masked_fill_(generated.counts[generated_stems] == 0, 0)
        kept = best_in_groups(given_stems, probabilities, _TRANSLATIONS_PER_WORD)
        given_stems, generated_stems = given_stems[kept], generated_stems[kept]
        probabilities = _TRANSLATED * probabilities[kept]

        # 2. Find the share of each generated stem's occurrences that translation explains, and cap it: [stems].
        unigram = generated.counts.clamp(min=1) / generated.counts.sum().clamp(min=1)
        joint = probabilities * given.counts[given_stems] / given.counts.sum().clamp(min=1)
        explained = sum_by(generated_stems, joint, stem_count) / unigram
        scale = (_TRANSLATED / explained).clamp(max=1)

        # 3. The floor is the share that is left unexplained, so a stem with no known partner tells nothing.
        ratios = probabilities * scale[generated_stems].float() / unigram[generated_stems]
        return WordEvidence.of(
            given.sentences,
            generated.sentences,
            SparseTable.summed(pair_keys(given_stems, generated_stems), ratios),
            floors=1 - explained * scale,
            null=torch.zeros_like(unigram),
        )

    def _both_ways(self) -> Evidence:
        src_stems, tgt_stems = split_keys(self._links.keys)
        return Evidence(
            tgt_given_src=self._one_way(self._src, self._tgt, src_stems, tgt_stems),
            src_given_tgt=self._one_way(self._tgt, self._src, tgt_stems, src_stems),
        )

    def evidence(self, src: Ragged, tgt: Ragged) -> Evidence:
        """Returns what the present links say about those sentences, which are some of `stems`."""
        return Evidence(
            tgt_given_src=replace(self._evidence.tgt_given_src, given=src, generated=tgt),
            src_given_tgt=replace(self._evidence.src_given_tgt, given=tgt, generated=src),
        )
