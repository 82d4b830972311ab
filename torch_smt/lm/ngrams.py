"""A back-off n-gram model as one trie in flat tensors.

Node 0 is the empty history, and node 1 + w is the unigram w. Each node's key is (node of its first
n - 1 words, last word). Nodes are numbered by order and then by key, so all keys are sorted.
A state is a node: the longest part of the history that can still change a probability.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import torch
from torch import Tensor

from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.device import arrays, job_of, uses_kernels
from torch_smt.runtime.errors import require
from torch_smt.runtime.gpu_kernels import gpu_kernels
from torch_smt.runtime.parallel import map_batches
from torch_smt.tensors.lookup import KeyIndex, key_rows, pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged, spread
from torch_smt.text.vocabulary import END, PAD, START, UNKNOWN, known_ids

EMPTY = 0
NEVER = -99 * 2.302585092994046
"""ARPA's log probability of a word that cannot be predicted."""
_WORDS_PER_STEP = 2**18
_LEAST_WORDS_FOR_KERNELS = 50_000
_TRITON_KERNEL = "the n-gram kernel"


def with_markers(text: Ragged) -> tuple[Ragged, Tensor]:
    """Returns each sentence between START and END, and [tokens] each token's place in its sentence."""
    rows, places = spread(text.lengths + 2)
    tokens = torch.full_like(places, END).masked_fill_(places == 0, START)
    inner = (places > 0) & (places <= text.lengths.index_select(0, rows))
    return Ragged.from_lengths(tokens.masked_scatter_(inner, text.values.long()), text.lengths + 2), places


@dataclass(frozen=True)
class TokenScores:
    tokens: Ragged  # each sentence's predicted ids, with UNKNOWN for a word that the model lacks
    log_probabilities: Tensor  # [tokens]
    ngram_lengths: Tensor  # [tokens] the words in the longest n-gram that ends at the token


