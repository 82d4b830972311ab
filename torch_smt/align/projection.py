"""Carrying labels and inline tags from src to tgt through the links."""

from collections.abc import Sequence

import regex

from torch_smt.align.alignments import Alignment
from torch_smt.runtime.errors import require
from torch_smt.text.pipeline.markup import Lifted
from torch_smt.text.pipeline.placing import write_nested
from torch_smt.text.pipeline.protected import TAG
from torch_smt.text.pipeline.tokens import Span

_TAG = regex.compile(TAG)


def project_labels(alignment: Alignment, labels: Sequence[str]) -> list[str]:
    """BIO labels for the tgt tokens, from those of the src tokens. Where two spans overlap, the first keeps its own."""
    size = len(alignment.src_spans)
    require(len(labels) == size, f"{len(labels)} labels for {size} src tokens")
    spans: list[tuple[int, int, str]] = []
    for place, label in enumerate(labels):
        require(label == "O" or (label[:2] in ("B-", "I-") and len(label) > 2), f"{label!r} is not O, B-x or I-x")
        if label[0] == "I" and spans and spans[-1][1:] == (place, label[2:]):
            spans[-1] = spans[-1][0], place + 1, label[2:]
        elif label != "O":
            spans.append((place, place + 1, label[2:]))
    projected = ["O"] * len(alignment.tgt_spans)
    for start, end, name in spans:
        free = [place for place in range(*alignment.project(start, end) or (0, 0)) if projected[place] == "O"]
        for place in free:
            projected[place] = f"{'I' if place - 1 in free else 'B'}-{name}"
    return projected


def _parse(tagged: str) -> list[Lifted]:
    markups: list[Lifted] = []
    unclosed: dict[str, list[Lifted]] = {}
    removed = 0
    for number, tag in enumerate(_TAG.finditer(tagged)):
        place, removed = tag.start() - removed, removed + len(tag[0])
        if tag["slash"] and unclosed.get(tag["name"]):
            pair = unclosed[tag["name"]].pop()
            pair.end, pair.closing, pair.last = place, tag[0], number
            continue
        markups.append(Lifted(place, place, tag[0], "", number, number))
        if not tag["slash"] and not tag["empty"]:
            unclosed.setdefault(tag["name"], []).append(markups[-1])
    return markups


def strip_tags(tagged: str) -> str:
    """The text to align, for a sentence with tags such as `<b>`, `</b>` or `<x id="1"/>`."""
    return _TAG.sub("", tagged)


def _place(alignment: Alignment, markup: Lifted) -> Span:
    """In tgt characters. Tags with no linked word stand empty before the next src word's translation."""
    tokens = [i for i, (start, end) in enumerate(alignment.src_spans) if start < markup.end and end > markup.start]
    run = alignment.project(tokens[0], tokens[-1] + 1) if tokens and markup.closing else None
    if run:
        return alignment.tgt_spans[run[0]][0], alignment.tgt_spans[run[1] - 1][1]
    later = (alignment.tgt_spans[j][0] for i, j in alignment.links if alignment.src_spans[i][1] > markup.start)
    place = next(later, len(alignment.tgt)) if markup.start else 0
    return place, place


def project_tags(alignment: Alignment, tagged: str) -> str:
    """The tgt sentence with every tag of `tagged`, once each and properly nested."""
    require(strip_tags(tagged) == alignment.src, "the aligned src sentence is not the tagged one without its tags")
    return write_nested(alignment.tgt, [(markup, _place(alignment, markup)) for markup in _parse(tagged)])
