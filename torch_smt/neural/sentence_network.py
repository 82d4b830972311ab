"""A recurrent model of a whole translation and its links, given the whole src: once from the left, once from the right.

At each step a reader points to the src word that it will translate, and then gives the tgt word. Being told the links,
it learns from far less text than a model that must find them (Alkhouli et al. 2016).

In the shapes below, `src` counts a sentence's words with its START and END, and `steps` a translation's with its END.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding, pad

from torch_smt.neural.fitting import own_random_numbers
from torch_smt.neural.layers import Dropout, backwards, linear_layer, lstm_layer, random_weights, read_both_ways
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.text.vocabulary import END, PAD, START, known_ids

_FARTHEST_JUMP = 8
_BARRED = -1e4
_INPUT_SCALE = 3
"""One table of tgt vectors serves as input and as output, and an input must be the larger."""


class Reading(NamedTuple):
    """What one direction gives at each step."""

    wanted: Tensor  # [translations, steps] the word of each step; the last real step gives END
    outputs: Tensor  # [translations, steps, units] a word's score is its vector's product with this, plus its bias
    pointing: Tensor  # [translations, steps] log P(the step's src word)


class _EncodedSrc(NamedTuple):
    states: Tensor  # [sentences, src, units]
    barriers: Tensor  # [sentences, src] 0, and very low on the padding
    ends: Tensor  # [sentences, 1] the place of END


class _Reader(nn.Module):
    def __init__(self, units: int) -> None:
        super().__init__()
        self.of_src = linear_layer(units, 3 * units)
        self.lstm = lstm_layer(units, units)
        self.jumps = linear_layer(units, 2 * _FARTHEST_JUMP + 1)
        self.output = linear_layer(2 * units, units)

    def forward(
        self, src: _EncodedSrc, rows: Tensor, previous_words: Tensor, places: Tensor, dropout: Dropout
    ) -> tuple[Tensor, Tensor]:
        """Returns a `Reading`'s outputs and pointing.

        Args:
            rows: [translations] the sentence of each.
            previous_words: [translations, steps, units] the vector of the word before each step.
            places: [translations, 1 + steps] the src place that it starts from, and then that of each step.
        """
        _, width, units = src.states.shape
        last_places, own_places = places[:, :-1], places[:, 1:]
        as_last, as_key, as_own = self.of_src(src.states).chunk(3, 2)

        def at(vectors: Tensor, chosen: Tensor) -> Tensor:
            return embedding(rows[:, None] * width + chosen, vectors.flatten(0, 1))

        # 1. The state [translations, steps, units] reads the tgt word and the src word of the step before.
        states = dropout(self.lstm(previous_words + at(as_last, last_places))[0])

        # 2. It points to a src word [translations, steps, src], by that word's content and by its distance.
        jumps = torch.arange(width, device=rows.device) - last_places[..., None]
        by_distance = self.jumps(states).gather(2, jumps.clamp(-_FARTHEST_JUMP, _FARTHEST_JUMP) + _FARTHEST_JUMP)
        by_content = states @ as_key[rows].mT * units**-0.25
        pointing = (by_content + by_distance + src.barriers[rows, None]).log_softmax(2)

        # 3. The output [translations, steps, units] reads the state, what it points to, and the step's true src word.
        attended = pointing.exp() @ src.states[rows]
        outputs = (self.output(torch.cat([states, attended], 2)) + at(as_own, own_places)).tanh()
        return dropout(outputs), pointing.gather(2, own_places[..., None])[..., 0]


def _with_last(rows: Tensor, lengths: Tensor, last: Tensor | int) -> Tensor:
    """Returns padded rows with one more item each, after their own lengths [rows, 1]."""
    return pad(rows, (0, 1)).scatter_(1, lengths, last)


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
        self.arguments: dict[str, Any] = {}  # of the stage that trained it, for a system's provenance
        self.register_buffer("src_features", src_features)
        self.register_buffer("tgt_features", tgt_features)
        self.register_buffer("log_frequencies", log_frequencies)
        self.src_embeddings = nn.Parameter(random_weights(int(src_features.max()) + 1, units, scale=0.1))
        self.tgt_embeddings = nn.Parameter(random_weights(int(tgt_features.max()) + 1, units, scale=0.03))
        self.encoders = nn.ModuleList(lstm_layer(units, units // 2) for _ in range(2))
        self.readers = nn.ModuleList(_Reader(units) for _ in range(2))

    def extra_repr(self) -> str:
        words = f"src_words={len(self.src_features)}, tgt_words={len(self.tgt_features)}"
        return f"{words}, units={self.src_embeddings.shape[1]}"

    def tgt_vectors(self, words: Tensor) -> Tensor:
        """Returns [..., units] for tgt ids of any shape."""
        return embedding(self.tgt_features[words], self.tgt_embeddings, sparse=True).sum(-2)

    def word_scores(self, outputs: Tensor, words: Tensor) -> Tensor:
        """Returns each word's nearly normalised log probability, given the output [..., units] of its step."""
        return torch.linalg.vecdot(outputs, self.tgt_vectors(words)) + self.log_frequencies[words]

    def _encoded(self, src: Tensor, dropout: Dropout) -> _EncodedSrc:
        ends = (src != PAD).sum(1, keepdim=True) + 1
        framed = _with_last(pad(src, (1, 0), value=START), ends, END)
        features = self.src_features[known_ids(framed, len(self.src_features))]
        embedded = dropout(embedding(features, self.src_embeddings, sparse=True).sum(2))
        states = dropout(read_both_ways(self.encoders, embedded, ends + 1)) + embedded
        return _EncodedSrc(states, (framed == PAD).to(states.dtype) * _BARRED, ends)

    def readings(self, src: Tensor, rows: Tensor, tgt: Tensor, centers: Tensor, dropout: Dropout) -> list[Reading]:
        """Returns the reading from the left and the one from the right. The arguments are those of `forward`."""
        encoded = self._encoded(src, dropout)
        lengths = (tgt != PAD).sum(1, keepdim=True)

        def read(reader: nn.Module, words: Tensor, places: Tensor, first: Tensor, last: Tensor) -> Reading:
            previous_words = dropout(_INPUT_SCALE * self.tgt_vectors(pad(words, (1, 0), value=START)))
            path = torch.cat([first, _with_last(places, lengths, last)], 1)
            outputs, pointing = reader(encoded, rows, previous_words, path, dropout)
            return Reading(_with_last(words, lengths, END), outputs, pointing)

        places = centers + 1  # past START
        ends = encoded.ends[rows]
        starts = torch.zeros_like(ends)
        return [
            read(self.readers[0], tgt, places, first=starts, last=ends),
            read(self.readers[1], backwards(tgt, lengths), backwards(places, lengths), first=ends, last=starts),
        ]

    def forward(self, src: Tensor, rows: Tensor, tgt: Tensor, centers: Tensor) -> Tensor:
        """Returns [translations, 4] the log probabilities of the words and of the links: from the left, then the right.

        Args:
            src: [sentences, src] ids, padded with 0.
            rows: [translations] the sentence of each.
            tgt: [translations, tgt] ids, padded with 0.
            centers: like `tgt`, the place of each word's src word.
        """
        readings = self.readings(src, rows, known_ids(tgt, len(self.tgt_features)), centers, Dropout())
        columns = []
        for reading in readings:
            columns += [self.word_scores(reading.outputs, reading.wanted), reading.pointing]
        is_real = readings[0].wanted != PAD
        return (torch.stack(columns, 2) * is_real[..., None]).sum(1)

    def state(self) -> State:
        return {"tables": dict(self.state_dict()), "perplexities": self.perplexities}

    @classmethod
    def from_state(cls, state: State) -> "SentenceNetwork":
        tables = state["tables"]
        for side in ("src", "tgt"):
            fits = int(tables[f"{side}_features"].max()) < len(tables[f"{side}_embeddings"])
            require(fits, "the rescorer's tables do not fit together")
        units = tables["src_embeddings"].shape[1]
        with own_random_numbers():
            network = cls(tables["src_features"], tables["tgt_features"], tables["log_frequencies"], units)
        network.to(tables["src_features"].device).load_state_dict(tables)
        network.perplexities = state["perplexities"]
        return network
