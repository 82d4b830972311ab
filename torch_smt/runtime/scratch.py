"""Data that spills to disk. The files have no name, so they vanish with the process, however it ends."""

import mmap
import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import torch
from torch import Tensor

from torch_smt.runtime.errors import SmtError

KEPT_IN_MEMORY = 2**23
_mappings: "weakref.WeakSet[mmap.mmap]" = weakref.WeakSet()


@contextmanager
def _writing() -> Iterator[None]:
    """Turns a failed write into an `SmtError` that says where scratch files go."""
    try:
        yield
    except OSError as error:
        cause = f"cannot write a scratch file: {error.strerror or error}; set TMPDIR to a folder with room"
        raise SmtError(f"{tempfile.gettempdir()}: {cause}") from error


def _forget_pages(mapping: mmap.mmap) -> None:
    if hasattr(mmap, "MADV_DONTNEED"):  # Windows has no such call
        mapping.madvise(mmap.MADV_DONTNEED)


def forget_mapped_pages() -> None:
    """Stops the scratch files' pages from counting as this process's memory. Their bytes stay in the files."""
    for mapping in list(_mappings):
        _forget_pages(mapping)


class Spool:
    """Bytes that are only appended to: in memory at first, and past `kept` bytes in a file."""

    def __init__(self, kept: int | None = None) -> None:
        self.size = 0
        self._kept = KEPT_IN_MEMORY if kept is None else kept
        self._memory = bytearray()
        self._lock = threading.Lock()
        self._file: IO[bytes] | None = None
        self._mapping: weakref.ref[mmap.mmap] | None = None

    def append(self, content: Any) -> int:
        """Appends bytes, or any buffer of them, and returns where they start."""
        view = memoryview(content)
        with self._lock, _writing():
            if not self._file and self.size + len(view) > self._kept:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
                self._write(self._file, memoryview(self._memory))
                self._memory = bytearray()
            if self._file:
                self._write(self._file, view)
            else:
                self._memory += view
            self.size += len(view)
            return self.size - len(view)

    @staticmethod
    def _write(file: IO[bytes], view: memoryview) -> None:
        file.seek(0, os.SEEK_END)
        while len(view):  # an unbuffered file may take only some of the bytes
            view = view[file.write(view) :]

    def read(self, start: int, size: int) -> bytes:
        with self._lock:
            if not self._file:
                return bytes(self._memory[start : start + size])
            self._file.seek(start)
            return self._file.read(size)

    def append_tensor(self, tensor: Tensor) -> int:
        """Appends a tensor's bytes, and returns where they start."""
        if not tensor.numel():
            return self.size
        return self.append(tensor.cpu().contiguous().view(-1).view(torch.uint8).numpy())

    def mapped(self) -> Tensor:
        """Returns all the bytes. Pages are read when touched, and given back when the tensor and its views are gone."""
        if not self.size:
            return torch.zeros(0, dtype=torch.uint8)
        if not self._file:
            return torch.frombuffer(self._memory, dtype=torch.uint8)
        # Each mapping holds a file descriptor, so one that is still in use is shared.
        mapping = self._mapping() if self._mapping else None
        if mapping is not None and len(mapping) == self.size:
            _forget_pages(mapping)
        else:
            mapping = mmap.mmap(self._file.fileno(), self.size)
            self._mapping = weakref.ref(mapping)
            _mappings.add(mapping)
        return torch.frombuffer(mapping, dtype=torch.uint8)


def chunks(values: Tensor) -> Iterator[Tensor]:
    """Yields a long tensor in parts, so that little of it is in memory at once if it is mapped."""
    for part in values.split(KEPT_IN_MEMORY // 8):
        yield part
        if len(part) < len(values):
            forget_mapped_pages()


def stored(parts: Iterator[Tensor], dtype: torch.dtype) -> Tensor:
    """Returns the parts joined on the CPU, memory-mapped if they are many."""
    spool = Spool()
    for part in parts:
        spool.append_tensor(part.to(dtype))
        if spool.size > KEPT_IN_MEMORY:
            forget_mapped_pages()
    return spool.mapped().view(dtype) if spool.size else torch.zeros(0, dtype=dtype)
