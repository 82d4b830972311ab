"""Fills in a CSV or TSV file or one of JSON records, or takes pairs out of one. `formats/marks.py` has the marks."""

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from torch_smt.formats.documents.document import Document, Draft, Edit, Gap, Remainder, SavedText, Span, spliced
from torch_smt.formats.layout import SAMPLE_ROWS, Layout, take_sample
from torch_smt.formats.marks import DRAFT_PREFIX, DRAFT_TITLE, UNNAMED_DRAFT_TITLE, unnamed_draft
from torch_smt.formats.records import (
    DECODER,
    JSON_ARRAY,
    Fields,
    Record,
    array_values,
    field_text,
    line_values,
    record_of,
)
from torch_smt.formats.rows import QUOTED, Row, quotes_cells, table_rows
from torch_smt.formats.tables import open_table, pair_of_row
from torch_smt.formats.titles import new_tgt_title
from torch_smt.runtime.errors import require
from torch_smt.text.cells import guarded, json_line, one_line, quoted, unguarded

_BETWEEN_VALUES = re.compile(r"[\s,:]*")
_PAST_THE_END = 2**62


class _TableText:
    """A table, and where its rows and cells lie in the text."""

    def __init__(self, saved: SavedText, layout: Layout, separator: str | None) -> None:
        self.saved = saved
        rows, self.separator = table_rows(saved.lines(layout.name), layout, separator)
        self._extents: dict[int, tuple[int, int]] = {}  # each row's last line and number of cells, by its first line
        self.table = open_table(self._measured(rows), layout, self.separator)
        self.quotes = self.separator != "\t" or bool(quotes_cells(list(islice(saved.lines(""), SAMPLE_ROWS))))
        mark = re.escape(self.separator)
        self._cell = re.compile(rf" *{QUOTED.pattern} *(?={mark}|\Z)|[^{mark}]*")

    def _measured(self, rows: Iterator[Row]) -> Iterator[Row]:
        row = next(rows, None)
        while row:
            following = next(rows, None)
            self._extents[row[0]] = following[0] - 1 if following else _PAST_THE_END, len(row[1])
            yield row
            row = following

    def whole_row(self, line: int) -> Span:
        return self.saved.whole_lines(line, self._extents[line][0])

    def cell_spans(self, line: int) -> list[Span]:
        text = self.saved.text
        last, count = self._extents[line]
        start, end = self.saved.span(line, last)
        is_plain = text.count(self.separator, start, end) == count - 1  # so no cell holds the separator
        spans = []
        while start <= end:
            cell = None if is_plain else self._cell.match(text, start, end)
            stop = cell.end() if cell else text.find(self.separator, start, end)
            if stop < 0:
                stop = end
            spans.append((start, stop))
            start = stop + 1
        return spans

    def cell(self, text: str, is_quoted: bool = False) -> str:
        """Returns the text as it is written in a cell."""
        text = guarded(text.replace("\0", " "))
        is_unsafe = any(mark in text for mark in (self.separator, '"', "\n", "\r"))
        return quoted(text) if is_quoted or (self.quotes and is_unsafe) else one_line(text)

    def row_edits(self, line: int, cells: dict[int, str], width: int = 0) -> Iterator[Edit]:
        """Puts those cells in a row, by their places, and makes the row at least so wide."""
        spans = self.cell_spans(line)
        for place, cell in cells.items():
            if place < len(spans):
                yield *spans[place], cell
        end = spans[-1][1]
        yield end, end, "".join(self.separator + cells.get(place, "") for place in range(len(spans), width))


class _GapCell(NamedTuple):
    column: int
    is_quoted: bool  # as the row's src is


