"""A recurrent model of a whole translation and its links, given the whole src: once from the left, once from the right.

At each step a reader points to the src word that it will translate, and then gives the tgt word. Being told the links,
it learns from far less text than a model that must find them (Alkhouli et al. 2016).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding, pad

from torch_smt.neural.layers import Dropout, read_both_ways, turned
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.text.vocabulary import END, PAD, START, UNKNOWN, known_ids

_FARTHEST = 8


@dataclass(frozen=True)
class Reading:
    """One direction's steps, as [batch, tgt + 1]. The last real step gives END."""

    wanted: Tensor
    outputs: Tensor  # [..., units] a word's score is its vector's product with this, plus its bias
    pointing: Tensor  # log P(the step's src word)


class _Reader(nn.Module):
    def __init__(self, units: int) -> None:
        super().__init__()
        self.of_src, self.lstm = nn.Linear(units, 3 * units), nn.LSTM(units, units, batch_first=True)
        self.jumps, self.output = nn.Linear(units, 2 * _FARTHEST + 1), nn.Linear(2 * units, units)

    def forward(
        self, src: Tensor, barred: Tensor, rows: Tensor, before: Tensor, centers: Tensor, drop: Dropout
    ) -> tuple[Tensor, Tensor]:
        """`before` has each step's previous word, embedded. `centers` has one more column, for where it starts."""
        as_last, keys, as_next = self.of_src(src).chunk(3, 2)
        last, own, width = centers[:, :-1], centers[:, 1:], src.shape[1]
        firsts = rows[:, None] * width
        state = drop(self.lstm(before + embedding(firsts + last, as_last.flatten(0, 1)))[0])
        jumps = (torch.arange(width, device=src.device) - last[..., None]).clamp(-_FARTHEST, _FARTHEST) + _FARTHEST
        odds = state @ keys[rows].mT * src.shape[2] ** -0.25 + self.jumps(state).gather(2, jumps)
        pointing = (odds + barred[rows, None]).log_softmax(2)
        seen = self.output(torch.cat([state, pointing.exp() @ src[rows]], 2))
        outputs = drop((seen + embedding(firsts + own, as_next.flatten(0, 1))).tanh())
        return outputs, pointing.gather(2, own[..., None])[..., 0]


class SentenceNetwork(nn.Module):
    """Rescores a phrase system's n-best lists. It comes from `train_rescorer`.

    A word's vector is the sum of its own, if it was seen twice, and those of its first and last letters.

    Attributes:
        perplexities: in training, over each twentieth of the steps.
    """

    src_features: Tensor
    tgt_features: Tensor
    log_frequencies: Tensor

    def __init__(self, src_features: Tensor, tgt_features: Tensor, log_frequencies: Tensor, units: int) -> None:
        super().__init__()
        self.perplexities: Sequence[float] = []
        self.register_buffer("src_features", src_features)
        self.register_buffer("tgt_features", tgt_features)
        self.register_buffer("log_frequencies", log_frequencies)
        self.src_embeddings = nn.Parameter(0.1 * torch.randn(int(src_features.max()) + 1, units))
        self.tgt_embeddings = nn.Parameter(0.03 * torch.randn(int(tgt_features.max()) + 1, units))
        self.encoders = nn.ModuleList(nn.LSTM(units, units // 2, batch_first=True) for _ in range(2))
        self.readers = nn.ModuleList(_Reader(units) for _ in range(2))

    def tgt_vectors(self, words: Tensor) -> Tensor:
        """Internal."""
        return embedding(self.tgt_features[words], self.tgt_embeddings, sparse=True).sum(-2)

    def readings(self, src: Tensor, rows: Tensor, tgt: Tensor, centers: Tensor, drop: Dropout) -> list[Reading]:
        """Internal. From the left, and from the right."""
        ends, lengths = (src != PAD).sum(1, keepdim=True) + 1, (tgt != PAD).sum(1, keepdim=True)
        src = pad(pad(src, (0, 1)), (1, 0), value=START).scatter_(1, ends, END)
        embedded = drop(
            embedding(self.src_features[known_ids(src, len(self.src_features))], self.src_embeddings, sparse=True).sum(
                2
            )
        )
        encoded = drop(read_both_ways(self.encoders, embedded, ends + 1)) + embedded
        barred, ends, readings = torch.where(src == PAD, -1e4, 0.0), ends[rows], []
        for backwards, reader in enumerate(self.readers):
            words, places = (turned(column, lengths) if backwards else column for column in (tgt, centers + 1))
            first, last = (ends, torch.zeros_like(ends))[:: 1 if backwards else -1]
            places = torch.cat([first, pad(places, (0, 1)).scatter_(1, lengths, last)], 1)
            before = drop(3 * self.tgt_vectors(pad(words, (1, 0), value=START)))
            steps = reader(encoded, barred, rows, before, places, drop)
            readings.append(Reading(pad(words, (0, 1)).scatter_(1, lengths, END), *steps))
        return readings

    def forward(self, src: Tensor, rows: Tensor, tgt: Tensor, centers: Tensor) -> Tensor:
        """[translations, 4] the log probabilities of the words and of the links: from the left, then from the right.

        Args:
            src: [sentences, src] ids, padded with 0.
            rows: [translations] the sentence of each.
            tgt: [translations, tgt] ids, padded with 0.
            centers: like `tgt`, the place of each word's src word.
        """
        columns, tgt = [], torch.where(tgt < len(self.tgt_features), tgt, UNKNOWN)
        for reading in self.readings(src, rows, tgt, centers, Dropout()):
            words = torch.linalg.vecdot(reading.outputs, self.tgt_vectors(reading.wanted))
            columns += [words + self.log_frequencies[reading.wanted], reading.pointing]
        return (torch.stack(columns, 2) * (reading.wanted != PAD)[..., None]).sum(1)

    def state(self) -> State:
        return {"tables": dict(self.state_dict()), "perplexities": self.perplexities}

    @classmethod
    def from_state(cls, state: State) -> "SentenceNetwork":
        tables = state["tables"]
        for side in ("src", "tgt"):
            fits = int(tables[f"{side}_features"].max()) < len(tables[f"{side}_embeddings"])
            require(fits, "the rescorer's tables do not fit together")
        buffers = [tables[name] for name in ("src_features", "tgt_features", "log_frequencies")]
        with torch.random.fork_rng(devices=[]):  # the first weights are replaced, and must not use up the caller's seed
            network = cls(buffers[0], buffers[1], buffers[2], tables["src_embeddings"].shape[1]).to(buffers[0].device)
        network.load_state_dict(tables)
        network.perplexities = state["perplexities"]
        return network
