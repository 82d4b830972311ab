"""Keeping each stage's result in a folder, so that a rerun resumes."""

import hashlib
from collections.abc import Callable, Iterable
from importlib.metadata import version
from pathlib import Path

import torch
from torch import Tensor

from torch_smt.checkpoint import State, read_checkpoint, write_checkpoint
from torch_smt.core.device import release_freed_memory
from torch_smt.core.errors import SmtError
from torch_smt.core.files import FilePath
from torch_smt.core.progress import log

_KIND = "training stage"


class Stages:
    """A stage's file is named by a digest of the data and its own settings, so a change of either is noticed."""

    def __init__(self, folder: FilePath | None, device: torch.device, data: Iterable[Tensor | str] = ()) -> None:
        self.folder, self.device = folder, device
        self._digest = hashlib.sha256(version("torch-smt").encode() if folder else b"")
        for part in data if folder else ():
            content = part.encode() if isinstance(part, str) else part.cpu().numpy().tobytes()
            self._digest.update(len(content).to_bytes(8, "big") + content)

    def run(self, name: str, settings: object, compute: Callable[[], State]) -> State:
        release_freed_memory()
        if not self.folder:
            return compute()
        digest = self._digest.copy()
        digest.update(repr(settings).encode())
        path = Path(self.folder) / f"{name}-{digest.hexdigest()[:16]}.pt"
        if path.exists():
            try:
                result: State = read_checkpoint(path, {_KIND: lambda state: state["result"]}, self.device)
                log.info(f"{name}: taken from {path}")
                return result
            except SmtError as error:
                log.warning(f"{error}: making it again")
        result = compute()
        write_checkpoint(path, _KIND, {"result": result})
        return result
