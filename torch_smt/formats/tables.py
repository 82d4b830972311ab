"""Reads pairs from the rows of a table."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

from torch_smt.formats.columns import Choice, choose_columns
from torch_smt.formats.layout import Layout, NotPairs, take_sample
from torch_smt.formats.marks import PROBABILITY_TITLE, Marks, is_forbidding, standing_of_status, take_untitled_drafts
from torch_smt.formats.pair import Pair, Standing
from torch_smt.formats.rows import Row
from torch_smt.formats.titles import SRC, Title, is_header, read_title
from torch_smt.runtime.errors import SmtError

_MOST_TITLE_ROWS = 10
"""In a table with no header, more rows of one cell than this are pairs that lack a side."""
_PLAINLY_CODES = ("en", "ru", "uk", "ko", "ar", "eng", "deu", "ger", "fra", "fre", "spa", "rus", "kor", "zho")
"""These codes have a vowel, and yet are far more often a column's title than a word."""
_WORDS_TO_TELL = 5000
"""A column of so many words shows whether its title is one of its common words."""
_PROBABILITY = re.compile(r"0[.,]\d+|[01](?:[.,]0+)?")


def _count_filled(cells: Sequence[str | None]) -> int:
    return sum(map(bool, cells))


def _looks_like_word(title: Title) -> bool:
    return title.is_bare_code and bool(re.search("[aeiouy]", title.words)) and title.words not in _PLAINLY_CODES


def _could_be_word(title: Title, cells: Sequence[str]) -> bool:
    """Says whether a title such as `it` could be one of the words of the column under it."""
    words = re.findall(r"\b[^\W\d]+\b", " ".join(cells).lower())
    return _looks_like_word(title) and bool(words) and (len(words) < _WORDS_TO_TELL or title.words in words)


def is_plainly_header(cells: Sequence[str]) -> bool:
    """Says whether two titles are read as two languages, whatever stands under them."""
    titles = [read_title(cell) for cell in cells]
    if any(title.is_note or title.language != title.text for title in titles) or not is_header(cells, Layout("")):
        return False
    return not all(map(_looks_like_word, titles))


def _is_header_of(row: Row, below: Sequence[Row], layout: Layout) -> bool:
    """Says whether the row is the header of those below it. A row that could as well be a pair is refused."""
    line, cells = row
    if not is_header(cells, layout):
        return False
    titles = {place: read_title(cell) for place, cell in enumerate(cells) if cell}
    if any(isinstance(column, str) for column in layout.columns):
        return True
    codes = {place: title for place, title in titles.items() if title.names_language(layout.asked)}
    columns = {place: [under[place] for _, under in below if place < len(under) and under[place]] for place in codes}

    # In a table with no header whose rows declare their languages, the first row is like all the others.
    declaring = [place for place in codes if all(read_title(cell).language for cell in columns[place])]
    has_sentences = sum(" " in title.text and not title.language for title in titles.values()) >= 2
    if len(declaring) > 1 and any(cells[place] in columns[place] or has_sentences for place in declaring):
        return False

    if len(codes) != 2 or any(
        title.role is not None or title.is_note for title in titles.values() if not title.language
    ):
        return True
    if not all(_could_be_word(title, columns[place]) for place, title in codes.items()):
        return True
    if sum(title.is_asked(layout.asked) for title in codes.values()) == _count_filled(layout.asked) > 0:
        return True
    first, second = (title.text for title in codes.values())
    if layout.columns or len(first) != len(second):  # no table names one language by two letters and the next by three
        return False
    flags = "--header if they are languages, or --no-header"
    if layout.is_word_list:
        flags = f"--terms-columns or --dictionary-columns {first},{second} if they are languages, or else 1,2"
    raise SmtError(f"{layout.at(line)}: {first} and {second} could be languages or a pair of words: give {flags}")


