"""Finds the files of pairs in a folder tree."""

import os
import re
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import NoReturn

from torch_smt.formats.languages import is_variety
from torch_smt.formats.layout import MEMORY_FORMATS, SUFFIXES, TEXT_TABLE_FORMATS
from torch_smt.formats.pair import Languages
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath, plain_suffix
from torch_smt.text.language_tags import language_tag
from torch_smt.text.lines import read_line_blocks

_CORPUS_FORMATS = (*MEMORY_FORMATS, *TEXT_TABLE_FORMATS, "xlsx", "ods", "parquet", "zip")
_SPLIT = re.compile(r"(?:^|/)(train|test|dev|validation)(?:[-./])")
_HIDDEN = (".", "~$")
"""Office keeps a lock file whose name starts with ~$ beside a workbook that is open."""


def _cannot_list(error: OSError) -> NoReturn:
    raise SmtError(f"{error.filename}: cannot read: {error.strerror}")


def visible_files(folder: FilePath) -> Iterator[Path]:
    """Follows links to folders, and enters each folder once, by its own name if it has one in the tree."""
    root = Path(folder).resolve()
    seen = {root}
    for parent, subfolders, names in os.walk(folder, onerror=_cannot_list, followlinks=True):
        entered = []
        for name in sorted(name for name in subfolders if not name.startswith(_HIDDEN)):
            real = Path(parent, name).resolve()
            is_in_tree = real.is_relative_to(root) and not any(part[0] == "." for part in real.relative_to(root).parts)
            if real not in seen and not (Path(parent, name).is_symlink() and is_in_tree):
                seen.add(real)
                entered.append(name)
        subfolders[:] = entered
        yield from (Path(parent, name) for name in names if not name.startswith(_HIDDEN))


def files_in(folder: FilePath, formats: Collection[str]) -> list[Path]:
    """Returns the files whose names say one of those formats, or end in it, in the order of their names."""
    suffixes = {f".{format}" for format in formats} | {suffix for suffix in SUFFIXES if SUFFIXES[suffix] in formats}
    # A broken link stays in the list, so that its reader names it.
    named = (path for path in visible_files(folder) if plain_suffix(path) in suffixes)
    return sorted(path for path in named if path.is_file() or not path.exists())


def _has_bars(path: Path) -> bool:
    """Says whether a text file starts with `src ||| tgt` lines. Those marks are the same in every legacy encoding."""
    try:
        block = next(read_line_blocks(path, "latin-1"), [])
    except SmtError:
        return False
    lines = list(islice(filter(str.strip, block), 10))
    return 2 * sum("|||" in line for line in lines) > len(lines)


def corpus_files_in(folder: FilePath) -> list[Path]:
    """Returns the files of pairs, without templates or an MO file beside its PO."""
    paths = [path for path in files_in(folder, _CORPUS_FORMATS) if path.suffix != ".pot"]
    sources = {path.with_suffix("") for path in paths if path.suffix == ".po"}
    paths = [path for path in paths if path.suffix not in (".mo", ".gmo") or path.with_suffix("") not in sources]
    return sorted([*paths, *filter(_has_bars, files_in(folder, ["txt"]))])


def sides_in(folder: FilePath, languages: Languages) -> list[tuple[Path, Path]]:
    """Returns the files whose names differ only in ending with those two languages, as `book.en` and `book.fr` do."""
    by_stem: tuple[dict[str, Path], dict[str, Path]] = {}, {}
    for path in visible_files(folder):
        suffix = plain_suffix(path)
        tag = language_tag(suffix[1:])
        for side, wanted in enumerate(languages):
            if tag and wanted and is_variety(wanted, tag):
                by_stem[side][str(path)[: str(path).lower().rindex(suffix)]] = path
    src, tgt = by_stem
    return [(src[stem], tgt[stem]) for stem in sorted(src) if stem in tgt and src[stem] != tgt[stem]]


def check_one_split(folder: FilePath, paths: Collection[Path]) -> None:
    """Refuses a dataset whose test set would be learned with its training set."""
    splits = {match[1] for path in paths if (match := _SPLIT.search(path.relative_to(folder).as_posix()))}
    listed = ", ".join(sorted(splits))
    require(len(splits) < 2 or "train" not in splits, f"{folder}: holds the splits {listed}: give the files of one")
