"""Keeping the result of each pass and stage in a folder, so that a rerun resumes."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import torch

from torch_smt.runtime.checkpoint import FORMAT_VERSION, State, read_checkpoint, write_checkpoint
from torch_smt.runtime.device import release_freed_memory
from torch_smt.runtime.errors import SmtError
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.fingerprint import fingerprint
from torch_smt.runtime.folder_lock import FolderLock
from torch_smt.runtime.memory import working_bytes
from torch_smt.runtime.progress import log
from torch_smt.runtime.team import team
from torch_smt.runtime.version import __version__
from torch_smt.runtime.workers import from_owner, gathered, side_by_side

_KIND = "training stage"
_FILE = re.compile(r"\.?[a-z][\w-]*-[0-9a-f]{16}\.pt(\.[0-9a-f]{8}\.tmp)?")
_used: set[Path] = set()
"""By this process. A small corpus is trained twice, and its first stages are no news to the user."""


class Stages:
    """A file is named by a digest of the data, the memory limit and its stage's settings, so any change is noticed."""

    def __init__(self, folder: FilePath | None, device: torch.device, *data: object) -> None:
        self.folder, self.device = folder, device
        self._touched: set[Path] = set()
        self._lock = FolderLock.on(folder) if folder and not team.rank else None
        self._digest = fingerprint(__version__, FORMAT_VERSION, working_bytes(device), *data) if folder else ""

    def _path(self, name: str, settings: object) -> Path:
        return Path(self.folder or "") / f"{name}-{fingerprint(self._digest, settings)[:16]}.pt"

    def _touch(self, name: str, settings: object) -> Path:
        path = self._path(name, settings)
        self._touched.add(path)
        _used.add(path)
        return path

    def has(self, name: str, settings: object) -> bool:
        return bool(self.folder) and self._path(name, settings).exists()

    def has_stale(self, name: str) -> bool:
        """Whether another run left files whose names match this pattern."""
        return bool(self.folder and set(Path(self.folder).glob(f"{name}-{'?' * 16}.pt")) - _used)

    def load(self, name: str, settings: object, device: torch.device | None = None) -> State | None:
        if self.has(name, settings):
            try:
                path = self._touch(name, settings)
                return read_checkpoint(path, {_KIND: lambda state: state["result"]}, device or self.device, mapped=True)
            except SmtError as error:
                log.warning(f"{error}: making it again")
        return None

    def save(self, name: str, settings: object, result: State) -> None:
        if self.folder:
            # Not waiting for the disk is safe: a file that a power cut damages fails its checksums, and is made again.
            write_checkpoint(self._touch(name, settings), _KIND, {"result": result}, durable=False)

    def _delete(self, paths: list[Path]) -> None:
        with (self._lock or FolderLock(None)).alone() as is_alone:
            for path in paths if is_alone and self.folder else ():
                path.unlink(missing_ok=True)

    def drop(self, name: str, settings: object) -> None:
        self._delete([self._path(name, settings)])

    def drop_passes(self) -> None:
        """Once the stage that they led to is saved."""
        gathered(None)
        self._delete([path for path in self._touched if path.name.startswith("pass")])

    def _reused(self, name: str, settings: object, device: torch.device | None) -> State | None:
        release_freed_memory()
        result = self.load(name, settings, device)
        if result is not None:
            log.info(f"{name}: taken from {self._path(name, settings)}")
        elif self.has_stale(name):
            log.info(f"{name}: the one in {self.folder} is of other data or settings, and is not used")
        return result

    def run_together(
        self, name: str, settings: object, compute: Callable[[], State], device: torch.device | None = None
    ) -> State:
        """A stage whose work all workers share."""
        result = from_owner(0, None if team.rank else self._reused(name, settings, device), device or self.device)
        if result is None:
            result = compute()
            if not team.rank:
                self.save(name, settings, result)
        return result

    def run(self, name: str, settings: object, compute: Callable[[], State]) -> State:
        """A stage that one worker computes for all."""
        return side_by_side({name: partial(self.run_together, name, settings, compute)}, device=self.device)[name]


def remove_stages(folder: FilePath) -> None:
    """Only the files that `Stages` names, and the folder if that empties it; nothing while another job is there."""
    with FolderLock.on(folder).alone() as is_alone, suppress(OSError):
        if is_alone:
            for path in list(Path(folder).iterdir()):
                if _FILE.fullmatch(path.name):
                    path.unlink(missing_ok=True)
            Path(folder).rmdir()