class TableDocument(Document):
    def __init__(self, saved: SavedText, layout: Layout, separator: str | None) -> None:
        super().__init__(saved, layout)
        self._text = _TableText(saved, layout, separator)
        self._filled_lines: list[int] = []  # those of the rows that are not empty
        self._places: list[_GapCell] = []
        table = self._text.table
        for line, cells in table.rows:
            if any(cells):
                self._filled_lines.append(line)
            places = table.choice.places(cells)
            if places and cells[places[0]] and not [*cells, ""][places[1]]:
                self._add_gap(line, cells, *places)

    def _add_gap(self, line: int, cells: list[str], src: int, tgt: int) -> None:
        written = self.saved.text[slice(*self._text.cell_spans(line)[src])].strip(" ")
        is_quoted = written != cells[src] and bool(QUOTED.fullmatch(written))
        # A quoted cell is taken from the text, where it still has its line breaks.
        text = unguarded(written[1:-1].replace('""', '"')) if is_quoted else cells[src]
        self._places.append(_GapCell(tgt, is_quoted))
        pair = pair_of_row(self._text.table, self.layout, line, cells)
        self.gaps.append(Gap(line, text, pair.context, id=pair.id))

    def _place_of_untitled_drafts(self) -> int | None:
        """Returns the column in which an earlier filling has put its marks, in a table with no header."""
        if DRAFT_PREFIX not in self.saved.text:
            return None
        for line in self._filled_lines:
            for place, (start, end) in enumerate(self._text.cell_spans(line)):
                if place > 1 and self.saved.text[start:end].lstrip(' "').startswith(DRAFT_PREFIX):
                    return place
        return None

    def _new_titles(self, titles: Sequence[str]) -> list[str]:
        """Returns the header with a title for the tgt if it has none, and last the title of the drafts' column."""
        choice = self._text.table.choice
        if choice.tgt >= len(titles):
            titles = [*titles, *[""] * (choice.tgt - len(titles)), new_tgt_title(titles, self.layout)]
        is_named = titles[choice.tgt] and not choice.declaring
        return [*titles, DRAFT_TITLE + titles[choice.tgt] if is_named else UNNAMED_DRAFT_TITLE]

    def filled(self, drafts: Sequence[Draft]) -> bytes:
        if not self.gaps:
            return self.saved.encoded(self.saved.text, self.layout.name)
        text, table = self._text, self._text.table

        # 1. Find or add the column for the drafts' marks.
        edits: list[Edit] = []
        is_named = False
        if table.header:
            line, old_titles = table.header
            titles = self._new_titles(old_titles)
            is_named = titles[-1] != UNNAMED_DRAFT_TITLE
            column = [title.lower() for title in titles].index(titles[-1].lower())
            is_quoted = self.saved.text[slice(*text.cell_spans(line)[0])].startswith('"')
            added = {place: text.cell(titles[place], is_quoted) for place in range(len(old_titles), len(titles))}
            width = max(column, table.choice.tgt) + 1
            edits += text.row_edits(line, added, width)
        else:
            column = self._place_of_untitled_drafts() or max(table.width, table.choice.tgt + 1)
            width = column + 1

        # 2. Put each draft in its gap and in that column, which the other rows get too.
        cells: dict[int, dict[int, str]] = {line: {} for line in self._filled_lines}
        for gap, place, draft in zip(self.gaps, self._places, drafts):
            mark = one_line(draft.text) if is_named else unnamed_draft(gap.text, one_line(draft.text))
            cells[gap.line][place.column] = text.cell(draft.text, place.is_quoted)
            cells[gap.line][column] = text.cell(mark if table.header else DRAFT_PREFIX + mark, place.is_quoted)
        for line, own in cells.items():
            edits += text.row_edits(line, own, width)
        return self.saved.encoded(spliced(self.saved.text, edits), self.layout.name)


def table_without(saved: SavedText, layout: Layout, separator: str | None, rows: Collection[int]) -> Remainder:
    """Takes out those rows. A row that has further languages loses only its tgt."""
    text = _TableText(saved, layout, separator)
    choice = text.table.choice
    edits: list[Edit] = []
    for row, (line, cells) in enumerate(text.table.rows):
        if row not in rows:
            continue
        if any(cells[place] for place in choice.others):
            edits += text.row_edits(line, {choice.tgt: ""})
        else:
            edits.append((*text.whole_row(line), ""))
    return Remainder(saved.encoded(spliced(saved.text, edits), layout.name), sorted(rows))


class _Container:
    """A JSON object or list in a text. A list's members are named by their numbers, from 1."""

    def __init__(self, text: str, start: int) -> None:
        self.is_list = text[start] == "["
        self.spans: dict[str, Span] = {}  # of the values
        self._end = start + 1  # of the last value
        place = self._skip(text, self._end)
        while text[place] not in "]}":
            name = str(len(self.spans) + 1)
            if not self.is_list:
                name, place = DECODER.raw_decode(text, place)
                place = self._skip(text, place)
            self._end = DECODER.raw_decode(text, place)[1]
            self.spans[name] = place, self._end
            place = self._skip(text, self._end)

    @staticmethod
    def _skip(text: str, place: int) -> int:
        between = _BETWEEN_VALUES.match(text, place)
        return between.end() if between else place

    def with_member(self, name: str, value: str) -> Edit:
        if name in self.spans:
            return *self.spans[name], json_line(value)
        if not self.is_list:
            return self._end, self._end, f", {json_line(name)}: {json_line(value)}"
        lacking = int(name) - len(self.spans) - 1 if name.isdigit() else 0
        return self._end, self._end, ", null" * lacking + f", {json_line(value)}"


