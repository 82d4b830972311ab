"""Which files are translations of each other."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from torch_smt.runtime.errors import require
from torch_smt.runtime.progress import log

_FILE_TYPES = r"(\.(txt|gz|bz2|xz))*$"
_LANGUAGE_CODE = r"([._-][a-z]{2,3}(-[a-z]{2})?)?"
_NAME_KEYS: Sequence[Callable[[str], str]] = (
    lambda name: name,
    lambda name: re.sub(_FILE_TYPES, "", name.lower(), count=1),
    lambda name: re.sub(_LANGUAGE_CODE + _FILE_TYPES, "", name.lower(), count=1),
)
"""Names pair if they are equal, or else without their file types, or else without a language code too."""


class FilePair(NamedTuple):
    name: str  # for the pair's output
    src: str
    tgt: str


def _visible_files(folder: str) -> dict[str, Path]:
    """Returns the files at any depth by their names within the folder, but for hidden ones."""
    files = {}
    for path in sorted(Path(folder).rglob("*")):
        name = path.relative_to(folder)
        if path.is_file() and not any(part.startswith(".") for part in name.parts):
            files[name.as_posix()] = path
    return files


def _grouped(names: Iterable[str], key: Callable[[str], str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for name in names:
        groups[key(name)].append(name)
    return groups


def _pair_folders(src: str, tgt: str) -> list[FilePair]:
    require(not Path(src).samefile(tgt), "the src and tgt folders are the same: name each language's files instead")
    src_waiting, tgt_waiting = _visible_files(src), _visible_files(tgt)
    pairs = []
    for key in _NAME_KEYS:
        tgt_groups = _grouped(tgt_waiting, key)
        for shared_name, src_names in _grouped(src_waiting, key).items():
            tgt_names = tgt_groups.get(shared_name)
            if not tgt_names:
                continue
            paths = [str(src_waiting.pop(name)) for name in src_names]
            paths += [str(tgt_waiting.pop(name)) for name in tgt_names]
            require(
                len(paths) == 2,
                f"cannot tell which of {', '.join(paths)} translate each other: name the files instead of the folders",
            )
            pairs.append(FilePair(name=src_names[0], src=paths[0], tgt=paths[1]))
    if alone := [str(path) for path in (*src_waiting.values(), *tgt_waiting.values())]:
        log.warning(f"{len(alone)} file(s) have no partner: {', '.join(alone)}")
    require(bool(pairs), f"no file of {src} has a partner of the same name in {tgt}")
    return sorted(pairs)


def pair_files(src: Sequence[str], tgt: Sequence[str]) -> list[FilePair]:
    """Pairs the files of two folders by their names, or two lists of files in order."""
    if any(Path(path).is_dir() for path in (*src, *tgt)):
        is_one_each = len(src) == len(tgt) == 1 and Path(src[0]).is_dir() and Path(tgt[0]).is_dir()
        require(is_one_each, "give one folder for each side, or only files")
        return _pair_folders(src[0], tgt[0])
    require(len(src) == len(tgt), f"there are {len(src)} src files but {len(tgt)} tgt files")
    return [FilePair(Path(src_path).name, src_path, tgt_path) for src_path, tgt_path in zip(src, tgt)]
