"""Flags that several commands share."""

import argparse
import logging
import math
import os
import stat
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import torch_smt as smt
from torch_smt.formats.layout import INPUT_FORMATS
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath, check_outputs, is_folder, is_stream, plain_suffix
from torch_smt.runtime.progress import log
from torch_smt.runtime.settings import Settings

if TYPE_CHECKING:
    from torch_smt.runtime.device import Job

S = TypeVar("S", bound=Settings)
Commands = Any  # argparse keeps the class of its subparsers private

PLAIN_LINES = "lines"
"""The `--input-format` of a text whose lines are sentences, whatever they look like."""
_MODEL_FLAGS = ("model", "lm", "force_align")
_COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_USUAL_COMPRESSION = 3


class _CheckedFlag(argparse.Action):
    """Stores a flag's value, where argparse would keep the last of several and accept an empty one.

    Lists add up, a later setting overrides an earlier one, and a second file is a mistake.
    """

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, flag: str | None = None) -> None:
        is_list = isinstance(values, list)
        if flag and "" in (values if is_list else [values]):
            # This is what a shell passes for a variable that is not set. It must not mean the flag's default.
            namespace.mistakes += (f"{flag} is given an empty value",)
        if self.dest in namespace.given:
            before = getattr(namespace, self.dest)
            is_setting = self.type or self.choices or self.dest in ("device", "memory")
            if self.nargs in ("+", 1):
                values = [*before, *values]
            elif before != values and is_setting:
                namespace.overridden += (flag,)
            elif before != values:
                namespace.mistakes += (f"{flag} is given twice, and takes one value",)
        namespace.given += (self.dest,)
        setattr(namespace, self.dest, values)


def add_command(
    commands: Commands, name: str, about: str, run: Callable[[argparse.Namespace], None]
) -> argparse.ArgumentParser:
    """Adds a command with the flags that all commands take, and returns its parser."""
    parser: argparse.ArgumentParser = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
    parser.register("action", None, _CheckedFlag)
    parser.register("action", "extend", _CheckedFlag)
    parser.set_defaults(run=run, memory=None, shared=False, rank=0, given=(), mistakes=(), overridden=())
    group = parser.add_argument_group("general")
    group.add_argument("--device", default="auto", help="auto, cpu or cuda[:N] (default: auto)")
    group.add_argument("--threads", type=int, metavar="N", help="CPU threads (default: every core)")
    group.add_argument("--seed", type=int, default=0, metavar="N", help="for the steps that are random (default: 0)")
    group.add_argument("--deterministic", action="store_true", help="make GPU runs repeatable, at some cost in speed")
    group.add_argument("--encoding", help="of input files (default: UTF-8, or UTF-16 where it shows)")
    group.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    return parser


def _files_within(path: FilePath) -> Iterable[FilePath]:
    """Returns the other files that a command may read when it is given a folder or a moses.ini."""
    from torch_smt.formats.folders import files_in

    if plain_suffix(path) == ".ini" and Path(path).is_file():
        from torch_smt.systems.moses_configuration import listed_files

        return listed_files(path)
    return files_in(path, INPUT_FORMATS) if is_folder(path) else ()


def _text_size(path: FilePath) -> float:
    """Returns about how many characters an input holds. Nobody knows that of a pipe, so it counts as infinite."""
    from torch_smt.formats.folders import visible_files

    if is_folder(path):
        return sum(map(_text_size, visible_files(path)))
    with suppress(OSError):  # the reader will say what is wrong with it
        status = os.fstat(sys.stdin.fileno()) if path == "-" else Path(path).stat()
        if stat.S_ISREG(status.st_mode):
            is_compressed = Path(path).suffix.lower() in _COMPRESSED_SUFFIXES
            return status.st_size * (_USUAL_COMPRESSION if is_compressed else 1)
    return math.inf


def _leave_small_job_to_cpu(args: argparse.Namespace, inputs: Iterable[FilePath], job: "Job") -> None:
    """Goes by the text among the inputs. A stored model is no work: it would only have to be sent to the card."""
    from torch_smt.runtime.device import is_small_job

    if getattr(args, "encoder", None):
        return  # a pretrained encoder takes a CPU some 50 ms a pair
    models = [getattr(args, flag, None) for flag in _MODEL_FLAGS]
    if is_small_job(job, sum(_text_size(path) for path in inputs if path not in models)):
        args.device = "cpu"


