"""Reads workbooks through calamine, and Parquet and Arrow files through pyarrow."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

from torch_smt.formats.columns import Column
from torch_smt.formats.languages import OtherLanguage
from torch_smt.formats.layout import SAMPLE_ROWS, Layout
from torch_smt.formats.pair import Pair, unbroken
from torch_smt.formats.rows import Row
from torch_smt.formats.tables import Table, open_table, pairs_of_table
from torch_smt.formats.titles import is_header
from torch_smt.runtime.errors import SmtError, require
from torch_smt.text.lines import MAX_LINE_CHARACTERS

_MOST_UNPACKED_BYTES = 2**31
_MOST_COPIED_BYTES = 500_000_000
_MOST_CELLS = 50_000_000
_MOST_SPARSE_CELLS = 500_000
_SPARSE = 100
"""A sheet is sparse if it spans so many cells for each that is filled."""
_MOST_CELL_BYTES = 10 * MAX_LINE_CHARACTERS
"""No character takes more than ten bytes, even as a reference in XML."""
_BLOCK_BYTES = 2**22
_RECORDS_PER_BATCH = 512
_XLSX_CELL = re.compile(rb'<(?:\w+:)?c (?:[^<>]{0,100}? )?r="([A-Z]{1,3})(\d{1,10})"[^<>]{0,100}(?<!/)>')
_XLSX_SHARED_STRING = re.compile(rb"</(?:\w+:)?si>")
_XLSX_REFERENCE = re.compile(rb't="s"[^<>]{0,100}>\s{0,100}<(?:\w+:)?v>(\d{1,9})<')
_ODS_TAG = re.compile(rb"<(?:table:(table|table-row|table-cell|covered-table-cell)|text:(s))( [^<>]*|/)?>")
_ODS_REPEATS = re.compile(rb'(?:-repeated|text:c)="(\d{1,18})"')


def _too_long(where: object) -> SmtError:
    return SmtError(f"{where}: a cell is longer than {MAX_LINE_CHARACTERS:,} characters")


@dataclass
class _Extent:
    """How far a sheet's filled cells reach, and how many of them its file spells out."""

    rows: int = 0
    columns: int = 0
    filled: int = 0
    copied_bytes: int = 0  # of text that the file holds once, and that many cells show

    def check(self, path: Path) -> None:
        require(self.copied_bytes <= _MOST_COPIED_BYTES, f"{path}: a sheet repeats its cells to over 500 MB of text")
        most = min(_MOST_CELLS, max(_MOST_SPARSE_CELLS, _SPARSE * self.filled))
        require(
            self.rows * self.columns <= most,
            f"{path}: a sheet spans over {most:,} cells, to row {self.rows:,} and column {self.columns:,}, "
            f"and {self.filled:,} are filled: delete the cells that lie far out",
        )


def _xml_blocks(archive: zipfile.ZipFile, name: str, path: Path) -> Iterator[bytes]:
    """Yields a member of the archive in blocks that cut no tag."""
    held = b""
    with archive.open(name) as stream:
        while block := stream.read(_BLOCK_BYTES):
            held += block
            cut = max(held.rfind(b"<"), 0)
            yield held[:cut]
            held = held[cut:]
            if len(held) > _MOST_CELL_BYTES:
                raise _too_long(path)
    yield held


def _shared_string_sizes(blocks: Iterator[bytes]) -> list[int]:
    """Returns the bytes of each string that an XLSX file holds once for all the cells that show it."""
    sizes = [0]
    for block in blocks:
        first, *others = map(len, _XLSX_SHARED_STRING.split(block))
        sizes[-1] += first
        sizes += others
    return sizes


def _check_xlsx_sheet(blocks: Iterator[bytes], shared_sizes: Sequence[int], path: Path) -> None:
    extent = _Extent()
    for block in blocks:
        cells = _XLSX_CELL.findall(block)
        if cells:
            letters, numbers = zip(*cells)
            last_column = max(set(letters), key=lambda column: (len(column), column))
            width = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(last_column)))
            extent.columns = max(extent.columns, width)
            extent.rows = max(extent.rows, *map(int, numbers))
            extent.filled += len(cells)
        references = map(int, _XLSX_REFERENCE.findall(block))
        extent.copied_bytes += sum(shared_sizes[number] for number in references if number < len(shared_sizes))
    extent.copied_bytes -= sum(shared_sizes)
    extent.check(path)


