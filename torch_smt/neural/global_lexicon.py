"""Which tgt words a whole src sentence calls for, wherever they stand (Mauser, Hasan and Ney 2009), at a low rank.

P(word | sentence) = P(word) exp(gain), and gain = tgt_vectors[word] · sum of src_vectors / √length + bias[word].
Training keeps that normalised, so that decoding needs no softmax. It uses no links, and so has none of their errors.
"""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.movable import Movable
from torch_smt.text.vocabulary import UNKNOWN, known_ids


def word_shares(is_read: Tensor) -> Tensor:
    """Returns [batch, words] what each word counts for in its sentence's vector."""
    counts = is_read.float()
    return counts / counts.sum(1, keepdim=True).clamp(min=1).sqrt()


@dataclass(frozen=True, eq=False, repr=False)
class GlobalLexicon(Movable):
    """How much likelier a whole src sentence makes each tgt word, from `train_global_lexicon`.

    Attributes:
        src_vectors: [src words, 128].
        tgt_vectors: [tgt words, 128].
        bias: [tgt words].
    """

    src_vectors: Tensor
    tgt_vectors: Tensor
    bias: Tensor
    arguments: dict[str, Any] = field(default_factory=dict)  # of the stage that trained it, for a system's provenance

    def __repr__(self) -> str:
        words = f"src_words={len(self.src_vectors)}, tgt_words={len(self.tgt_vectors)}"
        return f"GlobalLexicon({words}, rank={self.src_vectors.shape[1]})"

    def sentence_vectors(self, words: Tensor) -> Tensor:
        """Returns [batch, 128] for src ids [batch, words], padded with 0."""
        words = known_ids(words, len(self.src_vectors))
        shares = word_shares(words > UNKNOWN)
        return torch.nn.functional.embedding_bag(words, self.src_vectors, mode="sum", per_sample_weights=shares)

    def gains(self, words: Tensor) -> Tensor:
        """Returns [batch, tgt words] log P(word | sentence) less log P(word), for src ids as above."""
        return torch.addmm(self.bias, self.sentence_vectors(words), self.tgt_vectors.T)

    def state(self) -> State:
        return {"src_vectors": self.src_vectors, "tgt_vectors": self.tgt_vectors, "bias": self.bias}

    @classmethod
    def from_state(cls, state: State) -> "GlobalLexicon":
        model = cls(**state)
        # The CPU kernel reads these rows without checking.
        fits = model.tgt_vectors.shape == (len(model.bias), model.src_vectors.shape[1]) and len(model.bias) > UNKNOWN
        require(fits, "the global lexicon's tables do not fit together")
        return model
