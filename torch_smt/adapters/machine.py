"""The word aligner as a word alignment model for SIL's Machine."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from torch_smt.align.aligner import Aligner
from torch_smt.align.alignments import Alignment
from torch_smt.align.lexicon import FERTILITIES
from torch_smt.align.settings import AlignSettings
from torch_smt.runtime.device import Device
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.text.vocabulary import PAD, RESERVED, UNKNOWN, Vocabulary, normalize

try:
    from machine.corpora import AlignedWordPair, ParallelTextCorpus
    from machine.tokenization import WhitespaceTokenizer
    from machine.translation import Trainer, TrainStats, WordAlignmentMatrix, WordAlignmentModel
    from machine.translation.word_vocabulary import WordVocabulary
    from machine.utils.progress_status import ProgressStatus
except ImportError as error:
    raise ImportError("this adapter needs sil-machine, which the extra `adapters` of torch-smt brings") from error

_NULL = PAD
_RESERVED_WORDS = ("NULL", "UNKNOWN_WORD", "<UNUSED_WORD>", "<UNUSED_WORD_2>")
_SEPARATOR = re.compile(r"[ \t\n]|^$")

Word = str | int | None
"""A word, its index, or None for the null word."""


def _as_one_token(token: str) -> str:
    """The aligner would split a token at its spaces and skip an empty one, and all later links would be off."""
    return _SEPARATOR.sub("\u00a0", token)


def _as_lines(source_segment: Sequence[str], target_segment: Sequence[str]) -> tuple[str, str]:
    are_lists = not isinstance(source_segment, str) and not isinstance(target_segment, str)
    require(are_lists, "expected each segment as a list of tokens, not as one string")
    return " ".join(map(_as_one_token, source_segment)), " ".join(map(_as_one_token, target_segment))


class _Words(WordVocabulary):
    def __init__(self, vocabulary: Vocabulary) -> None:
        self._words = [*_RESERVED_WORDS, *vocabulary.words[RESERVED:]]
        self._indices = {word: index for index, word in enumerate(self._words) if index >= RESERVED}

    def index(self, word: Word) -> int:
        if isinstance(word, str):
            return self._indices.get(normalize(_as_one_token(word)), UNKNOWN)
        return _NULL if word is None else word

    def __getitem__(self, index: Any) -> Any:
        return self._words[index]

    def __len__(self) -> int:
        return len(self._words)


class _Lookups:
    """What one aligner knows of words, in the form that Machine asks for."""

    def __init__(self, aligner: Aligner) -> None:
        self._aligner = aligner
        src, tgt = aligner.linker.lexicon.sides
        self.source_words = _Words(src.vocabulary)
        self.target_words = _Words(tgt.vocabulary)

    @cached_property
    def translations(self) -> dict[int, dict[int, float]]:
        """P(tgt | src), by the two indices. The null word has the tgt words that were left without a link."""
        table: dict[int, dict[int, float]] = {}
        for src, tgt, probability in self._aligner.translations():
            table.setdefault(self.source_words.index(src), {})[self.target_words.index(tgt)] = probability

        _, tgt_side = self._aligner.linker.lexicon.sides
        unlinked = tgt_side.counts[:, FERTILITIES.start]
        shares = (unlinked / unlinked.sum().clamp(min=1e-9)).tolist()
        table[_NULL] = {word: share for word, share in enumerate(shares) if share > 0}
        return table


class SmtWordAlignmentModel(WordAlignmentModel):
    """Aligns in both directions at once, so it needs no `SymmetrizedWordAlignmentModel` round it.

    Args:
        path: the checkpoint that a trainer's `save` writes. If it exists, it is loaded.
        settings: for training.
    """

    def __init__(
        self, path: FilePath | None = None, settings: AlignSettings | None = None, *, device: Device = "auto"
    ) -> None:
        self._path = path
        self._settings = settings
        self._device = device
        if path and Path(path).exists():
            aligner = Aligner.load(path, device=device)
            require(not aligner.raw, f"{path}: was trained on raw text, so its links would not count Machine's tokens")
            self._use(aligner)
        else:
            self._use(Aligner(settings, device=device))

    def _use(self, aligner: Aligner) -> None:
        self._aligner = aligner
        self._lookups = _Lookups(aligner)
        self._last_batch: dict[tuple[str, str], Alignment] = {}

    def _save(self, aligner: Aligner) -> None:
        if self._path:
            aligner.save(self._path)
        self._use(aligner)

    @property
    def source_words(self) -> WordVocabulary:
        return self._lookups.source_words

    @property
    def target_words(self) -> WordVocabulary:
        return self._lookups.target_words

    @property
    def special_symbol_indices(self) -> Collection[int]:
        return range(RESERVED)

    def create_trainer(self, corpus: ParallelTextCorpus) -> Trainer:
        """Returns a trainer that starts afresh. As with Machine's own models, its `save` puts the result to use."""
        return _Trainer(Aligner(self._settings, device=self._device), corpus, self._save)

    def align(self, source_segment: Sequence[str], target_segment: Sequence[str]) -> WordAlignmentMatrix:
        return self.align_batch([(source_segment, target_segment)])[0]

    def align_batch(self, segments: Sequence[Sequence[Sequence[str]]]) -> Sequence[WordAlignmentMatrix]:
        pairs = [_as_lines(source, target) for source, target in segments]
        alignments = list(self._aligner.align(pairs))
        self._last_batch = dict(zip(pairs, alignments))  # Machine asks for the links' scores next, a pair at a time
        return [
            WordAlignmentMatrix.from_word_pairs(len(pair.src_spans), len(pair.tgt_spans), pair.links)
            for pair in alignments
        ]

    def compute_aligned_word_pair_scores(
        self, source_segment: Sequence[str], target_segment: Sequence[str], word_pairs: Collection[AlignedWordPair]
    ) -> None:
        """Sets each `translation_score` to P(tgt | src), and each `alignment_score` to the link's probability.

        A link that the aligner does not make itself has the alignment score 0.
        """
        super().compute_aligned_word_pair_scores(source_segment, target_segment, word_pairs)
        pair = _as_lines(source_segment, target_segment)
        alignment = self._last_batch.get(pair) or self._aligner.align([pair])[0]
        probabilities = dict(zip(alignment.links, alignment.probabilities))
        for word_pair in word_pairs:
            word_pair.alignment_score = probabilities.get((word_pair.source_index, word_pair.target_index), 0.0)

    def get_translations(self, source_word: Word, threshold: float = 0) -> Iterable[tuple[int, float]]:
        row = self._lookups.translations.get(self.source_words.index(source_word), {})
        return [(word, probability) for word, probability in row.items() if probability > threshold]

    def get_translation_score(self, source_word: Word, target_word: Word) -> float:
        row = self._lookups.translations.get(self.source_words.index(source_word), {})
        return row.get(self.target_words.index(target_word), 0.0)


class _Trainer(Trainer):
    def __init__(self, aligner: Aligner, corpus: ParallelTextCorpus, save: Callable[[Aligner], None]) -> None:
        self._aligner = aligner
        self._corpus = corpus
        self._save = save
        self._stats = TrainStats()

    @property
    def stats(self) -> TrainStats:
        return self._stats

    def train(
        self, progress: Callable[[ProgressStatus], None] | None = None, check_canceled: Callable[[], None] | None = None
    ) -> None:
        """Reports progress, and can be cancelled, only before and after the aligner's work."""

        def report(step: int) -> None:
            if check_canceled:
                check_canceled()
            if progress:
                progress(ProgressStatus.from_step(step, 1))

        with self._corpus.tokenize(WhitespaceTokenizer()).get_rows() as rows:
            pairs = [_as_lines(row.source_segment, row.target_segment) for row in rows if not row.is_empty]
        report(0)
        self._aligner.train(pairs)
        self._stats.train_corpus_size = len(pairs)
        report(1)

    def save(self) -> None:
        require(self._stats.train_corpus_size > 0, "there is nothing to save: call train first")
        self._save(self._aligner)
