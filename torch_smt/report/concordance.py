"""Showing what a concordance found: for a terminal, as a table, as JSON lines, or as a page."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, groupby
from typing import NamedTuple

from torch_smt.glossary.concordance import Hit, Rendering
from torch_smt.report.page import whole_page
from torch_smt.text.cells import guarded, json_line, one_line, quoted, xml_text
from torch_smt.text.pipeline.tokens import Span

BRACKETS = ("[[", "]]")
HIGHLIGHT = ("\x1b[1;4m", "\x1b[0m")
_TITLES = ("src", "tgt", "count", "read", "occurrences", "side", "src sentence", "tgt sentence", "file", "line")
_NOT_FOUND = "(no rendering found)"
_CONTROLS = re.compile("[\0-\x1f\x7f-\x9f]")


class Answer(NamedTuple):
    phrase: str
    renderings: Sequence[Rendering]


def _marked(text: str, span: Span | None, marks: tuple[str, str], escape: Callable[[str], str]) -> str:
    if span is None:
        return escape(text)
    start, end = span
    return f"{escape(text[:start])}{marks[0]}{escape(text[start:end])}{marks[1]}{escape(text[end:])}"


def _by_side(answer: Answer) -> list[list[Rendering]]:
    return [list(group) for _, group in groupby(answer.renderings, lambda rendering: rendering.side)]


def _summary(rendering: Rendering) -> str:
    summary = f"{rendering.occurrences:,} place(s) in the {rendering.side} text"
    return summary if rendering.read == rendering.occurrences else f"{summary}, of which {rendering.read:,} were read"


def _translation(rendering: Rendering) -> str:
    return (rendering.tgt if rendering.side == "src" else rendering.src) or _NOT_FOUND


def _place(hit: Hit) -> str:
    return f"{hit.file}, line {hit.line}" if hit.file else f"line {hit.line}"


def _printable(text: str) -> str:
    """A terminal would obey the control characters of a corpus."""
    return _CONTROLS.sub("\ufffd", one_line(text))


def text_lines(answers: Sequence[Answer], examples: int, marks: tuple[str, str]) -> Iterator[str]:
    for answer in answers:
        if not answer.renderings:
            yield f"{_printable(answer.phrase)}: not found"
        for renderings in _by_side(answer):
            yield f"{_printable(answer.phrase)}: {_summary(renderings[0])}"
            for rendering in renderings:
                yield f"{rendering.count:>5}  {_printable(_translation(rendering))}"
                for hit in rendering.hits[:examples]:
                    yield f"         {_marked(hit.src, hit.src_span, marks, _printable)}  ({_printable(_place(hit))})"
                    yield f"         {_marked(hit.tgt, hit.tgt_span, marks, _printable)}"


def _rows(rendering: Rendering, examples: int) -> Iterator[list[object]]:
    figures = [rendering.src, rendering.tgt, rendering.count, rendering.read, rendering.occurrences, rendering.side]
    if not examples:
        yield [*figures, "", "", "", ""]
    for hit in rendering.hits[:examples]:
        src = _marked(hit.src, hit.src_span, BRACKETS, one_line)
        tgt = _marked(hit.tgt, hit.tgt_span, BRACKETS, one_line)
        yield [*figures, src, tgt, hit.file, hit.line]


def _cell(value: object) -> str:
    """A spreadsheet would take a quotation mark at the start of a cell for its own."""
    text = guarded(one_line(str(value)))
    return quoted(text) if text.startswith('"') else text


def table_lines(answers: Sequence[Answer], examples: int) -> Iterator[str]:
    """Writes a row for each example, or with none for each rendering."""
    rows = (row for answer in answers for rendering in answer.renderings for row in _rows(rendering, examples))
    return ("\t".join(map(_cell, row)) for row in chain([_TITLES], rows))


def json_lines(answers: Sequence[Answer], examples: int) -> Iterator[str]:
    for answer in answers:
        for rendering in answer.renderings:
            yield json_line({**vars(rendering), "hits": [vars(hit) for hit in rendering.hits[:examples]]})


def _hit_html(hit: Hit) -> str:
    marks = "<mark>", "</mark>"
    src = _marked(hit.src, hit.src_span, marks, xml_text)
    tgt = _marked(hit.tgt, hit.tgt_span, marks, xml_text)
    cells = f'<span dir="auto">{src}</span><span dir="auto">{tgt}</span><small>{xml_text(_place(hit))}</small>'
    return f'<div class="hit">{cells}</div>'


def _rendering_html(rendering: Rendering, examples: int, is_open: bool) -> str:
    title = f"<summary><bdi>{xml_text(_translation(rendering))}</bdi> <small>{rendering.count:,}</small></summary>"
    hits = "".join(map(_hit_html, rendering.hits[:examples]))
    more = f"<p>and {rendering.count - examples:,} more</p>" if 0 < examples < rendering.count else ""
    return f"<details{' open' if is_open else ''}>{title}{hits}{more}</details>"


def page(answers: Sequence[Answer], examples: int) -> str:
    """Returns one HTML page that works offline. Each phrase's commonest rendering starts open."""
    articles = []
    for answer in answers:
        parts = [f"<h3><bdi>{xml_text(answer.phrase)}</bdi></h3>"]
        if not answer.renderings:
            parts.append("<p>not found</p>")
        for renderings in _by_side(answer):
            parts.append(f"<p>{_summary(renderings[0])}</p>")
            parts += [_rendering_html(one, examples, one is renderings[0]) for one in renderings]
        articles.append(f"<article>{''.join(parts)}</article>")
    return whole_page("Concordance", {"Phrases": "".join(articles)})
