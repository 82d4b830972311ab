"""Keeping the result of each pass and stage in a folder, so that a rerun resumes."""

import hashlib
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import torch
from torch import Tensor

from torch_smt.runtime.checkpoint import FORMAT_VERSION, State, read_checkpoint, write_checkpoint
from torch_smt.runtime.device import release_freed_memory
from torch_smt.runtime.errors import SmtError
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.memory import working_bytes
from torch_smt.runtime.progress import log
from torch_smt.runtime.scratch import chunks
from torch_smt.runtime.workers import from_owner, gathered, own, team

_KIND = "training stage"
_FILE = re.compile(r"\.?[a-z][\w-]*-[0-9a-f]{16}\.pt(\.[0-9a-f]{8}\.tmp)?")
_PASS = re.compile(r"pass\d+(-shard\d+)?-[0-9a-f]{16}\.pt")
Job = tuple[object, Callable[[], State]]
"""A stage's settings, and how to compute it."""
_written: set[Path] = set()
"""By this process. A small corpus is trained twice, and its first stages are no news to the user."""


class Stages:
    """A file is named by a digest of the data, the memory limit and its stage's settings, so any change is noticed."""

    def __init__(self, folder: FilePath | None, device: torch.device, data: Iterable[Tensor | str] = ()) -> None:
        self.folder, self.device = folder, device
        self._digest = hashlib.sha256()
        if folder:
            for part in (f"{version('torch-smt')} {FORMAT_VERSION} {working_bytes(device)}", *data):
                self._digest.update(len(part).to_bytes(8, "big"))
                for piece in [part.encode()] if isinstance(part, str) else chunks(part.flatten()):
                    self._digest.update(piece if isinstance(piece, bytes) else piece.cpu().numpy().tobytes())

    def _path(self, name: str, settings: object) -> Path:
        digest = self._digest.copy()
        digest.update(repr(settings).encode())
        return Path(self.folder or "") / f"{name}-{digest.hexdigest()[:16]}.pt"

    def has(self, name: str, settings: object) -> bool:
        return bool(self.folder) and self._path(name, settings).exists()

    def load(self, name: str, settings: object, device: torch.device | None = None) -> State | None:
        if self.has(name, settings):
            try:
                path = self._path(name, settings)
                return read_checkpoint(path, {_KIND: lambda state: state["result"]}, device or self.device)
            except SmtError as error:
                log.warning(f"{error}: making it again")
        return None

    def save(self, name: str, settings: object, result: State) -> None:
        if self.folder:
            # Not waiting for the disk is safe: a file that a power cut damages fails its checksums, and is made again.
            write_checkpoint(self._path(name, settings), _KIND, {"result": result}, durable=False)
            _written.add(self._path(name, settings))

    def drop(self, name: str, settings: object) -> None:
        if self.folder:
            self._path(name, settings).unlink(missing_ok=True)

    def _pass_files(self) -> list[Path]:
        return (
            [path for path in Path(self.folder).glob("pass*.pt") if _PASS.fullmatch(path.name)] if self.folder else []
        )

    def passes(self) -> set[int]:
        """The numbers of the aligner's passes that the folder has files of."""
        return {int(path.name[4:].partition("-")[0]) for path in self._pass_files()}

    def drop_passes(self) -> None:
        """Once their stage is saved."""
        gathered(None)
        for path in self._pass_files():
            path.unlink(missing_ok=True)

    def _reused(self, name: str, settings: object, device: torch.device | None = None) -> State | None:
        release_freed_memory()
        result = self.load(name, settings, device)
        if result is not None:
            log.info(f"{name}: taken from {self._path(name, settings)}")
        elif self.folder and set(Path(self.folder).glob(f"{name}-{'?' * 16}.pt")) - _written:
            log.info(f"{name}: the one in {self.folder} is of other data or settings, and is not used")
        return result

    def run(
        self, name: str, settings: object, compute: Callable[[], State], device: torch.device | None = None
    ) -> State:
        """A stage that all workers compute together."""
        result = from_owner(0, None if team.rank else self._reused(name, settings, device), device or self.device)
        if result is None:
            result = compute()
            if not team.rank:
                self.save(name, settings, result)
        return result

    def run_apart(self, jobs: Mapping[str, Job]) -> dict[str, State]:
        """Stages that need nothing of each other, each computed by one worker."""
        results = {}
        for name in own(list(jobs)):
            settings, compute = jobs[name]
            result = self._reused(name, settings)
            if result is None:
                result = compute()
                self.save(name, settings, result)
            results[name] = result
        return {name: from_owner(number, results.get(name), self.device) for number, name in enumerate(jobs)}


def remove_stages(folder: FilePath) -> None:
    """Only the files that `Stages` names, and the folder if that empties it."""
    with suppress(OSError):
        for path in list(Path(folder).iterdir()):
            if _FILE.fullmatch(path.name):
                path.unlink(missing_ok=True)
        Path(folder).rmdir()
