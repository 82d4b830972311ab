"""What made a model."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from torch_smt.runtime.version import __version__

_LINES_PER_STEP = 10_000


def text_digest(lines: Iterable[str]) -> str:
    """Returns the number of lines, and what `sha256sum` gives for them as a UTF-8 file with LF line ends."""
    digest = hashlib.sha256()
    count = 0
    waiting = iter(lines)
    while step := list(islice(waiting, _LINES_PER_STEP)):
        digest.update("\n".join([*step, ""]).encode(errors="surrogatepass"))
        count += len(step)
    return f"{count:,} lines, sha256 {digest.hexdigest()}"


@dataclass(frozen=True)
class Provenance:
    """How a model was made. A checkpoint keeps it, and `torch-smt inspect` prints it.

    Attributes:
        version: the release that trained it; empty if the checkpoint does not say.
        settings: by name, with `seed` if any step was random.
        data: for each text that it learned from, the number of lines and their SHA-256.
    """

    version: str = __version__
    settings: dict[str, Any] = field(default_factory=dict)
    data: dict[str, str] = field(default_factory=dict)

    def plus(self, settings: Mapping[str, Any] | None = None, data: Mapping[str, str] | None = None) -> "Provenance":
        """Returns a copy that also records these settings and digests of data."""
        return replace(self, settings={**self.settings, **(settings or {})}, data={**self.data, **(data or {})})

    def __str__(self) -> str:
        lines = [f"made by\ttorch_smt {self.version or '(version not recorded)'}"]
        for title, items in (("settings", self.settings), ("data", self.data)):
            if items:
                lines.append(title)
                lines.extend(f"  {name}\t{value}" for name, value in items.items())
        return "\n".join(lines)
