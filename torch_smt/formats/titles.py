"""What the titles of a table's columns say."""

import re
from collections.abc import Sequence

from torch_smt.formats.languages import language_code
from torch_smt.formats.layout import Layout

_SRC = r"src|source|original|input|msgid|term|word|text|sentence"
_TGT = r"tgt|trg|target|translation|translated|output|reference|msgstr"
_FILLER = r"text|sentence|segment|term|word|string|phrase|side"
_ROLES = [
    re.compile(rf"(?:{words})(?: ?(?:{_FILLER}))?|(?:{_FILLER}) ?{number}") for number, words in ((1, _SRC), (2, _TGT))
]
_LANGUAGE_ROLES = [
    re.compile(rf"(?:{words}) ?(?:lang|language|locale)(?: ?code)?|lang(?:uage)? ?(?:{words}|{number})")
    for number, words in ((1, "src|source|from"), (2, "tgt|trg|target|to"))
]
_AROUND_LANGUAGE = re.compile(rf"^(?:{_SRC}|{_TGT})[ _:-]*\(?|[ _(-]+(?:{_SRC}|{_TGT})\)?$|\)$", re.IGNORECASE)
_USUAL_PAIRS = (("src", "tgt"), ("src", "trg"), ("source", "target"), ("msgid", "msgstr"), ("input", "output"))
_BESIDE_TEXT = ("id", "key", "context", "comment", "comments", "notes", "location")
_LONGEST_TITLE = 60


class Titles:
    def __init__(self, cells: Sequence[str]) -> None:
        self.cells = cells
        short = [cell.strip() if len(cell) <= _LONGEST_TITLE else "" for cell in cells]
        codes = (language_code(title) or language_code(_AROUND_LANGUAGE.sub("", title)) for title in short)
        self.languages = {place: code for place, code in enumerate(codes) if code}
        self.plain = [re.sub(r"[\s_-]+", " ", title.partition("(")[0].lower()).strip() for title in short]
        self.roles, self.language_roles = (
            [[place for place, title in enumerate(self.plain) if role.fullmatch(title)] for role in roles]
            for roles in (_ROLES, _LANGUAGE_ROLES)
        )

    def go_together(self, src: int, tgt: int) -> bool:
        return (self.plain[src].partition(" ")[0], self.plain[tgt].partition(" ")[0]) in _USUAL_PAIRS


def is_header(cells: Sequence[str], layout: Layout) -> bool:
    named = [column.casefold() for column in layout.columns if isinstance(column, str)]
    if named:
        return set(named) <= {cell.strip().casefold() for cell in cells}
    if sum(0 < len(cell) <= _LONGEST_TITLE and cell.count(" ") < 5 and cell[-1] not in ".!?" for cell in cells) < 2:
        return False
    titles = Titles(cells)
    # `est` and `is` are words. No table names one language by two letters and the next by three.
    are_words = {len(cells[place]) for place in titles.languages} == {2, 3} and len(titles.languages) == 2
    languages = set() if are_words else set(titles.languages.values())
    roles = sum(any(place not in titles.languages for place in places) for places in titles.roles)
    is_beside = any(title in _BESIDE_TEXT for place, title in enumerate(titles.plain) if place not in titles.languages)
    return len(languages) + roles + (is_beside and layout.may_lack_tgt) > 1 or all(titles.language_roles)
