"""Outputs that appear whole and together, or not at all.

A job's outputs are one transaction, in three steps:

1. `check_outputs` holds them against the inputs and each other, before any work.
2. `atomic_output` writes each of them to a temporary file beside its place, and closes it.
3. When the `transaction` ends without an error, it renames them all.

Every command runs inside a transaction. Outside of one, each `atomic_output` is a transaction of its own.
"""

import bz2
import gzip
import lzma
import os
import secrets
import shutil
import signal
import stat
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from torch_smt.runtime.errors import SmtError, require

FilePath = str | os.PathLike[str]
Identity = tuple[int, int] | str
"""A file's device and inode, which all of its names share; or the real path of a file that is not there yet."""

STOP_SIGNALS = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")]

_OPEN_FILES = Path("/proc/self/fd")
_COMPRESSORS: dict[str, Any] = {
    ".gz": lambda stream: gzip.GzipFile("", "wb", 3, stream, mtime=0),
    ".bz2": lambda stream: bz2.BZ2File(stream, "wb"),
    ".xz": lambda stream: lzma.LZMAFile(stream, "wb"),  # noqa: SIM115
}
_ANY_WRITE_PERMISSION = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def plain_suffix(path: FilePath) -> str:
    """Returns the lower-case suffix under any compression: `.arpa` for `lm.ARPA.gz`."""
    name = Path(os.fspath(path).lower())
    return (Path(name.stem) if name.suffix in _COMPRESSORS else name).suffix


def check_checkpoint_name(path: FilePath | None) -> None:
    """Refuses a name that promises a compressed file, since a checkpoint is read in place."""
    suffix = Path(path or "").suffix.lower()
    require(suffix not in _COMPRESSORS, f"{path}: a checkpoint is not compressed: name it without {suffix}")


def is_stream(path: Path) -> bool:
    """Tells whether the path is a pipe, a device or an open descriptor, none of which a rename can replace."""
    if str(path).startswith(("/dev/std", "/dev/fd/", "/proc/self/fd/")):
        return True
    return path.exists() and not path.is_file() and not path.is_dir()


def is_folder(path: FilePath) -> bool:
    return path != "-" and os.path.isdir(path)  # noqa: PTH112  # pathlib raises for a name that is too long


def write_lines(stream: IO[bytes], lines: Iterable[str]) -> None:
    stream.writelines(f"{line}\n".encode() for line in lines)


def real_path(name: FilePath) -> Path:
    """Returns the place that an output's name leads to, through any symbolic links."""
    require(os.fspath(name) != "", "the name of an output is empty")
    try:
        with suppress(FileNotFoundError, NotADirectoryError):
            Path(name).stat()  # this finds a loop of links, or a name that is too long
        return Path(name).resolve()
    except (OSError, RuntimeError, ValueError) as error:
        raise SmtError(f"{name}: cannot write: {getattr(error, 'strerror', None) or error}") from None


def _status(path: FilePath, standard: IO[Any] | None) -> os.stat_result | None:
    """Returns the status of a file that exists. `-` stands for whatever is behind the `standard` stream."""
    try:
        if path != "-":
            return Path(path).stat()
        return os.fstat(standard.fileno()) if standard else None
    except (OSError, ValueError):
        return None


def _identity(status: os.stat_result | None) -> Identity | None:
    """Returns the identity of a file or a pipe. A terminal or the null device has none, since any number may use it."""
    if not status or not status.st_ino:  # on Windows every pipe has the inode 0
        return None
    if stat.S_ISREG(status.st_mode) or stat.S_ISFIFO(status.st_mode):
        return status.st_dev, status.st_ino
    return None


@dataclass
class _Transaction:
    """What a job has said that it reads and writes, and the files that wait for their renames."""

    inputs: dict[Identity, os.stat_result] = field(default_factory=dict)
    outputs: set[Identity] = field(default_factory=set)
    targets: set[Path] = field(default_factory=set)  # the real paths of the outputs that are files
    folders: set[Path] = field(default_factory=set)  # every folder that holds one of those
    rewritten: set[Path] = field(default_factory=set)  # the targets that keep their permissions, whatever the inputs'
    waiting: dict[Path, Path] = field(default_factory=dict)  # each target's temporary file
    made_folders: list[Path] = field(default_factory=list)
    renames_at_once: bool = False

    def commit(self) -> None:
        with _signals_deferred():
            for target, temporary in list(self.waiting.items()):
                with _naming(target):
                    temporary.replace(target)
                del self.waiting[target]
            self.made_folders.clear()

    def discard(self) -> None:
        with _signals_deferred():
            for temporary in self.waiting.values():
                with suppress(OSError):
                    temporary.unlink()
            for folder in reversed(self.made_folders):
                with suppress(OSError):
                    folder.rmdir()


