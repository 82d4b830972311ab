"""What the places of a word in its clauses say about it, in any language.

A function word is common, and leans on the word after it, so it seldom ends a clause. The form of a word that a
dictionary cites, such as a nominative or an imperative, is the one that most often opens a clause.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.glossary.units import OTHER_CASE, UnitText
from torch_smt.text.pipeline.tokens import TRAILING

_MADE_UP_SIGHTINGS = 3.0
"""Each word counts as seen so many more times, ending clauses as often as the usual word does."""
_LEAST_FREEDOM = 0.35
_FEWEST_SIGHTINGS = 12
_LONGEST_TINY_WORD = 2
_COMMON_SHARE = 0.002
_LONGEST_SYLLABLE = 6
_FEW_LONG_WORDS = 0.04
_PLENTY = 300
"""A short word that is seen so often is common enough, however large the text."""


@dataclass(frozen=True)
class WordHabits:
    """Each of its tensors has a value for each word of the vocabulary."""

    openings: Tensor  # how many clauses it opens
    freedom: Tensor  # from 0 to 1, how often it ends a clause, against the language's usual word
    is_function_word: Tensor
    case: Tensor  # the one that it mostly has inside a clause, or -1 if it only opens clauses
    are_syllables: bool  # whether spaces part syllables, as in Vietnamese, so that hardly any word is long

    @classmethod
    def of(cls, text: UnitText, is_word: Tensor, is_grapheme: Tensor) -> "WordHabits":
        """The two masks are [units]. A grapheme is no word, so it is taken to be free."""
        ids = text.ids.values.long()
        words = text.vocabulary.words

        def counted(mask: Tensor) -> Tensor:
            return torch.bincount(ids[mask], minlength=len(words))

        # 1. Find the clauses' edges.
        is_stop = torch.tensor([word in TRAILING for word in words], device=ids.device)[ids]
        is_filled = text.ids.lengths > 0
        closes = is_stop.roll(-1).index_fill_(0, text.ids.offsets[1:][is_filled] - 1, True)
        opens = is_stop.roll(1).index_fill_(0, text.ids.offsets[:-1][is_filled], True)

        # 2. Compare each word with the usual one.
        is_counted = is_word & ~is_grapheme
        seen = counted(is_counted)
        closings = counted(is_counted & closes)
        sightings_if_usual = closings * (seen.sum() + 1) / (closings.sum() + 1)
        freedom = ((sightings_if_usual + _MADE_UP_SIGHTINGS) / (seen + _MADE_UP_SIGHTINGS)).clamp(max=1)

        # 3. The longer a word, the commoner it must be: 1 unit in 1,000 with up to four letters, and 3 with five.
        letters = torch.tensor(list(map(len, words)), device=ids.device)
        is_common = seen > _COMMON_SHARE * len(ids) * (letters.clamp(min=4) - 3.5)
        is_common |= (letters <= 4) & (seen >= _PLENTY)
        is_tiny = (letters <= _LONGEST_TINY_WORD) & (seen > _COMMON_SHARE * len(ids))
        is_function_word = (seen >= _FEWEST_SIGHTINGS) & (is_tiny | (is_common & (freedom < _LEAST_FREEDOM)))

        most, case = torch.stack([counted(~opens & (text.cases == case)) for case in range(OTHER_CASE + 1)]).max(0)
        are_syllables = bool(seen[letters > _LONGEST_SYLLABLE].sum() < _FEW_LONG_WORDS * seen.sum())
        return cls(counted(opens), freedom, is_function_word, case.masked_fill(most == 0, -1), are_syllables)
