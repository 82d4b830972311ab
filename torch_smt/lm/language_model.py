"""The language model that users call: text in, probabilities out."""

import math
from collections.abc import Iterable, Sequence

import torch

from torch_smt.lm.arpa_reader import read_arpa
from torch_smt.lm.arpa_writer import spell_words, write_arpa
from torch_smt.lm.deleted_interpolation import deleted_interpolation
from torch_smt.lm.kneser_ney import fits_in_memory, kneser_ney
from torch_smt.lm.ngrams import NgramModel
from torch_smt.lm.settings import LanguageModelSettings
from torch_smt.runtime.checkpoint import State, looks_like_checkpoint, read_checkpoint, write_checkpoint
from torch_smt.runtime.device import Device, resolve_device
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath, atomic_output, plain_suffix
from torch_smt.runtime.memory import working_bytes
from torch_smt.runtime.parallel import map_batches
from torch_smt.runtime.progress import log
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.tokenizer import warn_if_unspaced
from torch_smt.text.vocabulary import RESERVED, IndexedText, Vocabulary, as_lines, as_sequence

KIND = "language model"
_LINES_PER_STEP = 40_000


def estimate_ngrams(
    text: Ragged, vocabulary_size: int, settings: LanguageModelSettings, device: torch.device, share: float = 1.0
) -> NgramModel:
    """`text` may lie on the host. `share` is of the memory limit."""
    if settings.smoothing == "kneser-ney":
        model = kneser_ney(text, vocabulary_size, settings.order, device, share)
    else:
        if not fits_in_memory(text, settings.order, working_bytes(device)):
            log.warning("deleted interpolation cannot spill to disk, and may pass the memory limit")
        model = deleted_interpolation(text.to(device), vocabulary_size, settings.order)
    log.info(f"language model: {model.starts[-1] - 2:,} n-grams up to order {model.order}")
    return model


class LanguageModel:
    """An n-gram model of tokenised text."""

    def __init__(self, ngrams: NgramModel, vocabulary: Vocabulary) -> None:
        self._ngrams = ngrams
        self._vocabulary = vocabulary

    @classmethod
    def train(
        cls, lines: Iterable[str], settings: LanguageModelSettings | None = None, *, device: Device = "auto"
    ) -> "LanguageModel":
        """Empty lines are skipped."""
        place, lines = resolve_device(device), as_sequence(lines)
        warn_if_unspaced(lines, "training")
        text = IndexedText.of(lines)
        require(bool(text.words), "nothing to train on: the text has no words")
        vocabulary = Vocabulary.of(text)
        ids, lengths = vocabulary.encode(text).values, text.lines.lengths
        sentences = Ragged.from_lengths(ids, lengths[lengths > 0])
        return cls(estimate_ngrams(sentences, len(vocabulary), settings or LanguageModelSettings(), place), vocabulary)

    @classmethod
    def load(cls, path: FilePath, *, device: Device = "auto", encoding: str | None = None) -> "LanguageModel":
        """From an ARPA file, a language model's checkpoint, or a translator's."""
        place = resolve_device(device)
        if looks_like_checkpoint(path) or plain_suffix(path) == ".pt":
            return read_checkpoint(path, dict.fromkeys((KIND, "word", "phrase", "locution"), cls._from_state), place)
        return cls(*read_arpa(path, place, encoding))

    @classmethod
    def _from_state(cls, state: State) -> "LanguageModel":
        ngrams = NgramModel.from_state(state["ngrams"])
        return cls(
            ngrams, Vocabulary(Vocabulary.from_state(state["tgt_vocabulary"]).words[RESERVED : ngrams.vocabulary_size])
        )

    def save(self, path: FilePath) -> None:
        """As ARPA if the name ends in `.arpa` (or `.arpa.gz`), and otherwise as a checkpoint."""
        if plain_suffix(path) != ".arpa":
            write_checkpoint(path, KIND, {"ngrams": self._ngrams.state(), "tgt_vocabulary": self._vocabulary.state()})
            return
        spellings = spell_words(self._vocabulary)
        if spellings[RESERVED:] != self._vocabulary.words[RESERVED:]:
            log.warning(r"words that ARPA cannot hold are written with one character as \xHH: <s> is \x3cs>")
        with atomic_output(path) as stream:
            write_arpa(stream, self._ngrams, spellings)

    @property
    def order(self) -> int:
        return self._ngrams.order

    def _score(self, lines: Sequence[str]) -> tuple[torch.Tensor, int]:
        """In steps, so that one thread scores while another splits text."""
        device = self._ngrams.keys.device

        def score_step(start: int) -> tuple[torch.Tensor, int]:
            text = self._vocabulary.encode(IndexedText.of(lines[start : start + _LINES_PER_STEP])).to(device)
            return self._ngrams.score(text), len(text.values) + len(text)

        self._ngrams.prepare()
        scores, tokens = zip(*map_batches(score_step, range(0, max(1, len(lines)), _LINES_PER_STEP), device))
        return torch.cat(scores), sum(tokens)

    def score(self, lines: Iterable[str]) -> list[float]:
        """Each line's log10 probability, with its start and end, as ARPA tools give it."""
        return (self._score(as_lines(lines))[0] / math.log(10)).tolist()

    def perplexity(self, lines: Iterable[str]) -> float:
        """Per token, counting unknown words and sentence ends."""
        scores, tokens = self._score(as_lines(lines))
        require(tokens > 0, "perplexity needs at least one line")
        return math.exp(-float(scores.sum()) / tokens)
