"""Log messages and progress bars, both on standard error."""

import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")

log = logging.getLogger("torch_smt")


class _AboveBars(logging.Handler):
    """Prints a message without breaking the progress bar below it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(prefix + record.getMessage(), file=sys.stderr)


def show_progress(shown: bool) -> None:
    """Prints progress and warnings, or warnings alone."""
    log.setLevel(logging.INFO if shown else logging.WARNING)
    if not any(isinstance(handler, _AboveBars) for handler in log.handlers):
        log.addHandler(_AboveBars())


@contextmanager
def silenced() -> Iterator[None]:
    """Hides the messages of a small job inside another, which the user would take for the outer job's."""
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


@contextmanager
def held_messages() -> Iterator[list[logging.LogRecord]]:
    """Keeps back what is logged inside. Pass each record to `log.handle` once it has come true."""
    held: list[logging.LogRecord] = []

    def hold(record: logging.LogRecord) -> bool:
        held.append(record)
        return False

    log.addFilter(hold)
    try:
        yield held
    finally:
        log.removeFilter(hold)


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Returns the items, with a progress bar if progress is shown and standard error is a terminal."""
    if not log.isEnabledFor(logging.INFO) or not sys.stderr.isatty():
        return items
    return tqdm(items, desc=label, total=total, leave=False, delay=0.3)