def start(
    args: argparse.Namespace,
    inputs: Iterable[FilePath | None],
    outputs: Iterable[FilePath | None],
    job: "Job" = "aligning",
) -> None:
    """Checks a command's files before any work, and applies the general flags.

    None is a file that was not asked for. A command that writes to standard output lists it as `-`. `job` is the
    kind of work that the command's is most like, which sets how much text `--device auto` takes a GPU for.
    """
    from torch_smt.runtime.device import resolve_device
    from torch_smt.runtime.team import team

    named = [path for path in inputs if path]
    require(named.count("-") < 2, "only one input can come from standard input")
    has_pipe = any(path == "-" or is_stream(Path(path)) for path in named)
    require(not (has_pipe and team.size > 1), "under torchrun each worker reads the input, so it cannot be a pipe")
    contained = [file for path in named for file in _files_within(path)]
    check_outputs(outputs, named + contained)

    smt.configure(quiet=args.quiet, threads=args.threads, deterministic=args.deterministic, memory=args.memory)
    if args.rank:
        log.setLevel(logging.ERROR)  # the first worker speaks for all
    for flag in args.overridden:
        log.warning(f"{flag} is given more than once: the last counts")
    if args.device == "auto":
        _leave_small_job_to_cpu(args, named, job)
    else:
        resolve_device(args.device)


def add_memory(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--memory", metavar="SIZE", help="spill to disk to stay near this, such as 2G (default: most of it)"
    )


def add_cache(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cache", metavar="DIR", help="keep passes and stages there (default: OUTPUT.stages, until done)"
    )


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="FILE", help="default: standard output")


def add_input(parser: argparse.ArgumentParser, about: str) -> None:
    parser.add_argument("-i", "--input", default="-", metavar="FILE", help=f"{about} (default: standard input)")


def _columns(text: str) -> tuple[int | str, ...]:
    return tuple(int(part) if part.strip().isdecimal() else part.strip() for part in text.split(","))


def add_layout(parser: argparse.ArgumentParser, takes_lines: bool = False) -> None:
    formats = (*INPUT_FORMATS, PLAIN_LINES) if takes_lines else INPUT_FORMATS
    group = parser.add_argument_group("a file of pairs")
    group.add_argument("--input-format", choices=formats, help="default: as its content and name show")
    for side in ("src", "tgt"):
        group.add_argument(f"--{side}-lang", metavar="CODE", help="default: as the file says, the first being src")
    group.add_argument("--columns", type=_columns, default=(), metavar="A,B", help="titles, or numbers from 1")
    group.add_argument("--header", action=argparse.BooleanOptionalAction, help="default: if its cells name languages")


def add_word_list(parser: argparse.ArgumentParser, flag: str, about: str) -> None:
    parser.add_argument(flag, metavar="FILE", help=about)
    parser.add_argument(
        f"{flag}-columns",
        dest="list_columns",
        type=_columns,
        default=(),
        metavar="A,B",
        help="as --columns, for that file",
    )


def add_corpus(parser: argparse.ArgumentParser, several: bool | Literal["repeated"] = False) -> None:
    """With `several`, each flag takes a list of files. If other words may follow, it is `repeated` for each file."""
    files: dict[str, Any] = {"metavar": "FILE"}
    if several == "repeated":
        files |= {"nargs": 1, "action": "extend", "default": []}
    elif several:
        files |= {"nargs": "+", "action": "extend", "default": []}
    about = "a corpus: 'src ||| tgt' lines, a table, a memory, a catalogue, a zip or a folder"
    parser.add_argument("-i", "--input", help=about, **files)
    parser.add_argument("--src", help="or its src side, one sentence a line", **files)
    parser.add_argument("--tgt", help="and its tgt side", **files)
    add_layout(parser)


def add_pretokenized(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--pretokenized", action="store_true", help="leave the text alone: spaces separate its tokens")


def add_check_inputs(parser: argparse.ArgumentParser) -> None:
    about = "take an input as it is, even if it does not seem to fit the system or the other inputs"
    parser.add_argument("--no-check-inputs", dest="check_inputs", action="store_false", help=about)


def add_protect(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--protect", action="append", default=[], metavar="REGEX", help="more spans to keep unchanged; may be repeated"
    )


def add_settings(
    parser: argparse.ArgumentParser, defaults: Settings, stored: bool = False, title: str = "settings"
) -> None:
    """Adds a flag for each field of the settings. `stored` says that a checkpoint holds the defaults."""
    group = parser.add_argument_group(title)
    for item in fields(defaults):
        if item.name == "seed":  # every command has that flag already
            continue
        flag = "--" + item.name.replace("_", "-")
        default = "as saved" if stored else getattr(defaults, item.name)
        about = item.metadata["about"]
        if default is not None:
            about += f" (default: {default})"
        if isinstance(item.default, bool | None):
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=about)
        elif choices := item.metadata["choices"]:
            group.add_argument(flag, type=type(item.default), choices=choices, help=about)
        else:
            group.add_argument(flag, type=type(item.default), metavar="N", help=about)


def read_settings(args: argparse.Namespace, defaults: S) -> S:
    """Returns the settings with the fields that flags have set."""
    given = {item.name: getattr(args, item.name, None) for item in fields(defaults)}
    return replace(defaults, **{name: value for name, value in given.items() if value is not None})


def input_bytes(paths: Iterable[str]) -> float:
    """Returns the size of the inputs, which is infinite if one is a pipe or a folder."""
    return sum(Path(path).stat().st_size if Path(path).is_file() else math.inf for path in paths)