def _check_ods_sheets(blocks: Iterator[bytes], path: Path) -> None:
    """An ODS file gives no cell's place, but says how often each row and each cell is repeated."""
    extent = _Extent()
    row = column = 0
    row_repeats = 1
    copies = 0  # of the filled cell that is open, besides itself
    for block in blocks:
        done = 0
        for match in _ODS_TAG.finditer(block):
            tag, is_space, attributes = match.groups(b"")
            extent.copied_bytes += copies * (match.start() - done)
            done = match.end()
            repeats = _ODS_REPEATS.search(attributes)
            count = int(repeats[1]) if repeats else 1
            if is_space:
                if count > MAX_LINE_CHARACTERS:
                    raise _too_long(path)
                extent.copied_bytes += (copies + 1) * count
                continue
            copies = 0
            if tag == b"table":
                extent.check(path)
                extent = _Extent()
                row = 0
            elif tag == b"table-row":
                row += count
                row_repeats = count
                column = 0
            else:
                column += count
                if b"office:" in attributes or b"formula" in attributes or not attributes.endswith(b"/"):
                    extent.rows = row
                    extent.columns = max(extent.columns, column)
                    extent.filled += 1
                    copies = row_repeats * count - 1
        extent.copied_bytes += copies * (len(block) - done)
    extent.check(path)


