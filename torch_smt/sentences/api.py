"""Sentence alignment as users call it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.align.aligner import Aligner
from torch_smt.corpus.bitext import Bitext
from torch_smt.formats.word_list import LINKS_PER_ENTRY
from torch_smt.runtime.device import Device, job_of, resolve_device
from torch_smt.runtime.errors import require
from torch_smt.runtime.progress import log
from torch_smt.sentences.band import BeadPath
from torch_smt.sentences.documents import Documents, is_paragraph_mark, sentence_lines
from torch_smt.sentences.moore import align_as_moore
from torch_smt.sentences.self_training import align_by_self_training
from torch_smt.sentences.settings import METHODS
from torch_smt.sentences.shared_lexicon import KnownPair
from torch_smt.text.unspaced import is_unspaced
from torch_smt.text.vocabulary import as_lines

_ODDS_OF_A_TRANSLATION = 20
"""Before their text is read, two documents that someone has paired are so much likelier to be translations than not."""
_LEAST_PAIRED_SHARE = 0.4
"""If less of the shorter document finds a partner, the two are taken to be mostly unrelated."""
_TRUSTED_RUN = 10
"""Even in such documents, a run of beads is trusted if it beats chance and its probabilities add up to this."""
_LEAST_ALIGNER_PROBABILITY = 0.1
_LEAST_SENTENCES_FOR_KERNELS = 400


@dataclass(frozen=True)
class Bead:
    """Lines of the two documents that translate each other. One side may be empty.

    Attributes:
        src: a range of lines, from 0.
        tgt: likewise.
        probability: that the bead is right.
    """

    src: range
    tgt: range
    probability: float

    def __str__(self) -> str:
        return f"{list(self.src)}:{list(self.tgt)}:{self.probability:.4f}"


@dataclass(frozen=True)
class DocumentAlignment:
    """Every line of both documents is in exactly one bead, in order.

    Attributes:
        src: the lines.
        tgt: those of the translation.
        beads: a list of `Bead`.
    """

    src: list[str]
    tgt: list[str]
    beads: list[Bead]

    def __repr__(self) -> str:
        return f"DocumentAlignment({len(self.src):,} src lines, {len(self.tgt):,} tgt lines, {len(self.beads):,} beads)"

    def pairs(self, threshold: float = 0.5) -> Iterator[tuple[str, str, float]]:
        """Yields the src text, tgt text and probability of each bead that has two sides and reaches the threshold."""
        src_space = "" if is_unspaced(self.src) else " "
        tgt_space = "" if is_unspaced(self.tgt) else " "
        for bead in self.beads:
            if bead.src and bead.tgt and bead.probability >= threshold:
                yield _joined(self.src, bead.src, src_space), _joined(self.tgt, bead.tgt, tgt_space), bead.probability


def _joined(document: list[str], lines: range, space: str) -> str:
    return space.join(document[line].strip() for line in lines if not is_paragraph_mark(document[line]))


def ladder_lines(document: DocumentAlignment) -> Iterator[str]:
    """Yields hunalign's rungs: the lines before each bead on both sides, with its probability, and then the ends."""
    for bead in document.beads:
        yield f"{bead.src.start}\t{bead.tgt.start}\t{bead.probability:.4f}"
    yield f"{len(document.src)}\t{len(document.tgt)}\t0"


class _Step(NamedTuple):
    """A bead as the search gives it: in numbers of sentences, with no paragraph marks."""

    src_size: int
    tgt_size: int
    probability: float
    score: float = 0.0  # the log of how much likelier it is as a translation than by chance


class _LineCursor:
    """Hands out a document's lines in order."""

    def __init__(self, document: list[str]) -> None:
        self._document = document
        self._line = 0

    def is_at_mark(self) -> bool:
        return self._line < len(self._document) and is_paragraph_mark(self._document[self._line])

    def take_lines(self, count: int) -> range:
        self._line += count
        return range(self._line - count, self._line)

    def take_sentences(self, count: int) -> range:
        """Returns the lines of the next sentences, with any paragraph marks between them."""
        start = self._line
        for _ in range(count):
            while self.is_at_mark():
                self._line += 1
            self._line += 1
        return range(start, self._line)


def _beads_of_lines(src_lines: list[str], tgt_lines: list[str], steps: list[_Step]) -> list[Bead]:
    """Turns steps over sentences into beads of lines. A paragraph mark between two beads is a bead by itself."""
    src, tgt = _LineCursor(src_lines), _LineCursor(tgt_lines)

    def marks() -> Iterator[Bead]:
        while src.is_at_mark():
            yield Bead(src.take_lines(1), tgt.take_lines(0), 1.0)
        while tgt.is_at_mark():
            yield Bead(src.take_lines(0), tgt.take_lines(1), 1.0)

    beads = list(marks())
    for step in steps:
        beads.append(Bead(src.take_sentences(step.src_size), tgt.take_sentences(step.tgt_size), step.probability))
        beads.extend(marks())
    return beads


def _steps_by_document(path: BeadPath, scores: Tensor, document_count: int) -> list[list[_Step]]:
    steps: list[list[_Step]] = [[] for _ in range(document_count)]
    all_steps = map(_Step, path.src_size.tolist(), path.tgt_size.tolist(), path.probability.tolist(), scores.tolist())
    for document, step in zip(path.document.tolist(), all_steps):
        steps[document].append(step)
    return steps


