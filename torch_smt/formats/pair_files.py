"""One file of pairs: text, a workbook, a dataset, a compiled catalogue or an archive."""

import zipfile
from collections import defaultdict
from itertools import chain, zip_longest
from pathlib import Path, PurePosixPath

from torch_smt.formats.binary_tables import arrow_records, workbook_rows
from torch_smt.formats.catalogs import catalog_pairs
from torch_smt.formats.languages import choose_languages, language_code
from torch_smt.formats.layout import INPUT_FORMATS, SUFFIXES, Layout, Pairs
from torch_smt.formats.po_entries import MO_MAGIC, mo_entries
from torch_smt.formats.records import record_pairs
from torch_smt.formats.tables import table_pairs
from torch_smt.formats.text_files import text_pairs
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath, plain_suffix
from torch_smt.text.lines import read_line_blocks, text_blocks

_ZIP, _OLD_OFFICE, _ARROW = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", (b"PAR1\x15", b"ARROW1\0", b"\xff\xff\xff\xff")


def binary_start(path: FilePath) -> bytes:
    """The first bytes of a file in one of the formats that are not text; else none."""
    try:
        if path == "-" or not Path(path).is_file():
            return b""
        with Path(path).open("rb") as stream:
            start = stream.read(8)
    except OSError:  # the text reader says why
        return b""
    return start if start.startswith((_ZIP, _OLD_OFFICE, *_ARROW, *MO_MAGIC)) else b""


def _members_side_by_side(members: list[zipfile.Path], encoding: str | None) -> Pairs:
    sides = (chain.from_iterable(read_line_blocks(member, encoding)) for member in members)
    for number, (src, tgt) in enumerate(zip_longest(*sides), 1):
        if src is None or tgt is None:
            raise SmtError(
                f"{members[tgt is None]}: ends before line {number:,}, but {members[src is None].name} goes on"
            )
        yield src, tgt


def _archive_pairs(archive: zipfile.ZipFile, layout: Layout, encoding: str | None) -> Pairs:
    """OPUS has `NAME.de-en.de` beside `NAME.de-en.en`. Any other archive must hold one file of pairs."""
    names = [PurePosixPath(name) for name in archive.namelist() if not name.startswith("__MACOSX") and name[-1:] != "/"]
    by_stem: dict[str, list[PurePosixPath]] = defaultdict(list)
    for name in names:
        code = name.suffix[1:]
        if (
            code
            and name.suffix not in SUFFIXES
            and (language_code(code) or code in name.stem.rpartition(".")[2].split("-"))
        ):
            by_stem[str(name.parent / name.stem)].append(name)
    corpora = [(stem, files) for stem, files in by_stem.items() if len(files) > 1]
    if len(corpora) == 1:
        stem, files = corpora[0]
        files.sort(key=lambda name: stem.rpartition(".")[2].find(name.suffix[1:]))
        chosen = [
            files[place] for place in choose_languages([name.suffix[1:] for name in files], layout.asked, layout.name)
        ]
        layout.found = [name.suffix[1:] for name in chosen]
        layout.say(f"{layout.name}: src is {chosen[0]}, and tgt {chosen[1]}")
        return _members_side_by_side([zipfile.Path(archive, str(name)) for name in chosen], encoding)
    known = [name for name in names if plain_suffix(name) in SUFFIXES] or names
    listed = ", ".join(map(str, names[:6])) or "nothing"
    require(
        len(known) == 1,
        f"{layout.name}: expected two line-aligned files, or one of pairs, and found {listed}: unpack it",
    )
    layout.name = f"{layout.name}/{known[0]}"
    return text_pairs(text_blocks(zipfile.Path(archive, str(known[0])), encoding), layout, plain_suffix(known[0]))


def _binary_pairs(path: Path, start: bytes, layout: Layout, encoding: str | None) -> Pairs:
    if start[:4] in MO_MAGIC:
        yield from catalog_pairs(mo_entries(path.read_bytes(), layout), layout)
    elif start.startswith(_ARROW):
        yield from record_pairs(arrow_records(path, start), layout)
    elif start.startswith(_OLD_OFFICE):
        yield from table_pairs(workbook_rows(path, layout), layout)
    else:
        try:
            archive = zipfile.ZipFile(path)
        except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
            raise SmtError(f"{path}: the archive or workbook is damaged or cut short") from None
        with archive:
            is_workbook = bool({"[Content_Types].xml", "content.xml"} & {*archive.namelist()})
            yield from (
                table_pairs(workbook_rows(path, layout), layout)
                if is_workbook
                else _archive_pairs(archive, layout, encoding)
            )


def stream_pairs(path: FilePath, layout: Layout, encoding: str | None = None, format: str | None = None) -> Pairs:
    require(format in (None, *INPUT_FORMATS), f"the format must be one of {', '.join(INPUT_FORMATS)}, not {format!r}")
    require(len(layout.columns) in (0, 2), "columns takes two: src, then tgt")
    if start := binary_start(path):
        return _binary_pairs(Path(path), start, layout, encoding)
    return text_pairs(text_blocks(path, encoding), layout, plain_suffix(path), format)
