"""The word aligner as a filter for OpusFilter."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, tee
from pathlib import Path
from typing import Any

from torch_smt.align.aligner import Aligner
from torch_smt.align.alignments import Alignments
from torch_smt.align.settings import CleanSettings
from torch_smt.runtime.device import Device
from torch_smt.runtime.errors import require

try:
    from opusfilter import CLEAN_HIGH, FilterABC
except ImportError as error:
    raise ImportError("this adapter needs OpusFilter, which the extra `adapters` of torch-smt brings") from error

_PAIRS_PER_CHUNK = 100_000
_FEWEST_TO_LEARN_FROM = 100
"""With fewer pairs, too many good ones score as low as bad ones."""

Segments = Sequence[str]


def _as_pair(segments: Segments) -> tuple[str, str]:
    require(len(segments) == 2, f"SmtAlignFilter takes two languages, not {len(segments)}")
    return segments[0], segments[1]


class SmtAlignFilter(FilterABC):
    """Accepts a pair if each side explains the other well enough. Its score is [reverse score, forward score].

    Args:
        src_threshold: the reverse score, of src given tgt, must be above this.
        tgt_threshold: the forward score, of tgt given src, must be above this.
        model: a saved aligner, within OpusFilter's output directory. Without it, one is trained on the pairs.
        raw: for the aligner that is trained: the text is not tokenised.
    """

    score_direction = CLEAN_HIGH
    accept_threshold = -math.inf
    reject_threshold = math.inf

    def __init__(
        self,
        src_threshold: float = CleanSettings.min_score,
        tgt_threshold: float = CleanSettings.min_score,
        model: str | None = None,
        raw: bool = True,
        device: Device = "auto",
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.src_threshold = src_threshold
        self.tgt_threshold = tgt_threshold
        self._saved = Aligner.load(Path(self.workdir or "") / model, device=device) if model else None
        self._raw = raw
        self._device = device
        self._last_corpus: list[tuple[str, str]] = []

    def _align(self, chunk: list[tuple[str, str]]) -> Alignments:
        """Returns alignments that start with those of the chunk."""
        if self._saved:
            return self._saved.align(chunk)

        # A file's last chunk may be tiny, so the pairs before it fill it up. A copy of a pair would vouch for it.
        in_chunk = set(chunk)
        earlier = [pair for pair in self._last_corpus if pair not in in_chunk]
        corpus = chunk + earlier[: _PAIRS_PER_CHUNK - len(chunk)]
        require(
            len(corpus) >= _FEWEST_TO_LEARN_FROM,
            f"SmtAlignFilter needs {_FEWEST_TO_LEARN_FROM} pairs to learn from, or a saved aligner as its model",
        )
        self._last_corpus = corpus
        return Aligner(raw=self._raw, device=self._device).train(corpus)

    def score(self, pairs: Iterable[Segments]) -> Iterator[list[float | None]]:
        waiting = map(_as_pair, pairs)
        while chunk := list(islice(waiting, _PAIRS_PER_CHUNK)):
            for alignment in islice(self._align(chunk), len(chunk)):
                yield [alignment.reverse_score, alignment.forward_score]

    def accept(self, score: Sequence[float]) -> bool:
        return score[0] > self.src_threshold and score[1] > self.tgt_threshold

    # OpusFilter's own versions of these two score one pair at a time.

    def filter(self, pairs: Iterable[Segments]) -> Iterator[Segments]:
        given, judged = tee(pairs)
        return (pair for pair, is_accepted in zip(given, self.decisions(judged)) if is_accepted)

    def filterfalse(self, pairs: Iterable[Segments]) -> Iterator[Segments]:
        given, judged = tee(pairs)
        return (pair for pair, is_accepted in zip(given, self.decisions(judged)) if not is_accepted)
