"""The rows of workbooks, through calamine, and of Parquet and Arrow files, through pyarrow."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from torch_smt.formats.layout import Layout
from torch_smt.formats.originals import unbroken
from torch_smt.formats.rows import Row
from torch_smt.runtime.errors import SmtError, require

_MOST_UNPACKED, _MOST_CELLS = 2**31, 50_000_000
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^<>]{0,100}?\br="([A-Z]{1,3})(\d{1,10})"[^<>]{0,100}(?<!/)>')


def _check_size(path: Path) -> None:
    """calamine holds a sheet as one dense block, and a failure to allocate it would end the process."""
    with zipfile.ZipFile(path) as archive:
        require(
            sum(member.file_size for member in archive.infolist()) <= _MOST_UNPACKED, f"{path}: unpacks to over 2 GB"
        )
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
            letters, rows = set(), 0
            for cell in _FILLED_CELL.finditer(archive.read(name)):
                letters.add(cell[1])
                rows = max(rows, int(cell[2]))
            width = max(
                (sum((letter - 64) * 26**n for n, letter in enumerate(column[::-1])) for column in letters), default=0
            )
            require(
                rows * width <= _MOST_CELLS, f"{path}: a sheet spans over {_MOST_CELLS:,} cells: clear those far out"
            )


def _cell(value: Any) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else unbroken(str(value))


def workbook_rows(path: Path, layout: Layout) -> Iterator[Row]:
    """Of the first visible sheet with two columns."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        if zipfile.is_zipfile(path):
            _check_size(path)
        with path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        sheets = [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height]
        chosen = next((sheet for sheet in sheets if sheet.width > 1), sheets[0] if sheets else None)
        rows = chosen.to_python(skip_empty_area=False) if chosen else []
    except (SmtError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise SmtError(
            f"{path}: not a workbook that can be read: is it damaged, or locked by a password? ({error})"
        ) from None
    if chosen and len(sheets) > 1:
        others = ", ".join(sheet.name for sheet in sheets if sheet is not chosen)
        layout.say(f"{path}: reading the sheet {chosen.name}, and not {others}", warn=True)
    return ((number, list(map(_cell, row))) for number, row in enumerate(rows, 1))


def arrow_records(path: Path, start: bytes) -> Iterator[tuple[int, Any]]:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise SmtError(f"{path}: Parquet and Arrow files need pyarrow: pip install 'torch-smt[datasets]'") from None
    try:
        with path.open("rb") as stream:
            if start.startswith(b"PAR1"):
                batches = pyarrow.parquet.ParquetFile(stream).iter_batches(4096)
            elif start.startswith(b"ARROW1"):
                batches = pyarrow.ipc.open_file(stream).read_all().to_batches(4096)
            else:
                batches = pyarrow.ipc.open_stream(stream)
            yield from enumerate((record for batch in batches for record in batch.to_pylist()), 1)
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise SmtError(f"{path}: the file is damaged or cut short ({str(error).splitlines()[0][:100]})") from None
