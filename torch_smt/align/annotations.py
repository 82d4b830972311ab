"""Projecting a corpus's annotations onto its translations, each with a confidence."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from torch_smt.align.aligner import Aligner
from torch_smt.align.alignments import Alignment
from torch_smt.align.span_evidence import SpanEvidence
from torch_smt.align.span_rule import Candidates, SpanFinder, unit_spans
from torch_smt.corpus.bitext import Bitext
from torch_smt.formats.annotations import Annotated, GivenSentence, as_list
from torch_smt.formats.labels import SCHEMES, LabelledSpan, labels_of, scheme_of
from torch_smt.runtime.device import Device
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.progress import progress
from torch_smt.text.pipeline.tokens import Span

_LEAST_PROBABILITY_OF_PLACE = 0.5


@dataclass(frozen=True)
class ProjectedSpan:
    """An annotation in a translation. Places count characters in a string, and tokens in a list of tokens.

    Attributes:
        start: its first place in the translation, from 0.
        end: the place after its last.
        label: as it was given.
        text: what it covers.
        confidence: the estimated probability that both of its ends are right.
        src_start: the start of the span that it came from.
        src_end: that span's end.
    """

    start: int
    end: int
    label: str
    text: str
    confidence: float
    src_start: int
    src_end: int


@dataclass(frozen=True)
class Projection:
    """One translation's annotations, both as spans and as a label for each token.

    Attributes:
        spans: the `ProjectedSpan`s, in the order of the src spans.
        lost: the (start, end, label) of each src span for which no translation was found.
        tokens: those that were given. Raw text is cut into words and marks, and where it has no spaces into characters.
        labels: one for each token. Of spans that overlap, they show the longest.
        confidences: for each token that of its span, or None outside the spans.
    """

    spans: list[ProjectedSpan]
    lost: list[tuple[int, int, str]]
    tokens: list[str]
    labels: list[str]
    confidences: list[float | None]


class _Choices(NamedTuple):
    """The places where one span may go. Each field is [choices]."""

    starts: np.ndarray
    ends: np.ndarray
    probabilities: np.ndarray


class _Placed(NamedTuple):
    start: int
    end: int
    confidence: float


def _choices(candidates: Candidates, tokens: list[Span] | None) -> _Choices:
    """Returns the candidates as the user counts places. Those that touch the same of the user's tokens become one."""
    probabilities = candidates.probabilities()[:-1]  # the last is of no translation
    if tokens is None:
        return _Choices(candidates.starts, candidates.ends, probabilities)
    token_starts, token_ends = np.array(tokens, dtype=int).reshape(-1, 2).T
    firsts = np.searchsorted(token_ends, candidates.starts, side="right")
    stops = np.searchsorted(token_starts, candidates.ends)
    width = len(tokens) + 1
    numbers, groups = np.unique(firsts * width + stops, return_inverse=True)
    return _Choices(numbers // width, numbers % width, np.bincount(groups, probabilities))


def _place(spans: Sequence[LabelledSpan], choices: Sequence[_Choices], least: float) -> dict[int, _Placed]:
    """Returns the places of the spans that get one, by their numbers.

    The surest span chooses first. Spans that are apart in src stay apart, so a later one takes its best free choice.
    """
    placed: dict[int, _Placed] = {}
    for number in sorted(range(len(spans)), key=lambda number: -choices[number].probabilities.max(initial=0)):
        starts, ends, probabilities = choices[number]
        for other, taken in placed.items():
            are_apart = spans[other].end <= spans[number].start or spans[number].end <= spans[other].start
            if are_apart:
                is_free = (ends <= taken.start) | (starts >= taken.end)
                probabilities = probabilities * is_free
        if not probabilities.any():
            continue

        # A long span's ends may be in doubt while its place is not. A span whose very place is in doubt is lost.
        best = probabilities.argmax()
        confidence = min(1.0, float(probabilities[best]))
        overlaps_best = (starts < ends[best]) & (ends > starts[best])
        if probabilities[overlaps_best].sum() > _LEAST_PROBABILITY_OF_PLACE and confidence >= least:
            placed[number] = _Placed(int(starts[best]), int(ends[best]), confidence)
    return placed


def _token_labels(
    runs: Sequence[tuple[LabelledSpan, float]], tokens: int, scheme: str
) -> tuple[list[str], list[float | None]]:
    """Returns each token's label and confidence, from runs of tokens with their confidences."""
    confidences: list[float | None] = [None] * tokens
    shown = []
    for run, confidence in sorted(runs, key=lambda item: item[0].start - item[0].end):  # the longest first
        if all(taken is None for taken in confidences[run.start : run.end]):
            confidences[run.start : run.end] = [confidence] * (run.end - run.start)
            shown.append(run)
    return labels_of(shown, tokens, scheme), confidences


def _projection(
    alignment: Alignment, src: Annotated, tgt: GivenSentence, placed: dict[int, _Placed], scheme: str
) -> Projection:
    tokens = unit_spans(alignment) if tgt.tokens is None else tgt.tokens
    spans = []
    lost = []
    runs = []
    for number, source in enumerate(src.spans):
        if number not in placed:
            lost.append((source.start, source.end, source.label))
            continue
        start, end, confidence = placed[number]
        first_character, end_character = tgt.characters(LabelledSpan(start, end, source.label))
        text = tgt.text[first_character:end_character]
        spans.append(ProjectedSpan(start, end, source.label, text, confidence, source.start, source.end))

        first = bisect_right(tokens, first_character, key=lambda token: token[1])
        stop = bisect_left(tokens, end_character, key=lambda token: token[0])
        runs.append((LabelledSpan(first, stop, source.label), confidence))
    labels, confidences = _token_labels(runs, len(tokens), scheme)
    return Projection(spans, lost, [tgt.text[start:end] for start, end in tokens], labels, confidences)


def projections(
    alignments: Sequence[Alignment],
    sources: Sequence[Annotated],
    translations: Sequence[GivenSentence],
    scheme: str | None = None,
    min_confidence: float = 0.0,
) -> Iterator[Projection]:
    """Yields each pair's projection. `alignments` are those of the sentences' texts."""
    scheme = scheme or scheme_of(label for src in sources for label in src.labels)
    characters = [[src.sentence.characters(span) for span in src.spans] for src in sources]
    texts = ([src.sentence.text[start:end] for start, end in spans] for src, spans in zip(sources, characters))
    evidence = SpanEvidence(alignments, zip((tgt.text for tgt in translations), texts))

    for alignment, src, tgt, spans in zip(progress(alignments, "projecting"), sources, translations, characters):
        choices = []
        if spans:
            finder = SpanFinder(alignment, evidence)
            choices = [_choices(finder.candidates(*span), tgt.tokens) for span in spans]
        yield _projection(alignment, src, tgt, _place(src.spans, choices, min_confidence), scheme)


def check_options(scheme: str | None, min_confidence: float) -> None:
    require(scheme is None or scheme in SCHEMES, f"scheme must be one of {', '.join(SCHEMES)}, not {scheme!r}")
    require(0 <= min_confidence <= 1, f"the least confidence must be from 0 to 1, not {min_confidence}")


def aligned(
    aligner: Aligner, sources: Sequence[Annotated], translations: Sequence[GivenSentence]
) -> Sequence[Alignment]:
    """Returns the alignments of the sentences' texts. An aligner that has learned nothing yet learns from them."""
    if not sources:
        return []
    corpus = Bitext([src.sentence.text for src in sources], [tgt.text for tgt in translations])
    return aligner.align(corpus) if aligner.linker.tables else aligner.train(corpus)


def project(
    src: Iterable[str | Sequence[str]],
    tgt: Iterable[str | Sequence[str]],
    annotations: Iterable[Sequence[Any]],
    *,
    aligner: Aligner | None = None,
    scheme: str | None = None,
    min_confidence: float = 0.0,
    device: Device = "auto",
) -> list[Projection]:
    """Carries annotations from sentences to their translations, and returns a `Projection` for each.

    Give all pairs in one call, since a span that is annotated in several of them is found more surely.

    Args:
        src: the sentences. Each is a string of raw text, or a list of tokens.
        tgt: their translations, in either form.
        annotations: a list for each sentence. It has a BIO, BIOES or BILOU label for each token, or it has spans. A
            span is (start, end, label) or a dict with those keys. It counts a string's characters, or a list's tokens.
        aligner: by default one for raw text is trained on these pairs, on `device`. So is one that is given untrained.
        scheme: `BIO`, `BIOES` or `BILOU`, for the labels that are returned. By default it is that of those given.
        min_confidence: a span that is less sure counts as lost.
    """
    check_options(scheme, min_confidence)
    src_sentences = as_list(src, "a list of sentences")
    tgt_sentences = as_list(tgt, "a list of translations")
    annotation_lists = as_list(annotations, "a list of annotations for each sentence")
    require(
        len(src_sentences) == len(tgt_sentences) == len(annotation_lists),
        f"{len(src_sentences):,} sentences have {len(tgt_sentences):,} translations "
        f"and {len(annotation_lists):,} lists of annotations",
    )
    sources = []
    translations = []
    for number, (sentence, translation, items) in enumerate(zip(src_sentences, tgt_sentences, annotation_lists), 1):
        try:
            sources.append(Annotated.of(sentence, items))
            translations.append(GivenSentence.of(translation))
        except SmtError as error:
            raise SmtError(f"pair {number}: {error}") from None
    alignments = aligned(aligner or Aligner(raw=True, device=device), sources, translations)
    return list(projections(alignments, sources, translations, scheme, min_confidence))
