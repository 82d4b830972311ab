"""Outputs that appear whole or not at all."""

import bz2
import gzip
import lzma
import os
import secrets
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from torch_smt.runtime.errors import SmtError, require

FilePath = str | os.PathLike[str]

_OPEN_FILES = Path("/proc/self/fd")
_COMPRESSORS: dict[str, Any] = {
    ".gz": lambda stream: gzip.GzipFile("", "wb", 3, stream, mtime=0),
    ".bz2": lambda stream: bz2.BZ2File(stream, "wb"),
    ".xz": lambda stream: lzma.LZMAFile(stream, "wb"),  # noqa: SIM115
}


def plain_suffix(path: FilePath) -> str:
    """The lower-case suffix under any compression: `.arpa` for `lm.ARPA.gz`."""
    name = Path(os.fspath(path).lower())
    return (Path(name.stem) if name.suffix in _COMPRESSORS else name).suffix


def is_stream(path: Path) -> bool:
    named = str(path).startswith(("/dev/std", "/dev/fd/", "/proc/self/fd/"))
    return named or (path.exists() and not path.is_file() and not path.is_dir())


def is_folder(path: FilePath) -> bool:
    return path != "-" and os.path.isdir(path)  # noqa: PTH112  # pathlib raises for a name that is too long


@contextmanager
def _unnamed_until_done(path: Path) -> Iterator[IO[bytes]]:
    """Where the system allows it, a kill in mid-write leaves no file at all."""
    try:
        unnamed = (
            os.open(path.parent, os.O_TMPFILE | os.O_WRONLY, 0o666)
            if sys.platform == "linux" and _OPEN_FILES.is_dir()
            else None
        )
    except OSError:
        unnamed = None
    with path.open("wb") if unnamed is None else os.fdopen(unnamed, "wb") as stream:
        yield stream
        if unnamed is not None:
            folder = os.open(_OPEN_FILES, os.O_RDONLY)
            try:
                os.link(str(unnamed), path, src_dir_fd=folder, follow_symlinks=True)
            except OSError:  # a file system with no hard links
                shutil.copyfile(_OPEN_FILES / str(unnamed), path)
            finally:
                os.close(folder)


@contextmanager
def _naming(path: FilePath) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise SmtError(f"{path}: cannot write: {error.strerror or error}") from error


@contextmanager
def atomic_output(path: FilePath | None, compress: bool = True, durable: bool = True) -> Iterator[IO[bytes]]:
    """A stream that replaces `path` on success, compressed if its suffix says so. None or `-` is standard output."""
    if path is None or path == "-":
        with _naming("standard output"):
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        return
    target = _real_path(path)
    if is_stream(Path(path)):
        with _naming(path), Path(path).open("ab") as stream:
            yield stream
        return
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    compressor = _COMPRESSORS.get(target.suffix.lower()) if compress else None
    with _naming(path), ExitStack() as cleanup:
        target.parent.mkdir(parents=True, exist_ok=True)
        cleanup.callback(temporary.unlink, missing_ok=True)
        with _unnamed_until_done(temporary) as stream:
            if compressor:
                with compressor(stream) as packed:
                    yield packed
            else:
                yield stream
            stream.flush()
            if durable:
                os.fsync(stream.fileno())
        if target.is_file():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)


def write_lines(stream: IO[bytes], lines: Iterable[str]) -> None:
    stream.writelines(f"{line}\n".encode() for line in lines)


def _identity(path: FilePath, stream: IO[Any]) -> tuple[int, int] | None:
    """Of a regular file. `-` is the one behind that stream, if a shell has redirected it."""
    try:
        status = os.fstat(stream.fileno()) if path == "-" else Path(path).stat()
    except (OSError, ValueError, AttributeError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _real_path(name: FilePath) -> Path:
    try:
        with suppress(FileNotFoundError, NotADirectoryError):
            Path(name).stat()
        return Path(name).resolve()
    except (OSError, RuntimeError, ValueError) as error:
        raise SmtError(f"{name}: cannot write: {getattr(error, 'strerror', None) or error}") from None


def check_outputs(outputs: Iterable[FilePath | None], inputs: Iterable[FilePath | None]) -> None:
    """Refuse, before any work, an output that is an input, another output, or cannot be written."""
    read = {_identity(path, sys.stdin) for path in inputs if path} - {None}
    written: set[Path] = set()
    for name in filter(None, outputs):
        require(_identity(name, sys.stdout) not in read, f"{name}: refusing to write over an input")
        path = _real_path(name)
        if name == "-" or is_stream(Path(name)):
            continue
        require(not path.is_dir(), f"{name}: is a folder; give a file name")
        require(path not in written, f"{name}: is named for two outputs")
        written.add(path)
        folder = next(parent for parent in path.parents if parent.exists())
        require(folder.is_dir() and os.access(folder, os.W_OK), f"{name}: cannot write in {folder}")
