"""Carrying labels and inline tags from src to tgt through the links."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import regex

from torch_smt.align.alignments import Alignment
from torch_smt.align.span_evidence import SpanEvidence
from torch_smt.align.span_rule import SpanFinder, is_unspaced_tgt
from torch_smt.formats.labels import LabelledSpan, labels_of, scheme_of, spans_of
from torch_smt.runtime.errors import require
from torch_smt.text.pipeline.markup import Lifted
from torch_smt.text.pipeline.placing import write_nested
from torch_smt.text.pipeline.protected import TAG
from torch_smt.text.pipeline.tokens import Span

_TAG = regex.compile(TAG)


def project_labels(alignment: Alignment, labels: Sequence[str]) -> list[str]:
    """Returns labels for the tgt tokens from the src tokens', in the same scheme: BIO, BIOES or BILOU.

    It follows the links alone, and where two spans overlap, the first keeps its own. `project` finds names better.
    """
    src_tokens = len(alignment.src_spans)
    require(len(labels) == src_tokens, f"{len(labels)} labels for {src_tokens} src tokens")
    is_free = [True] * len(alignment.tgt_spans)
    projected = []
    for span in spans_of(labels):
        tgt_run = alignment.project(span.start, span.end)
        if tgt_run is None:
            continue
        for are_free, group in groupby(range(*tgt_run), is_free.__getitem__):
            places = list(group)
            if are_free:
                projected.append(LabelledSpan(places[0], places[-1] + 1, span.label))
        is_free[slice(*tgt_run)] = [False] * (tgt_run[1] - tgt_run[0])
    return labels_of(projected, len(is_free), scheme_of(labels))


def _markups(tagged: str) -> list[Lifted]:
    """Returns each pair of tags, and each tag without a partner, with its place in the text without tags."""
    markups: list[Lifted] = []
    unclosed: dict[str, list[Lifted]] = {}  # by name
    removed_characters = 0
    for number, tag in enumerate(_TAG.finditer(tagged)):
        place = tag.start() - removed_characters
        removed_characters += len(tag[0])
        if tag["slash"] and unclosed.get(tag["name"]):
            opened = unclosed[tag["name"]].pop()
            opened.end = place
            opened.closing = tag[0]
            opened.last = number
            continue
        markup = Lifted(place, place, tag[0], "", number, number)
        markups.append(markup)
        if not tag["slash"] and not tag["empty"]:
            unclosed.setdefault(tag["name"], []).append(markup)
    return markups


def strip_tags(tagged: str) -> str:
    """Returns the text to align, for a sentence with tags such as `<b>`, `</b>` or `<x id="1"/>`."""
    return _TAG.sub("", tagged)


def _translation_of(alignment: Alignment, markup: Lifted, finder: SpanFinder | None) -> Span | None:
    """Returns the tgt characters that translate what a pair of tags holds."""
    if finder:
        return finder.candidates(markup.start, markup.end).best()
    inside = [i for i, (start, end) in enumerate(alignment.src_spans) if start < markup.end and end > markup.start]
    run = alignment.project(inside[0], inside[-1] + 1) if inside else None
    return (alignment.tgt_spans[run[0]][0], alignment.tgt_spans[run[1] - 1][1]) if run else None


def _tgt_span(alignment: Alignment, markup: Lifted, finder: SpanFinder | None) -> Span:
    """Returns the tgt characters that a pair of tags goes round."""
    translation = _translation_of(alignment, markup, finder) if markup.closing else None
    if translation:
        return translation

    # Tags with no linked word stand empty: at the start if they did, and else before the next src word's translation.
    if markup.start == 0:
        return 0, 0
    later = (alignment.tgt_spans[j][0] for i, j in alignment.links if alignment.src_spans[i][1] > markup.start)
    place = next(later, len(alignment.tgt))
    return place, place


def _tagged_texts(alignments: Sequence[Alignment], tagged: Sequence[str]) -> Iterator[tuple[str, list[str]]]:
    """Yields each tgt line, with the src texts that stand between tags."""
    for alignment, line in zip(alignments, tagged):
        yield alignment.tgt, [alignment.src[markup.start : markup.end] for markup in _markups(line) if markup.closing]


def tagged_lines(alignments: Sequence[Alignment], tagged: Sequence[str]) -> Iterator[str]:
    """Yields `project_tags` of each pair. In text without spaces, the other pairs help to find where a word ends."""
    evidence = None
    for alignment, line in zip(alignments, tagged):
        require(strip_tags(line) == alignment.src, "the aligned src sentence is not the tagged one without its tags")
        markups = _markups(line)
        finder = None
        if markups and is_unspaced_tgt(alignment):
            evidence = evidence or SpanEvidence(alignments, _tagged_texts(alignments, tagged))
            finder = SpanFinder(alignment, evidence)
        yield write_nested(alignment.tgt, [(markup, _tgt_span(alignment, markup, finder)) for markup in markups])


def project_tags(alignment: Alignment, tagged: str) -> str:
    """Returns the tgt sentence with every tag of `tagged`, once each and properly nested."""
    return next(tagged_lines([alignment], [tagged]))
