"""Alignments as users see them."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import torch
from torch import Tensor

from torch_smt.align.corpus_links import CorpusLinks
from torch_smt.align.links import Links, TextLinks
from torch_smt.align.picture import Drawable, draw_matrix
from torch_smt.align.settings import LINK_KINDS
from torch_smt.align.symmetrize import symmetrize
from torch_smt.corpus.bitext import Bitext
from torch_smt.runtime.errors import require
from torch_smt.tensors.lazy_rows import LazyRows
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.spans import Span, SpanTokenizer

NO_SCORE = -99.0
"""The score of a pair with an empty side."""


@dataclass(frozen=True)
class Alignment(Drawable):
    """One pair's links. Spans are each token's start and end among its sentence's characters."""

    src: str
    tgt: str
    src_spans: list[Span]
    tgt_spans: list[Span]
    links: list[tuple[int, int]]  # (src token, tgt token), from 0
    probabilities: list[float]
    score: float  # nats a word that each side gains from knowing the other; low for a bad pair

    @property
    def src_tokens(self) -> list[str]:
        return [self.src[start:end] for start, end in self.src_spans]

    @property
    def tgt_tokens(self) -> list[str]:
        return [self.tgt[start:end] for start, end in self.tgt_spans]

    def __str__(self) -> str:
        return " ".join(f"{i}-{j}" for i, j in self.links)

    def svg(self) -> str:
        return draw_matrix(self.src_tokens, self.tgt_tokens, dict(zip(self.links, self.probabilities)), self.links)

    def swapped(self) -> "Alignment":
        flipped = sorted(((j, i), probability) for (i, j), probability in zip(self.links, self.probabilities))
        links, probabilities = [link for link, _ in flipped], [probability for _, probability in flipped]
        return Alignment(self.tgt, self.src, self.tgt_spans, self.src_spans, links, probabilities, self.score)

    def project(self, start: int, end: int) -> Span | None:
        """The run of tgt tokens that translates the src tokens from `start` up to `end`, if any does.

        It holds the most links from inside less links from outside, so that one stray link does not stretch it.
        """
        inside, outside = [0.0] * len(self.tgt_spans), [0.0] * len(self.tgt_spans)
        for (i, j), probability in zip(self.links, self.probabilities):
            votes = inside if start <= i < end else outside
            votes[j] = max(votes[j], probability)
        best: tuple[float, Span | None] = (0.0, None)
        total, first = 0.0, 0
        for j, (own, other) in enumerate(zip(inside, outside)):
            if total <= 0:
                total, first = 0.0, j
            total += own or -(other or 0.1)
            if total > best[0]:
                best = total, (first, j + 1)
        return best[1]


@dataclass(frozen=True)
class ShardView:
    """One shard's links of one kind, by line and on the CPU."""

    found: TextLinks
    kind: str

    @cached_property
    def columns(self) -> tuple[Ragged, Ragged, Ragged]:
        """Src places, tgt places and probabilities."""
        links = links_of_kind(self.found, self.kind)
        src, tgt = (places.to("cpu") for places in links.by_line(*self.found.offsets))
        return src, tgt, src.with_values(links.probabilities.cpu())

    @cached_property
    def scores(self) -> Tensor:
        gains = (self.found.summed("log_likelihoods") - self.found.summed("baselines")).sum(0)
        src, tgt = (offsets.diff() for offsets in self.found.offsets)
        return torch.where((src > 0) & (tgt > 0), gains / (src + tgt), NO_SCORE).cpu()


class Alignments(LazyRows[Alignment]):
    """One `Alignment` for each pair of a corpus."""

    def __init__(
        self, corpus: Bitext, tokenizers: Sequence[SpanTokenizer], found: CorpusLinks, kind: str = LINK_KINDS[0]
    ) -> None:
        require(kind in LINK_KINDS, f"the kind of links must be one of {', '.join(LINK_KINDS)}, not {kind!r}")
        self._corpus, self._tokenizers, self._found, self._kind = corpus, tokenizers, found, kind
        self._open: dict[int, ShardView] = {}

    def of_kind(self, kind: str) -> "Alignments":
        """`forward` links each tgt word at most once, `reverse` each src word; heuristics merge these two."""
        return Alignments(self._corpus, self._tokenizers, self._found, kind)

    def _shard(self, number: int) -> ShardView:
        if number not in self._open:
            self._open = {number: ShardView(self._found.shards.get(number, self._found.device), self._kind)}
        return self._open[number]

    def _shards(self) -> Iterator[ShardView]:
        return map(self._shard, range(len(self._found.shards)))

    def _scores(self) -> Tensor:
        return torch.cat([shard.scores for shard in self._shards()])

    def _log_likelihoods(self, side: int) -> Tensor:
        """Of each line's side given the other."""
        return torch.cat([shard.summed("log_likelihoods")[side].cpu() for shard in self._found])

    def _read(self, chosen: Sequence[int]) -> Iterator[Alignment]:
        firsts = self._found.firsts
        for number, run in groupby(chosen, lambda row: bisect_right(firsts, row) - 1):
            rows, shard = list(run), self._shard(number)
            index = torch.tensor(rows, dtype=torch.long) - firsts[number]
            columns = (column.select(index).tolist() for column in shard.columns)
            for row, score, src_places, tgt_places, probabilities in zip(rows, shard.scores[index].tolist(), *columns):
                src, tgt = self._corpus.src[row], self._corpus.tgt[row]
                spans = self._tokenizers[0].spans(src), self._tokenizers[1].spans(tgt)
                yield Alignment(src, tgt, *spans, list(zip(src_places, tgt_places)), probabilities, score)

    def __len__(self) -> int:
        return len(self._corpus)


def links_of_kind(found: TextLinks, kind: str) -> Links:
    if kind == "symmetric":
        return found.symmetric()
    if kind in ("forward", "reverse"):
        return found.directed(int(kind == "forward"))
    return symmetrize(found.directed(1), found.directed(0), found.offsets, kind)
