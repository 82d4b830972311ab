"""Keeping the result of each pass and stage in a folder, so that a rerun resumes.

The folder only saves time. A job goes on without it if it is read-only, full, damaged or deleted.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import FunctionType

import torch
from torch import Tensor

from torch_smt.runtime import scratch
from torch_smt.runtime.checkpoint import FORMAT_VERSION, State, read_checkpoint, write_checkpoint
from torch_smt.runtime.device import release_freed_memory
from torch_smt.runtime.errors import SmtError
from torch_smt.runtime.files import FilePath, written_at_once
from torch_smt.runtime.fingerprint import fingerprint
from torch_smt.runtime.locks import Presence
from torch_smt.runtime.memory import working_bytes
from torch_smt.runtime.progress import log
from torch_smt.runtime.shelf import map_leaves
from torch_smt.runtime.team import team
from torch_smt.runtime.version import __version__
from torch_smt.runtime.workers import from_owner, gathered, side_by_side

_KIND = "training stage"
_STAGE_FILE = re.compile(r"\.?[a-z][\w-]*-[0-9a-f]{16}\.pt(\.[0-9a-f]{8}\.tmp)?")
_used: set[Path] = set()
"""The files that this process has read or written. They are no news to the user, so no message calls them stale."""
_unwritable: set[Path] = set()
"""The folders of which the user has been told that they cannot be written."""


def _is_plain(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, bool | int | float | str)


def _captured_settings(compute: object, seen: tuple[object, ...] = ()) -> Iterator[object]:
    """Yields each number, string and flag that a stage's function takes from the code around it.

    They join the stage's key, so that no caller can forget to list one. Only `cache`, the folder's own name, does not.
    """
    values: list[object] = []
    if isinstance(compute, partial):
        values = [compute.func, *compute.args]
        values += [value for name, value in sorted(compute.keywords.items()) if name != "cache"]
    elif isinstance(compute, FunctionType) and compute not in seen:
        for name, cell in zip(compute.__code__.co_freevars, compute.__closure__ or ()):
            with suppress(ValueError):  # the variable has no value yet
                values += [cell.cell_contents] if name != "cache" else []
    for value in values:
        if _is_plain(value):
            yield value
        else:
            yield from _captured_settings(value, (*seen, compute))


def _copied_out(tensor: Tensor) -> Tensor:
    """Copies a tensor out of its stage's mapped file, which Windows could not delete while the tensor lives.

    A big one goes to a scratch file, so that the memory limit holds.
    """
    if not tensor.is_cpu:
        return tensor
    if tensor.nbytes <= scratch.KEPT_IN_MEMORY:
        return tensor.clone()
    return scratch.stored(scratch.chunks(tensor.flatten()), tensor.dtype).view(tensor.shape)


class Stages:
    """A folder of results. A file's name holds a digest of the data, the memory limit and its stage's settings."""

    def __init__(self, folder: FilePath | None, device: torch.device, *data: object) -> None:
        self.folder = folder
        self.device = device
        self._touched: set[Path] = set()
        self._presence = Presence.at(folder) if folder and not team.rank else None
        self._digest = fingerprint(__version__, FORMAT_VERSION, working_bytes(device), *data) if folder else ""

    def _path(self, name: str, settings: object) -> Path:
        return Path(self.folder or "") / f"{name}-{fingerprint(self._digest, settings)[:16]}.pt"

    def _touch(self, name: str, settings: object) -> Path:
        path = self._path(name, settings)
        self._touched.add(path)
        _used.add(path)
        return path

    def has(self, name: str, settings: object) -> bool:
        with suppress(OSError):
            return bool(self.folder) and self._path(name, settings).exists()
        return False

    def has_stale(self, name: str) -> bool:
        """Tells whether another run left files whose names match this pattern."""
        with suppress(OSError):
            return bool(self.folder and set(Path(self.folder).glob(f"{name}-{'?' * 16}.pt")) - _used)
        return False

    def load(self, name: str, settings: object, device: torch.device | None = None) -> State | None:
        """Returns a stage's saved result, or None if there is none that can be read."""
        if not self.has(name, settings):
            return None
        builders = {_KIND: lambda state: state["result"]}
        try:
            result = read_checkpoint(self._touch(name, settings), builders, device or self.device, mapped=True)
        except (SmtError, OSError) as error:
            log.warning(f"{error}: making it again")
            return None
        return map_leaves(result, Tensor, _copied_out)

    def save(self, name: str, settings: object, result: State) -> None:
        if not self.folder:
            return
        try:
            # Not waiting for the disk is safe: a file that a power cut damages fails its checksums, and is made again.
            with written_at_once():
                write_checkpoint(self._touch(name, settings), _KIND, {"result": result}, durable=False)
        except (SmtError, OSError) as error:
            if Path(self.folder) not in _unwritable:
                _unwritable.add(Path(self.folder))
                log.warning(f"{error}; going on without saving stages, so a rerun will not resume")

    def _delete(self, paths: list[Path]) -> None:
        """Deletes files, unless another job is running in the folder and may want them."""
        if self.folder and (self._presence is None or self._presence.is_alone()):
            for path in paths:
                with suppress(OSError):
                    path.unlink()

    def drop(self, name: str, settings: object) -> None:
        self._delete([self._path(name, settings)])

    def drop_passes(self) -> None:
        """Deletes the files of the passes, once the stage that they led to is saved."""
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
        """Returns the saved result of a stage, or else has all workers compute it together, and saves it."""
        key = settings, list(_captured_settings(compute))
        saved = None if team.rank else self._reused(name, key, device)
        result = from_owner(0, saved, device or self.device)
        if result is None:
            result = compute()
            if not team.rank:
                self.save(name, key, result)
        return result

    def run(self, name: str, settings: object, compute: Callable[[], State]) -> State:
        """Does as `run_together`, for a stage that one worker computes for all."""
        job = partial(self.run_together, name, settings, compute)
        return side_by_side({name: job}, device=self.device)[name]


def remove_stages(folder: FilePath) -> None:
    """Deletes the files that `Stages` names, and no others. It deletes nothing while another job is in the folder."""
    if Presence.at(folder).is_alone():
        with suppress(OSError):
            for path in list(Path(folder).iterdir()):
                if _STAGE_FILE.fullmatch(path.name):
                    path.unlink(missing_ok=True)
