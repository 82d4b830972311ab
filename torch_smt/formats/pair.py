"""The record of one pair, which every reader gives and every writer takes."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, NamedTuple

Languages = tuple[str | None, str | None]
"""The BCP 47 tags of src and tgt, or None where a language is not known."""


class Standing(Enum):
    """What a file says about how far a pair can be trusted.

    Attributes:
        APPROVED: a memory or a catalogue holds it as finished. It is learned and recalled.
        UNMARKED: the file says nothing, as plain text and most tables do. It is learned.
        UNREVIEWED: the file calls it unapproved. It is learned, and never recalled.
        ALIGNED: a program paired the two texts. It is learned.
        DRAFT: the file calls it a draft, or rejected. It is never learned.
        MISSING: a side has no text.
    """

    APPROVED = "approved"
    UNMARKED = "unmarked"
    UNREVIEWED = "unreviewed"
    ALIGNED = "aligned"
    DRAFT = "draft"
    MISSING = "missing"


class Origin(NamedTuple):
    """Where one side of an aligned pair starts."""

    document: str
    place: int


_BY_TRUST = (Standing.DRAFT, Standing.UNREVIEWED, Standing.ALIGNED, Standing.UNMARKED, Standing.APPROVED)
_DETAILS = ("draft", "context", "spellings", "forms", "plural_rule", "probability", "id", "document", "origins")


def least_trusted(*standings: Standing) -> Standing:
    return min(standings, key=_BY_TRUST.index)


@dataclass(slots=True)
class Pair:
    """One pair of a file, with all that the file says about it.

    Attributes:
        src: the text that gets translated, as one line with no inline codes.
        tgt: its translation. The side that is only a draft is empty, so that nothing can learn from it.
        line: where the pair starts in its file, from 1.
        file: the file's name.
        languages: the BCP 47 tags of src and tgt, or None where unknown.
        standing: its `Standing`.
        draft: the text of the side that is only a draft.
        context: its `msgctxt`.
        probability: how sure the program that paired the texts was, or None.
        id: what its file calls it, such as a verse's `MRK 1:2` or the cell of a table's id column.
        document: the name of the document that it is from, if its file says.
        origins: for a pair from `align_files`, the `document` and the `place` of its src, and those of its tgt.
    """

    src: str
    tgt: str
    line: int = 0
    file: str = ""
    languages: Languages = (None, None)
    standing: Standing = Standing.UNMARKED
    draft: str = ""
    context: str = ""
    probability: float | None = None
    spellings: Sequence[Sequence[str]] = ()  # (src, tgt) with their white space and codes, the most exact first
    forms: Sequence[str] = ()  # all the translations of a plural
    plural_rule: str = ""  # gettext's, which says what numbers each of those forms serves
    id: str = ""
    document: str = ""
    origins: Sequence[Origin] = ()

    @property
    def texts(self) -> tuple[str, str]:
        """The src and the tgt as the file has them, even if one is a draft."""
        if self.draft and self.tgt:
            return self.draft, self.tgt
        return self.src, self.draft or self.tgt

    def swapped(self) -> "Pair":
        """Returns the pair for the other direction, in which its plural forms have no meaning."""
        spellings = [spelling[::-1] for spelling in self.spellings]
        turned = replace(self, src=self.tgt, tgt=self.src, languages=self.languages[::-1])
        return replace(turned, spellings=spellings, forms=(), plural_rule="", origins=self.origins[::-1])

    def note(self) -> str:
        """Returns the standing and the details as one line, which can spill to disk. A plain pair's is empty."""
        is_named = self.context or self.id or self.document
        if is_named or self.draft or self.spellings or self.forms or self.probability is not None:
            details = {name: value for name in _DETAILS if (value := getattr(self, name)) or value == 0}
            return f"{self.standing.value} {json.dumps(details, ensure_ascii=False)}"
        return "" if self.standing in (Standing.UNMARKED, Standing.MISSING) else self.standing.value

    @classmethod
    def from_note(cls, src: str, tgt: str, note: str) -> "Pair":
        """Undoes `note`."""
        if not note:
            return cls(src, tgt, standing=Standing.UNMARKED if src and tgt else Standing.MISSING)
        standing, _, encoded = note.partition(" ")
        details: dict[str, Any] = json.loads(encoded) if encoded else {}
        if "origins" in details:
            details["origins"] = tuple(Origin(*origin) for origin in details["origins"])
        return cls(src, tgt, standing=Standing(standing), **details)


def unbroken(text: str) -> str:
    """Returns the text with a space for each line break and the blanks around it.

    The characters 0 and 4 count as line breaks, since they separate the strings of a compiled catalogue.
    """
    if text.isprintable():
        return text.strip(" ")
    for mark in "\r\0\4":
        text = text.replace(mark, "\n")
    lines = (line.strip(" \t") for line in text.split("\n"))
    return " ".join(line for line in lines if line)


def draft_digest(text: str) -> str:
    """Returns the checksum that is kept beside a draft in XML, and shows whether a person has changed the text."""
    return f"{zlib.crc32(' '.join(text.split()).encode()):08x}"