@dataclass(frozen=True)
class NgramModel:
    keys: Tensor  # [nodes]; the root's is -1
    log_probabilities: Tensor  # [nodes] natural logarithms
    backoffs: Tensor  # [nodes]
    suffixes: Tensor  # int32 [nodes] the longest proper suffix that is a node
    starts: list[int]  # the first node of each order from 1, then the number of nodes

    @property
    def order(self) -> int:
        return len(self.starts) - 1

    @property
    def vocabulary_size(self) -> int:
        return self.starts[1] - 1

    @property
    def size(self) -> int:
        """The number of n-grams. The root and the padding's unigram are none."""
        return self.starts[-1] - 2

    def nodes_of(self, order: int) -> slice:
        return slice(self.starts[order - 1], self.starts[order])

    @cached_property
    def _index(self) -> KeyIndex:
        return KeyIndex(self.keys)

    @cached_property
    def _first_children(self) -> Tensor:
        """int32 [nodes + 1] where the n-grams that have each node as their history start."""
        nodes = torch.arange(len(self.keys) + 1, device=self.keys.device)
        return torch.searchsorted(self.keys, pair_keys(nodes, torch.zeros_like(nodes)), out_int32=True)

    @cached_property
    def node_states(self) -> Tensor:
        """[nodes] the state that each n-gram leaves behind."""
        # An n-gram matters as a history if it has a back-off weight or a longer n-gram. If not, its suffix stands in.
        matters = (self.backoffs != 0).index_fill_(0, key_rows(self.keys[1:]), True)
        states = torch.arange(len(self.keys), dtype=torch.int32, device=self.keys.device)
        for order in range(1, self.order + 1):
            nodes = self.nodes_of(order)
            of_suffixes = states.index_select(0, self.suffixes[nodes])
            if order == self.order:
                states[nodes] = of_suffixes
            else:
                states[nodes] = torch.where(matters[nodes], states[nodes], of_suffixes)
        return states

    @cached_property
    def start_state(self) -> int:
        return int(self.node_states[1 + START])

    def prepare(self) -> None:
        """Builds the lookup structures now, before threads share them."""
        empty = self.keys.new_zeros(1)
        self.advance(empty + self.start_state, empty[None])

    def _step(self, states: Tensor, words: Tensor) -> tuple[Tensor, Tensor]:
        """Scores one word after each state. It backs off a fixed number of times, so that no host sync is needed."""
        scores = self.backoffs.new_zeros(len(states))
        nodes = torch.full_like(states, -1)  # the longest n-gram, once it has been found
        for _ in range(self.order):
            nodes = torch.where(nodes < 0, self._index.find(pair_keys(states, words)), nodes)
            scores = scores + self.backoffs[states] * (nodes < 0)
            states = self.suffixes[states].long()
        return scores + self.log_probabilities[nodes], self.node_states[nodes].long()

    @cached_property
    def kernel_tables(self) -> tuple[Any, ...]:
        tables = self.keys, self.log_probabilities, self.backoffs, self.suffixes, self.node_states
        return self._index.buckets, *(table.contiguous().numpy() for table in tables), self.vocabulary_size

    def advance(self, states: Tensor, words: Tensor) -> tuple[Tensor, Tensor]:
        """Returns log P(each row of `words` [queries, length] | its state), and the states after. PAD ends a row."""
        if uses_kernels(states.device, words.numel()):
            from torch_smt.lm import kernels

            scores = torch.empty(len(states), dtype=torch.float32)
            after = states.clone(memory_format=torch.contiguous_format)
            kernels.advance(self.kernel_tables, after.numpy(), words.contiguous().numpy(), scores.numpy())
            return scores, after
        by_tensors = partial(self._advance_by_tensors, states, words)
        if not gpu_kernels.is_on(_TRITON_KERNEL, states.device):
            return by_tensors()
        scores, after = gpu_kernels.run(_TRITON_KERNEL, partial(self._advance_by_triton, states, words), by_tensors)
        return scores, after

    def _advance_by_triton(self, states: Tensor, words: Tensor) -> tuple[Tensor, Tensor]:
        from torch_smt.lm import triton_kernels

        tables = self.keys, self._first_children, self.log_probabilities, self.backoffs, self.suffixes, self.node_states
        return triton_kernels.advance(tables, self.vocabulary_size, states, words)

    def _advance_by_tensors(self, states: Tensor, words: Tensor) -> tuple[Tensor, Tensor]:
        total = self.backoffs.new_zeros(len(states))
        for column in torch.where(words < self.vocabulary_size, words, UNKNOWN).T:
            scores, after = self._step(states, column)
            is_word = column != PAD
            total = total + scores * is_word
            states = torch.where(is_word, after, states)
        return total, states

    def distributions(self, states: Tensor) -> Tensor:
        """Returns [states, vocabulary] the log probability of each next word."""
        # 1. Each state's ever shorter histories, and the back-off weights that it pays to reach them: [states].
        histories = [states]
        paid = [self.backoffs.new_zeros(len(states))]
        for _ in range(self.order - 1):
            paid.append(paid[-1] + self.backoffs[histories[-1]])
            histories.append(self.suffixes[histories[-1]].long())

        # 2. Start from the unigrams, and let each longer history overwrite the words that it has an n-gram for.
        logs = self.log_probabilities[self.nodes_of(1)] + paid[-1][:, None]
        for history, weights in zip(reversed(histories[:-1]), reversed(paid[:-1])):
            first_word = torch.zeros_like(history)
            first = torch.searchsorted(self.keys, pair_keys(history, first_word))
            end = torch.searchsorted(self.keys, pair_keys(history + 1, first_word))
            rows, places = spread((end - first) * (history != EMPTY))
            nodes = first[rows] + places
            _, words = split_keys(self.keys[nodes])
            logs[rows, words] = self.log_probabilities[nodes] + weights[rows]
        return logs

    def token_scores(self, text: Ragged, bos: bool = True, eos: bool = True) -> TokenScores:
        """Scores every token at once. With `bos` a sentence follows START, and with `eos` its END is a token too."""
        # 1. Start from the unigrams: [marked tokens].
        marked, places = with_markers(text)
        tokens = known_ids(marked.values, self.vocabulary_size)
        is_start = places == 0
        nodes = tokens + 1  # the n-gram of this order that ends at each token, or -1
        scores = self.log_probabilities[nodes]
        ngram_lengths = torch.ones_like(tokens)
        if not bos:
            nodes = nodes.masked_fill(is_start, -1)

        # 2. Go up one order at a time. A token takes its longer n-gram, or else pays its history's back-off weight.
        for length in range(2, self.order + 1):
            histories = nodes.roll(1).masked_fill_(is_start, -1)
            nodes = self._index.find(pair_keys(histories, tokens))
            backed_off = scores + self.backoffs[histories] * (histories >= 0)
            scores = torch.where(nodes >= 0, self.log_probabilities[nodes], backed_off)
            ngram_lengths.masked_fill_(nodes >= 0, length)

        # 3. Leave out the markers that are not predicted. A sentence's END stands just before the next START.
        is_scored = ~is_start
        if not eos:
            is_scored &= ~is_start.roll(-1)
        return TokenScores(
            tokens=Ragged.from_lengths(tokens[is_scored], text.lengths + int(eos)),
            log_probabilities=scores[is_scored],
            ngram_lengths=ngram_lengths[is_scored],
        )

    def _score_part(self, text: Ragged, bos: bool, eos: bool) -> Tensor:
        if not uses_kernels(text.device):
            scored = self.token_scores(text, bos, eos)
            return scored.tokens.with_values(scored.log_probabilities.double()).sums()
        from torch_smt.lm import kernels

        totals = torch.zeros(len(text), dtype=torch.float64)
        start = self.start_state if bos else EMPTY
        kernels.score_text(self.kernel_tables, start, bool(eos), *arrays(text.values.long(), text.offsets, totals))
        return totals

    def score(self, text: Ragged, bos: bool = True, eos: bool = True) -> Tensor:
        """Returns [sentences] float64 log probabilities: the sums of what `token_scores` gives."""
        parts = torch.arange(len(text), device=text.device).tensor_split(len(text.values) // _WORDS_PER_STEP + 1)

        def score_rows(rows: Tensor) -> Tensor:
            return self._score_part(text.select(rows), bos, eos)

        with job_of(len(text.values), _LEAST_WORDS_FOR_KERNELS):
            self.prepare()
            return torch.cat(list(map_batches(score_rows, parts, text.device)))

    def state(self) -> State:
        return {name: getattr(self, name) for name in ("keys", "log_probabilities", "backoffs", "suffixes", "starts")}

    @classmethod
    def from_state(cls, state: State) -> "NgramModel":
        model = cls(**state)
        nodes = model.starts[-1]
        columns = model.keys, model.log_probabilities, model.backoffs, model.suffixes
        damage = "the language model's tables do not fit together"
        require(all(len(column) == nodes for column in columns), damage)
        require(END < model.vocabulary_size < nodes, damage)
        # The CPU kernel follows the suffixes without checking them.
        suffixes = model.suffixes[1:]
        require(bool(((suffixes >= 0) & (suffixes < torch.arange(1, nodes, device=suffixes.device))).all()), damage)
        return model
