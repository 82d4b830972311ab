"""The neural model's examples, and the loop over them."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.neural.context import HISTORY, REACH, TOKEN_MASK, WINDOW
from torch_smt.neural.network import NeuralModel
from torch_smt.neural.step import Network
from torch_smt.runtime.progress import log, progress
from torch_smt.tensors.ragged import Ragged, offsets_of
from torch_smt.text.vocabulary import END, PAD, RESERVED, START

BATCH = 512
_DROPOUT_PER_PASS, _MOST_DROPOUT = 0.04, 0.2
_LEAST_COUNT = 2
_ALWAYS_TRIED, _SAMPLED = 96, 288
_BLANKED = 0.1
"""The share of examples whose history is cut short, as it is when options are ranked before the search."""


def _tokens(text: Ragged, classes: Tensor) -> tuple[Tensor, int]:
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
class _Examples:
    text: Tensor  # the framed src tokens, then the framed tgt tokens as rows of the joint embedding table
    places: Tensor  # [examples, 2] of the src centre, and of the word to predict
    src_tokens: int

    @classmethod
    def of(
        cls, src: Ragged, tgt: Ragged, centers: Tensor, tokens: tuple[Tensor, Tensor], src_tokens: int
    ) -> "_Examples":
        (src_text, src_firsts), (tgt_text, tgt_firsts) = (
            _framed(src, tokens[0], REACH, REACH + 1),
            _framed(tgt, tokens[1], HISTORY, 1),
        )
        firsts = torch.stack([src_firsts, tgt_firsts + len(src_text)], 1)
        shifts = (firsts - torch.stack([src.offsets[:-1], tgt.offsets[:-1]], 1)).repeat_interleave(tgt.lengths, 0)
        words = shifts + torch.stack([centers, torch.arange(len(centers), device=src.device)], 1)
        endings = firsts + torch.stack([src.lengths, tgt.lengths], 1)
        return cls(torch.cat([src_text, tgt_text + src_tokens]), torch.cat([words, endings]), src_tokens)

    def batch(self, rows: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
        """Embedding rows [batch, WINDOW + HISTORY] with `known` [batch] words of history, and the tokens to predict."""
        center, place = self.places.index_select(0, rows).T
        steps = torch.arange(WINDOW, device=rows.device)
        window = self.text.take(center[:, None] + steps - REACH)
        history = self.text.take(place[:, None] - 1 - steps[:HISTORY])
        history.masked_fill_(steps[:HISTORY] >= known[:, None], self.src_tokens + PAD)
        return torch.cat([window, history], 1), self.text.take(place) - self.src_tokens


def _draw_rivals(frequencies: Tensor, steps: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """[steps, rivals] the commonest tokens and a sample of the rest, and each token's log importance weight."""
    common = frequencies.topk(min(_ALWAYS_TRIED, len(frequencies) - 1)).indices
    chances = frequencies.pow(0.6).index_fill_(0, common, 0)
    drawn = torch.multinomial(chances, steps * _SAMPLED, replacement=True, generator=generator).view(steps, -1)
    log_weights = -(chances / chances.sum() * _SAMPLED).log().index_fill_(0, common, 0)
    return torch.cat([common.expand(steps, -1), drawn], 1), log_weights


def train_neural_model(
    src: Ragged,
    tgt: Ragged,
    centers: Tensor,
    classes: tuple[Tensor, Tensor],
    examples_wanted: int,
    seed: int,
    name: str = "neural model",
    with_history: bool = True,
) -> tuple[NeuralModel, list[float]]:
    """`centers` gives each tgt token its src token. Random numbers come from the CPU, whatever the device.

    Also gives the training perplexity over each twentieth of the steps.
    """
    (src_tokens, src_size), (tgt_tokens, tgt_size) = _tokens(src, classes[0]), _tokens(tgt, classes[1])
    examples, device = _Examples.of(src, tgt, centers, (src_tokens, tgt_tokens), src_size), src.device
    generator, steps = torch.Generator().manual_seed(seed), max(1, examples_wanted // BATCH)
    counts = torch.bincount(examples.text.take(examples.places[:, 1]) - src_size, minlength=tgt_size) + 0.1
    dropout = min(_MOST_DROPOUT, _DROPOUT_PER_PASS * examples_wanted / len(examples.places))
    network = Network(src_size + tgt_size, counts / counts.sum(), generator, dropout)
    rivals, log_weights = (part.to(device) for part in _draw_rivals(counts.cpu(), steps, generator))
    rounds = math.ceil(steps * BATCH / len(examples.places))
    order = torch.cat([torch.randperm(len(examples.places), generator=generator) for _ in range(rounds)]).to(device)
    known = (torch.arange(BATCH, device=device) * (HISTORY / (_BLANKED * BATCH))).long() * with_history
    losses = []
    for step in progress(range(steps), name):
        inputs, wanted = examples.batch(order[step * BATCH : (step + 1) * BATCH], known)
        pace = min(1.0, 2 * (1 - step / steps))
        losses.append(network.step(inputs, wanted, rivals[step], log_weights.take(rivals[step]), pace))
    spans = torch.stack(losses).tensor_split(min(20, steps))
    curve = torch.stack([span.mean() / BATCH for span in spans]).clamp(max=50).exp().tolist()
    log.info(f"{name}: {steps * BATCH:,} examples, last training perplexity {curve[-1]:.2f}")
    embeddings, hidden, output = network.embeddings, network.hidden, network.output
    tables = embeddings[:src_size], embeddings[src_size:], hidden[:-1], hidden[-1], output[:, :-1], output[:, -1]
    return NeuralModel(src_tokens, tgt_tokens, *(table.contiguous() for table in tables)), curve
