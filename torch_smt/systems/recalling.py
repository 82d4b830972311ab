"""Finding approved wording for the parts of a line: each sentence, or run of them, inside any list marks and tags."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from torch_smt.formats.documents.document import Gap
from torch_smt.systems.memory import Recalled, TranslationMemory
from torch_smt.text.pipeline.joining import Fixed
from torch_smt.text.pipeline.line import ParsedLine, Reserve, Sentence
from torch_smt.text.pipeline.markup import Lifted
from torch_smt.text.pipeline.placing import write_nested
from torch_smt.text.pipeline.quantities import NumberHabits
from torch_smt.text.pipeline.tokens import Kind, Span

_MOST_SENTENCES = 6
"""An approved pair of more sentences is recalled only for a whole line."""
_MOST_PIECES = 500
"""A line of more sentences and tags is a whole document, and trying each against each would take too long."""


class RecalledPart(NamedTuple):
    start: int  # in the line without its markup
    end: int
    recalled: Recalled

    def holds(self, sentence: Sentence) -> bool:
        return self.start <= sentence.start < self.end

    @property
    def fixed(self) -> Fixed:
        return Fixed(self.start, self.end, self.recalled.text)


def _widths(line: ParsedLine, first: Sentence, last: Sentence) -> Iterator[Span]:
    """Yields the sentences' stretch with the brackets and quotation marks that touch it, and then without them."""
    start = first.start
    end = last.end
    marks = line.edge_marks
    text = line.plain.text
    before = bisect_left(marks, start, key=lambda mark: mark.start) - 1
    while before >= 0 and marks[before].kind == Kind.OPENING and not text[marks[before].end : start].strip():
        start = marks[before].start
        before -= 1
    after = bisect_left(marks, end, key=lambda mark: mark.start)
    while after < len(marks) and marks[after].kind == Kind.CLOSING and not marks[after].gap.strip():
        if text[end : marks[after].start].strip():
            break
        end = marks[after].end
        after += 1
    yield from dict.fromkeys([(start, end), (first.start, end), (start, last.end), (first.start, last.end)])


def _as_typed(line: ParsedLine, start: int, end: int) -> str | None:
    """Returns a stretch with the markup inside it, or None if some markup reaches over only one of its ends."""
    inner: list[Lifted] = [item for item in line.plain.lifted if item.cuts(start, end)]
    if any(item.start < start or item.end > end for item in inner):
        return None
    moved = [replace(item, start=item.start - start, end=item.end - start) for item in inner]
    return write_nested(line.plain.text[start:end], [(item, (item.start, item.end)) for item in moved])


@dataclass(frozen=True)
class Recaller:
    memory: TranslationMemory
    numbers: NumberHabits
    reserve: Reserve | None

    def whole(self, gap: Gap) -> Recalled | None:
        """Returns the approved translation of a text, or else one with its numbers and placeholders put in."""
        recalled = self.memory.recall(gap) or self.memory.adapt(gap, self.numbers)
        if recalled is None or self.reserve is None:
            return recalled
        # The user's terms and patterns outrank the memory.
        wanted = (span.translation or gap.text[span.start : span.end] for span in self.reserve(gap.text))
        return recalled if all(text in recalled.text for text in wanted) else None

    def _part(self, gap: Gap, line: ParsedLine, first: Sentence, last: Sentence) -> RecalledPart | None:
        for start, end in _widths(line, first, last):
            text = _as_typed(line, start, end)
            recalled = self.whole(Gap(gap.line, text, gap.context)) if text else None
            if text and recalled:
                # Between tags, these would be read as markup.
                adds_markup = any(sign in recalled.text and sign not in text for sign in "<&")
                return None if adds_markup and "<" in gap.text else RecalledPart(start, end, recalled)
        return None

    def parts(self, gap: Gap, line: ParsedLine) -> list[RecalledPart]:
        """Returns the approved stretches of a line, from the left and the longest first."""
        plain = line.plain
        # Approved wording would need a plural's form, escapes or an accelerator that it does not have.
        needs_more = gap.plural or plain.is_icu_message or plain.apostrophe != "'"
        is_too_long = len(line.sentences) + len(plain.lifted) > _MOST_PIECES
        if needs_more or is_too_long or any(item.accelerates for item in plain.lifted):
            return []
        line = replace(line, edge_marks=sorted(line.edge_marks, key=lambda mark: mark.start))
        parts: list[RecalledPart] = []
        for number, first in enumerate(line.sentences):
            if not first.has_words or (parts and parts[-1].holds(first)):
                continue
            lasts = reversed(line.sentences[number : number + _MOST_SENTENCES])
            if part := next(filter(None, (self._part(gap, line, first, last) for last in lasts)), None):
                parts.append(part)
        return parts
