"""`torch-smt serve`"""

import argparse
import os
from contextlib import closing
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import torch_smt as smt
from torch_smt.cli import arguments
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import check_outputs, plain_suffix
from torch_smt.runtime.progress import log, silenced
from torch_smt.server.settings import Limits
from torch_smt.text.language_tags import checked_tag
from torch_smt.text.lines import read_lines

_KEY_VARIABLE = "TORCH_SMT_API_KEY"
_LIBRARIES = ("fastapi", "uvicorn", "python_multipart", "langcodes")


@dataclass
class _Choice:
    """One -m, with the flags that go with it."""

    model: str | None = None
    src_lang: str | None = None
    tgt_lang: str | None = None
    concordance: str | None = None


class _ForOneSystem(argparse.Action):
    """Each -m but the first begins a new choice. Any other of these flags goes to the latest."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, value: Any, flag: str | None = None) -> None:
        choices = namespace.choices = namespace.choices or [_Choice()]
        if self.dest == "model" and choices[-1].model is not None:
            choices.append(_Choice())
        if not value:
            namespace.mistakes += (f"{flag} is given an empty value",)
        if getattr(choices[-1], self.dest) is not None:
            namespace.mistakes += (f"{flag} is given twice for one system: put it after the -m that it is for",)
        setattr(choices[-1], self.dest, value)


def register(commands: arguments.Commands) -> None:
    about = "Answer translators' tools, as LibreTranslate and Apertium's APY do."
    parser = arguments.add_command(commands, "serve", about, run)
    parser.set_defaults(choices=None)
    parser.add_argument("--host", default="127.0.0.1", help="any address but loopback needs a key (default: 127.0.0.1)")
    parser.add_argument("--port", type=int, default=5000, metavar="N", help="0 for any free one (default: 5000)")
    parser.add_argument("--api-key-file", metavar="FILE", help=f"holds the key to ask for (default: ${_KEY_VARIABLE})")
    parser.add_argument("--learn", action="store_true", help="learn from /suggest, and save that in the checkpoints")
    arguments.add_check_inputs(parser)

    group = parser.add_argument_group("each system, with its own flags after its -m")
    group.add_argument("-m", "--model", action=_ForOneSystem, required=True, metavar="M.pt", help="a checkpoint")
    for side in ("src", "tgt"):
        group.add_argument(f"--{side}-lang", action=_ForOneSystem, metavar="CODE", help="default: as it was trained")
    about = "from concordance --save, for /concordance to look in (default: the system's memory)"
    group.add_argument("--concordance", action=_ForOneSystem, metavar="INDEX.pt", help=about)
    arguments.add_settings(parser, Limits(), title="limits")


def _key(args: argparse.Namespace) -> str | None:
    """There is no flag for the key itself, since every user of a machine can see its command lines."""
    if args.api_key_file:
        place = args.api_key_file
        words = " ".join(read_lines(place, args.encoding)).split()
    elif _KEY_VARIABLE in os.environ:
        place = _KEY_VARIABLE
        words = os.environ[_KEY_VARIABLE].split()
    else:
        return None
    is_one_key = len(words) == 1 and words[0].isascii() and words[0].isprintable()
    require(is_one_key, f"{place}: must hold one key, of ASCII characters and with no spaces")
    return words[0]


def _check_files(args: argparse.Namespace) -> None:
    models = [choice.model for choice in args.choices]
    others = [args.api_key_file, *(choice.concordance for choice in args.choices)]
    arguments.start(args, others if args.learn else [*others, *models], [])
    if args.learn:
        for model in models:
            require(plain_suffix(model) != ".ini", f"{model}: --learn needs a checkpoint, which export makes")
        check_outputs(models, [])


def run(args: argparse.Namespace) -> None:
    require(all(map(find_spec, _LIBRARIES)), "install the extra `server`, as in pip install '.[server]'")
    from torch_smt.server import running
    from torch_smt.server.app import create_app
    from torch_smt.server.checkpoints import ServedSystem, server_log
    from torch_smt.server.gate import Access
    from torch_smt.server.service import Service

    limits = arguments.read_settings(args, Limits())
    languages = [(checked_tag(choice.src_lang), checked_tag(choice.tgt_lang)) for choice in args.choices]
    _check_files(args)
    server_log.setLevel(log.level)
    family, address = running.address_of(args.host, args.port)
    access = Access.of(address, _key(args))

    with running.bound_socket(family, address, args.port) as listener:
        systems = []
        indexes = {}
        for choice, tags in zip(args.choices, languages):
            served = ServedSystem(choice.model, args.device, tags)
            systems.append(served)
            if choice.concordance:
                indexes[served] = smt.Concordance.load(choice.concordance)
            text = "tokenised" if served.latest.pretokenized else "raw"
            log.info(f"{choice.model}: translates {text} text from {' to '.join(served.direction)}")

        with closing(Service(systems, indexes, learns=args.learn, check_inputs=args.check_inputs)) as service:
            log.info("warming up, which takes some minutes if the CPU loops have never been compiled")
            with silenced():
                service.warm_up()
            running.run_until_stopped(create_app(service, access, limits), listener, limits)
