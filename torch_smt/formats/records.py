"""Pairs from records: JSON lines, one JSON array, or the rows of a dataset."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

from torch_smt.formats.columns import Choice, choose_columns
from torch_smt.formats.layout import Layout, Pairs, take_sample
from torch_smt.formats.originals import unbroken
from torch_smt.runtime.errors import SmtError, require
from torch_smt.text.lines import MAX_LINE_CHARACTERS, split_lines

JSON_ARRAY = re.compile(r'\s*\[\s*(?:\]\s*$|$|\{\s*(?:["}]|$)|\[\s*")')
DECODER = json.JSONDecoder(strict=False)
_BLANKS = re.compile(r"\s*")
_SURROGATE = re.compile("[\ud800-\udfff]")
_MOST_FIELDS = 300

Record = tuple[int, Mapping[str, Any]]
"""Its line, and its fields."""


def _not_json(error: Exception, where: str) -> SmtError:
    cause = getattr(error, "msg", "nested too deeply, or a number too long")
    return SmtError(f"{where}: expected one whole JSON record on each line, or one array of them ({cause})")


def line_values(lines: Iterable[str], layout: Layout) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(lines, 1):
        try:
            yield number, DECODER.decode(line) if line.strip() else {}
        except (ValueError, RecursionError) as error:
            raise _not_json(error, layout.at(number)) from None


def array_values(blocks: Iterable[str], layout: Layout) -> Iterator[tuple[int, Any, int]]:
    """Each with its line and its first character, holding little more than one at a time."""
    blocks, text, place, passed, line, expected = iter(blocks), "", 0, 0, 1, "["
    while True:
        while len(text) - place < 2 * MAX_LINE_CHARACTERS and (block := next(blocks, None)) is not None:
            text, passed, place = text[place:] + block, passed + place, 0
        if place == len(text):
            require(not expected, f"{layout.at(line)}: the JSON array is cut short")
            return
        blanks = _BLANKS.match(text, place)
        end = blanks.end() if blanks else place
        if end == place and text[place] in "[,]" and text[place] in expected:
            end, expected = place + 1, {"[": "value or ]", ",": "value", "]": ""}[text[place]]
        elif end == place:
            try:
                if not expected.startswith("value"):
                    raise json.JSONDecodeError("a comma is missing" if expected else "more follows the array", "", 0)
                value, end = DECODER.raw_decode(text, place)
            except (ValueError, RecursionError) as error:
                raise _not_json(error, layout.at(line + text.count("\n", place, getattr(error, "pos", 0)))) from None
            require(
                end - place <= MAX_LINE_CHARACTERS,
                f"{layout.at(line)}: a record is longer than {MAX_LINE_CHARACTERS:,} characters",
            )
            yield line, value, passed + place
            expected = ",]"
        line, place = line + text.count("\n", place, end), end


def json_values(start: str, blocks: Iterable[str], layout: Layout) -> Iterator[tuple[int, Any]]:
    """`start` is the beginning of `blocks`."""
    if JSON_ARRAY.match(start):
        return ((line, value) for line, value, _ in array_values(blocks, layout))
    return line_values(chain.from_iterable(split_lines(blocks, layout.name)), layout)


def fields_of(value: Any, where: str) -> Mapping[str, Any]:
    """Of a flat record, a list, or one of Hugging Face's: {"translation": {"fr": ..., "en": ...}}."""
    if isinstance(value, list):
        return {str(place): item for place, item in enumerate(value, 1)}
    require(isinstance(value, Mapping), f"{where}: expected a JSON object")
    inner = value.get("translation")
    if isinstance(inner, Mapping) and all(isinstance(inner.get(name), list) for name in ("language", "translation")):
        return dict(zip(map(str, inner["language"]), inner["translation"]))
    return inner if isinstance(inner, Mapping) else value


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and not math.isfinite(value))


def field_text(record: Record, name: str, layout: Layout) -> str:
    value = record[1].get(name)
    if not isinstance(value, str | int | float | None) or _SURROGATE.search(str(value)):
        raise SmtError(f"{layout.at(record[0])}: the field {name!r} is not valid text")
    return "" if _is_missing(value) else str(value)


@dataclass(frozen=True)
class Fields:
    names: Sequence[str]  # the last is for a tgt that the records are yet to get
    choice: Choice

    @classmethod
    def choose(cls, sample: Sequence[Record], layout: Layout) -> "Fields":
        filled = [record for record in sample if record[1]]
        if not filled:
            return cls(["", ""], Choice(0, 1))
        # A first record that lacks a language must not turn the direction round.
        fullest = sorted((fields for _, fields in filled), key=len, reverse=True)
        texts = (
            name for fields in fullest for name, text in fields.items() if isinstance(text, str) or _is_missing(text)
        )
        names, where = list(dict.fromkeys(texts))[:_MOST_FIELDS], layout.at(filled[0][0])
        require(len(names) > 1 - layout.may_lack_tgt, f"{where}: expected a record with two fields of text")
        rows = [[text if isinstance(text := fields.get(name), str) else "" for name in names] for _, fields in filled]
        choice = choose_columns(list(map(str, names)), rows, layout, where)
        added = (layout.asked[1] if layout.found[0] else None) or ("tgt" if "src" in names else "target")
        return cls([*names, added], choice)

    def of(self, record: Record, layout: Layout) -> tuple[str, str] | None:
        """The names of its src and tgt; None if it is empty, or in other languages."""
        cells = [str(record[1].get(name) or "") for name in self.names] if self.choice.declaring else []
        places = self.choice.places(cells) if record[1] else None
        if not places:
            return None
        src, tgt = self.names[places[0]], self.names[places[1]]
        require(src in record[1] or tgt in record[1], f"{layout.at(record[0])}: has neither {src} nor {tgt}")
        return src, tgt


def record_pairs(values: Iterable[tuple[int, Any]], layout: Layout) -> Pairs:
    records = ((line, fields_of(value, layout.at(line))) for line, value in values)
    sample = take_sample(records, lambda record: record[1])
    fields = Fields.choose(sample, layout)
    for record in chain(sample, records):
        names = fields.of(record, layout)
        src, tgt = (unbroken(field_text(record, name, layout)) for name in names) if names else ("", "")
        yield src, tgt
