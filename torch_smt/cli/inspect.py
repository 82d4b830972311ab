"""`torch-smt inspect`"""

import argparse
from typing import Any

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.runtime.errors import require


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "inspect", "Show what made a model, or what it knows of words.", run)
    parser.add_argument("-m", "--model", required=True, metavar="M.pt")
    parser.add_argument(
        "words", nargs="*", metavar="WORD", help="src words or phrases; for a word model, tgt words too"
    )
    parser.add_argument("--limit", type=int, default=10, metavar="N", help="rows in each table (default: 10)")
    parser.add_argument("--tree", action="store_true", help="each WORD is a sentence: show how the system brackets it")
    arguments.add_output(parser)


def _parts(args: argparse.Namespace, model: Any) -> list[str]:
    """Returns a description for each word, or else one of the whole model."""
    if args.tree:
        require(isinstance(model, smt.Translator) and bool(args.words), "--tree takes a translator and a sentence")
        return [model.tree(sentence) for sentence in args.words]
    if hasattr(model, "describe"):
        return [model.describe(word, limit=args.limit) for word in args.words or [None]]
    kind = next(kind for kind, name in files.MODEL_CLASSES.items() if name == type(model).__name__)
    require(
        not args.words,
        f"{args.model}: words can be looked up in a translator or a glossary, and this is of kind {kind!r}",
    )
    return [f"kind\t{kind}\n{model.provenance}"]


def run(args: argparse.Namespace) -> None:
    arguments.start(args, [args.model], [args.output or "-"])
    model = files.load_model(args, *files.MODEL_CLASSES)
    files.write_output(args.output, ["\n\n".join(_parts(args, model))])
