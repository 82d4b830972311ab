"""What a network learns from: windows and histories cut from a framed text."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.neural.context import HISTORY, REACH, TOKEN_MASK, WINDOW
from torch_smt.tensors.ragged import Ragged, offsets_of, spread
from torch_smt.text.vocabulary import END, PAD, RESERVED, START

_LEAST_COUNT = 2


def word_tokens(text: Ragged, classes: Tensor) -> tuple[Tensor, int]:
    """[words] each word's token, and how many tokens there are."""
    counts, first_own = torch.bincount(text.values, minlength=len(classes)), RESERVED + int(classes.max())
    own = counts >= _LEAST_COUNT
    numbers = first_own + own.cumsum(0) - 1
    tokens = torch.where(own & (numbers <= TOKEN_MASK), numbers, RESERVED - 1 + classes)
    tokens[PAD], tokens[START], tokens[END] = PAD, START, END
    return tokens, int(tokens.max()) + 1


def _framed(text: Ragged, tokens: Tensor, before: int, after: int) -> tuple[Tensor, Tensor]:
    """The text with START and END tokens around each sentence, and where each sentence's first word is."""
    starts = offsets_of(text.lengths + before + after)
    framed = tokens.new_full((int(starts[-1]),), END)
    framed[starts[:-1, None] + torch.arange(before, device=text.device)] = START
    firsts = starts[:-1] + before
    places = torch.repeat_interleave(firsts - text.offsets[:-1], text.lengths)
    return framed.index_copy_(
        0, places + torch.arange(len(places), device=text.device), text.mapped(tokens).values
    ), firsts


@dataclass(frozen=True)
class Examples:
    src: Tensor  # the framed tokens
    tgt: Tensor
    centers: Tensor  # [examples] places in `src`
    places: Tensor  # [examples] in `tgt`, of the token to predict
    sentences: Tensor  # [examples]

    @classmethod
    def of(cls, src: Ragged, tgt: Ragged, centers: Tensor, tokens: tuple[Tensor, Tensor]) -> "Examples":
        """One for each tgt word, whose src token is in `centers`, and one for each sentence's end."""
        src_text, src_firsts = _framed(src, tokens[0], REACH, REACH + 1)
        tgt_text, tgt_firsts = _framed(tgt, tokens[1], HISTORY, 1)
        sentence, place = spread(tgt.lengths)
        return cls(
            src_text,
            tgt_text,
            torch.cat([(src_firsts - src.offsets[:-1])[sentence] + centers, src_firsts + src.lengths]),
            torch.cat([tgt_firsts[sentence] + place, tgt_firsts + tgt.lengths]),
            torch.cat([sentence, torch.arange(len(src), device=src.device)]),
        )

    def __len__(self) -> int:
        return len(self.places)

    def batch(self, rows: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Windows, histories without the words that are `hidden` [batch, HISTORY], and the tokens to predict."""
        center, place = self.centers.index_select(0, rows), self.places.index_select(0, rows)
        history = self.tgt.unfold(0, HISTORY, 1)[place - HISTORY].flip(1).masked_fill_(hidden, PAD)
        return self.src.unfold(0, WINDOW, 1)[center - REACH], history, self.tgt.take(place)
