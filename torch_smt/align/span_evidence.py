"""What the other pairs of a corpus say about a span's translation."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from torch_smt.align.alignments import Alignment
from torch_smt.text.vocabulary import sample_lines

_MOST_OTHER_LINES = 16
_SAMPLED_PAIRS = 3000
_UNSEEN_PAIRS = 20
"""They are added to the corpus's size, so that a handful of pairs cannot make a word seem common."""


class SpanEvidence:
    """Counts over a corpus. Case is ignored."""

    def __init__(self, alignments: Sequence[Alignment], annotated: Iterable[tuple[str, Iterable[str]]] = ()) -> None:
        """`annotated` has each tgt line, with the src texts of its pair's spans."""
        # 1. The tgt lines where each text is annotated. A pair that the corpus repeats is no new evidence.
        lines_of: dict[str, dict[str, None]] = defaultdict(dict)
        for line, texts in annotated:
            for text in texts:
                lines_of[text.casefold()][line.casefold()] = None
        self._lines_of = {text: list(lines) for text, lines in lines_of.items()}

        # 2. A sample shows what is common in any line.
        step = len(alignments) // _SAMPLED_PAIRS + 1
        sample = {pair.tgt: pair for pair in alignments[::step]}.values()
        self._sample_size = len(sample)
        self._pairs_per_sampled = step
        self._tgt_sample = "\n".join(pair.tgt for pair in sample).casefold()
        self._counts: dict[str, int] = {}
        self._pairs_with_token: Counter[str] = Counter()
        for pair in sample:
            self._pairs_with_token.update({token.casefold() for token in pair.src_tokens + pair.tgt_tokens})

    def _sample_count(self, stretch: str) -> int:
        if stretch not in self._counts:
            self._counts[stretch] = self._tgt_sample.count(stretch)
        return self._counts[stretch]

    def commonness(self, token: str) -> float:
        """Returns the root of the share of the other pairs that have the token."""
        others = max(0, self._pairs_with_token[token.casefold()] - 1)
        return (others / (self._sample_size + _UNSEEN_PAIRS)) ** 0.5

    def cohesion(self, left: str, right: str) -> float:
        """Returns Dice's coefficient of two tgt characters standing side by side, which is high inside a word."""
        together = self._sample_count((left + right).casefold())
        apart = self._sample_count(left.casefold()) + self._sample_count(right.casefold())
        trust = self._sample_size / (self._sample_size + _UNSEEN_PAIRS)
        return trust * 2 * together / (apart + 2)

    def recurrence(self, src_text: str, tgt_line: str, stretches: Sequence[str]) -> list[float]:
        """Returns Dice's coefficient of the src text with each stretch of the line, over the corpus's other pairs."""
        lines = self._lines_of.get(src_text.casefold(), [])
        own_line = tgt_line.casefold()
        others = [line for line in sample_lines(lines, _MOST_OTHER_LINES) if line != own_line]
        if not others:
            return [0.0] * len(stretches)
        all_others = "\n".join(others)
        src_count = len(lines) - 1

        def dice(stretch: str) -> float:
            if stretch not in all_others:
                return 0.0
            together = src_count * sum(stretch in line for line in others) / len(others)
            tgt_count = max(together, self._sample_count(stretch) * self._pairs_per_sampled - 1)
            return 2 * together / (src_count + tgt_count + 1)  # the 1 keeps a single other pair from being proof

        return [dice(stretch.casefold()) for stretch in stretches]