def _find_header(sample: Sequence[Row], layout: Layout) -> int | None:
    """Returns the header's place among the first rows."""
    if layout.header is False:
        return None
    full = [place for place, (_, cells) in enumerate(sample) if _count_filled(cells) > 1]
    if not full and layout.may_lack_tgt:  # the table has one column so far
        first = next((place for place, (_, cells) in enumerate(sample) if any(cells)), None)
        title = read_title("" if first is None else sample[first][1][0])
        return first if layout.header or title.role == SRC or title.is_asked(layout.asked) else None
    for place in full[:3]:
        # The rows above a header are titles if they are narrower than it, or set off from it by an empty row.
        sizes = [_count_filled(cells) for _, cells in sample[:place]]
        is_under_titles = all(size < _count_filled(sample[place][1]) for size in sizes) or sizes[-1] == 0
        if is_under_titles and (layout.header or _is_header_of(sample[place], sample[place + 1 :], layout)):
            return place
    return None


def _count_title_rows(sample: Sequence[Row], layout: Layout) -> int:
    """Returns how many rows of one cell stand above the pairs of a table with no header."""
    opening = islice((place for place, (_, cells) in enumerate(sample) if any(cells)), _MOST_TITLE_ROWS)
    first_pair = next((place for place in opening if _count_filled(sample[place][1]) > 1), 0)
    above = [cells for _, cells in sample[:first_pair]]
    if layout.may_lack_tgt or not any(map(any, above)):
        return 0
    return first_pair if all(len(cells) < 2 for cells in above) or not any(above[-1]) else 0


def _first_allowed_terms(rows: Iterator[Row], titles: Sequence[str]) -> Iterator[Row]:
    """Moves each language's first term that is not forbidden into its first column.

    A term base from memoQ has a column for each synonym, all with the language's title, and a `Term_Info` after each.
    """
    synonyms: dict[str, list[int]] = {}
    for place in range(len(titles) - 1):
        if titles[place + 1] == "Term_Info":
            synonyms.setdefault(titles[place], []).append(place)
    for line, cells in rows:
        for places in synonyms.values():
            terms = [(cells[place], cells[place + 1].split(";")) for place in places]
            allowed = (term for term, flags in terms if Standing.DRAFT not in map(standing_of_status, flags))
            cells[places[0]] = next(filter(None, allowed), "")
        yield line, cells


@dataclass(frozen=True)
class Table:
    header: Row | None
    rows: Iterator[Row]  # those after the header, each at least `width` wide
    width: int
    choice: Choice
    marks: Marks
    untitled_drafts: dict[int, list[str]]  # by line, for the rows that have been read and not yet made into pairs


def _table_width(titles: Sequence[str], rows: Sequence[Row], layout: Layout, separator: str) -> int:
    if titles:
        return max(2, len(titles))
    widths = Counter(len(cells) for _, cells in rows)
    if not layout.may_lack_tgt and max(widths, default=2) < 2:
        raise NotPairs(f"{layout.at(rows[0][0])}: expected two columns, with a tab, ';' or ',' between")
    if layout.is_word_list:
        # After a comma or a space, a further cell could be part of an entry, and so is refused.
        return 2 if separator in (",", " ") else max([2, *widths])
    return max(2, max(widths, key=widths.__getitem__, default=2))


def _too_many_cells(row: Row, width: int, layout: Layout, separator: str) -> SmtError:
    line, cells = row
    between = {"\t": "tabs", " ": "spaces"}.get(separator, repr(separator))
    cause = f"{len(cells)} cells, where the table has {width}"
    if layout.is_word_list:
        cause = f"expected an entry and its translation, found {len(cells)} columns"
    return SmtError(f"{layout.at(line)}: {cause}: quote text that holds {between}")


def _has_probabilities(rows: Sequence[Row]) -> bool:
    """Says whether the third column holds probabilities, as an aligner's pairs and a glossary have."""
    thirds = [cells[2] if len(cells) > 2 else "" for _, cells in rows]
    return all(map(_PROBABILITY.fullmatch, thirds)) and any(len(cell) > 1 for cell in thirds)