_current: ContextVar[_Transaction | None] = ContextVar("transaction", default=None)


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """A signal to stop that arrives inside this block takes effect at its end."""
    if threading.current_thread() is not threading.main_thread():
        yield  # Python runs signal handlers in the main thread only
        return
    arrived: list[int] = []
    handlers = {}
    try:
        for number in STOP_SIGNALS:
            if signal.getsignal(number) is not None:  # None is a handler from outside Python, which cannot be put back
                handlers[number] = signal.signal(number, lambda sent, _frame: arrived.append(sent))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if arrived:
            signal.raise_signal(arrived[0])


@contextmanager
def _running(job: _Transaction) -> Iterator[_Transaction]:
    token = _current.set(job)
    try:
        yield job
        job.commit()
    except BaseException:
        job.discard()
        raise
    finally:
        _current.reset(token)


@contextmanager
def transaction() -> Iterator[_Transaction]:
    """The files written inside replace their targets together, at the end, and only if there was no error.

    A transaction inside another one is part of it, so its files wait for the end of the outer one.
    """
    if outer := _current.get():
        yield outer
    else:
        with _running(_Transaction()) as job:
            yield job


@contextmanager
def written_at_once() -> Iterator[None]:
    """Each file written inside appears as soon as it is whole, whatever becomes of the job, as its stages must."""
    outer = _current.get() or _Transaction()
    with _running(_Transaction(inputs=outer.inputs, renames_at_once=True)):
        yield


def commit_outputs() -> None:
    """Renames the job's outputs now, for a command that has to tidy up or let go of a lock afterwards."""
    if job := _current.get():
        job.commit()


def _check_target(name: FilePath, target: Path) -> None:
    """Refuses a place where no file can be put, or whose file is marked as not to be changed."""
    is_named_as_folder = os.fspath(name).endswith(("/", os.sep))
    require(not target.is_dir() and not is_named_as_folder, f"{name}: is a folder; give a file name")
    if target.exists():
        # The permission bits are read as well, because the system lets root write anything.
        is_writable = bool(target.stat().st_mode & _ANY_WRITE_PERMISSION) and os.access(target, os.W_OK)
        require(is_writable, f"{name}: is read-only, so it is not replaced")
    folder = next(parent for parent in target.parents if parent.exists())
    require(folder.is_dir() and os.access(folder, os.W_OK), f"{name}: cannot write in {folder}")


def _claim(job: _Transaction, name: FilePath) -> None:
    """Checks one output against all that the job has named so far, and adds it to them."""
    identity = _identity(_status(name, sys.stdout))
    shown = "standard output" if name == "-" else name
    if name == "-":
        require(sys.stdout is not None, "standard output is closed: name an output file with -o")
        identity = identity or "-"
    elif target := _file_target(name):
        _check_target(name, target)
        if plain_suffix(name) == ".pt":
            check_checkpoint_name(name)
        is_nested = target in job.folders or not job.targets.isdisjoint(target.parents)
        require(not is_nested, f"{name}: one output is named as the folder of another")
        job.targets.add(target)
        job.folders.update(target.parents)
        identity = identity or os.path.normcase(target)
        is_redirected_here = identity == _identity(_status("-", sys.stdout))
        require(not is_redirected_here, f"{name}: is named for two outputs, since standard output goes there too")
    if identity:
        require(identity not in job.inputs, f"{shown}: refusing to write over an input")
        require(identity not in job.outputs, f"{shown}: is named for two outputs")
        job.outputs.add(identity)


def _file_target(name: FilePath) -> Path | None:
    """Returns the real path of an output that is a file, and None for a stream."""
    target = real_path(name)
    return None if is_stream(Path(name)) else target


def check_outputs(outputs: Iterable[FilePath | None], inputs: Iterable[FilePath | None]) -> None:
    """Refuses an output that is an input or another output, under any name, or that cannot be written.

    `-` is the standard stream, and None is a file that was not asked for. Inside a transaction the calls add up: name
    each output once, as soon as it is known and before any work.
    """
    job = _current.get() or _Transaction()
    messages = _identity(_status("-", sys.stderr))
    for path in inputs:
        require(path != "-" or sys.stdin is not None, "standard input is closed: name an input file")
        status = _status(path, sys.stdin) if path else None
        identity = _identity(status)
        if status and identity:
            require(identity not in job.outputs and identity != messages, f"{path}: refusing to write over an input")
            job.inputs[identity] = status
    for name in outputs:
        if name is not None:
            _claim(job, name)


