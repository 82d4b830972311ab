"""Reads pairs from records: JSON lines, one JSON array, or the rows of a dataset."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

from torch_smt.formats.columns import MOST_COLUMNS, Choice, choose_columns
from torch_smt.formats.ids import ID_TITLE, IdColumns, is_id_title
from torch_smt.formats.layout import Layout, NotPairs, take_sample
from torch_smt.formats.marks import DRAFT_PREFIX, UNNAMED_DRAFT_TITLE, Marks, is_mark_title
from torch_smt.formats.pair import Pair, Standing, unbroken
from torch_smt.formats.titles import new_tgt_title
from torch_smt.runtime.errors import SmtError, require
from torch_smt.text.lines import MAX_LINE_CHARACTERS, split_lines

JSON_ARRAY = re.compile(r'\s*\[\s*(?:\]\s*$|$|\{\s*(?:["}]|$)|\[\s*")')
DECODER = json.JSONDecoder(strict=False)
_BLANKS = re.compile(r"\s*")
_SURROGATE = re.compile("[\ud800-\udfff]")

Record = tuple[int, Mapping[str, Any]]
"""The line where a record starts, and its fields."""


class ArrayValue(NamedTuple):
    line: int
    value: Any
    start: int  # in characters of the whole text
    end: int


def _not_json(error: Exception, where: str) -> SmtError:
    cause = getattr(error, "msg", "nested too deeply, or a number too long")
    return SmtError(f"{where}: expected one whole JSON record on each line, or one array of them ({cause})")


def line_values(lines: Iterable[str], layout: Layout) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(lines, 1):
        try:
            yield number, DECODER.decode(line) if line.strip() else {}
        except (ValueError, RecursionError) as error:
            raise _not_json(error, layout.at(number)) from None


class _ArrayReader:
    """Reads the values of one JSON array, and holds little more than one of them at a time."""

    def __init__(self, blocks: Iterable[str], layout: Layout) -> None:
        self._blocks = iter(blocks)
        self._layout = layout
        self._text = ""
        self._place = 0  # in `_text`
        self._passed = 0  # characters before `_text`
        self._line = 1

    def _move_to(self, place: int) -> None:
        self._line += self._text.count("\n", self._place, place)
        self._place = place

    def _next_character(self) -> str:
        """Moves past any blanks, and returns the character there, or nothing at the end of the text."""
        while True:
            while len(self._text) - self._place < 2 * MAX_LINE_CHARACTERS:
                block = next(self._blocks, None)
                if block is None:
                    break
                self._text = self._text[self._place :] + block
                self._passed += self._place
                self._place = 0
            blanks = _BLANKS.match(self._text, self._place)
            if not blanks or blanks.end() == self._place:
                return self._text[self._place : self._place + 1]
            self._move_to(blanks.end())

    def _expect(self, marks: str) -> str:
        mark = self._next_character()
        require(bool(mark), f"{self._layout.at(self._line)}: the JSON array is cut short")
        if mark not in marks:
            raise _not_json(json.JSONDecodeError("a comma is missing", "", 0), self._layout.at(self._line))
        self._move_to(self._place + 1)
        return mark

    def _value(self) -> ArrayValue:
        where = self._layout.at(self._line)
        too_long = f"{where}: a record is longer than {MAX_LINE_CHARACTERS:,} characters"
        require(bool(self._next_character()), f"{where}: the JSON array is cut short")
        try:
            value, end = DECODER.raw_decode(self._text, self._place)
        except (ValueError, RecursionError) as error:
            place = getattr(error, "pos", 0)
            runs_on = place - self._place > MAX_LINE_CHARACTERS or "Unterminated" in str(error)
            require(not (runs_on and len(self._text) - self._place > MAX_LINE_CHARACTERS), too_long)
            raise _not_json(error, self._layout.at(self._line + self._text.count("\n", self._place, place))) from None
        require(end - self._place <= MAX_LINE_CHARACTERS, too_long)
        found = ArrayValue(self._line, value, self._passed + self._place, self._passed + end)
        self._move_to(end)
        return found

    def values(self) -> Iterator[ArrayValue]:
        mark = self._expect("[")
        if self._next_character() == "]":
            mark = self._expect("]")
        while mark != "]":
            yield self._value()
            mark = self._expect(",]")
        if self._next_character():
            raise _not_json(json.JSONDecodeError("more follows the array", "", 0), self._layout.at(self._line))


def array_values(blocks: Iterable[str], layout: Layout) -> Iterator[ArrayValue]:
    return _ArrayReader(blocks, layout).values()


def json_values(start: str, blocks: Iterable[str], layout: Layout) -> Iterator[tuple[int, Any]]:
    """Yields each value with its line. `start` is the beginning of the text, which `blocks` hold whole."""
    if JSON_ARRAY.match(start):
        return ((item.line, item.value) for item in array_values(blocks, layout))
    return line_values(chain.from_iterable(split_lines(blocks, layout.name)), layout)


def record_of(line: int, value: Any, layout: Layout) -> Record:
    """Takes a flat object, a list, or one of Hugging Face's: {"translation": {"fr": ..., "en": ...}}."""
    if isinstance(value, list):
        fields = {str(place): item for place, item in enumerate(value, 1)}
        if len(value) > 2 and isinstance(value[-1], str) and value[-1].startswith(DRAFT_PREFIX):
            fields[UNNAMED_DRAFT_TITLE] = fields.pop(str(len(value))).removeprefix(DRAFT_PREFIX)
        return line, fields
    if not isinstance(value, dict | Mapping):
        raise NotPairs(f"{layout.at(line)}: expected a JSON object")
    inner = value.get("translation")
    if inner is None or not isinstance(inner, dict | Mapping):
        return line, value
    if isinstance(inner.get("language"), list) and isinstance(inner.get("translation"), list):
        inner = dict(zip(map(str, inner["language"]), inner["translation"]))
    if len(value) == 1:
        return line, inner
    outer = {name: item for name, item in value.items() if is_mark_title(str(name)) or is_id_title(str(name))}
    if "id" in outer:  # among the languages, that name would be Indonesian's
        outer.setdefault(ID_TITLE, outer.pop("id"))
    return line, {**inner, **outer}


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and not math.isfinite(value))


