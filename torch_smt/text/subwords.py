"""Word pieces through sentencepiece."""

import io
import math
from collections.abc import Iterable, Mapping
from typing import Any

import sentencepiece
import torch

from torch_smt.text.vocabulary import sample_lines

_OPTIONS: dict[str, Any] = {
    "hard_vocab_limit": False,
    "character_coverage": 1.0,
    "normalization_rule_name": "identity",
    "num_threads": 1,
    "minloglevel": 2,
}
_MOST_WORDS = 3_000_000


class SubwordModel:
    def __init__(self, model: bytes) -> None:
        self.model = model
        self._processor = sentencepiece.SentencePieceProcessor(model_proto=model)

    @classmethod
    def train(cls, words: Iterable[str], size: int) -> "SubwordModel | None":
        """None if the text has no letters to learn from."""
        words = [word[:500] for word in sample_lines(list(words), _MOST_WORDS)]
        if not words:
            return None
        model = io.BytesIO()
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=iter(words),
            model_writer=model,
            model_type="bpe",
            # Every letter needs a piece; on little text, more pieces would only memorise whole lines.
            vocab_size=max(len(set("".join(words))) + 10, min(size, sum(map(len, words)) // 12)),
            add_dummy_prefix=False,
            **_OPTIONS,
        )
        return cls(model.getvalue())

    @classmethod
    def of_counts(cls, words: Mapping[str, int], size: int) -> "SubwordModel | None":
        """A unigram model, whose pieces follow morphemes better than BPE's. It knows where a word starts.

        Counts are dampened, so that the pieces serve the rare words and not the common ones.
        """
        if not words:
            return None
        model = io.BytesIO()
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=(f"{word[:200]}\t{round(math.sqrt(count))}" for word, count in words.items()),
            input_format="tsv",
            model_writer=model,
            model_type="unigram",
            vocab_size=max(len(set("".join(words))) + 10, size),
            split_by_unicode_script=False,
            **_OPTIONS,
        )
        return cls(model.getvalue())

    def __len__(self) -> int:
        return int(self._processor.get_piece_size())

    def with_start(self, word: str) -> list[str]:
        """Returns a word's pieces by a model from `of_counts`, without its mark for the word's start."""
        pieces = [piece.removeprefix("▁") for piece in self._processor.encode(word, out_type=str) if piece != "▁"]
        return pieces if "".join(pieces) == word else [word]

    def state(self) -> torch.Tensor:
        return torch.tensor(list(self.model), dtype=torch.uint8)

    @classmethod
    def from_state(cls, state: torch.Tensor | None) -> "SubwordModel | None":
        return None if state is None else cls(state.cpu().numpy().tobytes())

    def __call__(self, word: str) -> list[str]:
        pieces: list[str] = self._processor.encode(word, out_type=str)
        return pieces if "".join(pieces) == word else [word]
