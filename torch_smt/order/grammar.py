"""A network that tells how likely two src words' translations are to swap, and the trees that follow."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from torch_smt.neural.fitting import own_random_numbers
from torch_smt.neural.layers import linear_layer, lstm_layer, read_both_ways
from torch_smt.order.cky import Chart, best_trees
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.parallel import map_batches
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import PAD, known_ids

EMBEDDING = 64
_UNITS = 64
_PAIR_UNITS = 32
_FARTHEST = 12
_MARGIN = 0.1
"""A swap must be likelier than not by this much, since the search can still make the doubtful ones."""
_BARRED = -1e4
_CELLS_PER_BATCH = 2**17


def _batches(falling_lengths: Sequence[int]) -> list[slice]:
    """Cuts sentences, the longest first, into batches. Those of one word need no reordering, and are in none."""
    batches = []
    start = 0
    while start < len(falling_lengths) and falling_lengths[start] > 1:
        size = max(1, _CELLS_PER_BATCH // falling_lengths[start] ** 2)
        batches.append(slice(start, start + size))
        start += size
    return batches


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
        self.embeddings = nn.Embedding(int(features.max()) + 1, EMBEDDING, dtype=torch.float32)
        nn.init.normal_(self.embeddings.weight, std=0.3)
        self.readers = nn.ModuleList(lstm_layer(EMBEDDING, _UNITS) for _ in range(2))
        self.sides = linear_layer(2 * _UNITS + EMBEDDING, 2 * _PAIR_UNITS)
        self.distances = nn.Embedding(_FARTHEST + 1, _PAIR_UNITS, dtype=torch.float32)
        self.output = linear_layer(_PAIR_UNITS, 1)

    def extra_repr(self) -> str:
        return f"src_words={len(self.features)}, in_order={[round(share, 3) for share in self.in_order]}"

    def forward(self, words: Tensor, mask: Tensor | None = None) -> Tensor:
        """Returns [batch, words, words]: for i < j, the log odds that the two swap.

        Args:
            words: [batch, words] src ids, padded with 0.
            mask: [batch, words, 64] for dropout.
        """
        # 1. Each word in its context, once as the left of a pair and once as the right: [batch, words, pair units].
        embedded = self.embeddings(self.features[known_ids(words, len(self.features))]).sum(2)
        if mask is not None:
            embedded = embedded * mask
        states = read_both_ways(self.readers, embedded, (words != PAD).sum(1, keepdim=True))
        as_left, as_right = self.sides(torch.cat([states, embedded], 2)).chunk(2, 2)

        # 2. Each pair, with its distance: [batch, words, words, pair units].
        places = torch.arange(words.shape[1], device=words.device)
        distances = (places - places[:, None]).clamp(0, _FARTHEST)
        pairs = as_left[:, :, None] + as_right[:, None] + self.distances(distances)
        return self.output(pairs.relu_())[..., 0]

    @torch.no_grad()
    def chart(self, words: Tensor, walls: Tensor, ordered: Tensor) -> Chart:
        """Returns the best trees in which no word crosses one of the `walls`, and `ordered` words keep their order.

        All three arguments are [batch, words].
        """
        walls_through = walls.cumsum(1)
        walls_before = walls_through - walls.long()
        spans_a_wall = walls_through[:, None] > walls_before[:, :, None]
        are_both_ordered = ordered[:, None] & ordered[:, :, None]
        gains = 2 * self(words).sigmoid() - 1 - _MARGIN
        gains = gains.masked_fill_(spans_a_wall | are_both_ordered, _BARRED).triu(1)
        return best_trees(gains, (words != PAD).sum(1))

    def positions(self, text: Ragged, walls: Tensor, ordered: Tensor) -> Tensor:
        """Returns each token's number in the reordered text. `walls` and `ordered` run parallel to the tokens."""
        lengths, longest_first = text.lengths.sort(descending=True, stable=True)
        falling_lengths = lengths.tolist()

        def reorder(batch: slice) -> tuple[Tensor, Tensor]:
            """Returns the batch's tokens, and where they go."""
            rows = longest_first[batch]
            width = falling_lengths[batch.start]
            words = text.padded(rows, width).long()
            own_walls = text.with_values(walls).padded(rows, width)
            own_ordered = text.with_values(ordered).padded(rows, width)
            first_tokens = text.offsets[rows, None]
            tokens = first_tokens + torch.arange(width, device=words.device)
            goals = first_tokens + self.chart(words, own_walls, own_ordered).positions()
            is_real = words != PAD
            return tokens[is_real], goals[is_real]

        positions = torch.arange(len(text.values), device=text.device)
        for tokens, goals in map_batches(reorder, _batches(falling_lengths), text.device):
            positions[tokens] = goals
        return positions

    def state(self) -> State:
        return {"tables": dict(self.state_dict()), "in_order": self.in_order}

    @classmethod
    def from_state(cls, state: State) -> "BracketingGrammar":
        tables = state["tables"]
        features = tables["features"]
        require(int(features.max()) < len(tables["embeddings.weight"]), "the grammar's tables do not fit together")
        with own_random_numbers():
            grammar = cls(features.cpu(), state["in_order"]).to(features.device)
        grammar.load_state_dict(tables)
        return grammar
