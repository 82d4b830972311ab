"""Opening a checkpoint whatever it holds, for the commands that only show a model."""

from collections.abc import Callable
from typing import Any

from torch_smt.checkpoint import checkpoint_kind
from torch_smt.core.device import Device
from torch_smt.core.files import FilePath, plain_suffix
from torch_smt.glossary import context
from torch_smt.systems.api import load

_LOADERS: dict[str, Callable[..., Any]] = {context.KIND: context.ContextualGlossary.load}


def load_any(path: FilePath, device: Device) -> Any:
    kind = "" if plain_suffix(path) == ".ini" else checkpoint_kind(path)
    return _LOADERS.get(kind, load)(path, device=device)
