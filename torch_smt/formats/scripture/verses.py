"""Which verses of two translations of a book say the same, whatever their numbers."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from machine.scripture import VerseRef, Versification, book_id_to_number

from torch_smt.formats.scripture.books import Book, Division
from torch_smt.runtime.progress import log

_VERSIFICATIONS = ("English", "Original", "RussianProtestant", "RussianOrthodox", "Septuagint", "Vulgate")
_NUMBER = re.compile(r"([-,]?)(\d+)(\w?)")
_CHAPTERS_TO_OVERRULE = 2


class Place(NamedTuple):
    """A single verse, or a part of one."""

    book: str
    chapter: int
    verse: int
    part: str = ""


def places_of(code: str, verse: Division) -> list[Place]:
    """Returns each verse that a number such as `3-5a` stands for."""
    places: list[Place] = []
    for sign, number, part in _NUMBER.findall(verse.number):
        between = range(places[-1].verse + 1, int(number)) if sign == "-" else ()
        places += [Place(code, verse.chapter, one) for one in between]
        places.append(Place(code, verse.chapter, int(number), part))
    return places


def renumbered(place: Place, old: Any, new: Any) -> Place:
    """Returns what the verse is called in another versification."""
    if old is new or not book_id_to_number(place.book) or not place.chapter:
        return place
    verse = VerseRef(place.book, place.chapter, place.verse, old).to_versification(new)
    return Place(verse.book, verse.chapter_num, verse.verse_num, place.part)


def shown_versification(book: Book, usual: Any = None) -> Any:
    """Returns the versification that the lengths of a book's chapters show, or else the usual one."""
    usual = usual or Versification.get_builtin("English")
    number = book_id_to_number(book.code)
    lengths: dict[int, int] = defaultdict(int)
    for verse in book.verses:
        lengths[verse.chapter] = max(lengths[verse.chapter], places_of(book.code, verse)[-1].verse)
    if not number or not lengths:
        return usual

    def length_in(versification: Any, chapter: int) -> int:
        has_chapter = chapter <= versification.get_last_chapter(number)
        return int(versification.get_last_verse(number, chapter)) if has_chapter else 0

    def chapters_that_fit(versification: Any) -> int:
        return sum(length == length_in(versification, chapter) for chapter, length in lengths.items())

    # One short chapter may only be unfinished, but a verse that the usual one does not have needs a cause.
    has_further_verse = any(length > length_in(usual, chapter) for chapter, length in lengths.items())
    best = max(map(Versification.get_builtin, _VERSIFICATIONS), key=chapters_that_fit)
    if chapters_that_fit(best) - chapters_that_fit(usual) < (1 if has_further_verse else _CHAPTERS_TO_OVERRULE):
        return usual
    return best


def versifications(src: Book, tgt: Book, declared: tuple[Any, Any]) -> tuple[Any, Any]:
    """Returns those of the two books. They are the same object if the verses need no new numbers."""
    src_own = declared[0] or shown_versification(src, declared[1])
    tgt_own = declared[1] or shown_versification(tgt, src_own)
    if src_own.mappings == tgt_own.mappings:
        return src_own, src_own
    if not all(declared):
        names = [(own.base_versification or own).name for own in (src_own, tgt_own)]
        log.info(f"{tgt.name}: the chapters' lengths show the versification {names[1]}, and {names[0]} in {src.name}")
    return src_own, tgt_own


@dataclass(eq=False)
class Group:
    """Verses of the two books that belong together, such as 1 and 2 of one and 1-2 of the other."""

    src: list[Division] = field(default_factory=list)
    tgt: list[Division] = field(default_factory=list)
    is_whole: bool = False  # both sides cover the same verses, and each of them once
    has_repeat: bool = False  # a side has one number twice


def _common_places(src: Book, tgt: Book, numberings: tuple[Any, Any]) -> dict[Division, list[Place]]:
    """Returns each verse's places in one versification. A verse that either book has in parts is all of those."""
    common = numberings[0] if numberings[0] is numberings[1] else Versification.get_builtin("Original")
    places = {
        verse: [renumbered(place, numbering, common) for place in places_of(book.code, verse)]
        for book, numbering in zip((src, tgt), numberings)
        for verse in book.verses
    }
    parts = defaultdict(list)
    for place in {place for own in places.values() for place in own if place.part}:
        parts[place._replace(part="")].append(place)
    return {verse: [part for place in own for part in parts.get(place, [place])] for verse, own in places.items()}


def _connected(places: dict[Division, list[Place]]) -> Iterator[set[Division]]:
    """Yields the sets of verses that overlap each other, in the order of their places."""
    verses_at = defaultdict(list)
    for verse, own in places.items():
        for place in own:
            verses_at[place].append(verse)
    for first in sorted(verses_at):
        found: set[Division] = set()
        waiting = [first]
        while waiting:
            for verse in verses_at.pop(waiting.pop(), ()):
                if verse not in found:
                    found.add(verse)
                    waiting += places[verse]
        if found:
            yield found


def verse_groups(src: Book, tgt: Book, numberings: tuple[Any, Any]) -> list[Group]:
    """Returns the smallest groups that leave no verse, or range of verses, divided."""
    places = _common_places(src, tgt, numberings)
    in_src = set(src.verses)
    groups = []
    for verses in _connected(places):
        group = Group()
        for verse in sorted(verses, key=lambda verse: verse.start):
            (group.src if verse in in_src else group.tgt).append(verse)
        covered = [{place for verse in side for place in places[verse]} for side in (group.src, group.tgt)]
        labels = [[verse.label for verse in side] for side in (group.src, group.tgt)]
        group.has_repeat = labels[0] != labels[1] and any(len(set(side)) < len(side) for side in labels)
        group.is_whole = covered[0] == covered[1] and not group.has_repeat
        groups.append(group)
    return groups
