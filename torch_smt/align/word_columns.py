"""The joint model's constants and its table of words, which its tensor code and its kernels share."""

from typing import NamedTuple

import torch
from torch import Tensor

WORD_SMOOTHING = 6.0  # α in the formulas of `joint.py`
STEM_SMOOTHING = 2.0  # β


class WordColumns(NamedTuple):
    """What the joint model knows of one language's words. Each column is [words]."""

    uniform: Tensor  # 1 over the number of words; 0 for the padding
    unigram: Tensor  # P(word | the null word)
    stem_share: Tensor  # P(word | its stem)
    links: Tensor  # c(word)
    stem_links: Tensor  # c(its stem)
    fertility_zero: Tensor  # P(it has no link)
    fertility_one: Tensor
    fertility_more: Tensor
    word_class: Tensor  # the row of the jumps that start from it

    def stacked(self) -> Tensor:
        """Returns float32 [words, COLUMNS], so that a kernel reads one row for a word."""
        return torch.stack(self, 1).float()

    @classmethod
    def of_rows(cls, rows: Tensor) -> "WordColumns":
        """Names the last axis of some rows [..., COLUMNS] of the stacked table."""
        return cls(*rows.unbind(-1))


COLUMNS = len(WordColumns._fields)
UNIFORM = WordColumns._fields.index("uniform")
UNIGRAM = WordColumns._fields.index("unigram")
STEM_SHARE = WordColumns._fields.index("stem_share")
LINKS = WordColumns._fields.index("links")
STEM_LINKS = WordColumns._fields.index("stem_links")
FERTILITY_ZERO = WordColumns._fields.index("fertility_zero")
FERTILITY_ONE = WordColumns._fields.index("fertility_one")
FERTILITY_MORE = WordColumns._fields.index("fertility_more")
CLASS = WordColumns._fields.index("word_class")
