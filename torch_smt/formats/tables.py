"""Pairs from TSV, CSV and JSON lines."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

from torch_smt.formats.columns import choose_columns, is_header
from torch_smt.formats.layout import Layout, Pairs
from torch_smt.formats.rows import SAMPLE_LINES, Row, table_rows
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.progress import log

JSON_ARRAY = re.compile(r'\s*\[\s*(?:$|\{\s*(?:"|$)|\[\s*")')
_MOST_TITLE_ROWS = 10
_BREAKS = re.compile("\r?\n")
_SURROGATE = re.compile("[\ud800-\udfff]")


def _filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def opening_rows(sample: Sequence[Row], layout: Layout) -> tuple[int, list[str]]:
    """How many rows come before the pairs, and the header's cells if there is one."""
    full = [place for place, (_, cells) in enumerate(sample[:_MOST_TITLE_ROWS]) if _filled(cells) > 1]
    for place in full[:3] if layout.header is not False else ():
        # Rows above a header are titles if they are narrower than it, or set off from it by an empty row.
        sizes = [_filled(cells) for _, cells in sample[:place]]
        titled = all(size < _filled(sample[place][1]) for size in sizes) or not sizes[-1]
        if titled and (layout.header or is_header(sample[place][1], layout)):
            log.info(f"{layout.at(sample[place][0])}: taken as the header")
            return place + 1, sample[place][1]
    above = [cells for _, cells in sample[: full[0] if full else 0]]
    if any(map(any, above)) and (all(len(cells) < 2 for cells in above) or not any(above[-1])):
        log.warning(f"{layout.at(sample[0][0])}: taken as a title, and skipped")
        return len(above), []
    return 0, []


def table_pairs(lines: Iterable[str], layout: Layout, separator: str | None) -> Pairs:
    rows, separator = table_rows(lines, layout, separator)
    sample = list(islice(rows, SAMPLE_LINES))
    skipped, titles = opening_rows(sample, layout)
    filled = [(line, cells) for line, cells in sample[skipped:] if any(cells)]
    if not filled:
        yield from (("", "") for _ in chain(sample[skipped:], rows))
        return
    width = len(titles) or Counter(len(cells) for _, cells in filled).most_common(1)[0][0]
    between = {"\t": "tabs"}.get(separator, repr(separator))
    if width < 2 and not any(len(cells) > 1 for _, cells in filled):
        raise SmtError(f"{layout.at(filled[0][0])}: expected two columns, with a tab, ';' or ',' between")
    width = max(width, 2)
    where = layout.at(sample[skipped - 1][0]) if titles else layout.name
    src, tgt = choose_columns(titles, [cells[:width] for _, cells in filled], layout, where)
    short = []
    for line, cells in chain(sample[skipped:], rows):
        if any(cells[width:]):
            raise SmtError(
                f"{layout.at(line)}: {len(cells)} cells, where the table has {width}: quote text that holds {between}"
            )
        if len(cells) <= max(src, tgt):
            short += [line] if any(cells) else []
            cells = cells + [""] * width
        yield cells[src], cells[tgt]
    if short:
        log.warning(f"{layout.at(short[0])}: too few cells, so a side is empty ({len(short):,} such row(s))")


def _parsed(text: str, line: int, layout: Layout) -> Any:
    try:
        return json.loads(text, strict=False) if text.strip() else {}
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", "nested too deeply, or a number too long")
        where = layout.at(line + getattr(error, "lineno", 1) - 1)
        raise SmtError(
            f"{where}: expected one whole JSON record on each line, or one array of them ({cause})"
        ) from None


def _values(lines: Iterable[str], layout: Layout) -> Iterator[tuple[int, Any]]:
    """Each with its line. One array of records has to be read whole, and they all get its first line."""
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if number == 1 and JSON_ARRAY.match(line):
            yield from (
                (1, record) for record in _parsed("\n".join([line, *(rest for _, rest in numbered)]), 1, layout)
            )
        else:
            yield number, _parsed(line, number, layout)


def _records(lines: Iterable[str], layout: Layout) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, record in _values(lines, layout):
        if isinstance(record, list):
            record = {str(place): item for place, item in enumerate(record, 1)}
        require(isinstance(record, dict), f"{layout.at(number)}: expected a JSON object")
        inner = record.get("translation")
        if (
            isinstance(inner, dict)
            and isinstance(inner.get("language"), list)
            and isinstance(inner.get("translation"), list)
        ):
            inner = dict(zip(map(str, inner["language"]), inner["translation"]))
        yield number, inner if isinstance(inner, dict) else record


def json_pairs(lines: Iterable[str], layout: Layout) -> Pairs:
    """Flat records, or those of Hugging Face's datasets: {"translation": {"fr": ..., "en": ...}}."""
    records = _records(lines, layout)
    sample = list(islice(records, SAMPLE_LINES))
    # A first record that lacks a language must not turn the direction round.
    fullest = sorted((record for _, record in sample), key=len, reverse=True)
    names = list(
        dict.fromkeys(name for record in fullest for name, text in record.items() if isinstance(text, str | None))
    )
    first = next((number for number, record in sample if record), None)
    if first is None:
        yield from (("", "") for _ in sample)
        return
    require(len(names) > 1, f"{layout.at(first)}: expected a record with two fields of text")
    rows = [[str(record.get(name) or "") for name in names] for _, record in sample]
    chosen = [names[place] for place in choose_columns(names, rows, layout, layout.at(first))]
    for number, record in chain(sample, records):
        require(
            not record or any(name in record for name in chosen),
            f"{layout.at(number)}: has neither {' nor '.join(chosen)}",
        )
        sides = ["" if record.get(name) is None else record[name] for name in chosen]
        for name, text in zip(chosen, sides):
            if isinstance(text, list | dict) or _SURROGATE.search(str(text)):
                raise SmtError(f"{layout.at(number)}: the field {name!r} is not valid text")
        src, tgt = (_BREAKS.sub(" ", str(text)).strip(" \t") for text in sides)
        yield src, tgt
