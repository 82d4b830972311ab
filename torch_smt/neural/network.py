"""A feed-forward model of a tgt word given the words before it and a window around its src word (Devlin et al. 2014).

score(word) = output[word] · relu([embeddings of the window, of the history] hidden + hidden_bias) + output_bias[word]
"""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding, linear

from torch_smt.neural.context import HISTORY, TOKEN_MASK
from torch_smt.neural.scorer import UNITS_AT_ONCE, NetworkScorer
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
        hidden: [15 × 48, units]. There are 256 units, or 128 if the corpus has under 100,000 tgt tokens.
        hidden_bias: [units].
        output: [tgt tokens, units].
        output_bias: [tgt tokens].
        perplexities: in training, over each twentieth of the steps.
    """

    src_tokens: Tensor
    tgt_tokens: Tensor

    def __init__(
        self, kind: str, tables: Mapping[str, Tensor], perplexities: Sequence[float] = (), seed: int = 0
    ) -> None:
        super().__init__()
        self.kind = kind
        self.perplexities = list(perplexities)
        self.seed = seed
        self.arguments: dict[str, Any] = {}  # of the stage that trained it, for a system's provenance
        self.register_buffer("src_tokens", tables["src_tokens"])
        self.register_buffer("tgt_tokens", tables["tgt_tokens"])
        self.src_embeddings = nn.Parameter(tables["src_embeddings"])
        self.tgt_embeddings = nn.Parameter(tables["tgt_embeddings"])
        self.hidden = nn.Parameter(tables["hidden"])
        self.hidden_bias = nn.Parameter(tables["hidden_bias"])
        self.output = nn.Parameter(tables["output"])
        self.output_bias = nn.Parameter(tables["output_bias"])
        self._scorer: NetworkScorer | None = None
        self._scorer_version: object = None

    def extra_repr(self) -> str:
        tokens = f"src_tokens={len(self.src_embeddings)}, tgt_tokens={len(self.tgt_embeddings)}"
        return f"kind={self.kind!r}, {tokens}, units={len(self.hidden_bias)}"

    def forward(self, windows: Tensor, histories: Tensor) -> Tensor:
        """Returns [batch, tgt tokens] log probabilities, which training has nearly normalised.

        Args:
            windows: [batch, 11] src tokens around a word. `Vocabulary.START` and `END` fill out past the sentence.
            histories: [batch, 4] the tgt tokens before, the latest first. 0 is one that is not known.
        """
        inputs = torch.cat([embedding(windows, self.src_embeddings), embedding(histories, self.tgt_embeddings)], 1)
        hidden = torch.addmm(self.hidden_bias, inputs.flatten(1), self.hidden).relu()
        return linear(hidden, self.output, self.output_bias)

    def scorer(self) -> NetworkScorer:
        """Returns the form of the network that the search uses. It is made again when a parameter has changed."""
        # PyTorch counts each tensor's changes in place, but has no public name for the count.
        version = [(p.data_ptr(), p.is_inference() or p._version) for p in self.parameters()]  # noqa: SLF001
        if self._scorer is None or self._scorer_version != version:
            self._scorer = NetworkScorer(**self.state_dict())
            self._scorer_version = version
        return self._scorer

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_scorer": None}

    @classmethod
    def from_state(cls, kind: str, state: State, perplexities: Sequence[float] = (), seed: int = 0) -> "WindowNetwork":
        network = cls(kind, state, perplexities, seed)
        scorer = network.scorer()
        tokens, units = network.output.shape
        # The CPU kernel reads these rows without checking.
        checks = [
            kind in KINDS,
            END < tokens <= TOKEN_MASK + 1,
            units % UNITS_AT_ONCE == 0,
            bool(((scorer.tgt_tokens >= 0) & (scorer.tgt_tokens < tokens)).all()),
            scorer.history_rows.shape == (HISTORY, tokens, units),
            scorer.output_bias.shape == (tokens,),
        ]
        require(all(checks), "the neural model's tables do not fit together")
        return network
