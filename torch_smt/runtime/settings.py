"""Settings are frozen dataclasses that check themselves; command-line flags derive from their fields."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from torch_smt.runtime.errors import require


def setting(
    default: Any, about: str, *, low: float | None = None, high: float | None = None, choices: Sequence[Any] = ()
) -> Any:
    return field(default=default, metadata={"about": about, "low": low, "high": high, "choices": choices})


@dataclass(frozen=True, kw_only=True)
class Settings:
    def __post_init__(self) -> None:
        for item in fields(self):
            value, name = getattr(self, item.name), item.name
            kind = type(item.default)
            allowed = (int, float) if kind is float else kind
            require(isinstance(value, allowed), f"{name} must be of type {kind.__name__}, not {value!r}")
            require(kind is not float or not math.isnan(value), f"{name} must be a number, not {value}")
            low, high, choices = (item.metadata.get(key) for key in ("low", "high", "choices"))
            require(low is None or value >= low, f"{name} must be at least {low}, not {value}")
            require(high is None or value <= high, f"{name} must be at most {high}, not {value}")
            if choices:
                require(value in choices, f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")
