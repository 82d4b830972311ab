"""The joint model's constants and its table of words, for its tensor code and its kernel."""

from typing import NamedTuple

import torch
from torch import Tensor

WORD_SMOOTHING = 6.0  # α
STEM_SMOOTHING = 2.0  # β


class WordColumns(NamedTuple):
    """[words] each. `JointModel.words` is their stack, so that a kernel reads one row for a word."""

    uniform: Tensor  # 1 over the number of words; 0 for the padding
    unigram: Tensor
    stem_share: Tensor  # P(word | its stem)
    links: Tensor
    stem_links: Tensor
    fertility_zero: Tensor
    fertility_one: Tensor
    fertility_more: Tensor
    word_class: Tensor

    def stacked(self) -> Tensor:
        return torch.stack(self, 1).float()


COLUMNS, _place = len(WordColumns._fields), WordColumns._fields.index
UNIFORM, UNIGRAM, STEM_SHARE = _place("uniform"), _place("unigram"), _place("stem_share")
LINKS, STEM_LINKS, CLASS = _place("links"), _place("stem_links"), _place("word_class")
FERTILITY_ZERO, FERTILITY_ONE = _place("fertility_zero"), _place("fertility_one")
FERTILITY_MORE = _place("fertility_more")
