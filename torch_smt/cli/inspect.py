"""`torch-smt inspect`"""

import argparse

import torch_smt as smt
from torch_smt.cli import arguments, files


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "inspect", "Show a model's summary, or what it knows of words.", run)
    parser.add_argument("-m", "--model", required=True, metavar="M.pt")
    parser.add_argument(
        "words", nargs="*", metavar="WORD", help="src words or phrases; for a word model, tgt words too"
    )
    parser.add_argument("--limit", type=int, default=10, metavar="N", help="rows in each table (default: 10)")
    arguments.add_output(parser)


def run(args: argparse.Namespace) -> None:
    arguments.start(args, [args.model], [args.output])
    system = files.load_model(args, {"contextual glossary": smt.ContextualGlossary.load})
    files.write_output(
        args.output, ["\n\n".join(system.describe(word, limit=args.limit) for word in args.words or [None])]
    )
