"""Reading annotated sentences from JSON records and from CoNLL's columns."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

from torch_smt.formats.annotations import Annotated
from torch_smt.formats.labels import LABEL
from torch_smt.formats.layout import Layout
from torch_smt.formats.records import json_values
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath
from torch_smt.text.lines import display_name, read_lines
from torch_smt.text.vocabulary import split_tokens

_ANNOTATION_FIELDS = ("spans", "entities", "ner_tags", "labels", "label", "tags")
_JSON_START = re.compile(r'\s*(?:\[\s*)?\{\s*"')
_DOCUMENT_START = "-DOCSTART-"


@dataclass(frozen=True)
class AnnotationFile:
    format: str  # jsonl or conll
    sentences: list[Annotated]
    ids: list[Any]  # each record's field `id`, or None


def _annotated_record(record: Any) -> Annotated:
    require(isinstance(record, Mapping), "expected a JSON object")
    field = next((name for name in _ANNOTATION_FIELDS if isinstance(record.get(name), list)), None)
    require(field is not None, f"expected a list in one of the fields {', '.join(_ANNOTATION_FIELDS)}")
    require("text" in record or "tokens" in record, "expected the sentence in the field text or tokens")

    # Where a record has both forms of its sentence, labels belong to the tokens and spans to the text.
    annotations = record[field]
    has_labels = any(isinstance(item, str) for item in annotations)
    takes_tokens = "tokens" in record and (has_labels or "text" not in record)
    return Annotated.of(record["tokens" if takes_tokens else "text"], annotations)


def _read_records(text: str, lines: Sequence[str], layout: Layout) -> AnnotationFile:
    read = AnnotationFile("jsonl", [], [])
    for line, record in json_values(text, (f"{line}\n" for line in lines), layout):
        if not lines[line - 1].strip():
            continue
        try:
            read.sentences.append(_annotated_record(record))
        except SmtError as error:
            raise SmtError(f"{layout.at(line)}: {error}") from None
        read.ids.append(record.get("id"))
    return read


class _Row(NamedTuple):
    line: int
    cells: list[str]


def _cells(line: str) -> list[str]:
    """Where tabs part the cells, a token may hold spaces."""
    if "\t" in line.strip(" \t"):
        return [cell.strip(" ") for cell in line.strip(" \t").split("\t")]
    return split_tokens(line)


def _sentence_rows(lines: Sequence[str]) -> Iterator[list[_Row]]:
    """Yields the rows of each sentence. Empty lines part the sentences, and comments may stand before one."""
    for is_filled, block in groupby(enumerate(lines, 1), lambda numbered: bool(numbered[1].strip(" \t"))):
        if not is_filled:
            continue
        rows: list[_Row] = []
        for number, line in block:
            cells = _cells(line)
            is_comment = not rows and line.startswith("#") and not LABEL.fullmatch(cells[-1])
            if not is_comment and cells[0] != _DOCUMENT_START:
                rows.append(_Row(number, cells))
        if rows:
            yield rows


def _read_columns(lines: Sequence[str], layout: Layout) -> AnnotationFile:
    """A row has the token first and its label last, or else the token's number, the token and its label."""
    sentences = list(_sentence_rows(lines))
    is_numbered = all(
        len(row.cells) >= 3 and row.cells[0] == str(number) for rows in sentences for number, row in enumerate(rows, 1)
    )
    token_column, label_column = (1, 2) if is_numbered else (0, -1)
    annotated = []
    for rows in sentences:
        for line, cells in rows:
            if len(cells) < 2 or not LABEL.fullmatch(cells[label_column]):
                raise SmtError(f"{layout.at(line)}: expected a JSON record, or a token and a label such as O or B-PER")
        annotated.append(
            Annotated.of([row.cells[token_column] for row in rows], [row.cells[label_column] for row in rows])
        )
    return AnnotationFile("conll", annotated, [None] * len(annotated))


def read_annotations(path: FilePath, encoding: str | None = None) -> AnnotationFile:
    """Reads either kind of file, as its start shows."""
    lines = read_lines(path, encoding)
    layout = Layout(display_name(path))
    text = "\n".join(lines)
    if _JSON_START.match(text):
        return _read_records(text, lines, layout)
    return _read_columns(lines, layout)
