"""A system's weights as a dict that writes its changes back."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any


class Weights(dict[str, tuple[float, ...]]):
    def __init__(
        self, values: Mapping[str, tuple[float, ...]], assign: Callable[[Mapping[str, Sequence[float]]], None]
    ) -> None:
        super().__init__(values)
        self._assign = assign

    def update(self, *others: Any, **named: Any) -> None:
        changes = dict(*others, **named)
        self._assign(changes)
        super().update({name: tuple(values) for name, values in changes.items()})

    def __setitem__(self, name: str, values: Sequence[float]) -> None:
        self.update({name: values})

    def __ior__(self, other: Any) -> "Weights":  # type: ignore[override,misc]
        self.update(other)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is a plain dict."""
        return dict, (dict(self),)
