"""Which files are translations of each other."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from torch_smt.runtime.errors import require
from torch_smt.runtime.progress import log

_KEYS: Sequence[Callable[[str], str]] = (
    lambda name: name,
    lambda name: re.sub(r"(\.(txt|gz|bz2|xz))+$", "", name.lower()),
    lambda name: re.sub(r"([._-][a-z]{2,3}(-[a-z]{2})?)?(\.(txt|gz|bz2|xz))*$", "", name.lower(), count=1),
)
"""Names pair if they are equal, or else without their file types, or else without a language code too."""


def _files(folder: str) -> dict[str, Path]:
    files = {path.relative_to(folder).as_posix(): path for path in sorted(Path(folder).rglob("*")) if path.is_file()}
    return {name: path for name, path in files.items() if not re.search(r"(^|/)\.", name)}


def _pair_folders(src: str, tgt: str) -> list[tuple[str, str, str]]:
    require(not Path(src).samefile(tgt), "the src and tgt folders are the same: name each language's files instead")
    waiting, pairs = (_files(src), _files(tgt)), []
    for key in _KEYS:
        groups: dict[str, tuple[list[str], list[str]]] = {}
        for side, names in enumerate(waiting):
            for name in names:
                groups.setdefault(key(name), ([], []))[side].append(name)
        for left, right in groups.values():
            if len(left) == len(right) == 1:
                pairs.append((left[0], str(waiting[0].pop(left[0])), str(waiting[1].pop(right[0]))))
    if alone := [str(path) for side in waiting for path in side.values()]:
        log.warning(f"{len(alone)} file(s) have no partner, or more than one: {', '.join(alone)}")
    require(bool(pairs), f"no file of {src} has a partner of the same name in {tgt}")
    return sorted(pairs)


def pair_files(src: Sequence[str], tgt: Sequence[str]) -> list[tuple[str, str, str]]:
    """A name, the src path and the tgt path. Two folders are paired by file name, and lists of files in order."""
    folders = [Path(path).is_dir() for path in (*src, *tgt)]
    if any(folders):
        require(folders == [True, True], "give one folder for each side, or only files")
        return _pair_folders(src[0], tgt[0])
    require(len(src) == len(tgt), f"there are {len(src)} src files but {len(tgt)} tgt files")
    return [(Path(left).name, left, right) for left, right in zip(src, tgt)]