class _PlacedRecord(NamedTuple):
    record: Record
    value: Any  # as the JSON has it
    start: int
    end: int


class _RecordText:
    """JSON records, and where they lie in the text."""

    def __init__(self, saved: SavedText, layout: Layout) -> None:
        self._saved = saved
        self._layout = layout
        self.is_array = bool(JSON_ARRAY.match(saved.text))
        sample = take_sample((placed.record for placed in self.records()), lambda record: record[1])
        self.fields = Fields(sample, layout)

    def records(self) -> Iterator[_PlacedRecord]:
        saved, layout = self._saved, self._layout
        if self.is_array:
            for item in array_values(saved.blocks(), layout):
                yield _PlacedRecord(record_of(item.line, item.value, layout), item.value, item.start, item.end)
            return
        for line, value in line_values(saved.lines(layout.name), layout):
            start, end = saved.span(line, line)
            start = end - len(saved.text[start:end].lstrip("\ufeff").lstrip())
            yield _PlacedRecord(record_of(line, value, layout), value, start, end)

    def holder_of_texts(self, placed: _PlacedRecord) -> _Container:
        """Returns the record itself, or the object under its `translation`."""
        outer = _Container(self._saved.text, placed.start)
        inner = placed.value.get("translation") if isinstance(placed.value, dict) else None
        if not isinstance(inner, dict):
            return outer
        where = self._layout.at(placed.record[0])
        require(not isinstance(inner.get("language"), list), f"{where}: cannot edit a record that lists its languages")
        return _Container(self._saved.text, outer.spans["translation"][0])


class RecordDocument(Document):
    def __init__(self, saved: SavedText, layout: Layout) -> None:
        super().__init__(saved, layout)
        self._text = _RecordText(saved, layout)
        self._places: list[tuple[_PlacedRecord, str]] = []  # each gap's record, and the name of its tgt
        for placed in self._text.records():
            names = self._text.fields.names_in(placed.record)
            if not names:
                continue
            src, tgt = (field_text(placed.record, name, layout) for name in names)
            if src.strip() and not tgt.strip():
                self._places.append((placed, names[1]))
                pair = self._text.fields.pair(placed.record)
                self.gaps.append(Gap(pair.line, src, pair.context, id=pair.id))

    def filled(self, drafts: Sequence[Draft]) -> bytes:
        edits = []
        for (placed, name), gap, draft in zip(self._places, self.gaps, drafts):
            edits.append(self._text.holder_of_texts(placed).with_member(name, draft.text))
            record = _Container(self.saved.text, placed.start)
            if record.is_list:
                was_filled = len(placed.value) > 2 and str(placed.value[-1]).startswith(DRAFT_PREFIX)
                last = str(len(placed.value)) if was_filled else "a further member"
                edits.append(record.with_member(last, DRAFT_PREFIX + unnamed_draft(gap.text, draft.text)))
            else:
                edits.append(record.with_member(DRAFT_TITLE + name, draft.text))
        return self.saved.encoded(spliced(self.saved.text, edits), self.layout.name)


def records_without(saved: SavedText, layout: Layout, rows: Collection[int]) -> Remainder:
    """Takes out those records. A record that has further languages loses only its tgt."""
    text = _RecordText(saved, layout)
    edits: list[Edit] = []
    previous_end = None  # of the record before
    first_start = None  # of the array's opening records, while they are all taken out
    has_kept = False
    for row, placed in enumerate(text.records()):
        line, fields = placed.record
        is_gone = row in rows
        names = text.fields.names_in(placed.record) if is_gone else None
        if names and any(fields.get(name) for name in text.fields.other_languages):
            edits.append(text.holder_of_texts(placed).with_member(names[1], ""))
            is_gone = False

        if not text.is_array:
            if is_gone:
                edits.append((*saved.whole_lines(line, line), ""))
        elif has_kept:
            # In an array a record goes with the comma before it, but the opening ones with the comma after them.
            if is_gone and previous_end:
                edits.append((previous_end, placed.end, ""))
        else:
            first_start = first_start or placed.start
            edits.append((first_start, placed.end if is_gone else placed.start, ""))
        has_kept = has_kept or not is_gone
        previous_end = placed.end
    return Remainder(saved.encoded(spliced(saved.text, edits), layout.name), sorted(rows))
