"""A line's translation: its written sentences, and around them all that the line had besides."""

import sys
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

from torch_smt.text.pipeline.line import ParsedLine
from torch_smt.text.pipeline.marks import QUOTES
from torch_smt.text.pipeline.markup import Lifted
from torch_smt.text.pipeline.placing import Span, write_nested
from torch_smt.text.pipeline.style import Style
from torch_smt.text.pipeline.tokens import SENTENCE_ENDS, Kind
from torch_smt.text.pipeline.written import WrittenSentence
from torch_smt.text.words import is_unspaced_letter


@dataclass(frozen=True)
class _Part:
    """A stretch of the src line, and what stands for it."""

    start: int
    end: int
    text: str
    written: WrittenSentence | None = None


def _parts(line: ParsedLine, written: Sequence[WrittenSentence], style: Style) -> list[_Part]:
    text = line.plain.text
    changed = [_Part(one.sentence.start, one.sentence.end, one.text, one) for one in written]
    for number, part in enumerate(changed[1:], 1):
        # Of a sentence whose words need no translation, as an evidential after a quotation, the stop goes too.
        if part.text in SENTENCE_ENDS and written[number].sentence.has_words and text[part.start - 1] == " ":
            changed[number] = _Part(part.start - 1, part.end, "")
    for mark in line.edge_marks:
        start, end = mark.start, mark.end
        if mark.form in QUOTES:  # the space inside guillemets is part of them
            start -= mark.kind == Kind.CLOSING and len(mark.gap) == 1 and text[start - 1].isspace()
            end += mark.kind == Kind.OPENING and text[end : end + 1].isspace() and bool(text[end + 1 : end + 2].strip())
        changed.append(_Part(start, end, style.mark(mark.form, mark.text, mark.is_inner)))
    parts: list[_Part] = []
    done, breaks = 0, set(line.plain.breaks)
    for part in sorted(changed, key=lambda part: part.start):
        between = text[done : part.start]
        if between in ("", " ") and parts and parts[-1].text and not breaks & {done, part.start}:
            was_unspaced, ends_unspaced = (is_unspaced_letter(last) for last in (text[done - 1], parts[-1].text[-1]))
            if was_unspaced != ends_unspaced and part.text[:1].strip() and (part.written or between):
                between = "" if ends_unspaced and not parts[-1].text[-1].isalpha() else " "  # no space follows 。
        parts += [_Part(done, max(done, part.start), between), part]
        done = part.end
    return [*parts, _Part(done, len(text), text[done:])]


class _Layout:
    def __init__(self, parts: Sequence[_Part]) -> None:
        self.parts, self.offsets = parts, list(accumulate((len(part.text) for part in parts), initial=0))

    def holding(self, place: int) -> int:
        """The part with the character at that place."""
        return max(0, bisect_right(self.parts, place, key=lambda part: part.start) - 1)

    def point(self, place: int) -> int:
        number = self.holding(place)
        part = self.parts[number]
        if part.written and part.start < place:
            return self.offsets[number] + part.written.point(place)
        return self.offsets[number] + min(place - part.start, len(part.text))

    def _edge(self, item: Lifted, side: int) -> int | None:
        number = self.holding(item.end - 1 if side else item.start)
        part = self.parts[number]
        if not part.written:
            return (
                self.offsets[number + 1]
                if side and item.end == part.end
                else self.point(item.end if side else item.start)
            )
        span = part.written.span(item.start, item.end)
        return None if span is None else self.offsets[number] + span[side]

    def span(self, item: Lifted) -> Span:
        start, end = (self._edge(item, side) if item.start < item.end else None for side in (0, 1))
        start = self.point(item.start) if start is None else start
        return start, start if end is None else end


def join_line(line: ParsedLine, written: Sequence[WrittenSentence], style: Style) -> str:
    parts = _parts(line, written, style)
    text, lifted = "".join(part.text for part in parts), list(line.plain.lifted)
    for opening, closing in (pair for one in written for pair in one.sentence.enclosing):
        halves = (style.mark(mark.form, mark.text, mark.is_inner) for mark in (opening, closing))
        lifted.append(Lifted(opening.start, closing.end, next(halves), next(halves), first=sys.maxsize, last=-1))
    if not lifted:
        return text
    layout, placed = _Layout(parts), []
    for item in lifted:
        number = layout.holding(item.start)
        if item.accelerates and (sentence := parts[number].written):
            place, marker = sentence.accelerator(item, style.appends_accelerators)
            placed.append((replace(item, opening=marker), (layout.offsets[number] + place,) * 2))
        else:
            placed.append((item, layout.span(item)))
    return write_nested(text, placed)