def _search(
    pairs: Sequence[tuple[list[str], list[str]]], method: str, known: list[KnownPair], device: torch.device
) -> list[list[_Step]]:
    """Returns the steps of each pair of documents, none of which may be empty."""
    if not pairs:
        return []
    src = Documents.of([src_lines for src_lines, _ in pairs], device)
    tgt = Documents.of([tgt_lines for _, tgt_lines in pairs], device)
    if method == "default":
        path, scores = align_by_self_training(src, tgt, known)
    else:
        path = align_as_moore(src, tgt, with_words=method == "moore")
        scores = torch.full_like(path.probability, math.inf)  # the paper takes it that the documents are translations
    return _steps_by_document(path, scores, len(pairs))


def _is_trusted(run: list[_Step]) -> bool:
    """Among unrelated sentences some fit by chance, but not many in a row."""
    return sum(step.probability for step in run) >= _TRUSTED_RUN and sum(step.score for step in run) > 0


def _doubting_if_unrelated(steps: list[_Step], name: str) -> list[_Step]:
    """Multiplies the pairs' probabilities by the chance that the documents translate each other, but in trusted runs.

    The search only weighs one alignment against another, and so is sure of the best that two unrelated texts have.
    """
    # 1. The beads' scores say whether the whole is a translation. The logistic function is written not to overflow.
    log_odds = math.log(_ODDS_OF_A_TRANSLATION) + sum(step.score for step in steps)
    chance = (1 + math.tanh(log_odds / 2)) / 2

    # 2. Long documents teach the model words that vouch for chance pairs too, but few sentences then find a partner.
    shorter_side = min(sum(step.src_size for step in steps), sum(step.tgt_size for step in steps))
    paired_share = sum(min(step.src_size, step.tgt_size) * step.probability for step in steps) / shorter_side
    if paired_share < _LEAST_PAIRED_SHARE:
        chance = min(chance, paired_share)

    doubted = []
    for is_paired, group in groupby(steps, lambda step: step.src_size > 0 and step.tgt_size > 0):
        run = list(group)
        if is_paired and not _is_trusted(run):
            run = [step._replace(probability=step.probability * chance) for step in run]
        doubted.extend(run)
    if chance < 0.5:
        log.warning(f"{name}: little shows that these translate each other, so most sentences get no likely partner")
    return doubted


def _known_pairs(dictionary: Bitext | Iterable[tuple[str, str]], aligner: Aligner | None) -> list[KnownPair]:
    known = [KnownPair(src, tgt, LINKS_PER_ENTRY) for src, tgt in Bitext.of(dictionary)]
    if aligner:
        for src, tgt, probability in aligner.translations(at_least=_LEAST_ALIGNER_PROBABILITY):
            known.append(KnownPair(src, tgt, LINKS_PER_ENTRY * probability))
    return known


def align_documents(
    pairs: Iterable[tuple[Iterable[str], Iterable[str]]],
    *,
    method: str = METHODS[0],
    dictionary: Bitext | Iterable[tuple[str, str]] = (),
    aligner: Aligner | None = None,
    names: Sequence[str] = (),
    device: Device = "auto",
) -> list[DocumentAlignment]:
    """Aligns the sentences of pairs of documents, which share one lexical model. Gives a `DocumentAlignment` for each.

    Args:
        pairs: (src lines, tgt lines). An empty line or `<p>` marks a paragraph.
        method: `default`, `moore` or `length`.
        dictionary: word pairs to start from.
        aligner: an `Aligner` whose word pairs to start from.
        names: stand for the pairs in warnings.
        device: `auto` is the CPU.

    Raises:
        SmtError: if the method is unknown, or takes no dictionary or aligner, or cannot follow the documents.
    """
    require(method in METHODS, f"method must be one of {', '.join(METHODS)}, not {method!r}")
    documents = [(as_lines(src), as_lines(tgt)) for src, tgt in pairs]
    # The lattice takes a few small steps for each sentence, which a GPU cannot share.
    device = resolve_device("cpu" if str(device) == "auto" else device)
    known = _known_pairs(dictionary, aligner)
    require(method == "default" or not known, f"the method {method} takes no dictionary or aligner")

    sentence_counts = [(len(sentence_lines(src)), len(sentence_lines(tgt))) for src, tgt in documents]
    searchable = [number for number, counts in enumerate(sentence_counts) if min(counts) > 0]
    with job_of(sum(map(max, sentence_counts)), _LEAST_SENTENCES_FOR_KERNELS):
        found = dict(zip(searchable, _search([documents[number] for number in searchable], method, known, device)))

    results = []
    for number, (src, tgt) in enumerate(documents):
        name = names[number] if number < len(names) else f"document pair {number + 1}"
        if number in found:
            steps = _doubting_if_unrelated(found[number], name)
        else:
            log.warning(f"{name}: a document is empty")
            src_count, tgt_count = sentence_counts[number]
            steps = [_Step(1, 0, 1.0)] * src_count + [_Step(0, 1, 1.0)] * tgt_count
        results.append(DocumentAlignment(src, tgt, _beads_of_lines(src, tgt, steps)))
    return results
