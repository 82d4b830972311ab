"""Alignments as users see them."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import torch

from torch_smt.align.corpus_links import CorpusLinks, LineLinks
from torch_smt.align.picture import Drawable, draw_matrix
from torch_smt.align.settings import LINK_KINDS
from torch_smt.corpus.bitext import Bitext
from torch_smt.runtime.errors import require
from torch_smt.tensors.lazy_rows import LazyRows
from torch_smt.text.pipeline.placing import best_run
from torch_smt.text.pipeline.tokens import Span
from torch_smt.text.tokenizer import Tokenizer


@dataclass(frozen=True)
class Alignment(Drawable):
    """One pair's links.

    Attributes:
        src: the sentence.
        tgt: its translation.
        src_spans: each token's start and end among the sentence's characters.
        tgt_spans: likewise.
        links: (src token, tgt token), from 0.
        probabilities: one for each link.
        score: nats a word that each side gains from knowing the other; low for a bad pair.
        forward_score: nats a tgt word that tgt gains from knowing src, by the model of P(tgt | src).
        reverse_score: nats a src word that src gains from knowing tgt. Both are None if the links are not an
            `Aligner`'s.
    """

    src: str
    tgt: str
    src_spans: list[Span]
    tgt_spans: list[Span]
    links: list[tuple[int, int]]
    probabilities: list[float]
    score: float
    forward_score: float | None = None
    reverse_score: float | None = None

    @property
    def src_tokens(self) -> list[str]:
        """The text of each of `src_spans`."""
        return [self.src[start:end] for start, end in self.src_spans]

    @property
    def tgt_tokens(self) -> list[str]:
        """Likewise for tgt."""
        return [self.tgt[start:end] for start, end in self.tgt_spans]

    def __str__(self) -> str:
        return " ".join(f"{i}-{j}" for i, j in self.links)

    def svg(self) -> str:
        """Returns a picture of the matrix."""
        return draw_matrix(self.src_tokens, self.tgt_tokens, dict(zip(self.links, self.probabilities)), self.links)

    def swapped(self) -> "Alignment":
        """Returns the same links, from tgt to src."""
        probabilities = {(j, i): probability for (i, j), probability in zip(self.links, self.probabilities)}
        links = sorted(probabilities)
        return Alignment(
            src=self.tgt,
            tgt=self.src,
            src_spans=self.tgt_spans,
            tgt_spans=self.src_spans,
            links=links,
            probabilities=[probabilities[link] for link in links],
            score=self.score,
            forward_score=self.reverse_score,
            reverse_score=self.forward_score,
        )

    def project(self, start: int, end: int) -> Span | None:
        """Returns the run of tgt tokens that translates the src tokens from `start` up to `end`, if any does.

        It holds the most links from inside less links from outside, so that one stray link does not stretch it.
        """
        inside = [0.0] * len(self.tgt_spans)
        outside = [0.0] * len(self.tgt_spans)
        for (i, j), probability in zip(self.links, self.probabilities):
            votes = inside if start <= i < end else outside
            votes[j] = max(votes[j], probability)
        return best_run(inside, outside)


class Alignments(LazyRows[Alignment]):
    """A sequence with one `Alignment` for each pair of a corpus."""

    def __init__(
        self, corpus: Bitext, tokenizers: Sequence[Tokenizer], links: CorpusLinks, kind: str = LINK_KINDS[0]
    ) -> None:
        require(kind in LINK_KINDS, f"the kind of links must be one of {', '.join(LINK_KINDS)}, not {kind!r}")
        self.corpus_links = links
        self.kind = kind
        self._corpus = corpus
        self._tokenizers = tokenizers
        self._last_shard: tuple[int, LineLinks] | None = None

    def __repr__(self) -> str:
        return f"Alignments(pairs={len(self)}, kind={self.kind!r})"

    def of_kind(self, kind: str) -> "Alignments":
        """Returns the same pairs with other links.

        Args:
            kind: `symmetric`, the default; `forward`, which links each tgt word at most once; `reverse`, each src
                word; or `intersect`, `union`, `grow-diag`, `grow-diag-final` or `grow-diag-final-and` of those two.
        """
        return Alignments(self._corpus, self._tokenizers, self.corpus_links, kind)

    def _links_of(self, shard: int) -> LineLinks:
        """Keeps the last shard that was read, since the next rows most often lie in it too."""
        last = self._last_shard
        if last is None or last[0] != shard:
            last = self._last_shard = shard, self.corpus_links.by_line(shard, self.kind)
        return last[1]

    def _read(self, rows: Sequence[int]) -> Iterator[Alignment]:
        first_lines = [lines.start for lines in self.corpus_links.lines]
        for shard, run in groupby(rows, lambda row: bisect_right(first_lines, row) - 1):
            shard_rows = list(run)
            index = torch.tensor(shard_rows, dtype=torch.long)
            scores = self.corpus_links.scores[index].tolist()
            forward_scores, reverse_scores = self.corpus_links.direction_scores[index].T.tolist()
            columns = [column.select(index - first_lines[shard]).tolist() for column in self._links_of(shard)]
            for place, (row, src_places, tgt_places, probabilities) in enumerate(zip(shard_rows, *columns)):
                src, tgt = self._corpus.src[row], self._corpus.tgt[row]
                yield Alignment(
                    src=src,
                    tgt=tgt,
                    src_spans=self._tokenizers[0].spans(src),
                    tgt_spans=self._tokenizers[1].spans(tgt),
                    links=list(zip(src_places, tgt_places)),
                    probabilities=probabilities,
                    score=scores[place],
                    forward_score=forward_scores[place],
                    reverse_score=reverse_scores[place],
                )

    def __len__(self) -> int:
        return len(self._corpus)
