"""Each kind of model's words, with their translations and fertilities, in one shape."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.align.aligner import Aligner
from torch_smt.align.lexicon import FERTILITIES, SEEN
from torch_smt.glossary.listing import spell
from torch_smt.phrase_align.aligner import PhraseAligner
from torch_smt.phrases.table import PhraseScores, longer_keys
from torch_smt.systems.locution_system import LocutionSystem
from torch_smt.systems.phrase_system import PhraseSystem
from torch_smt.systems.translator import Translator
from torch_smt.systems.word_system import WordSystem
from torch_smt.tensors.groups import add_at, best_in_groups, sum_by
from torch_smt.tensors.lookup import SparseTable, find_sorted, split_keys
from torch_smt.tensors.ragged import Ragged, spread
from torch_smt.text.vocabulary import RESERVED, Vocabulary

Model = Translator | Aligner | PhraseAligner

_TRANSLATIONS_SHOWN = 6
_LEAST_SHOWN = 0.005
_FERTILITIES = 5


class WordRow(NamedTuple):
    """One word of the page's lexicon. page.js reads the fields by position."""

    word: str
    side: str
    translations: list[tuple[str, float]]
    fertilities: list[float]


@dataclass(frozen=True)
class WordTable:
    """One side's words. Entry n says that `words[n]` is translated as row n of `translations`."""

    side: str
    vocabulary: Vocabulary
    other_vocabulary: Vocabulary
    words: Tensor  # [entries]
    translations: Ragged
    probabilities: Tensor  # [entries]
    fertilities: Tensor  # [vocabulary, numbers from 0] the last column is that many or more; there may be no columns

    def rows(self, limit: int, raw: bool) -> list[WordRow]:
        """Returns the `limit` commonest words, each with its likeliest translations."""
        is_common = (self.words >= RESERVED) & (self.words < RESERVED + limit)  # ids are in order of frequency
        shown = (is_common & (self.probabilities >= _LEAST_SHOWN)).nonzero()[:, 0]
        shown = shown[best_in_groups(self.words[shown], self.probabilities[shown], _TRANSLATIONS_SHOWN)]
        texts = spell(self.translations.select(shown), self.other_vocabulary, raw)
        by_word = defaultdict(list)
        for word, text, probability in zip(self.words[shown].tolist(), texts, self.probabilities[shown].tolist()):
            by_word[word].append((text, round(probability, 3)))

        names = spell(Ragged.from_lists([[word] for word in by_word]), self.vocabulary, raw)
        fertilities = self.fertilities[list(by_word)].tolist()
        return [
            WordRow(name, self.side, translations, [round(share, 2) for share in shares])
            for name, translations, shares in zip(names, by_word.values(), fertilities)
        ]


def _of_word_pairs(
    side: str, src: Vocabulary, tgt: Vocabulary, pairs: SparseTable, fertilities: Tensor | None = None
) -> WordTable:
    """`pairs` holds counts or probabilities by (src word, tgt word), whichever `side` is to be listed."""
    words, partners = split_keys(pairs.keys)
    vocabulary, other_vocabulary = src, tgt
    if side == "tgt":
        words, partners = partners, words
        vocabulary, other_vocabulary = tgt, src
    probabilities = pairs.values / sum_by(words, pairs.values, len(vocabulary))[words]
    if fertilities is None:
        fertilities = probabilities.new_zeros(len(vocabulary), 0)
    translations = Ragged.from_lengths(partners, torch.ones_like(partners))
    return WordTable(side, vocabulary, other_vocabulary, words, translations, probabilities, fertilities)


def _of_phrases(system: PhraseSystem | LocutionSystem) -> WordTable:
    """Lists the phrases of one word. A word's fertility is the length of its translation."""
    src, tgt = system.src_vocabulary, system.tgt_vocabulary

    # 1. Find the words that are phrases of the table.
    words = torch.arange(len(src), device=system.device)
    phrases = find_sorted(system.table.keys, longer_keys(torch.zeros_like(words), words))
    words, phrases = words[phrases >= 0], phrases[phrases >= 0]

    # 2. Read their translations. `place` [entries] says which of those words each is of.
    if isinstance(system, PhraseSystem):
        first_entries = system.table.first_entries
        place, rank = spread(first_entries[phrases + 1] - first_entries[phrases])
        entries = first_entries[phrases][place] + rank
        translations = system.table.tgt.select(entries)
        probabilities = PhraseScores.of(system.table.scores[entries]).direct.float().exp()
    else:
        trees = system.table.trees
        place, column = (trees.choices[phrases] >= 0).nonzero().T
        translations = system.table.translations.select(trees.choices[phrases[place], column])
        probabilities = trees.probabilities[phrases[place], column].float()

    # 3. Sum each word's probabilities by the translation's length.
    by_length = probabilities.new_zeros(len(src), _FERTILITIES)
    add_at(by_length, words[place] * _FERTILITIES + translations.lengths.clamp(max=_FERTILITIES - 1), probabilities)
    fertilities = by_length / by_length.sum(1, keepdim=True).clamp(min=1e-9)
    return WordTable("src", src, tgt, words[place], translations, probabilities, fertilities)


def _of_word_system(system: WordSystem) -> list[WordTable]:
    src, tgt = system.src_vocabulary, system.tgt_vocabulary
    few, many = system.fertility.tensor_split([_FERTILITIES - 1], 1)
    fertilities = torch.cat([few, many.sum(1, keepdim=True)], 1)
    return [
        _of_word_pairs("tgt", src, tgt, system.table.words, fertilities),
        _of_word_pairs("src", src, tgt, system.table.inverse),
    ]


def _of_aligner(aligner: Aligner) -> list[WordTable]:
    lexicon = aligner.linker.lexicon
    src, tgt = (side.vocabulary for side in lexicon.sides)
    tables = []
    for name, side in zip(("src", "tgt"), lexicon.sides):
        fertilities = side.counts[:, FERTILITIES].clamp(min=0) / side.counts[:, SEEN, None].clamp(min=1)
        tables.append(_of_word_pairs(name, src, tgt, lexicon.pairs, fertilities))
    return tables


def word_tables(model: Model) -> list[WordTable]:
    """Returns a table for each side whose words the model can translate."""
    if isinstance(model, PhraseSystem | LocutionSystem):
        return [_of_phrases(model)]
    if isinstance(model, WordSystem):
        return _of_word_system(model)
    if isinstance(model, PhraseAligner):
        return [_of_word_pairs("src", model.sides[0].words, model.sides[1].words, model.word_counts)]
    assert isinstance(model, Aligner)
    return _of_aligner(model)
