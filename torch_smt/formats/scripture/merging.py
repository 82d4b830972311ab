"""Plans where the passages of a src book go in a book that is partly translated.

A gap is a verse that is missing or empty, a heading that is empty, or a draft of ours that nobody has touched.
Nothing else of the partly translated book is changed.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from difflib import SequenceMatcher
from itertools import accumulate
from typing import Any, NamedTuple

from torch_smt.formats.scripture.books import Block, Book, Division
from torch_smt.formats.scripture.drafts import Drafts
from torch_smt.formats.scripture.passages import stripped
from torch_smt.formats.scripture.verses import Group, places_of, renumbered, verse_groups
from torch_smt.runtime.errors import require

NEW_LINE = "\n"
"""As a part, it ends the line unless that has just been done."""


class Copy(NamedTuple):
    """A span of the src book, with its passages translated."""

    start: int
    end: int


Part = str | Copy


class Change(NamedTuple):
    """The parts take the place of a span of the partly translated book."""

    start: int
    end: int
    parts: list[Part]


class _Number(NamedTuple):
    """What a verse of the src is called in the other book."""

    chapter: int
    verse: int  # the first of a range, or -1 for the chapter's own start
    text: str


def _order(division: Division) -> tuple[float, int, str]:
    if not division.marker:
        return math.inf, 0, ""
    return division.chapter, places_of("", division)[0].verse if division.is_verse else -1, division.number


class Merger:
    """Making one finds the `changes`, and the `labels` that the src's verses have in the other book."""

    def __init__(self, src: Book, tgt: Book, drafts: Drafts, numberings: tuple[Any, Any]) -> None:
        self.src = src
        self.tgt = tgt
        self.changes: list[Change] = []
        self.labels: dict[Division, str] = {}
        self.left_empty: list[Division] = []  # verses that the src has only together with some that are translated
        self._drafts = drafts
        self._numberings = numberings
        self._originals: dict[Division, Division] = {}  # for a division of the tgt, that of the src
        self._filled: dict[Division, Division] = {}  # for each verse that was empty, the src's whose text it ends with
        self._removed: set[Division] = set()
        self._missing: list[tuple[_Number, Division | None]] = []  # None is a chapter that the src does not have

        for group in verse_groups(src, tgt, numberings):
            self._plan_verses(group)
        self._plan_chapters()
        self._plan_what_lies_between()

    def _is_gap(self, division: Division, block: Block) -> bool:
        return self.tgt.is_blank(block) or self._drafts.is_untouched(self.tgt, division, block)

    def _body(self, block: Block) -> list[Part]:
        start, end = stripped(self.src.text, block.body, block.end)
        return [" ", Copy(start, end)] if start < end else []

    def _lines(self, paragraphs: Sequence[Block]) -> list[Part]:
        return [part for one in paragraphs for part in (NEW_LINE, Copy(one.start, one.end), NEW_LINE)]

    def _number(self, verse: Division) -> _Number:
        old = places_of(self.src.code, verse)
        new = [renumbered(place, *self._numberings) for place in old]
        first, last = new[0], new[-1]
        where = f"{self.src.name}, line {self.src.line_of(verse.start)}"
        require(first.book == self.src.code, f"{where}: in the tgt's versification this verse is in {first.book}")
        text = verse.number
        if new != old:
            is_range = first != last and first.chapter == last.chapter
            text = f"{first.verse}{first.part}" + (f"-{last.verse}{last.part}" if is_range else "")
        self.labels[verse] = f"{first.chapter}:{text}"
        return _Number(first.chapter, first.verse, text)

    def _numbered(self, verse: Division, number: _Number) -> list[Part]:
        if number.text == verse.number:
            return [Copy(verse.start, verse.end)]
        return [f"\\v {number.text}", Copy(verse.number_end, verse.end)]

    def _plan_verses(self, group: Group) -> None:
        if not group.src or group.has_repeat:
            return
        if not group.tgt:
            self._missing += [(self._number(verse), verse) for verse in group.src]
            return
        first, *others = group.tgt
        self._originals[first] = group.src[0]
        self.labels.update(dict.fromkeys(group.src, first.label))
        if not all(self._is_gap(verse, verse) for verse in group.tgt):
            self.left_empty += filter(self.tgt.is_blank, group.tgt)
            return

        if not others:  # one verse, or one range, takes all the text
            parts = self._body(group.src[0])
            for verse in group.src[1:]:
                parts += [*self._lines(verse.lead), *self._body(verse)]
            change = Change(first.body, first.end, parts)
        else:  # the src has one text for several verses, so its numbers take the place of theirs
            place = self.tgt.divisions.index(first)
            are_together = self.tgt.divisions[place : place + len(group.tgt)] == group.tgt
            if not are_together or not all(self._is_gap(verse, one) for verse in others for one in verse.lead):
                self.left_empty += filter(self.tgt.is_blank, group.tgt)
                return
            parts = self._numbered(group.src[0], self._number(group.src[0]))
            for verse in group.src[1:]:
                parts += [*self._lines(verse.lead), NEW_LINE, *self._numbered(verse, self._number(verse))]
            change = Change(first.start, others[-1].end, parts)
            self._removed.update(others)
        if parts:
            self.changes.append(change)
            if self.tgt.is_blank(first):
                self._filled.update(dict.fromkeys(group.tgt, group.src[-1]))

    def _plan_chapters(self) -> None:
        chapters = {division.chapter: division for division in self.src.divisions if division.marker == "c"}
        present = {division.chapter for division in self.tgt.divisions[:-1]}
        for division in self.tgt.divisions:
            if division.marker == "c" and division.chapter in chapters:
                self._originals[division] = chapters[division.chapter]
        self._originals[self.tgt.divisions[-1]] = self.src.divisions[-1]
        for chapter in {number.chapter for number, _ in self._missing} - present:
            self._missing.append((_Number(chapter, -1, ""), chapters.get(chapter)))

    def _plan_lead(self, division: Division, lead: Sequence[Block], original: Division, is_new: bool) -> None:
        """Fills the gaps among the paragraphs before a division. Before new text, it adds the src's others too."""
        has_words = any(self.tgt.passages_in(paragraph.body, paragraph.end) for paragraph in lead)
        matcher = SequenceMatcher(None, [one.marker for one in lead], [one.marker for one in original.lead])
        for step, first, end, src_first, src_end in matcher.get_opcodes():
            theirs = original.lead[src_first:src_end]
            if step == "equal":
                for own, other in zip(lead[first:end], theirs):
                    if self._is_gap(division, own) and self._body(other):
                        self.changes.append(Change(own.body, own.end, self._body(other)))
            elif is_new:
                # A heading goes before the tgt's own paragraphs, and a \p that the verse needs goes after them.
                has_own_start = any(paragraph.can_hold_verses for paragraph in lead[first:])
                for other in theirs:
                    starts_verse = other.can_hold_verses and self.src.is_blank(other)
                    if not (has_own_start if starts_verse else has_words):
                        place = [*lead, division][end if starts_verse else first].start
                        self.changes.append(Change(place, place, self._lines([other])))

    def _own_lead(self, before: Division | None, division: Division) -> list[Block]:
        """Returns the lead without the empty lines of poetry that the verse before has now brought with its text."""
        lead = list(division.lead)
        if before not in self._filled or before is None:
            return lead
        is_persons = division.is_verse and not self._is_gap(division, division)
        for brought in self._filled[before].inner[len(before.inner) :]:
            if len(lead) <= is_persons or lead[0].marker != brought.marker or not self.tgt.is_blank(lead[0]):
                break
            self.changes.append(Change(lead.pop(0).start, [*lead, division][0].start, []))
        return lead

    def _missing_parts(self, missing: Sequence[tuple[_Number, Division | None]], has_lead: bool) -> list[Part]:
        """Returns those chapters and verses. With `has_lead`, the paragraphs before the first are there already."""
        parts: list[Part] = []
        last = None
        for number, division in missing:
            lead = division.lead if division and not (has_lead and last is None) else []
            parts += self._lines(lead)
            if division is None:
                parts += [NEW_LINE, f"\\c {number.chapter}"]
            elif not division.is_verse:
                parts += [NEW_LINE, Copy(division.start, division.end)]
            elif number == last:  # two verses of the src are one in the tgt's versification
                parts += self._body(division)
            else:
                if last and last.verse < 0 and not lead and division.label != self.labels[division]:
                    parts += [NEW_LINE, "\\p"]  # in the src the verse stood inside a paragraph
                parts += [NEW_LINE, *self._numbered(division, number)]
            last = number
        return [*parts, NEW_LINE]

    def _plan_what_lies_between(self) -> None:
        """Plans the paragraphs before each division of the tgt, and the chapters and verses that are missing there."""
        divisions = self.tgt.divisions
        highest = list(accumulate(map(_order, divisions), max))
        missing_before = defaultdict(list)
        for number, division in sorted(self._missing, key=lambda missing: missing[0]):
            missing_before[bisect_right(highest, number)].append((number, division))
        has_new_text = bool(self._missing or self._filled) or not self.src.verses

        for place, division in enumerate(divisions):
            if division in self._removed:
                continue
            lead = self._own_lead(divisions[place - 1] if place else None, division)
            missing = missing_before[place]
            original = self._originals.get(division)
            is_new = division in self._filled if division.is_verse else has_new_text
            # The book's titles, text with no number, and a heading with no verse lead up to the first that is missing.
            has_loose_text = any(one.can_hold_verses and not self.tgt.is_blank(one) for one in lead)
            if missing and (place == 0 or has_loose_text or not division.is_verse):
                if first := missing[0][1]:
                    self._plan_lead(division, lead, first, is_new=True)
                self.changes.append(Change(division.start, division.start, self._missing_parts(missing, has_lead=True)))
                lead = []
            elif missing:
                start = [*lead, division][0].start
                self.changes.append(Change(start, start, self._missing_parts(missing, has_lead=False)))
            if original:
                self._plan_lead(division, lead, original, is_new)
