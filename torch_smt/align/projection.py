"""Carrying labels and inline tags from src to tgt through the links."""

from collections.abc import Sequence
from dataclasses import dataclass

import regex

from torch_smt.align.alignments import Alignment
from torch_smt.runtime.errors import require
from torch_smt.text.pipeline.markup import Lifted
from torch_smt.text.pipeline.placing import write_nested
from torch_smt.text.pipeline.protected import TAG
from torch_smt.text.pipeline.tokens import Span

_TAG = regex.compile(TAG)


@dataclass
class _Labelled:
    """A run of tokens with one name."""

    start: int
    end: int
    name: str


def _labelled_runs(labels: Sequence[str]) -> list[_Labelled]:
    runs: list[_Labelled] = []
    for place, label in enumerate(labels):
        if label == "O":
            continue
        prefix, name = label[:2], label[2:]
        require(prefix in ("B-", "I-") and bool(name), f"{label!r} is not O, B-x or I-x")
        if prefix == "I-" and runs and runs[-1].end == place and runs[-1].name == name:
            runs[-1].end += 1
        else:
            runs.append(_Labelled(place, place + 1, name))
    return runs


def project_labels(alignment: Alignment, labels: Sequence[str]) -> list[str]:
    """Returns BIO labels for the tgt tokens, from the src tokens'. Where two spans overlap, the first keeps its own."""
    src_tokens = len(alignment.src_spans)
    require(len(labels) == src_tokens, f"{len(labels)} labels for {src_tokens} src tokens")
    projected = ["O"] * len(alignment.tgt_spans)
    for run in _labelled_runs(labels):
        tgt_run = alignment.project(run.start, run.end)
        if tgt_run is None:
            continue
        free = [place for place in range(*tgt_run) if projected[place] == "O"]
        for place in free:
            prefix = "I-" if place - 1 in free else "B-"
            projected[place] = prefix + run.name
    return projected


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


def _tgt_span(alignment: Alignment, markup: Lifted) -> Span:
    """Returns the tgt characters that a pair of tags goes round."""
    inside = [i for i, (start, end) in enumerate(alignment.src_spans) if start < markup.end and end > markup.start]
    if inside and markup.closing:
        run = alignment.project(inside[0], inside[-1] + 1)
        if run:
            return alignment.tgt_spans[run[0]][0], alignment.tgt_spans[run[1] - 1][1]

    # Tags with no linked word stand empty: at the start if they did, and else before the next src word's translation.
    if markup.start == 0:
        return 0, 0
    later = (alignment.tgt_spans[j][0] for i, j in alignment.links if alignment.src_spans[i][1] > markup.start)
    place = next(later, len(alignment.tgt))
    return place, place


def project_tags(alignment: Alignment, tagged: str) -> str:
    """Returns the tgt sentence with every tag of `tagged`, once each and properly nested."""
    require(strip_tags(tagged) == alignment.src, "the aligned src sentence is not the tagged one without its tags")
    return write_nested(alignment.tgt, [(markup, _tgt_span(alignment, markup)) for markup in _markups(tagged)])
