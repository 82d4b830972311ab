"""The columns of a table, or the fields of a record, that name each pair and the document that it is from."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from torch_smt.formats.pair import Pair

ID_TITLE = "ref"
"""The title under which we write ids. `id` would also be the code of Indonesian."""
DOCUMENT_TITLE = "document"

VERSE = re.compile(r"((?:\d )?\S+ \d+)[:.]\d+[a-z]?(?:[-,]\d+[a-z]?)*(?:/\S+)?", re.ASCII)
"""Such as `1 John 3:16`, or `JHN 3:16/s1` for the heading before it. Its group is the chapter."""

_ID_TITLES = (
    re.compile("v?ref|verse(?: ?(?:id|ref))?"),
    re.compile("id|key|uid|uuid|guid|identifier"),
    re.compile("(?:pair|row|line|sentence|sent|segment|seg|string|unit|message|resource|text) ?(?:id|key)"),
    re.compile("reference|no|nr|number|idx|index|#"),
)
"""The likeliest come first."""
_DOCUMENT_TITLE = re.compile("(?:src )?(?:document|doc|article)(?: ?(?:id|name))?")
_LONGEST_ID = 200


def _words(title: str) -> str:
    return re.sub(r"[\s_-]+", " ", title.lower()).strip(" .")


def is_id_title(title: str) -> bool:
    """Says whether a column with that title may name a pair or its document."""
    return any(pattern.fullmatch(_words(title)) for pattern in (*_ID_TITLES, _DOCUMENT_TITLE))


def document_of(pair: Pair) -> str:
    """Returns the document that the pair's file gives it, or else the chapter of its verse, or else nothing."""
    verse = VERSE.fullmatch(pair.id)
    return pair.document or (verse[1] if verse else "")


@dataclass(frozen=True)
class IdColumns:
    """The places of those columns. An id has one place, or the three of a book, a chapter and a verse."""

    id: tuple[int, ...] = ()
    document: tuple[int, ...] = ()

    @classmethod
    def by_titles(cls, titles: Sequence[str], taken: Collection[int]) -> "IdColumns":
        """`taken` are the places of the columns that hold the text, in any language."""
        places = {_words(title): place for place, title in enumerate(titles) if place not in taken}
        documents = [place for words, place in places.items() if _DOCUMENT_TITLE.fullmatch(words)]
        if {"book", "chapter", "verse"} <= set(places):
            return cls((places["book"], places["chapter"], places["verse"]), tuple(documents[:1]))
        ids = [place for pattern in _ID_TITLES for words, place in places.items() if pattern.fullmatch(words)]
        if "chapter" in places and not documents:
            return cls(tuple(ids[:1]), tuple(places[words] for words in ("book", "chapter") if words in places))
        return cls(tuple(ids[:1]), tuple(documents[:1]))

    def __bool__(self) -> bool:
        return bool(self.id or self.document)

    def name(self, pair: Pair, cells: Sequence[str]) -> None:
        """Gives the pair the id and the document that its row has."""
        parts = [cells[place] for place in self.id]
        if all(parts):
            pair.id = ("{} {}:{}".format(*parts) if len(parts) == 3 else "".join(parts))[:_LONGEST_ID]
        pair.document = " ".join(cells[place] for place in self.document).strip()[-_LONGEST_ID:]
