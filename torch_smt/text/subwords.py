"""Word pieces through sentencepiece.

Sentencepiece may cut between any two characters. So each grapheme of several characters is shown to it as one
character of Unicode's private use area.
"""

import io
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

import sentencepiece
import torch

from torch_smt.runtime.checkpoint import State
from torch_smt.text.graphemes import graphemes
from torch_smt.text.vocabulary import sample_lines

_OPTIONS: dict[str, Any] = {
    "hard_vocab_limit": False,
    "character_coverage": 1.0,
    "normalization_rule_name": "identity",
    "split_by_unicode_script": False,
    "num_threads": 1,
    "minloglevel": 2,
}
_MOST_WORDS = 3_000_000
_UNKNOWN_CLUSTER = 0xF0000
_MOST_CLUSTERS = 60_000
_WORD_START = "▁"


class _StandIns:
    """The character that stands for each cluster, which is a grapheme of several characters."""

    def __init__(self, clusters: Sequence[str]) -> None:
        self.clusters = list(clusters)
        self._characters = {cluster: chr(code) for code, cluster in enumerate(clusters, _UNKNOWN_CLUSTER + 1)}

    @classmethod
    def of_words(cls, words: Iterable[str]) -> "_StandIns":
        counts = Counter(part for word in words for part in graphemes(word) if len(part) > 1)
        return cls([cluster for cluster, _ in counts.most_common(_MOST_CLUSTERS)])

    def spelled(self, parts: Sequence[str]) -> str:
        """Returns one character for each of a word's graphemes."""
        unknown = chr(_UNKNOWN_CLUSTER)
        return "".join([part if len(part) == 1 else self._characters.get(part, unknown) for part in parts])


def _trained(texts: Iterable[str], **options: Any) -> bytes:
    model = io.BytesIO()
    sentencepiece.SentencePieceTrainer.train(sentence_iterator=iter(texts), model_writer=model, **options, **_OPTIONS)
    return model.getvalue()


class SubwordModel:
    """Cuts a word into pieces. With None for `clusters`, the model reads characters, and may cut between any two."""

    def __init__(self, model: bytes, clusters: Sequence[str] | None) -> None:
        self.model = model
        self._stand_ins = None if clusters is None else _StandIns(clusters)
        self._processor = sentencepiece.SentencePieceProcessor(model_proto=model)

    @classmethod
    def train(cls, words: Iterable[str], size: int, letters_a_piece: int) -> "SubwordModel | None":
        """Learns a BPE model. It returns None if the text has no letters to learn from."""
        words = [word[:500] for word in sample_lines(list(words), _MOST_WORDS)]
        if not words:
            return None
        stand_ins = _StandIns.of_words(dict.fromkeys(words))
        texts = [stand_ins.spelled(graphemes(word)) for word in words]
        # Every letter needs a piece; on little text, more pieces would only memorise whole lines.
        size = max(len(set("".join(texts))) + 10, min(size, sum(map(len, words)) // letters_a_piece))
        return cls(_trained(texts, model_type="bpe", vocab_size=size, add_dummy_prefix=False), stand_ins.clusters)

    @classmethod
    def of_counts(cls, words: Mapping[str, int], size: int) -> "SubwordModel | None":
        """Learns a unigram model, whose pieces follow morphemes better than BPE's. It knows where a word starts.

        Counts are dampened, so that the pieces serve the rare words and not the common ones.
        """
        if not words:
            return None
        stand_ins = _StandIns.of_words(words)
        texts = [stand_ins.spelled(graphemes(word[:200])) for word in words]
        rows = (f"{text}\t{round(math.sqrt(count))}" for text, count in zip(texts, words.values()))
        # The clusters get pieces of their own, or they would crowd out the morphemes.
        size = max(len(set("".join(texts))) + 10, size + len(stand_ins.clusters))
        return cls(_trained(rows, input_format="tsv", model_type="unigram", vocab_size=size), stand_ins.clusters)

    def __len__(self) -> int:
        return int(self._processor.get_piece_size())

    def __call__(self, word: str) -> list[str]:
        """Returns the word's pieces, which join to the word."""
        parts = graphemes(word) if self._stand_ins else word
        text = self._stand_ins.spelled(parts) if self._stand_ins else word
        pieces = self._processor.encode(text, out_type=str)
        pieces = [piece.removeprefix(_WORD_START) for piece in pieces if piece != _WORD_START]
        if "".join(pieces) != text:
            return [word]
        if text == word:
            return pieces
        cuts = accumulate(map(len, pieces), initial=0)
        return ["".join(parts[start:end]) for start, end in pairwise(cuts)]

    def state(self) -> State:
        return {
            "model": torch.tensor(list(self.model), dtype=torch.uint8),
            "clusters": "\n".join(self._stand_ins.clusters) if self._stand_ins else None,
        }

    @classmethod
    def from_state(cls, state: State | None) -> "SubwordModel | None":
        if state is None:
            return None
        clusters = None if state["clusters"] is None else state["clusters"].split()
        return cls(state["model"].cpu().numpy().tobytes(), clusters)
