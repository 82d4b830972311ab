"""A network that tells how likely two src words' translations are to swap, and the trees that follow."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from torch_smt.neural.layers import read_both_ways
from torch_smt.order.cky import Chart, best_trees
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.parallel import map_batches
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import PAD, known_ids

EMBEDDING, UNITS, PAIR_UNITS = 64, 64, 32
_FARTHEST = 12
_MARGIN = 0.1
"""A swap must be likelier than not by this much, since the search can still make the doubtful ones."""
_BARRED = -1e4
_CELLS_PER_BATCH = 2**17


class BracketingGrammar(nn.Module):
    """Puts src tokens in tgt order, from `preorder`. A system's `word_order` is one, or None.

    Attributes:
        in_order: the share of held-out pairs of words that were in tgt order, before and after it.
    """

    features: Tensor

    def __init__(self, features: Tensor, in_order: Sequence[float] = ()) -> None:
        super().__init__()
        self.in_order = list(in_order)
        self.register_buffer("features", features)
        self.embeddings = nn.Embedding(int(features.max()) + 1, EMBEDDING)
        nn.init.normal_(self.embeddings.weight, std=0.3)
        self.readers = nn.ModuleList(nn.LSTM(EMBEDDING, UNITS, batch_first=True) for _ in range(2))
        self.sides = nn.Linear(2 * UNITS + EMBEDDING, 2 * PAIR_UNITS)
        self.distances, self.output = nn.Embedding(_FARTHEST + 1, PAIR_UNITS), nn.Linear(PAIR_UNITS, 1)

    def forward(self, words: Tensor, mask: Tensor | None = None) -> Tensor:
        """[batch, words, words] for i < j, the log odds that the two swap.

        Args:
            words: [batch, words] src ids, padded with 0.
            mask: [batch, words, 64] for dropout.
        """
        embedded, places = (
            self.embeddings(self.features[known_ids(words, len(self.features))]).sum(2),
            torch.arange(words.shape[1], device=words.device),
        )
        embedded = embedded if mask is None else embedded * mask
        states = read_both_ways(self.readers, embedded, (words != PAD).sum(1, keepdim=True))
        left, right = self.sides(torch.cat([states, embedded], 2)).chunk(2, 2)
        pairs = left[:, :, None] + right[:, None] + self.distances((places - places[:, None]).clamp(0, _FARTHEST))
        return self.output(pairs.relu_())[..., 0]

    @torch.no_grad()
    def chart(self, words: Tensor, walls: Tensor, ordered: Tensor) -> Chart:
        """Internal. No word crosses one of the `walls`, and `ordered` ones keep their order. All are [batch, words]."""
        after = walls.cumsum(1)
        barred = (after[:, None] > (after - walls.long())[:, :, None]) | (ordered[:, None] & ordered[:, :, None])
        gains = (2 * self(words).sigmoid() - 1 - _MARGIN).masked_fill_(barred, _BARRED).triu(1)
        return best_trees(gains, (words != PAD).sum(1))

    def positions(self, text: Ragged, walls: Tensor, ordered: Tensor) -> Tensor:
        """Internal. For each token, its number in the reordered text."""
        lengths, rows = text.lengths.sort(descending=True, stable=True)
        sizes, batches, start = lengths.tolist(), [], 0
        while start < len(sizes) and sizes[start] > 1:
            batches.append(slice(start, start + max(1, _CELLS_PER_BATCH // sizes[start] ** 2)))
            start = batches[-1].stop

        def place(batch: slice) -> tuple[Tensor, Tensor]:
            words, *limits = (
                text.with_values(column).padded(rows[batch], sizes[batch.start])
                for column in (text.values.long(), walls, ordered)
            )
            firsts, real = text.offsets[rows[batch], None], words != PAD
            tokens = firsts + torch.arange(words.shape[1], device=words.device)
            return tokens[real], (firsts + self.chart(words, *limits).positions())[real]

        positions = torch.arange(len(text.values), device=text.device)
        for tokens, moved_to in map_batches(place, batches, text.device):
            positions[tokens] = moved_to
        return positions

    def state(self) -> State:
        return {"tables": dict(self.state_dict()), "in_order": self.in_order}

    @classmethod
    def from_state(cls, state: State) -> "BracketingGrammar":
        features = state["tables"]["features"]
        require(
            int(features.max()) < len(state["tables"]["embeddings.weight"]), "the grammar's tables do not fit together"
        )
        with torch.random.fork_rng(devices=[]):  # the first weights are replaced, and must not use up the caller's seed
            grammar = cls(features.cpu(), state["in_order"]).to(features.device)
        grammar.load_state_dict(state["tables"])
        return grammar