def field_text(record: Record, name: str, layout: Layout) -> str:
    line, fields = record
    value = fields.get(name)
    if isinstance(value, str) and (value.isascii() or not _SURROGATE.search(value)):
        return value
    if isinstance(value, int | float | None):
        return "" if _is_missing(value) else str(value)
    raise SmtError(f"{layout.at(line)}: the field {name!r} is not valid text")


@lru_cache(maxsize=256)
def _marks_among(
    names: tuple[str, ...], src: str, tgt: str, other_texts: tuple[str, ...]
) -> tuple[list[str], Marks, IdColumns]:
    """Returns the names of a record's fields, with src and tgt first, and the marks and the ids among them."""
    ordered = [src, tgt, *(name for name in names if name not in (src, tgt, *other_texts))]
    titles = list(map(str, ordered))
    return ordered, Marks(titles), IdColumns.by_titles(titles, taken=(0, 1))


class Fields:
    """The fields that hold the pair, as a sample of the records shows them."""

    def __init__(self, sample: Sequence[Record], layout: Layout) -> None:
        self._layout = layout
        self._names = ["", ""]  # the last is for a tgt that the records are yet to get
        self._choice = Choice(0, 1)
        self._other_texts: tuple[str, ...] = ()  # the fields that are named as ids may be, and hold translations
        filled = [fields for _, fields in sample if fields]
        if not filled:
            return
        # The fullest records give the order, so that a first one that lacks a language cannot turn the direction.
        fullest = sorted(filled, key=len, reverse=True)
        texts = (
            name for fields in fullest for name, text in fields.items() if isinstance(text, str) or _is_missing(text)
        )
        names = [name for name in dict.fromkeys(texts) if name != UNNAMED_DRAFT_TITLE][:MOST_COLUMNS]
        where = layout.at(next(line for line, fields in sample if fields))
        if len(names) < (1 if layout.may_lack_tgt else 2):
            raise NotPairs(f"{where}: expected a record with two fields of text")
        rows = [[text if isinstance(text := fields.get(name), str) else "" for name in names] for fields in filled]
        titles = [] if names[0] == "1" and not layout.columns else list(map(str, names))
        self._choice = choose_columns(titles, rows, layout, where)
        self._names = [*names, new_tgt_title([str(name) for name in dict.fromkeys(chain(*filled))], layout)]
        self._other_texts = (*self.other_languages, "reference")

    @property
    def other_languages(self) -> list[str]:
        return [self._names[place] for place in self._choice.others]

    def names_in(self, record: Record) -> tuple[str, str] | None:
        """Returns the names of the record's src and tgt, or None if it is empty or in other languages."""
        line, fields = record
        cells = [str(fields.get(name) or "") for name in self._names] if self._choice.declaring else []
        places = self._choice.places(cells) if fields else None
        if not places:
            return None
        src, tgt = self._names[places[0]], self._names[places[1]]
        if src not in fields and tgt not in fields and not any(name in fields for name in self.other_languages):
            raise SmtError(f"{self._layout.at(line)}: has neither {src} nor {tgt}")
        return src, tgt

    def pair(self, record: Record) -> Pair:
        line, fields = record
        layout = self._layout
        names = self.names_in(record)
        if not names:
            return layout.pair(line, "", "", Standing.MISSING)
        src = unbroken(field_text(record, names[0], layout))
        tgt = unbroken(field_text(record, names[1], layout))
        if len(fields) > 2 or names[1] not in fields:
            ordered, marks, ids = _marks_among(tuple(fields), *names, self._other_texts)
            if marks or ids:
                cells = [src, tgt]
                cells += ["" if _is_missing(fields[name]) else unbroken(str(fields[name])) for name in ordered[2:]]
                pair = marks.pair(layout, line, cells, 0, 1)
                ids.name(pair, cells)
                return pair
        return layout.pair(line, src, tgt, Standing.UNMARKED)


def record_pairs(values: Iterable[tuple[int, Any]], layout: Layout) -> Iterator[Pair]:
    records = (record_of(line, value, layout) for line, value in values)
    sample = take_sample(records, lambda record: record[1])
    yield from map(Fields(sample, layout).pair, chain(sample, records))
