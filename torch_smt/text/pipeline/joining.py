"""A line's translation: its written sentences, and around them all that the line had besides."""

import sys
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

from torch_smt.text.pipeline.line import ParsedLine
from torch_smt.text.pipeline.marks import QUOTES
from torch_smt.text.pipeline.markup import Lifted
from torch_smt.text.pipeline.placing import Placed, WrittenSentence, write_nested
from torch_smt.text.pipeline.style import Style
from torch_smt.text.pipeline.tokens import SENTENCE_ENDS, Kind, RawToken, Span
from torch_smt.text.words import is_unspaced_letter


class Fixed(NamedTuple):
    """A stretch of the src line whose translation is given, with any markup and marks that are inside it."""

    start: int
    end: int
    text: str


@dataclass(frozen=True)
class _Part:
    """A stretch of the src line, and what stands for it."""

    start: int
    end: int
    text: str
    written: WrittenSentence | None = None
    is_fixed: bool = False


def _sentence_parts(text: str, written: Sequence[WrittenSentence]) -> Iterator[_Part]:
    for number, one in enumerate(written):
        sentence = one.sentence
        # Of a sentence whose words need no translation, as an evidential after a quotation, the stop goes too.
        if number > 0 and one.text in SENTENCE_ENDS and sentence.has_words and text[sentence.start - 1] == " ":
            yield _Part(sentence.start - 1, sentence.end, "")
        else:
            yield _Part(sentence.start, sentence.end, one.text, one)


def _mark_part(text: str, mark: RawToken, style: Style) -> _Part:
    """The space inside guillemets is part of them."""
    start = mark.start
    end = mark.end
    if mark.form in QUOTES and mark.kind == Kind.CLOSING and len(mark.gap) == 1 and text[start - 1].isspace():
        start -= 1
    if (
        mark.form in QUOTES
        and mark.kind == Kind.OPENING
        and text[end : end + 1].isspace()
        and text[end + 1 : end + 2].strip()
    ):
        end += 1
    return _Part(start, end, style.mark(mark.form, mark.text, mark.is_inner))


def _respaced(between: str, src_before: str, before: _Part, after: _Part) -> str:
    """Returns what parts two sentences. That changes between a script that has spaces and one that has none."""
    if (
        between not in ("", " ")
        or not before.text
        or not after.text[:1].strip()
        or not (after.written or after.is_fixed or between)
    ):
        return between
    last = before.text[-1]
    if is_unspaced_letter(src_before) == is_unspaced_letter(last):
        return between
    return "" if is_unspaced_letter(last) and not last.isalpha() else " "  # no space follows 。


def _parts(line: ParsedLine, written: Sequence[WrittenSentence], fixed: Sequence[Fixed], style: Style) -> list[_Part]:
    """Returns parts that cover the whole src line, in order."""
    text = line.plain.text
    marks = [mark for mark in line.edge_marks if not any(one.start <= mark.start < one.end for one in fixed)]
    changed = [*_sentence_parts(text, written), *(_mark_part(text, mark, style) for mark in marks)]
    changed += [_Part(*one, is_fixed=True) for one in fixed]
    breaks = set(line.plain.breaks)
    parts: list[_Part] = []
    done = 0
    for part in sorted(changed, key=lambda part: part.start):
        between = text[done : part.start]
        if parts and done not in breaks and part.start not in breaks:
            between = _respaced(between, text[done - 1], parts[-1], part)
        parts += [_Part(done, max(done, part.start), between), part]
        done = part.end
    return [*parts, _Part(done, len(text), text[done:])]


class _Layout:
    """Takes places in the src line to places in the joined text of its parts."""

    def __init__(self, parts: Sequence[_Part]) -> None:
        self.parts = parts
        self.offsets = list(accumulate((len(part.text) for part in parts), initial=0))

    def _holding(self, place: int) -> int:
        """Returns the number of the part that has the character at that place."""
        return max(0, bisect_right(self.parts, place, key=lambda part: part.start) - 1)

    def _point(self, place: int) -> int:
        number = self._holding(place)
        part = self.parts[number]
        if part.written and part.start < place:
            return self.offsets[number] + part.written.point(place)
        return self.offsets[number] + min(place - part.start, len(part.text))

    def _start(self, item: Lifted) -> int:
        number = self._holding(item.start)
        written = self.parts[number].written
        span = written.span(item.start, item.end) if written and item.start < item.end else None
        return self.offsets[number] + span[0] if span else self._point(item.start)

    def _span(self, item: Lifted) -> Span:
        """Returns the translation of what the item held. If that has none, the span is empty."""
        start = self._start(item)
        if item.start >= item.end:
            return start, start
        number = self._holding(item.end - 1)
        part = self.parts[number]
        if not part.written:
            return start, self.offsets[number + 1] if item.end == part.end else self._point(item.end)
        span = part.written.span(item.start, item.end)
        return start, self.offsets[number] + span[1] if span else start

    def placed(self, item: Lifted, style: Style) -> Placed:
        number = self._holding(item.start)
        written = self.parts[number].written
        if not item.accelerates or not written:
            return item, self._span(item)
        place, marker = written.accelerator(item, style.appends_accelerators)
        place += self.offsets[number]
        return replace(item, opening=marker), (place, place)


def _enclosing_marks(written: Sequence[WrittenSentence], style: Style) -> Iterator[Lifted]:
    """Yields the pairs of marks that were lifted out of the sentences. They go inside any tag at the same place."""
    for one in written:
        for opening, closing in one.sentence.enclosing:
            opening_text = style.mark(opening.form, opening.text, opening.is_inner)
            closing_text = style.mark(closing.form, closing.text, closing.is_inner)
            yield Lifted(opening.start, closing.end, opening_text, closing_text, first=sys.maxsize, last=-1)


def join_line(line: ParsedLine, written: Sequence[WrittenSentence], style: Style, fixed: Sequence[Fixed] = ()) -> str:
    """`written` has the sentences that no `fixed` stretch holds."""
    parts = _parts(line, written, fixed, style)
    text = "".join(part.text for part in parts)
    marks = list(_enclosing_marks(written, style))
    if not line.plain.lifted and not marks:
        return text
    layout = _Layout(parts)
    lifted = [item for item in line.plain.lifted if not any(item.cuts(one.start, one.end) for one in fixed)]
    placed = [layout.placed(item, style) for item in lifted]
    # A tag must come back even if it is left empty. Brackets or quotation marks go with the word that they held.
    for mark in marks:
        item, (start, end) = layout.placed(mark, style)
        if start < end:
            placed.append((item, (start, end)))
    return write_nested(text, placed)
