"""What the networks share: dropout, words known by their letters, and reading a sentence both ways."""

import math
from itertools import chain

import torch
from torch import Tensor, nn

from torch_smt.text.vocabulary import Vocabulary

_AFFIX_LETTERS = 3
_MASK_STRIDE, _MASK_STARTS = 7919, 2**20


class Dropout:
    """Drawing a mask costs more than a product, so each call takes another window of one long mask."""

    def __init__(self, share: float = 0.0, generator: torch.Generator | None = None) -> None:
        self._share, self._generator, self._calls = share, generator, 0
        self._masks = torch.zeros(0)

    def mask(self, shape: tuple[int, ...], device: torch.device) -> Tensor:
        """Random numbers come from the CPU, whatever the device."""
        size, start = math.prod(shape), self._calls * _MASK_STRIDE % _MASK_STARTS
        if len(self._masks) < _MASK_STARTS + size:
            kept = torch.rand(_MASK_STARTS + max(_MASK_STARTS, 2 * size), generator=self._generator) >= self._share
            self._masks = (kept / (1 - self._share)).to(device)
        self._calls += 1
        return self._masks[start : start + size].view(shape)

    def __call__(self, values: Tensor) -> Tensor:
        return values * self.mask(values.shape, values.device) if self._share else values


def word_features(vocabulary: Vocabulary, counts: Tensor) -> Tensor:
    """[words, 3] rows of the embeddings: for the word if it was seen twice, and for its first and last letters."""
    words = [word.lower() for word in vocabulary.words]
    names = [
        (f"={word}" if count > 1 else "", f"<{word[:_AFFIX_LETTERS]}", f">{word[-_AFFIX_LETTERS:]}")
        for word, count in zip(words, counts.tolist())
    ]
    rows = {name: row for row, name in enumerate(dict.fromkeys(chain([""], *names)))}
    return torch.tensor([[rows[name] for name in three] for three in names])


def turned(rows: Tensor, lengths: Tensor) -> Tensor:
    """Each row backwards within its own length [rows, 1], so that padding still comes last."""
    order = (lengths - 1 - torch.arange(rows.shape[1], device=rows.device)) % max(1, rows.shape[1])
    return rows.gather(1, order if rows.dim() == 2 else order[..., None].expand_as(rows))


def read_both_ways(lstms: nn.ModuleList, embedded: Tensor, lengths: Tensor) -> Tensor:
    """The states of one LSTM from the left, beside those of another from the right."""
    return torch.cat([lstms[0](embedded)[0], turned(lstms[1](turned(embedded, lengths))[0], lengths)], 2)
