"""A CSV or TSV file, or one of JSON records. Neither has a way to mark a draft."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from torch_smt.formats.documents.document import Document, Draft, Gap, SavedText, spliced
from torch_smt.formats.layout import SAMPLE_ROWS, Layout
from torch_smt.formats.records import DECODER, JSON_ARRAY, Fields, array_values, field_text, fields_of, line_values
from torch_smt.formats.rows import QUOTED, Row, quotes_cells, table_rows
from torch_smt.formats.tables import open_table
from torch_smt.runtime.errors import require
from torch_smt.text.cells import guarded, json_line, one_line, quoted, unguarded

Span = tuple[int, int]
_FILLER = re.compile(r"[\s,:]*")


class TableDocument(Document):
    def __init__(self, saved: SavedText, layout: Layout, separator: str | None) -> None:
        super().__init__(saved, layout)
        lines = saved.lines(layout.name)
        parsed, self._separator = table_rows(lines, layout, separator)
        rows = list(parsed)
        self._rows = {row[0]: (row, after[0] - 1) for row, after in pairwise([*rows, (len(lines) + 1, [])])}
        self._quotes = self._separator != "\t" or bool(quotes_cells(lines[:SAMPLE_ROWS]))
        self._cell = re.compile(
            rf"(?: *{QUOTED.pattern} *(?={re.escape(self._separator)}|\Z)|[^{re.escape(self._separator)}]*)"
        )
        table, self._places = open_table(iter(rows), layout, self._separator), list[tuple[list[Span], int, bool]]()
        self._new_title = table.header if table.choice.tgt == table.width else None
        for line, cells in table.rows:
            src, tgt = table.choice.places([*cells, ""]) or (0, 0)
            if cells[src] and not [*cells, ""][tgt]:
                spans = self._spans(self._rows[line][0])
                raw = saved.text[slice(*spans[src])].strip(" ")
                is_quoted = raw != cells[src] and bool(QUOTED.fullmatch(raw))
                text = raw[1:-1].replace('""', '"') if is_quoted else cells[src]
                self._places.append((spans, tgt, is_quoted))
                self.gaps.append(Gap(line, unguarded(text) if is_quoted and self._separator != "\t" else text))

    def _spans(self, row: Row) -> list[Span]:
        (start, end), spans = self.saved.span(row[0], self._rows[row[0]][1]), list[Span]()
        is_plain = self.saved.text.count(self._separator, start, end) == len(row[1]) - 1
        while start <= end:
            cell = None if is_plain else self._cell.match(self.saved.text, start, end)
            stop = cell.end() if cell else self.saved.text.find(self._separator, start, end)
            spans.append((start, end if stop < 0 else stop))
            start = spans[-1][1] + 1
        return spans

    def _edit(self, spans: Sequence[Span], column: int, text: str, is_quoted: bool) -> tuple[int, int, str]:
        text = text if self._separator == "\t" else guarded(text)
        is_unsafe = any(mark in text for mark in (self._separator, '"', "\n", "\r"))
        cell = quoted(text) if is_quoted or (self._quotes and is_unsafe) else one_line(text)
        if column < len(spans):
            return *spans[column], cell
        return spans[-1][1], spans[-1][1], self._separator * (column + 1 - len(spans)) + cell

    def filled(self, drafts: Sequence[Draft]) -> bytes:
        edits = [
            self._edit(spans, column, draft.text, is_quoted)
            for (spans, column, is_quoted), draft in zip(self._places, drafts)
        ]
        if self._new_title:
            title = (self.layout.asked[1] if self.layout.found[0] else None) or "target"
            edits.append(self._edit(self._spans(self._new_title), len(self._new_title[1]), title, False))
        return self.saved.encoded(spliced(self.saved.text, edits), self.layout.name)


def _members(text: str, start: int) -> tuple[dict[str, Span], int]:
    """Each value's span in the object or list that opens there, by its key or number; and where the last ends."""
    spans, end = dict[str, Span](), start + 1

    def following(place: int) -> int:
        filler = _FILLER.match(text, place)
        return filler.end() if filler else place

    while text[place := following(end)] not in "]}":
        key, place = DECODER.raw_decode(text, place) if text[start] == "{" else (str(len(spans) + 1), place)
        spans[key] = following(place), (end := DECODER.raw_decode(text, following(place))[1])
    return spans, end


class RecordDocument(Document):
    def __init__(self, saved: SavedText, layout: Layout) -> None:
        super().__init__(saved, layout)
        values = list(self._values())
        records = [(line, fields_of(value, layout.at(line))) for line, value, _ in values]
        fields, self._places = (
            Fields.choose([record for record in records if record[1]][:SAMPLE_ROWS], layout),
            list[tuple[int, str]](),
        )
        for record, (_, value, start) in zip(records, values):
            names = fields.of(record, layout)
            if (
                names
                and field_text(record, names[0], layout).strip()
                and not field_text(record, names[1], layout).strip()
            ):
                if isinstance(value, dict) and record[1] is not value:
                    require(
                        record[1] is value["translation"], f"{layout.at(record[0])}: cannot fill in lists of languages"
                    )
                    start = _members(saved.text, start)[0]["translation"][0]
                self._places.append((start, names[1]))
                self.gaps.append(Gap(record[0], field_text(record, names[0], layout)))

    def _values(self) -> Iterator[tuple[int, Any, int]]:
        saved = self.saved
        if JSON_ARRAY.match(saved.text):
            yield from array_values([saved.text], self.layout)
            return
        for line, value in line_values(saved.lines(self.layout.name), self.layout):
            start, end = saved.span(line, line)
            yield line, value, end - len(saved.text[start:end].lstrip("\ufeff").lstrip())

    def filled(self, drafts: Sequence[Draft]) -> bytes:
        edits, text = [], self.saved.text
        for (start, name), draft in zip(self._places, drafts):
            spans, end = _members(text, start)
            opening = "" if name in spans else f", {json_line(name)}: " if text[start] == "{" else ", "
            edits.append((*spans.get(name, (end, end)), opening + json_line(draft.text)))
        return self.saved.encoded(spliced(text, edits), self.layout.name)
