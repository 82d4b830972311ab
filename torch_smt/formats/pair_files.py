"""Reads one file of pairs: text, a workbook, a dataset, a compiled catalogue or an archive."""

import zipfile
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, zip_longest
from pathlib import Path, PurePosixPath

from torch_smt.formats.binary_tables import arrow_records, workbook_pairs
from torch_smt.formats.catalogs import catalog_pairs
from torch_smt.formats.languages import choose_languages
from torch_smt.formats.layout import INPUT_FORMATS, SUFFIXES, Layout, NotPairs, check_plain_input
from torch_smt.formats.pair import Pair, Standing
from torch_smt.formats.po_entries import MO_MAGIC, mo_entries
from torch_smt.formats.records import record_pairs
from torch_smt.formats.text_files import text_pairs
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath, plain_suffix
from torch_smt.text.language_tags import declared_tag, is_common, language_tag
from torch_smt.text.lines import read_line_blocks, text_blocks

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_ARROW = (b"PAR1\x15", b"ARROW1\0", b"\xff\xff\xff\xff")


def binary_start(path: FilePath) -> bytes:
    """Returns the first bytes of a file in one of the formats that are not text, and else none."""
    try:
        if path == "-" or not Path(path).is_file():
            return b""
        with Path(path).open("rb") as stream:
            start = stream.read(8)
    except OSError:  # the text reader says why
        return b""
    return start if start.startswith((_ZIP, _OLD_OFFICE, *_ARROW, *MO_MAGIC)) else b""


def _side_by_side(members: list[zipfile.Path], layout: Layout, encoding: str | None) -> Iterator[Pair]:
    sides = (chain.from_iterable(read_line_blocks(member, encoding)) for member in members)
    for number, (src, tgt) in enumerate(zip_longest(*sides), 1):
        if src is None or tgt is None:
            shorter, longer = members if src is None else members[::-1]
            raise SmtError(f"{shorter}: ends before line {number:,}, but {longer.name} goes on")
        yield layout.pair(number, src, tgt, Standing.UNMARKED)


def _is_side_of_corpus(name: PurePosixPath) -> bool:
    """Says whether the name ends in a language, as OPUS's `NAME.de-en.de` does."""
    code = name.suffix[1:]
    tag = language_tag(code)
    is_in_stem = code in name.stem.rpartition(".")[2].split("-")
    return bool(code) and name.suffix not in SUFFIXES and (is_in_stem or bool(tag and is_common(tag)))


def _archive_pairs(archive: zipfile.ZipFile, layout: Layout, encoding: str | None) -> Iterator[Pair]:
    """Reads an archive that holds one corpus in two line-aligned files, or one file of pairs."""
    names = [PurePosixPath(name) for name in archive.namelist() if not name.startswith("__MACOSX") and name[-1:] != "/"]
    by_stem: dict[PurePosixPath, list[PurePosixPath]] = defaultdict(list)
    for name in filter(_is_side_of_corpus, names):
        by_stem[name.with_suffix("")].append(name)
    corpora = [files for files in by_stem.values() if len(files) > 1]
    if len(corpora) == 1:
        files = sorted(corpora[0], key=lambda name: name.stem.rpartition(".")[2].find(name.suffix[1:]))
        tags = [declared_tag(name.suffix[1:]) or "" for name in files]
        src, tgt = choose_languages(tags, layout.asked, layout.name)
        layout.found = tags[src] or None, tags[tgt] or None
        layout.say(f"{layout.name}: src is {files[src]}, and tgt {files[tgt]}")
        return _side_by_side([zipfile.Path(archive, str(files[place])) for place in (src, tgt)], layout, encoding)

    known = [name for name in names if plain_suffix(name) in SUFFIXES] or names
    listed = ", ".join(map(str, names[:6])) or "nothing"
    cause = f"expected two line-aligned files, or one of pairs, and found {listed}: unpack it"
    if len(known) != 1:
        holds_pairs = bool(corpora) or any(plain_suffix(name) in SUFFIXES for name in names)
        raise (SmtError if holds_pairs else NotPairs)(f"{layout.name}: {cause}")
    layout.name = f"{layout.name}/{known[0]}"
    return text_pairs(text_blocks(zipfile.Path(archive, str(known[0])), encoding), layout, plain_suffix(known[0]))


def _zipped_pairs(path: Path, layout: Layout, encoding: str | None) -> Iterator[Pair]:
    try:
        archive = zipfile.ZipFile(path)
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        raise SmtError(f"{path}: the archive or workbook is damaged or cut short") from None
    with archive:
        if {"[Content_Types].xml", "content.xml"} & {*archive.namelist()}:
            yield from workbook_pairs(path, layout)
        else:
            yield from _archive_pairs(archive, layout, encoding)


def stream_pairs(
    path: FilePath, layout: Layout, encoding: str | None = None, format: str | None = None
) -> Iterator[Pair]:
    require(format in (None, *INPUT_FORMATS), f"the format must be one of {', '.join(INPUT_FORMATS)}, not {format!r}")
    if not format:
        check_plain_input(path)
    start = binary_start(path)
    if not start:
        return text_pairs(text_blocks(path, encoding), layout, plain_suffix(path), format)
    if start[:4] in MO_MAGIC:
        return catalog_pairs(mo_entries(Path(path).read_bytes(), layout), layout)
    if start.startswith(_ARROW):
        return record_pairs(arrow_records(Path(path), start), layout)
    if start.startswith(_OLD_OFFICE):
        return workbook_pairs(Path(path), layout)
    return _zipped_pairs(Path(path), layout, encoding)
