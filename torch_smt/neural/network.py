"""A feed-forward model of a tgt word given the words before it and a window around its src word (Devlin et al. 2014).

score(word) = output[word] · relu([embeddings of the window, of the history] hidden + hidden_bias) + output_bias[word]
"""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torch_smt.neural.context import HISTORY, TOKEN_MASK
from torch_smt.neural.scorer import NetworkScorer
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.text.vocabulary import END

KINDS = ("words", "lexicon", "jumps")


class WindowNetwork(nn.Module):
    """One of the phrase system's networks, from `train_network`. A system reads its parameters as they are at the time.

    Its inputs and outputs are tokens: a word seen twice or more has its own, and rarer ones share their class's.

    Attributes:
        kind: what it predicts: `words`, `lexicon` or `jumps`.
        src_tokens: [src words] each word's token.
        tgt_tokens: [tgt words] likewise; for `jumps`, of the pairs of jump buckets.
        src_embeddings: [src tokens, 48].
        tgt_embeddings: [tgt tokens, 48].
        hidden: [15 × 48, 256].
        hidden_bias: [256].
        output: [tgt tokens, 256].
        output_bias: [tgt tokens].
        perplexities: in training, over each twentieth of the steps.
    """

    src_tokens: Tensor
    tgt_tokens: Tensor

    def __init__(
        self, kind: str, tables: Mapping[str, Tensor], perplexities: Sequence[float] = (), seed: int = 0
    ) -> None:
        super().__init__()
        self.kind, self.perplexities, self.seed = kind, list(perplexities), seed
        self.register_buffer("src_tokens", tables["src_tokens"])
        self.register_buffer("tgt_tokens", tables["tgt_tokens"])
        self.src_embeddings = nn.Parameter(tables["src_embeddings"])
        self.tgt_embeddings = nn.Parameter(tables["tgt_embeddings"])
        self.hidden, self.hidden_bias = nn.Parameter(tables["hidden"]), nn.Parameter(tables["hidden_bias"])
        self.output, self.output_bias = nn.Parameter(tables["output"]), nn.Parameter(tables["output_bias"])
        self._scorer: tuple[object, NetworkScorer] | None = None

    def embed(self, windows: Tensor, histories: Tensor, sparse: bool = False) -> Tensor:
        """Internal. [batch, 15 × 48]"""
        tables = (windows, self.src_embeddings), (histories, self.tgt_embeddings)
        return torch.cat([nn.functional.embedding(*table, sparse=sparse).flatten(1) for table in tables], 1)

    def forward(self, windows: Tensor, histories: Tensor) -> Tensor:
        """[batch, tgt tokens] log probabilities, which training has nearly normalised.

        Args:
            windows: [batch, 11] src tokens around a word. `Vocabulary.START` and `END` fill out past the sentence.
            histories: [batch, 4] the tgt tokens before, the latest first. 0 is one that is not known.
        """
        active = torch.addmm(self.hidden_bias, self.embed(windows, histories), self.hidden).relu()
        return nn.functional.linear(active, self.output, self.output_bias)

    def scorer(self) -> NetworkScorer:
        """Internal. Made again when a parameter has changed."""
        # PyTorch counts each tensor's changes in place, but has no public name for the count.
        version = [(p.data_ptr(), p.is_inference() or p._version) for p in self.parameters()]  # noqa: SLF001
        if self._scorer is None or self._scorer[0] != version:
            self._scorer = version, NetworkScorer(**self.state_dict())
        return self._scorer[1]

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_scorer": None}

    @classmethod
    def from_state(cls, kind: str, state: State, perplexities: Sequence[float] = (), seed: int = 0) -> "WindowNetwork":
        network = cls(kind, state, perplexities, seed)
        (tokens, units), scorer = network.output.shape, network.scorer()
        # The CPU kernel reads these rows without checking.
        known = bool(((scorer.tgt_tokens >= 0) & (scorer.tgt_tokens < tokens)).all()) and END < tokens <= TOKEN_MASK + 1
        fits = scorer.history_rows.shape == (HISTORY, tokens, units) and scorer.output_bias.shape == (tokens,)
        require(known and fits and units % 16 == 0 and kind in KINDS, "the neural model's tables do not fit together")
        return network
