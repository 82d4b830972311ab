r"""How a book says which of its verses and headings are still our drafts.

Each chapter has a remark, which Paratext keeps and never prints:

    \rem torch-smt drafts: 3:1=5d41402a 3:2=7c211433,9a0364b9

An entry is a verse, or a heading before it. Its first checksum is that of the whole with its markers: while that
fits, nobody has touched the draft, and a new one may replace it. Its checksums include that of each passage's wording:
while one of those fits, the passage is not learned. So a verse in which a person has only moved a marker is neither
replaced nor learned.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from torch_smt.formats.documents.document import Edit
from torch_smt.formats.pair import draft_digest
from torch_smt.formats.scripture.books import Block, Book, Division
from torch_smt.text.vocabulary import normalize

_OPENING = "torch-smt drafts:"
_ENTRY = re.compile(r"(\d{1,3}):([\w,-]{1,100})=([0-9a-f]{8}(?:,[0-9a-f]{8})*)")
_REMARK = re.compile(rf"\\rem\s+{_OPENING}([^\\]*)")


class Entry(NamedTuple):
    chapter: int
    verse: str
    digests: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.chapter}:{self.verse}={','.join(self.digests)}"


def _digest(text: str) -> str:
    """Paratext changes the white space round markers, and may decompose accents."""
    return draft_digest("".join(normalize(text).split()))


def entry_of(book: Book, division: Division, block: Block) -> Entry:
    """Returns the entry that calls the block a draft as it now stands."""
    texts = [book.text[block.body : block.end], *(one.wording for one in book.passages_in(block.body, block.end))]
    return Entry(division.chapter, division.number, tuple(dict.fromkeys(map(_digest, texts))))


def without_remarks(text: str) -> str:
    """Returns a book's text without our remarks. Words that a person has added to one stay in a remark."""

    def rest(remark: re.Match[str]) -> str:
        added = _ENTRY.sub("", remark[1]).lstrip()
        return f"\\rem {added}" if added else ""

    return _REMARK.sub(rest, text)


class Drafts:
    """What the remarks of a book's text say."""

    def __init__(self, text: str) -> None:
        found = (entry for remark in _REMARK.findall(text) for entry in _ENTRY.findall(remark))
        self.entries = [Entry(int(chapter), verse, tuple(digests.split(","))) for chapter, verse, digests in found]
        self._whole = {(entry.chapter, entry.verse, entry.digests[0]) for entry in self.entries}
        # A draft stays one if it is moved to another verse, so only the chapter counts here.
        self._wordings = {(entry.chapter, digest) for entry in self.entries for digest in entry.digests}

    def has_wording(self, chapter: int, wording: str) -> bool:
        return bool(self.entries) and (chapter, _digest(wording)) in self._wordings

    def is_untouched(self, book: Book, division: Division, block: Block) -> bool:
        return (division.chapter, division.number, _digest(book.text[block.body : block.end])) in self._whole

    def still_true(self, book: Book, blocks: Iterable[tuple[Division, Block]]) -> list[Entry]:
        """Returns the entries that fit some wording of those blocks."""
        present = {(one.chapter, digest) for one, block in blocks for digest in entry_of(book, one, block).digests}
        return [one for one in self.entries if any((one.chapter, digest) in present for digest in one.digests)]


def _places_for_remarks(book: Book) -> dict[int, int]:
    """Returns where each chapter's remark can stand: before a paragraph, since a remark runs up to the next one."""
    places: dict[int, int] = {}
    for division, following in zip(book.divisions, book.divisions[1:]):
        first = next((paragraph for paragraph in following.lead if paragraph.marker != "cp"), None)
        if division.marker == "c" and first and first.marker != "nb":  # \nb goes on with the paragraph before it
            places.setdefault(division.chapter, first.start)
    return places


def remark_edits(book: Book, entries: Sequence[Entry], line_end: str) -> list[Edit]:
    """Returns the edits that put the entries into a book that has no remarks of ours."""
    opening = book.divisions[0]
    among_titles = next((one for one in opening.lead if one.marker not in ("usfm", "ide")), opening).start
    places = _places_for_remarks(book)
    by_place: dict[int, list[Entry]] = defaultdict(list)
    for entry in dict.fromkeys(entries):
        is_title = entry.verse == "0" and entry.chapter == opening.chapter
        by_place[among_titles if is_title else places.get(entry.chapter, among_titles)].append(entry)
    return [(place, place, f"\\rem {_OPENING} {' '.join(map(str, own))}{line_end}") for place, own in by_place.items()]
