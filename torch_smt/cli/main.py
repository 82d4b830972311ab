"""`torch-smt`: picks the command, and turns users' mistakes into one line and a non-zero exit."""

import argparse
import gc
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from torch_smt.runtime.errors import SmtError, is_out_of_memory
from torch_smt.runtime.version import __version__

_COMMANDS = (
    "train translate update align fast_align align_sentences align_phrases glossary clean lm report evaluate inspect "
    "export"
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="torch-smt", description="Statistical machine translation on PyTorch tensors."
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for command in _COMMANDS.split():
        import_module(f"torch_smt.cli.{command}").register(commands)
    return parser


def _fail(message: str, status: int = 1) -> int:
    print(f"torch-smt: error: {message}", file=sys.stderr)
    return status


def _run(args: argparse.Namespace) -> None:
    for flag in args.repeated:
        raise SmtError(f"{flag} is given twice, and takes one value")
    if not args.shared:
        args.run(args)
        return
    from torch_smt.runtime.workers import workers

    with workers(args.device) as args.rank:
        args.run(args)


def main(arguments: Sequence[str] | None = None) -> int:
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
    except SmtError as error:
        return _fail(str(error))
    except KeyboardInterrupt:
        return _fail("interrupted", 128 + signal.SIGINT)
    except BrokenPipeError:
        # The reader, such as `head`, has left; Python must not flush to it again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        if "CUDA" in str(error):
            return _fail("the GPU is out of memory: free it, or give --device cpu")
        return _fail("out of memory" + (": give a lower --memory" if hasattr(args, "cache") else ""))
    return 0


def run_as_program() -> None:
    """`main`, with the process-wide settings that a library must leave alone."""
    os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")  # huge pages speed up reads scattered over big tables
    gc.set_threshold(200_000)  # torch's import alone makes enough objects for collections to take a second
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a scheduler's kill ends as cleanly as Ctrl-C
    status = main()
    if status:  # at exit a full disk would fail the last flush again, and NCCL could wait for the other workers
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(status)
    gc.freeze()
    sys.exit(status)
