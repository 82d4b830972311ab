"""Jobs may share a folder of stages. None deletes a file there while another is running."""

import os
import sys
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from torch_smt.runtime.files import FilePath

_held: "weakref.WeakValueDictionary[tuple[int, int], FolderLock]" = weakref.WeakValueDictionary()


class FolderLock:
    """A shared lock for as long as it lives. The system lets go of it however the process ends."""

    def __init__(self, descriptor: int | None) -> None:
        self._descriptor = descriptor
        if descriptor is not None:
            weakref.finalize(self, os.close, descriptor)
            self._lock(alone=False)

    @classmethod
    def on(cls, folder: FilePath) -> "FolderLock":
        """Where the folder cannot be made or locked, the job takes itself to be alone."""
        with suppress(OSError):
            Path(folder).mkdir(parents=True, exist_ok=True)
            status = Path(folder).stat()
            key = status.st_dev, status.st_ino
            lock = _held[key] = _held.get(key) or cls(os.open(folder, os.O_RDONLY))
            return lock
        return cls(None)

    def _lock(self, alone: bool) -> bool:
        if sys.platform != "win32" and self._descriptor is not None:
            import fcntl

            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if alone else fcntl.LOCK_SH)
            except OSError as error:
                return not isinstance(error, BlockingIOError)
        return True

    @contextmanager
    def alone(self) -> Iterator[bool]:
        """Whether no other job is there. If so, none can come until the block ends."""
        try:
            yield self._lock(alone=True)
        finally:
            self._lock(alone=False)
