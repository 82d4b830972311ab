"""`torch-smt`: picks the command, and turns users' mistakes into one line and a non-zero exit."""

import argparse
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from importlib import import_module
from typing import Any

from torch_smt.runtime.errors import SmtError, is_out_of_memory, require
from torch_smt.runtime.files import STOP_SIGNALS, transaction
from torch_smt.runtime.version import __version__

_COMMANDS = (
    "train",
    "translate",
    "update",
    "serve",
    "align",
    "fast_align",
    "project",
    "align_sentences",
    "align_phrases",
    "glossary",
    "concordance",
    "check",
    "clean",
    "lm",
    "report",
    "evaluate",
    "inspect",
    "export",
)
_INTERRUPTED_STATUS = 130
_BROKEN_PIPE_STATUS = 141


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="torch-smt", description="Statistical machine translation on PyTorch tensors."
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for command in _COMMANDS:
        import_module(f"torch_smt.cli.{command}").register(commands)
    return parser


def _fail(message: str, status: int = 1) -> int:
    print(f"torch-smt: error: {message}", file=sys.stderr)
    return status


def _run(args: argparse.Namespace) -> None:
    """Runs the command as one transaction: its files are renamed into place only if all of it succeeds."""
    require(not args.mistakes, "; ".join(args.mistakes))
    with ExitStack() as stack:
        if args.shared:
            from torch_smt.runtime.workers import workers

            args.rank = stack.enter_context(workers(args.device))
        with transaction():
            args.run(args)


def _parse_and_run(arguments: Sequence[str] | None) -> int:
    parser = build_parser()
    args = parser.parse_args(arguments)
    if args.version:
        print(__version__)
        return 0
    if not hasattr(args, "run"):
        parser.print_help(sys.stderr)
        return 2
    try:
        _run(args)
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        if "CUDA" in str(error):
            return _fail("the GPU is out of memory: free it, or give --device cpu")
        return _fail("out of memory" + (": give a lower --memory" if hasattr(args, "cache") else ""))
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs a command line, and returns its exit status."""
    try:
        return _parse_and_run(arguments)
    except SmtError as error:
        return _fail(str(error))
    except KeyboardInterrupt:
        return _fail("interrupted", _INTERRUPTED_STATUS)
    except BrokenPipeError:
        # The reader, such as `head`, has left; Python must not flush to it again at exit.
        if sys.stdout:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE_STATUS
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))


class _Messages(io.FileIO):
    """Standard error, where a message that cannot be written is dropped. It is no reason to throw the work away."""

    def write(self, content: Any) -> int:
        try:
            return super().write(content) or len(content)
        except OSError:
            return len(content)


def _guard_standard_streams() -> None:
    """Opens the null device on each closed standard descriptor.

    Otherwise the next file to be opened would get that number, and a library's messages would go into it.
    """
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)
    if not (sys.stderr and sys.stderr.isatty()):
        encoding = sys.stderr.encoding if sys.stderr else "utf-8"
        messages = _Messages(2, "w", closefd=False)
        sys.stderr = io.TextIOWrapper(messages, encoding, errors="backslashreplace", write_through=True)


def run_as_program() -> None:
    """Runs `main`, with the process-wide settings that a library must leave alone."""
    os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")  # huge pages speed up reads scattered over big tables
    gc.set_threshold(200_000)  # torch's import alone makes enough objects for collections to take a second
    _guard_standard_streams()
    stops: list[int] = []

    def stop(number: int, _frame: object) -> None:
        stops.append(number)
        raise KeyboardInterrupt

    # A scheduler's kill or a closed terminal ends the job as cleanly as Ctrl-C. What nohup ignores stays ignored.
    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, stop)
    try:
        status = main()
    except (Exception, KeyboardInterrupt):
        if not stops:
            raise
        status = _fail("interrupted", _INTERRUPTED_STATUS)  # a library has turned the signal into an error of its own
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)  # the outcome is settled, and the exit status must tell it
    if status:  # at exit a full disk would fail the last flush again, and NCCL could wait for the other workers
        with suppress(OSError, AttributeError):
            sys.stdout.flush()
        os._exit(status)
    gc.freeze()
    sys.exit(status)
