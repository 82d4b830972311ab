"""Settings are frozen dataclasses that check themselves; command-line flags derive from their fields."""

import math
from collections.abc import Sequence
from dataclasses import Field, dataclass, field, fields
from typing import Any

from torch_smt.runtime.errors import require


def setting(
    default: Any, about: str, *, low: float | None = None, high: float | None = None, choices: Sequence[Any] = ()
) -> Any:
    """Declares a field of a `Settings` class, with its help text and the values that it allows."""
    return field(default=default, metadata={"about": about, "low": low, "high": high, "choices": choices})


def _check(declared: Field[Any], value: Any) -> None:
    name = declared.name
    if declared.default is None:  # a switch that the product sets by itself, unless the user does
        require(value is None or isinstance(value, bool), f"{name} must be True, False or None, not {value!r}")
        return
    kind = type(declared.default)
    allowed_kinds = (int, float) if kind is float else kind
    require(isinstance(value, allowed_kinds), f"{name} must be of type {kind.__name__}, not {value!r}")
    if kind is float:
        require(not math.isnan(value), f"{name} must be a number, not {value}")
    if (low := declared.metadata.get("low")) is not None:
        require(value >= low, f"{name} must be at least {low}, not {value}")
    if (high := declared.metadata.get("high")) is not None:
        require(value <= high, f"{name} must be at most {high}, not {value}")
    if choices := declared.metadata.get("choices"):
        require(value in choices, f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The base of all settings. It refuses a value of another type than the field's default, or out of its range."""

    def __post_init__(self) -> None:
        for declared in fields(self):
            _check(declared, getattr(self, declared.name))
