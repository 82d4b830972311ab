"""What the titles of a table's columns say, and whether a row is made of titles."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from torch_smt.formats.languages import is_variety
from torch_smt.formats.layout import Layout
from torch_smt.formats.marks import is_mark_title
from torch_smt.formats.pair import Languages
from torch_smt.text.language_tags import is_common, is_registered, language_tag

SRC, TGT = 0, 1

_SRC_WORDS = "src|source|original|input|msgid|term|word|text|sentence"
_TGT_WORDS = "tgt|trg|target|translation|translated|output|reference|msgstr"
_FILLERS = "text|sentence|segment|term|word|string|phrase|side"
_ROLES = {
    SRC: re.compile(rf"(?:{_SRC_WORDS})(?: ?(?:{_FILLERS}))?|(?:{_FILLERS}) ?1"),
    TGT: re.compile(rf"(?:{_TGT_WORDS})(?: ?(?:{_FILLERS}))?|(?:{_FILLERS}) ?2"),
}
_DECLARATIONS = {
    SRC: re.compile("(?:src|source|from) ?(?:lang|language|locale)(?: ?code)?|lang(?:uage)? ?(?:src|source|from|1)"),
    TGT: re.compile(
        "(?:tgt|trg|target|to) ?(?:lang|language|locale)(?: ?code)?|lang(?:uage)? ?(?:tgt|trg|target|to|2)"
    ),
}
_ROLE_BESIDE_LANGUAGE = re.compile(
    rf"^(?:{_SRC_WORDS}|{_TGT_WORDS})[ _:(-]+|[ _(-]+(?:{_SRC_WORDS}|{_TGT_WORDS})$", re.IGNORECASE
)
_NOTES = re.compile(
    r"(?:.* )?(?:id|key|ref|verse|context|comments?|notes?|location|description|definition|def|url|file|line|problems)"
    r"|(?:(?:src|tgt) )?document|(?:src|tgt) place|chapter|vref|no|nr|kind|(?:.* )?examples?(?: .*)?"
)
_LONGEST_TITLE = 60


@dataclass(frozen=True)
class Title:
    text: str
    words: str  # in lower case, with single spaces, and without anything in brackets
    role: int | None  # the side that a title such as `source` names
    declares: int | None  # the side whose language a column such as `source_lang` gives for each row
    language: str | None  # the tag that it could be
    is_note: bool  # it names an id, a comment or the like

    @property
    def is_bare_code(self) -> bool:
        """Says whether it is two or three letters, which could as well be a word."""
        return bool(self.language) and len(self.text) <= 3

    def is_asked(self, asked: Languages) -> bool:
        return any(wanted and is_variety(wanted, self.language or "") for wanted in asked)

    def names_language(self, asked: Languages) -> bool:
        """Says whether it is a language on its own evidence. A rare code such as `the` needs a header around it."""
        if not self.language:
            return False
        if len(self.text) == 2 and self.language != self.words:  # a retired code, such as `in`
            return self.is_asked(asked) or self.words == "iw"
        has_no_vowel = self.is_bare_code and not re.search("[aeiouy]", self.words)
        return self.is_asked(asked) or is_common(self.language) or (has_no_vowel and is_registered(self.language))


def _side_named(patterns: dict[int, re.Pattern[str]], words: str) -> int | None:
    return next((side for side, pattern in patterns.items() if pattern.fullmatch(words)), None)


@lru_cache(maxsize=4096)
def read_title(cell: str) -> Title:
    text = cell.strip()
    if len(text) > _LONGEST_TITLE:
        return Title(text, "", None, None, None, False)
    words = re.sub(r"[\s_-]+", " ", text.partition("(")[0].lower()).strip()
    role = _side_named(_ROLES, words)
    declares = _side_named(_DECLARATIONS, words)
    # A role comes first: `src` is also a code for Sardinian.
    is_only_role = (role is not None and "(" not in text) or declares is not None
    without_role = _ROLE_BESIDE_LANGUAGE.sub("", text.removesuffix(")"))
    language = None
    if not is_only_role:
        language = language_tag(text if without_role == text.removesuffix(")") else without_role)
    is_note = bool(_NOTES.fullmatch(words)) or is_mark_title(text)
    return Title(text, words, role, declares, language, is_note)


def new_tgt_title(titles: Sequence[str], layout: Layout) -> str:
    """Returns a title for the tgt of a table that has no column for it yet, in the manner of the src's."""
    language = layout.asked[1]
    if not (layout.found[0] and language):
        return "tgt" if "src" in titles else "target"
    is_taken = language.lower() in (title.strip().lower() for title in titles)  # as `id` may be
    return f"tgt ({language})" if is_taken else language


def is_header(cells: Sequence[str], layout: Layout) -> bool:
    """Says whether a row has two titles that we know: languages, roles, or one of those beside an id or a note."""
    named = {column.casefold() for column in layout.columns if isinstance(column, str)}
    if named:
        return named <= {cell.strip().casefold() for cell in cells}
    titles = [read_title(cell) for cell in cells if 0 < len(cell) <= _LONGEST_TITLE and cell[-1] not in ".!?"]
    if {title.declares for title in titles} >= {SRC, TGT}:
        return True
    languages = [title for title in titles if title.names_language(layout.asked)]
    others = [title for title in titles if title not in languages]
    known = len({title.language for title in languages}) + len({title.role for title in others} - {None})
    if (layout.may_lack_tgt or len(titles) > 2) and any(title.is_note for title in others):
        known += 1
    return known >= 2
