"""The default method's word evidence: stems that both languages spell alike, a dictionary, and what beads teach."""

from collections.abc import Iterable
from functools import cache

import torch
from anyascii import anyascii
from torch import Tensor

from torch_smt.align.agreement import AgreementTrainer
from torch_smt.align.lexicon import Lexicon
from torch_smt.align.spelling import by_sound
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.formats.word_list import entry_links
from torch_smt.models.diagonal import DiagonalModel
from torch_smt.sentences.band import Path
from torch_smt.sentences.documents import Documents, words_of
from torch_smt.sentences.word_evidence import WordEvidence
from torch_smt.tensors.groups import best_in_groups, sum_by
from torch_smt.tensors.lookup import SparseTable, pair_keys, split_keys
from torch_smt.text.vocabulary import Vocabulary
from torch_smt.text.words import UNSPACED

_STEM = 5
_TRANSLATED = 0.6
"""The share of words that come from a translation rather than by chance."""
_SAME_STEM_LINKS = 2.0
_DISCOUNT = 1.0
"""A pair of words must be seen in more than one bead, or a wrong bead would vouch for itself."""
_DOUBT = 1.0
_TRANSLATIONS = 6
_TOKENS_TO_LEARN_FROM = 200_000
_LONGEST_PAIR = 200


def _stem(word: str) -> str:
    if word.isdecimal() or not word[0].isalpha() or UNSPACED.match(word):
        return word if UNSPACED.match(word) and word.isalpha() else anyascii(word).strip() or word
    return by_sound(anyascii(word).lower()).replace(" ", "")[:_STEM] or word


class SharedLexicon:
    def __init__(self, src: Documents, tgt: Documents, entries: Iterable[tuple[str, str, float]]) -> None:
        """`entries` are src and tgt texts, and how many links they count for."""
        stem, device = cache(_stem), src.borders.device

        def stems(text: str) -> list[str]:
            return [stem(word) for word in words_of(text)]

        texts = src.tokens(stems), tgt.tokens(stems)
        self._vocabulary = Vocabulary.of(texts[0]).grown(texts[1])
        self._sides = [self._vocabulary.encode(text).to(device) for text in texts]
        self._counts = [torch.bincount(side.values, minlength=len(self._vocabulary)) for side in self._sides]
        same = ((self._counts[0] > 0) & (self._counts[1] > 0)).nonzero()[:, 0]
        links = entry_links((stems(left), stems(right), weight) for left, right, weight in entries)
        words = [s for s, _, _ in links], [t for _, t, _ in links]
        rows, columns = (self._vocabulary.ids(side).to(device) for side in words)
        weights = torch.tensor([link[2] for link in links] + [_SAME_STEM_LINKS] * len(same), device=device)
        self._prior = self._links = SparseTable.summed(
            torch.cat([pair_keys(rows, columns), pair_keys(same, same)]), weights
        )
        self._seen = [torch.zeros_like(counts) for counts in self._counts]

    def learn(self, beads: Path) -> None:
        """From an even sample of the beads, in place of what earlier ones taught."""
        spans = (beads.i, beads.src_size), (beads.j, beads.tgt_size)
        starts = [side.offsets[ends - sizes] for side, (ends, sizes) in zip(self._sides, spans)]
        lengths = [side.offsets[ends] - start for side, (ends, _), start in zip(self._sides, spans, starts)]
        rows = ((torch.minimum(*lengths) > 0) & (torch.maximum(*lengths) <= _LONGEST_PAIR)).nonzero()[:, 0]
        total = int(lengths[0][rows].sum())
        rows = rows[:: max(1, round(total / max(_TOKENS_TO_LEARN_FROM, total / 8)))]
        if not len(rows):
            return
        src, tgt = (side.slices(start[rows], length[rows]) for side, start, length in zip(self._sides, starts, lengths))
        trainer = AgreementTrainer(
            EncodedBitext(src, tgt, self._vocabulary, self._vocabulary, rows), Lexicon.empty(src.device)
        )
        trainer.train([DiagonalModel(learn_tension=False).to(src.device) for _ in range(2)], 4, quiet=True)
        learned = trainer.learned().pairs
        learned = learned.filtered(learned.values > _DISCOUNT)
        keys, links = (
            torch.cat([self._prior.keys, learned.keys]),
            torch.cat([self._prior.values, learned.values - _DISCOUNT]),
        )
        self._links = SparseTable.summed(keys, links)
        self._seen = [torch.bincount(side.values, minlength=len(self._vocabulary)) for side in (src, tgt)]

    def _evidence(self, side: int, conditioning: Tensor, generated: Tensor) -> WordEvidence:
        size, links, counts = len(self._vocabulary), self._links.values, self._counts[1 - side]
        totals = torch.maximum(sum_by(conditioning, links, size), self._seen[side].double()) + _DOUBT
        chances = (links / totals[conditioning]).float() * (counts[generated] > 0)
        kept = best_in_groups(conditioning, chances, _TRANSLATIONS)
        conditioning, generated, chances = conditioning[kept], generated[kept], _TRANSLATED * chances[kept]
        unigram = counts.clamp(min=1) / counts.sum().clamp(min=1)
        # The floor is what translation leaves unexplained of a word, so one with no known partner tells nothing.
        explained = (
            sum_by(generated, chances * self._counts[side][conditioning] / self._counts[side].sum().clamp(min=1), size)
            / unigram
        )
        scale = (_TRANSLATED / explained).clamp(max=1)
        ratios = SparseTable.summed(
            pair_keys(conditioning, generated), chances * scale[generated].float() / unigram[generated]
        )
        return WordEvidence.of(
            self._sides[side], self._sides[1 - side], ratios, 1 - explained * scale, torch.zeros_like(unigram)
        )

    def evidence(self) -> tuple[WordEvidence, WordEvidence]:
        """Of tgt given src, and of src given tgt."""
        src, tgt = split_keys(self._links.keys)
        return self._evidence(0, src, tgt), self._evidence(1, tgt, src)