def open_table(rows: Iterator[Row], layout: Layout, separator: str) -> Table:
    """Finds the header and the columns in the first rows."""
    sample = take_sample(rows, lambda row: any(row[1]))
    place = _find_header(sample, layout)
    header = None if place is None else sample[place]
    titles = header[1] if header else []
    skipped = _count_title_rows(sample, layout) if place is None else place + 1
    if skipped:
        layout.say(f"{layout.at(sample[skipped - 1][0])}: the pairs start after this {'header' if header else 'title'}")

    untitled_drafts: dict[int, list[str]] = {}
    filled = [(line, list(cells)) for line, cells in sample[skipped:] if any(cells)]
    if not header:
        for _, cells in filled:
            take_untitled_drafts(cells)
    width = _table_width(titles, filled, layout, separator)
    choice = Choice(0, 1)
    if filled:
        where = layout.at(header[0]) if header else layout.name
        choice = choose_columns(titles, [cells[:width] for _, cells in filled], layout, where)
    marks = Marks(titles)
    if not header and _has_probabilities(filled):
        marks = Marks(["", "", PROBABILITY_TITLE, *[""] * width])

    def checked_rows() -> Iterator[Row]:
        for line, cells in chain(sample[skipped:], rows):
            if not header and len(cells) > 2 and (drafts := take_untitled_drafts(cells)):
                untitled_drafts[line] = drafts
            if len(cells) > width and any(cells[width:]):
                raise _too_many_cells((line, cells), width, layout, separator)
            yield line, cells if len(cells) >= width else cells + [""] * (width - len(cells))

    checked = _first_allowed_terms(checked_rows(), titles) if "Term_Info" in titles else checked_rows()
    return Table(header, checked, width, choice, marks, untitled_drafts)


def _unnamed_pair(table: Table, layout: Layout, line: int, cells: list[str]) -> Pair:
    places = table.choice.places(cells)
    if not places:
        return layout.pair(line, "", "", Standing.MISSING)
    src, tgt = places
    if tgt == len(cells):
        cells = [*cells, ""]
    has_untitled_notes = layout.is_word_list and not table.header
    if has_untitled_notes and bool(cells[src]) != bool(cells[tgt]):
        raise SmtError(f"{layout.at(line)}: expected an entry and its translation, found 1 column")
    if has_untitled_notes and any(map(is_forbidding, cells[max(places) + 1 :])):
        return layout.pair(line, cells[src], cells[tgt], Standing.DRAFT)
    if table.untitled_drafts or table.marks:
        return table.marks.pair(layout, line, cells, src, tgt, table.untitled_drafts.pop(line, ()))
    return layout.pair(line, cells[src], cells[tgt], Standing.UNMARKED)


def pair_of_row(table: Table, layout: Layout, line: int, cells: list[str]) -> Pair:
    pair = _unnamed_pair(table, layout, line, cells)
    table.choice.ids.name(pair, cells)
    return pair


def pairs_of_table(table: Table, layout: Layout) -> Iterator[Pair]:
    src, tgt = table.choice.src, table.choice.tgt
    name, languages = layout.name, layout.languages
    says_more = table.marks or table.choice.declaring or table.choice.ids
    is_plain = not (says_more or layout.is_word_list or layout.may_lack_tgt)
    for line, cells in table.rows:
        # Most rows of a big corpus need none of the rules, which would slow them down.
        if is_plain and not table.untitled_drafts and cells[src] and cells[tgt]:
            yield Pair(cells[src], cells[tgt], line, name, languages)
        else:
            yield pair_of_row(table, layout, line, cells)


def table_pairs(rows: Iterator[Row], layout: Layout, separator: str = "\t") -> Iterator[Pair]:
    yield from pairs_of_table(open_table(rows, layout, separator), layout)
