"""The one place that writes and reads `.pt` files. It knows only dicts of tensors and plain values."""

import sys
import warnings
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import torch
from zstandard import ZstdError

from torch_smt.runtime.compression import compress, expand
from torch_smt.runtime.errors import MissingCode, SmtError, is_gpu_failure, is_out_of_memory, require
from torch_smt.runtime.files import FilePath, atomic_output, check_checkpoint_name
from torch_smt.runtime.movable import moved
from torch_smt.runtime.shelf import map_leaves

FORMAT_VERSION = 5
_PRODUCT = "torch_smt"

State = dict[str, Any]
T = TypeVar("T")


def _compact(tensor: torch.Tensor) -> torch.Tensor:
    """A view would drag its whole storage into the file.

    An empty tensor is copied too. It often serves several fields, and the file's bytes would show whether it does.
    """
    tensor = tensor.detach().cpu().contiguous()
    return tensor if tensor.untyped_storage().nbytes() == tensor.nbytes > 0 else tensor.clone()


def _interned(value: Any) -> Any:
    """Pickle writes a string again or refers back, by identity. So equal models would differ in their bytes."""
    if isinstance(value, dict):
        return {_interned(key): _interned(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_interned(item) for item in value]
    return sys.intern(str(value)) if isinstance(value, str) else value


def write_checkpoint(path: FilePath, kind: str, state: State, durable: bool = True, compressed: bool = False) -> None:
    """A `compressed` checkpoint's tensors can be neither mapped nor read with PyTorch alone."""
    check_checkpoint_name(path)
    content = {
        "product": _PRODUCT,
        "format_version": FORMAT_VERSION,
        "kind": kind,
        **map_leaves(state, torch.Tensor, _compact),
    }
    if compressed:
        compress(content)
    with atomic_output(path, compress=False, durable=durable) as stream:
        try:
            torch.save(_interned(content), stream)
        except RuntimeError as error:  # how PyTorch reports a failed write
            raise SmtError(f"{path}: cannot write the checkpoint; is the disk full?") from error


def looks_like_checkpoint(path: FilePath) -> bool:
    if not Path(path).is_file():
        return False
    with Path(path).open("rb") as stream:
        return stream.read(4) == b"PK\x03\x04"


def _read_content(path: FilePath, mapped: bool) -> State:
    require(Path(path).exists(), f"{path}: no such file")
    require(Path(path).is_file(), f"{path}: a checkpoint must be a regular file")
    foreign = f"{path}: not a torch_smt checkpoint"
    require(looks_like_checkpoint(path), foreign)
    try:
        # torch.load skips the archive's checksums, and a flipped bit in a table would go unnoticed.
        with zipfile.ZipFile(path) as archive:
            intact = archive.testzip() is None
    except Exception:
        intact = False
    require(intact, f"{path}: the checkpoint is damaged or cut short")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            content = torch.load(str(path), map_location="cpu", weights_only=True, mmap=mapped)
    except Exception as error:
        if is_out_of_memory(error):
            raise
        raise SmtError(f"{foreign}, or a damaged one") from error
    require(isinstance(content, dict) and content.get("product") == _PRODUCT, foreign)
    version = content.get("format_version")
    require(
        isinstance(version, int) and 1 <= version <= FORMAT_VERSION,
        f"{path}: checkpoint format {version!r} is not known to this release: upgrade torch_smt",
    )
    return content


def read_checkpoint(
    path: FilePath, builders: Mapping[str, Callable[[State], T]], device: torch.device, mapped: bool = False
) -> T:
    """Build the object that the file holds, with the builder for its kind. No code in the file runs.

    Only our own stages are `mapped`: a mapped file that someone copies over would end the process.
    """
    content = _read_content(path, mapped)
    kind = str(content.get("kind"))
    require(kind in builders, f"{path}: holds a model of kind {kind!r}, but this needs {' or '.join(builders)}")
    try:
        expand(content)
        state = moved(content, device)
        if state["format_version"] < FORMAT_VERSION:
            # The upgrades use the models' own code, so they lie above every loader and cannot be imported earlier.
            from torch_smt.upgrades.steps import upgrade

            upgrade(state)
        return builders[kind](state)
    except MissingCode as error:
        raise SmtError(f"{path}: {error}") from None
    except (SmtError, LookupError, TypeError, ValueError, AttributeError, RuntimeError, ZstdError) as error:
        if is_out_of_memory(error) or is_gpu_failure(error):
            raise
        cause = str(error).partition("\n")[0]
        raise SmtError(f"{path}: the checkpoint is damaged ({type(error).__name__}: {cause})") from error
