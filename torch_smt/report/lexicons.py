"""Each kind of model's words, with their translations and fertilities, in one shape."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torch_smt.align.aligner import Aligner
from torch_smt.align.lexicon import FERTILITIES, SEEN
from torch_smt.glossary.listing import spell
from torch_smt.phrase_align.aligner import PhraseAligner
from torch_smt.phrases.table import longer_keys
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
    """Entry n says that the word `given[n]` is translated as row n of `made`."""

    side: str
    given_words: Vocabulary
    made_words: Vocabulary
    given: Tensor
    made: Ragged
    probabilities: Tensor
    fertilities: Tensor  # [given words, numbers from 0]; the last column is that many or more

    def rows(self, limit: int, raw: bool) -> list[list[Any]]:
        """[word, side, [[translation, probability], ...], fertilities] for the commonest words."""
        shown = (
            (self.given >= RESERVED) & (self.given < RESERVED + limit) & (self.probabilities >= _LEAST_SHOWN)
        ).nonzero()[:, 0]
        shown = shown[best_in_groups(self.given[shown], self.probabilities[shown], _TRANSLATIONS)]
        listed: dict[int, list[list[Any]]] = {}
        made = spell(self.made.select(shown), self.made_words, raw)
        for word, text, probability in zip(self.given[shown].tolist(), made, self.probabilities[shown].tolist()):
            listed.setdefault(word, []).append([text, round(probability, 3)])
        names = spell(Ragged.from_lists([[word] for word in listed]), self.given_words, raw)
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
    (given, made), (given_words, made_words) = split_keys(table.keys)[::turn], words[::turn]
    shares = table.values / sum_by(given, table.values, len(given_words))[given]
    fertilities = shares.new_zeros(len(given_words), 0) if fertilities is None else fertilities
    return WordTable(
        side, given_words, made_words, given, Ragged.from_lengths(made, torch.ones_like(made)), shares, fertilities
    )


def _of_phrases(system: PhraseSystem | LocutionSystem) -> WordTable:
    """A word's fertility is the length of its translation."""
    src, tgt = system._languages.src_vocabulary, system._languages.tgt_vocabulary
    words = torch.arange(len(src), device=system.device)
    found = find_sorted(system._table.keys, longer_keys(torch.zeros_like(words), words))
    words, found = words[found >= 0], found[found >= 0]
    if isinstance(system, PhraseSystem):
        firsts = system._table.first_entries
        word, rank = spread(firsts[found + 1] - firsts[found])
        entries = firsts[found][word] + rank
        made, shares = system._table.tgt.select(entries), system._table.scores[entries, 2].float().exp()
    else:
        trees = system._table.trees
        word, column = (trees.choices[found] >= 0).nonzero().T
        made = system._table.translations.select(trees.choices[found[word], column])
        shares = trees.probabilities[found[word], column].float()
    lengths = shares.new_zeros(len(src), _FERTILITIES)
    add_at(lengths, words[word] * _FERTILITIES + made.lengths.clamp(max=_FERTILITIES - 1), shares)
    return WordTable("src", src, tgt, words[word], made, shares, lengths / lengths.sum(1, keepdim=True).clamp(min=1e-9))


def word_tables(model: object) -> list[WordTable]:
    if isinstance(model, PhraseSystem | LocutionSystem):
        return [_of_phrases(model)]
    if isinstance(model, WordSystem):
        words, table = (
            (model._languages.src_vocabulary, model._languages.tgt_vocabulary),
            model._model.tables["fertility"],
        )
        fertilities = torch.cat([table[:, : _FERTILITIES - 1], table[:, _FERTILITIES - 1 :].sum(1, keepdim=True)], 1)
        return [_of_words("tgt", words, model._table.words, fertilities), _of_words("src", words, model._table.inverse)]
    if isinstance(model, PhraseAligner):
        return [_of_words("src", (model._languages[0].words, model._languages[1].words), model._words)]
    assert isinstance(model, Aligner)
    lexicon = model._linker.lexicon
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