def _check_size(path: Path) -> None:
    """calamine holds a sheet as one dense block, and a failure to allocate it would end the process."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        require(unpacked <= _MOST_UNPACKED_BYTES, f"{path}: unpacks to over 2 GB")
        shared = (name for name in archive.namelist() if name.startswith("xl/sharedStrings"))
        shared_sizes = _shared_string_sizes(chain.from_iterable(_xml_blocks(archive, name, path) for name in shared))
        for name in archive.namelist():
            if name == "content.xml":
                _check_ods_sheets(_xml_blocks(archive, name, path), path)
            elif name.startswith("xl/worksheets/"):
                _check_xlsx_sheet(_xml_blocks(archive, name, path), shared_sizes, path)


def _visible_sheets(path: Path) -> dict[str, list[list[Any]]]:
    """Returns the values of each visible sheet that has any, by its name."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        if zipfile.is_zipfile(path):
            _check_size(path)
        with path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        sheets = map(book.get_sheet_by_name, names)
        return {sheet.name: sheet.to_python(skip_empty_area=False) for sheet in sheets if sheet.height}
    except (SmtError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        cause = "not a workbook that can be read: is it damaged, or locked by a password?"
        raise SmtError(f"{path}: {cause} ({error})") from None


def _cell_text(value: Any) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else unbroken(str(value))


def _sheet_rows(values: list[list[Any]], layout: Layout) -> Iterator[Row]:
    for number, row in enumerate(values, 1):
        cells = list(map(_cell_text, row))
        if max(map(len, cells)) > MAX_LINE_CHARACTERS:
            raise _too_long(layout.at(number))
        yield number, cells


def _looks_like_pairs(values: list[list[Any]], layout: Layout, needs_sentences: bool) -> bool:
    """Says whether a sheet has a header, or two columns of text that fit each other."""
    rows = [list(map(_cell_text, row)) for row in values[:SAMPLE_ROWS]]
    if any(is_header(cells, layout) for cells in rows[:10]):
        return True
    columns = [Column(place, "", rows) for place in range(len(rows[0]))]
    texts = [column for column in columns if (column.holds_sentences if needs_sentences else column.is_text)]
    return any(first.fits(second) for first, second in pairwise(texts))


def workbook_pairs(path: Path, layout: Layout) -> Iterator[Pair]:
    """Reads every visible sheet that holds pairs. The first that names its languages sets the direction."""
    sheets = _visible_sheets(path)
    if len(sheets) > 1:
        has_header = any(is_header(list(map(_cell_text, row)), layout) for rows in sheets.values() for row in rows[:10])
        chosen = {name: rows for name, rows in sheets.items() if _looks_like_pairs(rows, layout, has_header)}
        if chosen and len(chosen) < len(sheets):
            layout.say(
                f"{path}: no pairs are on the sheet(s) {', '.join(name for name in sheets if name not in chosen)}"
            )
        sheets = chosen or sheets

    tables: list[tuple[Table, Layout]] = []
    refusals = []
    for name, values in sheets.items():
        own = replace(layout, name=f"{layout.name}, sheet {name}" if len(sheets) > 1 else layout.name)
        own.asked = layout.languages
        try:
            tables.append((open_table(_sheet_rows(values, own), own, "\t"), own))
        except OtherLanguage as error:
            if not all(layout.asked):
                raise SmtError(f"{error}; choose among the sheets' languages with --src-lang and --tgt-lang") from None
            refusals.append(error)
        else:
            layout.found = own.found if not any(layout.found) else layout.found
    if refusals and not tables:
        raise refusals[0]
    if len({table.header is None for table, _ in tables}) > 1:
        untitled = next(own.name for table, own in tables if table.header is None)
        raise SmtError(f"{untitled}: has no header, as the other sheets do: give it one, or hide the sheet")
    return chain.from_iterable(pairs_of_table(table, own) for table, own in tables)


def _is_plain(kind: Any) -> bool:
    """Says whether an Arrow type holds only text and numbers. Times and bytes are never part of a pair."""
    from pyarrow import types

    if types.is_dictionary(kind):
        return _is_plain(kind.value_type)
    if types.is_nested(kind):
        return all(_is_plain(kind.field(place).type) for place in range(kind.num_fields))
    return "string" in str(kind) or types.is_null(kind) or (types.is_primitive(kind) and not types.is_temporal(kind))


def _check_cells(values: Any, where: str) -> None:
    """Refuses an Arrow array that holds too long a text, before Python has made a copy of it."""
    from pyarrow import compute, types

    if types.is_dictionary(values.type):
        _check_cells(values.dictionary, where)
    elif types.is_struct(values.type):
        for field in values.flatten():
            _check_cells(field, where)
    elif types.is_list(values.type) or types.is_large_list(values.type):
        _check_cells(values.flatten(), where)
    elif types.is_string(values.type) or types.is_large_string(values.type):
        longest = compute.max(compute.utf8_length(values)).as_py()
        if longest and longest > MAX_LINE_CHARACTERS:
            raise _too_long(where)


def _parquet_batches(stream: Any, path: Path) -> Iterator[Any]:
    from pyarrow import parquet

    metadata = parquet.read_metadata(stream)
    schema = metadata.schema.to_arrow_schema()
    names = [field.name for field in schema if _is_plain(field.type)]
    texts = set()
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for column in map(group.column, range(group.num_columns)):
            if column.physical_type == "BYTE_ARRAY" and column.path_in_schema.partition(".")[0] in names:
                texts.add(column.path_in_schema)
                # Sentences are far shorter than 10 kB on average, so such a column must hold a giant cell.
                if column.total_uncompressed_size > max(2**28, 10_000 * column.num_values):
                    raise _too_long(path)
    # Read as a dictionary, a long cell that is repeated is unpacked only once.
    as_dictionaries = parquet.ParquetFile(stream, read_dictionary=sorted(texts))
    for batch in islice(as_dictionaries.iter_batches(_RECORDS_PER_BATCH, columns=names), 1):
        for values in batch.columns:
            _check_cells(values, str(path))
    return iter(parquet.ParquetFile(stream).iter_batches(_RECORDS_PER_BATCH, columns=names))


def arrow_records(path: Path, start: bytes) -> Iterator[tuple[int, Any]]:
    """Yields each row of a Parquet or Arrow file with its number. `start` is the file's first bytes."""
    try:
        import pyarrow
    except ImportError:
        raise SmtError(f"{path}: Parquet and Arrow files need pyarrow: pip install 'torch-smt[datasets]'") from None
    try:
        with path.open("rb") as stream:
            if start.startswith(b"PAR1"):
                batches = _parquet_batches(stream, path)
            elif start.startswith(b"ARROW1"):
                batches = pyarrow.ipc.open_file(stream).read_all().to_batches(_RECORDS_PER_BATCH)
            else:
                batches = pyarrow.ipc.open_stream(stream)
            done = 0
            for batch in batches:
                plain = batch.select([field.name for field in batch.schema if _is_plain(field.type)])
                for values in plain.columns:
                    _check_cells(values, f"{path}, rows {done + 1:,} to {done + len(plain):,}")
                yield from enumerate(plain.to_pylist(), done + 1)
                done += len(plain)
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise SmtError(f"{path}: the file is damaged or cut short ({str(error).splitlines()[0][:100]})") from None
