"""How a table or a JSON record says that a pair is a draft, or gives it another standing or a context.

A table has no mark for a draft, so a column titled `draft of X` holds each draft as it was written into the column X.
A cell that still equals it is a draft, and a corrected one is a person's. A table with no header has the same text
in a further cell, after `draft: `. Such a mark names no column, so it is held against both sides.
"""

import re
from collections.abc import Sequence

from torch_smt.formats.layout import Layout
from torch_smt.formats.pair import Pair, Standing, least_trusted
from torch_smt.text.vocabulary import normalize

DRAFT_TITLE = "draft of "
DRAFT_PREFIX = "draft: "
UNNAMED_DRAFT_TITLE = DRAFT_TITLE + "this row"
STANDING_TITLE = "standing"
CONTEXT_TITLE = "msgctxt"
PROBABILITY_TITLE = "probability"
_COPY = "(same as the source)"

_STATUS_TITLE = re.compile(rf"{STANDING_TITLE}|usage|state|(?:(.*)[ _-])?status(?: ?\((.*)\))?")
"""Its groups may name the column that the status is about, as in `fr status`."""
_FLAG_TITLES = {
    "fuzzy": {"true": Standing.DRAFT, "yes": Standing.DRAFT, "1": Standing.DRAFT},
    "forbidden": {"true": Standing.DRAFT, "yes": Standing.DRAFT, "1": Standing.DRAFT},
    "approved": {"false": Standing.UNREVIEWED, "no": Standing.UNREVIEWED, "0": Standing.UNREVIEWED},
}
_FORBIDDING = "deprecated|superseded|obsolete|forbidden|notrecommended|rejected|prohibited|donotuse|nonterm|banned"
_DRAFTING = "draft|fuzzy|n?mt$|mtsuggest|machinetranslat|autotranslat|pretranslat|needstranslation|(?:not|un)translated"
_STATUSES = {
    Standing.DRAFT: re.compile(f"{_FORBIDDING}|{_DRAFTING}"),
    Standing.UNREVIEWED: re.compile("(?:un|not)(?:reviewed|approved|confirmed)|needs|pending|proposed"),
    Standing.ALIGNED: re.compile("aligned"),
    Standing.APPROVED: re.compile("approved"),
}


def standing_of_status(status: str) -> Standing:
    """Returns what a status such as `Draft`, `needs review` or `deprecatedTerm-admn-sts` means."""
    letters = re.sub("[^a-z]", "", status[:100].lower().removeprefix("x-"))
    return next((standing for standing, words in _STATUSES.items() if words.match(letters)), Standing.UNMARKED)


def is_mark_title(title: str) -> bool:
    title = title.strip().lower()
    if title.startswith(DRAFT_TITLE) or title in (*_FLAG_TITLES, CONTEXT_TITLE, PROBABILITY_TITLE):
        return True
    return bool(_STATUS_TITLE.fullmatch(title[:100]))


def is_forbidding(note: str) -> bool:
    """Says whether a term list's note is no more than a status that forbids the term."""
    return bool(re.fullmatch(_FORBIDDING, re.sub("[^a-z]", "", note[:100].lower())))


def _is_same_text(first: str, second: str) -> bool:
    """Quotation marks do not count, since programs differ on whether they are a TSV cell's text."""
    return normalize(first).replace('"', "").split() == normalize(second).replace('"', "").split()


def unnamed_draft(src: str, draft: str) -> str:
    """Returns the mark for a draft that names no column. A copy's text would make the src pass for a draft too."""
    return _COPY if _is_same_text(src, draft) else draft


def take_untitled_drafts(cells: list[str]) -> list[str]:
    """Empties the cells that hold a draft in a row with no header, and returns those drafts."""
    drafts = []
    for place in range(2, len(cells)):
        if cells[place].startswith(DRAFT_PREFIX):
            drafts.append(cells[place].removeprefix(DRAFT_PREFIX))
            cells[place] = ""
    return drafts


class Marks:
    """The places of the columns that say something about each row's pair."""

    def __init__(self, titles: Sequence[str]) -> None:
        self._titles = [title.strip().lower() for title in titles]
        self._places = [place for place, title in enumerate(self._titles) if is_mark_title(title)]
        self._subjects: dict[int, int] = {}  # for a status of one column, that column's place
        for place in self._places:
            status = _STATUS_TITLE.fullmatch(self._titles[place])
            if status and (subject := status[1] or status[2]) in self._titles:
                self._subjects[place] = self._titles.index(subject)

    def __bool__(self) -> bool:
        return bool(self._places)

    def pair(
        self, layout: Layout, line: int, cells: Sequence[str], src: int, tgt: int, drafts: Sequence[str] = ()
    ) -> Pair:
        """Returns the pair in those two cells. `drafts` are any that name no column."""
        said: list[Standing] = []
        drafts_of = {src: list(drafts), tgt: list(drafts)}
        context = ""
        probability = None
        for place in self._places:
            title, cell = self._titles[place], cells[place]
            if not cell or place in (src, tgt):
                continue
            if title.startswith(DRAFT_TITLE):
                column = title.removeprefix(DRAFT_TITLE)
                for side in (src, tgt):
                    # If someone has renamed the column, its drafts are looked for on both sides.
                    if column not in self._titles or column == self._titles[side]:
                        drafts_of[side].append(cell)
            elif title == CONTEXT_TITLE:
                context = cell
            elif title == PROBABILITY_TITLE:
                if re.fullmatch(r"\d*[.,]?\d+(?:[eE]-\d+)?", cell):
                    probability = float(cell.replace(",", "."))
            elif title in _FLAG_TITLES:
                said.append(_FLAG_TITLES[title].get(cell.lower(), Standing.UNMARKED))
            elif self._subjects.get(place, src) in (src, tgt):
                said.append(standing_of_status(cell))

        if _COPY in drafts_of[tgt]:
            drafts_of[tgt].append(cells[src])
        drafted = [side for side in (src, tgt) if any(_is_same_text(cells[side], text) for text in drafts_of[side])]
        if drafted:
            said.append(Standing.DRAFT)
        standing = Standing.UNMARKED if probability is None else Standing.ALIGNED
        said = [one for one in said if one is not Standing.UNMARKED]
        if said:
            standing = least_trusted(*said)
        pair = layout.pair(line, cells[src], cells[tgt], standing, src_is_draft=drafted == [src])
        pair.context = context
        pair.probability = probability
        return pair