def _permissions(job: _Transaction, mode: int, group: int) -> int:
    """Narrows a mode, so that nobody can read an output in that group who may not read each input of the job."""
    for status in job.inputs.values():
        if stat.S_ISREG(status.st_mode) and not status.st_mode & stat.S_IROTH:
            mode &= ~stat.S_IRWXO
            if not status.st_mode & stat.S_IRGRP or status.st_gid != group:
                mode &= ~stat.S_IRWXG
    return mode


def _set_access(job: _Transaction, descriptor: int, target: Path, keeps_access: bool) -> None:
    """Gives a file that is still empty the owner and the permissions of the one that it will replace."""
    if sys.platform == "win32":
        return  # there a file takes its folder's access list
    old = _status(target, None)
    if old:
        # Only root can give a file away, and others can only choose among their own groups.
        with suppress(OSError):
            os.fchown(descriptor, -1, old.st_gid)
            os.fchown(descriptor, old.st_uid, -1)
    new = os.fstat(descriptor)
    mode = stat.S_IMODE((old or new).st_mode)
    if old and old.st_gid != new.st_gid and not mode & stat.S_IROTH:
        mode &= ~stat.S_IRWXG
    if not keeps_access:
        mode = _permissions(job, mode, new.st_gid)
    if mode != stat.S_IMODE(new.st_mode):
        os.fchmod(descriptor, mode)


@contextmanager
def _unnamed_until_done(path: Path) -> Iterator[IO[bytes]]:
    """Opens a new file. On Linux it gets its name only when it is whole, so that a kill leaves nothing behind."""
    unnamed = None
    if sys.platform == "linux" and _OPEN_FILES.is_dir():
        with suppress(OSError):  # not every file system has unnamed files
            unnamed = os.open(path.parent, os.O_TMPFILE | os.O_RDWR, 0o666)
    if unnamed is None:
        with path.open("xb") as stream:
            yield stream
        return
    with os.fdopen(unnamed, "wb") as stream:
        yield stream
        open_files = os.open(_OPEN_FILES, os.O_RDONLY)
        try:
            os.link(str(unnamed), path, src_dir_fd=open_files, follow_symlinks=True)
        except OSError:  # the file system has no hard links
            shutil.copy(_OPEN_FILES / str(unnamed), path)
        finally:
            os.close(open_files)


@contextmanager
def _naming(path: FilePath) -> Iterator[None]:
    """Turns a failed write into an error that names the output."""
    try:
        yield
    except BrokenPipeError:
        raise
    except Exception as error:
        # A writer such as torch.save reports an interruption as a failure of its own.
        cause: BaseException | None = error
        while cause and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__context__
        if cause:
            raise cause from None
        if isinstance(error, OSError):
            raise SmtError(f"{path}: cannot write: {error.strerror or error}") from error
        raise


def make_folder_for(target: Path) -> None:
    """Makes the folders that an output needs. They go again if its transaction fails."""
    missing = [folder for folder in reversed(target.parents) if not folder.exists()]
    if job := _current.get():
        job.made_folders += missing
    target.parent.mkdir(parents=True, exist_ok=True)


@contextmanager
def atomic_output(path: FilePath | None, compress: bool = True, durable: bool = True) -> Iterator[IO[bytes]]:
    """Opens a stream whose content replaces `path` when the transaction ends. None or `-` is standard output.

    Args:
        compress: pack the content if the name ends in `.gz`, `.bz2` or `.xz`.
        durable: wait until the content is on the disk.
    """
    if path is None or path == "-":
        with _naming("standard output"):
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        return
    target = _file_target(path)
    if target is None:
        with _naming(path), Path(path).open("ab") as stream:
            yield stream
        return

    compressor = _COMPRESSORS.get(target.suffix.lower()) if compress else None
    temporary = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")
    with transaction() as job, _naming(path):
        _check_target(path, target)
        require(target not in job.waiting, f"{path}: is named for two outputs")
        make_folder_for(target)
        try:
            with _unnamed_until_done(temporary) as stream:
                _set_access(job, stream.fileno(), target, keeps_access=target in job.rewritten)
                if compressor:
                    with compressor(stream) as packed:
                        yield packed
                else:
                    yield stream
                stream.flush()
                if durable:
                    os.fsync(stream.fileno())
            job.waiting[target] = temporary
        except BaseException:
            temporary.unlink(missing_ok=True)
            raise
        if job.renames_at_once:
            job.commit()


def rewrite_in_place(path: FilePath) -> None:
    """Says that an output is a new state of the file at its place, so that those who could read it still can."""
    if job := _current.get():
        job.rewritten.add(real_path(path))
