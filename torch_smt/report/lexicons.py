"""Each kind of model's words, with their translations and fertilities, in one shape."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torch_smt.align.aligner import Aligner
from torch_smt.align.lexicon import FERTILITIES, SEEN
from torch_smt.glossary.listing import spell
from torch_smt.phrase_align.aligner import PhraseAligner
from torch_smt.phrases.table import PhraseScores, longer_keys
from torch_smt.systems.locution_system import LocutionSystem
from torch_smt.systems.phrase_system import PhraseSystem
from torch_smt.systems.word_system import WordSystem
from torch_smt.tensors.groups import add_at, best_in_groups, sum_by
from torch_smt.tensors.lookup import SparseTable, find_sorted, split_keys
from torch_smt.tensors.ragged import Ragged, spread
from torch_smt.text.vocabulary import RESERVED, Vocabulary

_TRANSLATIONS, _FERTILITIES = 6, 5
_LEAST_SHOWN = 0.005


@dataclass(frozen=True)
class WordTable:
    """Entry n says that the word `conditioning[n]` is translated as row n of `generated`."""

    side: str
    conditioning_words: Vocabulary
    generated_words: Vocabulary
    conditioning: Tensor
    generated: Ragged
    probabilities: Tensor
    fertilities: Tensor  # [conditioning words, numbers from 0]; the last column is that many or more

    def rows(self, limit: int, raw: bool) -> list[list[Any]]:
        """[word, side, [[translation, probability], ...], fertilities] for the commonest words."""
        shown = (
            (self.conditioning >= RESERVED)
            & (self.conditioning < RESERVED + limit)
            & (self.probabilities >= _LEAST_SHOWN)
        ).nonzero()[:, 0]
        shown = shown[best_in_groups(self.conditioning[shown], self.probabilities[shown], _TRANSLATIONS)]
        listed: dict[int, list[list[Any]]] = {}
        generated = spell(self.generated.select(shown), self.generated_words, raw)
        for word, text, probability in zip(
            self.conditioning[shown].tolist(), generated, self.probabilities[shown].tolist()
        ):
            listed.setdefault(word, []).append([text, round(probability, 3)])
        names = spell(Ragged.from_lists([[word] for word in listed]), self.conditioning_words, raw)
        fertilities = self.fertilities[list(listed)].tolist()
        return [
            [name, self.side, best, [round(p, 2) for p in row]]
            for name, best, row in zip(names, listed.values(), fertilities)
        ]


def _of_words(
    side: str, words: tuple[Vocabulary, Vocabulary], table: SparseTable, fertilities: Tensor | None = None
) -> WordTable:
    """`table` holds counts or probabilities by (src word, tgt word)."""
    turn = 1 if side == "src" else -1
    (conditioning, generated), (conditioning_words, generated_words) = split_keys(table.keys)[::turn], words[::turn]
    shares = table.values / sum_by(conditioning, table.values, len(conditioning_words))[conditioning]
    fertilities = shares.new_zeros(len(conditioning_words), 0) if fertilities is None else fertilities
    return WordTable(
        side,
        conditioning_words,
        generated_words,
        conditioning,
        Ragged.from_lengths(generated, torch.ones_like(generated)),
        shares,
        fertilities,
    )


def _of_phrases(system: PhraseSystem | LocutionSystem) -> WordTable:
    """A word's fertility is the length of its translation."""
    src, tgt = system.src_vocabulary, system.tgt_vocabulary
    words = torch.arange(len(src), device=system.device)
    phrases = find_sorted(system.table.keys, longer_keys(torch.zeros_like(words), words))
    words, phrases = words[phrases >= 0], phrases[phrases >= 0]
    if isinstance(system, PhraseSystem):
        firsts = system.table.first_entries
        word, rank = spread(firsts[phrases + 1] - firsts[phrases])
        entries = firsts[phrases][word] + rank
        generated, shares = (
            system.table.tgt.select(entries),
            PhraseScores.of(system.table.scores[entries]).direct.float().exp(),
        )
    else:
        trees = system.table.trees
        word, column = (trees.choices[phrases] >= 0).nonzero().T
        generated = system.table.translations.select(trees.choices[phrases[word], column])
        shares = trees.probabilities[phrases[word], column].float()
    lengths = shares.new_zeros(len(src), _FERTILITIES)
    add_at(lengths, words[word] * _FERTILITIES + generated.lengths.clamp(max=_FERTILITIES - 1), shares)
    return WordTable(
        "src", src, tgt, words[word], generated, shares, lengths / lengths.sum(1, keepdim=True).clamp(min=1e-9)
    )


def word_tables(model: object) -> list[WordTable]:
    if isinstance(model, PhraseSystem | LocutionSystem):
        return [_of_phrases(model)]
    if isinstance(model, WordSystem):
        words, table = (
            (model.src_vocabulary, model.tgt_vocabulary),
            model.fertility,
        )
        fertilities = torch.cat([table[:, : _FERTILITIES - 1], table[:, _FERTILITIES - 1 :].sum(1, keepdim=True)], 1)
        return [_of_words("tgt", words, model.table.words, fertilities), _of_words("src", words, model.table.inverse)]
    if isinstance(model, PhraseAligner):
        return [_of_words("src", (model.sides[0].words, model.sides[1].words), model.word_counts)]
    assert isinstance(model, Aligner)
    lexicon = model.linker.lexicon
    words = lexicon.sides[0].vocabulary, lexicon.sides[1].vocabulary
    return [
        _of_words(
            name,
            words,
            lexicon.pairs,
            side.counts[:, FERTILITIES].clamp(min=0) / side.counts[:, SEEN, None].clamp(min=1),
        )
        for name, side in zip(("src", "tgt"), lexicon.sides)
    ]
