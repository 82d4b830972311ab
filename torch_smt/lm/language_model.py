"""The language model that users call: text in, probabilities out."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from itertools import pairwise
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.corpus.sentence_marks import without_sentence_marks
from torch_smt.lm.arpa import read_arpa, spell_words, write_arpa
from torch_smt.lm.deleted_interpolation import deleted_interpolation
from torch_smt.lm.kneser_ney import fits_in_memory, kneser_ney
from torch_smt.lm.ngrams import NgramModel
from torch_smt.lm.pruning import pruning_thresholds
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
from torch_smt.text.vocabulary import PAD, RESERVED, UNKNOWN, IndexedText, Vocabulary, as_lines, as_sequence, normalize

KIND = "language model"
_LINES_PER_STEP = 40_000
_LEAST_CHARACTERS_FOR_KERNELS = 250_000
_SHARE_IN_A_SYSTEM = 0.6
"""Of the memory limit. The phrase table has some of it already."""


def estimate_ngrams(
    text: Ragged,
    vocabulary_size: int,
    settings: LanguageModelSettings,
    device: torch.device,
    share: float = 1.0,
    prune: Sequence[int] = (),
) -> NgramModel:
    """Returns the model of a text that may lie on the host, within that `share` of the memory limit."""
    if settings.smoothing == "kneser-ney":
        model = kneser_ney(text, vocabulary_size, settings.order, device, share, prune=prune)
    else:
        require(
            fits_in_memory(text, settings.order, working_bytes(device)),
            "deleted interpolation cannot count this text within the memory limit: "
            "give a higher --memory or a lower --order, or use --smoothing kneser-ney",
        )
        model = deleted_interpolation(text.to(device), vocabulary_size, settings.order, prune)
    log.info(f"language model: {model.size:,} n-grams up to order {model.order}")
    return model


def _arguments(settings: LanguageModelSettings) -> dict[str, Any]:
    return {"order": settings.order, "smoothing": settings.smoothing}


class WordScore(NamedTuple):
    """What a language model says of one word in its place. It unpacks as the tuples of kenlm's `full_scores` do.

    Attributes:
        log10_probability: of the word, after the words before it.
        ngram_length: the words in the model's longest n-gram that ends here.
        oov: whether the model lacks the word, and scored it as the unknown word.
    """

    log10_probability: float
    ngram_length: int
    oov: bool


class LanguageModel(Movable):
    """An n-gram model of tokenised text, from `train`, `load` or `train_language_model`.

    `word in model` tells whether it knows a word.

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

    def __contains__(self, word: str) -> bool:
        return isinstance(word, str) and normalize(word) in self.vocabulary

    @classmethod
    def train(
        cls,
        lines: Iterable[str],
        settings: LanguageModelSettings | None = None,
        *,
        prune: Sequence[int] = (),
        device: Device = "auto",
    ) -> "LanguageModel":
        """Estimates a model from tokenised lines, under a `LanguageModelSettings`. Empty lines are skipped.

        Args:
            prune: a count for each order, as for KenLM's `lmplz --prune`. N-grams that were seen at most so often are
                dropped. The last count also serves the higher orders.
        """
        settings = settings or LanguageModelSettings()
        thresholds = pruning_thresholds(prune, settings.order)
        lines = without_sentence_marks(as_sequence(lines))
        place = device_for(device, characters_in(lines), "aligning")
        require_spaces(lines, "training", "split it into words first")
        text = IndexedText.of(lines)
        require(bool(text.words), "nothing to train on: the text has no words")
        vocabulary = Vocabulary.of(text)
        lengths = text.lines.lengths
        sentences = Ragged.from_lengths(vocabulary.encode(text).values, lengths[lengths > 0])
        ngrams = estimate_ngrams(sentences, len(vocabulary), settings, place, prune=thresholds)

        arguments = _arguments(settings)
        if thresholds:
            require(ngrams.vocabulary_size > RESERVED, f"prune leaves no word: none is seen over {thresholds[0]} times")
            vocabulary = Vocabulary(vocabulary.words[RESERVED : ngrams.vocabulary_size])
            arguments["prune"] = " ".join(map(str, thresholds))
        return cls(ngrams, vocabulary, Provenance(settings=arguments, data={"text": text_digest(lines)}))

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

    def _encode_step(self, lines: Sequence[str], start: int) -> Ragged:
        return self.vocabulary.encode(IndexedText.of(lines[start : start + _LINES_PER_STEP])).to(self.device)

    def _score(self, lines: Sequence[str], bos: bool, eos: bool) -> tuple[torch.Tensor, int]:
        """Returns [lines] log probabilities, and the tokens scored. One thread scores while another splits text."""
        device = self.device
        lines = without_sentence_marks(lines)

        def score_step(start: int) -> tuple[torch.Tensor, int]:
            text = self._encode_step(lines, start)
            ends = len(text) if eos else 0
            return self.ngrams.score(text, bos, eos), len(text.values) + ends

        with job_of(characters_in(lines), _LEAST_CHARACTERS_FOR_KERNELS):
            self.ngrams.prepare()
            scores, tokens = zip(*map_batches(score_step, range(0, max(1, len(lines)), _LINES_PER_STEP), device))
        return torch.cat(scores), sum(tokens)

    def score(self, lines: Iterable[str], *, bos: bool = True, eos: bool = True) -> list[float]:
        """Returns each line's log10 probability, as ARPA tools give it.

        Args:
            bos: the line starts a sentence. If not, its first word is scored with no history.
            eos: the line ends a sentence, and that end is scored.
        """
        scores, _ = self._score(as_lines(lines), bos, eos)
        return (scores / math.log(10)).tolist()

    def word_scores(self, lines: Sequence[str], bos: bool, eos: bool) -> Iterator[list[WordScore]]:
        """Yields the rows of `full_scores` a step at a time, for lines that have no sentence marks."""
        for start in range(0, len(lines), _LINES_PER_STEP):
            scored = self.ngrams.token_scores(self._encode_step(lines, start), bos, eos)
            logs = (scored.log_probabilities.double() / math.log(10)).tolist()
            are_unknown = (scored.tokens.values == UNKNOWN).tolist()
            words = list(map(WordScore, logs, scored.ngram_lengths.tolist(), are_unknown))
            yield from (words[first:end] for first, end in pairwise(scored.tokens.offsets.tolist()))

    def full_scores(self, lines: Iterable[str], *, bos: bool = True, eos: bool = True) -> list[list[WordScore]]:
        """Returns for each line a `WordScore` for each word, and with `eos` one more for its end."""
        return list(self.word_scores(without_sentence_marks(as_lines(lines)), bos, eos))

    def perplexity(self, lines: Iterable[str], *, bos: bool = True, eos: bool = True) -> float:
        """Returns the perplexity per token. Unknown words count as tokens, and with `eos` so do sentence ends."""
        scores, tokens = self._score(as_lines(lines), bos, eos)
        require(tokens > 0, f"perplexity needs at least one {'line' if eos else 'word'}")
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
