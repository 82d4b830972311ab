"""The language model that users call: text in, probabilities out."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

import torch
from torch import Tensor

from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.corpus.sentence_marks import without_sentence_marks
from torch_smt.lm.arpa import read_arpa, spell_words, write_arpa
from torch_smt.lm.deleted_interpolation import deleted_interpolation
from torch_smt.lm.kneser_ney import fits_in_memory, kneser_ney
from torch_smt.lm.ngrams import NgramModel
from torch_smt.lm.settings import LanguageModelSettings
from torch_smt.runtime.checkpoint import State, looks_like_checkpoint, read_checkpoint, write_checkpoint
from torch_smt.runtime.device import Device, characters_in, device_for, job_of, resolve_device
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath, atomic_output, plain_suffix
from torch_smt.runtime.memory import working_bytes
from torch_smt.runtime.movable import Movable
from torch_smt.runtime.parallel import map_batches
from torch_smt.runtime.progress import log
from torch_smt.runtime.provenance import Provenance, text_digest
from torch_smt.runtime.stages import Stages
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.tokenizer import require_spaces
from torch_smt.text.vocabulary import PAD, RESERVED, IndexedText, Vocabulary, as_lines, as_sequence

KIND = "language model"
_LINES_PER_STEP = 40_000
_LEAST_CHARACTERS_FOR_KERNELS = 250_000
_SHARE_IN_A_SYSTEM = 0.6
"""Of the memory limit. The phrase table has some of it already."""


def estimate_ngrams(
    text: Ragged, vocabulary_size: int, settings: LanguageModelSettings, device: torch.device, share: float = 1.0
) -> NgramModel:
    """Returns the model of a text that may lie on the host, within that `share` of the memory limit."""
    if settings.smoothing == "kneser-ney":
        model = kneser_ney(text, vocabulary_size, settings.order, device, share)
    else:
        require(
            fits_in_memory(text, settings.order, working_bytes(device)),
            "deleted interpolation cannot count this text within the memory limit: "
            "give a higher --memory or a lower --order, or use --smoothing kneser-ney",
        )
        model = deleted_interpolation(text.to(device), vocabulary_size, settings.order)
    log.info(f"language model: {model.size:,} n-grams up to order {model.order}")
    return model


def _arguments(settings: LanguageModelSettings) -> dict[str, Any]:
    return {"order": settings.order, "smoothing": settings.smoothing}


class LanguageModel(Movable):
    """An n-gram model of tokenised text, from `train`, `load` or `train_language_model`.

    Attributes:
        vocabulary: the `Vocabulary` that numbers its words.
        provenance: its settings and the digest of its text.
    """

    def __init__(self, ngrams: NgramModel, vocabulary: Vocabulary, provenance: Provenance | None = None) -> None:
        self.provenance = provenance or Provenance(version="")
        self.ngrams = ngrams
        self.vocabulary = vocabulary

    def __repr__(self) -> str:
        words = len(self.vocabulary) - RESERVED
        return f"LanguageModel(order={self.order}, words={words}, ngrams={self.ngrams.size}, device={self.device})"

    @classmethod
    def train(
        cls, lines: Iterable[str], settings: LanguageModelSettings | None = None, *, device: Device = "auto"
    ) -> "LanguageModel":
        """Estimates a model from tokenised lines, under a `LanguageModelSettings`. Empty lines are skipped."""
        lines = without_sentence_marks(as_sequence(lines))
        place = device_for(device, characters_in(lines))
        require_spaces(lines, "training", "split it into words first")
        text = IndexedText.of(lines)
        require(bool(text.words), "nothing to train on: the text has no words")
        vocabulary = Vocabulary.of(text)
        lengths = text.lines.lengths
        sentences = Ragged.from_lengths(vocabulary.encode(text).values, lengths[lengths > 0])
        settings = settings or LanguageModelSettings()
        provenance = Provenance(settings=_arguments(settings), data={"text": text_digest(lines)})
        return cls(estimate_ngrams(sentences, len(vocabulary), settings, place), vocabulary, provenance)

    @classmethod
    def load(cls, path: FilePath, *, device: Device = "auto", encoding: str | None = None) -> "LanguageModel":
        """Reads an ARPA file, a language model's checkpoint, or a translator's."""
        place = resolve_device(device)
        if looks_like_checkpoint(path) or plain_suffix(path) == ".pt":
            return read_checkpoint(path, dict.fromkeys((KIND, "word", "phrase", "locution"), cls.from_state), place)
        return cls(*read_arpa(path, place, encoding))

    @classmethod
    def from_state(cls, state: State) -> "LanguageModel":
        ngrams = NgramModel.from_state(state["ngrams"])
        # A translator's model numbers words as the translator does, unless it came with its own.
        words = state["lm_vocabulary"] or state["tgt_vocabulary"]
        vocabulary = Vocabulary(Vocabulary.from_state(words).words[RESERVED : ngrams.vocabulary_size])
        return cls(ngrams, vocabulary, Provenance(**state["provenance"]))

    def save(self, path: FilePath) -> None:
        """Writes an ARPA file if the name ends in `.arpa` or `.arpa.gz`, and otherwise a checkpoint."""
        if plain_suffix(path) != ".arpa":
            parts = {"ngrams": self.ngrams.state(), "tgt_vocabulary": self.vocabulary.state(), "lm_vocabulary": None}
            write_checkpoint(path, KIND, {**parts, "provenance": asdict(self.provenance)})
            return
        spellings = spell_words(self.vocabulary)
        if spellings[RESERVED:] != self.vocabulary.words[RESERVED:]:
            log.warning(r"words that ARPA cannot hold are written with one character as \xHH: <s> is \x3cs>")
        with atomic_output(path) as stream:
            write_arpa(stream, self.ngrams, spellings)

    @property
    def order(self) -> int:
        """The words in its longest n-grams."""
        return self.ngrams.order

    @property
    def device(self) -> torch.device:
        """Where its tables lie."""
        return self.ngrams.keys.device

    def start_states(self, batch: int) -> Tensor:
        """Returns [batch] the state at a sentence's start. A state is one integer, so a beam can reorder states."""
        return torch.full((batch,), self.ngrams.start_state, device=self.device)

    def _checked(self, states: Tensor) -> Tensor:
        mistake = "these are not the model's states"
        require(states.dim() == 1 and not states.is_floating_point(), mistake)
        require(bool(((states >= 0) & (states < len(self.ngrams.keys))).all()), mistake)
        return states.long()

    def next_log_probabilities(self, states: Tensor) -> Tensor:
        """Returns [batch, vocabulary] each next word's natural log probability. `Vocabulary.END` ends the sentence.

        Raises:
            SmtError: if `states` [batch] are not from `start_states` or `advance`.
        """
        return self.ngrams.distributions(self._checked(states))

    def advance(self, states: Tensor, words: Tensor) -> Tensor:
        """Returns [batch] the states after one more word each, given as ids. The padding, 0, changes no state."""
        require(
            words.shape == states.shape and bool((words >= 0).all()), "words must be [batch] ids, as the states are"
        )
        _, after = self.ngrams.advance(self._checked(states), words.long()[:, None])
        return after

    def log_probabilities(self, words: Tensor) -> Tensor:
        """Returns [batch] the natural log probabilities of whole sentences, from ids [batch, length] padded with 0."""
        require(words.dim() == 2 and bool((words >= 0).all()), "words must be [batch, length] ids")
        return self.ngrams.score(Ragged.from_mask(words, words != PAD))

    def _score(self, lines: Sequence[str]) -> tuple[torch.Tensor, int]:
        """Returns [lines] log probabilities, and the tokens scored. One thread scores while another splits text."""
        device = self.device
        lines = without_sentence_marks(lines)

        def score_step(start: int) -> tuple[torch.Tensor, int]:
            text = self.vocabulary.encode(IndexedText.of(lines[start : start + _LINES_PER_STEP])).to(device)
            return self.ngrams.score(text), len(text.values) + len(text)

        with job_of(characters_in(lines), _LEAST_CHARACTERS_FOR_KERNELS):
            self.ngrams.prepare()
            scores, tokens = zip(*map_batches(score_step, range(0, max(1, len(lines)), _LINES_PER_STEP), device))
        return torch.cat(scores), sum(tokens)

    def score(self, lines: Iterable[str]) -> list[float]:
        """Returns each line's log10 probability, with its start and end, as ARPA tools give it."""
        scores, _ = self._score(as_lines(lines))
        return (scores / math.log(10)).tolist()

    def perplexity(self, lines: Iterable[str]) -> float:
        """Returns the perplexity per token. Unknown words and sentence ends count as tokens."""
        scores, tokens = self._score(as_lines(lines))
        require(tokens > 0, "perplexity needs at least one line")
        return math.exp(-float(scores.sum()) / tokens)


def train_language_model(
    corpus: EncodedCorpus, settings: LanguageModelSettings | None = None, *, cache: FilePath | None = None
) -> LanguageModel:
    """Estimates a model of a corpus's tgt side and monolingual text, over its own tokens. Each line counts once.

    Args:
        cache: a folder that keeps the result for a rerun.
    """
    settings = settings or LanguageModelSettings()
    text = corpus.tgt_text()
    vocabulary = corpus.tgt_vocabulary

    def train() -> State:
        return estimate_ngrams(text, len(vocabulary), settings, corpus.device, _SHARE_IN_A_SYSTEM).state()

    state = Stages(cache, corpus.device, text, len(vocabulary)).run("ngrams", _arguments(settings), train)
    return LanguageModel(NgramModel.from_state(state), vocabulary, corpus.provenance.plus(_arguments(settings)))
