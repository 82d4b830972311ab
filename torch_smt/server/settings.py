"""What the server takes, and how it says no."""

from dataclasses import dataclass

from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.settings import Settings, setting

MAX_ALTERNATIVES = 20
MAX_SEGMENTS = 10_000
"""Of one request. Each block of HTML is one, and a request within the limit of bytes could have 250,000."""
MAX_PIECE_CHARACTERS = 5000
"""A longer text is translated in pieces, so that it can take turns with others. No side of a pair may be longer."""


@dataclass(frozen=True, kw_only=True)
class Limits(Settings):
    max_bytes: int = setting(1_000_000, "most bytes in a request's query and body", low=1)
    max_texts: int = setting(1000, "most texts in a request", low=1, high=MAX_SEGMENTS)
    max_queue: int = setting(256, "most requests that wait or are being answered", low=1)


def check_segments(count: int) -> None:
    require(count <= MAX_SEGMENTS, f"Invalid request: it has over {MAX_SEGMENTS:,} segments")


class Refusal(SmtError):
    """A request that is not served, with its HTTP status. Any other `SmtError` has the status 400."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status
