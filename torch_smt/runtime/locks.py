"""Locks between jobs. The system lets go of each of them however its process ends."""

import secrets
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from torch_smt.runtime.errors import SmtError
from torch_smt.runtime.files import FilePath, make_folder_for, real_path
from torch_smt.runtime.progress import log

_FOR_ANY_USER = 0o666
"""A lock file is empty. One that a killed job of another user has left must not stop the next job."""

_presences: "weakref.WeakValueDictionary[Path, Presence]" = weakref.WeakValueDictionary()


def _lock_at(path: Path) -> BaseFileLock:
    return FileLock(path, mode=_FOR_ANY_USER, thread_local=False)


def _release(lock: BaseFileLock) -> None:
    """Lets go of a lock, and leaves no file.

    The file is deleted while it is still locked: a job that waits for it notices that, and makes a new one. Windows
    refuses to, and there the library deletes the file.
    """
    with suppress(OSError):
        Path(lock.lock_file).unlink()
    lock.release()


class Busy(SmtError):
    """Another job has held a lock for longer than this one would wait."""


@contextmanager
def changing(path: FilePath, seconds: float = -1) -> Iterator[None]:
    """Waits until no other job is changing this file, and keeps the others waiting until the block ends.

    A job that waits holds a second lock, which every job must pass. So it is next, even beside a server that takes the
    first lock again as soon as it has let go.

    Raises:
        Busy: if either lock is not free within so many `seconds`. By default there is no limit.
    """
    target = real_path(path)
    make_folder_for(target)
    lock = _lock_at(target.with_name(f".{target.name[:50]}.lock"))
    next_in_line = _lock_at(target.with_name(f".{target.name[:50]}.next"))
    try:
        _acquire(next_in_line, path, seconds)
        try:
            _acquire(lock, path, seconds)
        finally:
            _release(next_in_line)
    except Timeout:
        raise Busy(f"{path}: another job is changing it") from None
    try:
        yield
    finally:
        _release(lock)


def _acquire(lock: BaseFileLock, path: FilePath, seconds: float) -> None:
    try:
        lock.acquire(blocking=False)
    except Timeout:
        log.info(f"{path}: waiting for another job that is changing it")
        lock.acquire(seconds)


class Presence:
    """For as long as this object lives, it shows other jobs that this process uses a folder.

    Each process holds a lock on a file of its own there.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / f".job-{secrets.token_hex(8)}.lock"
        lock = _lock_at(self._path)
        with suppress(OSError):  # a folder that cannot be written can still be read
            folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        self.leave = weakref.finalize(self, _release, lock)

    @classmethod
    def at(cls, folder: FilePath) -> "Presence":
        """Returns this process's presence in a folder, which it makes if there is none."""
        place = Path(folder).resolve()
        presence = _presences.get(place)
        if presence is None or not presence.leave.alive:
            presence = cls(place)
            _presences[place] = presence
        return presence

    def is_alone(self) -> bool:
        """Tells whether no other job is using the folder, and clears away the lock files of those that were killed."""
        try:
            for path in self._path.parent.glob(".job-*.lock"):
                if path != self._path:
                    lock = _lock_at(path)
                    lock.acquire(blocking=False)
                    _release(lock)
        except OSError:  # the library's Timeout is one
            return False
        return True
