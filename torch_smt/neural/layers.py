"""What the networks share: dropout, words known by their letters, and reading a sentence both ways."""

import math
from itertools import chain

import torch
from torch import Tensor, nn

from torch_smt.text.vocabulary import Vocabulary

_AFFIX_LETTERS = 3
_MASK_STRIDE = 7919
_MASK_STARTS = 2**20


class Dropout:
    """Zeroes a share of the values. Drawing a mask costs more than a product, so each is a window of one long mask."""

    def __init__(self, share: float = 0.0, generator: torch.Generator | None = None) -> None:
        self._share = share
        self._generator = generator
        self._calls = 0
        self._long_mask = torch.zeros(0)

    def mask(self, shape: tuple[int, ...], device: torch.device) -> Tensor:
        """Returns 0 for each value to drop, and for the others the factor that keeps the mean as it was."""
        size = math.prod(shape)
        if len(self._long_mask) < _MASK_STARTS + size:
            length = _MASK_STARTS + max(_MASK_STARTS, 2 * size)
            is_kept = torch.rand(length, generator=self._generator, dtype=torch.float32) >= self._share
            self._long_mask = (is_kept.float() / (1 - self._share)).to(device)
        start = self._calls * _MASK_STRIDE % _MASK_STARTS
        self._calls += 1
        return self._long_mask[start : start + size].view(shape)

    def __call__(self, values: Tensor) -> Tensor:
        return values * self.mask(values.shape, values.device) if self._share else values


def random_weights(*shape: int, scale: float, generator: torch.Generator | None = None) -> Tensor:
    """Returns normally distributed weights, on the host."""
    return torch.randn(shape, generator=generator, dtype=torch.float32) * scale


def linear_layer(inputs: int, outputs: int) -> nn.Linear:
    """Returns a float32 layer, whatever PyTorch's default type is."""
    return nn.Linear(inputs, outputs, dtype=torch.float32)


def lstm_layer(inputs: int, outputs: int) -> nn.LSTM:
    """Returns a float32 layer over [batch, words, inputs], whatever PyTorch's default type is."""
    return nn.LSTM(inputs, outputs, batch_first=True, dtype=torch.float32)


def word_features(vocabulary: Vocabulary, counts: Tensor) -> Tensor:
    """Returns [words, 3] rows of a table of vectors: for the word itself, for its first letters and for its last.

    Words that were seen less than twice share row 0 in place of their own.
    """
    names = []
    for word, count in zip(map(str.lower, vocabulary.words), counts.tolist()):
        whole = f"={word}" if count > 1 else ""
        names.append((whole, f"<{word[:_AFFIX_LETTERS]}", f">{word[-_AFFIX_LETTERS:]}"))
    rows = {name: row for row, name in enumerate(dict.fromkeys(chain([""], *names)))}
    return torch.tensor([[rows[name] for name in three] for three in names])


def backwards(rows: Tensor, lengths: Tensor) -> Tensor:
    """Returns each row reversed within its own length [rows, 1], so that the padding still comes last."""
    width = rows.shape[1]
    order = (lengths - 1 - torch.arange(width, device=rows.device)) % max(1, width)
    if rows.dim() == 3:
        order = order[..., None].expand_as(rows)
    return rows.gather(1, order)


def read_both_ways(lstms: nn.ModuleList, embedded: Tensor, lengths: Tensor) -> Tensor:
    """Returns [batch, words, 2 × units]: the states of one LSTM from the left, and of another from the right."""
    from_left, _ = lstms[0](embedded)
    from_right, _ = lstms[1](backwards(embedded, lengths))
    return torch.cat([from_left, backwards(from_right, lengths)], 2)
