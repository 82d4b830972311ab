"""The files of pairs in a folder tree."""

import re
from collections.abc import Collection
from pathlib import Path

from torch_smt.formats.layout import MEMORY_FORMATS, SUFFIXES
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath, plain_suffix

_SPLIT = re.compile(r"(?:^|/)(train|test|dev|validation)(?:[-./])")


def files_in(folder: FilePath, formats: Collection[str]) -> list[Path]:
    """In the order of their names. Hidden ones are passed over."""
    found = (path for path in Path(folder).rglob("*") if SUFFIXES.get(plain_suffix(path)) in formats and path.is_file())
    return sorted(path for path in found if not any(part.startswith(".") for part in path.relative_to(folder).parts))


def corpus_files_in(folder: FilePath) -> list[Path]:
    """Its catalogues and memories, or else a dataset's files, or else its tables."""
    kinds = MEMORY_FORMATS, ("parquet",), ("tsv", "csv", "jsonl", "xlsx", "ods")
    paths = next(filter(None, (files_in(folder, formats) for formats in kinds)), [])
    sources = {path.with_suffix("") for path in paths if path.suffix == ".po"}
    paths = [
        path
        for path in paths
        if path.suffix != ".pot" and not (path.suffix in (".mo", ".gmo") and path.with_suffix("") in sources)
    ]
    require(bool(paths), f"{folder}: the folder has no catalogue, memory or table")
    splits = {match[1] for path in paths if (match := _SPLIT.search(path.relative_to(folder).as_posix()))}
    require(
        len(splits) < 2 or "train" not in splits,
        f"{folder}: holds the splits {', '.join(sorted(splits))}: give the files of one",
    )
    return paths
